"""The first of an epoch's two compiled calls: its fix."""

import functools
import math
from collections.abc import Callable

from tracker.compiled import Floats, Record, Records, array_of, entry, kernel, record
from tracker.motion.state import OBSERVATION, SETTING, TARGET
from tracker.protocol import MAX_RANGES
from tracker.quality.assessment import assess, write_verdict
from tracker.solvers.algebra import NOWHERE, minus, vector_of
from tracker.solvers.either import scratch_type
from tracker.solvers.problem import ROW, Space, place, recentre

# A sensor that is carried has a further row for each place. Its `number` is that of its own row.
SENSOR = record(
    x=float, y=float, z=float, sigma=float, offset=float, scale=float, sigma_stated=bool, number=int
)
READING = record(sensor=int, range=float, time=float, sigma=float)  # a sigma of zero is the sensor's
MOST_READINGS = 3 * MAX_RANGES  # an epoch's, and those that only the track takes


@functools.cache
def load(floats: bool = False) -> Callable[..., int]:
    first, last = (
        map(array_of, (SENSOR, float, READING, ROW, OBSERVATION)),
        (float, float, float, SETTING, TARGET),
    )
    return entry(fit_epoch, *first, scratch_type(floats), *map(array_of, last), int, int, bool)


def fit_epoch(
    sensors: Records,
    limits: Floats,
    readings: Records,
    rows: Records,
    observations: Records,
    candidates: Records,
    offered: Floats,
    out: Floats,
    residuals: Floats,
    settings: Records,
    targets: Records,
    count: int,
    extras: int,
    exclude: bool,
) -> int:
    """Solve the first `count` readings. Those and the `extras` after them become the track's `observations`.

    Returns how many of those there are. The target is only read.
    """
    setting, target, rows = settings[0], targets[0], rows[:count]
    origin = vector_of(setting.origin)
    learnt, usable = math.sqrt(target.fix_variance) if target.fix_variance > 0.0 else 1.0, 0
    for index in range(count + extras):
        reading = readings[index]
        sensor = sensors[reading.sensor]
        at, is_own, reading.sensor = (sensor.x, sensor.y, sensor.z), reading.sigma > 0.0, sensor.number
        sigma = (reading.sigma if is_own else sensor.sigma) / sensor.scale
        distance = max(reading.range - sensor.offset, 0.0) / sensor.scale if reading.range >= 0.0 else -1.0
        if index < count:
            factor = 1.0 if is_own or sensor.sigma_stated else learnt
            place(rows[index], at, origin, setting.unknowns, distance, factor * sigma)
            offered[index], rows[index].floats = distance, setting.floats
        if 0.0 <= distance < 1e15:
            heard, usable = _insert(observations, usable, reading.time), usable + 1
            heard.x, heard.y, heard.z = minus(at, origin)
            heard.range, heard.sigma, heard.sensor = distance, sigma, sensor.number

    previous = vector_of(target.previous) if target.has_previous else NOWHERE
    space = Space(setting.unknowns, vector_of(setting.low), vector_of(setting.high))
    before = rows[0].range if count else 0.0
    verdict = assess(rows, space, previous, limits, exclude, candidates)
    bounds = Space(setting.unknowns, vector_of(setting.least), vector_of(setting.most))
    write_verdict(out, residuals, rows, offered, verdict, origin, bounds)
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
