"""range = (1 + scale) × distance + common offset + the sensor's own offset + its passing multipath + noise"""

from tracker.compiled import Record, inlined, variable
from tracker.motion.dynamics.lasting import sensor_error
from tracker.motion.kalman import add_term
from tracker.motion.models.distance import distance
from tracker.motion.models.model import Traits
from tracker.motion.state import COMMON

TRAITS = Traits(is_sighting=True, is_path=True)


@inlined
def predict(track: Record, belief: Record, observation: Record, slot: int, gradient: Record) -> float:
    add_term(gradient, variable(COMMON), track.units.common)
    offset = track.calibration.offset + track.units.common * belief.mean[COMMON]
    length = distance(track, belief, observation, gradient)
    return float(length + offset + sensor_error(track, belief, slot, gradient))
