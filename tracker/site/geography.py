"""Between the site's frame and WGS84. With heading zero the frame is east, north, up."""

import functools
import math
from collections.abc import Sequence

import numpy as np
import pymap3d

from tracker.arrays import Floats
from tracker.messages import Wgs84
from tracker.site.frames import to_east_north_up
from tracker.site.model import Origin

_EQUATOR, _FLATTENING = 6378137.0, 1.0 / 298.257223563
_SQUASH = 1.0 - _FLATTENING  # the polar radius over the equatorial one
_ECCENTRICITY = 1.0 - _SQUASH**2  # squared


def to_site(origin: Origin, latitude: float, longitude: float, altitude: float) -> tuple[float, ...]:
    local = pymap3d.geodetic2enu(
        latitude, longitude, altitude, origin.latitude, origin.longitude, origin.altitude
    )
    return tuple((to_east_north_up(origin.heading).T @ local).tolist())


def to_wgs84(origin: Origin, position: Sequence[float]) -> Wgs84:
    """A 2-D position lies at the origin's altitude."""
    frame, (x, y) = frame_of(origin), position[:2]
    z = position[2] if len(position) == 3 else level(frame, x, y, origin.altitude)
    return described(*geodetic(frame, x, y, z), len(position))


def described(latitude: float, longitude: float, altitude: float, size: int) -> Wgs84:
    """A 2-D position has no altitude."""
    if size == 2:
        return {"latitude": latitude, "longitude": longitude}
    return {"latitude": latitude, "longitude": longitude, "altitude": altitude}


@functools.lru_cache(maxsize=16)
def frame_of(origin: Origin) -> Floats:
    """In Earth-centred coordinates, a column for each of the site's axes, and then one for its origin."""
    axes = pymap3d.enu2uvw(*to_east_north_up(origin.heading), origin.latitude, origin.longitude)
    return np.column_stack([axes, pymap3d.geodetic2ecef(origin.latitude, origin.longitude, origin.altitude)])


def geodetic(frame: Floats, x: float, y: float, z: float) -> tuple[float, float, float]:
    """Latitude, longitude and altitude by Bowring's iteration, which is exact to rounding in two steps.

    The engine compiles this, because one call of pymap3d costs as much as ten served fixes.
    """
    u = frame[0, 0] * x + frame[0, 1] * y + frame[0, 2] * z + frame[0, 3]
    v = frame[1, 0] * x + frame[1, 1] * y + frame[1, 2] * z + frame[1, 3]
    w = frame[2, 0] * x + frame[2, 1] * y + frame[2, 2] * z + frame[2, 3]
    across = math.sqrt(u * u + v * v)
    north, out = w, _SQUASH**2 * across  # the direction of the normal
    for _ in range(2):
        length = math.sqrt((_SQUASH * north) ** 2 + out * out + 1e-60)
        sine, cosine = _SQUASH * north / length, out / length  # of the reduced latitude
        north = w + _ECCENTRICITY * _EQUATOR / _SQUASH * sine**3
        out = across - _ECCENTRICITY * _EQUATOR * cosine**3
    length = math.sqrt(north * north + out * out + 1e-60)
    sine, cosine = north / length, out / length
    altitude = across * cosine + w * sine - _EQUATOR * math.sqrt(1.0 - _ECCENTRICITY * sine * sine)
    return math.degrees(math.atan2(north, out)), math.degrees(math.atan2(v, u)), float(altitude)


def level(frame: Floats, x: float, y: float, altitude: float) -> float:
    """The z at which a point has this altitude. It meets an ellipsoid that is larger by that much."""
    square = line = rest = 0.0
    for axis in range(3):
        radius = _EQUATOR * (_SQUASH if axis == 2 else 1.0) + altitude
        up, base = (
            frame[axis, 2] / radius,
            (frame[axis, 0] * x + frame[axis, 1] * y + frame[axis, 3]) / radius,
        )
        square, line, rest = square + up * up, line + up * base, rest + base * base
    return float((1.0 - rest) / (line + math.sqrt(max(line * line + square * (1.0 - rest), 0.0))))
