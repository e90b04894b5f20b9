"""The records that go into the compiled step, and those that come out."""

import numpy as np

from tracker.compiled import record
from tracker.quality.assessment import VERDICT_SIZE

RANGE, ARRIVAL = range(2)  # the kinds of row

# A sigma of zero means the sensor's own. `place` counts through the batch's places, or is -1.
MEASUREMENT = record(sensor=int, kind=int, time=float, value=float, sigma=float, place=int)

# What is wanted of an epoch: all, a fix but no track, or a fit that leaves no trace.
TRACKED, UNTRACKED, TRIAL, TRIAL_OF_ALL = range(4)

# Its `count` rows for the fix are followed by `extras` for the track alone. `height` and `climb` may be NaN.
# `ahead` is added to the times that are published.
EPOCH = record(
    target=int,
    count=int,
    extras=int,
    purpose=int,
    start=float,
    now=float,
    ahead=float,
    height=float,
    climb=float,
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
