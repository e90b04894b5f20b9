"""How a sensor is turned, from its angles to targets whose places are known by other means."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats
from tracker.site.pointing import angles_of, wrapped

_MEDIAN_IN_SIGMAS = 0.6745  # of the size of a Gaussian error
_BROAD = math.radians(7.0)  # the standard deviation of the directions
_CLEARLY = 0.6  # of the noise, at most, is left by another sign that is believed
_FACINGS = np.radians(np.arange(-180.0, 180.0, 3.0))
_TILTS = np.radians(np.arange(-90.0, 91.0, 6.0))


class Mounting(NamedTuple):
    facing: float  # radians
    tilt: float

    @property
    def upside_down(self) -> "Mounting":
        """It looks the same way, but both its angles have the other sign."""
        return Mounting(
            math.remainder(self.facing + math.pi, math.tau), math.remainder(math.pi - self.tilt, math.tau)
        )

    @property
    def is_upright(self) -> bool:
        return abs(self.tilt) <= math.pi / 2 + 1e-9


class Sightings(NamedTuple):
    """Of one sensor. An angle that it did not give is NaN."""

    lines: Floats  # from it to each target
    azimuths: Floats
    elevations: Floats

    @classmethod
    def of(cls, rows: Floats) -> "Sightings":
        """Each row is a line, an azimuth and an elevation."""
        return cls(rows[:, :-2], rows[:, -2], rows[:, -1])

    @property
    def mirrored(self) -> "Sightings":
        return self._replace(azimuths=-self.azimuths)

    @property
    def shows_tilt(self) -> bool:
        return bool(2 * np.isfinite(self.elevations).sum() > len(self.lines))

    @property
    def is_broad(self) -> bool:
        """Whether its targets were spread. From one spot a reflection passes for a facing, or for a sign."""
        directions = self.lines / np.linalg.norm(self.lines, axis=1, keepdims=True).clip(1e-9)
        return bool(np.linalg.norm(directions.mean(axis=0)) < math.cos(_BROAD))

    def part(self, chosen: slice | NDArray[np.intp]) -> "Sightings":
        return Sightings(*(each[chosen] for each in self))

    def errors(self, facing: Floats | float, tilt: Floats | float) -> Floats:
        """Those of the azimuths, along the circles of their elevations, and then those of the elevations."""
        azimuths, elevations = angles_of(self.lines, facing, tilt)
        across = wrapped(self.azimuths - azimuths) * np.cos(elevations)
        given = np.isfinite(self.azimuths), np.isfinite(self.elevations)
        return np.concatenate([across[..., given[0]], (self.elevations - elevations)[..., given[1]]], axis=-1)

    def noise(self, facing: Floats | float, tilt: Floats | float) -> Floats:
        """A standard deviation of the worse kind of angle, which a minority of reflections does not swell."""
        kinds = np.split(np.abs(self.errors(facing, tilt)), [np.isfinite(self.azimuths).sum()], axis=-1)
        medians = [np.median(each, axis=-1) for each in kinds if each.size]
        return np.asarray(np.max(medians, axis=0) / _MEDIAN_IN_SIGMAS)


class Rough(NamedTuple):
    mounting: Mounting
    is_mirrored: bool  # its azimuths must be negated. If it has been turned over too, its elevations instead
    noise: float


def roughly_mounted(sightings: Sightings, stated: Mounting) -> Rough:
    """By a search on a grid. Another sign must fit clearly better than the stated one."""
    best = _on_the_grid(sightings, stated, False)
    if not sightings.is_broad:
        return best
    others = [_on_the_grid(sightings, stated.upside_down, False)]
    if sightings.shows_tilt:
        others += [_on_the_grid(sightings, way_up, True) for way_up in (stated, stated.upside_down)]
    other = min(others, key=lambda each: each.noise)
    return other if other.noise < _CLEARLY * best.noise else best


def _on_the_grid(sightings: Sightings, stated: Mounting, is_mirrored: bool) -> Rough:
    """It is no other way up than stated. Azimuths alone say little of the tilt, which then stays."""
    sightings = sightings.mirrored if is_mirrored else sightings
    tilts = _TILTS + math.pi * (not stated.is_upright) if sightings.shows_tilt else np.array([stated.tilt])
    noises = sightings.noise(_FACINGS[:, None, None], tilts[:, None])
    facing, tilt = np.unravel_index(noises.argmin(), noises.shape)
    found = Mounting(float(_FACINGS[facing]), math.remainder(tilts[tilt], math.tau))
    return Rough(found, is_mirrored, float(noises.min()))
