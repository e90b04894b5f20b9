"""What is remembered about a target's track, and the observations that update it."""

import numpy as np

from tracker.compiled import Record, kernel, record, whole_lines
from tracker.solvers.algebra import ORIGIN, ZERO, Symmetric, Vector, minus, moved, plus_outer, plus_times

SOLVED, KNOWN, HIDDEN = range(3)  # a target's height. In a 2-D site it may still ride below the sensors

MODELS = 3  # of motion, from calm to brisk
SLOTS = 11  # sensors whose errors are learnt one by one
LOOKS = 16  # raw observations that are kept
BLOCK = 8  # floats, which fill a cache line
POSES = 64  # of the odometry's own path, that are kept for late ranges

# The state. Position and velocity are in metres, as is the emission's offset. The errors count in their own
# deviations, so that their priors follow the learnt noise. A slot has two: own and passing.
PLACE = 0
VELOCITY = 3
COMMON = 6
SCALE = 7
FIRST_SLOT = 8
EMISSION = FIRST_SLOT + 2 * SLOTS + 1  # last, so that a track of ranges can stop short of it
STATES = EMISSION + 1

# A body has five more, in place of two slots. Its heading is (cos, sin) of its yaw, in which its motion is
# linear, so that the yaw may start unknown. Its turn is the rate that no gyro explains.
HEADING = FIRST_SLOT
TURN = FIRST_SLOT + 2
WHEEL = FIRST_SLOT + 3
GYRO = FIRST_SLOT + 4
BODY_SLOT = FIRST_SLOT + 5

# What the site says about a target. Like every position here, the bounds are relative to an origin.
SETTING = record(height=int, still=bool, sigma_stated=bool, low=3, high=3, origin_z=float)

# A calibrated value, from where its sensor then was.
OBSERVATION = record(
    kind=int,
    sensor=int,
    sheet=int,  # of the map of errors, or zero
    epoch=int,
    x=float,
    y=float,
    z=float,
    value=float,
    time=float,
    sigma=float,
    misplacement=float,  # the variance of its sensor's place,
    shared=float,  # and of the part of that which other peers have too
    facing=complex,  # of the sensor of an angle, as a turn,
    tilt=complex,
    row=int,  # of its round
    change=float,  # from its sensor's last value of this kind, or NaN,
    gap=float,  # and the seconds since that
    newest=float,  # that sensor's value, which is a later one where that was held back,
    newest_at=float,  # and its time
    trust=float,  # the weight that its epoch's other values give it, or zero if they were not asked
    clear=float,  # the chance that the filter gave it of being so
    expected=float,  # the error that the map had for it
    arm=complex,  # where its tag sits, in its body's frame,
    lever=complex,  # and where the tag then was
    is_void=bool,  # it is no evidence: its sensor has changed since, or is a peer that leans on this target
)

# Its gradients are taken at the `pivot`.
BELIEF = whole_lines(mean=STATES, covariance=(STATES, STATES), chance=float, pivot=3)

# `blocked` is the chance that the sensor's last value was so.
SLOT = record(sensor=int, epoch=int, time=float, place=3, sigma=float, blocked=float)

# A variance that is learnt, in units of the stated one.
LEVEL = record(value=float, evidence=float)

# Of azimuths or of elevations, in radians².
AIM = record(white=LEVEL, total=LEVEL)

# The deviations that the errors' states count in: metres, a share of the distance, and stated sigmas.
UNITS = record(common=float, scale=float, lasting=float)

# What the ranges say of a large offset and scale when the position is left free.
CALIBRATION = record(
    offset=float,
    scale=float,
    products=6,  # of (1, distance, error), as far as no move explains them,
    weight=float,  # with their total weight,
    looks=float,  # and how many of them were independent
    place=3,  # of the last
)

POSE = record(time=float, place=complex, yaw=float)

# The `speed`, forwards and to the left, and the `yaw_rate` were reported at `told`. They hold `until` they
# lapse. `turning` is a running mean of the rate.
ODOMETRY = record(
    has_speed=bool,
    has_gyro=bool,
    has_yaw=bool,
    is_standing=bool,
    turning=float,
    speed=complex,
    yaw_rate=float,
    told=float,
    until=float,
    pose=POSE,
    poses_used=int,
    poses=np.dtype((POSE, POSES)),
)

TRACK = record(
    beliefs=np.dtype((BELIEF, MODELS)),
    slots=np.dtype((SLOT, SLOTS)),
    looks=np.dtype((OBSERVATION, LOOKS)),
    slots_used=int,
    has_emission=bool,  # this path has had arrivals
    looks_used=int,
    epochs=int,
    age=int,  # epochs since the path began. Zero while there is no track
    placed=int,  # the epoch in which the target was last placed afresh
    lost_in=int,  # and in which a gap last set it adrift
    time=float,
    heard_at=float,  # the time of its newest epoch
    reach=float,  # the usual distance to the sensors in earshot,
    width=float,  # their spread across the line that they are nearest to,
    sigma=float,  # their usual stated sigma,
    plane=float,  # and their mean height
    is_gauged=bool,  # its height is measured
    agility=float,  # of the middle model
    white=LEVEL,  # of the error that is new in each value,
    total=LEVEL,  # of the whole error of a clear one,
    scatter=LEVEL,  # and of the values about their own best fit, blocked ones included
    aims=np.dtype((AIM, 2)),
    has_paths=bool,  # in earshot. Without any, the levels above have no meaning
    units=UNITS,
    calibration=CALIBRATION,
    odds=float,  # the cost by which a rival has lately beaten the track
    knows_its_side=bool,  # of the sensors' line
    is_undecided=bool,  # it has not been good since its mirror image was last possible
    misled_in=int,  # the last epoch in which it has heard a sensor that may be stuck
    contested=float,  # for how many epochs a distant rival has been open, as that fades,
    contested_radius=float,  # and the horizontal radius that reached it
    is_body=bool,
    span=float,  # the longest arm that it has been heard from
    centre=complex,  # the mean arm of the tags that it hears,
    tags=int,  # and how many those are
    odometry=ODOMETRY,
    mapped=float,  # how far the map of errors applied to its last looks,
    reviewed_at=3,  # and where it last told on that
)

# One row of a Jacobian, as its entries that are not zero.
GRADIENT = record(count=int, index=np.dtype((int, 20)), value=20)

# An observation as at one instant, less the errors that all sensors share.
LOOK = record(
    kind=int,
    x=float,
    y=float,
    z=float,
    value=float,
    facing=complex,
    tilt=complex,
    source=int,  # where its caller has it from
    metres=float,  # of a move of the target, for each unit of the value. Errors and precisions count in those
    precision=float,
    if_short=float,  # its precision where it reads short
    error=float,  # scratch, as are
    terms=BLOCK,  # those of a regression
    misplacement=float,  # the part of its variance that is owed to its sensor's place
    shared=float,
    # Where the map of errors has a `sheet`, the value and the precisions are for one place of the target.
    sheet=int,
    tag=3,  # where its tag was, from that place. Its z is the site's own
    unmapped=float,  # the value,
    noise=float,  # and the variances of the precisions, without the map
    noise_if_short=float,
    noise_on_walk=float,  # the variance that the track has learnt where the map applies,
    learnt_on_walk=float,  # and the share of its levels that it has learnt there
    mapped=float,  # how far it applies
    mapped_doubt=float,  # the variance of the map's lasting error
    mapped_shift=float,  # and of the walk that taught it
)

SCRATCH = record(
    gain=STATES,
    gains=(MODELS, STATES),  # and the rest of what each model makes of one value
    slopes=MODELS,
    curvatures=MODELS,
    gradient=GRADIENT,
    weighed=np.dtype((LOOK, 1)),
    looks=np.dtype((LOOK, LOOKS)),
)


@kernel
def first_slot(track: Record) -> int:
    return BODY_SLOT if track.is_body else FIRST_SLOT


@kernel
def end_of_slots(track: Record) -> int:
    return int(first_slot(track) + 2 * track.slots_used)


@kernel
def size_of(track: Record) -> int:
    """The states from this one on are not in use, and have no variance."""
    return STATES if track.has_emission else end_of_slots(track)


@kernel
def place_of(observation: Record) -> Vector:
    return observation.x, observation.y, observation.z


@kernel
def tag_at(look: Record, x: Vector) -> Vector:
    """Where on the map of errors the look was taken, if its target is at x."""
    return x[0] + look.tag[0], x[1] + look.tag[1], x[2] + look.tag[2]


@kernel
def three(belief: Record, first: int) -> Vector:
    return belief.mean[first], belief.mean[first + 1], belief.mean[first + 2]


@kernel
def mean_of(track: Record, first: int) -> Vector:
    """Of three states, over all models."""
    mean = ORIGIN
    for belief in track.beliefs:
        mean = moved(mean, belief.chance, three(belief, first))
    return mean


@kernel
def moments(track: Record, first: int) -> tuple[Vector, Symmetric]:
    """The mean and covariance of three states, over all models."""
    x, y, z = first, first + 1, first + 2
    mean = mean_of(track, first)
    covariance = ZERO
    for belief in track.beliefs:
        p = belief.covariance
        own = p[x, x], p[x, y], p[x, z], p[y, y], p[y, z], p[z, z]
        covariance = plus_times(covariance, belief.chance, own)
        covariance = plus_outer(covariance, belief.chance, minus(three(belief, first), mean))
    return mean, covariance


@kernel
def has_free_height(track: Record, setting: Record) -> bool:
    return bool(setting.height == SOLVED and not track.is_gauged)


@kernel
def free_axes(track: Record, setting: Record) -> int:
    return 2 + has_free_height(track, setting)
