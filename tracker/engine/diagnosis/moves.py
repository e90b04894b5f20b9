"""Watching for a sensor that has been moved. A few epochs are kept from each second, wherever they are."""

import collections
import math
import statistics
from collections.abc import Iterable

import numpy as np

from tracker.engine.intake.rows import Column
from tracker.engine.witness import Witnessed
from tracker.quality.relocation import FEWEST_SPOTS, Relocation, Sightings, relocate
from tracker.site.model import Site

_KEPT = 80  # epochs for each sensor
_MOST_RANGES = 32
_STANDS_OUT = 1.8  # times the usual sensor's misfit
_LEAST_MOVE = 3.0  # sigmas
_REST = 4  # reviews between two fits, which cost milliseconds

Sighting = tuple[Column, list[float], bool]  # calibrated ranges, the track's position, whether z is solved


class Moves:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._rest = 0
        self._turn = 0
        self._kept = {name: collections.deque[tuple[float, Sighting]](maxlen=_KEPT) for name in site.sensors}
        self._last_seen: dict[str, list[float]] = {}
        self._first_found: dict[str, tuple[list[float], Sighting]] = {}  # where, and by which newest sighting
        self.suspects: list[str] = []
        self.found: dict[str, Relocation] = {}

    def note(self, epochs: Iterable[tuple[Witnessed, bool]], sigma: float) -> None:
        """Each comes with whether its target's z is solved."""
        sensors = self._site.sensors
        if len(self._last_seen) > 1000:
            self._last_seen.clear()
        for seen, is_solved in epochs:
            here = seen.tracked_place
            target = seen.target
            if here is None or not 3 < len(seen.ranges) <= _MOST_RANGES:
                continue
            if target in self._last_seen and math.dist(here, self._last_seen[target]) < 5 * sigma:
                continue
            self._last_seen[target] = here
            usable = {
                name: (value - sensors[name].offset) / sensors[name].scale
                for name, value in seen.ranges.items()
                if 0.0 < value < 1e9
            }
            for name, value in usable.items():
                misfit = abs(value - math.dist(here, sensors[name].position))
                self._kept[name].append((misfit, (usable, here, is_solved)))

    def review(self, sigma: float, frozen: set[str]) -> None:
        """A `frozen` sensor fits the middle of any circle that a target walks, and has not moved there."""
        self._rest -= 1
        if self._rest > 0:
            return
        self._rest = _REST
        misfits = {
            name: statistics.median(misfit for misfit, _ in kept)
            for name, kept in self._kept.items()
            if len(kept) >= FEWEST_SPOTS and name not in frozen
        }
        usual = max(statistics.median_low(misfits.values()) if misfits else 0.0, 0.3 * sigma)
        ranked = sorted(misfits, key=misfits.__getitem__, reverse=True)[:3]
        self.suspects = [name for name in ranked if misfits[name] > max(_STANDS_OUT * usual, sigma)]
        self.found = {name: each for name, each in self.found.items() if name in self.suspects}
        if self.suspects:
            self._turn += 1
            self._fit(self.suspects[self._turn % len(self.suspects)], max(min(sigma, 3 * usual), 1.5 * usual))

    def text(self, name: str) -> str:
        found = self.found[name]
        place = ", ".join(f"{each:z.2f}" for each in found.position)
        text = f"sensor {name} has moved by about {found.shift:.1f} m: its ranges put it at [{place}]"
        return f"{text} ± {found.error:.2f} m. Correct the site, or run tracker calibrate"

    def _fit(self, name: str, sigma: float) -> None:
        site = self._site
        kept = [sighting for _, sighting in self._kept[name]]
        names = list(dict.fromkeys(sensor for ranges, *_ in kept for sensor in ranges))
        seen = Sightings(
            np.array([site.sensors[sensor].position for sensor in names]),
            np.array([[ranges.get(sensor, math.nan) for sensor in names] for ranges, *_ in kept]),
            np.array([here for _, here, _ in kept]),
            np.array([(True, True, is_solved)[: site.size] for *_, is_solved in kept], float),
        )
        found = relocate(seen, names.index(name), sigma)
        self.found.pop(name, None)
        # A move skews the neighbours' fits too, so another is believed only beside the worst sensor's.
        is_credible = name == self.suspects[0] or self.suspects[0] in self.found
        if found is None or not (found.is_significant and found.shift > _LEAST_MOVE * sigma and is_credible):
            return
        # The fit is tried again and again, so one success may be chance. Fresh sightings must bear it out.
        place, newest = self._first_found.get(name, (None, None))
        if place is None or math.dist(place, found.position) > found.shift / 2:
            self._first_found[name] = found.position.tolist(), kept[-1]
        elif not any(each is newest for each in kept):
            self.found[name] = found
