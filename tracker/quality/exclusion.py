"""Finding the faulty ranges once the residual test has failed.

A trial leaves out one of the most suspect ranges, then the worst of the rest, one at a time, until
the rest agree, and at last takes back each range that it did not need to drop. With many ranges it drops them
in doubling batches and makes fewer trials, so the work stays a bounded multiple of one solve.
Only ranges that every plausible trial blames are excluded.
"""

import math

from tracker.compiled import Floats, Record, Records, kernel
from tracker.flags import OUT_OF_BOUNDS
from tracker.solvers.algebra import (
    ORIGIN,
    Symmetric,
    Vector,
    dot,
    moved,
    padded,
    plus_identity,
    separation,
    solved,
)
from tracker.solvers.either import fit
from tracker.solvers.ladder import RIVAL_MARGIN, Solution
from tracker.solvers.problem import Space, common, in_use, information, recentre, sensor_of, sight, spare

TRIALS = 12
_FEW = 12  # ranges; up to this many, each trial can afford a solve for every range that it drops
# Scores are −2 ln(probability), like the cost.
_FAULT = 9.21  # about one range in a hundred is faulty
_READS_SHORT = 5.99  # a blocked path reads long: short faults are twenty times rarer
_DECISIVE = 4.61  # an explanation must be ten times likelier than the next
_COMMON_OFFSET = 3.0  # sigmas: an uncalibrated antenna delay
_IMPOSSIBLE_SIGMAS = 6.0


@kernel
def agrees(rows: Records, space: Space, solution: Solution, limits: Floats) -> bool:
    """The chi-square test. A coordinate held at its bound was not fitted, so it frees one degree."""
    freedom = spare(rows, space.unknowns)
    for axis in range(space.unknowns):
        freedom += solution.position[axis] == space.low[axis] or solution.position[axis] == space.high[axis]
    return solution.cost <= limits[max(freedom, 1)]


@kernel
def drop_impossible(rows: Records) -> bool:
    """Leave out each range that differs from most others by more than their sensors are apart.

    This needs no fit, so a huge spike cannot drag one, and no spare range either.
    """
    for row in rows:
        row.blamed_by = 0  # here, the number of its conflicts
    for index in range(len(rows)):
        for other in rows[:index]:
            if _conflict(rows[index], other):
                rows[index].blamed_by += 1
                other.blamed_by += 1
    used = offered = in_use(rows)[0]
    while True:
        worst = rows[0]
        for row in rows:
            if (row.blamed_by, row.range) > (worst.blamed_by, worst.range):
                worst = row
        if worst.blamed_by < 2 or 2 * worst.blamed_by < used:
            return used < offered
        for other in rows:
            other.blamed_by -= _conflict(worst, other)
        worst.weight, worst.blamed_by, used = 0.0, 0, used - 1


@kernel
def _conflict(row: Record, other: Record) -> bool:
    if row.weight == 0.0 or other.weight == 0.0:
        return False
    apart = separation(sensor_of(row), sensor_of(other)) + abs(math.sqrt(row.lift) - math.sqrt(other.lift))
    excess = abs(row.range - other.range) - apart
    return bool(excess > 0.0 and excess**2 > _IMPOSSIBLE_SIGMAS**2 * (1.0 / row.weight + 1.0 / other.weight))


@kernel
def drop_culprits(
    rows: Records, space: Space, previous: Vector, whole: Solution, limits: Floats, candidates: Records
) -> bool:
    """Leave out the ranges that are surely at fault in the fit of the `whole`. True if there are any."""
    used = in_use(rows)[0]
    allowed = min(spare(rows, space.unknowns) - 1, (used - 1) // 2)
    if allowed < 1:
        return False
    for row in rows:
        row.blamed_by = 0
    trials, best = min(used, max(TRIALS * _FEW // used, 2)), math.inf
    for trial in range(trials):
        seed = _most_suspect(rows, space.unknowns, whole.position, 1 << TRIALS)
        rows[seed].blamed_by |= 1 << TRIALS
        rows[trial].trial_score = _run_trial(
            rows, space, previous, limits, candidates, seed, 1 << trial, allowed
        )
        best = min(best, rows[trial].trial_score)
        recentre(rows, whole.position)
    if best + _DECISIVE > _score_without_culprit(rows, space.unknowns, whole):
        return False
    plausible = 0
    for trial in range(trials):
        if rows[trial].trial_score < best + _DECISIVE:
            plausible |= 1 << trial
    dropped = False
    for row in rows:
        if row.blamed_by & plausible == plausible:
            row.weight, dropped = 0.0, True
    return dropped


@kernel
def _score_without_culprit(rows: Records, unknowns: int, whole: Solution) -> float:
    """The rivals to every trial: all ranges are noisier than stated, or all read long or short together."""
    used, total = in_use(rows)
    freedom = spare(rows, unknowns)
    noisier = freedom * (1.0 + math.log(whole.cost / freedom))
    excess, lean = 0.0, ORIGIN
    for row in rows:
        offset, r = sight(row, whole.position)
        excess, lean = excess + row.weight * (row.range - r), moved(lean, row.weight / r, offset)
    prior = total / used / _COMMON_OFFSET**2
    precision = prior + max(
        total - dot(lean, solved(_stiffness(rows, unknowns, whole.position), lean)[1]), 0.0
    )
    biased = whole.cost - excess * excess / precision + math.log(precision / prior)
    return min(noisier, biased) + _FAULT


@kernel
def _stiffness(rows: Records, unknowns: int, x: Vector) -> Symmetric:
    return plus_identity(padded(information(rows, x)[0], unknowns), 1e-9 * in_use(rows)[1])


@kernel
def _run_trial(
    rows: Records,
    space: Space,
    previous: Vector,
    limits: Floats,
    candidates: Records,
    suspect: int,
    mark: int,
    allowed: int,
) -> float:
    """Put `mark` on the ranges that this trial blames, and return its score. Weights end as they began."""
    dropped, is_many, taken_back = 1, len(rows) > _FEW, 0.0
    rows[suspect].weight = 0.0
    rows[suspect].blamed_by |= mark
    while True:
        solution = fit(rows, space, previous, candidates)
        passed = agrees(rows, space, solution, limits)
        if passed or dropped == allowed:
            break
        for _ in range(min(dropped if is_many else 1, allowed - dropped)):
            row = rows[_most_suspect(rows, space.unknowns, solution.position, mark)]
            row.weight, row.blamed_by, dropped = 0.0, row.blamed_by | mark, dropped + 1
    for row in rows:
        if passed and is_many and row.blamed_by & mark:  # one range hardly moves a fit of so many
            misfit = row.precision * (row.range - sight(row, solution.position)[1]) ** 2
            if (
                misfit < _FAULT
                or solution.cost + taken_back + misfit <= limits[spare(rows, space.unknowns) + 1]
            ):
                row.blamed_by, row.weight = row.blamed_by & ~mark, row.precision
                taken_back += misfit
        elif passed and dropped > 1 and row.blamed_by & mark:
            row.weight = row.precision
            again = fit(rows, space, previous, candidates)
            if agrees(rows, space, again, limits):
                solution, dropped = again, dropped - 1
                row.blamed_by &= ~mark
            else:
                row.weight = 0.0
    recentre(rows, solution.position)
    score = solution.cost + taken_back + RIVAL_MARGIN * (solution.flags & OUT_OF_BOUNDS != 0)
    for row in rows:
        if row.blamed_by & mark:
            row.weight = row.precision
            score += _FAULT + _READS_SHORT * (row.range < sight(row, solution.position)[1])
    return score if passed else math.inf


@kernel
def _most_suspect(rows: Records, unknowns: int, x: Vector, skip: int) -> int:
    """The range whose removal would lower the cost most: its residual, allowing for how it pulled the fit."""
    matrix = _stiffness(rows, unknowns, x)
    suspect, highest, lean = -1, -math.inf, common(rows, x)[1]
    share = rows[0].floats / in_use(rows)[1]  # of a range, that the floating offset absorbs
    for index in range(len(rows)):
        row = rows[index]
        if row.weight > 0.0 and not row.blamed_by & skip:
            offset, r = sight(row, x)
            offset = moved(offset, -r, lean)
            leverage = row.weight * (dot(offset, solved(matrix, offset)[1]) / (r * r) + share)
            gain = row.weight * (row.range - r) ** 2 / max(1.0 - leverage, 1e-3)
            gain -= _READS_SHORT * (row.range < r)
            if suspect < 0 or gain > highest:
                suspect, highest = index, gain
    return suspect
