"""One round of one target's measurements, as it is gathered and then solved."""

import msgspec

from tracker.engine.copies import Ranges
from tracker.engine.emissions import DIFFERENCES, RANGES, Pair
from tracker.protocol import RangeMessage

Places = dict[str, tuple[float, ...]]
Extra = tuple[str, float, float, float, tuple[float, ...] | None]  # sensor, range, time, sigma or 0, place


class Epoch(msgspec.Struct, gc=False, eq=False):
    number: int | None
    deadline: float
    ranges: Ranges
    first_time: float  # of its first message, and so of each range that is not among the `other_times`
    start: float
    newest: float
    kind: int = RANGES
    heard: int = 0  # a bit for each of its sensors,
    latest: int = 0  # of those in its last message,
    referenced: int = 0  # and of its references
    other_times: Ranges | None = None
    sigmas: Ranges | None = None
    extras: tuple[Extra, ...] = ()  # for the track alone
    places: Places | None = None  # of the sensors that were carried
    height: float | None = None
    pairs: tuple[Pair, ...] = ()
    arrivals: Ranges | None = None  # as they came, once `ranges` holds them as metres
    is_open: bool = True
    complete: bool = False
    is_first: bool = False  # of a run: the target is new, or its clock has stepped back

    @property
    def times(self) -> Ranges:
        return dict.fromkeys(self.ranges, self.first_time) | (self.other_times or {})

    def join(self, ranges: Ranges, heard: int, time: float) -> int:
        """Returns how many ranges have been replaced by these, or have been left out for earlier ones."""
        times = self.other_times = self.other_times or {}
        earlier = [sensor for sensor in ranges if sensor in self.ranges] if heard & self.heard else ()
        for sensor in earlier:
            if self.kind == RANGES:
                sigma = self.sigmas.pop(sensor, 0.0) if self.sigmas else 0.0
                place = self.places.pop(sensor, None) if self.places else None
                measured_at = times.get(sensor, self.first_time)
                self.extras += ((sensor, self.ranges[sensor], measured_at, sigma, place),)
            elif self.kind != DIFFERENCES and not ranges[sensor] < self.ranges[sensor]:  # an echo
                ranges[sensor] = self.ranges[sensor]
        self.ranges.update(ranges)
        for sensor in ranges:
            times[sensor] = time
        if heard:
            self.heard, self.latest = self.heard | heard, heard
            if time < self.start:
                self.start = time
            elif time > self.newest:
                self.newest = time
        return len(earlier)

    def note_details(self, message: RangeMessage, ranges: Ranges) -> None:
        """The sigmas and places that came with these ranges."""
        if sigmas := message.sigmas:
            self.sigmas = (self.sigmas or {}) | {
                sensor: sigmas[sensor] for sensor in sigmas if sensor in ranges
            }
        if message.positions:
            self.places = (self.places or {}) | message.positions
