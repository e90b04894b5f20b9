"""A still target's track from sensors that are carried past it.

Its ranges, from wherever they were measured, make one problem of the paper's kind, which is solved anew as
they come. That finds the global minimum and any mirror image, where a filter would have to guess from the
first few.
"""

import math

from tracker.arrays import Floats
from tracker.engine.epoch import Epoch, Extra
from tracker.flags import AMBIGUOUS, HEIGHT_ALONE, NO_POSITION, NO_REDUNDANCY, OUT_OF_BOUNDS, WEAK_GEOMETRY
from tracker.protocol import MAX_RANGES, Json
from tracker.quality.assessment import (
    COVARIANCE,
    FLAG_CODE,
    HORIZONTAL_RADIUS,
    POSITION,
    RADIUS,
    matrix_at,
    vector_at,
)

_INDEPENDENT = 8.0  # errors of one pass last, so its ranges are worth no more than this many
_DOUBTFUL = AMBIGUOUS | WEAK_GEOMETRY | NO_REDUNDANCY | OUT_OF_BOUNDS


class FlyBy:
    """Keeps ranges that are spread evenly along the sensors' paths."""

    def __init__(self) -> None:
        self.ranges: list[Extra] = []
        self.track: Json | None = None
        self._spacing, self._newest = 0.0, dict[str, tuple[float, ...]]()

    def add(self, epoch: Epoch, homes: dict[str, tuple[float, ...]]) -> bool:
        """True if a range was kept. `homes` are the site's own positions."""
        sigmas, places, count = epoch.sigmas or {}, epoch.places or {}, 0
        heard = [
            (name, value, 0.0, sigmas.get(name, 0.0), places.get(name))
            for name, value in epoch.ranges.items()
        ]
        for name, value, _, sigma, place in (*epoch.extras, *heard):
            place = place or homes[name]
            if 0.0 <= value < 1e15 and (
                name not in self._newest or math.dist(place, self._newest[name]) > self._spacing
            ):
                self._newest[name], count = place, count + 1
                self.ranges.append((name, value, 0.0, sigma, place))
            if len(self.ranges) >= MAX_RANGES:
                self._thin()
        return count > 0

    def take_fit(self, verdict: Floats, size: int) -> None:
        """Make the track from the verdict on all the `ranges`, on a site with `size` coordinates."""
        flags = int(verdict[FLAG_CODE])
        if flags & NO_POSITION:
            return
        is_good = not flags & _DOUBTFUL or flags & HEIGHT_ALONE
        widening = math.sqrt(max(len(self.ranges) / _INDEPENDENT, 1.0))
        if flags & AMBIGUOUS and not is_good:  # its doubt spans both places already
            widening = 1.0
        self.track = {
            "position": vector_at(verdict, POSITION, size).tolist(),
            "velocity": [0.0] * size,
            "covariance": (widening**2 * matrix_at(verdict, COVARIANCE, size)).tolist(),
            "radius": widening * float(verdict[RADIUS]),
            "horizontal_radius": widening * float(verdict[HORIZONTAL_RADIUS]),
            "horizontal_status": "good" if is_good else "degraded",
            "velocity_sigma": [0.0] * size,
            "agility": 0.0,
        }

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
