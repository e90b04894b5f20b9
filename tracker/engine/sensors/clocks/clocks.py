"""What a site knows of its sensors' clocks, and of their offsets, from its references.

It ages with silence, lasts through a reload for the sensors and references that have not moved, and is gone
after a restart. A sensor whose stamps jump, or all of them after a step of the messages' time, is learnt
again.
"""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats, Record, grown
from tracker.engine.sensors.clocks import emission
from tracker.engine.sensors.clocks.emission import UNSURE
from tracker.engine.sensors.clocks.links import doubt_of
from tracker.engine.sensors.clocks.records import (
    ARRIVAL,
    COLUMNS,
    COUNTER,
    DISTANCE,
    DOUBT,
    LINK,
    OUTCOME,
    REFERENCE,
    SENSOR,
    SENT,
    SIGMA,
    STAMP,
    STEP,
    VALUE,
)
from tracker.engine.sensors.clocks.relocation import Relocated, relocated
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
    lasting: float  # a further variance of each, which is the same in every emission


class Clocks:
    def __init__(self, site: Site, sensors: Sensors) -> None:
        self._sensors = sensors
        self._site = site
        self._numbers: dict[str, int] = {}  # of the references
        self._links = np.zeros((0, 1), LINK)  # it gains columns as sensors hear more references
        self._references = np.zeros(0, REFERENCE)
        self.places: dict[str, tuple[float, ...]] = {}  # of the references
        self.heard_at: dict[str, float] = {}  # the time of each one's last beacon
        self.moved: dict[str, Relocated] = {}
        self._outcome = np.zeros(1, OUTCOME)
        self._counter = np.zeros(1, COUNTER)
        self.change_site(site, ())

    def change_site(self, site: Site, changed: Collection[int]) -> None:
        before = self.places
        senders = {name: site.sensors[name].position for name in before if name in site.sensors}
        self.places = senders | site.references
        self._site = site
        restated = [name for name in self._numbers if self.places.get(name) != before.get(name)]
        self.moved = {name: each for name, each in self.moved.items() if name not in restated}
        for name in restated:
            self._enrol(name)
        self._links = grown(self._links, len(self._sensors.records))
        self._links["beacons"][list(changed)] = 0
        self._links["beacons"][
            np.isin(self._links["reference"], [self._numbers[name] for name in restated])
        ] = 0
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
        table = self._converted(counts, counter, time, now, sigmas, beacon)
        is_unsure, lasting, needs_links, has_moved = self._outcome[0].item()
        if needs_links:
            self._links = np.hstack([self._links, np.zeros((len(self._links), 1), LINK)], dtype=LINK)
        if has_moved and beacon is not None:
            self._follow(beacon, list(counts), table)
        arrivals, widths = table.T[ARRIVAL:].tolist()
        values = dict(zip(counts, arrivals, strict=True))
        if len(values) < len(stamps):
            values = dict.fromkeys(stamps, math.nan) | values
        return InStep(values, dict(zip(counts, widths, strict=True)), is_unsure, lasting)

    def are_apart(self, values: Column, others: Column, counter: Counter, time: float) -> bool:
        """A sensor that is out by more than a second has rebooted, and says nothing about the emission."""
        counts = counter.counts(others | values)
        if not self.heard_at or len(counts) <= len(values):
            return False
        table = self._converted(counts, counter, time, time)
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
            doubt = doubt_of(link, reference, age, self._site.propagation_speed)
            if doubt < found.get("clock", {}).get("doubt", math.inf):
                found["clock"] = {"drift": -float(link["rate"]), "doubt": doubt, "age": age}
        return found

    def is_reference(self, name: str) -> bool:
        """A target with a sensor's id is none once the references have contradicted it."""
        if name not in self.places:
            return False
        known = self._references[self._numbers[name]] if name in self._numbers else None
        return known is None or bool(known["is_stated"] or not known["is_convicted"])

    def disputed(self) -> Iterator[tuple[str, Record]]:
        """The references that the others contradict."""
        for name, number in self._numbers.items():
            known = self._references[number]
            if name in self.places and (known["is_convicted"] or known["dissent"]):
                yield name, known

    def _enrol(self, name: str) -> None:
        """As a reference of which nothing has been learnt."""
        number = self._numbers.setdefault(name, len(self._numbers))
        self._references = grown(self._references, len(self._numbers))
        self._references[number] = 0
        is_stated = name in self._site.references
        self._references["is_stated"][number] = is_stated
        self._references["is_set_aside"][number] = bool(self._site.references) and not is_stated

    def _follow(self, name: str, hearers: list[str], table: Floats) -> None:
        """Its links go on from the place that explains their steps, if there is one."""
        known = self._references[self._numbers[name]]
        sensors = np.array([self._site.sensors[each].position for each in hearers])
        doubts = np.where(np.isfinite(table[:, DOUBT]), table[:, DOUBT], 0.0)
        sigmas = np.hypot(table[:, SIGMA] * math.exp(known["noise"] / 2), doubts)
        found = relocated(self._place_of(name), sensors, table[:, STEP], sigmas)
        if found is not None and known["is_stated"]:
            self.moved[name] = found
            known["misplacement"] += found.variance
            known["strikes"] = 0

    def _place_of(self, name: str) -> tuple[float, ...]:
        return self.moved[name].place if name in self.moved else self.places[name]

    def _distance(self, target: str, name: str) -> float:
        sensor = self._site.sensors[name]
        return sensor.scale * math.dist(self._place_of(target), sensor.position) + sensor.offset

    def _converted(
        self,
        stamps: Column,
        counter: Counter,
        time: float,
        now: float,
        sigmas: Column | None = None,
        beacon: str | None = None,
    ) -> Floats:
        """The emission's table."""
        table = np.zeros((len(stamps), COLUMNS))
        table[:, SENSOR] = self._sensors.numbers_of(stamps)
        table[:, STAMP] = [*stamps.values()]
        number = -1
        if sigmas:
            table[:, SENT] = [sigmas.get(name, 0.0) for name in stamps]
        if beacon is not None:
            table[:, DISTANCE] = [self._distance(beacon, name) for name in stamps]
            if beacon not in self._numbers:
                self._enrol(beacon)
            number = self._numbers[beacon]
            self.heard_at[beacon] = time
        speed = self._site.propagation_speed
        self._counter[0] = counter.unit, counter.cycle, speed, counter.span, time, now, self._noise, number
        emission.load()(
            self._links, self._references, self._sensors.records, self._counter, table, self._outcome
        )
        is_trusted = beacon is not None and not self._references["is_set_aside"][number]
        if is_trusted and self._site.sigma is None:  # the beacons show how noisy a stamp is
            self._noise = math.exp(self._references["noise"][number] / 2)
        return table
