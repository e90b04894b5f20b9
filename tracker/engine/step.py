"""The one compiled loop over the epochs that have closed: the ladder and its quality, then the track."""

import functools
import math
from collections.abc import Callable

import numba
import numpy as np

from tracker.compiled import Floats, Record, Records, array_of, entry, kernel, part, record, variable
from tracker.engine.cross_check import check_fix, learn_sigma
from tracker.engine.memory import Arrays
from tracker.engine.records import ARRIVAL, EPOCH, FIX, MEASUREMENT, SENSOR, TRACKED, TRIAL, TRIAL_OF_ALL
from tracker.engine.sensors.health import is_frozen, note_range
from tracker.motion.estimate import Estimate, estimate
from tracker.motion.state import HYPOTHESES, HYPOTHESIS, OBSERVATION, SETTING, SLOTS, TARGET, place_of
from tracker.motion.tracking import follow
from tracker.protocol import MAX_RANGES
from tracker.quality.assessment import (
    ALTERNATIVE,
    COST,
    POSITION,
    assess,
    write_matrix,
    write_vector,
    write_verdict,
)
from tracker.solvers.algebra import NOWHERE, minus, moved, separation, vector_of
from tracker.solvers.ladder import CANDIDATE, MOST_CANDIDATES
from tracker.solvers.problem import ROW, Space, clamped, in_use, place, recentre, spare

WORKSPACE = record(
    limits=MAX_RANGES + 3,
    rows=np.dtype((ROW, MAX_RANGES + 1)),
    offered=MAX_RANGES + 1,
    candidates=np.dtype((CANDIDATE, MOST_CANDIDATES)),
    observations=np.dtype((OBSERVATION, 3 * MAX_RANGES + SLOTS)),  # an epoch's, its extras, and scratch
)
_work, _setting, _target, _epoch, _fix = map(numba.from_dtype, (WORKSPACE, SETTING, TARGET, EPOCH, FIX))
_sensors, _measurements, _pool, _table = *map(array_of, (SENSOR, MEASUREMENT, HYPOTHESIS)), array_of(float, 2)


@functools.cache
def load() -> Callable[..., None]:
    memory = array_of(SETTING), array_of(TARGET), array_of(int, 2), _pool, array_of(int)
    given = array_of(WORKSPACE), _sensors, numba.types.NamedTuple(memory, Arrays), array_of(EPOCH)
    return entry(_run, *given, _measurements, _table, array_of(FIX), array_of(float), array_of(bool))


def _run(
    workspaces: Records,
    sensors: Records,
    memory: Arrays,
    epochs: Records,
    measurements: Records,
    places: Floats,
    fixes: Records,
    residuals: Floats,
    used: Records,
) -> None:
    """There is a fix for each epoch, and an entry in `residuals` and `used` for each row of a fix."""
    work, first, done = workspaces[0], 0, 0
    for index in range(len(epochs)):
        epoch, fix = epochs[index], fixes[index]
        setting, target, rows = (
            memory.settings[epoch.target],
            memory.targets[epoch.target],
            work.rows[: epoch.count],
        )
        own, left = measurements[first : first + epoch.count + epoch.extras], residuals[done:]
        if not math.isnan(epoch.height):
            setting.origin[2] = epoch.height
        usable = fit_epoch(work, sensors, setting, target, epoch, own, places, fix, left)
        lag, has_spare = 0.0, epoch.count > 0 and spare(rows, setting.unknowns) > 0
        for row in range(epoch.count):
            lag, used[done + row] = lag + (own[row].time - epoch.start), rows[row].weight > 0.0
            if epoch.purpose < TRIAL:
                note_range(
                    sensors[own[row].sensor].health,
                    rows[row],
                    left[row] if has_spare else math.nan,
                    epoch.now,
                )
        fix.time, fix.track_time = epoch.start + lag / max(epoch.count, 1), math.nan
        fix.excluded = epoch.count - in_use(rows)[0]
        if usable and epoch.purpose == TRACKED:
            held = memory.held[epoch.target]
            follow_epoch(
                work, sensors, setting, target, epoch, usable, held, memory.hypotheses, memory.vacant, fix
            )
        fix.time += epoch.ahead
        first, done = first + len(own), done + epoch.count


@part(_work, _sensors, _setting, _target, _epoch, _measurements, _table, _fix, array_of(float))
def fit_epoch(
    work: Record,
    sensors: Records,
    setting: Record,
    target: Record,
    epoch: Record,
    measurements: Records,
    places: Floats,
    fix: Record,
    residuals: Floats,
) -> int:
    """Write the verdict, and leave the track its observations. Returns their number."""
    count, origin = epoch.count, vector_of(setting.origin)
    rows, observations, offered = work.rows[:count], work.observations[:], work.offered[:count]
    learnt, usable = math.sqrt(target.fix_variance) if target.fix_variance > 0.0 else 1.0, 0
    for index in range(len(measurements)):
        given = measurements[index]
        sensor, is_own = sensors[given.sensor], given.sigma > 0.0
        at = vector_of(sensor.place) if given.place < 0 else vector_of(places[given.place])
        sigma = (given.sigma if is_own else sensor.sigma) / sensor.scale
        distance = max(given.value - sensor.offset, 0.0) / sensor.scale if given.value >= 0.0 else -1.0
        if index < count:
            factor = 1.0 if is_own or sensor.sigma_stated else learnt
            place(rows[index], at, origin, setting.unknowns, distance, factor * sigma)
            offered[index], rows[index].floats = distance, given.kind == ARRIVAL
        if 0.0 <= distance < 1e15:
            heard, usable = _insert(observations, usable, given.time), usable + 1
            heard.x, heard.y, heard.z = minus(at, origin)
            heard.range, heard.sigma, heard.sensor = distance, sigma, given.sensor

    previous = vector_of(target.previous) if target.has_previous else NOWHERE
    space = Space(setting.unknowns, vector_of(setting.low), vector_of(setting.high))
    before = rows[0].range if count else 0.0
    verdict = assess(rows, space, previous, work.limits[:], epoch.purpose != TRIAL_OF_ALL, work.candidates[:])
    bounds = Space(setting.unknowns, vector_of(setting.least), vector_of(setting.most))
    write_verdict(fix.verdict[:], residuals, rows, offered, verdict, origin, bounds)
    if setting.floats and usable:  # the track is given distances, as near as they are known
        if math.isnan(verdict.radius):
            if not target.has_previous or usable < 2:
                return 0
            recentre(rows, previous)
        for heard in observations[:usable]:
            heard.range = max(heard.range + rows[0].range - before, 0.0)
    return usable


@kernel
def _insert(observations: Records, count: int, time: float) -> Record:
    """Make room for one more, in order of time."""
    at = count
    while at > 0 and observations[at - 1].time > time:
        observations[at] = observations[at - 1]
        at -= 1
    observations[at].time = time
    return observations[at]


@part(_work, _sensors, _setting, _target, _epoch, int, array_of(int), _pool, array_of(int), _fix)
def follow_epoch(
    work: Record,
    sensors: Records,
    setting: Record,
    target: Record,
    epoch: Record,
    usable: int,
    held: Records,
    pool: Records,
    vacant: Records,
    fix: Record,
) -> None:
    """Update the track, and let it check the fix and the sensors."""
    out, origin, heard = fix.verdict[:], vector_of(setting.origin), work.observations[:usable]
    fixes = minus(vector_of(out[POSITION:]), origin), minus(vector_of(out[ALTERNATIVE:]), origin)
    if not math.isnan(fixes[0][0]):
        target.previous[0], target.previous[1], target.previous[2] = fixes[0]
        target.has_previous = True
    freedom = spare(work.rows[: epoch.count], setting.unknowns) if epoch.count else 0
    variance = out[COST] / freedom * (target.fix_variance or 1.0) if freedom > 0 else 1.0
    _borrow_rivals(held, pool, vacant)
    hypotheses, target.leader = (pool[held[0]], pool[held[1]], pool[held[2]]), 0
    follow(target, hypotheses, setting, heard, fixes, variance, work.observations[usable:])
    track = estimate(target, hypotheses, setting)
    if not math.isnan(track.position[0]):
        _write_track(fix, target.time + epoch.ahead, track, setting)
        if not math.isnan(epoch.climb):
            fix.track_velocity[2] = epoch.climb
        x = moved(track.position, fix.time - target.time, track.velocity)
        check_fix(out, minus(fixes[0], x), track)
        learn_sigma(target, hypotheses[target.leader], setting, heard, x)
        for each in heard:
            if is_frozen(target, each, separation(x, place_of(each)), track.horizontal_radius):
                sensors[each.sensor].health.frozen_at = epoch.now
    _return_the_dead(held, pool, vacant, target.leader)


@kernel
def _borrow_rivals(held: Records, pool: Records, vacant: Records) -> None:
    for index in range(HYPOTHESES):
        if held[index] < 0:
            held[index], vacant[0] = vacant[vacant[0]], vacant[0] - 1
            pool[held[index]].alive = False


@kernel
def _return_the_dead(held: Records, pool: Records, vacant: Records, leader: int) -> None:
    before, living = (held[0], held[1], held[2]), 0
    for turn in range(HYPOTHESES):
        index, held[turn] = before[(leader + turn) % HYPOTHESES], -1
        if turn == 0 or pool[index].alive:
            held[living], living = index, living + 1
        else:
            vacant[0] += 1
            vacant[vacant[0]] = index


@kernel
def _write_track(fix: Record, time: float, track: Estimate, setting: Record) -> None:
    fix.track_time, fix.track_good, fix.track_agility = time, track.good, track.agility
    fix.track_radius, fix.track_horizontal_radius = track.radius, track.horizontal_radius
    bounds, first = Space(setting.unknowns, vector_of(setting.least), vector_of(setting.most)), variable(0)
    position = clamped(moved(vector_of(setting.origin), 1.0, track.position), bounds)
    write_vector(fix.track_position[:], first, position)
    write_vector(fix.track_velocity[:], first, track.velocity)
    write_vector(fix.track_velocity_sigma[:], first, track.velocity_sigma)
    write_matrix(fix.track_covariance[:], first, track.covariance)
