"""A round's own fix, by the ladder. It leaves the round's calibrated sightings for the track."""

import math

from tracker.compiled import Floats, Record, Records, array_of, kernel, part
from tracker.engine.records import EXCLUDED, FITTED, FIX, ROUND, ROW, TRACKED, TRIAL
from tracker.engine.state import FRAME, SENSOR, TARGET
from tracker.engine.step.frozen import is_frozen
from tracker.engine.step.health import note_range
from tracker.engine.step.workspace import WORKSPACE
from tracker.flags import OUTLIER_EXCLUDED
from tracker.motion.models.kinds import IS_PATH, IS_SIGHTING, SHARES_OFFSET
from tracker.quality.assessment import COST, FLAG_CODE, assess, write_verdict
from tracker.site.geography import level
from tracker.solvers.algebra import NOWHERE, Vector, minus, moved, separation, vector_of
from tracker.solvers.problem import Space, place, seen_from, spare

_MOST_PASSES = 4
_EARTH_RADIUS = 6.371e6
_level = kernel(level)


@part(WORKSPACE, array_of(SENSOR), FRAME, TARGET, ROUND, array_of(ROW), array_of(float, 2), FIX)
def fit_round(
    work: Record,
    sensors: Records,
    frame: Record,
    target: Record,
    epoch: Record,
    rows: Records,
    places: Floats,
    fix: Record,
) -> None:
    """Write the fix's verdict and time, and each offered row's residual and fate."""
    count = 0
    for at in range(epoch.offered):
        if rows[at].use == FITTED:
            work.picked[count] = at
            count += 1
    problem = work.problem[:count]
    earth = frame.earth
    altitude = earth.altitude if math.isnan(fix.height) else fix.height
    is_curved = earth.is_curved and not math.isnan(altitude)
    low, high = vector_of(frame.least), vector_of(frame.most)
    bounds = Space(frame.unknowns, low, high)
    if is_curved or not math.isnan(fix.height):
        bounds = Space(2, (low[0], low[1], -math.inf), (high[0], high[1], math.inf))
    previous = vector_of(target.previous) if target.has_previous else NOWHERE
    previous = previous[0], previous[1], previous[2] * (bounds.unknowns == 3)
    is_trial = epoch.action == TRIAL

    # An arrival is scale × distance + offset + emission, so unequal scales need a first fit's emission.
    # Likewise the z of an altitude needs a first fit's place.
    origin = vector_of(frame.origin)
    guess = moved(origin, 1.0, vector_of(target.previous))
    emission = 0.0
    for _ in range(_MOST_PASSES):
        work.height = _level(earth.frame, guess[0], guess[1], altitude) if is_curved else fix.height
        origin = origin[0], origin[1], origin[2] if math.isnan(work.height) else work.height
        learnt = math.sqrt(target.fix_variance) if target.fix_variance > 0.0 else 1.0
        work.heard = placed = 0
        has_frozen = is_scaled = False
        for row in rows:
            if not (row.use == FITTED or (row.use == TRACKED and IS_SIGHTING[row.kind])):
                continue
            sensor = sensors[row.sensor]
            at_place = vector_of(places[row.place - 1]) if row.place else vector_of(sensor.place)
            value, sigma = row.value, row.sigma
            if earth.is_2d:
                at_place = at_place[0], at_place[1], _level(earth.frame, at_place[0], at_place[1], altitude)
            if IS_PATH[row.kind]:
                value = (row.value - emission - sensor.offset) / sensor.scale
                sigma = (row.sigma or sensor.sigma) / sensor.scale
                if earth.is_2d:  # the signal follows the ground, which is longer than the straight line
                    chord = separation(at_place, (guess[0], guess[1], work.height))
                    value -= chord**3 / (24.0 * _EARTH_RADIUS**2)
            is_usable = abs(value) < 1e15
            if IS_PATH[row.kind] and not SHARES_OFFSET[row.kind]:
                is_usable &= row.value >= 0.0
                value = max(value, 0.0)
            if is_usable:
                _observe(work, row, minus(at_place, vector_of(frame.origin)), value, sigma)
            if row.use == FITTED:
                own = problem[placed]
                placed += 1
                widened = sigma if row.sigma or sensor.sigma_stated else learnt * sigma
                place(own, at_place, origin, bounds.unknowns, abs(value) if is_usable else -1.0, widened)
                own.range = value if is_usable else 0.0
                own.floats = SHARES_OFFSET[row.kind]
                is_scaled |= own.floats and sensor.scale != sensors[rows[work.picked[0]].sensor].scale
                if not is_trial and is_frozen(target, row.sensor, value):
                    own.weight = 0.0
                    has_frozen = True
        before = problem[0].range if count else 0.0
        space = seen_from(origin, bounds)
        verdict = assess(problem, space, previous, work.limits[:], not is_trial, work.candidates[:])
        if not (is_scaled or is_curved) or math.isnan(verdict.radius):
            break
        emission += (before - problem[0].range) * is_scaled
        guess = moved(origin, 1.0, verdict.solution.position)

    write_verdict(fix.verdict[:], work.residuals[:], problem, work.offered[:count], verdict, origin, bounds)
    if has_frozen and not math.isnan(verdict.radius):
        fix.verdict[FLAG_CODE] = int(fix.verdict[FLAG_CODE]) | OUTLIER_EXCLUDED
    spares = spare(problem, bounds.unknowns) if count else 0
    work.variance = fix.verdict[COST] / spares * (target.fix_variance or 1.0) if spares > 0 else 0.0
    _settle_rows(work, sensors, epoch, rows, count, spares, fix)


@kernel
def _observe(work: Record, row: Record, at_place: Vector, value: float, sigma: float) -> None:
    """Add one more, in order of time."""
    observations = work.observations[:]
    at = work.heard
    while at > 0 and observations[at - 1].time > row.time:
        observations[at] = observations[at - 1]
        at -= 1
    new = observations[at]
    new.kind = row.kind
    new.sensor = row.sensor
    new.time = row.time
    new.value = value
    new.sigma = sigma
    new.x, new.y, new.z = at_place
    new.arm = new.lever = 0j
    work.heard += 1


@kernel
def _settle_rows(
    work: Record, sensors: Records, epoch: Record, rows: Records, count: int, spares: int, fix: Record
) -> None:
    lag = 0.0
    for at in range(count):
        row = rows[work.picked[at]]
        lag += row.time - epoch.start
        row.residual = work.residuals[at]
        if not work.problem[at].weight > 0.0:
            row.use = EXCLUDED
        if epoch.action != TRIAL:
            residual = row.residual if spares > 0 else math.nan
            note_range(sensors[row.sensor].health, work.problem[at], residual, epoch.now)
    fix.time = epoch.start + lag / max(count, 1)
