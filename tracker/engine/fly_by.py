"""A still target's track from sensors that are carried past it.

Its ranges, from wherever they were measured, make one problem of the paper's kind, which is solved anew as
they come. That finds the global minimum and any mirror image, where a filter would have to guess from the
first few.
"""

import math

from tracker.arrays import Floats
from tracker.compiled import Record
from tracker.engine.batch import Batch
from tracker.engine.measurements.rows import RANGES
from tracker.engine.records import TRIAL
from tracker.engine.rounds.epoch import Epoch, Extra
from tracker.flags import AMBIGUOUS, HEIGHT_ALONE, NO_POSITION, NO_REDUNDANCY, OUT_OF_BOUNDS, WEAK_GEOMETRY
from tracker.protocol import MAX_RANGES
from tracker.quality.assessment import COVARIANCE, FLAG_CODE, HORIZONTAL_RADIUS, POSITION, RADIUS, vector_at
from tracker.site.model import Site

_INDEPENDENT = 8.0  # errors of one pass last, so its ranges are worth no more than this many
_DOUBTFUL = AMBIGUOUS | WEAK_GEOMETRY | NO_REDUNDANCY | OUT_OF_BOUNDS


class FlyBy:
    """Keeps ranges that are spread evenly along the sensors' paths."""

    def __init__(self) -> None:
        self.ranges: list[Extra] = []
        self._verdict: Floats | None = None
        self._fitted = 0  # ranges
        self._spacing, self._newest = 0.0, dict[str, tuple[float, ...]]()

    def add(self, epoch: Epoch, site: Site, batch: Batch, slot: int, height: float) -> None:
        """`batch` must be empty."""
        self.ranges = [each for each in self.ranges if each[0] in site.sensors]
        sigmas, places, count = epoch.sigmas or {}, epoch.places or {}, 0
        heard = [
            (name, value, 0.0, sigmas.get(name, 0.0), places.get(name))
            for name, value in epoch.values.items()
        ]
        for name, value, _, sigma, place in (*epoch.extras, *heard):
            place = place or site.sensors[name].position
            if 0.0 <= value < 1e15 and (
                name not in self._newest or math.dist(place, self._newest[name]) > self._spacing
            ):
                self._newest[name], count = place, count + 1
                self.ranges.append((name, value, 0.0, sigma, place))
            if len(self.ranges) >= MAX_RANGES:
                self._thin()
        if count:
            batch.add(slot, Epoch(RANGES, {}, 0.0, 0.0, extras=tuple(self.ranges)), TRIAL, height=height)
            if not int((verdict := batch.solve().fixes["verdict"][0])[FLAG_CODE]) & NO_POSITION:
                self._verdict, self._fitted = verdict, len(self.ranges)

    def write_track(self, fix: Record, time: float) -> None:
        if (verdict := self._verdict) is None:
            return
        flags = int(verdict[FLAG_CODE])
        is_good = bool(not flags & _DOUBTFUL or flags & HEIGHT_ALONE)
        widening = math.sqrt(max(self._fitted / _INDEPENDENT, 1.0))
        if flags & AMBIGUOUS and not is_good:  # its doubt spans both places already
            widening = 1.0
        fix["track_time"], fix["track_good"], fix["track_position"] = (
            time,
            is_good,
            vector_at(verdict, POSITION, 3),
        )
        fix["track_covariance"] = widening**2 * vector_at(verdict, COVARIANCE, 9)
        fix["track_radius"], fix["track_horizontal_radius"] = widening * verdict[[RADIUS, HORIZONTAL_RADIUS]]

    def _thin(self) -> None:
        """Widen the spacing until a quarter has gone."""
        while len(self.ranges) > 3 * MAX_RANGES // 4:
            self._spacing, kept, newest = max(1.3 * self._spacing, 0.01), [], dict[str, tuple[float, ...]]()
            for each in self.ranges:
                name, place = each[0], each[4] or ()
                if name not in newest or math.dist(place, newest[name]) > self._spacing:
                    newest[name] = place
                    kept.append(each)
            self.ranges = kept if self._spacing < 1e9 else kept[::2]
