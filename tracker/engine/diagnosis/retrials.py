"""Epochs that have angles, fitted again with some of those changed or left out."""

import math
from collections.abc import Iterable

import numpy as np

from tracker.arrays import Floats
from tracker.engine.intake.arrivals import Differences
from tracker.engine.intake.rows import RANGES
from tracker.engine.records import AIMED
from tracker.engine.sensors.table import Sensors
from tracker.engine.step.driver import Step
from tracker.engine.trials import Trials
from tracker.engine.witness import Angles, Witnessed
from tracker.flags import AMBIGUOUS, HIGH_RESIDUAL, NO_POSITION, WEAK_GEOMETRY
from tracker.quality.assessment import FLAG_CODE, HORIZONTAL_RADIUS, POSITION
from tracker.site.model import Site

_UNFIT = NO_POSITION | HIGH_RESIDUAL | AMBIGUOUS | WEAK_GEOMETRY


class Retrials:
    def __init__(self, site: Site, sensors: Sensors, step: Step) -> None:
        self._size = site.size
        self._sensors = sensors
        self._step = step
        self._differences = Differences(site)

    def places(self, epochs: Iterable[tuple[Witnessed, Angles]]) -> Floats:
        """With these angles in place of their own. A row ends with the radius, or is NaN."""
        verdicts, _ = self._trials(epochs).run()
        places = verdicts[:, [*range(POSITION, POSITION + self._size), HORIZONTAL_RADIUS]]
        places[verdicts[:, FLAG_CODE].astype(int) & _UNFIT > 0] = math.nan
        return places

    def places_by_distances(self, epochs: Iterable[Witnessed]) -> Floats:
        return self.places((each, {}) for each in epochs)

    def usual_error(self, epochs: Iterable[tuple[Witnessed, Angles]]) -> float:
        """The median of each epoch's largest residual of an angle. One without a fit counts as the worst."""
        trials = self._trials(epochs)
        _, rows = trials.run()
        sizes = np.where(rows["use"] >= AIMED, np.nan_to_num(np.abs(rows["residual"]), nan=math.pi), 0.0)
        return float(np.median(np.maximum.reduceat(sizes, trials.first_rows)))

    def _trials(self, epochs: Iterable[tuple[Witnessed, Angles]]) -> Trials:
        trials = Trials(self._step, self._sensors)
        for seen, angles in epochs:
            kind = RANGES if seen.epoch.kind.stands_alone else self._differences
            values = {} if seen.epoch.places else seen.ranges
            trials.add(seen.slot, kind, values, seen.sigmas, seen.height, angles)
        return trials
