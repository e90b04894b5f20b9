"""The part that ranges and arrivals share: the distance from the sensor, as the site's scale stretches it."""

import math

from tracker.compiled import Record, kernel, variable
from tracker.motion import tuning
from tracker.motion.dynamics.driven import pair
from tracker.motion.kalman import add_term
from tracker.motion.state import HEADING, PLACE, SCALE, VELOCITY, place_of, three
from tracker.solvers.algebra import TINY, dot, minus, moved, separation, vector_of


@kernel
def distance(track: Record, belief: Record, observation: Record, gradient: Record) -> float:
    """When the value was measured. The gradient gains its terms.

    They are taken at a pivot that stays put while the target does. Taken at an estimate that jitters, they
    would seem to tell a standing target's place from its sensors' errors, and the two would drift apart.
    """
    lag, unit = observation.time - track.time, track.units.scale
    x = moved(three(belief, variable(PLACE)), lag, three(belief, variable(VELOCITY)))
    if track.is_body:
        out = observation.lever * pair(belief, variable(HEADING))
        x = x[0] + out.real, x[1] + out.imag, x[2]
    length, away = separation(x, place_of(observation)), minus(x, vector_of(belief.pivot))
    if not dot(away, away) < min(track.units.common, length / tuning.WIDE) ** 2:
        belief.pivot[0], belief.pivot[1], belief.pivot[2] = x
    line = minus(vector_of(belief.pivot), place_of(observation))
    apart, factor = (
        math.sqrt(dot(line, line) + TINY),
        1.0 + track.calibration.scale + unit * belief.mean[SCALE],
    )
    for axis in range(3):
        add_term(gradient, PLACE + axis, factor / apart * line[axis])
        add_term(gradient, VELOCITY + axis, factor / apart * line[axis] * lag)
    if track.is_body:
        slope = factor / apart * complex(line[0], line[1]) * observation.lever.conjugate()
        add_term(gradient, variable(HEADING), slope.real)
        add_term(gradient, variable(HEADING + 1), slope.imag)
    add_term(gradient, variable(SCALE), unit * apart)
    return float(factor * length)
