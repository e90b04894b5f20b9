"""A path's error, as one normalised mixture. There is no gate.

clear          Gaussian
blocked        Gaussian about an excess as large as its deviation, since walls only lengthen a path
badly blocked  the same, and larger
wild           Cauchy: a spike, a faulty sensor, or a sign that the track is wrong
"""

import math
from typing import NamedTuple

from tracker.compiled import inlined, kernel
from tracker.motion import tuning


class Explanation(NamedTuple):
    density: float
    slope: float  # of its logarithm in the prediction,
    curvature: float  # and minus the second derivative of that
    clear: float  # the shares of the density
    blocked: float
    wild_slope: float  # the part of the slope that is owed to the wild tail


@inlined
def explain(error: float, spread: float, level: float, blocked: float) -> Explanation:
    """Weigh an `error` whose variance is `spread` if it is clear.

    `level` is the whole error of a clear value. `blocked` is the chance of that, for one that is not wild.
    The error and its variance may be lanes, one for each model, and then so is the result.
    """
    excess = tuning.EXCESS * level
    bad_excess = tuning.BAD_EXCESS * level
    tame = 1.0 - tuning.WILD
    clear = _gaussian(tame * (1.0 - blocked), error, spread)
    long = _gaussian(tame * blocked * (1.0 - tuning.BADLY), error - excess, spread + excess**2)
    longer = _gaussian(tame * blocked * tuning.BADLY, error - bad_excess, spread + bad_excess**2)
    stray = _cauchy(tuning.WILD, error, spread + (tuning.WILD_WIDTH * level) ** 2)
    density = clear[0] + long[0] + longer[0] + stray[0]
    share = 1.0 / density
    slope = share * (clear[1] + long[1] + longer[1] + stray[1])
    curvature = slope * slope - share * (clear[2] + long[2] + longer[2] + stray[2])
    return Explanation(
        density, slope, curvature, share * clear[0], share * (long[0] + longer[0]), share * stray[1]
    )


@kernel
def explain_angle(error: float, spread: float) -> tuple[float, float]:
    """An angle is clear, or of a reflection to either side. Returns the density, and its clear share."""
    clear = _gaussian(1.0 - tuning.REFLECTED, error, spread)[0]
    density = clear + _cauchy(tuning.REFLECTED, error, spread + tuning.REFLECTION**2)[0]
    return density, clear / density


@inlined
def _gaussian(weight: float, error: float, variance: float) -> tuple[float, float, float]:
    """The density, and its first two derivatives in the prediction."""
    precision = 1.0 / variance
    pull = error * precision
    density = weight * math.sqrt(precision / math.tau) * math.exp(-0.5 * (error * pull))
    return density, density * pull, density * (pull * pull - precision)


@inlined
def _cauchy(weight: float, error: float, squared_width: float) -> tuple[float, float, float]:
    inverse = 1.0 / (squared_width + error * error)
    density = weight * math.sqrt(squared_width) * inverse / math.pi
    pull = 2.0 * error * inverse
    return density, density * pull, 2.0 * density * (pull * pull - inverse)
