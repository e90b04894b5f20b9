"""The short way into an open epoch, for a kit that sends each range of a round in a message of its own.

After a round's first message, the intake works out which sensors may follow, and until when, without any rule
for copies, clocks or rounds coming into play. Their plain ranges then need none of those checks. A message
that differs in any way takes the long way, and either way gives the same fixes.
"""

import msgspec

from tracker.engine.copies import Ranges
from tracker.engine.epoch import Epoch
from tracker.engine.pace import Pace
from tracker.protocol import RangeMessage


class ShortCut(msgspec.Struct, gc=False):
    epoch: Epoch
    awaited: int  # a bit for each sensor
    is_stamped: bool
    until: float  # on the ranges' clock
    pace: Pace
    bit: dict[str, int]
    suspects: set[float]  # values that may stand for no reading
    added: Ranges = msgspec.field(default_factory=dict)
    used_at: float = 0.0  # when the last of those arrived

    def take(self, message: RangeMessage, now: float) -> bool:
        """Whether the message has been added to the epoch. If not, nothing has changed."""
        epoch, ranges, time = self.epoch, message.ranges, message.time
        if (
            ranges is None
            or len(ranges) != 1
            or message.epoch != epoch.number
            or (time is None) is self.is_stamped
            or message.complete
            or message.sigmas is not None
            or message.positions is not None
            or message.height is not None
            or message.flight_times is not None
            or message.arrivals is not None
            or message.arrival_ticks is not None
            or message.differences is not None
            or not epoch.is_open
        ):
            return False
        if time is None:
            time = now
        (sensor,) = ranges
        bit, value = self.bit.get(sensor, 0) & self.awaited, ranges[sensor]
        if bit == 0 or time < epoch.newest or time > self.until or value in self.suspects:
            return False
        if self.pace.rest <= 0:
            if self.pace.is_about_to_learn:
                return False
            self.pace.note(time, bit)
        epoch.ranges[sensor] = self.added[sensor] = value
        epoch.latest, epoch.newest = bit, time
        if epoch.other_times is not None:
            epoch.other_times[sensor] = time
        elif time != epoch.first_time:
            epoch.other_times = {sensor: time}
        epoch.heard += bit
        self.awaited -= bit
        self.used_at = now
        return True
