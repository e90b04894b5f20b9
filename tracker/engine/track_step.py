"""The second of an epoch's two compiled calls: the track, its check on the fix, health, and the message."""

import functools
import math
from collections.abc import Callable

from tracker.compiled import Floats, Record, Records, array_of, entry, kernel, variable
from tracker.engine.cross_check import check_fix, learn_sigma
from tracker.engine.fix_message import pack_body, pack_head
from tracker.engine.packing import PACKED_ID
from tracker.engine.sensor_health import HEALTH, is_frozen, note_range
from tracker.engine.workspace import (
    RESIDUALS,
    TRACK_AGILITY,
    TRACK_COVARIANCE,
    TRACK_GOOD,
    TRACK_HORIZONTAL_RADIUS,
    TRACK_POSITION,
    TRACK_RADIUS,
    TRACK_TIME,
    TRACK_VELOCITY,
    TRACK_VELOCITY_SIGMA,
    WORKSPACE,
)
from tracker.motion.estimate import Estimate, estimate
from tracker.motion.state import HIDDEN, HYPOTHESES, HYPOTHESIS, SETTING, TARGET, Hypotheses, place_of
from tracker.motion.tracking import follow
from tracker.quality.assessment import (
    ALTERNATIVE,
    COST,
    FLAG_CODE,
    POSITION,
    START,
    write_matrix,
    write_vector,
)
from tracker.solvers.algebra import minus, moved, separation, vector_of
from tracker.solvers.problem import Space, clamped, in_use, spare

# The message's length, flags, status, start and number of excluded ranges; and the number of survivors.
Outcome = tuple[int, int, int, int, int, int]


@functools.cache
def load() -> Callable[..., Outcome]:
    arrays = map(array_of, (WORKSPACE, HEALTH, PACKED_ID, SETTING, TARGET, HYPOTHESIS))
    return entry(follow_epoch, *arrays, int, int, float, float, bytes, int, bytes)


def follow_epoch(
    workspaces: Records,
    health: Records,
    ids: Records,
    settings: Records,
    targets: Records,
    kept: Records,
    count: int,
    usable: int,
    start: float,
    now: float,
    name: bytes,
    seq: int,
    number: bytes,
) -> Outcome:
    """Goes on from what `fit_epoch` has left. `start` is the time of the epoch's first range.

    A target has `kept` only its living hypotheses, leader first, and they are updated in place. If one is
    born, dies or takes the lead, the caller must replace them with the workspace's `survivors`.
    """
    work, setting, target = workspaces[0], settings[0], targets[0]
    rows, observations, out = work.rows[:count], work.observations[:], work.out[:]
    origin, freedom = vector_of(setting.origin), spare(rows, setting.unknowns) if count else 0
    lag = 0.0
    for index in range(count):
        lag += work.times[index] - start
    mean_time = start + lag / max(count, 1)
    out[TRACK_TIME], survivors = math.nan, 0
    if usable:
        fixes = minus(vector_of(out[POSITION:]), origin), minus(vector_of(out[ALTERNATIVE:]), origin)
        if not math.isnan(fixes[0][0]):
            target.previous[0], target.previous[1], target.previous[2] = fixes[0]
            target.has_previous = True
        variance = out[COST] / freedom * (target.fix_variance or 1.0) if freedom > 0 else 1.0
        heard, hypotheses = observations[:usable], _with_room_for_rivals(target, kept, work.vacant)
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
        survivors = _list_survivors(target, hypotheses, len(kept), work.survivors)

    for index in range(count):
        residual = out[RESIDUALS + index] if freedom > 0 else math.nan
        note_range(health[work.sensors[index]], rows[index], residual, now)
    status, code = pack_head(work.packet, out, name, seq, number, mean_time), int(out[FLAG_CODE])
    pack_body(work, ids, rows, 3 - (setting.height == HIDDEN))
    return work.packet.length, code, status, int(out[START]), count - in_use(rows)[0], survivors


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
