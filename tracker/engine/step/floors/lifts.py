"""A body that goes on by its odometry may be riding a lift, which no wheel shows."""

from tracker.compiled import Record, Records, kernel

_LEAST_RIDE = 3.0  # seconds from standing in a lift to being on another floor,
_PERIODS = 2.5  # or this many of the periods of its ranges, if that is longer
_STANDING = 0.05  # metres a second
_ON_A_RAMP = 0.1  # of the time that it drives unheard, which counts like standing
_LIFT_SPEED = 1.5  # metres a second


@kernel
def count_unheard(floors: Records, storey: Record, odometry: Record, time: float) -> None:
    """Once that has lasted, its floor is unknown until it is heard again."""
    if not storey.likeliest or time <= storey.counted_at:
        return
    is_driving = abs(odometry.speed) > _STANDING
    storey.unheard += (time - storey.counted_at) * (_ON_A_RAMP if is_driving else 1.0)
    storey.counted_at = time
    if storey.unheard > max(_LEAST_RIDE, _PERIODS * storey.period) and len(floors) > 1:
        low = floors[storey.likeliest - 1].low
        furthest = max(low - floors[0].low, floors[len(floors) - 1].low - low)
        storey.rise = min(_LIFT_SPEED * storey.unheard, furthest)
        storey.is_sure = False
        storey.is_unknown = True
