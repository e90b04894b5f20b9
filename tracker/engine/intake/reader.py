"""From a range message to rows. The ids become the site's, and each measurement is counted."""

import math
from collections.abc import Iterator
from typing import TypeVar

from tracker.engine.counters import Counters
from tracker.engine.intake.arrivals import Differences, Seconds, Ticks
from tracker.engine.intake.rows import ANGLES, PEER, RANGES, Column, Extra, Kind, Rows
from tracker.engine.sensors.clocks.clocks import Clocks
from tracker.engine.sensors.table import Sensors
from tracker.motion.models.kinds import AZIMUTH, ELEVATION
from tracker.protocol import MAX_RANGES, MEASUREMENTS, RangeMessage, Rejected
from tracker.site.model import Site
from tracker.site.shape import extent

_ANY_SITE_S_SPEED = 30.0  # metres a second. On a large site a body may cross it twice in a second
_FASTEST_TURN = 1000.0  # so high that degrees a second pass, and can be recognised as such
_WHOLE_TURN = 6.3  # rounded up, as is the next. More is probably in degrees
_UPRIGHT = 1.58
Value = TypeVar("Value")


class Reader:
    def __init__(self, site: Site, sensors: Sensors, counters: Counters, clocks: Clocks) -> None:
        self._site = site
        self._sensors = sensors
        self._counters = counters
        fastest = max(2.0 * extent(site), _ANY_SITE_S_SPEED)
        self._limits = {
            "speed": fastest,
            "sideways_speed": fastest,
            "yaw_rate": _FASTEST_TURN,
            "yaw": _WHOLE_TURN,
        }
        self._has_peers = site.has_peers
        self._seconds = Seconds(site, clocks)
        self._ticks = Ticks(site, clocks)
        self._differences = Differences(site)

    def rows(self, message: RangeMessage) -> Rows:
        """They share the message's maps. Raises Rejected, and then has counted nothing."""
        if message.reference is not None and message.reference not in self._site.sensors:
            message.reference = self._sensors.spelt(message.reference)
        kind: Kind = RANGES
        if message.arrivals or message.arrival_ticks or message.differences:
            kind, values = self._arrivals(message)
        elif message.ranges and not message.flight_times:
            values = message.ranges
        else:
            values = self._distances(message)
        count = len(values)
        has_angles = message.azimuths or message.elevations
        if count > MAX_RANGES or (has_angles and _most_angles(message) > MAX_RANGES):
            raise Rejected("too_many_ranges", f"the limit is {MAX_RANGES}")
        self._counters.received += 1
        has_aids = message.height is not None
        if message.has_motion:
            self._drop_bad_motion(message)
            has_aids |= message.has_motion
        self._counters.ranges_received += count
        peers = None
        try:
            heard = self._sensors.rosters[tuple(values)].bits
        except KeyError:
            values, peers = self._peers_among(message, kind, values)
            values = self._without_strangers(self._respelt(values))
            message.sigmas = message.sigmas and self._respelt(message.sigmas)
            message.positions = message.positions and self._respelt(message.positions)
            heard = self._sensors.bits_of(values)
            kind = kind if values else RANGES
        rows = Rows(kind, values, heard, message.epoch, message.time, message.complete, message.sigmas)
        rows.has_aids = has_aids
        if message.positions:
            rows.places = self._sensors.carry(message.positions)
        if kind is self._differences:
            rows.reference = message.reference
        if has_angles:
            rows.kind = rows.kind if values or peers else ANGLES
            rows.others = [*(peers or ()), *self._angles(message, rows)] or None
        elif peers:
            rows.others = peers
        return rows

    def _peers_among(self, message: RangeMessage, kind: Kind, values: Column) -> tuple[Column, list[Extra]]:
        """The other values, and the ranges to peers. Those have yet to get their bits."""
        if not (self._has_peers and kind is RANGES):
            return values, []
        is_peer = self._sensors.is_peer
        sigmas = message.sigmas or {}
        rest = {}
        peers = []
        for name, value in values.items():
            if is_peer(name) and name != message.target:
                peers.append(Extra(PEER, name, value, math.nan, sigmas.get(name, 0.0), None, True))
            else:
                rest[name] = value
        return rest, peers

    def _angles(self, message: RangeMessage, rows: Rows) -> Iterator[Extra]:
        """The rows gain their bits. An elevation needs a 3-D site."""
        sensors = self._sensors
        elevations = message.elevations if self._site.size == 3 else None
        for code, angles, most in (
            (AZIMUTH, message.azimuths, _WHOLE_TURN),
            (ELEVATION, elevations, _UPRIGHT),
        ):
            for given, value in (angles or {}).items():
                name = sensors.spelt(given)
                if name not in sensors.number:
                    sensors.note_strangers([name])
                    self._counters.refuse_angle("unknown_sensor", f"{name!r} is not in the site file")
                elif name not in sensors.angle_bits:
                    self._counters.ignore_angle(name)
                elif abs(value) > most:
                    self._counters.refuse_angle("bad_angle", f"an angle of {value:g} is not in radians")
                elif not math.isnan(value):
                    self._counters.angles += 1
                    rows.heard |= sensors.angle_bits[name]
                    yield Extra(code, name, value, math.nan, 0.0, (rows.places or {}).get(name))

    def _drop_bad_motion(self, message: RangeMessage) -> None:
        for key, most in self._limits.items():
            if not abs(getattr(message, key) or 0.0) <= most:
                setattr(message, key, None)
                self._counters.refuse_received("bad_motion", f"{key} must be a number within ±{most:g}", 0)

    def _arrivals(self, message: RangeMessage) -> tuple[Kind, Column]:
        if message.ranges or message.flight_times:
            raise Rejected("invalid", "a message holds ranges or arrivals, not both")
        if sum(map(bool, (message.arrivals, message.arrival_ticks, message.differences))) > 1:
            raise Rejected("invalid", "a message holds only one of arrivals, arrival_ticks and differences")
        kind = (
            self._seconds if message.arrivals else self._ticks if message.arrival_ticks else self._differences
        )
        kind.check(message)
        return kind, dict(message.values)

    def _distances(self, message: RangeMessage) -> Column:
        flights = message.flight_times or {}
        speed = self._site.propagation_speed
        ranges = {sensor: speed * seconds for sensor, seconds in flights.items()} | (message.ranges or {})
        ends_a_round = message.complete and any(getattr(message, key) is not None for key in MEASUREMENTS)
        has_aids = message.height is not None or message.has_motion or message.azimuths or message.elevations
        if not (ranges or ends_a_round or message.reset or has_aids or message.data):
            raise Rejected("no_ranges", f"none of {', '.join(MEASUREMENTS)} has an entry")
        return ranges

    def _respelt(self, values: dict[str, Value]) -> dict[str, Value]:
        return dict(zip(self._sensors.respelt(list(values)), values.values(), strict=True))

    def _without_strangers(self, values: Column) -> Column:
        known = self._sensors.number
        if not (unknown := [sensor for sensor in values if sensor not in known]):
            return values
        self._sensors.note_strangers(unknown)
        self._counters.refuse_ranges(
            "unknown_sensor", len(unknown), f"{unknown[0]!r} is not in the site file"
        )
        return {sensor: value for sensor, value in values.items() if sensor in known}


def _most_angles(message: RangeMessage) -> int:
    return max(len(message.azimuths or ()), len(message.elevations or ()))
