"""Arrival times, ticks and differences, as ranges that share an unknown offset.

They are grouped into epochs as they came, and only then is one of the epoch's own values subtracted, so that
no digit is lost to a large time or to a counter's wrap.
"""

import collections
import math
import statistics
from collections.abc import Mapping, Sequence

import numpy as np

from tracker.protocol import ARRIVAL_CYCLE, Json, RangeMessage, Rejected
from tracker.site.model import Site
from tracker.site.shape import extent

RANGES, SECONDS, TICKS, DIFFERENCES, RELATIVE = range(5)  # what an epoch's values are; the last are metres

Pair = tuple[str, str, float]  # a sensor, its reference, and the difference

_COARSEST = 0.5  # sigmas in one step of a float
_LIFT = 1000.0  # spans, added to keep ranges positive although clocks may be far apart
_FAULTY = 5.0  # times a sigma or the usual miss, whichever is larger
_ECHO = 2.0  # sizes of the site by which one emission's arrivals can differ


def kind_of(message: RangeMessage) -> int:
    return SECONDS if message.arrivals else TICKS if message.arrival_ticks else DIFFERENCES


class Emissions:
    def __init__(self, site: Site) -> None:
        self._site, self._span = site, _ECHO * extent(site) + 10.0 * max(site.sigmas)
        self._sigma = max(site.sigmas)
        self._finest = _COARSEST * min(site.sigmas) / site.propagation_speed
        self._span += 2.0 * max(abs(sensor.offset) for sensor in site.sensors.values())
        self.crossing = extent(site) / site.propagation_speed  # seconds between first and last to hear

    def check(self, message: RangeMessage, kind: int) -> None:
        """Raises Rejected."""
        site = self._site
        if sum(map(bool, (message.arrivals, message.arrival_ticks, message.differences))) > 1:
            raise Rejected("invalid", "a message holds only one of arrivals, arrival_ticks and differences")
        if kind == TICKS and site.tick is None:
            raise Rejected("invalid", "arrival_ticks need the site's `tick`, the seconds in one count")
        if kind == DIFFERENCES and message.reference not in site.sensors:
            raise Rejected(
                "invalid",
                f"differences need a `reference` from the site's sensors, not {message.reference!r}",
            )
        sizes = (abs(each) for each in message.values.values() if math.isfinite(each))
        if kind == SECONDS and (step := math.ulp(largest := max(sizes, default=0.0))) > self._finest:
            text = (
                f"an arrival time of {largest:.6g} s moves in steps of {step * site.propagation_speed:.3g} m"
            )
            raise Rejected("too_coarse", f"{text}: subtract a recent instant first, or send arrival_ticks")

    def metres(self, kind: int, value: float, base: float) -> float:
        """How much further the signal went to arrive at `value` than at `base`."""
        site = self._site
        if kind == SECONDS:
            seconds = value - base
            return (
                math.remainder(seconds, ARRIVAL_CYCLE) * site.propagation_speed
                if math.isfinite(seconds)
                else math.nan
            )
        cycle = 1 << (site.tick_bits or 64)
        return (
            ((value - base + cycle // 2) % cycle - cycle // 2) * (site.tick or 0.0) * site.propagation_speed
        )

    def are_apart(self, kind: int, values: Mapping[str, float], others: Mapping[str, float]) -> bool:
        """Whether they cannot be of one emission."""
        value = next(iter(values.values()))
        return all(abs(self.metres(kind, value, other)) > self._span for other in others.values())

    def sound(self, pairs: Sequence[Pair], track: Json | None, time: float) -> list[Pair]:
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
        limit = _FAULTY * max(self._sigma, statistics.median(misses))
        return [pair for pair, miss in zip(pairs, misses, strict=True) if miss < limit]

    def relative(self, kind: int, values: Mapping[str, float], pairs: Sequence[Pair]) -> dict[str, float]:
        """As positive metres with a common offset, or NaN for a value that is of no use."""
        if kind == DIFFERENCES:
            metres = dict.fromkeys(values, math.nan) | _potentials(pairs)
        else:
            usable = sorted(value for value in values.values() if math.isfinite(value))
            base = usable[len(usable) // 2] if usable else 0.0
            metres = {sensor: self.metres(kind, value, base) for sensor, value in values.items()}
        sensors, usable = self._site.sensors, sorted(value for value in metres.values() if abs(value) < 1e12)
        lift = _LIFT * self._span - (usable[len(usable) // 2] if usable else 0.0)
        return {sensor: value + lift for sensor, value in metres.items() if sensor in sensors}


def _potentials(pairs: Sequence[Pair]) -> dict[str, float]:
    """Each sensor's distance, but for a constant, over the largest group that the pairs connect."""
    neighbours = collections.defaultdict(list)
    for sensor, reference, difference in pairs:
        neighbours[reference].append((sensor, difference))
        neighbours[sensor].append((reference, -difference))
    largest: dict[str, float] = {}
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
