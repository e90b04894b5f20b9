"""A body's tags: where each sits, and which has come loose."""

import cmath
import math
from typing import NamedTuple

from tracker.compiled import Record, kernel
from tracker.motion import tuning
from tracker.quality.assessment import ALTERNATIVE, COVARIANCE, HORIZONTAL_RADIUS, POSITION, RADIUS
from tracker.quality.uncertainty import SIGMAS_IN_RADIUS
from tracker.solvers.algebra import ROUNDING

_SWERVE = 0.25  # of the way that a tag's track is carried on, by which it may be out


@kernel
def check_tag(rig: Record, number: int, arm: complex, heading: complex, fix: Record) -> bool:
    """Note a tag's own track. Returns whether the rig is in doubt: two tags disagree, and no third decides.

    A tag is loose when most others are not as far from it as the rig says. Of two, the slower has probably
    fallen off. It is taken back once it has stayed in its place for a while, and not when the body passes by.
    """
    if math.isnan(fix.track_time):
        return False
    mark = rig.marks[number]
    mark.time = fix.track_time
    mark.arm = arm
    mark.is_good = fix.track_good > 0.0
    mark.radius = fix.track_horizontal_radius
    mark.place = complex(fix.track_position[0], fix.track_position[1])
    mark.velocity = complex(fix.track_velocity[0], fix.track_velocity[1])
    agreeing = against = 0
    is_slower = False
    for index, other in enumerate(rig.marks):
        lag = mark.time - other.time
        is_fresh = other.radius > 0.0 and abs(lag) < tuning.FRESH_TAG
        if index == number or not is_fresh or (other.is_loose and mark.is_loose):
            continue
        seen = mark.place - other.place - lag * other.velocity
        built = arm - other.arm
        is_aimed = mark.is_loose and abs(heading) > tuning.AIMED_HEADING
        gap = abs(seen - built * heading) if is_aimed else abs(abs(seen) - abs(built))
        if gap > tuning.LOOSE_RADII * math.hypot(mark.radius, other.radius) + abs(lag * other.velocity) / 2.0:
            against += 1
            is_slower = not other.is_loose and abs(mark.velocity) < abs(other.velocity)
        else:
            agreeing += 1
    if against and (mark.is_loose or (against > agreeing and (against > 1 or is_slower))):
        mark.is_loose = True
        mark.out_of_place = mark.time
    elif mark.time > mark.out_of_place + tuning.FRESH_TAG:
        mark.is_loose = False
    return against == 1 and not agreeing


class RigFit(NamedTuple):
    """What the tags' own tracks say of their body."""

    lead: complex  # their mean distance from where the body's track has them. Zero unless they are several
    radius: float  # of their mean. Infinite unless they are several
    heading: complex
    sigma: float  # of its angle. Infinite unless they are several


@kernel
def fit_rig(rig: Record, track: Record, time: float) -> RigFit:
    """The orthogonal Procrustes fit. It notes how many tags are heard, their middle, and whether they fit."""
    count = loose = 0
    arms = places = product = first = leads = 0j
    squares = scatter = variance = 0.0
    for mark in rig.marks:
        lag = time - mark.time
        is_fresh = mark.radius > 0.0 and abs(lag) < tuning.FRESH_TAG
        loose += is_fresh and mark.is_loose
        if is_fresh and not mark.is_loose:
            first = first if count else mark.place  # so that no digit is lost to a far origin
            place = mark.place - first + lag * mark.velocity
            count += 1
            arms += mark.arm
            places += place
            product += place * mark.arm.conjugate()
            squares += abs(mark.arm) ** 2
            scatter += abs(place) ** 2
            variance += (mark.radius / SIGMAS_IN_RADIUS) ** 2
            variance += abs(_SWERVE * lag * mark.velocity) ** 2
            leads += mark.lead
    if not count:
        return RigFit(0j, math.inf, 0j, math.inf)
    track.centre = arms / count
    spread = squares - abs(arms) ** 2 / count
    track.tags = count if spread > ROUNDING * squares else 1
    product -= places * track.centre.conjugate()
    misfit = scatter - abs(places) ** 2 / count + spread - 2.0 * abs(product)
    rig.check.is_misshapen = loose > 1 or misfit > max(SIGMAS_IN_RADIUS**2 * variance, spread / 2.0)
    if track.tags == 1:
        return RigFit(0j, math.inf, 0j, math.inf)
    heading = cmath.rect(1.0, cmath.phase(product))
    sigma = math.sqrt(variance / count / spread)
    return RigFit(
        leads / count,
        SIGMAS_IN_RADIUS * math.sqrt(variance / count * (1.0 + 1.0 / count) / 2.0),
        heading,
        sigma,
    )


@kernel
def move_to_origin(fix: Record, arm: complex, arm_z: float) -> None:
    """Make a tag's verdict that of its body. While the yaw is unknown, the radius covers the arm."""
    verdict = fix.verdict[:]
    is_aimed = not math.isnan(fix.track_yaw)
    shift = arm * cmath.rect(1.0, fix.track_yaw) if is_aimed else 0j
    doubt = 2 * abs(arm) * fix.track_yaw_sigma if is_aimed else abs(arm)
    for first in (POSITION, ALTERNATIVE):
        verdict[first] -= shift.real
        verdict[first + 1] -= shift.imag
        verdict[first + 2] -= arm_z
    for at in (RADIUS, HORIZONTAL_RADIUS):
        verdict[at] = math.hypot(verdict[at], doubt) if is_aimed else verdict[at] + doubt
    verdict[COVARIANCE] += doubt**2 / 4.0
    verdict[COVARIANCE + 4] += doubt**2 / 4.0
