"""height = z, as the target's own instrument reports it."""

from tracker.compiled import Record, kernel, variable
from tracker.motion.kalman import add_term
from tracker.motion.models.model import Traits
from tracker.motion.state import PLACE, VELOCITY

TRAITS = Traits()


@kernel
def predict(track: Record, belief: Record, observation: Record, gradient: Record) -> float:
    lag = observation.time - track.time
    add_term(gradient, variable(PLACE + 2), 1.0)
    add_term(gradient, variable(VELOCITY + 2), lag)
    return float(belief.mean[PLACE + 2] + lag * belief.mean[VELOCITY + 2])
