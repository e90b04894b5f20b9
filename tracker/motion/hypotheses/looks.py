"""Each sensor's newest raw value, which owes nothing to what the filter believes about the path."""

import math

from tracker.compiled import Record, Records, array_of, inlined, kernel, like, part, variable
from tracker.motion import tuning
from tracker.motion.dynamics.driven import lever_of
from tracker.motion.levels import look_variance
from tracker.motion.mapped.atlas import ATLAS, Atlas, expect
from tracker.motion.models.angle import wrapped
from tracker.motion.models.kinds import (
    IS_ANGLE,
    IS_PATH,
    SHARES_OFFSET,
    TELLS_DISTANCE,
    linearise,
    metres_in_unit,
)
from tracker.motion.state import (
    COMMON,
    HEADING,
    LOOK,
    LOOKS,
    PLACE,
    SCALE,
    VELOCITY,
    mean_of,
    moments,
    place_of,
    tag_at,
    three,
)
from tracker.solvers.algebra import (
    NOWHERE,
    ZERO,
    Symmetric,
    Vector,
    dot,
    moved,
    plus_identity,
    separation,
    trace,
)


@kernel
def remember(track: Record, setting: Record, heard: Records) -> None:
    """A still target keeps a look from each place that a sensor is carried to, spread as widely as it can."""
    for given in range(len(heard)):
        observation = heard[given]
        observation.epoch = track.epochs
        at = oldest = 0
        while at < track.looks_used:
            look = track.looks[at]
            is_alike = look.kind == observation.kind or (IS_PATH[look.kind] and IS_PATH[observation.kind])
            is_elsewhere = setting.still and place_of(look) != place_of(observation)
            if look.sensor == observation.sensor and is_alike and not is_elsewhere:
                break
            if look.epoch < track.looks[oldest].epoch:
                oldest = at
            at += 1
        observation.newest = observation.value
        observation.newest_at = observation.time
        if at < track.looks_used:
            last = track.looks[at]
            observation.change = observation.value - last.newest
            observation.gap = observation.time - last.newest_at
            if IS_ANGLE[observation.kind] and _is_a_glint(track, observation, last):
                last.newest = observation.value
                last.newest_at = observation.time
                continue
        if at == LOOKS:
            at = _most_crowded(track) if setting.still else oldest
        track.looks_used = max(track.looks_used, at + 1)
        track.looks[at] = heard[given]


@kernel
def _is_a_glint(track: Record, angle: Record, last: Record) -> bool:
    """An angle that contradicts the track is no look until the next one has borne it out.

    Most reflections are over by then. And one angle's noise is so far above the track's doubt that chance
    alone would raise a distant rival every few seconds.
    """
    if not track.age or last.is_void or track.epochs - last.epoch >= tuning.LOOK_EPOCHS:
        return False
    velocity = mean_of(track, variable(VELOCITY))
    expected = moved(mean_of(track, variable(PLACE)), angle.time - track.time, velocity)
    error = linearise(angle, expected).residual
    error_before = math.copysign(1.0, error) * (error - wrapped(angle.change))
    return bool(error_before < math.sqrt(tuning.RIVAL_COST) * angle.sigma < abs(error))


@kernel
def _most_crowded(track: Record) -> int:
    crowded = 0
    least = math.inf
    for one in range(LOOKS):
        for other in range(LOOKS):
            apart = separation(place_of(track.looks[one]), place_of(track.looks[other]))
            if apart < least and track.looks[one].epoch <= track.looks[other].epoch and one != other:
                crowded = one
                least = apart
    return crowded


@kernel
def shared_errors(track: Record) -> tuple[float, float]:
    """The offset and the factor of all ranges.

    The filter has a say only up to one deviation of its prior. With more it explains a fault away.
    """
    common = scale = 0.0
    for belief in track.beliefs:
        common += belief.chance * belief.mean[COMMON]
        scale += belief.chance * belief.mean[SCALE]
    offset = track.calibration.offset + min(max(common, -1.0), 1.0) * track.units.common
    return offset, 1.0 + track.calibration.scale + min(max(scale, -1.0), 1.0) * track.units.scale


@kernel
def gather(track: Record, setting: Record, heard: Records, looks: Records) -> int:
    """Fill and count the recent looks of the kinds that are `heard` now. They have yet to be mapped.

    Values that share an unknown offset are of use only beside the others of their round.
    """
    kinds = 0
    for observation in heard:
        kinds |= 1 << observation.kind
    x = three(track.beliefs[0], variable(PLACE))
    motion = moments(track, variable(VELOCITY))
    shared = shared_errors(track)
    count = 0
    for kept in track.looks[: track.looks_used]:
        age = track.epochs - kept.epoch
        lasts = not SHARES_OFFSET[kept.kind] and (setting.still or age < tuning.LOOK_EPOCHS)
        if kinds >> kept.kind & 1 and not kept.is_void and (age == 0 or lasts):
            as_look(track, setting, kept, x, motion, shared, looks[count])
            count += 1
    return count


@kernel
def as_look(
    track: Record,
    setting: Record,
    kept: Record,
    x: Vector,
    motion: tuple[Vector, Symmetric],
    shared: tuple[float, float],
    look: Record,
) -> None:
    """The sensor is moved as the target, which is about at x, has moved since.

    `motion` is the velocity and its covariance. That doubt smears a value of another time.
    """
    velocity, doubt = motion
    lag = track.time - kept.time
    look.kind = kept.kind
    look.x, look.y, look.z = moved(place_of(kept), lag, velocity)
    smear = (trace(doubt) / 2.0 + track.agility * abs(lag)) * lag * lag if trace(doubt) > 0.0 else 0.0
    if track.is_body:
        heading, heading_doubt = moments(track, variable(HEADING))
        lever = lever_of(track, kept.arm, kept.time) - min(lag, 0.0) * track.odometry.speed
        out = lever * complex(heading[0], heading[1])
        look.x -= out.real
        look.y -= out.imag
        smear += abs(lever) ** 2 * (heading_doubt[0] + heading_doubt[3]) / 2.0
    smear += kept.misplacement
    look.misplacement = kept.misplacement
    look.shared = kept.shared
    look.metres = metres_in_unit(kept, x, track.reach)
    look.sheet = kept.sheet
    look.mapped = look.mapped_doubt = look.mapped_shift = 0.0
    if not IS_PATH[kept.kind]:
        look.value = kept.value
        look.facing = kept.facing
        look.tilt = kept.tilt
        look.precision = look.if_short = 1.0 / ((look.metres * kept.sigma) ** 2 + smear)
        return
    offset, factor = shared
    look.value = (kept.value - offset * TELLS_DISTANCE[kept.kind]) / factor
    look.precision = 1.0 / (look_variance(track) * kept.sigma**2 + smear)
    # Obstacles swell the scatter but excuse no short value, which is judged halfway to a clear one's level.
    look.if_short = 1.0 / (math.sqrt(look_variance(track) * track.total.value) * kept.sigma**2 + smear)
    look.unmapped = look.value
    if look.sheet:
        look.noise = 1.0 / look.precision
        look.noise_if_short = 1.0 / look.if_short
        # Levels that were learnt beyond the walk are those of the errors which the map takes off.
        look.noise_on_walk = track.mapped * look_variance(track) * kept.sigma**2 + smear
        look.learnt_on_walk = track.mapped
        look.tag[0] = kept.x - look.x
        look.tag[1] = kept.y - look.y
        look.tag[2] = kept.z - look.z + setting.origin_z


@part(ATLAS, array_of(LOOK), like(NOWHERE), float)
def map_all_looks(atlas: Atlas, looks: Records, x: Vector, doubt: float) -> None:
    for look in looks:
        if look.sheet:
            expected = expect(
                atlas, look.sheet, tag_at(look, x), plus_identity(ZERO, doubt), look.learnt_on_walk
            )
            look.value = look.unmapped - expected.mean
            look.mapped_doubt = expected.doubt + doubt * dot(expected.slope, expected.slope)
            look.mapped_shift = expected.shift
            look.mapped = expected.weight
            quiet = look.noise_on_walk + (1.0 - look.learnt_on_walk) * atlas.sheets[look.sheet].noise
            own = look.mapped * quiet + expected.spread + look.mapped_doubt
            look.precision = 1.0 / (own + (1.0 - look.mapped) * look.noise)
            look.if_short = 1.0 / (own + (1.0 - look.mapped) * look.noise_if_short)


@inlined
def map_looks(atlas: Atlas, looks: Records, x: Vector, doubt: float) -> None:
    """Take off the errors that the map expects if the target is at x, give or take the variance `doubt`."""
    if len(atlas.sheets):
        map_all_looks(atlas, looks, x, doubt)


@inlined
def mapped_share(looks: Records) -> float:
    """How far the map applies to the looks that have a sheet. Zero if none has."""
    share = 0.0
    for look in looks:
        share += look.mapped
    return share / max(sheets_among(looks), 1)


@inlined
def sheets_among(looks: Records) -> int:
    count = 0
    for look in looks:
        count += look.sheet > 0
    return count
