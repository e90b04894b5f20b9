"""What the grouping of all a site's targets shares: the site's settings, the books and the deadlines."""

import heapq
import math
from collections.abc import Iterator

from tracker.engine.counters import Counters
from tracker.engine.intake.epoch import Epoch
from tracker.engine.intake.pace import Pace
from tracker.engine.sensors.table import Sensors
from tracker.site.model import Site


class Rules:
    def __init__(self, site: Site, sensors: Sensors, counters: Counters) -> None:
        self.window = site.epoch_window
        self.sensors = sensors
        self.counters = counters
        # A heap of the open epochs, with their targets' ids. One that has closed is dropped when on top.
        self._deadlines: list[tuple[float, int, str, Epoch]] = []
        self._scheduled = 0

    def pace(self, unknowns: int) -> Pace:
        return Pace(min(unknowns + 1, self.sensors.everyone.bit_count()), self.window)

    def schedule(self, target: str, epoch: Epoch) -> None:
        self._scheduled += 1
        heapq.heappush(self._deadlines, (epoch.deadline, self._scheduled, target, epoch))

    @property
    def next_deadline(self) -> float:
        deadlines = self._deadlines
        while deadlines and not deadlines[0][3].is_open:
            heapq.heappop(deadlines)
        return deadlines[0][0] if deadlines else math.inf

    @property
    def waiting(self) -> int:
        """The rows in open epochs."""
        return sum(epoch.ranges for *_, epoch in self._deadlines if epoch.is_open)

    def due(self, until: float) -> Iterator[tuple[str, Epoch]]:
        """The caller must close each."""
        while self._deadlines and self._deadlines[0][0] <= until:
            *_, target, epoch = heapq.heappop(self._deadlines)
            if epoch.is_open:
                yield target, epoch
