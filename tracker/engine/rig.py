"""A body's tags: where each sits, and which has come loose."""

import cmath
import math

from tracker.compiled import Floats, Record, kernel
from tracker.flags import TOO_FEW_RANGES
from tracker.quality.assessment import ALTERNATIVE, COVARIANCE, FLAG_CODE, HORIZONTAL_RADIUS, POSITION, RADIUS

_FRESH = 2.0  # seconds for which a tag's track speaks for it
_KNOWN_HEADING = 0.9  # its mean is shorter while it is in doubt
_APART = 1.5  # joint radii, by which two tags must be out of place


@kernel
def check_tag(rig: Record, number: int, arm: complex, heading: complex, fix: Record) -> bool:
    """Note a tag's own track. Returns whether the rig is in doubt: two tags disagree, and no third decides.

    A tag is loose when most others are not as far from it as the rig says. Of two, the slower has probably
    fallen off. It is taken back once it has stayed in its place for a while, and not when the body passes by.
    """
    mark, agreeing, against, is_slower = rig.marks[number], 0, 0, False
    if math.isnan(fix.track_time):
        return False
    mark.time, mark.arm, mark.radius = fix.track_time, arm, fix.track_horizontal_radius
    mark.place = complex(fix.track_position[0], fix.track_position[1])
    mark.velocity = complex(fix.track_velocity[0], fix.track_velocity[1])
    for index, other in enumerate(rig.marks):
        lag = mark.time - other.time
        if (
            index != number
            and other.radius > 0.0
            and abs(lag) < _FRESH
            and not (other.is_loose and mark.is_loose)
        ):
            seen, built = mark.place - other.place - lag * other.velocity, arm - other.arm
            is_aimed = mark.is_loose and abs(heading) > _KNOWN_HEADING
            gap = abs(seen - built * heading) if is_aimed else abs(abs(seen) - abs(built))
            if gap > _APART * math.hypot(mark.radius, other.radius) + abs(lag * other.velocity) / 2.0:
                against += 1
                is_slower = not other.is_loose and abs(mark.velocity) < abs(other.velocity)
                continue
            agreeing += 1
    if against and (mark.is_loose or (against > agreeing and (against > 1 or is_slower))):
        mark.is_loose, mark.out_of_place = True, mark.time
    elif mark.time > mark.out_of_place + _FRESH:
        mark.is_loose = False
    return against == 1 and not agreeing


@kernel
def move_to_origin(out: Floats, arm: Floats, yaw: float, yaw_sigma: float) -> None:
    """Make a tag's verdict that of its body. While the yaw is unknown, the radius covers the arm."""
    flat = complex(arm[0], arm[1])
    shift, doubt = (
        (0j, abs(flat)) if math.isnan(yaw) else (flat * cmath.rect(1.0, yaw), 2 * abs(flat) * yaw_sigma)
    )
    for first in (POSITION, ALTERNATIVE):
        out[first], out[first + 1], out[first + 2] = (
            out[first] - shift.real,
            out[first + 1] - shift.imag,
            out[first + 2] - arm[2],
        )
    for at in (RADIUS, HORIZONTAL_RADIUS):
        out[at] = out[at] + doubt if math.isnan(yaw) else math.hypot(out[at], doubt)
    out[COVARIANCE] += doubt**2 / 4.0
    out[COVARIANCE + 4] += doubt**2 / 4.0


@kernel
def without_position(out: Floats) -> None:
    out[FLAG_CODE] = TOO_FEW_RANGES
