"""Which zones a target is in, decided with its track's own doubt.

A target changes sides when it is a 95% radius past the edge. If it has not been clear of the edge since it
last changed sides, it must go twice as far, which noise does not: so a target that is parked on an edge
changes sides at most once. A zone too narrow to hold a radius is entered halfway to its middle.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from tracker.compiled import Floats, Record, Records, array_of, entry, grown, kernel, record
from tracker.engine.batch import Solved
from tracker.engine.records import EPOCH, FIX, TAG
from tracker.messages import FixMessage
from tracker.site.model import Site
from tracker.site.polygons import Polygon

# A target's side of a zone is a sum of these. Zero is outside, having been clear of the edge there.
_INSIDE, _UNSETTLED = 1, 2
_CLEAR = 2.0  # radii
_HEIGHT_RADIUS = 2.45  # standard deviations, as in a horizontal radius

# Its corners are those from `first` up to `end`. `middle` is about half the depth of its middle.
_ZONE = record(first=int, end=int, middle=float, low=float, high=float, floor=int)


class Zones:
    def __init__(self, site: Site, before: "Zones | None" = None) -> None:
        """Targets keep their sides of the zones that were there `before`."""
        self._names, self._corners, zones, boxes = sorted(site.fixed_zones), list[Sequence[float]](), [], []
        for zone in map(site.zones.__getitem__, self._names):
            polygon, first = Polygon(zone.polygon), len(self._corners)
            self._corners += zone.polygon
            low, high = zone.z if zone.z and site.size == 3 else (math.nan, math.nan)
            zones.append(
                (
                    first,
                    len(self._corners),
                    polygon.area / polygon.perimeter,
                    low,
                    high,
                    list(site.floors).index(zone.floor) if zone.floor else -1,
                )
            )
            boxes.append(polygon.box)
        self._shapes = np.array(zones, _ZONE), np.array(boxes, float), np.array(self._corners, float)
        self._sides: Records = np.zeros(
            (len(before._sides) if before else 0, len(zones)), np.uint8
        )  # for each slot
        self._inside: dict[int, list[str]] = {}
        if before is not None:
            _, here, there = np.intersect1d(self._names, before._names, return_indices=True)
            self._sides[:, here] = before._sides[:, there]
            self._inside = {slot: self._listed(self._sides[slot]) for slot in before._inside}
        self._place = load() if zones else None

    def leave_all(self, slot: int) -> None:
        self._sides[slot : slot + 1] = 0
        self._inside.pop(slot, None)

    def add_to(self, fixes: list[FixMessage], solved: Solved, slots: int) -> None:
        """The memory has this many `slots`."""
        if self._place is None:
            return
        if len(self._sides) < slots:
            self._sides = grown(self._sides, slots)
        sides, crossed = np.empty((len(fixes), len(self._names)), np.uint8), np.empty(len(fixes), bool)
        self._place(solved.epochs, solved.fixes, *self._shapes, self._sides, sides, crossed)
        for index, (slot, has_crossed) in enumerate(
            zip(solved.epochs["target"].tolist(), crossed.tolist(), strict=True)
        ):
            if has_crossed:
                self._inside[slot] = self._listed(sides[index])
            fixes[index]["zones"] = [*self._inside.get(slot, ())]

    def _listed(self, sides: Records) -> list[str]:
        return [self._names[index] for index in (sides & _INSIDE).nonzero()[0].tolist()]


@functools.cache
def load() -> Callable[..., None]:
    shapes, sides = (array_of(_ZONE), array_of(float, 2), array_of(float, 2)), array_of(np.uint8, 2)
    return entry(_place, array_of(EPOCH), array_of(FIX), *shapes, sides, sides, array_of(bool))


def _place(
    epochs: Records,
    fixes: Records,
    zones: Records,
    boxes: Floats,
    corners: Floats,
    remembered: Records,
    after: Records,
    crossed: Records,
) -> None:
    """Update each target's `remembered` sides. Where a fix has `crossed` an edge, copy them to `after`."""
    for index in range(len(fixes)):
        fix, sides, crossed[index] = fixes[index], remembered[epochs[index].target], False
        x, y = fix.track_position[0], fix.track_position[1]
        for at in range(0 if math.isnan(fix.track_time) or epochs[index].role == TAG else len(zones)):
            if sides[at] or (boxes[at, 0] < x < boxes[at, 2] and boxes[at, 1] < y < boxes[at, 3]):
                zone = zones[at]
                if zone.floor < 0 or zone.floor == fix.floor:
                    side = _side(fix, zone, depth(corners[zone.first : zone.end], x, y), sides[at])
                else:  # nothing changes while the floor is in doubt
                    side = sides[at] if fix.floor < 0.0 else 0
                crossed[index] |= (side ^ sides[at]) & _INSIDE != 0
                sides[at] = side
        for at in range(len(zones) * crossed[index]):
            after[index, at] = sides[at]


@kernel
def _side(fix: Record, zone: Record, flat_depth: float, side: int) -> int:
    # For each way of being outside: the depth, its doubt, and how deep is surely enough.
    flat = upright = flat_depth, fix.track_horizontal_radius, zone.middle
    if not math.isnan(zone.low):
        z, doubt = fix.track_position[2], _HEIGHT_RADIUS * math.sqrt(max(fix.track_covariance[8], 0.0))
        upright = min(z - zone.low, zone.high - z) + 1e-9, doubt, (zone.high - zone.low) / 4
    radii, is_deep, is_far, enters, leaves = _CLEAR if side & _UNSETTLED else 1.0, True, False, True, False
    for inside, doubt, enough in (flat, upright):
        is_deep, is_far = is_deep and inside > _CLEAR * doubt, is_far or inside < -_CLEAR * doubt
        enters &= inside > min(radii * doubt, enough if fix.track_good else math.inf)
        leaves |= inside < -radii * doubt
    crosses, is_clear = (leaves, is_deep) if side & _INSIDE else (enters, is_far)
    return (side ^ _INSIDE) | _UNSETTLED if crosses else side & _INSIDE if is_clear else side


@kernel
def depth(corners: Floats, x: float, y: float) -> float:
    """The distance to a polygon's nearest edge: positive inside, negative outside."""
    nearest, is_inside = math.inf, False
    for end in range(len(corners)):
        u, v = x - corners[end - 1, 0], y - corners[end - 1, 1]
        dx, dy = corners[end, 0] - corners[end - 1, 0], corners[end, 1] - corners[end - 1, 1]
        if dx or dy:
            along = min(max((u * dx + v * dy) / (dx * dx + dy * dy), 0.0), 1.0)
            nearest = min(nearest, (u - along * dx) ** 2 + (v - along * dy) ** 2)
            is_inside ^= (v < 0) != (v < dy) and u < dx * v / dy
    return math.sqrt(nearest) if is_inside else -math.sqrt(nearest)
