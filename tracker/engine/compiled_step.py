"""All the arithmetic of one epoch, in one compiled call: fix, health, track."""

import math

import numpy as np

from tracker.compiled import Floats, Record, Records, kernel, variable
from tracker.engine.sensor_health import is_frozen, note_range
from tracker.flags import AMBIGUOUS, HIGH_RESIDUAL, OUTLIER_EXCLUDED
from tracker.motion.state import blended, previous_fix
from tracker.motion.tracking import follow
from tracker.quality.assessment import (
    VERDICT_SIZE,
    Verdict,
    assess,
    write_matrix,
    write_vector,
    write_verdict,
)
from tracker.quality.uncertainty import radius_95
from tracker.solvers.algebra import NOWHERE, ORIGIN, Vector, minus, moved, plus_outer, separation
from tracker.solvers.problem import Space, clamped, in_use, place, seen_from

SETTINGS = np.dtype(
    [("unknowns", "i8"), ("sigma", "f8"), ("window", "f8"), ("coast", "f8")]
    + [(name, "f8", 3) for name in ("origin", "low", "high")],
    align=True,
)
SENSOR = np.dtype([(name, "f8") for name in ("x", "y", "z", "sigma", "offset", "scale")], align=True)

# The output row continues the verdict's. After the residuals come the numbers of the rows left out.
TRACK_TIME, TRACK_RADIUS, TRACK_POSITION = range(VERDICT_SIZE, VERDICT_SIZE + 3)
TRACK_VELOCITY = TRACK_POSITION + 3
TRACK_COVARIANCE = TRACK_VELOCITY + 3
RESIDUALS = TRACK_COVARIANCE + 9

_HISTORY = 30  # epochs
_TROUBLED = 0.05  # two failed residual tests within that history


def process_epoch(
    settings: Records,
    sensors: Records,
    health: Records,
    limits: Floats,
    readings: Records,
    rows: Records,
    observations: Records,
    candidates: Records,
    scratch: Floats,
    out: Floats,
    targets: Records,
    count: int,
    stragglers: int,
    mean_time: float,
    now: float,
    trial: bool,
) -> int:
    """Solve the first `count` readings; the track takes the stragglers after them too.

    A `trial` fits every range and leaves no trace. Returns how many ranges were left out.
    """
    site, target, rows = settings[0], targets[0], rows[:count]
    origin = _vector(site.origin)
    space = seen_from(origin, _bounds(site))
    usable = 0
    for index in range(count + stragglers):
        reading = readings[index]
        sensor = sensors[reading.sensor]
        sigma = (reading.sigma if reading.sigma > 0.0 else sensor.sigma) / sensor.scale
        distance = max(reading.range - sensor.offset, 0.0) / sensor.scale if reading.range >= 0.0 else -1.0
        if index < count:
            place(rows[index], (sensor.x, sensor.y, sensor.z), origin, site.unknowns, distance, sigma)
            scratch[index] = distance
        if 0.0 <= distance < 1e15:
            at = usable
            while at > 0 and observations[at - 1].time > reading.time:
                observations[at] = observations[at - 1]
                at -= 1
            entry, usable = observations[at], usable + 1
            entry.x, entry.y, entry.z = minus((sensor.x, sensor.y, sensor.z), origin)
            entry.range, entry.time, entry.sigma, entry.sensor = distance, reading.time, sigma, reading.sensor

    previous = previous_fix(target) if target.has_previous and not trial else NOWHERE
    verdict = assess(rows, space, previous, limits, not trial, candidates)
    out[TRACK_TIME] = math.nan
    if usable and not trial:
        verdict = _track(site, target, observations[:usable], space, verdict, mean_time, scratch[count:], out)
        if target.held:
            x = blended(target, variable(0))
            for entry in observations[:usable]:
                if is_frozen(target, entry, separation(x, (entry.x, entry.y, entry.z)), out[TRACK_RADIUS]):
                    health[entry.sensor].frozen_at = now
    write_verdict(out, out[RESIDUALS:], rows, scratch, verdict, origin, _bounds(site))

    left_out, spare = 0, in_use(rows)[0] > site.unknowns
    for index in range(count):
        if not trial:
            note_range(
                health[readings[index].sensor],
                rows[index],
                out[RESIDUALS + index] if spare else math.nan,
                now,
            )
        if rows[index].weight == 0.0:
            out[RESIDUALS + count + left_out] = index
            left_out += 1
    return left_out


@kernel
def _vector(values: Floats) -> Vector:
    return values[0], values[1], values[2]


@kernel
def _bounds(site: Record) -> Space:
    return Space(site.unknowns, _vector(site.low), _vector(site.high))


@kernel
def _track(
    site: Record,
    target: Record,
    observations: Records,
    space: Space,
    verdict: Verdict,
    mean_time: float,
    scratch: Floats,
    out: Floats,
) -> Verdict:
    """Advance and write the track. Returns the verdict, its doubt widened where the track knows better."""
    fix, gap = verdict.solution.position, observations[len(observations) - 1].time - target.time
    if not -site.window <= gap <= site.coast:
        target.held = 0
    target.epochs += 1
    covariance = follow(
        target, observations, space, site.sigma, fix, verdict.covariance, verdict.radius, scratch
    )
    if not math.isnan(fix[0]):
        target.previous[0], target.previous[1], target.previous[2] = fix
        target.has_previous = 1
        rate = 1.0 / min(target.epochs, _HISTORY)
        target.trouble += rate * ((verdict.flags & (HIGH_RESIDUAL | OUTLIER_EXCLUDED) != 0) - target.trouble)
        target.ambiguity += rate * ((verdict.flags & AMBIGUOUS != 0) - target.ambiguity)
        if verdict.flags & AMBIGUOUS:
            target.mirror_distance = separation(fix, verdict.solution.alternative)
    if not target.held:
        return verdict

    x, velocity = blended(target, variable(0)), blended(target, variable(3))
    radius = radius_95(covariance)
    if target.dissent:  # until the vote is in, the target may be where the fixes say
        covariance = plus_outer(covariance, 0.3, minus(previous_fix(target), x))
    # While the fixes cannot tell a position from its mirror image, neither can the track.
    out[TRACK_TIME], out[TRACK_RADIUS] = (
        target.time,
        radius_95(covariance) + target.mirror_distance * (target.ambiguity > 0.8),
    )
    write_vector(out, variable(TRACK_POSITION), clamped(moved(_vector(site.origin), 1.0, x), _bounds(site)))
    write_vector(out, variable(TRACK_VELOCITY), velocity)
    write_matrix(out, variable(TRACK_COVARIANCE), covariance)
    if target.trouble < _TROUBLED or math.isnan(fix[0]):
        return verdict
    return _widened(verdict, minus(fix, moved(x, mean_time - target.time, velocity)), radius)


@kernel
def _widened(verdict: Verdict, error: Vector, track_radius: float) -> Verdict:
    """Where residual tests keep failing, the stated noise is wrong, and a fix that passes is merely lucky.

    Its distance from the track, which has learnt the bias, is then the better measure of its error.
    """
    distance = separation(error, ORIGIN)
    if distance < 0.7 * verdict.radius:
        return verdict
    covariance = plus_outer(verdict.covariance, 0.5, error)
    radius = max(verdict.radius, radius_95(covariance), distance + 0.5 * track_radius)
    return Verdict(verdict.solution, verdict.flags, covariance, radius)
