"""What a site knows of its sensors' clocks, and of their offsets, from its references.

It ages with silence, lasts through a reload for the sensors and references that have not moved, and is gone
after a restart. A sensor whose stamps jump, or all of them after a step of the messages' time, is learnt
again.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats, grown
from tracker.engine.sensors import clock_filter
from tracker.engine.sensors.clock_filter import (
    ARRIVAL,
    COLUMNS,
    COUNTER,
    DISTANCE,
    DOUBT,
    LINK,
    LINKS,
    REFERENCE,
    SENSOR,
    SENT,
    STAMP,
    UNSURE,
    VALUE,
)
from tracker.engine.sensors.table import Sensors
from tracker.protocol import Json
from tracker.site.model import Site

Column = dict[str, float]
_OFFSET_MEMORY = 50  # ranges


class Counter(NamedTuple):
    unit: float  # metres in one count of a stamp,
    cycle: int  # which wraps after this many
    span: float  # metres by which one emission's arrivals can differ

    def counts(self, stamps: Column) -> Column:
        return {sensor: value % self.cycle for sensor, value in stamps.items() if math.isfinite(value)}


class InStep(NamedTuple):
    values: Column  # metres, or NaN
    sigmas: Column  # which hold the clocks' doubt
    is_unsure: bool


class Clocks:
    def __init__(self, site: Site, sensors: Sensors) -> None:
        self._sensors = sensors
        self._site = site
        self._numbers: dict[str, int] = {}  # of the references
        self._links = np.zeros((0, LINKS), LINK)
        self._references = np.zeros(0, REFERENCE)
        self.places: dict[str, tuple[float, ...]] = {}  # of the references
        self.heard_at: dict[str, float] = {}  # the time of each one's last beacon
        self._counter = np.zeros(1, COUNTER)
        self.change_site(site, ())

    def change_site(self, site: Site, changed: Collection[int]) -> None:
        before = self.places
        senders = {name: site.sensors[name].position for name in before if name in site.sensors}
        self.places = senders | site.references
        self._site = site
        moved = [at for name, at in self._numbers.items() if self.places.get(name) != before.get(name)]
        self._links = grown(self._links, len(self._sensors.records))
        self._links["beacons"][list(changed)] = 0
        self._links["beacons"][np.isin(self._links["reference"], moved)] = 0
        self._sigmas = dict(zip(site.sensors, site.sigmas, strict=True))
        self._offsets: dict[str, tuple[float, int]] = {}
        self._noise = 1.0
        self.heard_at = {name: time for name, time in self.heard_at.items() if name in self.places}

    def in_step(
        self,
        stamps: Column,
        sigmas: Column | None,
        counter: Counter,
        time: float,
        now: float,
        beacon: str | None,
    ) -> InStep:
        """One emission's stamps, on one clock. A `beacon` is the id of a reference to learn from."""
        counts = counter.counts(stamps)
        table, is_unsure = self._converted(counts, counter, time, now, sigmas, beacon)
        arrivals, widths = table.T[ARRIVAL:].tolist()
        values = dict(zip(counts, arrivals, strict=True))
        if len(values) < len(stamps):
            values = dict.fromkeys(stamps, math.nan) | values
        return InStep(values, dict(zip(counts, widths, strict=True)), is_unsure)

    def are_apart(self, values: Column, others: Column, counter: Counter, time: float) -> bool:
        """A sensor that is out by more than a second has rebooted, and says nothing about the emission."""
        counts = counter.counts(others | values)
        if not self.heard_at or len(counts) <= len(values):
            return False
        table, _ = self._converted(counts, counter, time, time)
        held, new = table[: len(others)], table[-1]
        gaps = np.abs(held[:, VALUE] - new[VALUE]) - UNSURE * (held[:, DOUBT] + new[DOUBT])
        return bool(counter.span < np.fmin.reduce(gaps) < counter.span + self._site.propagation_speed)

    def note_ranges(self, reference: str, ranges: Column, carried: Collection[str]) -> None:
        for name, value in ranges.items():
            if 0.0 <= value < 1e12 and name not in carried:
                offset, count = self._offsets.get(name, (0.0, 0))
                error = value - self._distance(reference, name) - offset
                if count > 2:
                    error = min(max(error, -3 * self._sigmas[name]), 3 * self._sigmas[name])
                self._offsets[name] = offset + error / min(count + 1, _OFFSET_MEMORY), count + 1

    def report(self, name: str, now: float) -> Json:
        """A sensor's keys in the status. Its clock's are those of its best link."""
        found: Json = {"reference_offset": self._offsets[name][0]} if name in self._offsets else {}
        links = self._links[self._sensors.number[name]] if self.heard_at else ()
        for link in (each for each in links if each["beacons"] > 1):
            age = max(now - float(link["now"]), 0.0)
            reference = self._references[link["reference"]]
            doubt = clock_filter.doubt_of(link, reference, age, self._site.propagation_speed)
            if doubt < found.get("clock", {}).get("doubt", math.inf):
                found["clock"] = {"drift": -float(link["rate"]), "doubt": doubt, "age": age}
        return found

    def _distance(self, target: str, name: str) -> float:
        sensor = self._site.sensors[name]
        return sensor.scale * math.dist(self.places[target], sensor.position) + sensor.offset

    def _converted(
        self,
        stamps: Column,
        counter: Counter,
        time: float,
        now: float,
        sigmas: Column | None = None,
        beacon: str | None = None,
    ) -> tuple[Floats, bool]:
        """The emission's table, and whether its clocks are unsure."""
        table = np.zeros((len(stamps), COLUMNS))
        table[:, SENSOR] = self._sensors.numbers_of(stamps)
        table[:, STAMP] = [*stamps.values()]
        number = -1
        if sigmas:
            table[:, SENT] = [sigmas.get(name, 0.0) for name in stamps]
        if beacon is not None:
            table[:, DISTANCE] = [self._distance(beacon, name) for name in stamps]
            number = self._numbers.setdefault(beacon, len(self._numbers))
            self.heard_at[beacon] = time
            if len(self._numbers) > len(self._references):
                self._references = grown(self._references, len(self._numbers))
        speed = self._site.propagation_speed
        self._counter[0] = counter.unit, counter.cycle, speed, counter.span, time, now, self._noise, number
        is_unsure = clock_filter.load()(
            self._links, self._references, self._sensors.records, self._counter, table
        )
        if beacon is not None and self._site.sigma is None:  # the beacons show how noisy a stamp is
            self._noise = math.exp(self._references["noise"][number] / 2)
        return table, is_unsure
