"""From true directions to the angles that sensors with a `facing` report."""

import math

import numpy as np

from simulators.scenario import Angles
from tracker.arrays import Floats
from tracker.site.model import Site
from tracker.site.pointing import angles_of, wrapped

_REFLECTION = 0.6  # radians: the standard deviation of a reflected angle


class Aiming:
    def __init__(self, errors: Angles, site: Site, chance: np.random.Generator) -> None:
        self._errors = errors
        self._chance = chance
        sensors = site.sensors.values()
        self._facings = np.radians([math.nan if each.facing is None else each.facing for each in sensors])
        self._tilts = np.radians([each.tilt for each in sensors])

    def measure(self, lines: Floats) -> Floats:
        """For each line from a sensor to a target, its azimuth and its elevation, or NaN."""
        errors = self._errors
        true = np.stack(angles_of(lines, self._facings, self._tilts), axis=-1)
        is_reflected = self._chance.random(true.shape[:-1]) < errors.reflections
        measured = self._chance.normal(true, np.where(is_reflected, _REFLECTION, errors.sigma)[..., None])
        measured[..., 0] = wrapped(measured[..., 0])
        measured[..., 1] = measured[..., 1].clip(-math.pi / 2, math.pi / 2) if errors.elevations else math.nan
        measured[np.abs(true[..., 0]) > errors.widest] = math.nan
        return measured
