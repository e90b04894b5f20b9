"""Keeps the statuses small on a site with many zones, since a stalled subscriber has thousands queued."""

import zlib

from tracker.protocol import Json, encode

_RATION = 4096  # bytes of polygons for each status
_SAVINGS = 16 << 20


class PolygonRation:
    def __init__(self) -> None:
        self._version, self._savings, self._is_owed = "", _SAVINGS, False

    def applied(self, status: Json, has_newcomer: bool) -> Json:
        """Zones that exceed the ration are sent only when they have changed, or someone has subscribed."""
        site = status["site"]
        if len(zones := encode(site.get("zones"))) <= _RATION:
            return status
        before, self._version = self._version, f"{zlib.crc32(zones):08x}"
        self._is_owed |= has_newcomer or self._version != before
        self._savings, site = min(self._savings + _RATION, _SAVINGS), site | {"zones_version": self._version}
        if self._is_owed and self._savings > 0:
            self._is_owed, self._savings = False, self._savings - len(zones)
        else:
            del site["zones"]
        return status | {"site": site}
