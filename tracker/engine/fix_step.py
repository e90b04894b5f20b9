"""The first of an epoch's two compiled calls: its fix."""

import functools
import math
from collections.abc import Callable

from tracker.compiled import Floats, Record, Records, array_of, entry, kernel, record
from tracker.engine.workspace import RESIDUALS, WORKSPACE
from tracker.motion.state import SETTING, TARGET
from tracker.quality.assessment import assess, write_verdict
from tracker.solvers.algebra import NOWHERE, minus, vector_of
from tracker.solvers.problem import Space, place, recentre

# A sensor that is carried has a further row for each place. Its `number` is that of its own row.
SENSOR = record(
    x=float, y=float, z=float, sigma=float, offset=float, scale=float, sigma_stated=bool, number=int
)


@functools.cache
def load() -> Callable[..., int]:
    return entry(fit_epoch, *map(array_of, (WORKSPACE, SENSOR, SETTING, TARGET)), int, int, bool)


def fit_epoch(
    workspaces: Records,
    sensors: Records,
    settings: Records,
    targets: Records,
    count: int,
    extras: int,
    exclude: bool,
) -> int:
    """Solve the first `count` readings. Those and the `extras` after them become the track's `observations`.

    Returns how many of those there are. The target is only read.
    """
    work, setting, target, column = workspaces[0], settings[0], targets[0], count + extras
    rows, observations, offered = work.rows[:count], work.observations[:column], work.offered[:count]
    origin = vector_of(setting.origin)
    learnt, usable = math.sqrt(target.fix_variance) if target.fix_variance > 0.0 else 1.0, 0
    for index in range(column):
        row, measured, time, own_sigma = _reading(work.readings[:], column, index)
        sensor = sensors[int(row)]
        at, is_own = (sensor.x, sensor.y, sensor.z), own_sigma > 0.0
        work.sensors[index], work.times[index] = sensor.number, time
        sigma = (own_sigma if is_own else sensor.sigma) / sensor.scale
        distance = max(measured - sensor.offset, 0.0) / sensor.scale if measured >= 0.0 else -1.0
        if index < count:
            factor = 1.0 if is_own or sensor.sigma_stated else learnt
            place(rows[index], at, origin, setting.unknowns, distance, factor * sigma)
            offered[index], rows[index].floats = distance, setting.floats
        if 0.0 <= distance < 1e15:
            heard, usable = _insert(observations, usable, time), usable + 1
            heard.x, heard.y, heard.z = minus(at, origin)
            heard.range, heard.sigma, heard.sensor = distance, sigma, sensor.number

    previous = vector_of(target.previous) if target.has_previous else NOWHERE
    space = Space(setting.unknowns, vector_of(setting.low), vector_of(setting.high))
    before = rows[0].range if count else 0.0
    verdict = assess(rows, space, previous, work.limits[:], exclude, work.candidates[:])
    bounds = Space(setting.unknowns, vector_of(setting.least), vector_of(setting.most))
    write_verdict(work.out[:RESIDUALS], work.out[RESIDUALS:], rows, offered, verdict, origin, bounds)
    if setting.floats and usable:  # the track is given distances, as near as they are known
        if math.isnan(verdict.radius):
            if not target.has_previous or usable < 2:
                return 0
            recentre(rows, previous)
        for heard in observations[:usable]:
            heard.range = max(heard.range + rows[0].range - before, 0.0)
    return usable


@kernel
def _reading(readings: Floats, column: int, index: int) -> tuple[float, float, float, float]:
    row, measured, time = readings[index], readings[column + index], readings[2 * column]
    if math.isnan(time):
        return row, measured, readings[2 * column + 1 + index], readings[3 * column + 1 + index]
    return row, measured, time, 0.0


@kernel
def _insert(observations: Records, count: int, time: float) -> Record:
    """Make room for one more, in order of time."""
    at = count
    while at > 0 and observations[at - 1].time > time:
        observations[at] = observations[at - 1]
        at -= 1
    observations[at].time = time
    return observations[at]
