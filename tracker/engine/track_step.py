"""The second of an epoch's two compiled calls: the track, its check on the fix, and the sensors' health."""

import functools
import math
from collections.abc import Callable

from tracker.compiled import Floats, Record, Records, array_of, entry, kernel, variable
from tracker.engine.cross_check import check_fix, learn_sigma
from tracker.engine.fix_step import READING
from tracker.engine.sensor_health import HEALTH, is_frozen, note_range
from tracker.motion.estimate import Estimate, estimate
from tracker.motion.state import HYPOTHESES, HYPOTHESIS, OBSERVATION, SETTING, TARGET, Hypotheses, place_of
from tracker.motion.tracking import follow
from tracker.quality.assessment import ALTERNATIVE, COST, POSITION, VERDICT_SIZE, write_matrix, write_vector
from tracker.solvers.algebra import minus, moved, separation, vector_of
from tracker.solvers.problem import ROW, Space, clamped, spare

# The output row continues the verdict's. After the residuals come the numbers of the rows left out.
ALIVE, TRACK_TIME, TRACK_GOOD, TRACK_RADIUS, TRACK_HORIZONTAL_RADIUS, TRACK_AGILITY, TRACK_POSITION = range(
    VERDICT_SIZE, VERDICT_SIZE + 7
)
TRACK_VELOCITY = TRACK_POSITION + 3
TRACK_VELOCITY_SIGMA = TRACK_VELOCITY + 3
TRACK_COVARIANCE = TRACK_VELOCITY_SIGMA + 3
RESIDUALS = TRACK_COVARIANCE + 9


@functools.cache
def load() -> Callable[..., int]:
    arrays = HEALTH, READING, ROW, OBSERVATION, HYPOTHESIS, float, float, SETTING, TARGET, HYPOTHESIS
    return entry(follow_epoch, *map(array_of, arrays), int, int, float, float)


def follow_epoch(
    health: Records,
    readings: Records,
    rows: Records,
    observations: Records,
    workspace: Records,
    gain: Floats,
    out: Floats,
    settings: Records,
    targets: Records,
    kept: Records,
    count: int,
    usable: int,
    mean_time: float,
    now: float,
) -> int:
    """Goes on from what `fit_epoch` has left. Returns how many of the epoch's ranges that left out.

    A target has `kept` only its living hypotheses, leader first. If their number changes, which `ALIVE`
    shows, the caller takes them from the second half of `workspace`.
    """
    setting, target, rows = settings[0], targets[0], rows[:count]
    origin, freedom = vector_of(setting.origin), spare(rows, setting.unknowns) if count else 0
    out[TRACK_TIME], out[ALIVE] = math.nan, 0
    if usable:
        fixes = minus(vector_of(out[POSITION:]), origin), minus(vector_of(out[ALTERNATIVE:]), origin)
        if not math.isnan(fixes[0][0]):
            target.previous[0], target.previous[1], target.previous[2] = fixes[0]
            target.has_previous = True
        variance = out[COST] / freedom * (target.fix_variance or 1.0) if freedom > 0 else 1.0
        heard, hypotheses = observations[:usable], _with_room_for_rivals(target, kept, workspace)
        follow(target, hypotheses, setting, heard, fixes, variance, observations[usable:])
        track = estimate(target, hypotheses, setting)
        if not math.isnan(track.position[0]):
            _write_track(out, target.time, track, setting)
            x = moved(track.position, mean_time - target.time, track.velocity)
            check_fix(out, minus(fixes[0], x), track)
            learn_sigma(target, hypotheses[target.leader], setting, heard, x)
            for each in heard:
                if is_frozen(target, each, separation(x, place_of(each)), track.horizontal_radius):
                    health[each.sensor].frozen_at = now
        out[ALIVE] = _list_survivors(target, hypotheses, len(kept), workspace[HYPOTHESES:])

    left_out = 0
    for index in range(count):
        residual = out[RESIDUALS + index] if freedom > 0 else math.nan
        note_range(health[readings[index].sensor], rows[index], residual, now)
        if rows[index].weight == 0.0:
            out[RESIDUALS + count + left_out] = index
            left_out += 1
    return left_out


@kernel
def _with_room_for_rivals(target: Record, kept: Records, vacant: Records) -> Hypotheses:
    target.leader, vacant[1].alive, vacant[2].alive = 0, False, False
    return kept[0], kept[1] if len(kept) > 1 else vacant[1], kept[2] if len(kept) > 2 else vacant[2]


@kernel
def _list_survivors(target: Record, hypotheses: Hypotheses, kept: int, survivors: Records) -> int:
    """Leader first. Returns how many there are, or zero if they are just those that were `kept`."""
    is_changed = target.leader != 0
    for index in range(1, HYPOTHESES):
        is_changed |= hypotheses[index].alive != (index < kept)
    count = 0
    for turn in range(HYPOTHESES * is_changed):
        hypothesis = hypotheses[(target.leader + turn) % HYPOTHESES]
        if turn == 0 or hypothesis.alive:
            survivors[count] = hypothesis
            count += 1
    return count


@kernel
def _write_track(out: Floats, time: float, track: Estimate, setting: Record) -> None:
    out[TRACK_TIME], out[TRACK_GOOD] = time, track.good
    out[TRACK_RADIUS], out[TRACK_HORIZONTAL_RADIUS] = track.radius, track.horizontal_radius
    bounds = Space(setting.unknowns, vector_of(setting.least), vector_of(setting.most))
    position = moved(vector_of(setting.origin), 1.0, track.position)
    write_vector(out, variable(TRACK_POSITION), clamped(position, bounds))
    write_vector(out, variable(TRACK_VELOCITY), track.velocity)
    write_vector(out, variable(TRACK_VELOCITY_SIGMA), track.velocity_sigma)
    out[TRACK_AGILITY] = track.agility
    write_matrix(out, variable(TRACK_COVARIANCE), track.covariance)
