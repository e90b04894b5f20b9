"""Each sensor's newest raw value, which owes nothing to what the filter believes about the path."""

import math

from tracker.compiled import Record, Records, kernel, variable
from tracker.motion import tuning
from tracker.motion.dynamics.driven import lever_of
from tracker.motion.levels import look_variance
from tracker.motion.state import (
    ARRIVAL,
    COMMON,
    HEADING,
    HEIGHT,
    LOOKS,
    RANGE,
    SCALE,
    VELOCITY,
    moments,
    place_of,
)
from tracker.solvers.algebra import Symmetric, Vector, moved, separation, trace


@kernel
def remember(track: Record, setting: Record, observations: Records) -> None:
    """A still target keeps a look from each place that a sensor is carried to, spread as widely as it can."""
    for given in range(len(observations)):
        observation, at, oldest = observations[given], 0, 0
        if observation.kind == HEIGHT:
            continue
        observation.epoch = track.epochs
        while at < track.looks_used:
            look = track.looks[at]
            if look.sensor == observation.sensor and not (
                setting.still and place_of(look) != place_of(observation)
            ):
                break
            oldest, at = at if look.epoch < track.looks[oldest].epoch else oldest, at + 1
        if at == LOOKS:
            at = _most_crowded(track) if setting.still else oldest
        track.looks_used = max(track.looks_used, at + 1)
        track.looks[at] = observations[given]


@kernel
def _most_crowded(track: Record) -> int:
    crowded, least = 0, math.inf
    for one in range(LOOKS):
        for other in range(LOOKS):
            apart = separation(place_of(track.looks[one]), place_of(track.looks[other]))
            if apart < least and track.looks[one].epoch <= track.looks[other].epoch and one != other:
                crowded, least = one, apart
    return crowded


@kernel
def shared_errors(track: Record) -> tuple[float, float]:
    """The offset and the factor of all ranges.

    The filter has a say only up to one deviation of its prior. With more it explains a fault away.
    """
    common = scale = 0.0
    for belief in track.beliefs:
        common, scale = (
            common + belief.chance * belief.mean[COMMON],
            scale + belief.chance * belief.mean[SCALE],
        )
    common, scale = min(max(common, -1.0), 1.0), min(max(scale, -1.0), 1.0)
    offset = track.calibration.offset + common * track.units.common
    return offset, 1.0 + track.calibration.scale + scale * track.units.scale


@kernel
def gather(track: Record, setting: Record, kind: int, looks: Records) -> int:
    """Fill and count the recent looks of one kind. Each sensor is moved as the target has moved since.

    Arrivals are of use only beside the others of their emission.
    """
    count, motion, shared = 0, moments(track, variable(VELOCITY)), shared_errors(track)
    for kept in track.looks[: track.looks_used]:
        age = track.epochs - kept.epoch
        if kept.kind == kind and (age == 0 or (kind == RANGE and (setting.still or age < tuning.RECENT))):
            as_look(track, kept, motion, shared, looks[count])
            count += 1
    return count


@kernel
def as_look(
    track: Record, kept: Record, motion: tuple[Vector, Symmetric], shared: tuple[float, float], look: Record
) -> None:
    """`motion` is the velocity and its covariance. That doubt smears a value of another time."""
    lag, (velocity, doubt), (offset, factor) = track.time - kept.time, motion, shared
    look.x, look.y, look.z = moved(place_of(kept), lag, velocity)
    look.value, look.floats = (kept.value - offset * (kept.kind == RANGE)) / factor, kept.kind == ARRIVAL
    smear = (trace(doubt) / 2.0 + track.agility * abs(lag)) * lag * lag if trace(doubt) > 0.0 else 0.0
    if track.is_body:
        (x, y, _), heading_doubt = moments(track, variable(HEADING))
        lever = lever_of(track, kept.arm, kept.time) - min(lag, 0.0) * track.odometry.speed
        look.x, look.y = look.x - (lever * complex(x, y)).real, look.y - (lever * complex(x, y)).imag
        smear += abs(lever) ** 2 * (heading_doubt[0] + heading_doubt[3]) / 2.0
    look.precision = 1.0 / (look_variance(track) * kept.sigma**2 + smear)
    # Obstacles swell the scatter but excuse no short value, which is judged halfway to a clear one's level.
    look.if_short = 1.0 / (math.sqrt(look_variance(track) * track.total.value) * kept.sigma**2 + smear)
