"""A grid of where targets have spent their time."""

import math
from collections.abc import Sequence

import numpy as np

from tracker.history.reading import History, Span
from tracker.protocol import Json

_INSTANTS = 40_000  # at which the targets are looked up, all together,
_FEWEST = 50  # and each at least
_CELLS = 80  # along the longer side, at most
_STRAY = 0.1  # percent of the places on each side, which do not widen the grid
_SMALLEST = 0.1  # metres


def heat_map(history: History, targets: Sequence[str], span: Span, floor: str | None) -> Json:
    """`rows` run from the lower left corner of the `extent`, and hold seconds."""
    count = max(_INSTANTS // max(len(targets), 1), _FEWEST)
    stays = (stay for target in targets for stay in history.stays(target, span, count))
    table = np.array([(row.x, row.y, seconds) for row, seconds in stays if floor in (None, row.floor)])
    if not len(table):
        return {"seconds": 0.0, "rows": []}
    low, high = np.percentile(table[:, :2], [_STRAY, 100 - _STRAY], axis=0)
    cell = _round_length(max((high - low).max() / _CELLS, _SMALLEST))
    xs, ys = (cell * np.arange(a // cell, b // cell + 2) for a, b in zip(low, high, strict=True))
    grid, _, _ = np.histogram2d(table[:, 1], table[:, 0], (ys, xs), weights=table[:, 2])
    return {
        "seconds": float(table[:, 2].sum()),
        "cell": cell,
        "extent": [float(each) for each in (xs[0], ys[0], xs[-1], ys[-1])],
        "rows": grid.round(3).tolist(),
    }


def _round_length(least: float) -> float:
    decade = 10.0 ** math.floor(math.log10(least))
    return next(each * decade for each in (1, 2, 5, 10) if each * decade >= least)
