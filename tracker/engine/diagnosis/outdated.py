"""Where the map of errors no longer holds, and which sensors it has nothing for."""

import numpy as np

from tracker.engine.diagnosis.misfits import Finding
from tracker.engine.sensors.mapped import MappedErrors
from tracker.logs import log
from tracker.protocol import Json
from tracker.site.model import Site

_SEEN = 1.0  # telling values that a tile must have had
_GONE = 0.4  # of its taught errors
_NOTICED = 0.2  # the share of a sheet's seen tiles, at which it is out of date,
_LEAST_TILES = 3  # if they are at least these
_LISTED = 10
_NAMED = 4


class Outdated:
    def __init__(self, site: Site, mapped: MappedErrors) -> None:
        self._mapped = mapped
        self.findings: list[Finding] = []
        self.report: Json = {}
        if mapped.errors is not None:
            covered = {name for name, _ in mapped.errors.sheets_on(site)}
            unmapped = [name for name in site.sensors if name not in covered]
            self.report = {"file": site.error_map, "digest": mapped.digest, "without": unmapped}
            self.review()
            if moved := sorted(
                (mapped.errors.sensors.keys() & site.sensors.keys()) - {*mapped.errors.unmoved(site)}
            ):
                text = (
                    "sensors have moved since the map of errors was taught, so it no longer applies to them"
                )
                log.warning(text, sensors=moved[:_LISTED], always=True)

    def review(self) -> None:
        if not self.report:
            return
        mapped = self._mapped
        tiles = mapped.atlas.tiles
        seen = np.flatnonzero(tiles["evidence"] > _SEEN)
        numbers = np.searchsorted(mapped.atlas.sheets["first_tile"][1:], seen, "right")
        is_gone = tiles["gone"][seen] + mapped.atlas.sheets["gone"][numbers] > _GONE
        size = len(mapped.atlas.sheets)
        counts = np.bincount(numbers[is_gone], minlength=size)
        is_stale = (counts >= _LEAST_TILES) & (counts > _NOTICED * np.bincount(numbers, minlength=size))
        worst = sorted(np.flatnonzero(is_stale).tolist(), key=lambda number: -counts[number])[:_LISTED]
        areas = [self._area(number, seen[is_gone & (numbers == number)]) for number in worst]
        share = float(is_gone.mean()) if len(seen) else 0.0
        self.report = self.report | {
            "state": "stale" if areas else "ok",
            "stale_share": share,
            "stale": areas,
        }
        self.findings = [Finding("stale_map", _text(areas))] if areas else []

    def _area(self, number: int, tiles: np.ndarray) -> Json:
        sensor, floor = list(self._mapped.sheets)[number - 1]
        places = self._mapped.tile_places(number, tiles)
        middle = places[np.linalg.norm(places - np.median(places, axis=0), axis=1).argmin()]
        return {"sensor": sensor, "near": middle.round(1).tolist()} | ({"floor": floor} if floor else {})


def _text(areas: list[Json]) -> str:
    names = ", ".join(dict.fromkeys(area["sensor"] for area in areas[:_NAMED]))
    x, y = areas[0]["near"]
    where = f"({x:zg}, {y:zg})" + (f" on floor {areas[0]['floor']}" if "floor" in areas[0] else "")
    text = f"the map of errors is out of date near {where}, most of all for {names}"
    return f"{text}, and counts less there. Walk that part again"
