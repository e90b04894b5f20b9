"""One epoch of the track: predict, propose rivals, apply each range at its own time, and learn."""

import math

from tracker.compiled import Record, Records, kernel, variable
from tracker.motion import tuning
from tracker.motion.confinement import confine, height_prior, usual_side
from tracker.motion.earshot import assign_slot, take_measure
from tracker.motion.gaussian import along, reset, turn
from tracker.motion.kinematics import adapt, advance, mix
from tracker.motion.lasting_errors import (
    drift,
    note_insight,
    revise_priors,
    start_errors,
    start_slot,
    turnover,
)
from tracker.motion.ranging import apply_range
from tracker.motion.rivals import challenge, forget_place, is_waiting, prune
from tracker.motion.search import misfit
from tracker.motion.state import (
    HYPOTHESES,
    OFFSET,
    PLACE,
    SCALE,
    Hypotheses,
    blended,
    level_squared,
    moments,
    size_of,
)
from tracker.motion.variances import first_variance, learn_slow
from tracker.solvers.algebra import Vector, trace


@kernel
def follow(
    target: Record,
    hypotheses: Hypotheses,
    setting: Record,
    observations: Records,
    fixes: tuple[Vector, Vector],
    fix_variance: float,
    looks: Records,
) -> None:
    """`observations` are in order of time. `fixes` are the epoch's position and its alternative, or NaN.

    `fix_variance` is what that fix's residuals suggest, in stated variances. `looks` is scratch.
    """
    first, newest, leader = (
        observations[0],
        observations[len(observations) - 1].time,
        hypotheses[target.leader],
    )
    target.epochs += 1
    for observation in observations:
        if assign_slot(target, observation):
            for hypothesis in hypotheses:
                if hypothesis.alive:
                    start_slot(target, hypothesis, observation.slot)
    take_measure(target)
    if not leader.alive or leader.ranges == 0:
        target.time, leader.alive, leader.odds, leader.trial = first.time, True, 0.0, 0
        leader.side, leader.agility = usual_side(target, setting), 0.0
        start_errors(target, leader, first_variance(target, setting, fix_variance))
        forget_place(target, leader, setting, (first.x, first.y, height_prior(target, setting)[0]))

    elapsed, start = max(newest - target.time, 0.0), max(first.time, target.time)
    changes = turnover(target, leader, elapsed)
    for hypothesis in hypotheses:
        if hypothesis.alive:
            last_seen = moments(hypothesis, variable(PLACE))[0]
            mix(hypothesis, size_of(target), elapsed)
            advance(hypothesis, size_of(target), setting, start - target.time)
            drift(target, hypothesis, changes)
            if (
                not trace(moments(hypothesis, variable(PLACE))[1]) < 20.0 * target.reach**2
            ):  # after a long gap
                forget_place(target, hypothesis, setting, last_seen)
    target.time = start
    challenge(target, hypotheses, setting, newest, fixes, looks)
    if is_waiting(target):
        return

    for step in range(HYPOTHESES):  # the leader comes last, so that its verdict on each range stays
        hypothesis = hypotheses[(target.leader + 1 + step) % HYPOTHESES]
        if hypothesis.alive:
            _update(target, hypothesis, setting, observations)
            adapt(hypothesis, elapsed)
            learn_slow(target, hypothesis, changes)
            hypothesis.alive = _is_sound(hypothesis)
    target.time = max(newest, start)
    prune(target, hypotheses)


@kernel
def _update(target: Record, hypothesis: Record, setting: Record, observations: Records) -> None:
    time = target.time
    lean, hypothesis.floats = note_insight(target, hypothesis), setting.floats
    ahead = max(observations[len(observations) - 1].time - time, 0.0)
    across = -lean[1] / target.reach, lean[0] / target.reach, 0.0
    bearings = (
        along(hypothesis.calm.mean, across, ahead),
        along(hypothesis.brisk.mean, across, ahead),
    )
    if setting.floats:
        _float_offset(target, hypothesis, observations)
    for observation in observations:
        advance(hypothesis, size_of(target), setting, observation.time - time)
        time = max(time, observation.time)
        hypothesis.odds += math.log(apply_range(target, hypothesis, observation, observation.time - time))
    # Outside the sensors the doubt lies along an arc, so it turns with each correction along that arc. Left
    # pointing the old way, it would be cut by the next ranges as though they had measured the bearing.
    if hypothesis.insight < 0.5:
        for belief, before in ((hypothesis.calm, bearings[0]), (hypothesis.brisk, bearings[1])):
            turn(belief, size_of(target), along(belief.mean, across, 0.0) - before)
    confine(target, hypothesis, setting)
    if setting.floats:  # the next emission has nothing in common with this one
        for belief in (hypothesis.calm, hypothesis.brisk):
            reset(belief, variable(OFFSET), 0.0, 1e-18)
    revise_priors(target, hypothesis, OFFSET + setting.floats)


@kernel
def _float_offset(target: Record, hypothesis: Record, observations: Records) -> None:
    """The emission's time is unknown. The offset starts where most ranges put it, and wide of their noise."""
    x, doubt = moments(hypothesis, variable(PLACE))
    variance = level_squared(hypothesis) * target.sigma**2 + trace(doubt)
    offset = misfit(observations, x, max(variance - target.sigma**2, 0.0), bool(variable(1)))[1]
    for belief in (hypothesis.calm, hypothesis.brisk):
        reset(
            belief, variable(OFFSET), offset - belief.mean[SCALE] * target.reach, tuning.FLOATING * variance
        )


@kernel
def _is_sound(hypothesis: Record) -> bool:
    """Absurd input can break the arithmetic."""
    x, doubt = moments(hypothesis, variable(PLACE))
    everything = trace(doubt) + x[0] + x[1] + x[2] + hypothesis.odds + level_squared(hypothesis)
    is_credible = abs(blended(hypothesis, variable(SCALE))) < tuning.MOST_SCALE
    return is_credible and doubt[0] > 0.0 and doubt[3] > 0.0 and math.isfinite(everything)
