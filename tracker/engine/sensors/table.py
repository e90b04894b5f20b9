"""A sensor has an id, and a number for arrays and sets of bits, which it keeps when the site changes."""

import functools
import math
from collections.abc import Mapping

import numpy as np

from tracker.compiled import Records
from tracker.engine.measurements.rows import Place
from tracker.engine.records import SENSOR
from tracker.site.model import Site
from tracker.site.shape import unchanged_sensors

STRANGERS = 64  # unknown ids that are remembered
_ROSTERS = 512  # lists of sensors for which a look-up is remembered, since most rounds repeat one


class Sensors:
    def __init__(self, site: Site) -> None:
        self._given: dict[str, int] = {}
        self.records: Records = np.zeros(0, SENSOR)
        self._describe(site, set())

    def change_site(self, site: Site) -> None:
        """The health of unchanged sensors is kept."""
        self._describe(site, set(unchanged_sensors(self._site, site)))

    def _describe(self, site: Site, kept: set[str]) -> None:
        self.number = number = {name: self._given.setdefault(name, len(self._given)) for name in site.sensors}
        self._site, self.everyone = site, sum(1 << each for each in number.values())
        self.carried: dict[str, Place] = {}
        self.strangers: dict[str, None] = {}  # heard since the diagnosis last looked
        # Both take ids, and raise KeyError for one that is not in the site.
        self.numbers_of = functools.lru_cache(_ROSTERS)(lambda *names: [number[name] for name in names])
        self.bits_of = functools.lru_cache(_ROSTERS)(lambda *names: sum(1 << number[name] for name in names))
        before, self.records = self.records, np.zeros(len(self._given), SENSOR)
        self.records["health"]["heard_at"] = self.records["health"]["frozen_at"] = -math.inf
        for (name, sensor), sigma in zip(site.sensors.items(), site.sigmas, strict=True):
            health = (before if name in kept else self.records)["health"][number[name]]
            is_stated = bool(sensor.sigma or site.sigma)
            place = (*sensor.position, 0.0)[:3]
            self.records[number[name]] = place, sigma, sensor.offset, sensor.scale, is_stated, health

    @property
    def health(self) -> Records:
        """A copy, in the site's order."""
        return self.records["health"][list(self.number.values())]

    def carry(self, positions: Mapping[str, Place]) -> dict[str, Place]:
        """Note where sensors are now, and return that in the site's coordinates. A missing z is its own."""
        sensors, size = self._site.sensors, self._site.size
        places = {
            name: (*place, *sensors[name].position[len(place) :])[:size]
            for name, place in positions.items()
            if name in sensors
        }
        self.carried |= places
        return places

    def note_strangers(self, names: list[str]) -> None:
        if len(self.strangers) < STRANGERS:
            self.strangers |= dict.fromkeys(names[:STRANGERS])

    def note_unread(self, names: list[str]) -> None:
        for count in ("ranges", "excluded"):
            self.records["health"][count][self.numbers_of(*names)] += 1
