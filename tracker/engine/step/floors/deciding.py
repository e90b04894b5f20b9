"""Which floor a target is on: the forward pass of a hidden Markov model.

A target may change floors at any time, so its chances even out with silence. They are forgotten with its
track, and when the floors change.
"""

import math

from tracker.compiled import Floats, Record, Records, array_of, kernel, part
from tracker.engine.records import AIMED, BY_PEER, FITTED, LEAKED, ROUND, ROW, SET_ASIDE, TRACKED
from tracker.engine.state import FLOOR, FRAME, SENSOR, SLABS, TARGET
from tracker.engine.step.floors.slabs import learn_slabs, usual_delay
from tracker.engine.step.floors.weighing import take_paths, weigh_round
from tracker.engine.step.workspace import WORKSPACE
from tracker.motion.mapped.atlas import ATLAS, Atlas
from tracker.motion.models.kinds import IS_ANGLE, IS_SIGHTING, SHARES_OFFSET

_STAY = 60.0  # seconds that a target is taken to spend on a floor
_RULED_OUT = 0.01  # the chance of all the other floors, below which one is published
_ENOUGH = 3  # of its floor's own sensors, for a fix
_LASTS = 1.0  # seconds for which errors last, so that more rounds in it are no more evidence
_WRONG_HEIGHT = 0.5  # metres by which the ranges must keep contradicting a measured height,
_HEIGHT_MEMORY = 5.0  # as a mean over these seconds
_ON_THE_FLOOR = 0.1  # metres by which a height may lie outside its floor


@part(
    WORKSPACE,
    array_of(SENSOR),
    ATLAS,
    array_of(FLOOR),
    SLABS,
    FRAME,
    TARGET,
    array_of(float),
    ROUND,
    array_of(ROW),
    float,
)
def decide_floor(
    work: Record,
    sensors: Records,
    atlas: Atlas,
    floors: Records,
    slabs: Record,
    frame: Record,
    target: Record,
    chances: Floats,
    epoch: Record,
    rows: Records,
    height: float,
) -> None:
    storey = target.storey
    paths = work.paths[: take_paths(work, sensors, target, rows)]
    if not len(paths):
        for row in rows:
            if row.place == BY_PEER:  # it goes on by its peers, which do not show a floor
                storey.is_sure &= abs(epoch.newest - storey.heard_at) < _RULED_OUT * _STAY + _LASTS
        return
    has_offset = SHARES_OFFSET[rows[0].kind]
    elapsed = abs(epoch.newest - storey.weighed_at) if storey.likeliest else math.inf
    is_plain = storey.is_sure and 3 * _own(paths, storey.likeliest) > 2 * len(paths)
    if elapsed > _LASTS or not is_plain:
        weigh_round(paths, sensors, atlas, floors, slabs, frame, storey, epoch.newest, height, has_offset)
        share = min(elapsed / _LASTS, 1.0)
        move_to_floor(target, _update(chances, floors, elapsed, share))
        _conclude(storey, chances, floors, slabs, share, height)
        storey.weighed_at = epoch.newest
    _note_hearing(storey, epoch.newest)
    own = _own(paths, storey.likeliest)
    storey.is_thin = own < _ENOUGH
    if own < len(paths):
        _handle_leaks(sensors, storey, rows, own < _ENOUGH + has_offset)


@kernel
def _own(paths: Records, floor: int) -> int:
    count = 0
    for path in paths:
        count += path.floor == floor
    return count


@kernel
def _update(chances: Floats, floors: Records, elapsed: float, share: float) -> int:
    """Returns the likeliest floor."""
    stays = math.exp(-elapsed / _STAY)
    least = math.inf
    for floor in floors:
        least = min(least, floor.news)
    total = 0.0
    best = 0
    for at, floor in enumerate(floors):
        before = (1.0 - stays) / len(floors) + (stays * chances[at] if stays else 0.0)
        chances[at] = before * math.exp(-share * (floor.news - least) / 2.0) + 1e-300
        total += chances[at]
        best = at if chances[at] > chances[best] else best
    for at in range(len(chances)):
        chances[at] /= total
    return best + 1


@kernel
def _conclude(
    storey: Record, chances: Floats, floors: Records, slabs: Record, share: float, height: float
) -> None:
    floor = floors[storey.likeliest - 1]
    storey.is_sure = chances[storey.likeliest - 1] > 1.0 - _RULED_OUT
    storey.rise = 0.0
    for at, other in enumerate(floors):
        if not storey.is_sure and chances[at] > _RULED_OUT / len(floors):
            storey.rise = max(storey.rise, abs(other.low - floor.low))
    if math.isnan(floor.misfit):
        return
    storey.delay, storey.delay_variance = usual_delay(floor.delays[:])
    if storey.is_sure:
        learn_slabs(slabs, floor, share)
    if not math.isnan(height) and floor.heard >= _ENOUGH:
        storey.height_evidence = min(storey.height_evidence + share, _HEIGHT_MEMORY)
        error = min(max(floor.z - height, -4.0 * _WRONG_HEIGHT), 4.0 * _WRONG_HEIGHT)
        storey.height_error += share / max(storey.height_evidence, 1.0) * (error - storey.height_error)
        storey.doubts_height = abs(storey.height_error) > _WRONG_HEIGHT / (1.0 + storey.doubts_height)


@kernel
def _note_hearing(storey: Record, time: float) -> None:
    gap = abs(time - storey.heard_at)
    storey.period = min(gap, storey.last_gap)  # an outage is no period
    storey.last_gap = gap
    storey.heard_at = storey.counted_at = time
    storey.unheard = 0.0
    storey.is_unknown = False


@kernel
def usable_height(floors: Records, storey: Record, height: float) -> float:
    """NaN if a measured one is not on the target's floor, or the ranges contradict it or cannot check it."""
    if not storey.likeliest:
        return height
    floor = floors[storey.likeliest - 1]
    is_on_it = floor.low - _ON_THE_FLOOR <= height <= floor.high + _ON_THE_FLOOR
    is_unchecked = storey.is_thin and storey.height_evidence < _HEIGHT_MEMORY
    return height if is_on_it and not (storey.doubts_height or is_unchecked) else math.nan


@kernel
def move_to_floor(target: Record, floor: int) -> None:
    """What was heard on the last floor says nothing about the place on this one."""
    if floor != target.storey.likeliest:
        target.storey.likeliest = floor
        target.track.looks_used = 0
        target.has_path = False


@kernel
def carry_floor(body: Record, tag: Record) -> None:
    if tag.storey.likeliest and (tag.storey.is_sure or not body.storey.likeliest):
        move_to_floor(body, tag.storey.likeliest)
    body.storey.is_sure = tag.storey.is_sure
    body.storey.rise = tag.storey.rise
    if tag.storey.heard_at != body.storey.heard_at:
        _note_hearing(body.storey, tag.storey.heard_at)
        body.storey.period = tag.storey.period


@kernel
def _handle_leaks(sensors: Records, storey: Record, rows: Records, is_short: bool) -> None:
    """Ranges from other floors are left out and listed, unless they are needed or are about as good."""
    for row in rows:
        is_sighting = row.use in (FITTED, AIMED) or (row.use == TRACKED and IS_SIGHTING[row.kind])
        slabs = (
            abs(sensors[row.sensor].floor - storey.likeliest) if is_sighting and row.place != BY_PEER else 0
        )
        if slabs and IS_ANGLE[row.kind]:
            row.use = SET_ASIDE
        elif slabs:
            variance = slabs**2 * storey.delay_variance
            sigma = row.sigma or sensors[row.sensor].sigma
            if is_short or variance < sigma**2:
                row.delay = slabs * storey.delay
                row.value -= row.delay
                row.lasting = variance / 2.0
                row.sigma = math.sqrt(sigma**2 + variance / 2.0)
            else:
                row.use = LEAKED if row.use == FITTED else SET_ASIDE
