"""Between the site's frame and WGS84. With heading zero the frame is east, north, up."""

import math
from collections.abc import Sequence

import pymap3d

from tracker.site.model import Origin


def to_site(origin: Origin, latitude: float, longitude: float, altitude: float) -> tuple[float, float, float]:
    east, north, up = pymap3d.geodetic2enu(
        latitude, longitude, altitude, origin.latitude, origin.longitude, origin.altitude
    )
    return (*turned(float(east), float(north), -origin.heading), float(up))


def to_wgs84(origin: Origin, position: Sequence[float]) -> dict[str, float]:
    """A 2-D position has no altitude."""
    east, north = turned(position[0], position[1], origin.heading)
    up = position[2] if len(position) == 3 else 0.0
    values = pymap3d.enu2geodetic(east, north, up, origin.latitude, origin.longitude, origin.altitude)
    return dict(zip(("latitude", "longitude", "altitude")[: len(position)], map(float, values), strict=False))


def turned(x: float, y: float, heading: float) -> tuple[float, float]:
    """East and north of (x, y) in a frame whose y axis points along `heading`."""
    cosine, sine = math.cos(math.radians(heading)), math.sin(math.radians(heading))
    return cosine * x + sine * y, cosine * y - sine * x
