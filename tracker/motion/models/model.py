"""What the file of a kind of measurement provides, and the parts that such files share.

Each has `TRAITS`, and a `predict` that gives the filter its value and gradient. A kind that a sensor measures
also has a `linearise`, which gives the search and the radius its residual at any place.
"""

from typing import NamedTuple

from tracker.compiled import Record, inlined, variable
from tracker.motion.dynamics.driven import pair
from tracker.motion.kalman import add_term
from tracker.motion.state import HEADING, PLACE, VELOCITY, three
from tracker.solvers.algebra import Vector, moved


class Traits(NamedTuple):
    is_sighting: bool = False  # a sensor measures it, so its raw values are kept for the search
    is_path: bool = False  # it is a length in metres, which obstacles lengthen. Other noise is even
    is_angle: bool = False  # its noise is learnt, and has the heavy tails of reflections
    shares_offset: bool = False  # all of one round have the same unknown offset


class Linear(NamedTuple):
    residual: float  # the value less the one that is expected
    slope: Vector  # of the expected one, in the target's position
    length: float  # of the path, which a scale would stretch, or zero


@inlined
def tag_place(track: Record, belief: Record, observation: Record) -> Vector:
    """Where the observed tag was at the observation's time."""
    lag = observation.time - track.time
    x = moved(three(belief, variable(PLACE)), lag, three(belief, variable(VELOCITY)))
    if track.is_body:
        out = observation.lever * pair(belief, variable(HEADING))
        x = x[0] + out.real, x[1] + out.imag, x[2]
    return x


@inlined
def add_place_terms(track: Record, observation: Record, slope: Vector, gradient: Record) -> None:
    """The chain rule: from a `slope` in that place to the states that give the place."""
    lag = observation.time - track.time
    for axis in range(3):
        add_term(gradient, PLACE + axis, slope[axis])
    for axis in range(3 if lag else 0):
        add_term(gradient, VELOCITY + axis, slope[axis] * lag)
    if track.is_body:
        turning = complex(slope[0], slope[1]) * observation.lever.conjugate()
        add_term(gradient, variable(HEADING), turning.real)
        add_term(gradient, variable(HEADING + 1), turning.imag)
