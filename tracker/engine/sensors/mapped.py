"""The site's map of errors as the step uses it, and what the targets have shown of how far it still holds.

That outlasts silence and a step of the clock. A reload keeps it for the same map, and a restart forgets it.
"""

import math

import numpy as np

from tracker.arrays import Floats
from tracker.engine.sensors.table import Sensors
from tracker.files.error_map_file import map_of
from tracker.motion.mapped.atlas import NO_ATLAS, NODE, SHEET, TILE, Atlas
from tracker.motion.tuning import TILE_CELLS
from tracker.site.error_map import DOUBT, HEARD, KNOWN, MEAN, SPREAD, UNFADED, ErrorMap, Sheet
from tracker.site.model import Site
from tracker.site.storeys import floor_numbers

_ALWAYS = 0.9  # of the visits
Key = tuple[str, str | None]  # a sensor and a floor


class MappedErrors:
    def __init__(self, site: Site, sensors: Sensors, origin: Floats) -> None:
        """It tells the `sensors` which sheets are theirs."""
        self.digest = site.error_map_content and site.error_map_content.digest
        self.errors = map_of(site)
        self.sheets: dict[Key, Sheet] = {}
        self.numbers: dict[Key, int] = {}
        self.atlas = NO_ATLAS
        if self.errors is None:
            return
        from scipy.spatial import KDTree  # which a site without a map need not wait for

        self.sheets = dict(sorted(self.errors.sheets_on(site).items(), key=lambda each: each[0][0]))
        levels = self.errors.levels
        self._walks = {floor: KDTree(levels[at].walked) for at, floor in self.errors.floors_on(site).items()}
        if any(sheet.is_kept for sheet in self.sheets.values()):
            self._lay_out(self.errors, site, sensors, origin)

    def _lay_out(self, errors: ErrorMap, site: Site, sensors: Sensors, origin: Floats) -> None:
        self.numbers = {key: number for number, key in enumerate(self.sheets, 1)}
        shapes = [sheet.nodes.shape[:2] for sheet in self.sheets.values()]
        first_nodes = np.cumsum([0, *map(math.prod, shapes)])
        first_tiles = np.cumsum([0, *(math.prod(_tiles_in(sheet)) for sheet in self.sheets.values())])
        sheets = np.zeros(len(shapes) + 2, SHEET)
        self.atlas = Atlas(sheets, np.zeros(first_nodes[-1], NODE), np.zeros(first_tiles[-1], TILE))
        sheets["cell"][-1] = errors.cell
        sheets["first_tile"][1:] = first_tiles
        sheets["margin"] = errors.margin
        sheets["fading"] = errors.margin * (1.0 - UNFADED)
        sheets["noise"] = errors.noise**2
        sheets["untaught"][-1] = errors.untaught**2
        sheets["shift_on_walk"], sheets["shift_off_walk"] = np.square(errors.shifts)
        floors = floor_numbers(site)
        for at, ((name, floor), sheet) in enumerate(self.sheets.items()):
            own = sheets[at + 1]
            own["floor"] = floors[floor]
            own["x"], own["y"] = sheet.corner - origin[:2]
            own["cell"] = sheet.cell
            own["rows"], own["columns"] = shapes[at]
            own["first_node"] = first_nodes[at]
            own["low"], own["high"] = errors.levels[sheet.level].heights
            own["steady"] = sheet.steady
            nodes = self.atlas.nodes[first_nodes[at] : first_nodes[at + 1]]
            nodes["mean"] = sheet.nodes[..., MEAN].ravel()
            nodes["doubt"] = sheet.nodes[..., DOUBT].ravel() ** 2
            nodes["spread"] = sheet.nodes[..., SPREAD].ravel() ** 2
            nodes["known"] = sheet.nodes[..., KNOWN].ravel()
            sensor = sensors.records[sensors.number[name]]
            sensor["first_sheet"] = sensor["first_sheet"] or at + 1
            sensor["sheets"] += 1

    def take_over(self, before: "MappedErrors") -> None:
        if self.digest == before.digest and self.numbers and before.numbers:
            self.atlas.sheets["gone"][0] = before.atlas.sheets["gone"][0]
        for key in self.numbers.keys() & before.numbers.keys() if self.digest == before.digest else ():
            if self.sheets[key].level == before.sheets[key].level:
                self.atlas.sheets["gone"][self.numbers[key]] = before.atlas.sheets["gone"][
                    before.numbers[key]
                ]
                self.tiles_of(key)[:] = before.tiles_of(key)

    def is_unheard(self, sensor: str, floor: str | None, place: list[float]) -> bool:
        """Whether the walk passed this place, and the sensor did not always hear it there."""
        if self.errors is None or (sheet := self.sheets.get((sensor, floor))) is None:
            return False
        is_walked = self._walks[floor].query(place[:2])[0] < self.errors.half_margin
        return bool(is_walked and sheet.at(np.array([place]))[0, HEARD] < _ALWAYS)

    def tile_places(self, number: int, tiles: np.ndarray) -> Floats:
        """The middles of these tiles of a sheet, which count through all the atlas's."""
        sheet = list(self.sheets.values())[number - 1]
        rows, columns = np.divmod(tiles - self.atlas.sheets["first_tile"][number], _tiles_in(sheet)[1])
        return np.asarray(sheet.corner + (np.column_stack([columns, rows]) + 0.5) * TILE_CELLS * sheet.cell)

    def tiles_of(self, key: Key) -> np.ndarray:
        """In rows and columns."""
        shape = _tiles_in(self.sheets[key])
        first = self.atlas.sheets["first_tile"][self.numbers[key]]
        return self.atlas.tiles[first : first + math.prod(shape)].reshape(shape)


def _tiles_in(sheet: Sheet) -> tuple[int, int]:
    rows, columns, _ = sheet.nodes.shape
    return rows // TILE_CELLS + 1, columns // TILE_CELLS + 1
