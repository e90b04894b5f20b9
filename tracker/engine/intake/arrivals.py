"""Arrival times, ticks and differences: distances that share an unknown offset.

They are grouped into epochs as they came, and only then is one of the epoch's own values subtracted, so that
no digit is lost to a large time or to a counter's wrap.
"""

import math

import msgspec

from tracker.engine.intake.epoch import Epoch
from tracker.engine.intake.rows import PEER, Column, Kind
from tracker.engine.sensors.clocks.clocks import Clocks, Counter
from tracker.motion.models.kinds import ARRIVAL, IS_PATH
from tracker.protocol import ARRIVAL_CYCLE, RangeMessage, Rejected
from tracker.site.model import Site
from tracker.site.shape import extent

_COARSEST = 0.5  # sigmas in one step of a float
_EXACT_BITS = 50  # of a counter, that a float keeps
_ECHO = 2.0  # sizes of the site by which one emission's arrivals can differ


class Arrivals(Kind):
    code = ARRIVAL
    stands_alone = False

    def __init__(self, site: Site) -> None:
        self._site = site
        offset = max(abs(sensor.offset) for sensor in site.sensors.values())
        self.span = _ECHO * extent(site) + 10.0 * max(site.sigmas) + 2.0 * offset
        self.crossing = extent(site) / site.propagation_speed

    def in_metres(self, target: str, epoch: Epoch, now: float) -> Epoch:
        """As of one instant, with a common offset. NaN stands for a value that is of no use."""
        raise NotImplementedError


class Differences(Arrivals):
    """Pairs are measured in turn. The step joins them, and gives each sensor its value."""

    def check(self, message: RangeMessage) -> None:
        if message.reference not in self._site.sensors:
            text = f"differences need a `reference` from the site's sensors, not {message.reference!r}"
            raise Rejected("invalid", text)

    def in_metres(self, target: str, epoch: Epoch, now: float) -> Epoch:
        return _at_once(epoch, (epoch.start + epoch.newest) / 2, dict.fromkeys(epoch.values, math.nan))


class Stamps(Arrivals):
    """Readings of the sensors' own clocks, in counts of `unit` metres that wrap after `cycle`."""

    is_one_emission = True

    def __init__(self, site: Site, clocks: Clocks, unit: float, cycle: int) -> None:
        super().__init__(site)
        self.clocks = clocks
        self._counter = Counter(unit, cycle, self.span)

    def further(self, value: float, base: float) -> float:
        """How many metres further the signal went to arrive at `value` than at `base`."""
        raise NotImplementedError

    def are_apart(self, values: Column, others: Column, time: float) -> bool:
        if self.clocks.places:
            return self.clocks.are_apart(values, others, self._counter, time)
        value = next(iter(values.values()))
        return all(abs(self.further(value, other)) > self.span for other in others.values())

    def in_metres(self, target: str, epoch: Epoch, now: float) -> Epoch:
        """Where the site has references, on one clock and with sigmas that hold the clocks' doubt."""
        clocks = self.clocks
        if target in self._site.sensors and target not in clocks.places and self._are_out_of_step(epoch):
            clocks.places[target] = self._site.sensors[target].position
        beacon = target if target in clocks.places and len(epoch.values) > 1 else None
        if not clocks.heard_at and beacon is None:
            return _at_once(epoch, epoch.start, self._about_the_middle(epoch.values))
        found = clocks.in_step(epoch.values, epoch.sigmas, self._counter, epoch.start, now, beacon)
        epoch = _at_once(epoch, epoch.start, found.values)
        epoch.sigmas = found.sigmas
        epoch.is_unsure = found.is_unsure
        epoch.lasting = found.lasting
        return epoch

    def _about_the_middle(self, values: Column) -> Column:
        usable = sorted(value for value in values.values() if math.isfinite(value))
        base = usable[len(usable) // 2] if usable else 0.0
        return {sensor: self.further(value, base) for sensor, value in values.items()}

    def _are_out_of_step(self, epoch: Epoch) -> bool:
        """Whether most are further from the middle one than synchronised clocks could put them."""
        metres = self._about_the_middle(epoch.values).values()
        return 2 * sum(abs(each) > self.span for each in metres) >= max(len(metres), 2)


class Seconds(Stamps):
    def __init__(self, site: Site, clocks: Clocks) -> None:
        super().__init__(site, clocks, site.propagation_speed, ARRIVAL_CYCLE)
        self._least_sigma = min(site.sigmas)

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
    def __init__(self, site: Site, clocks: Clocks) -> None:
        unit = (site.tick or 0.0) * site.propagation_speed
        super().__init__(site, clocks, unit, 1 << min(site.tick_bits or 64, _EXACT_BITS))

    def check(self, message: RangeMessage) -> None:
        if self._site.tick is None:
            raise Rejected("invalid", "arrival_ticks need the site's `tick`, the seconds in one count")

    def further(self, value: float, base: float) -> float:
        site = self._site
        cycle = 1 << (site.tick_bits or 64)
        ticks = (value - base + cycle // 2) % cycle - cycle // 2
        return ticks * (site.tick or 0.0) * site.propagation_speed


def _at_once(epoch: Epoch, time: float, values: Column) -> Epoch:
    """Late ranges cannot go with it, since a round holds one kind of path."""
    extras = tuple(each for each in epoch.extras if each.code != PEER and not IS_PATH[each.code])
    return msgspec.structs.replace(epoch, values=values, start=time, newest=time, times=None, extras=extras)
