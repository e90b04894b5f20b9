"""The records that go into the compiled step, and those that come out."""

import numpy as np

from tracker.compiled import record
from tracker.motion.state import OBSERVATION, SCRATCH, SETTING, TRACK
from tracker.protocol import MAX_RANGES
from tracker.quality.assessment import VERDICT_SIZE
from tracker.solvers.ladder import CANDIDATE, MOST_CANDIDATES
from tracker.solvers.problem import ROW

# A sigma of zero means the sensor's own. `place` counts through the batch's places, or is -1.
MEASUREMENT = record(sensor=int, kind=int, time=float, value=float, sigma=float, place=int)

# Its `count` rows for the fix are followed by `extras` for the track alone. A trial fits all those rows, and
# leaves no trace. `ahead` is added to the times that are published. `height` is NaN unless it was measured.
EPOCH = record(
    target=int, count=int, extras=int, is_trial=int, start=float, now=float, ahead=float, height=float
)

# One sensor whose values are watched for repeats, and where the target was when they began.
WATCH = record(sensor=int, epoch=int, value=float, repeats=int, place=3, is_idle=bool, is_frozen=bool)
WATCHES = 16

# All that the step remembers of a target. It works relative to the `origin`, but the bounds `least` and
# `most` are in the site's frame. `loosest` is the largest variance that the fixes may learn, in nominal ones.
FRAME = record(setting=SETTING, unknowns=int, loosest=float, origin=3, least=3, most=3)
TARGET = record(
    track=TRACK,
    frame=FRAME,
    previous=3,  # the last fix
    has_previous=bool,
    misfit=float,  # of the ranges as a fix sees them, in stated variances,
    misfit_evidence=float,  # over this many ranges,
    fix_variance=float,  # and so what a fix should expect; zero at first
    watches=np.dtype((WATCH, WATCHES)),
)

HEALTH = record(
    ranges=int,
    excluded=int,  # `invalid` ones included
    invalid=int,
    residuals=int,
    heard_at=float,
    frozen_at=float,
    bias=float,
    variance=float,
    excluded_share=float,
)
SENSOR = record(place=3, sigma=float, offset=float, scale=float, sigma_stated=bool, health=HEALTH)

WORKSPACE = record(
    scratch=SCRATCH,
    limits=MAX_RANGES + 3,
    rows=np.dtype((ROW, MAX_RANGES + 1)),
    offered=MAX_RANGES + 1,
    candidates=np.dtype((CANDIDATE, MOST_CANDIDATES)),
    observations=np.dtype((OBSERVATION, 3 * MAX_RANGES + 1)),  # an epoch's rows, its extras and its height
)

# All floats, so that Python can take many in one call.
FIX = record(
    verdict=VERDICT_SIZE,
    time=float,
    excluded=float,  # how many rows
    track_time=float,  # NaN without a track
    track_good=float,
    track_radius=float,
    track_horizontal_radius=float,
    track_agility=float,
    track_position=3,
    track_velocity=3,
    track_velocity_sigma=3,
    track_covariance=9,
)


def column(name: str) -> int:
    """Where a field of a fix record begins, counted in floats."""
    assert FIX.fields is not None
    return int(FIX.fields[name][1]) // np.dtype(float).itemsize
