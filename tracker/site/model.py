"""The site: where the sensors are, how they err, and where targets can be."""

import fnmatch
from collections.abc import Iterator
from typing import Annotated, NamedTuple

import msgspec
from msgspec import Meta

from tracker.protocol import Id, Number, Point, Sigma

DEFAULT_FALSE_ALARM_RATE = 0.001
# Where the site says nothing, these hold until the feed has shown better.
NOMINAL_SIGMA, NOMINAL_WINDOW, LEAST_SILENCE = 0.1, 0.1, 5.0
MOST_TAGS = 16  # on one body
_WILDCARDS = frozenset("*?[")

Positive = Annotated[float, Meta(gt=0, le=1e12)]
Latitude = Annotated[float, Meta(ge=-90, le=90)]
Longitude = Annotated[float, Meta(ge=-180, le=360)]


class Sensor(msgspec.Struct, frozen=True, omit_defaults=True):
    position: Point = ()  # filled in from latitude, longitude and altitude where those are given
    latitude: Latitude | None = None
    longitude: Longitude | None = None
    altitude: Number | None = None
    sigma: Sigma | None = None
    offset: Number = 0.0  # measured = scale * true + offset
    scale: Annotated[float, Meta(ge=1e-9, le=1e9)] = 1.0
    position_sigma: Sigma | None = None  # in each of x and y
    facing: Annotated[float, Meta(ge=-360, le=360)] | None = None  # degrees, anticlockwise from x
    tilt: Annotated[float, Meta(ge=-180, le=180)] = 0.0  # and then upwards. Beyond 90 it is upside down


class Bounds(msgspec.Struct, frozen=True):
    min: Point
    max: Point


class Origin(msgspec.Struct, frozen=True):
    latitude: Latitude
    longitude: Longitude
    altitude: Number = 0.0
    heading: Annotated[float, Meta(ge=-360, le=360)] = 0.0  # of the y axis, clockwise from true north


class TargetKind(msgspec.Struct, frozen=True):
    height: Number | None = None
    still: bool = False
    position: Point | None = None  # of a reference
    peer: bool = False  # others may range to it
    label: Id | None = None

    @property
    def only_labels(self) -> bool:
        return self.label is not None and self == TargetKind(label=self.label)


class Zone(msgspec.Struct, frozen=True):
    polygon: Annotated[tuple[tuple[Number, Number], ...], Meta(max_length=10_000)] = ()
    z: tuple[Number, Number] | None = None
    floor: str | None = None
    around: Id | None = None  # a pattern for the targets that each carry a circle of this `radius`
    radius: Positive | None = None


class Floor(msgspec.Struct, frozen=True):
    z: tuple[Number, Number]
    plan: str | None = None  # an image's path,
    extent: tuple[Number, Number, Number, Number] | None = None  # and its lower left and upper right corner


class Body(msgspec.Struct, frozen=True):
    tags: Annotated[dict[Id, Point], Meta(min_length=1, max_length=MOST_TAGS)]  # x forward, y left, z up


class Mount(NamedTuple):
    body: str
    number: int  # among that body's tags
    arm: tuple[float, ...]


class MapContent(msgspec.Struct, frozen=True):
    """The bytes of a map of errors. They go wherever the site does, since their file may be replaced."""

    digest: str
    content: bytes = b""  # a recording keeps them apart


class Site(msgspec.Struct, frozen=True):
    sensors: dict[str, Sensor]
    sigma: Sigma | None = None
    epoch_window: Positive | None = None
    target_height: Number | None = None
    bounds: Bounds | None = None
    propagation_speed: Positive = 299792458.0
    false_alarm_rate: Annotated[float, Meta(gt=0, lt=1)] = DEFAULT_FALSE_ALARM_RATE
    lost_after: Positive | None = None
    origin: Origin | None = None
    targets: dict[str, TargetKind] = {}  # by shell pattern
    zones: dict[str, Zone] = {}
    tick: Positive | None = None  # seconds in one of `arrival_ticks`
    tick_bits: Annotated[int, Meta(ge=8, le=64)] | None = None
    bodies: dict[str, Body] = {}
    floors: dict[str, Floor] = {}
    plan: str | None = None  # as a floor's, for a site that has none
    extent: tuple[Number, Number, Number, Number] | None = None
    error_map: str | None = None  # its file's path
    error_map_content: MapContent | None = None  # no key of the site file

    @property
    def fixed_zones(self) -> dict[str, Zone]:
        return {name: zone for name, zone in self.zones.items() if zone.around is None}

    def floor_at(self, z: float) -> str | None:
        """A sensor on the boundary between two hangs from the lower one's ceiling."""
        return min(
            (name for name, floor in self.floors.items() if floor.z[0] <= z <= floor.z[1]),
            key=lambda name: self.floors[name].z,
            default=None,
        )

    @property
    def mounts(self) -> dict[str, Mount]:
        """For each tag that a body carries. On a 2-D site its z counts for nothing."""
        return {
            tag: Mount(name, number, (*arm[: self.size], 0.0)[:3])
            for name, body in self.bodies.items()
            for number, (tag, arm) in enumerate(body.tags.items())
        }

    def kind_of(self, target: str) -> TargetKind:
        """The first pattern that matches applies, and the site's `target_height` where it gives none."""
        kind = next((each for each in self._matching(target) if not each.only_labels), TargetKind())
        if (place := self.targets.get(target, kind).position) is not None:
            ground = self.floors[name].z[0] if self.floors and (name := self.floor_at(place[2])) else 0.0
            return TargetKind(place[2] - ground if len(place) == 3 else None)
        return TargetKind(
            self.target_height if kind.height is None else kind.height, kind.still, None, kind.peer
        )

    def label_of(self, target: str) -> str | None:
        return next((each.label for each in self._matching(target) if each.label is not None), None)

    def _matching(self, target: str) -> Iterator[TargetKind]:
        for pattern, kind in self.targets.items():
            # An id is no pattern, and there may be a label for each of thousands.
            if pattern == target or (
                not _WILDCARDS.isdisjoint(pattern) and fnmatch.fnmatchcase(target, pattern)
            ):
                yield kind

    @property
    def has_peers(self) -> bool:
        return any(kind.peer for kind in self.targets.values())

    @property
    def has_angles(self) -> bool:
        return any(sensor.facing is not None for sensor in self.sensors.values())

    @property
    def references(self) -> dict[str, tuple[float, ...]]:
        return {name: kind.position for name, kind in self.targets.items() if kind.position is not None}

    def at_height(self, height: float | None) -> "Site":
        return msgspec.structs.replace(self, target_height=height)

    @property
    def size(self) -> int:
        """How many coordinates a position has."""
        return len(next(iter(self.sensors.values())).position)

    @property
    def unknowns(self) -> int:
        return self.size if self.target_height is None else 2

    @property
    def positions(self) -> list[tuple[float, ...]]:
        return [sensor.position for sensor in self.sensors.values()]

    @property
    def sigmas(self) -> list[float]:
        return [sensor.sigma or self.sigma or NOMINAL_SIGMA for sensor in self.sensors.values()]

    @property
    def corners(self) -> tuple[tuple[float, ...], tuple[float, ...]] | None:
        """The bounds on the unknown coordinates. Two coordinates in a 3-D site leave z free."""
        if self.bounds is None:
            return None
        low, high = (*self.bounds.min, -float("inf")), (*self.bounds.max, float("inf"))
        return low[: self.unknowns], high[: self.unknowns]
