"""The records that go into the compiled step, and those that come out."""

import numpy as np

from tracker.compiled import record
from tracker.motion.state import OBSERVATION, SCRATCH, SETTING, TRACK
from tracker.protocol import MAX_RANGES
from tracker.quality.assessment import VERDICT_SIZE
from tracker.site.model import MOST_TAGS
from tracker.solvers.ladder import CANDIDATE, MOST_CANDIDATES
from tracker.solvers.problem import ROW

# A sigma of zero means the sensor's own. `place` counts through the batch's places, or is -1.
MEASUREMENT = record(sensor=int, kind=int, time=float, value=float, sigma=float, place=int)

# Its `count` rows for the fix are followed by `extras` for the track alone. A trial fits all those rows, and
# leaves no trace. `ahead` is added to the times that are published. `height` is NaN unless it was measured.
EPOCH = record(
    target=int,
    count=int,
    extras=int,
    is_trial=int,
    start=float,
    now=float,
    ahead=float,
    height=float,
    role=int,
)

# An epoch's role. A TAG enters no zones. Its body's epoch follows it, is CARRIED, and has no rows of its own.
# MOTION gives no fix. Each of those two takes the next of the batch's details: the tag's arm and number, or
# the speed, the yaw rate and for how long they hold.
PLAIN, TAG, CARRIED, MOTION = range(4)

# What a body last saw of a tag's own track.
MARK = record(
    time=float, place=complex, velocity=complex, radius=float, arm=complex, out_of_place=float, is_loose=bool
)
# And what its own last epoch left for an outage: the doubt beyond the filter's, and the radii.
RIG = record(marks=np.dtype((MARK, MOST_TAGS)), excess=6, radius=float, horizontal_radius=float, good=bool)

# One sensor whose values are watched for repeats, and where the target was when they began.
WATCH = record(sensor=int, epoch=int, value=float, repeats=int, place=3, is_idle=bool, is_frozen=bool)
WATCHES = 16

# On a wide site a height is an altitude. `altitude` is the target's, or NaN. On a 2-D one it is the sensors'
# too.
EARTH = record(is_curved=bool, is_2d=bool, altitude=float, frame=(3, 4))

# All that the step remembers of a target. It works relative to the `origin`, but the bounds `least` and
# `most` are in the site's frame. `loosest` is the largest variance that the fixes may learn, in nominal ones.
FRAME = record(setting=SETTING, unknowns=int, loosest=float, origin=3, least=3, most=3, earth=EARTH)
TARGET = record(
    track=TRACK,
    frame=FRAME,
    previous=3,  # the last fix
    has_previous=bool,
    misfit=float,  # of the ranges as a fix sees them, in stated variances,
    misfit_evidence=float,  # over this many ranges,
    fix_variance=float,  # and so what a fix should expect; zero at first
    watches=np.dtype((WATCH, WATCHES)),
    rig=RIG,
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
    height=float,  # the z that the last fix was held to, or NaN
    heard=int,  # how many of the observations the last track took,
    variance=float,  # and that of its fix's residuals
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
    likeliest_floor=float,  # its number,
    floor=float,  # and the same if it is sure, or else -1
    track_time=float,  # NaN without a track
    track_good=float,
    track_radius=float,
    track_horizontal_radius=float,
    track_agility=float,
    track_yaw=float,  # NaN unless it is known
    track_yaw_sigma=float,
    track_yaw_rate=float,
    track_is_driven=float,
    track_position=3,
    track_velocity=3,
    track_velocity_sigma=3,
    track_covariance=9,
)


def column(name: str) -> int:
    """Where a field of a fix record begins, counted in floats."""
    assert FIX.fields is not None
    return int(FIX.fields[name][1]) // np.dtype(float).itemsize
