"""The size of a target's problem, from the sensors that it has lately heard."""

import math

from tracker.compiled import Record, kernel
from tracker.motion import tuning
from tracker.motion.models.kinds import IS_PATH, TELLS_DISTANCE, metres_in_unit
from tracker.motion.state import HIDDEN, SOLVED, place_of
from tracker.solvers.algebra import ORIGIN, ZERO, Vector, moved, plus_outer, separation, times


@kernel
def take_measure(track: Record, setting: Record, x: Vector) -> Vector:
    """Set the reach, width, sigma and plane, and return the sensors' middle. x is the target's, or NaN."""
    looks = track.looks[: track.looks_used]
    count = 0
    middle = ORIGIN
    squares = ZERO
    for look in looks:
        if _is_in_earshot(track, setting, look):
            count += 1
            middle = moved(middle, 1.0, place_of(look))
            squares = plus_outer(squares, 1.0, place_of(look))
    middle = moved(ORIGIN, 1.0 / count, middle)
    xx, xy, _, yy, _, _ = plus_outer(times(1.0 / count, squares), -1.0, middle)
    track.width = math.sqrt(2.0 * max(xx + yy - math.hypot(xx - yy, 2.0 * xy), 0.0))
    track.plane = middle[2]

    # Angles say nothing of a path's errors, so they count only where there is no path.
    paths = 0
    for look in looks:
        paths += _is_in_earshot(track, setting, look) and IS_PATH[look.kind]
    had_paths = track.has_paths
    track.has_paths = paths > 0
    count = paths or count
    x = middle if math.isnan(x[0]) else x
    precision = logs = 0.0
    for look in looks:
        if _is_measured(track, setting, look):
            precision += 1.0 / (look.sigma * metres_in_unit(look, x, track.reach)) ** 2
            logs += math.log(_length(track, look, x))
    sigma = math.sqrt(count / precision)
    is_known = track.age and track.has_paths and had_paths
    track.sigma = min(track.sigma, sigma) if is_known else sigma  # a widened sigma is about its value alone
    longest = tuning.LONGEST_RANGE * math.exp(logs / count)
    track.reach = 0.0
    for look in looks:
        if _is_measured(track, setting, look):
            track.reach += min(_length(track, look, x), longest) / count
    return middle


@kernel
def _is_measured(track: Record, setting: Record, look: Record) -> bool:
    return _is_in_earshot(track, setting, look) and IS_PATH[look.kind] == track.has_paths


@kernel
def _is_in_earshot(track: Record, setting: Record, look: Record) -> bool:
    """Sensors count for longer here than elsewhere, so that the size changes slowly."""
    return bool(setting.still or track.epochs - look.epoch < tuning.EARSHOT_EPOCHS)


@kernel
def _length(track: Record, look: Record, x: Vector) -> float:
    if TELLS_DISTANCE[look.kind]:
        length = abs(look.value - track.calibration.offset)
    else:
        length = separation(x, place_of(look))
    return float(max(length, tuning.FIRST_SIGMA * look.sigma))


@kernel
def usual_height(track: Record, setting: Record) -> tuple[float, float]:
    """The mean and deviation of z before any range. Sensors are overhead, unless the bounds differ."""
    if setting.height != SOLVED:
        # Beside a line of sensors, a hidden height could not be told from a step aside.
        deviation = tuning.HIDDEN_HEIGHT * min(track.reach, track.width) * (setting.height == HIDDEN)
        return -deviation / 3.0, deviation  # at zero, no range would have a slope in z
    low, high = setting.low[2], setting.high[2]
    deviation = min(tuning.HEIGHT_DOUBT * track.reach, (high - low) / 3.0)
    side = 1.0 if high - track.plane > track.plane - low else -1.0
    return min(max(track.plane + side * deviation, low + deviation), high - deviation), deviation
