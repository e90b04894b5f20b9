"""One epoch of the track: start or restart it from the fix, apply each range at its own time, learn."""

import math

from tracker.compiled import Floats, Record, Records, kernel, variable
from tracker.motion.bias import assign_slot, learn_bias, with_lasting_errors
from tracker.motion.kinematics import adapt, confine, mix, position_covariance, predict, start_motion
from tracker.motion.measurement import BLOCKED_PRIOR, apply_range, unbiased
from tracker.motion.state import SLOTS, blended, previous_fix
from tracker.quality.uncertainty import radius_95
from tracker.solvers.algebra import ZERO, Symmetric, Vector, moved, plus_identity, separation, times
from tracker.solvers.problem import Space

_DISSENTING_FIXES = 3
_DISSENT = 9.0  # in cost: how much better the fix must explain the ranges
_LONG_COST, _SHORT_COST = 4.0, 16.0  # the most that one range can count; reading long is easily excused
_FAR_OFF = 10.0  # sigmas
_FIRST_DOUBT = 5.0  # sigmas, for the bias and the blocked paths that a first fix knows nothing of


@kernel
def follow(
    target: Record,
    observations: Records,
    space: Space,
    sigma: float,
    fix: Vector,
    fix_covariance: Symmetric,
    fix_radius: float,
    scratch: Floats,
) -> Symmetric:
    """Returns the position's covariance. `observations` are in order of time; `fix` may be NaN."""
    has_fix, newest = not math.isnan(fix[0]), observations[len(observations) - 1].time
    if not target.held and not has_fix:
        return ZERO
    doubt = plus_identity(times(4.0, fix_covariance), (_FIRST_DOUBT * sigma) ** 2)
    if not target.held:
        start_motion(target, space.unknowns, fix, doubt, 0.0, observations[0].time)
    total = longest = 0.0
    for observation in observations:
        assign_slot(target, observation, sigma)
        total, longest = total + observation.range, max(longest, observation.range)

    for attempt in range(2):
        elapsed = max(newest - target.time, 0.0)
        mix(target, elapsed)
        for observation in observations:
            if observation.time > target.time:
                predict(target, space.unknowns, observation.time - target.time)
                target.time = observation.time
            apply_range(target, observation, max(total / len(observations), sigma), scratch)
        confine(target, space)
        adapt(target, elapsed)
        if attempt or not has_fix or not _is_outvoted(target, observations, fix, fix_radius):
            break
        speed = max(separation(fix, previous_fix(target)) - fix_radius, 0.0) / max(elapsed, 1e-3)
        start_motion(target, space.unknowns, fix, doubt, speed, observations[0].time)
        for slot in range(SLOTS + 1):
            target.blocked[slot] = BLOCKED_PRIOR

    c = position_covariance(target)
    variance = c[0] + c[3] + c[5]
    if variance > (2.0 * longest + 20.0 * sigma) ** 2:  # the ranges alone say more
        target.held = 0
        return ZERO
    if target.dissent == 0:
        learn_bias(target, observations, space, sigma, variance, scratch)
    c = with_lasting_errors(target, space, sigma, c, scratch)
    if not (variance >= 0.0 and 0.0 < radius_95(c) < math.inf):  # absurd input has broken the arithmetic
        target.held = target.slots = 0
    return c


@kernel
def _is_outvoted(target: Record, observations: Records, fix: Vector, fix_radius: float) -> bool:
    """Whether several fixes in a row have agreed with each other, and explained the ranges far better."""
    x, velocity = blended(target, variable(0)), blended(target, variable(3))
    gap, advantage, far_off, too_short = separation(fix, x), 0.0, 0, False
    if gap > fix_radius:
        for observation in observations:
            sensor = observation.x, observation.y, observation.z
            then = moved(x, observation.time - target.time, velocity)
            from_track = (unbiased(target, observation) - separation(then, sensor)) / observation.sigma
            from_fix = (observation.range - separation(fix, sensor)) / observation.sigma
            advantage += _misfit(from_track) - _misfit(from_fix)
            far_off += abs(from_track) > _FAR_OFF + 2.0 * abs(from_fix)
            too_short |= from_track < -_FAR_OFF
    # A fast target's fixes are smeared and fit poorly themselves, but not as poorly as a lost track.
    is_lost = too_short and far_off >= max(3, 0.75 * len(observations))
    if advantage < _DISSENT and not is_lost:
        target.dissent = 0
    elif separation(fix, previous_fix(target)) < 0.75 * gap:
        target.dissent += 1
    else:
        target.dissent = 1
    return target.dissent >= _DISSENTING_FIXES


@kernel
def _misfit(sigmas: float) -> float:
    return min(sigmas * sigmas, _LONG_COST if sigmas > 0.0 else _SHORT_COST)
