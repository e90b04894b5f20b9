"""A sensor has an id, and a number for arrays and sets of bits, which it keeps when the site changes."""

import cmath
import math
import statistics
from collections.abc import Iterable, Mapping

import msgspec
import numpy as np

from tracker.arrays import Records, grown
from tracker.engine.state import SENSOR
from tracker.protocol import MAX_ID_LENGTH
from tracker.site.ids import spellings, standard
from tracker.site.model import Site
from tracker.site.shape import unchanged_sensors
from tracker.site.storeys import floor_numbers, unstated_levels

STRANGERS = 64  # unknown ids that are remembered
_MOST_ROSTERS = 4096
_MOST_PEERS = 100_000
_PEER = "\0"  # begins the key of a peer, and ends that of a sensor's angles


class Roster(msgspec.Struct, gc=False):
    names: tuple[str, ...]
    numbers: list[int]
    bits: int


class Rosters(dict[tuple[str, ...], Roster]):
    """Lists of sensors, since most rounds repeat one. An id that is not in the site raises KeyError."""

    number: dict[str, int]

    def __missing__(self, names: tuple[str, ...]) -> Roster:
        numbers = [self.number[name] for name in names]
        if len(self) >= _MOST_ROSTERS:
            self.clear()
        self[names] = roster = Roster(names, numbers, sum(1 << number for number in numbers))
        return roster


class Sensors:
    def __init__(self, site: Site) -> None:
        self._given: dict[str, int] = {}
        self.records: Records = np.zeros(0, SENSOR)
        self._describe(site, set())

    def change_site(self, site: Site) -> None:
        """The health of unchanged sensors is kept."""
        self._describe(site, set(unchanged_sensors(self._site, site)))

    def _describe(self, site: Site, kept: set[str]) -> None:
        self._site = site
        self._spellings = spellings(site.sensors)
        self.number = {name: self._given.setdefault(name, len(self._given)) for name in site.sensors}
        # A sensor's angles are awaited apart from its distances, so they have a bit of their own.
        aimed = [name for name, sensor in site.sensors.items() if sensor.facing is not None]
        self.angle_bits = {
            name: 1 << self._given.setdefault(name + _PEER, len(self._given)) for name in aimed
        }
        self.names = [
            key.strip(_PEER) for key in sorted(self._given, key=self._given.__getitem__)
        ]  # for each number
        self.everyone = sum(1 << each for each in self.number.values()) + sum(self.angle_bits.values())
        self._is_peer: dict[str, bool] = {}
        self._slots: dict[str, int] = {}  # of the peers, as their records have them
        self.carried: dict[str, tuple[float, ...]] = {}
        self.strangers: dict[str, None] = {}  # heard since the diagnosis last looked
        self.rosters = Rosters()
        self.rosters.number = self.number

        before = self.records
        self.records = np.zeros(len(self._given), SENSOR)
        self.records["health"]["heard_at"] = self.records["health"]["frozen_at"] = -math.inf
        floors = floor_numbers(site)
        ceilings = unstated_levels(site)
        for (name, sensor), sigma in zip(site.sensors.items(), site.sigmas, strict=True):
            number = self.number[name]
            health = (before if name in kept else self.records)["health"][number]
            place = (*sensor.position, 0.0)[:3]
            errors = (
                sigma,
                sensor.offset,
                sensor.scale,
                bool(sensor.sigma or site.sigma),
                (sensor.position_sigma or 0.0) ** 2,
            )
            storey = floors[site.floor_at(place[2])], ceilings.get(name, math.nan)
            turns = (cmath.rect(1.0, math.radians(each or 0.0)) for each in (sensor.facing, sensor.tilt))
            self.records[number] = place, *errors, *turns, 0, *storey, 0, 0, health
        for key, number in self._given.items():
            if key.startswith(_PEER):
                self._describe_peer(number, int(before["slot"][number]))

    def is_peer(self, name: str) -> bool:
        if (known := self._is_peer.get(name)) is None:
            if len(self._is_peer) >= _MOST_PEERS:
                self._is_peer.clear()
            may_be_one = self.spelt(name) not in self.number and 0 < len(name) <= MAX_ID_LENGTH
            known = may_be_one and self._site.kind_of(name).peer
            if may_be_one or name in self.number:
                self._is_peer[name] = known
        return known

    def enrol(self, name: str, slot: int) -> int:
        """A live peer counts as a sensor. Returns its bit."""
        if self._slots.get(name) != slot:
            key = _PEER + name
            if key not in self._given:
                self._given[key] = self._spare_number(name)
            self._slots.pop(name, None)
            self._slots[name] = slot
            self._describe_peer(self._given[key], slot)
        return 1 << self._given[_PEER + name]

    def number_of_peer(self, name: str) -> int | None:
        return self._given.get(_PEER + name)

    def _spare_number(self, name: str) -> int:
        """A new one or, once there are far more than can be live, that of the peer that came longest ago."""
        if len(self._slots) >= _MOST_PEERS:
            oldest = next(iter(self._slots))
            del self._slots[oldest]
            number = self._given.pop(_PEER + oldest)
            self.names[number] = name
            return number
        self.names.append(name)
        if len(self.names) > len(self.records):
            self.records = grown(self.records, 2 * len(self.names))
        return len(self.names) - 1

    def _describe_peer(self, number: int, slot: int) -> None:
        site = self._site
        record = self.records[number]
        record["sigma"] = site.sigma or statistics.median(site.sigmas)
        record["sigma_stated"] = site.sigma is not None
        record["scale"] = 1.0
        record["ceiling"] = math.nan
        record["slot"] = slot

    @property
    def health(self) -> Records:
        """A copy, in the site's order."""
        return self.records["health"][list(self.number.values())]

    def numbers_of(self, names: Iterable[str]) -> list[int]:
        return self.rosters[tuple(names)].numbers

    def bits_of(self, names: Iterable[str]) -> int:
        return self.rosters[tuple(names)].bits

    def spelt(self, name: str) -> str:
        """As the site spells it, if it is there."""
        return name if name in self.number else self._spellings.get(standard(name), name)

    def respelt(self, names: list[str]) -> list[str]:
        """One that is given in two ways is left for a stranger."""
        respelt = list(map(self.spelt, names))
        return respelt if len(set(respelt)) == len(names) else names

    def carry(self, positions: Mapping[str, tuple[float, ...]]) -> dict[str, tuple[float, ...]]:
        """Note where sensors are now, and return that in the site's coordinates. A missing z is its own."""
        sensors = self._site.sensors
        places = {
            name: (*place, *sensors[name].position[len(place) :])[: self._site.size]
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
            self.records["health"][count][self.numbers_of(names)] += 1
