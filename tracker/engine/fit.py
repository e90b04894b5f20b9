"""The first part of the step: an epoch's own fix, by the ladder."""

import math

from tracker.compiled import Floats, Record, Records, array_of, kernel, part
from tracker.engine.records import EPOCH, FIX, MEASUREMENT, SENSOR, TARGET, WORKSPACE
from tracker.engine.sensors.frozen import watch_of
from tracker.flags import OUTLIER_EXCLUDED
from tracker.motion.state import ARRIVAL
from tracker.quality.assessment import FLAG_CODE, assess, write_verdict
from tracker.site.geography import level
from tracker.solvers.algebra import NOWHERE, Vector, minus, moved, separation, vector_of
from tracker.solvers.problem import Space, place, seen_from, spare

_MOST_PASSES = 4
_EARTH_RADIUS = 6.371e6
_level = kernel(level)


@part(
    WORKSPACE,
    array_of(SENSOR),
    TARGET,
    EPOCH,
    array_of(MEASUREMENT),
    array_of(float, 2),
    FIX,
    array_of(float),
)
def fit_epoch(
    work: Record,
    sensors: Records,
    target: Record,
    epoch: Record,
    measurements: Records,
    places: Floats,
    fix: Record,
    residuals: Floats,
) -> tuple[int, int]:
    """Write the verdict, and leave the track its observations. Returns their number, and the spare rows'."""
    frame, rows, offered = target.frame, work.rows[: epoch.count], work.offered[: epoch.count]
    origin, bounds = (
        vector_of(frame.origin),
        Space(frame.unknowns, vector_of(frame.least), vector_of(frame.most)),
    )
    earth, work.height, guess = frame.earth, epoch.height, moved(origin, 1.0, vector_of(target.previous))
    altitude = earth.altitude if math.isnan(epoch.height) else epoch.height
    is_curved = earth.is_curved and not math.isnan(altitude)
    if is_curved or not math.isnan(epoch.height):
        low, high = bounds.low, bounds.high
        bounds = Space(2, (low[0], low[1], -math.inf), (high[0], high[1], math.inf))
    previous = vector_of(target.previous) if target.has_previous else NOWHERE
    previous = previous[0], previous[1], previous[2] * (bounds.unknowns == 3)
    learnt, emission = math.sqrt(target.fix_variance) if target.fix_variance > 0.0 else 1.0, 0.0
    # An arrival is scale × distance + offset + emission, so unequal scales need a first fit's emission.
    # Likewise the z of an altitude needs a first fit's place.
    for _ in range(_MOST_PASSES):
        work.height = _level(earth.frame, guess[0], guess[1], altitude) if is_curved else epoch.height
        origin = origin[0], origin[1], origin[2] if math.isnan(work.height) else work.height
        usable, is_frozen, is_scaled = 0, False, False
        for index in range(len(measurements)):
            given, sensor = measurements[index], sensors[measurements[index].sensor]
            at = vector_of(sensor.place) if given.place < 0 else vector_of(places[given.place])
            sigma, value = (
                (given.sigma or sensor.sigma) / sensor.scale,
                (given.value - emission - sensor.offset) / sensor.scale,
            )
            if earth.is_2d:  # the signal follows the ground, which is longer than the straight line
                at = at[0], at[1], _level(earth.frame, at[0], at[1], altitude)
                value -= separation(at, (guess[0], guess[1], work.height)) ** 3 / (24.0 * _EARTH_RADIUS**2)
            is_usable = abs(value) < 1e15 and (given.value >= 0.0 or given.kind == ARRIVAL)
            value, watch = value if given.kind == ARRIVAL else max(value, 0.0), watch_of(target, given.sensor)
            repeats = watch.sensor == given.sensor and watch.value == value and not epoch.is_trial
            if index < epoch.count:
                row, factor = rows[index], 1.0 if given.sigma or sensor.sigma_stated else learnt
                place(row, at, origin, bounds.unknowns, abs(value) if is_usable else -1.0, factor * sigma)
                row.range, row.floats, offered[index] = (
                    value if is_usable else 0.0,
                    given.kind == ARRIVAL,
                    0.0,
                )
                is_scaled |= row.floats and sensor.scale != sensors[measurements[0].sensor].scale
                if repeats and watch.is_frozen:
                    row.weight, is_frozen = 0.0, True
            if is_usable:
                _observe(
                    work.observations[:], usable, given, minus(at, vector_of(frame.origin)), value, sigma
                )
                usable += 1
        before = rows[0].range if epoch.count else 0.0
        verdict = assess(
            rows, seen_from(origin, bounds), previous, work.limits[:], not epoch.is_trial, work.candidates[:]
        )
        if not (is_scaled or is_curved) or math.isnan(verdict.radius):
            break
        emission, guess = (
            emission + (before - rows[0].range) * is_scaled,
            moved(origin, 1.0, verdict.solution.position),
        )
    write_verdict(fix.verdict[:], residuals, rows, offered, verdict, origin, bounds)
    if is_frozen and not math.isnan(verdict.radius):
        fix.verdict[FLAG_CODE] = int(fix.verdict[FLAG_CODE]) | OUTLIER_EXCLUDED
    return usable, spare(rows, bounds.unknowns) if epoch.count else 0


@kernel
def _observe(
    observations: Records, count: int, given: Record, at: Vector, value: float, sigma: float
) -> None:
    """Add one more, in order of time."""
    while count > 0 and observations[count - 1].time > given.time:
        observations[count] = observations[count - 1]
        count -= 1
    new = observations[count]
    new.kind, new.sensor, new.time, new.value, new.sigma = given.kind, given.sensor, given.time, value, sigma
    new.x, new.y, new.z = at
    new.arm = 0j
