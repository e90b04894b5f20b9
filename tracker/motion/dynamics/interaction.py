"""An interacting multiple model (IMM) filter: models from calm to brisk, mixed by how well each predicts.

Their agilities move together towards whichever is winning, so neither a pallet nor an aircraft needs tuning.
"""

from tracker.compiled import Floats, Record, kernel
from tracker.motion import tuning
from tracker.motion.lanes import load, load_block, store, store_block
from tracker.motion.state import BLOCK, MODELS, size_of


@kernel
def mix(track: Record, elapsed: float, gaps: Floats) -> None:
    """Each model takes over the share of its neighbours that may have switched to it."""
    switch = tuning.SWITCHES * min(elapsed, 1.0) * (_share(track) if track.odometry.has_gyro else 1.0)
    size = size_of(track)
    for model in range(MODELS - 1 if switch > 0.0 else 0):
        calm = track.beliefs[model]
        brisk = track.beliefs[model + 1]
        from_calm = switch * calm.chance
        from_brisk = switch * brisk.chance
        calm.chance += from_brisk - from_calm
        brisk.chance += from_calm - from_brisk
        to_calm = from_brisk / calm.chance
        to_brisk = from_calm / brisk.chance
        apart = load(brisk.mean[:]) - load(calm.mean[:])
        store(gaps, apart)
        store(calm.mean[:], load(calm.mean[:]) + to_calm * apart)
        store(brisk.mean[:], load(brisk.mean[:]) - to_brisk * apart)
        for first in range(0, size, BLOCK):
            block = load_block(gaps, first)
            for i in range(size):
                one = load_block(calm.covariance[i], first)
                other = load_block(brisk.covariance[i], first)
                gap = other - one
                spread = gaps[i] * block
                store_block(calm.covariance[i], first, one + to_calm * (gap + (1.0 - to_calm) * spread))
                store_block(brisk.covariance[i], first, other + to_brisk * ((1.0 - to_brisk) * spread - gap))


@kernel
def adapt(track: Record, elapsed: float) -> None:
    """As slowly as the models switch, but faster on a new path."""
    lean = track.beliefs[MODELS - 1].chance - track.beliefs[0].chance
    rate = tuning.SWITCHES * min(elapsed, 1.0) + 1.0 / (track.age + tuning.AGILITY_EVIDENCE)
    agility = track.agility * tuning.AGILITY_RATIO ** (rate * lean * (tuning.SETTLING if lean < 0.0 else 1.0))
    crossing = tuning.CROSSING_TIME * max(elapsed, 1.0)
    least = tuning.FIRST_AGILITY / tuning.AGILITY_RANGE * track.reach**2 / crossing**3
    most = tuning.AGILITY_RANGE * track.reach**2 / tuning.CROSSING_TIME**3
    if track.odometry.has_speed:  # a slip is no reason to doubt the wheels once it is over
        most *= tuning.WORST_WHEELS / tuning.AGILITY_RANGE
    track.agility = min(max(agility, least * _share(track)), most)


@kernel
def _share(track: Record) -> float:
    return tuning.DRIVEN if track.odometry.has_speed else 1.0
