"""All the arithmetic of one epoch, in one compiled call: fix, track, health."""

import math

from tracker.compiled import Floats, Record, Records, kernel, record, variable
from tracker.engine.cross_check import checked, learn_sigma
from tracker.engine.sensor_health import is_frozen, note_range
from tracker.motion.estimate import Estimate, estimate
from tracker.motion.state import HYPOTHESES, STATES, place_of
from tracker.motion.tracking import follow
from tracker.protocol import MAX_RANGES
from tracker.quality.assessment import VERDICT_SIZE, assess, write_matrix, write_vector, write_verdict
from tracker.solvers.algebra import NOWHERE, minus, moved, separation, vector_of
from tracker.solvers.problem import Space, clamped, in_use, place

SENSOR = record(x=float, y=float, z=float, sigma=float, offset=float, scale=float, sigma_stated=bool)
READING = record(sensor=int, range=float, time=float, sigma=float)  # a sigma of zero is the sensor's
MOST_READINGS = 3 * MAX_RANGES  # an epoch's, and those that only the track takes
SCRATCH_SIZE = MAX_RANGES + STATES

# The output row continues the verdict's. After the residuals come the numbers of the rows left out.
ALIVE, TRACK_TIME, TRACK_GOOD, TRACK_RADIUS, TRACK_HORIZONTAL_RADIUS, TRACK_AGILITY, TRACK_POSITION = range(
    VERDICT_SIZE, VERDICT_SIZE + 7
)
TRACK_VELOCITY = TRACK_POSITION + 3
TRACK_VELOCITY_SIGMA = TRACK_VELOCITY + 3
TRACK_COVARIANCE = TRACK_VELOCITY_SIGMA + 3
RESIDUALS = TRACK_COVARIANCE + 9


def process_epoch(
    sensors: Records,
    health: Records,
    limits: Floats,
    readings: Records,
    rows: Records,
    observations: Records,
    candidates: Records,
    workspace: Records,
    scratch: Floats,
    out: Floats,
    settings: Records,
    targets: Records,
    kept: Records,
    count: int,
    extras: int,
    mean_time: float,
    now: float,
    trial: bool,
) -> int:
    """Solve the first `count` readings; the track takes the `extras` after them too.

    A target has `kept` only its living hypotheses, leader first. If their number changes, which `ALIVE`
    shows, the caller takes them from the second half of `workspace`. A `trial` fits every range and leaves no
    trace. Returns how many ranges were left out.
    """
    setting, target, rows = settings[0], targets[0], rows[:count]
    origin = vector_of(setting.origin)
    learnt, usable = math.sqrt(target.fix_variance) if target.fix_variance > 0.0 else 1.0, 0
    for index in range(count + extras):
        reading = readings[index]
        sensor = sensors[reading.sensor]
        at, is_own = (sensor.x, sensor.y, sensor.z), reading.sigma > 0.0
        sigma = (reading.sigma if is_own else sensor.sigma) / sensor.scale
        distance = max(reading.range - sensor.offset, 0.0) / sensor.scale if reading.range >= 0.0 else -1.0
        if index < count:
            factor = 1.0 if is_own or sensor.sigma_stated else learnt
            place(rows[index], at, origin, setting.unknowns, distance, factor * sigma)
            scratch[index] = distance
        if 0.0 <= distance < 1e15:
            entry, usable = _insert(observations, usable, reading.time), usable + 1
            entry.x, entry.y, entry.z = minus(at, origin)
            entry.range, entry.sigma, entry.sensor = distance, sigma, reading.sensor

    previous = vector_of(target.previous) if target.has_previous and not trial else NOWHERE
    space = Space(setting.unknowns, vector_of(setting.low), vector_of(setting.high))
    verdict = assess(rows, space, previous, limits, not trial, candidates)
    solution, spare = verdict.solution, in_use(rows)[0] - setting.unknowns
    out[TRACK_TIME], out[ALIVE] = math.nan, len(kept)
    if usable and not trial:
        if not math.isnan(solution.position[0]):
            target.previous[0], target.previous[1], target.previous[2] = solution.position
            target.has_previous = True
        heard, fixes = observations[:usable], (solution.position, solution.alternative)
        variance = solution.cost / spare * learnt**2 if spare > 0 else 1.0
        hypotheses, spare_room = workspace[:HYPOTHESES], workspace[HYPOTHESES:]
        _unpack(target, kept, hypotheses)
        follow(target, hypotheses, setting, heard, fixes, variance, observations[usable:], scratch[count:])
        track = estimate(target, hypotheses, setting)
        if not math.isnan(track.position[0]):
            _write_track(out, target.time, track, setting)
            x = moved(track.position, mean_time - target.time, track.velocity)
            verdict = checked(verdict, x, track)
            learn_sigma(target, hypotheses[target.leader], setting, heard, x)
            for entry in heard:
                if is_frozen(target, entry, separation(x, place_of(entry)), track.horizontal_radius):
                    health[entry.sensor].frozen_at = now
        out[ALIVE] = _pack(target, hypotheses, kept, spare_room)
    write_verdict(out, out[RESIDUALS:], rows, scratch, verdict, origin, _bounds(setting))

    left_out = 0
    for index in range(count):
        if not trial:
            residual = out[RESIDUALS + index] if spare > 0 else math.nan
            note_range(health[readings[index].sensor], rows[index], residual, now)
        if rows[index].weight == 0.0:
            out[RESIDUALS + count + left_out] = index
            left_out += 1
    return left_out


@kernel
def _bounds(setting: Record) -> Space:
    return Space(setting.unknowns, vector_of(setting.least), vector_of(setting.most))


@kernel
def _insert(observations: Records, count: int, time: float) -> Record:
    """Make room for one more, in order of time."""
    at = count
    while at > 0 and observations[at - 1].time > time:
        observations[at] = observations[at - 1]
        at -= 1
    observations[at].time = time
    return observations[at]


@kernel
def _unpack(target: Record, kept: Records, hypotheses: Records) -> None:
    target.leader = 0
    for index in range(HYPOTHESES):
        hypotheses[index].alive = False
        if index < len(kept):
            hypotheses[index] = kept[index]


@kernel
def _pack(target: Record, hypotheses: Records, kept: Records, spare_room: Records) -> int:
    """Returns how many to keep. If `kept` is of another size, they go to `spare_room`."""
    count = 0
    for hypothesis in hypotheses:
        count += hypothesis.alive
    count = max(count, 1)
    into, at = kept if count == len(kept) else spare_room, 0
    for turn in range(HYPOTHESES):
        index = (target.leader + turn) % HYPOTHESES
        if turn == 0 or hypotheses[index].alive:
            into[at] = hypotheses[index]
            at += 1
    return count


@kernel
def _write_track(out: Floats, time: float, track: Estimate, setting: Record) -> None:
    out[TRACK_TIME], out[TRACK_GOOD] = time, track.good
    out[TRACK_RADIUS], out[TRACK_HORIZONTAL_RADIUS] = track.radius, track.horizontal_radius
    position = moved(vector_of(setting.origin), 1.0, track.position)
    write_vector(out, variable(TRACK_POSITION), clamped(position, _bounds(setting)))
    write_vector(out, variable(TRACK_VELOCITY), track.velocity)
    write_vector(out, variable(TRACK_VELOCITY_SIGMA), track.velocity_sigma)
    out[TRACK_AGILITY] = track.agility
    write_matrix(out, variable(TRACK_COVARIANCE), track.covariance)
