"""Racks, which lengthen each path through them by an amount that repeats by place."""

import numpy as np

from simulators.scenario import Scenario
from tracker.arrays import Floats

_WAVES = 8
_PATCH = 2.0  # metres over which what a rack holds changes
_TEXTURE = 0.3  # the deviation of the logarithm of its excess
_MOST_RACKS = 3  # that a signal gets through


class Racks:
    """They owe nothing to the seed, so that another seed is another day in the same building."""

    def __init__(self, scenario: Scenario) -> None:
        self._racks = scenario.racks
        self._sensors = np.array(scenario.site.positions)
        chances = [np.random.default_rng(list(name.encode())) for name in scenario.site.sensors]
        self._waves = np.array([chance.normal(0.0, 1.0 / _PATCH, (_WAVES, 2)) for chance in chances])
        self._phases = np.array([chance.uniform(0.0, 2.0 * np.pi, _WAVES) for chance in chances])

    def excess(self, places: Floats, time: float) -> Floats:
        """A row for each place and a column for each sensor. It is NaN where nothing gets through."""
        total = np.zeros((len(places), len(self._sensors)))
        count = np.zeros(total.shape, int)
        lines = self._sensors - places[:, None]
        lines[lines == 0.0] = 1e-12
        for rack in self._racks:
            if rack.start <= time < rack.end:
                size = min(len(rack.min), places.shape[1])
                faces = (
                    np.array([rack.min, rack.max])[:, None, None, :size] - places[:, None, :size]
                ) / lines[..., :size]
                is_crossed = faces.min(axis=0).max(axis=2).clip(0) < faces.max(axis=0).min(axis=2).clip(max=1)
                total += rack.excess * is_crossed
                count += is_crossed
        texture = np.cos(np.einsum("swk,nk->nsw", self._waves, places[:, :2]) + self._phases).sum(axis=2)
        return np.where(count > _MOST_RACKS, np.nan, total * np.exp(_TEXTURE * np.sqrt(2 / _WAVES) * texture))
