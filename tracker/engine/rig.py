"""A body's tags: where each sits, and which has come loose."""

import cmath
import math

from tracker.compiled import Floats, Record, kernel
from tracker.flags import TOO_FEW_RANGES
from tracker.quality.assessment import ALTERNATIVE, COVARIANCE, FLAG_CODE, HORIZONTAL_RADIUS, POSITION, RADIUS

_FRESH = 2.0  # seconds for which a tag's track speaks for it
_APART = 1.5  # joint radii, by which two tags must be out of place


@kernel
def check_tag(rig: Record, number: int, arm: complex, fix: Record) -> bool:
    """Note a tag's own track. Returns whether the rig is in doubt: two tags disagree, and no third decides.

    A tag is loose when most others are not where the rig says. Of two, the slower has probably fallen off.
    """
    mark, agreeing, against, slower = rig.marks[number], 0, 0, False
    if math.isnan(fix.track_time):
        return False
    mark.time, mark.arm, mark.radius = fix.track_time, arm, fix.track_horizontal_radius
    mark.place = complex(fix.track_position[0], fix.track_position[1])
    mark.velocity = complex(fix.track_velocity[0], fix.track_velocity[1])
    for index, other in enumerate(rig.marks):
        lag = mark.time - other.time
        if index != number and other.radius > 0.0 and abs(lag) < _FRESH:
            gap = abs(mark.place - other.place - lag * other.velocity) - abs(arm - other.arm)
            allowed = _APART * math.hypot(mark.radius, other.radius) + abs(lag * other.velocity) / 2.0
            if abs(gap) > allowed:
                against += 1
                slower = not other.is_loose and (mark.is_loose or abs(mark.velocity) < abs(other.velocity))
            elif not mark.is_loose or abs(gap) < allowed / 3.0:
                agreeing += 1
    if against + agreeing:
        is_odd = against > agreeing if not mark.is_loose else against > 0
        mark.is_loose = is_odd and (against + agreeing > 1 or slower)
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
