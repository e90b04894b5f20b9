"""What the track publishes: the leader's state, with a doubt that covers what the leader cannot see."""

import math
from typing import NamedTuple

from tracker.compiled import Record, kernel, variable
from tracker.motion import tuning
from tracker.motion.confinement import height_prior, is_flat
from tracker.motion.earshot import geometry, is_recent
from tracker.motion.lasting_errors import shared_error
from tracker.motion.rivals import is_waiting
from tracker.motion.state import (
    HYPOTHESES,
    IN_EARSHOT,
    PLACE,
    SOLVED,
    VELOCITY,
    Hypotheses,
    level_squared,
    moments,
)
from tracker.quality.uncertainty import horizontal, radius_95
from tracker.solvers.algebra import (
    NOWHERE,
    ZERO,
    Symmetric,
    Vector,
    inverted,
    minus,
    plus_identity,
    plus_outer,
    plus_times,
    times,
    trace,
)

_LEFT_OUT = 0.05  # the belief that a radius need not cover


class Estimate(NamedTuple):
    position: Vector  # NaN while there is no track
    velocity: Vector
    covariance: Symmetric
    radius: float
    horizontal_radius: float
    good: bool  # horizontally
    velocity_sigma: Vector
    agility: float


@kernel
def estimate(target: Record, hypotheses: Hypotheses, setting: Record) -> Estimate:
    leader, has_height = hypotheses[target.leader], setting.height == SOLVED
    x, covariance = moments(leader, variable(PLACE))
    velocity, v = moments(leader, variable(VELOCITY))
    is_held = leader.alive and not is_waiting(target) and trace(horizontal(covariance)) < target.reach**2
    covariance = plus_times(covariance, 1.0, _unseen(target, leader, setting, x, trace(covariance)))
    if not has_height:
        x, covariance = (x[0], x[1], 0.0), horizontal(covariance)
    radius, own_radius = radius_95(covariance), radius_95(horizontal(covariance))
    if not (is_held and own_radius > 0.0 and math.isfinite(radius + velocity[0] + velocity[1] + velocity[2])):
        return Estimate(NOWHERE, NOWHERE, ZERO, math.nan, math.nan, False, NOWHERE, math.nan)

    flat_radius, total, elsewhere = own_radius, 0.0, 0.0
    for hypothesis in hypotheses:
        total += _weight(hypothesis) if hypothesis.alive else 0.0
    for index in range(HYPOTHESES):
        rival = hypotheses[index]
        if rival.alive and index != target.leader:
            share, gap = _weight(rival) / total, minus(moments(rival, variable(PLACE))[0], x)
            gap, flat_gap = (gap[0], gap[1], gap[2] * has_height), math.hypot(gap[0], gap[1])
            elsewhere += share * (flat_gap > 1.5 * own_radius)
            if share > _LEFT_OUT:
                covariance = plus_outer(covariance, share, gap)
                flat_radius = max(flat_radius, flat_gap + own_radius / 2.0)
                radius = max(radius, math.hypot(flat_gap, gap[2]) + own_radius / 2.0)
    is_decided = elsewhere < _LEFT_OUT and own_radius < target.reach / 2.0
    target.undecided = 0 if is_decided else target.undecided + 1
    if (
        target.found < IN_EARSHOT and 0 < target.undecided < IN_EARSHOT
    ):  # better a moment's silence than the toss of a coin
        return Estimate(NOWHERE, NOWHERE, ZERO, math.nan, math.nan, False, NOWHERE, math.nan)
    mirror = 2.0 * target.plane - x[2]
    if has_height and is_flat(target, leader) and setting.low[2] <= mirror <= setting.high[2]:
        radius += abs(mirror - x[2])
    good = is_decided and _is_supported(target, leader)
    velocity_sigma = math.sqrt(max(v[0], 0.0)), math.sqrt(max(v[3], 0.0)), math.sqrt(max(v[5], 0.0))
    apart = math.sqrt(tuning.MODEL_RATIO)
    agility = (
        leader.agility * (leader.calm.chance / apart + leader.brisk.chance * apart) * (not setting.still)
    )
    return Estimate(
        x, velocity, covariance, max(radius, flat_radius), flat_radius, good, velocity_sigma, agility
    )


@kernel
def _weight(hypothesis: Record) -> float:
    """Errors last, so the odds that a rival has gathered over many epochs overstate the evidence."""
    return math.exp(hypothesis.odds / min(max(hypothesis.epochs / 2.0, 1.0), tuning.OVERSTATED))


@kernel
def _unseen(target: Record, leader: Record, setting: Record, x: Vector, doubt: float) -> Symmetric:
    """Lasting errors that look like a change of position, carried through the geometry: v (Σwuuᵀ)⁻¹."""
    offset = shared_error(leader, target.reach) / target.sigma
    variance = tuning.UNSEEN_LEVEL * level_squared(leader) + tuning.UNSEEN_OFFSET * min(offset * offset, 4.0)
    variance += tuning.UNSEEN_STATED * max(
        min(target.fix_variance, 1.0) if not setting.sigma_stated else 1.0 - leader.white.value, 0.0
    )
    variance *= target.sigma**2
    total, lean, information = geometry(target, leader, x)
    information = times(1.0 / variance, plus_outer(information, -1.0 * setting.floats / (total + 1e-9), lean))
    if setting.height != SOLVED:
        information = horizontal(information)
    information = plus_outer(information, 1.0 / (height_prior(target, setting)[1] + doubt), (0.0, 0.0, 1.0))
    # Where the geometry says nothing, the path has placed the target, and these errors add little.
    return inverted(plus_identity(information, 1.0 / (tuning.UNSEEN_CAP * doubt + 4.0 * variance)))


@kernel
def _is_supported(target: Record, leader: Record) -> bool:
    """Whether about two sensors have lately read clear, and few have made no sense."""
    heard = clear = stray = 0.0
    for slot in range(target.slots):
        if is_recent(target, slot):
            heard, stray = heard + 1.0, stray + leader.stray[slot]
            clear += 1.0 - leader.blocked[slot] - leader.stray[slot]
    # Obstacles push a position away from the sensors. Where all are on one side, that does not show.
    may_be_pushed = heard - clear > max(1.5, heard / 4.0) and leader.insight < tuning.LEAST_INSIGHT
    return clear > 1.5 + leader.floats and stray < heard / 4.0 and not may_be_pushed
