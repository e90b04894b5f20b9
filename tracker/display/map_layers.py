"""The map of errors as layers for the page: one sensor's errors, or the accuracy to expect."""

import numpy as np

from tracker.analysis.mapped_accuracy import expected_errors, floor_grid
from tracker.arrays import Floats
from tracker.protocol import Json
from tracker.site.error_map import HEARD, KNOWN, MEAN, ErrorMap
from tracker.site.model import Site

_DIGITS = 3
_SHOWN = 95  # percent of the values, that the colours span


def layer(site: Site, errors: ErrorMap, floor: str | None, sensor: str | None) -> Json:
    """Its rows count along y. A cell is null where the map has nothing to say."""
    grid = floor_grid(site, errors, floor)
    places = grid.places[grid.is_covered]
    values = np.full(grid.is_covered.shape, np.nan)
    if sensor is None:
        values[grid.is_covered] = expected_errors(site, errors, floor, places)
    elif (sheet := errors.sheets_on(site).get((sensor, floor))) is not None:
        nodes = sheet.at(places)
        faded = np.where((nodes[:, HEARD] > 0) & (nodes[:, KNOWN] > 0), nodes[:, KNOWN], np.nan)
        values[grid.is_covered] = nodes[:, MEAN] / faded
    corners = grid.places[0, 0] - grid.cell / 2, grid.places[-1, -1] + grid.cell / 2
    return {
        "extent": np.concatenate(corners).tolist(),
        "most": _most(values),
        "rows": values.round(_DIGITS).tolist(),
    }


def _most(values: Floats) -> float:
    sizes = np.abs(values[~np.isnan(values)])
    return max(float(f"{np.percentile(sizes, _SHOWN):.2g}"), 10.0**-_DIGITS) if len(sizes) else 0.0
