"""arrival = distance + the emission's offset + the sensor's own offset + its passing multipath + noise

It is in metres. The emission's offset is unknown, and is shared only by the arrivals of one epoch.
"""

from tracker.compiled import Record, kernel, variable
from tracker.motion.dynamics.lasting import sensor_error
from tracker.motion.kalman import add_term
from tracker.motion.models.distance import distance
from tracker.motion.models.model import Traits
from tracker.motion.state import EMISSION

TRAITS = Traits(is_sighting=True, is_path=True, shares_offset=True)


@kernel
def predict(track: Record, belief: Record, observation: Record, slot: int, gradient: Record) -> float:
    add_term(gradient, variable(EMISSION), 1.0)
    length = distance(track, belief, observation, gradient)
    return float(length + belief.mean[EMISSION] + sensor_error(track, belief, slot, gradient))
