"""Which side of a fixed zone's edge a target is on, decided with its track's own doubt: a Schmitt trigger.

A target changes sides when it is a 95% radius past the edge. If it has not been clear of the edge since it
last changed sides, it must go twice as far, which noise does not: so a target that is parked on an edge
changes sides at most once. A zone too narrow to hold a radius is entered halfway to its middle.
"""

import math

from tracker.compiled import Floats, Record, kernel, record
from tracker.quality.uncertainty import SIGMAS_IN_RADIUS

# A target's side of a zone is a sum of these. Zero is outside, having been clear of the edge there.
INSIDE, _UNSETTLED = 1, 2
_CLEAR = 2.0  # radii

POLYGON = record(
    first=int,  # its corners are those from here
    end=int,  # up to here
    middle=float,  # about half the depth of its middle
    low=float,  # its z, or NaN
    high=float,
    floor=int,  # zero for any
)


@kernel
def side_of(fix: Record, polygon: Record, corners: Floats, side: int) -> int:
    """After this fix. `side` is the one before."""
    if fix.is_on_any_floor and (polygon.floor or not math.isnan(polygon.low)):
        return 0
    if polygon.floor and polygon.floor != fix.floor:
        return 0 if fix.floor else side  # nothing changes while the floor is in doubt
    x, y, z = fix.track_position
    # For each way of being outside: the depth, its doubt, and how deep is surely enough.
    flat = upright = (
        depth(corners[polygon.first : polygon.end], x, y),
        fix.track_horizontal_radius,
        polygon.middle,
    )
    if not math.isnan(polygon.low):
        doubt = SIGMAS_IN_RADIUS * math.sqrt(max(fix.track_height_variance, 0.0))
        upright = min(z - polygon.low, polygon.high - z) + 1e-9, doubt, (polygon.high - polygon.low) / 4
    radii = _CLEAR if side & _UNSETTLED else 1.0
    is_deep = enters = True
    is_far = leaves = False
    for inside, doubt, enough in (flat, upright):
        is_deep &= inside > _CLEAR * doubt
        is_far |= inside < -_CLEAR * doubt
        enters &= inside > min(radii * doubt, enough if fix.track_good else math.inf)
        leaves |= inside < -radii * doubt
    if leaves if side & INSIDE else enters:
        return (side ^ INSIDE) | _UNSETTLED
    is_clear = is_deep if side & INSIDE else is_far
    return side & INSIDE if is_clear else side


@kernel
def depth(corners: Floats, x: float, y: float) -> float:
    """The distance to a polygon's nearest edge: positive inside, by the crossing number, negative outside."""
    nearest = math.inf
    is_inside = False
    for end in range(len(corners)):
        u, v = x - corners[end - 1, 0], y - corners[end - 1, 1]
        dx, dy = corners[end, 0] - corners[end - 1, 0], corners[end, 1] - corners[end - 1, 1]
        if dx or dy:
            along = min(max((u * dx + v * dy) / (dx * dx + dy * dy), 0.0), 1.0)
            nearest = min(nearest, (u - along * dx) ** 2 + (v - along * dy) ** 2)
            is_inside ^= (v < 0) != (v < dy) and u < dx * v / dy
    return math.sqrt(nearest) if is_inside else -math.sqrt(nearest)
