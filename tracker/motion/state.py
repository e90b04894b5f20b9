"""What is remembered about a target, and the observations that update it.

A target has up to three hypotheses about where it is. Each holds two Gaussian beliefs, one for calm and one
for brisk motion, over the same state: position, velocity, and the ranges' lasting errors.
"""

import numpy as np

from tracker.compiled import Record, kernel, record
from tracker.solvers.algebra import Symmetric, Vector, minus, plus_outer, plus_times, times

HYPOTHESES = 3
SLOTS = 14  # sensors whose errors are learnt one by one; any beyond share one more slot
PLACE, VELOCITY, OFFSET, SCALE, FIRST_SLOT = 0, 3, 6, 7, 8
STATES = FIRST_SLOT + SLOTS
IN_EARSHOT = 4  # epochs for which a sensor's newest range counts as recent

SOLVED, KNOWN, HIDDEN = range(3)  # a target's height. In a 2-D site it may still ride below the sensors

# What the site says about a target. The bounds `low` and `high` are relative to `origin`, like every position
# in this package; `least` and `most` are the same bounds in the site's own frame. `loosest` is the largest
# variance that may be learnt for the fixes, in nominal ones. With `floats`, the ranges come from arrival
# times, and those of each epoch share an offset of their own.
SETTING = record(
    unknowns=int,
    height=int,
    still=bool,
    sigma_stated=bool,
    floats=bool,
    loosest=float,
    origin=3,
    low=3,
    high=3,
    least=3,
    most=3,
)

# A calibrated range, from where its sensor then was. `clear` is the chance that the leader gave it of being
# so.
OBSERVATION = record(
    x=float, y=float, z=float, range=float, time=float, sigma=float, clear=float, sensor=int, slot=int
)

# `gain` and `withheld` are scratch, for the correction that is under way.
BELIEF = record(chance=float, mean=STATES, covariance=(STATES, STATES), gain=STATES, withheld=STATES)

# A variance that is learnt as it is used, in units of the stated one.
VARIANCE = record(value=float, evidence=float, trend=float)

HYPOTHESIS = record(
    alive=bool,
    newborn=bool,  # it has yet to see a range
    floats=bool,  # as in its setting
    odds=float,  # against the leader
    trial=int,  # epochs for which it is kept even where it agrees with another
    side=float,  # of the sensors' plane: -1 below, 1 above
    agility=float,  # midway between the two beliefs'
    age=float,  # of this path in seconds,
    epochs=int,  # and in epochs
    calm=BELIEF,
    brisk=BELIEF,
    white=VARIANCE,
    slow=VARIANCE,
    slow_prior=float,  # what the multipath states' variance would be had no range been heard
    priors=2,  # the same for the offset and the scale, in their own units
    insight=float,  # from 0 to 1: how well the geometry tells a shared error from a change of position
    novelty=float,  # from 0 to 1: how new this place is
    ranges=int,
    usually_blocked=float,
    own=SLOTS + 1,  # for each sensor: the mean of its multipath, which is its own offset,
    looks=SLOTS + 1,  # over this many changes,
    noise=SLOTS + 1,  # its white variance against the others',
    blocked=SLOTS + 1,  # its recent share of ranges that read long,
    stray=SLOTS + 1,  # and that made no sense,
    excess=SLOTS + 1,  # and by how much those were off
)

# Three records, wherever they are stored, of which some may be dead.
Hypotheses = tuple[Record, Record, Record]

TARGET = record(
    previous=3,  # the last fix
    has_previous=bool,
    misfit=float,  # of the ranges as a fix sees them, in stated variances,
    misfit_evidence=float,  # over this many ranges,
    fix_variance=float,  # and so what a fix should expect; zero at first
    leader=int,
    epochs=int,
    time=float,
    settled=float,  # epochs that the leader has lately explained
    found=int,  # epochs since the target was last lost
    undecided=int,  # epochs in a row in which a rival lay elsewhere
    blind=int,  # epochs in a row with too few sensors to find a lost target
    sigma=float,  # of the sensors in earshot: their mean stated sigma,
    reach=float,  # their mean range,
    plane=float,  # their mean height,
    thickness=float,  # and its spread
    slots=int,
    slot_sensor=np.dtype(("i8", SLOTS + 1)),  # for each slot, its newest observation
    slot_epoch=np.dtype(("i8", SLOTS + 1)),
    slot_place=(SLOTS + 1, 3),
    slot_range=SLOTS + 1,
    slot_time=SLOTS + 1,
    slot_sigma=SLOTS + 1,
    repeats=np.dtype(("i8", SLOTS + 1)),  # of that very range,
    first_distance=SLOTS + 1,  # and the distance from the track when they began
)


@kernel
def size_of(target: Record) -> int:
    """How many states are in use."""
    return int(FIRST_SLOT + target.slots)


@kernel
def three(belief: Record, first: int) -> Vector:
    return belief.mean[first], belief.mean[first + 1], belief.mean[first + 2]


@kernel
def block(belief: Record, first: int) -> Symmetric:
    p, x, y, z = belief.covariance, first, first + 1, first + 2
    return p[x, x], p[x, y], p[x, z], p[y, y], p[y, z], p[z, z]


@kernel
def blended(hypothesis: Record, index: int) -> float:
    calm, brisk = hypothesis.calm, hypothesis.brisk
    return float(calm.chance * calm.mean[index] + brisk.chance * brisk.mean[index])


@kernel
def moments(hypothesis: Record, first: int) -> tuple[Vector, Symmetric]:
    """The mean and covariance of three states, over both beliefs."""
    calm, brisk = hypothesis.calm, hypothesis.brisk
    mean = blended(hypothesis, first), blended(hypothesis, first + 1), blended(hypothesis, first + 2)
    within = plus_times(times(calm.chance, block(calm, first)), brisk.chance, block(brisk, first))
    return mean, plus_outer(
        within, calm.chance * brisk.chance, minus(three(calm, first), three(brisk, first))
    )


@kernel
def level_squared(hypothesis: Record) -> float:
    """A clear range's variance, in units of the stated one."""
    return float(hypothesis.white.value + hypothesis.slow.value)


@kernel
def place_of(observation: Record) -> Vector:
    return observation.x, observation.y, observation.z


@kernel
def slot_place(target: Record, slot: int) -> Vector:
    return target.slot_place[slot, 0], target.slot_place[slot, 1], target.slot_place[slot, 2]
