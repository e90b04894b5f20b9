"""The latitude, longitude and altitude of many fixes and their tracks."""

import functools
from collections.abc import Callable

import numpy as np

from tracker.compiled import Floats, Records, array_of, entry, kernel
from tracker.engine.records import FIX
from tracker.messages import FixMessage
from tracker.quality.assessment import POSITION
from tracker.site import geography
from tracker.site.model import Origin

_geodetic = kernel(geography.geodetic)


def add_wgs84(fixes: list[FixMessage], records: Records, origin: Origin, size: int) -> None:
    places = np.empty((len(fixes), 6))
    load()(records, geography.frame_of(origin), places)
    for fix, (north, east, up, track_north, track_east, track_up) in zip(fixes, places.tolist(), strict=True):
        if "position" in fix:
            fix["wgs84"] = geography.described(north, east, up, size)
        if "track" in fix:
            fix["track"]["wgs84"] = geography.described(track_north, track_east, track_up, size)


@functools.cache
def load() -> Callable[..., None]:
    return entry(_convert, array_of(FIX), array_of(float, 2), array_of(float, 2))


def _convert(fixes: Records, frame: Floats, places: Floats) -> None:
    for index in range(len(fixes)):
        own, track, place = fixes[index].verdict[POSITION:], fixes[index].track_position, places[index]
        place[0], place[1], place[2] = _geodetic(frame, own[0], own[1], own[2])
        place[3], place[4], place[5] = _geodetic(frame, track[0], track[1], track[2])
