"""What the page shows of a span of the past: a target's path and visits, and where there was trouble."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from tracker.analysis.dwelling import time_in_zones
from tracker.analysis.truth import Truth
from tracker.history.reading import History, Span
from tracker.history.thinning import Row
from tracker.protocol import Json

_PATH_POINTS = 5000
_PATH_MARKS = 1000
_SLIDER_MARKS = 300  # of each target,
_MARKED_TARGETS = 50  # and of this many
_VISITS = 200


class Past:
    def __init__(
        self, history: History, truth: Truth | None = None, targets: Sequence[str] | None = None
    ) -> None:
        """`targets` are those that were chosen, if not all were."""
        self.history = history
        self._truth = truth
        self._chosen = targets

    @property
    def targets(self) -> list[str]:
        return list(self.history.labels if self._chosen is None else self._chosen)

    def of(self, target: str | None, span: Span) -> Json:
        """Without a target, all targets' visits."""
        visits = list(self.history.visits(span, target))
        if target is None and self._chosen is not None:
            chosen = set(self._chosen)
            visits = [each for each in visits if each.target in chosen]
        totals = sorted(time_in_zones(visits), key=lambda each: -each["seconds"])
        return {
            "path": None if target is None else self._path(target, span),
            "visits": {
                "target": target,
                "totals": totals[:_VISITS],
                "newest": visits[-_VISITS:],
                "count": len(visits),
            },
        }

    def marks(self, target: str | None, span: Span) -> list[tuple[float, str, str]]:
        """For the slider: each one's time, its kind and its target."""
        apart = (span[1] - span[0]) / _SLIDER_MARKS
        targets = self.targets[:_MARKED_TARGETS] if target is None else [target]
        rows = itertools.chain.from_iterable(self.history.marks(each, span, apart) for each in targets)
        by_place = {((row.time - span[0]) // (apart or 1.0), _kind(row)): row for row in rows}
        return sorted((row.time, kind, row.target) for (_, kind), row in by_place.items())

    def true_places(self, target: str, times: list[float]) -> list[list[float] | None]:
        names = self.targets
        if self._truth is None or target not in names:
            return [None] * len(times)
        places = self._truth.at(names, np.full(len(times), names.index(target)), np.array(times))
        return [None if math.isnan(place[0]) else place for place in places.tolist()]

    def _path(self, target: str, span: Span) -> Json:
        rows, _ = self.history.path(target, span, _PATH_POINTS)
        track = points_of(rows)
        truths = self.true_places(target, [own_time(row) for row in rows])
        apart = (rows[-1].time - rows[0].time) / _PATH_MARKS if rows else 0.0
        marks = (row for row in self.history.marks(target, span, apart) if row.x is not None) if rows else ()
        return {
            "target": target,
            "track": track,
            "truth": [true and [*point[:2], *true] for point, true in zip(track, truths, strict=True)],
            "marks": [(_kind(row), row.floor, row.x, row.y, row.z) for row in marks],
        }


def own_time(row: Row) -> float:
    return row.time if row.stamp is None else row.stamp


def points_of(rows: Sequence[Row]) -> list[list[object]]:
    """Each is its piece, its floor, and x, y and z. A piece ends where the target was not followed."""
    piece = 0
    points: list[list[object]] = []
    for row in rows:
        piece += row.seconds is None or (bool(points) and points[-1][1] != row.floor)
        points.append([piece, row.floor, row.x, row.y, row.z])
    return points


def _kind(row: Row) -> str:
    return "exclusion" if row.excluded else "doubt"
