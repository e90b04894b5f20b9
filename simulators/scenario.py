"""A scenario: a site, its targets, and what goes wrong. docs/simulators.md lists the keys."""

import math
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from tracker.errors import InputError
from tracker.files.site_file import converted, read_site, read_toml, refuse_unknown_keys, site_from
from tracker.files.text import TextFile
from tracker.protocol import Id, Number, Point
from tracker.site.model import Positive, Site

BUILT_IN = Path(__file__).with_name("scenarios")
Amount = Annotated[float, Meta(ge=0, le=1e12)]
Share = Annotated[float, Meta(ge=0, le=1)]


class Target(msgspec.Struct, frozen=True):
    name: Id
    count: Annotated[int, Meta(ge=1, le=100_000)] = 1  # more than one are numbered
    waypoints: tuple[Point, ...] = ()  # a closed loop; without any, a random one
    speed: Amount = 1.0
    stops: tuple[tuple[Amount, Amount], ...] = ()  # when, and for how long
    jumps: tuple[tuple[Amount, Number], ...] = ()  # when, and how far along the path
    on_foot: bool = False  # it has no odometry, whatever the scenario has

    @property
    def names(self) -> list[str]:
        width = len(str(self.count))
        return (
            [f"{self.name}{n:0{width}}" for n in range(1, self.count + 1)] if self.count > 1 else [self.name]
        )


class Noise(msgspec.Struct, frozen=True):
    sigma: Amount | None = None  # by default what the site states
    offset: Number = 0.0  # common to all sensors, and unknown to the site file
    offset_spread: Amount = 0.0  # between sensors
    scale: Positive = 1.0
    blocked: Annotated[float, Meta(ge=0, le=0.9)] = 0.0  # the share of the time for which a path reads long
    blocked_excess: Positive = 1.5
    spikes: Share = 0.0
    spike_size: Positive = 30.0
    dropouts: Share = 0.0
    leaks: Share = 0.1  # of the ranges through one slab, on a site with floors, which then read long
    delay: Amount = 0.0  # the mean time in transit; it varies, so messages overtake each other


class Fault(msgspec.Struct, frozen=True):
    kind: Literal["blocked", "dead", "frozen"]
    sensor: str
    start: Amount = 0.0
    end: float = math.inf
    excess: Number = 2.0


class Rack(msgspec.Struct, frozen=True):
    min: Point
    max: Point
    excess: Amount = 0.5  # metres, give or take by place
    start: Amount = 0.0
    end: float = math.inf


class Odometry(msgspec.Struct, frozen=True):
    rate: Positive = 20.0  # messages a second
    scale: Number = 1.01  # of the wheels
    speed_sigma: Amount = 0.02
    bias: Number = 0.003  # of the gyro
    yaw_rate_sigma: Amount = 0.01


class Clocks(msgspec.Struct, frozen=True):
    offset: Amount = 60.0  # seconds, at most
    drift: Annotated[float, Meta(ge=0, le=0.01)] = 2e-5  # at most
    wander: Annotated[float, Meta(ge=0, le=0.01)] = 1e-9  # by how much a rate swings
    beacon_rate: Positive = 8.0  # of each of the site's references, in a second


class Angles(msgspec.Struct, frozen=True):
    sigma: Amount = 0.05  # radians
    reflections: Share = 0.0
    widest: Amount = math.pi  # azimuth that a sensor reports
    elevations: bool = False
    alone: bool = False  # no distances come with them


class Scenario(msgspec.Struct, frozen=True):
    site: Site
    targets: Annotated[tuple[Target, ...], Meta(min_length=1)]
    noise: Noise = Noise()
    faults: tuple[Fault, ...] = ()
    racks: tuple[Rack, ...] = ()
    seed: Annotated[int, Meta(ge=0)] = 0
    duration: Positive = 60.0  # stops, jumps and faults repeat with this period
    rate: Positive = 10.0  # rounds a second
    polling: Amount = 0.0  # seconds from one sensor's range to the next one's
    reach: float = math.inf
    numbered: bool = True
    flight_times: bool = False
    arrivals: Literal["times", "ticks", "differences"] | None = None
    carriers: tuple[Target, ...] = ()  # each is named after the sensor that it carries
    clocks: Clocks | None = None  # with which the sensors' clocks run free
    odometry: Odometry | None = None  # which every target then sends
    outages: tuple[tuple[Amount, Amount], ...] = ()  # when no sensor hears anything, and for how long
    angles: Angles | None = None  # which every sensor with a `facing` then sends
    peer_reach: Amount = 0.0  # within which each two `peer` targets measure their distance

    def tags_of(self, target: str) -> dict[str, tuple[float, ...]]:
        """With their arms. A target that is no body is its own tag."""
        own = {tag: mount.arm for tag, mount in self.site.mounts.items() if mount.body == target}
        return own or {target: (0.0, 0.0, 0.0)}

    def has_odometry(self, name: str) -> bool:
        return self.odometry is not None and not any(
            each.on_foot and name in each.names for each in self.targets
        )

    def site_for(self, target: str) -> Site:
        return self.site.at_height(self.site.kind_of(target).height)


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def read_scenario(name: str) -> Scenario:
    path = BUILT_IN / f"{name}.toml" if name in built_in_names() else Path(name)
    if not path.exists():
        raise InputError(f"{name} is neither a file nor one of {', '.join(built_in_names())}")
    file = TextFile(path)
    if path.suffix.lower() == ".csv" or "sensors" in (fields := read_toml(file)):
        return Scenario(read_site(path), (Target("tag1"),))  # a site file: one target wanders about it
    try:
        refuse_unknown_keys(fields, Scenario, "")
        for key, kind in (
            ("targets", Target),
            ("carriers", Target),
            ("faults", Fault),
            ("racks", Rack),
            ("noise", Noise),
            ("odometry", Odometry),
            ("clocks", Clocks),
            ("angles", Angles),
        ):
            for entry in value if isinstance(value := fields.get(key), list) else [value]:
                refuse_unknown_keys(entry, kind, f" in {key}")
        scenario = converted(fields | {"site": {"sensors": {}}}, Scenario, "")
        site = site_from(converted(fields.get("site", {}), dict, "site: "), path.parent)
        return _checked(msgspec.structs.replace(scenario, site=site))
    except InputError as error:
        raise file.error(str(error)) from None


def _checked(scenario: Scenario) -> Scenario:
    for fault in scenario.faults:
        if fault.sensor not in scenario.site.sensors:
            raise InputError(f"a fault names sensor {fault.sensor!r}, which the site does not have")
    for rack in scenario.racks:
        if len(rack.min) != len(rack.max) or any(
            low >= high for low, high in zip(rack.min, rack.max, strict=True)
        ):
            raise InputError("a rack's min must be below its max, in as many coordinates")
    for carrier in scenario.carriers:
        if carrier.name not in scenario.site.sensors or any(
            len(at) != scenario.site.size for at in carrier.waypoints
        ):
            raise InputError(
                f"carrier {carrier.name!r} must be named after a sensor, with as many coordinates"
            )
    if scenario.site.floors and any(
        scenario.site_for(target.name).unknowns < 3 for target in scenario.targets
    ):
        raise InputError(
            "on a site with floors, a scenario's waypoints give the heights: state none in the site"
        )
    if scenario.angles and not scenario.site.has_angles:
        raise InputError("[angles] needs a sensor with a `facing`")
    if scenario.peer_reach and not scenario.site.has_peers:
        raise InputError("`peer_reach` needs targets that the site calls `peer`")
    if scenario.arrivals and scenario.polling:
        raise InputError("all sensors hear one emission, so `arrivals` goes without `polling`")
    if scenario.arrivals == "ticks" and scenario.site.tick is None:
        raise InputError("arrivals in ticks need the site's `tick`")
    for target in scenario.targets:
        for unknowns in {scenario.site_for(name).unknowns for name in target.names}:
            if any(len(point) != unknowns for point in target.waypoints):
                raise InputError(f"each waypoint of {target.name!r} needs {unknowns} coordinates")
    if len({target.name for target in scenario.targets}) < len(scenario.targets):
        raise InputError("two targets have the same name")
    return scenario
