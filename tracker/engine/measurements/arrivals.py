"""Arrival times, ticks and differences: distances that share an unknown offset.

They are grouped into epochs as they came, and only then is one of the epoch's own values subtracted, so that
no digit is lost to a large time or to a counter's wrap.
"""

import collections
import math
import statistics
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from tracker.engine.measurements.rows import Column, Kind
from tracker.messages import Track
from tracker.motion.state import ARRIVAL
from tracker.protocol import ARRIVAL_CYCLE, RangeMessage, Rejected
from tracker.site.model import Site
from tracker.site.shape import extent

if TYPE_CHECKING:
    from tracker.engine.sensors.clocks import Clocks

Pair = tuple[str, str, float]  # a sensor, its reference, and the difference

_COARSEST = 0.5  # sigmas in one step of a float
_FAULTY = 5.0  # times a sigma or the usual miss, whichever is larger
_EXACT_BITS = 50  # of a counter, that a float keeps
_ECHO = 2.0  # sizes of the site by which one emission's arrivals can differ


class Arrivals(Kind):
    code, stands_alone, is_one_emission = ARRIVAL, False, True

    def __init__(self, site: Site) -> None:
        self._site, self.span = site, _ECHO * extent(site) + 10.0 * max(site.sigmas)
        self.span += 2.0 * max(abs(sensor.offset) for sensor in site.sensors.values())
        self._least_sigma, self._largest_sigma = min(site.sigmas), max(site.sigmas)
        self.crossing = extent(site) / site.propagation_speed

    def further(self, value: float, base: float) -> float:
        """How many metres further the signal went to arrive at `value` than at `base`."""
        return value - base

    def are_apart(self, values: Column, others: Column, time: float) -> bool:
        value = next(iter(values.values()))
        return all(abs(self.further(value, other)) > self.span for other in others.values())

    def in_metres(self, values: Column, pairs: Sequence[Pair], track: Track | None, time: float) -> Column:
        """With a common offset, or NaN for a value that is of no use. `track` is the target's last."""
        usable = sorted(value for value in values.values() if math.isfinite(value))
        base = usable[len(usable) // 2] if usable else 0.0
        return {sensor: self.further(value, base) for sensor, value in values.items()}


class Stamps(Arrivals):
    """Readings of the sensors' own clocks, in counts of `unit` metres that wrap after `cycle`."""

    unit: float
    cycle: int

    def __init__(self, site: Site, clocks: "Clocks") -> None:
        super().__init__(site)
        self._clocks = clocks

    def counts(self, values: Column) -> Column:
        return {sensor: value % self.cycle for sensor, value in values.items() if math.isfinite(value)}

    def are_apart(self, values: Column, others: Column, time: float) -> bool:
        if self._clocks.places:
            return self._clocks.are_apart(values, others, self, time)
        return super().are_apart(values, others, time)

    def are_out_of_step(self, values: Column) -> bool:
        """Whether most are further from the middle one than synchronised clocks could put them."""
        metres = self.in_metres(values, (), None, 0.0).values()
        return 2 * sum(abs(each) > self.span for each in metres) >= max(len(metres), 2)


class Seconds(Stamps):
    def __init__(self, site: Site, clocks: "Clocks") -> None:
        super().__init__(site, clocks)
        self.unit, self.cycle = site.propagation_speed, ARRIVAL_CYCLE

    def check(self, message: RangeMessage) -> None:
        largest = max((abs(each) for each in message.values.values() if math.isfinite(each)), default=0.0)
        if (step := math.ulp(largest) * self._site.propagation_speed) > _COARSEST * self._least_sigma:
            text = f"an arrival time of {largest:.6g} s moves in steps of {step:.3g} m"
            raise Rejected("too_coarse", f"{text}: subtract a recent instant first, or send arrival_ticks")

    def further(self, value: float, base: float) -> float:
        seconds = value - base
        if not math.isfinite(seconds):
            return math.nan
        return math.remainder(seconds, ARRIVAL_CYCLE) * self._site.propagation_speed


class Ticks(Stamps):
    def __init__(self, site: Site, clocks: "Clocks") -> None:
        super().__init__(site, clocks)
        self.unit, self.cycle = (
            (site.tick or 0.0) * site.propagation_speed,
            1 << min(site.tick_bits or 64, _EXACT_BITS),
        )

    def check(self, message: RangeMessage) -> None:
        if self._site.tick is None:
            raise Rejected("invalid", "arrival_ticks need the site's `tick`, the seconds in one count")

    def further(self, value: float, base: float) -> float:
        site, cycle = self._site, 1 << (self._site.tick_bits or 64)
        ticks = (value - base + cycle // 2) % cycle - cycle // 2
        return ticks * (site.tick or 0.0) * site.propagation_speed


class Differences(Arrivals):
    is_one_emission = False  # pairs are measured in turn

    def check(self, message: RangeMessage) -> None:
        if message.reference not in self._site.sensors:
            text = f"differences need a `reference` from the site's sensors, not {message.reference!r}"
            raise Rejected("invalid", text)

    def in_metres(self, values: Column, pairs: Sequence[Pair], track: Track | None, time: float) -> Column:
        return dict.fromkeys(values, math.nan) | _potentials(self._sound(pairs, track, time))

    def _sound(self, pairs: Sequence[Pair], track: Track | None, time: float) -> list[Pair]:
        """Without those few that a good track rules out, unless all have one reference.

        With one reference a faulty pair spoils one sensor, which the fix finds by itself. In a chain it would
        shift every sensor beyond it, and look like a move.
        """
        pairs, sensors = [pair for pair in pairs if abs(pair[2]) < 1e12], self._site.sensors
        if track is None or track["horizontal_status"] != "good" or len({pair[1] for pair in pairs}) < 2:
            return pairs
        ahead = time - track["time"]
        here = [x + ahead * v for x, v in zip(track["position"], track["velocity"], strict=True)]
        expected = {
            name: sensors[name].scale * math.dist(here, sensors[name].position) + sensors[name].offset
            for pair in pairs
            for name in pair[:2]
        }
        misses = [abs(value - expected[sensor] + expected[reference]) for sensor, reference, value in pairs]
        limit = _FAULTY * max(self._largest_sigma, statistics.median(misses))
        return [pair for pair, miss in zip(pairs, misses, strict=True) if miss < limit]


def _potentials(pairs: Sequence[Pair]) -> Column:
    """Each sensor's distance, but for a constant, over the largest group that the pairs connect."""
    neighbours = collections.defaultdict(list)
    for sensor, reference, difference in pairs:
        neighbours[reference].append((sensor, difference))
        neighbours[sensor].append((reference, -difference))
    largest: Column = {}
    seen: set[str] = set()
    for start in neighbours:
        if start not in seen:
            group, queue = {start: 0.0}, [start]
            for known in queue:
                for other, difference in neighbours[known]:
                    if other not in group:
                        group[other] = group[known] + difference
                        queue.append(other)
            seen |= group.keys()
            largest = max(largest, group, key=len)
    inside = [pair for pair in pairs if pair[0] in largest and pair[0] != pair[1]]
    if len(inside) < len(largest) or not inside:
        return largest
    # The pairs close a loop, so they are averaged.
    matrix = [[(name == sensor) - (name == reference) for name in largest] for sensor, reference, _ in inside]
    fitted = np.linalg.lstsq(np.array(matrix, float), np.array([pair[2] for pair in inside]))[0]
    return dict(zip(largest, fitted.tolist(), strict=True))
