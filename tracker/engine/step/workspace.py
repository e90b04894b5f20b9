"""The scratch space of the step, through which one stage hands on to the next."""

import numpy as np

from tracker.arrays import zeros
from tracker.compiled import Records, record
from tracker.motion.state import LOOK, OBSERVATION, SCRATCH, SETTING, TRACK
from tracker.protocol import MAX_RANGES
from tracker.quality.assessment import residual_limits
from tracker.site.model import Site
from tracker.solvers.ladder import CANDIDATE, MOST_CANDIDATES
from tracker.solvers.problem import ROW as PROBLEM_ROW

_MOST_FITTED = MAX_RANGES + 1  # differences have a reference too

# A sensor among those that differences connect. The last three are for conjugate gradients.
NODE = record(sensor=int, potential=float, remainder=float, direction=float, product=float)

# A calibrated length from a sensor on a floor.
PATH = record(x=float, y=float, z=float, sensor=int, floor=int, length=float, variance=float)

WORKSPACE = record(
    scratch=SCRATCH,  # first, so that it begins at a cache line
    limits=_MOST_FITTED + 2,  # of the chi-square test
    largest_sigma=float,
    candidates=np.dtype((CANDIDATE, MOST_CANDIDATES)),
    nodes=np.dtype((NODE, 2 * MAX_RANGES)),
    numbers=_MOST_FITTED,
    paths=np.dtype((PATH, _MOST_FITTED)),
    problem=np.dtype((PROBLEM_ROW, _MOST_FITTED)),
    picked=np.dtype((int, _MOST_FITTED)),  # the round's row for each of the problem's
    residuals=_MOST_FITTED,
    offered=_MOST_FITTED,  # zeros
    # For the fix of a round with angles, which borrows the track's search.
    joint=np.dtype((LOOK, 4 * MAX_RANGES)),
    stand_in=TRACK,
    setting=SETTING,
    # What the fit leaves for the track: the round's sightings, with room for a height.
    observations=np.dtype((OBSERVATION, 8 * MAX_RANGES)),
    origin_z=float,  # from which their z counts
    heard=int,  # how many those are
    height=float,  # the z that the fix was held to, or NaN
    spares=int,  # values that the fix has beyond its unknowns,
    variance=float,  # of the fix's residuals, in stated ones, or zero
    # What the track leaves for the cross-check.
    track_position=3,  # from the target's origin, and before the bounds
    own_radius=float,  # horizontal, if no other place were possible
)


def workspace(site: Site) -> Records:
    work = zeros((1,), WORKSPACE)
    work["limits"] = residual_limits(site.false_alarm_rate, _MOST_FITTED)
    work["largest_sigma"] = max(site.sigmas)
    return work
