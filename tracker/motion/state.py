"""What is remembered about a target, and the readings that update it. The size is fixed."""

import numpy as np

from tracker.compiled import Record, kernel
from tracker.solvers.algebra import Vector

KINEMATICS = 9  # position, velocity and acceleration, three coordinates each
MODELS = 2  # calm and brisk
SLOTS = 16  # sensors that are learnt one by one; any beyond share one more slot
OFFSET, SCALE, FIRST_SLOT = 3, 4, 5  # in the bias vector, after a position that is fitted and forgotten
BIASES = FIRST_SLOT + SLOTS

READING = np.dtype([("sensor", "i8"), ("range", "f8"), ("time", "f8"), ("sigma", "f8")], align=True)

# A reading as the filter sees it: calibrated, in the working frame, with what the filter made of it.
OBSERVATION = np.dtype(
    [(name, "f8") for name in ("x", "y", "z", "range", "time", "sigma", "clear")]
    + [("sensor", "i8"), ("slot", "i8")],
    align=True,
)

TARGET = np.dtype(
    [
        ("previous", "f8", 3),  # the last position
        ("has_previous", "i8"),
        ("epochs", "i8"),
        ("trouble", "f8"),  # the recent share of epochs whose ranges did not all agree
        ("ambiguity", "f8"),  # and of fixes that were ambiguous
        ("mirror_distance", "f8"),
        ("held", "i8"),  # whether there is a track
        ("time", "f8"),
        ("born", "f8"),
        ("dissent", "i8"),  # fixes in a row that agree with each other and not with the track
        ("log_agility", "f8"),
        ("chance", "f8", MODELS),
        ("mean", "f8", (MODELS, KINEMATICS)),
        ("covariance", "f8", (MODELS, KINEMATICS, KINEMATICS)),
        ("bias", "f8", BIASES),
        ("bias_covariance", "f8", (BIASES, BIASES)),
        ("correction", "f8", BIASES),  # the bias as applied: its scale only where the ranges insist on one
        ("scale_doubt", "f8"),  # how much of the scale's variance remains in `correction`
        ("station", "f8", 3),
        ("visits", "i8"),
        ("slots", "i8"),
        ("slot_sensor", "i8", SLOTS + 1),
        ("slot_epoch", "i8", SLOTS + 1),
        ("slot_count", "i8", SLOTS + 1),
        ("slot_place", "f8", (SLOTS + 1, 3)),
        ("slot_sigma", "f8", SLOTS + 1),
        ("noise", "f8", SLOTS + 1),  # the variance found, against the variance stated
        ("blocked", "f8", SLOTS + 1),  # the recent share of ranges that read long
        ("last_range", "f8", SLOTS + 1),
        ("repeats", "i8", SLOTS + 1),
        ("first_distance", "f8", SLOTS + 1),  # from the track, when the range began to repeat
    ],
    align=True,
)


@kernel
def blended(target: Record, first: int) -> Vector:
    """The models' weighted mean of the three coordinates from `first`."""
    calm, brisk, mean = target.chance[0], target.chance[1], target.mean
    return (
        calm * mean[0, first] + brisk * mean[1, first],
        calm * mean[0, first + 1] + brisk * mean[1, first + 1],
        calm * mean[0, first + 2] + brisk * mean[1, first + 2],
    )


@kernel
def previous_fix(target: Record) -> Vector:
    return target.previous[0], target.previous[1], target.previous[2]
