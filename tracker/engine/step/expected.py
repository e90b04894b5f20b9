"""What the map of errors expects of a round's rows, for the fix. The track asks the map for itself."""

import math

from tracker.compiled import Record, Records, array_of, kernel, like, part, variable
from tracker.engine.records import FITTED, ROW, TRACKED
from tracker.engine.state import SENSOR, TARGET
from tracker.motion.mapped.atlas import ATLAS, Atlas, expect, sheet_for
from tracker.motion.models.kinds import IS_PATH
from tracker.motion.placing import is_adrift
from tracker.motion.state import PLACE, VELOCITY, moments
from tracker.solvers.algebra import (
    NOWHERE,
    ZERO,
    Symmetric,
    Vector,
    applied,
    dot,
    moved,
    plus_identity,
    plus_times,
)


@kernel
def foreseen(frame: Record, target: Record, time: float) -> tuple[Vector, Symmetric]:
    """Where the track expects the target, and the covariance of that. NaN if it is lost."""
    track = target.track
    x, doubt = moments(track, variable(PLACE))
    velocity, velocity_doubt = moments(track, variable(VELOCITY))
    lag = time - track.time
    doubt = plus_identity(plus_times(doubt, lag * lag, velocity_doubt), track.agility * abs(lag) ** 3 / 3.0)
    if is_adrift(track, doubt):
        return NOWHERE, ZERO
    x = moved(x, lag, velocity)
    return (x[0], x[1], x[2] + frame.origin[2]), doubt


@part(ATLAS, array_of(SENSOR), TARGET, array_of(ROW), like(NOWHERE), like(ZERO), returns=float)
def expect_rows(
    atlas: Atlas, sensors: Records, target: Record, rows: Records, x: Vector, doubt: Symmetric
) -> float:
    """For a target about x. Returns the variance of the shift that they share."""
    shift = 0.0
    for row in rows:
        row.expected = row.expected_doubt = row.expected_spread = 0.0
        if row.use in (FITTED, TRACKED) and not math.isnan(x[0]):
            number = sheet_of(atlas, sensors, target, row)
            if number:
                expected = expect(atlas, number, x, doubt, target.track.mapped)
                row.expected = expected.mean
                row.expected_doubt = expected.doubt + dot(expected.slope, applied(doubt, expected.slope))
                row.expected_spread = expected.spread
                shift = max(shift, expected.shift)
    return shift


@kernel
def sheet_of(atlas: Atlas, sensors: Records, target: Record, row: Record) -> int:
    """A sensor that is carried has none, and the floor's stage has seen to one that is on another floor."""
    if row.place or not IS_PATH[row.kind] or sensors[row.sensor].floor != target.storey.likeliest:
        return 0
    return sheet_for(atlas, sensors[row.sensor], target.storey.likeliest)
