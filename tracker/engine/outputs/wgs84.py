"""The latitude, longitude and altitude of many fixes and their tracks."""

import functools
import math
from collections.abc import Callable

import numpy as np

from tracker.compiled import Floats, Records, array_of, entry, kernel
from tracker.engine.records import FIX
from tracker.messages import FixMessage
from tracker.quality.assessment import POSITION
from tracker.site import geography
from tracker.site.model import Origin

_geodetic, _level = kernel(geography.geodetic), kernel(geography.level)


def add_wgs84(fixes: list[FixMessage], records: Records, origin: Origin, size: int) -> None:
    places = np.empty((len(fixes), 6))
    load()(records, geography.frame_of(origin), origin.altitude if size == 2 else math.nan, places)
    for fix, (north, east, up, track_north, track_east, track_up) in zip(fixes, places.tolist(), strict=True):
        if "position" in fix:
            fix["wgs84"] = geography.described(north, east, up, size)
        if "track" in fix:
            fix["track"]["wgs84"] = geography.described(track_north, track_east, track_up, size)


@functools.cache
def load() -> Callable[..., None]:
    return entry(_convert, array_of(FIX), array_of(float, 2), float, array_of(float, 2))


def _convert(fixes: Records, frame: Floats, altitude: float, places: Floats) -> None:
    """`altitude` is NaN unless the positions are 2-D."""
    for index in range(len(fixes)):
        place = places[index]
        for at, own in enumerate((fixes[index].verdict[POSITION:], fixes[index].track_position[:])):
            z = own[2] if math.isnan(altitude) else _level(frame, own[0], own[1], altitude)
            place[3 * at], place[3 * at + 1], place[3 * at + 2] = _geodetic(frame, own[0], own[1], z)
