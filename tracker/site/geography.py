"""Between the site's frame and WGS84. With heading zero the frame is east, north, up."""

from collections.abc import Sequence

import pymap3d

from tracker.site.frames import to_east_north_up
from tracker.site.model import Origin


def to_site(origin: Origin, latitude: float, longitude: float, altitude: float) -> tuple[float, ...]:
    local = pymap3d.geodetic2enu(
        latitude, longitude, altitude, origin.latitude, origin.longitude, origin.altitude
    )
    return tuple((to_east_north_up(origin.heading).T @ local).tolist())


def to_wgs84(origin: Origin, position: Sequence[float]) -> dict[str, float]:
    """A 2-D position has no altitude."""
    local = (to_east_north_up(origin.heading) @ [*position, 0.0][:3]).tolist()
    values = pymap3d.enu2geodetic(*local, origin.latitude, origin.longitude, origin.altitude)
    return dict(zip(("latitude", "longitude", "altitude")[: len(position)], map(float, values), strict=False))
