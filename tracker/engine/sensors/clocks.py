"""What a site knows of its sensors' clocks, and of their offsets, from its references.

It ages with silence, lasts through a reload for the sensors and references that have not moved, and is gone
after a restart. A sensor whose stamps jump, or all of them after a step of the messages' time, is learnt
again.
"""

import math
from collections.abc import Collection

import msgspec
import numpy as np

from tracker.compiled import Floats, grown
from tracker.engine.measurements.arrivals import Stamps
from tracker.engine.measurements.rows import Column
from tracker.engine.rounds.epoch import Epoch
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

_OFFSET_MEMORY = 50  # ranges


class Clocks:
    def __init__(self, site: Site, sensors: Sensors) -> None:
        self._sensors, self._site, self._numbers = sensors, site, dict[str, int]()
        self._links, self._references = np.zeros((0, LINKS), LINK), np.zeros(0, REFERENCE)
        self.places: dict[str, tuple[float, ...]] = {}  # of the references
        self.heard_at: dict[str, float] = {}  # the time of each one's last beacon
        self._offsets: dict[str, tuple[float, int]] = {}
        self._counter = np.zeros(1, COUNTER)
        self.change_site(site, ())

    def change_site(self, site: Site, changed: Collection[int]) -> None:
        senders = {name: site.sensors[name].position for name in self.places if name in site.sensors}
        before, self.places, self._site = self.places, senders | site.references, site
        moved = [
            number for name, number in self._numbers.items() if self.places.get(name) != before.get(name)
        ]
        self._links = grown(self._links, len(self._sensors.records))
        self._links["beacons"][list(changed)] = self._links["beacons"][
            np.isin(self._links["reference"], moved)
        ] = 0
        self._sigmas, self._offsets = dict(zip(site.sensors, site.sigmas, strict=True)), {}
        self._noise = 1.0
        self.heard_at = {name: time for name, time in self.heard_at.items() if name in self.places}

    def in_metres(
        self, target: str, epoch: Epoch, kind: Stamps, now: float, may_learn: bool = True
    ) -> Epoch | None:
        """On one clock, with sigmas that hold the clocks' doubt. None while stamps are taken as they are."""
        if target in self._site.sensors and target not in self.places and kind.are_out_of_step(epoch.values):
            self.places[target] = self._site.sensors[target].position
        is_beacon = may_learn and target in self.places and len(epoch.values) > 1
        if not (self.heard_at or is_beacon):
            return None
        stamps = kind.counts(epoch.values)
        table, is_unsure = self._converted(
            stamps, kind, epoch.start, now, epoch.sigmas, target if is_beacon else None
        )
        arrivals, sigmas = table.T[ARRIVAL:].tolist()
        values = dict(zip(stamps, arrivals, strict=True))
        return msgspec.structs.replace(
            epoch,
            values=values
            if len(values) == len(epoch.values)
            else dict.fromkeys(epoch.values, math.nan) | values,
            sigmas=dict(zip(stamps, sigmas, strict=True)),
            newest=epoch.start,
            times=None,
            extras=(),
            is_unsure=is_unsure,
        )

    def are_apart(self, values: Column, others: Column, kind: Stamps, time: float) -> bool:
        """A sensor that is out by more than a second has rebooted, and says nothing about the emission."""
        stamps = kind.counts(others | values)
        if not self.heard_at or len(stamps) <= len(values):
            return False
        table, _ = self._converted(stamps, kind, time, time)
        gaps = np.abs(table[: len(others), VALUE] - table[-1, VALUE]) - UNSURE * (
            table[: len(others), DOUBT] + table[-1, DOUBT]
        )
        return kind.span < np.fmin.reduce(gaps) < kind.span + self._site.propagation_speed

    def note_ranges(self, target: str, epoch: Epoch) -> None:
        """Of a reference."""
        for name, value in epoch.values.items():
            if 0.0 <= value < 1e12 and name not in (epoch.places or ()):
                offset, count = self._offsets.get(name, (0.0, 0))
                error = value - self._distance(target, name) - offset
                error = (
                    min(max(error, -3 * self._sigmas[name]), 3 * self._sigmas[name]) if count > 2 else error
                )
                self._offsets[name] = offset + error / min(count + 1, _OFFSET_MEMORY), count + 1

    def report(self, name: str, now: float) -> Json:
        """A sensor's keys in the status. Its clock's are those of its best link."""
        found: Json = {"reference_offset": self._offsets[name][0]} if name in self._offsets else {}
        links = self._links[self._sensors.number[name]] if self.heard_at else ()
        for link in (each for each in links if each["beacons"] > 1):
            age, reference = max(now - float(link["now"]), 0.0), self._references[link["reference"]]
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
        kind: Stamps,
        time: float,
        now: float,
        sigmas: Column | None = None,
        beacon: str | None = None,
    ) -> tuple[Floats, bool]:
        """The emission's table, and whether its clocks are unsure."""
        table, number, speed = np.zeros((len(stamps), COLUMNS)), -1, self._site.propagation_speed
        table[:, SENSOR], table[:, STAMP] = self._sensors.numbers_of(*stamps), [*stamps.values()]
        if sigmas:
            table[:, SENT] = [sigmas.get(name, 0.0) for name in stamps]
        if beacon is not None:
            table[:, DISTANCE] = [self._distance(beacon, name) for name in stamps]
            number, self.heard_at[beacon] = self._numbers.setdefault(beacon, len(self._numbers)), time
            if len(self._numbers) > len(self._references):
                self._references = grown(self._references, len(self._numbers))
        self._counter[0] = kind.unit, kind.cycle, speed, kind.span, time, now, self._noise, number
        is_unsure = clock_filter.load()(
            self._links, self._references, self._sensors.records, self._counter, table
        )
        if beacon is not None and self._site.sigma is None:  # the beacons show how noisy a stamp is
            self._noise = math.exp(self._references["noise"][number] / 2)
        return table, is_unsure
