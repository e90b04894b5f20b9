"""A track as a satellite receiver would report it, for NMEA, GPS_INPUT and NavSatFix."""

import math
import time
from typing import NamedTuple

import msgspec

from tracker.errors import InputError
from tracker.protocol import Json
from tracker.site.frames import Motion, compass_bearing, has_doubtful_height, motion_of, to_east_north_up
from tracker.site.geography import to_wgs84
from tracker.site.model import Origin

SATELLITES = 12  # autopilots wait for six or more, however few sensors there are
_SAME_CLOCK = 60.0  # seconds


class Bearings(NamedTuple):
    latitude: float
    longitude: float
    altitude: float  # above the ellipsoid
    motion: Motion  # east, north, up
    has_height: bool
    heading: float | None = None  # of a body, in degrees clockwise from north

    @property
    def horizontal_sigma(self) -> float:
        return math.sqrt(self.motion.covariance[:2, :2].trace() / 2)

    @property
    def hdop(self) -> float:
        """As consumers read it: an error in metres, but never implausibly small."""
        return min(max(math.sqrt(2.0) * self.horizontal_sigma, 0.5), 99.0)


def origin_of(status: Json, stated: Origin | None = None) -> Origin | None:
    own = status["site"].get("origin")
    return stated or (msgspec.convert(own, Origin) if own else None)


def needed_origin(status: Json, stated: Origin | None) -> Origin:
    if (origin := origin_of(status, stated)) is None:
        raise InputError(
            "this output needs latitude and longitude: give the site an origin, or pass --origin"
        )
    return origin


def bearings(estimate: Json, origin: Origin) -> Bearings:
    motion = motion_of(estimate)
    place = to_wgs84(origin, estimate["position"])
    has_height = motion.covariance[2, 2] > 0 and not has_doubtful_height(estimate)
    local = motion.turned(to_east_north_up(origin.heading))
    heading = compass_bearing(estimate["yaw"], origin.heading) if "yaw" in estimate else None
    return Bearings(
        place["latitude"],
        place["longitude"],
        place.get("altitude", origin.altitude),
        local,
        bool(has_height),
        heading,
    )


def good_track(fix: Json) -> Json | None:
    track: Json | None = fix.get("track")
    return track if track is not None and track["horizontal_status"] == "good" else None


def unix_time(estimate: Json) -> float:
    """Its own time, unless that is on a device's or a simulation's clock."""
    now = time.time()
    return float(estimate["time"]) if abs(estimate["time"] - now) < _SAME_CLOCK else now
