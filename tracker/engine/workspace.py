"""The one record through which Python and an epoch's two compiled steps hand each other their numbers."""

import numpy as np

from tracker.compiled import record
from tracker.engine.packing import PACKET
from tracker.motion.state import HYPOTHESES, HYPOTHESIS, OBSERVATION, SLOTS
from tracker.protocol import MAX_RANGES
from tracker.quality.assessment import VERDICT_SIZE
from tracker.solvers.ladder import CANDIDATE, MOST_CANDIDATES
from tracker.solvers.problem import ROW

MOST_READINGS = 3 * MAX_RANGES  # an epoch's, and those that only the track takes

# `out` continues the verdict's row. It ends with a residual for each of the epoch's ranges.
TRACK_TIME, TRACK_GOOD, TRACK_RADIUS, TRACK_HORIZONTAL_RADIUS, TRACK_AGILITY = range(
    VERDICT_SIZE, VERDICT_SIZE + 5
)
TRACK_POSITION = TRACK_AGILITY + 1
TRACK_VELOCITY = TRACK_POSITION + 3
TRACK_VELOCITY_SIGMA = TRACK_VELOCITY + 3
TRACK_COVARIANCE = TRACK_VELOCITY_SIGMA + 3
RESIDUALS = TRACK_COVARIANCE + 9

WORKSPACE = record(
    # From Python. The readings are a column of the sensors' rows, a column of the ranges, and their common
    # time. If that is NaN, columns of times and of sigmas follow. A sigma of zero means the sensor's own.
    readings=1 + 4 * MOST_READINGS,
    limits=MAX_RANGES + 3,
    # From the fix to the track
    sensors=np.dtype((int, MOST_READINGS)),
    times=MOST_READINGS,
    rows=np.dtype((ROW, MAX_RANGES + 1)),
    observations=np.dtype((OBSERVATION, MOST_READINGS + SLOTS)),
    # Scratch
    candidates=np.dtype((CANDIDATE, MOST_CANDIDATES)),
    offered=MAX_RANGES + 1,
    vacant=np.dtype((HYPOTHESIS, HYPOTHESES)),
    # To Python
    out=RESIDUALS + MAX_RANGES + 1,
    packet=PACKET,
    survivors=np.dtype((HYPOTHESIS, HYPOTHESES)),
)
