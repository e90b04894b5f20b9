"""A round's own fix, by the ladder. It leaves the round's calibrated sightings for the track."""

import math

from tracker.compiled import Floats, Record, Records, array_of, kernel, part
from tracker.engine.records import AIMED, BY_PEER, EXCLUDED, FITTED, FIX, ROUND, ROW, TRACKED, TRIAL
from tracker.engine.state import FRAME, SENSOR, TARGET
from tracker.engine.step.angles import fit_angles
from tracker.engine.step.expected import expect_rows, foreseen, sheet_of
from tracker.engine.step.frozen import is_frozen
from tracker.engine.step.health import note_range
from tracker.engine.step.workspace import WORKSPACE
from tracker.flags import OUTLIER_EXCLUDED
from tracker.motion.aiming import aim_of
from tracker.motion.mapped.atlas import ATLAS, Atlas
from tracker.motion.models.kinds import AZIMUTH, IS_ANGLE, IS_PATH, IS_SIGHTING, SHARES_OFFSET
from tracker.quality.assessment import COST, FLAG_CODE, POSITION, Verdict, assess, write_verdict
from tracker.quality.uncertainty import SIGMAS_IN_RADIUS, horizontal, radius_95
from tracker.site.geography import level
from tracker.solvers.algebra import (
    LEVEL_PLANE,
    NOWHERE,
    ZERO,
    Vector,
    minus,
    moved,
    plus_times,
    separation,
    vector_of,
)
from tracker.solvers.problem import Space, place, seen_from, spare

_MOST_PASSES = 4
_EARTH_RADIUS = 6.371e6
_level = kernel(level)


@part(WORKSPACE, array_of(SENSOR), ATLAS, FRAME, TARGET, ROUND, array_of(ROW), array_of(float, 2), FIX)
def fit_round(
    work: Record,
    sensors: Records,
    atlas: Atlas,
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
    # And the errors that the map expects need a place: the track's, unless the fit is far from that.
    is_mapped = len(atlas.sheets) > 0 and not is_trial
    mapped_at, mapped_doubt = foreseen(frame, target, epoch.start) if is_mapped else (NOWHERE, ZERO)
    shift = 0.0
    for _ in range(_MOST_PASSES):
        if is_mapped:
            shift = expect_rows(atlas, sensors, target, rows, mapped_at, mapped_doubt)
        work.height = _level(earth.frame, guess[0], guess[1], altitude) if is_curved else fix.height
        origin = origin[0], origin[1], origin[2] if math.isnan(work.height) else work.height
        learnt = math.sqrt(target.fix_variance) if target.fix_variance > 0.0 else 1.0
        work.heard = placed = 0
        has_frozen = is_scaled = False
        for index, row in enumerate(rows):
            if not (row.use == FITTED or row.use >= AIMED or (row.use == TRACKED and IS_SIGHTING[row.kind])):
                continue
            sensor = sensors[row.sensor]
            at_place = vector_of(places[row.place - 1]) if row.place > 0 else vector_of(sensor.place)
            at_place = (row.x, row.y, row.z) if row.place == BY_PEER else at_place
            value = row.value
            sigma = row.sigma
            if IS_ANGLE[row.kind] and not sigma:
                sigma = math.sqrt(aim_of(target.track, row.kind).total.value)
            misplacement = epoch.lasting + row.lasting + (0.0 if row.place else sensor.misplacement)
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
                sheet = sheet_of(atlas, sensors, target, row) if is_mapped else 0
                new = _observe(work, row, sensor, minus(at_place, vector_of(frame.origin)), value, sigma)
                new.row = index
                new.sheet = sheet
                new.misplacement = misplacement
            if row.use == FITTED:
                own = problem[placed]
                placed += 1
                widened = (
                    sigma if (row.sigma and row.place != BY_PEER) or sensor.sigma_stated else learnt * sigma
                )
                length = value
                if misplacement > 0.0:
                    widened = math.sqrt(widened**2 + misplacement)
                if row.expected_doubt > 0.0:
                    widened = math.sqrt(widened**2 + row.expected_spread + row.expected_doubt)
                    length = (
                        value - row.expected if SHARES_OFFSET[row.kind] else max(value - row.expected, 0.0)
                    )
                place(own, at_place, origin, bounds.unknowns, abs(length) if is_usable else -1.0, widened)
                own.range = length if is_usable else 0.0
                own.floats = SHARES_OFFSET[row.kind]
                is_scaled |= own.floats and sensor.scale != sensors[rows[work.picked[0]].sensor].scale
                if not is_trial and is_frozen(target, row.sensor, value):
                    own.weight = 0.0
                    has_frozen = True
        before = problem[0].range if count else 0.0
        space = seen_from(origin, bounds)
        verdict = assess(problem, space, previous, work.limits[:], not is_trial, work.candidates[:])
        if math.isnan(verdict.radius):
            break
        is_elsewhere = False
        if is_mapped:
            reached = moved(origin, 1.0, verdict.solution.position)
            reached = reached[0] - frame.origin[0], reached[1] - frame.origin[1], reached[2]
            apart = math.hypot(reached[0] - mapped_at[0], reached[1] - mapped_at[1])
            is_elsewhere = not apart < verdict.horizontal_radius + radius_95(horizontal(mapped_doubt))
            if is_elsewhere:
                mapped_at = reached
                mapped_doubt = verdict.covariance
        if not (is_scaled or is_curved or is_elsewhere):
            break
        emission += (before - problem[0].range) * is_scaled
        guess = moved(origin, 1.0, verdict.solution.position)

    if shift > 0.0:
        verdict = _shifted(verdict, shift)
    write_verdict(fix.verdict[:], work.residuals[:], problem, work.offered[:count], verdict, origin, bounds)
    if has_frozen and not math.isnan(verdict.radius):
        fix.verdict[FLAG_CODE] = int(fix.verdict[FLAG_CODE]) | OUTLIER_EXCLUDED
    spares = work.spares = spare(problem, bounds.unknowns) if count else 0
    work.variance = fix.verdict[COST] / spares * (target.fix_variance or 1.0) if spares > 0 else 0.0
    aimed_at = _note_angles(sensors, epoch, rows)
    if not math.isnan(aimed_at):
        work.origin_z = frame.origin[2]
        fit_angles(work, atlas, rows, count, origin, seen_from(origin, bounds), previous, fix)
    _settle_rows(work, sensors, epoch, rows, count, work.spares, fix)
    if not (count or math.isnan(aimed_at)):
        fix.time = aimed_at


@kernel
def _note_angles(sensors: Records, epoch: Record, rows: Records) -> float:
    """Ready them for the fix, and return their mean time, or NaN. A sensor's health counts them too."""
    lag = 0.0
    count = 0
    for row in rows[epoch.offered :]:
        if row.use >= AIMED:
            row.use = AIMED
            row.residual = math.nan
            lag += row.time - epoch.start
            count += 1
            is_alone = row.kind == AZIMUTH and epoch.action != TRIAL
            for path in rows[: epoch.offered]:
                is_alone &= path.sensor != row.sensor
            if is_alone:
                sensors[row.sensor].health.ranges += 1
                sensors[row.sensor].health.heard_at = epoch.now
    return float(epoch.start + lag / count) if count else math.nan


@kernel
def _shifted(verdict: Verdict, variance: float) -> Verdict:
    """With the doubt of the walk that taught the map, which no residual shows."""
    further = SIGMAS_IN_RADIUS * math.sqrt(variance)
    return Verdict(
        verdict.solution,
        verdict.flags,
        plus_times(verdict.covariance, variance, LEVEL_PLANE),
        math.hypot(verdict.radius, further),
        math.hypot(verdict.horizontal_radius, further),
    )


@kernel
def _observe(
    work: Record, row: Record, sensor: Record, at_place: Vector, value: float, sigma: float
) -> Record:
    """Add one more, in order of time."""
    observations = work.observations[:]
    at = work.heard
    while at > 0 and observations[at - 1].time > row.time:
        observations[at] = observations[at - 1]
        at -= 1
    new = observations[at]
    new.kind = row.kind
    new.sensor = row.sensor
    new.shared = row.shared
    new.is_void = row.is_echo > 0.0
    new.facing = sensor.facing
    new.tilt = sensor.tilt
    new.time = row.time
    new.value = value
    new.sigma = sigma
    new.x, new.y, new.z = at_place
    new.arm = new.lever = 0j
    work.heard += 1
    return new


@kernel
def _settle_rows(
    work: Record, sensors: Records, epoch: Record, rows: Records, count: int, spares: int, fix: Record
) -> None:
    lag = 0.0
    is_judged = not math.isnan(fix.verdict[POSITION])
    for at in range(count):
        row = rows[work.picked[at]]
        lag += row.time - epoch.start
        row.residual = work.residuals[at]
        if not work.problem[at].weight > 0.0:
            row.use = EXCLUDED
        if epoch.action != TRIAL:
            residual = row.residual if spares > 0 else math.nan
            note_range(sensors[row.sensor].health, work.problem[at], residual, epoch.now, is_judged)
    fix.time = epoch.start + lag / max(count, 1)
