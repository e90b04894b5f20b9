"""Rival hypotheses: a Gaussian sum whose members are born from the search, and live or die by the ranges.

A proposal that no hypothesis accounts for becomes a child of the leader, in one of three ways.

split          the leader is too vague to be linearised, and the child is its part around the proposal
jump           the leader has lost the target, and the child starts a new path
recalibration  the ranges share an error that the leader does not know, and the child learns them anew
"""

import math

from tracker.compiled import Record, Records, kernel, overwrite, variable
from tracker.motion import tuning
from tracker.motion.confinement import height_prior, is_flat, usual_side
from tracker.motion.gaussian import weigh
from tracker.motion.kinematics import start_motion
from tracker.motion.lasting_errors import doubt_calibration, restart_slot, shared_error, start_errors
from tracker.motion.search import STARTS, Proposal, gather, misfit, refine, start_point
from tracker.motion.state import (
    HYPOTHESES,
    PLACE,
    SOLVED,
    VELOCITY,
    Hypotheses,
    level_squared,
    moments,
    place_of,
    size_of,
)
from tracker.quality.uncertainty import horizontal
from tracker.solvers.algebra import (
    NOWHERE,
    ORIGIN,
    ZERO,
    Symmetric,
    Vector,
    dot,
    eigen,
    minus,
    moved,
    plus_identity,
    plus_times,
    separation,
    solved,
    trace,
)

_GATE = 12.0  # squared deviations within which a proposal is nothing new,
_SAME = 4.0  # and within which two hypotheses have become one
_BY_CHANCE = 2.0  # standard deviations of an epoch's misfit, within which it calls for no search
_ROUTINE = 16  # epochs between searches while all seems well
_PATIENCE = 3  # epochs for which a lost track waits for enough sensors, before it makes do with two
_SPLIT_OFF = 3.0  # odds that a leader loses with its likely part


@kernel
def is_waiting(target: Record) -> bool:
    return bool(0 < target.blind <= _PATIENCE)


@kernel
def forget_place(target: Record, hypothesis: Record, setting: Record, x: Vector) -> None:
    """The target is anywhere within its ranges of x."""
    variance = 4.0 * target.reach**2
    z, z_variance = (x[2], variance) if setting.height == SOLVED else height_prior(target, setting)
    start_motion(hypothesis, setting, (x[0], x[1], z), (variance, variance, z_variance))


@kernel
def challenge(
    target: Record,
    hypotheses: Hypotheses,
    setting: Record,
    newest: float,
    fixes: tuple[Vector, Vector],
    looks: Records,
) -> None:
    """Before an epoch's ranges are applied, give the leader the rivals that they suggest."""
    leader = hypotheses[target.leader]
    count, time = gather(target, leader, newest, bool(variable(1)), not setting.floats, looks)
    looks, lag = looks[:count], time - target.time
    x, doubt = _at(leader, lag)
    is_lost = _flat_variance(doubt) > (tuning.BLIND * target.reach) ** 2
    needed = (
        3 + setting.floats + (doubt[5] > 0.1 * target.reach**2)
    )  # a height that is lost too takes one more
    target.blind = max(target.blind + (count > 1), 1) if is_lost and count < needed else 0
    target.found = 0 if is_lost else target.found + 1
    if count < 2 or is_waiting(target):
        return
    own, unit = misfit(looks, x, trace(doubt) / 2.0, setting.floats)[0], looks[0].sigma ** 2
    fits, is_vague = own < count + 4.0, _flat_variance(doubt) > 2.0 * tuning.WINDOW * unit
    target.settled = (
        min(target.settled + 1.0, tuning.SETTLED_EPOCHS) if fits else max(target.settled - 2.0, 0.0)
    )
    is_routine = target.epochs < 4 or target.epochs % _ROUTINE == 0
    is_chance = own < count + _BY_CHANCE * math.sqrt(2.0 * count)
    if is_chance and count > setting.unknowns + setting.floats and not is_vague and not is_routine:
        return

    start, reached, near, was_split = NOWHERE, NOWHERE, max(0.1 * target.reach, 3.0 * math.sqrt(unit)), False
    for _ in range(HYPOTHESES - 1):
        tried, start, lowest = start, NOWHERE, own + tuning.LONG_COST + count * is_vague * tuning.SHORT_COST
        for number in range(STARTS):
            point = start_point(target, leader, setting, looks, fixes, number)
            if math.isnan(point[0]) or separation(point, tried) < near or separation(point, reached) < near:
                continue
            cost = misfit(looks, point, unit, setting.floats)[0]
            if cost < lowest and not _is_covered(hypotheses, point, plus_identity(ZERO, unit), lag):
                start, lowest = point, cost
        if math.isnan(start[0]):
            break
        found = refine(target, setting, looks, start, 0.0)
        is_new = not _apart(found.position, reached, found.spread) < _GATE
        if is_new and not _is_covered(hypotheses, found.position, found.spread, lag):
            was_split |= _bear(target, hypotheses, setting, found, max(own - found.cost, 0.0) / 2.0, lag)
        reached = found.position
    if count > 2 and not setting.floats and (is_routine or not fits):
        gather(target, leader, newest, bool(variable(0)), bool(variable(1)), looks)
        _recalibrate(target, hypotheses, setting, looks, fixes[0], own, lag)
    if was_split:
        leader.odds -= 1e3 if is_lost else _SPLIT_OFF


@kernel
def _bear(
    target: Record,
    hypotheses: Hypotheses,
    setting: Record,
    found: Proposal,
    promise: float,
    lag: float,
) -> bool:
    """Make a split or a jump, if there is room. It should gain `promise` in odds. True for a split."""
    x, doubt = _at(hypotheses[target.leader], lag)
    distance = _apart(found.position, x, plus_times(doubt, 1.0, found.spread))
    is_split, odds = distance < _GATE, 0.0
    if not is_split:
        if _is_near_a_rival(hypotheses, found, lag):
            return False
        # Manoeuvres give the prediction heavy tails. The child gets their mass within its window.
        window = min(tuning.WINDOW * _flat_variance(found.spread) / _flat_variance(doubt), 1.0)
        odds = max(
            math.log(window) - tuning.MANOEUVRE_TAIL * math.log(1.0 + distance / 4.0), tuning.JUMP_ODDS
        )
        odds += tuning.UNCHECKED_ODDS * (found.spare < 1) * odds / tuning.JUMP_ODDS
    # A split only sharpens the leader, so it must not push out a rival that is about as likely.
    index = _room(target, hypotheses, -_SPLIT_OFF * (target.found > 0) if is_split else odds + promise)
    if index < 0:
        return False
    child = hypotheses[index]
    if not is_split:
        for slot in range(target.slots):
            restart_slot(target, child, slot)
        forget_place(target, child, setting, found.position)
    mass = _narrow(target, child, setting, found, lag)
    # Ranges borrowed from earlier epochs are not applied again, so their misfit counts here.
    odds = mass - (target.found == 0) * found.cost / 2.0 if is_split else odds
    child.odds = odds - (child.side != usual_side(target, setting))
    return is_split


@kernel
def _recalibrate(
    target: Record,
    hypotheses: Hypotheses,
    setting: Record,
    looks: Records,
    fix: Vector,
    own: float,
    lag: float,
) -> None:
    """Make a child that learns the errors anew, if the raw ranges fit well, with or without an offset.

    `own` is the leader's misfit. This is also the way back to the fixes for a leader that has learnt
    nonsense.
    """
    leader, middle = hypotheses[target.leader], ORIGIN
    for hypothesis in hypotheses:
        if hypothesis.alive and hypothesis.trial > 0:
            return
    for look in looks:
        middle = moved(middle, 1.0 / len(looks), place_of(look))
    x = _at(leader, lag)[0]
    start = x if math.isnan(fix[0]) else (fix[0], fix[1], fix[2] if setting.height == SOLVED else x[2])
    found = refine(target, setting, looks, start, 1e-12)
    shifted = refine(target, setting, looks, (middle[0], middle[1], found.position[2]), target.reach**2)
    is_shifted = (
        shifted.cost < min(found.cost - 4.0, found.cost / 2.0) and shifted.offset > -0.3 * target.reach
    )
    if is_shifted:
        found = shifted
        if (
            abs(found.offset - shared_error(leader, target.reach)) < 2.0 * math.sqrt(found.offset_variance)
            and found.cost > own - 4.0
        ):
            return
    elif (
        found.cost > len(looks) + 4.0
        or len(looks) <= setting.unknowns
        or _is_covered(hypotheses, found.position, found.spread, lag)
    ):
        return
    odds = tuning.MISCALIBRATION_ODDS - target.settled
    index = _room(target, hypotheses, odds)
    if index >= 0:
        child, before = hypotheses[index], level_squared(leader)
        start_errors(target, child, min(before, max(before * found.cost / max(found.spare, 1), 1.0)))
        if is_shifted:
            doubt_calibration(target, child, found.offset, tuning.WINDOW * found.offset_variance)
        forget_place(target, child, setting, found.position)
        _narrow(target, child, setting, found, lag)
        child.odds, child.trial = odds, int(tuning.TRIAL_EPOCHS)


@kernel
def _room(target: Record, hypotheses: Hypotheses, odds: float) -> int:
    """Copy the leader to a free place, or over a rival with lower odds. Returns that place, or -1."""
    weakest = -1
    for index in range(HYPOTHESES):
        other = hypotheses[index]
        if not other.alive:
            weakest, odds = index, -math.inf
        elif index != target.leader and not other.newborn and other.odds < odds:
            weakest, odds = index, other.odds
    if weakest >= 0:
        overwrite(hypotheses[weakest], hypotheses[target.leader])
        hypotheses[weakest].newborn, hypotheses[weakest].trial = True, 0
    return weakest


@kernel
def _narrow(target: Record, child: Record, setting: Record, found: Proposal, lag: float) -> float:
    """Keep the part of each belief within a wide window about the proposal. Returns the log of its mass."""
    size, (values, axes) = size_of(target), eigen(found.information)
    usual_z, z_variance = height_prior(target, setting)
    z_variance += (found.position[2] - usual_z) ** 2
    for belief in (child.calm, child.brisk):
        for axis in range(3):
            if values[axis] > 0.01 / target.reach**2:
                value, variance = dot(axes[axis], found.position), tuning.WINDOW / values[axis]
                belief.chance *= weigh(belief, size, axes[axis], lag, value, variance) + 1e-30
        if setting.height == SOLVED and belief.covariance[2, 2] > z_variance:
            weigh(belief, size, (0.0, 0.0, 1.0), lag, found.position[2], z_variance)
    mass = child.calm.chance + child.brisk.chance
    child.calm.chance /= mass
    child.brisk.chance /= mass
    if setting.height == SOLVED and not is_flat(target, child):
        child.side = 1.0 if found.position[2] > target.plane else -1.0
    return math.log(mass)


@kernel
def prune(target: Record, hypotheses: Hypotheses) -> None:
    """Elect the leader. Drop the hopeless, and the weaker of two that have come to agree."""
    best = -math.inf
    for index in range(HYPOTHESES):
        if hypotheses[index].alive and hypotheses[index].odds > best:
            target.leader, best = index, hypotheses[index].odds
    for each in hypotheses:
        each.odds, each.trial, each.newborn = each.odds - best, max(each.trial - 1, 0), False
        each.alive &= each.odds > tuning.DROPPED_ODDS - tuning.SETTLED_EPOCHS * (each.trial > 0)
    for index in range(HYPOTHESES):
        for other in range(HYPOTHESES):
            weaker, stronger = hypotheses[index], hypotheses[other]
            is_pair = index != other and index != target.leader and weaker.alive and stronger.alive
            if is_pair and weaker.odds <= stronger.odds and not _is_on_trial(target, weaker, stronger):
                (x, doubt), (y, spread) = _at(weaker, 0.0), _at(stronger, 0.0)
                weaker.alive = not _apart(x, y, plus_times(doubt, 1.0, spread)) < _SAME


@kernel
def _is_on_trial(target: Record, one: Record, other: Record) -> bool:
    """A child that has learnt the errors anew has nothing more to prove once it has learnt the same ones."""
    if one.trial + other.trial == 0:
        return False
    gap = shared_error(one, target.reach) - shared_error(other, target.reach)
    return bool(gap * gap > 0.25 * min(level_squared(one), level_squared(other)) * target.sigma**2)


@kernel
def _is_covered(hypotheses: Hypotheses, point: Vector, spread: Symmetric, lag: float) -> bool:
    """Whether a hypothesis is at that point already, and sharp enough to take its ranges."""
    for hypothesis in hypotheses:
        if hypothesis.alive:
            x, doubt = _at(hypothesis, lag)
            is_sharp = _flat_variance(doubt) < 2.0 * tuning.WINDOW * _flat_variance(spread)
            if is_sharp and _apart(point, x, plus_times(doubt, 1.0, spread)) < _GATE:
                return True
    return False


@kernel
def _is_near_a_rival(hypotheses: Hypotheses, found: Proposal, lag: float) -> bool:
    for rival in hypotheses:
        if rival.alive and rival.odds > -_SPLIT_OFF:
            x, doubt = _at(rival, lag)
            if _apart(found.position, x, plus_times(doubt, 1.0, found.spread)) < _GATE:
                return True
    return False


@kernel
def _at(hypothesis: Record, lag: float) -> tuple[Vector, Symmetric]:
    x, doubt = moments(hypothesis, variable(PLACE))
    velocity, velocity_doubt = moments(hypothesis, variable(VELOCITY))
    return moved(x, lag, velocity), plus_times(doubt, lag * lag, velocity_doubt)


@kernel
def _apart(one: Vector, other: Vector, doubt: Symmetric) -> float:
    """The squared Mahalanobis distance."""
    gap = minus(one, other)
    return dot(gap, solved(plus_identity(doubt, 1e-9 * trace(doubt) + 1e-18), gap)[1])


@kernel
def _flat_variance(c: Symmetric) -> float:
    return trace(horizontal(c))
