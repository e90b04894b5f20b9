"""The records that go into the step, and those that come out. What it remembers is in `state.py`."""

import numpy as np

from tracker.compiled import record
from tracker.quality.assessment import VERDICT_SIZE

# A row's kind is one of those in `motion/models/kinds.py`, or one of these, which a stage takes for itself.
SIDEWAYS_SPEED, YAW, DIFFERENCE, SPEED, YAW_RATE, BODY_HEIGHT = range(-6, 0)

# What becomes of a row.
FITTED = 0  # it is offered to the fix, and to the track
EXCLUDED = 1  # the same, but the fix has left it out
UNREAD = 2  # its sensor gave no reading, so it is only listed
LEAKED = 3  # it has come from another floor, so it is only listed
TRACKED = 4  # it is for the track alone
SET_ASIDE = 5  # it is no observation of the target
AIMED = 6  # it is an angle for the fix, and for the track
MISAIMED = 7  # the same, but the fix has left it out

BY_PEER = -1  # as a row's place: its sensor is another target

ROW = record(
    sensor=int,
    kind=int,
    time=float,
    value=float,
    sigma=float,  # zero stands for the sensor's own
    place=int,  # of a carried sensor: it counts through the queue's places from one
    use=int,
    reference=int,  # the sensor that a difference is relative to
    lasts=float,  # the seconds for which odometry holds
    residual=float,  # of a row that was offered to the fix, or NaN
    delay=float,  # that slabs had added, and that has been taken off the value,
    lasting=float,  # and the variance of what it leaves that does not average out
    shared=float,  # and of what other peers have too
    is_echo=float,  # its peer's place may rest on this target's
    x=float,  # the place of a peer
    y=float,
    z=float,
    expected=float,  # the error that the map of errors had for it,
    expected_doubt=float,  # and the variances about that: the one that lasts,
    expected_spread=float,  # and the one that is new in each value
)

# What a round asks for.
MEASURE = 0
RETRACE = 1  # only the fit and the track, for rows that have been through the step before
TRIAL = 2  # only a fit of all its rows, which leaves no trace
RESTART = 3  # forget the target
LOSE = 4  # report it lost

# The rows of one target that belong together. A tag's round also gives a fix of its body.
ROUND = record(
    action=int,
    target=int,
    seq=int,  # of its fix, or zero if it gives none
    first_row=int,
    rows=int,
    offered=int,  # how many of those, which come first, may be for the fix
    start=float,
    newest=float,
    now=float,  # on the clock of arrival
    ahead=float,  # is added to the times that are published
    has_unsure_clocks=int,
    lasting=float,  # a further variance of each value, which does not average out
    enters_no_zone=int,
    body=int,
    body_seq=int,  # zero without a body
    tag_number=int,
    arm_x=float,
    arm_y=float,
    arm_z=float,
)

# All floats, so that Python can take many in one call. NaN stands for what is absent.
FIX = record(
    verdict=VERDICT_SIZE,
    seq=float,
    time=float,
    now=float,
    target=float,
    first_row=float,  # those of its round
    rows=float,
    offered=float,
    has_others=float,  # some of those are angles, or ranges to peers
    lists_rows=float,  # some of those were not fitted
    is_carried=float,  # it is a body's, from its tag's round
    begins_path=float,  # the track before it was forgotten, or was on another floor
    height=float,  # as it was measured
    likeliest_floor=float,  # floors count from one, and zero is none
    floor=float,  # the same, if it is sure
    is_on_any_floor=float,  # nothing has been heard of it for a while
    track_time=float,
    track_good=float,
    track_radius=float,
    track_horizontal_radius=float,
    track_agility=float,
    track_yaw=float,
    track_yaw_sigma=float,
    track_yaw_rate=float,
    track_is_driven=float,
    track_height_variance=float,  # without the mirror image of an unstated floor
    track_position=3,
    track_velocity=3,
    track_velocity_sigma=3,
    track_covariance=9,
    wgs84=3,
    track_wgs84=3,
)

FIX_WIDTH = FIX.itemsize // np.dtype(float).itemsize

# What the step counts. `mirrored` are the fixes that looked as if the site had floors that it does not state.
TALLY = record(statuses=np.dtype((int, 3)), starts=np.dtype((int, 3)), excluded=int, mirrored=int)


def column(name: str) -> int:
    """Where a field of a fix record begins, counted in floats."""
    assert FIX.fields is not None
    return int(FIX.fields[name][1]) // np.dtype(float).itemsize
