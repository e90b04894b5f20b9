"""The latitude, longitude and altitude of each fix and its track."""

import functools
import math
from collections.abc import Callable

from tracker.compiled import Floats, Records, array_of, entry, kernel
from tracker.engine.records import FIX
from tracker.quality.assessment import POSITION
from tracker.site import geography

_geodetic = kernel(geography.geodetic)
_level = kernel(geography.level)


@functools.cache
def load() -> Callable[..., None]:
    return entry(_convert, array_of(FIX), array_of(float, 2), float)


def _convert(fixes: Records, frame: Floats, altitude: float) -> None:
    """`altitude` is NaN unless the positions are 2-D."""
    for fix in fixes:
        for own, out in ((fix.verdict[POSITION:], fix.wgs84[:]), (fix.track_position[:], fix.track_wgs84[:])):
            z = own[2] if math.isnan(altitude) else _level(frame, own[0], own[1], altitude)
            out[0], out[1], out[2] = _geodetic(frame, own[0], own[1], z)
