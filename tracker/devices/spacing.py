"""Times for messages that carry none."""

from tracker.protocol import RangeMessage


class Spacing:
    """Rounds are `interval` apart, and one ends when a sensor is heard again."""

    def __init__(self, interval: float) -> None:
        self.interval = interval
        self._rounds: dict[str, tuple[int, set[str], int | None]] = {}  # each target's count, sensors, number
        self.latest: float | None = None  # the last real time, which also serves a message that has lost its

    def time_of(self, message: RangeMessage) -> float:
        if message.time is not None:
            self.latest = message.time
        if self.latest is not None:
            return self.latest
        count, heard, epoch = self._rounds.get(message.target, (0, set(), message.epoch))
        sensors = set(message.sensors)
        if heard & sensors or epoch != message.epoch:
            count, heard = count + 1, set()
        ends = message.complete and message.epoch is None  # a numbered round ends when the number changes
        self._rounds[message.target] = (
            count + ends,
            set() if message.complete else heard | sensors,
            message.epoch,
        )
        return count * self.interval
