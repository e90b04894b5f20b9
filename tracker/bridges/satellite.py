"""A track as a satellite receiver would report it, for NMEA, GPS_INPUT and NavSatFix."""

import math
from typing import NamedTuple

import msgspec

from tracker.errors import InputError
from tracker.protocol import Json
from tracker.site.frames import Motion, compass_bearing, has_measured_height, motion_of, to_east_north_up
from tracker.site.geography import to_wgs84
from tracker.site.model import Origin

SATELLITES = 12  # autopilots wait for six or more, however few sensors there are
_SURE_HEADING = math.radians(5.0)  # of sigma: neither HDT nor GPS_INPUT can say how doubtful one is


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
    local = motion.turned(to_east_north_up(origin.heading))
    is_sure = estimate.get("yaw_sigma", math.inf) <= _SURE_HEADING
    heading = compass_bearing(estimate["yaw"], origin.heading) if is_sure else None
    return Bearings(
        place["latitude"],
        place["longitude"],
        place.get("altitude", origin.altitude),
        local,
        has_measured_height(estimate),
        heading,
    )


def good_track(fix: Json) -> Json | None:
    track: Json | None = fix.get("track")
    return track if track is not None and track["horizontal_status"] == "good" else None
