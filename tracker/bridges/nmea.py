"""One target's track as NMEA 0183: GGA, RMC and GST, and HDT for a body."""

import datetime
import math
import time

import numpy as np

from tracker.bridges.forwarding import GONE
from tracker.bridges.satellite import SATELLITES, Bearings, bearings, good_track, needed_origin
from tracker.bridges.stamping import stamp_of
from tracker.bridges.wires import Kind, Wire
from tracker.errors import InputError
from tracker.protocol import Json, nmea_checksum
from tracker.site.model import Origin

_KNOTS = 3600 / 1852
_KINDS: dict[str, Kind] = {"udp": "udp", "tcp": "tcp-server"}


class NmeaOutput:
    def __init__(self, destination: str, baud: int, origin: Origin | None, geoid: float) -> None:
        scheme, separator, address = destination.partition("://")
        if separator and scheme not in _KINDS:
            raise InputError(f"{destination!r} is not a serial port, udp://HOST:PORT or tcp://HOST:PORT")
        self._wire = Wire(_KINDS[scheme], address, baud) if separator else Wire("serial", destination, baud)
        self._stated, self._geoid, self._has_position = origin, round(geoid, 1), False
        self.sent = self.dropped = 0

    def send(self, topic: str, message: Json) -> None:
        if topic == "status/":
            self._origin = needed_origin(message, self._stated)
        if topic.startswith("fix/") and (track := good_track(message)) is not None:
            self._has_position = True
            is_sent = self._wire.send(sentences(stamp_of(track), bearings(track, self._origin), self._geoid))
            self.sent, self.dropped = self.sent + is_sent, self.dropped + (not is_sent)
        elif topic.startswith("fix/") or topic == GONE or not self._has_position:
            self._has_position = False
            self._wire.send(sentences(time.time(), None, self._geoid))

    def close(self) -> None:
        self._wire.close()


def sentences(unix: float, found: Bearings | None, geoid: float) -> bytes:
    """`geoid` is sea level's height above the ellipsoid."""
    moment = datetime.datetime.fromtimestamp(round(unix, 2) + 0.001, datetime.UTC)
    clock, date = f"{moment:%H%M%S.%f}"[:-4], f"{moment:%d%m%y}"
    if found is None:
        bodies = [f"GPGGA,{clock},,,,,0,00,,,M,,M,,", f"GPRMC,{clock},V,,,,,,,{date},,,N"]
    else:
        place = f"{_angle(found.latitude, 2, 'NS')},{_angle(found.longitude, 3, 'EW')}"
        (east, north, _), covariance = found.motion.velocity, found.motion.covariance
        course = round(math.degrees(math.atan2(east, north)), 1) % 360
        variances, axes = np.linalg.eigh(covariance[:2, :2])
        minor, major = np.sqrt(variances.clip(0))
        bearing = round(math.degrees(math.atan2(*axes[:, 1])), 1) % 180
        east_sigma, north_sigma, up_sigma = np.sqrt(covariance.diagonal())
        errors = f"{major:.3f},{minor:.3f},{bearing:.1f},{north_sigma:.3f},{east_sigma:.3f}"
        bodies = [
            f"GPGGA,{clock},{place},1,{SATELLITES},{found.hdop:.1f},"
            f"{found.altitude - geoid:.2f},M,{geoid:.1f},M,,",
            f"GPRMC,{clock},A,{place},{_KNOTS * math.hypot(east, north):.2f},{course:.1f},{date},,,A",
        ]
        if found.heading is not None:  # after GST, it makes gpsd emit invalid JSON
            bodies.append(f"GPHDT,{round(found.heading, 2) % 360:.2f},T")
        bodies.append(
            f"GPGST,{clock},{found.horizontal_sigma:.3f},{errors},{up_sigma or found.horizontal_sigma:.3f}"
        )
    return "".join(f"${body}*{nmea_checksum(body):02X}\r\n" for body in bodies).encode()


def _angle(degrees: float, digits: int, sides: str) -> str:
    """Rounded as a whole count of millionths of a minute, so that 60 minutes carry into the degrees."""
    whole, millionths = divmod(round(abs(degrees) * 60e6), 60_000_000)
    return f"{whole:0{digits}}{millionths / 1e6:09.6f},{sides[degrees < 0]}"
