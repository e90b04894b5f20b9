"""What the seeded sweeps of bodies, floors and clocks share: a site with its truth, and ways to draw one."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from tracker.arrays import Floats
from tracker.protocol import RangeMessage
from tracker.site.model import Site

Chance = np.random.Generator
STEP = 0.02  # seconds between the rows of a path


class Trial(NamedTuple):
    site: Site
    messages: list[tuple[float, RangeMessage]]  # with their times of arrival, in that order
    paths: dict[str, Floats]  # rows of time, x, y, z and yaw
    traits: dict[str, str]


def between(chance: Chance, low: float, high: float) -> float:
    """Each order of magnitude is as likely."""
    return math.exp(chance.uniform(math.log(low), math.log(high)))


def one_of(chance: Chance, shares: dict[str, float]) -> str:
    weights = np.array(list(shares.values()))
    return str(chance.choice(list(shares), p=weights / weights.sum()))


def around_walls(chance: Chance, count: int, size: Floats) -> Floats:
    angles = 2 * np.pi * (np.arange(count) + 0.5 + chance.uniform(-0.2, 0.2, count)) / count
    around = np.column_stack([np.cos(angles), np.sin(angles)])
    around /= np.abs(around).max(axis=1, keepdims=True)
    return np.asarray((around + 1) / 2 * size)


def at(path: Floats, time: float) -> Floats:
    """The x, y, z and yaw."""
    index = min(max(time / STEP, 0.0), len(path) - 1.001)
    before = path[int(index), 1:]
    return np.asarray(before + (index % 1.0) * (path[int(index) + 1, 1:] - before))


def path_through(corners: list[list[float]], seconds: float) -> Floats:
    """`corners` are rows of time, x, y and z. Nobody turns one in an instant."""
    given = np.array(corners)
    times = np.arange(0.0, seconds + 1.0, STEP)
    axes = [gaussian_filter1d(np.interp(times, given[:, 0], axis), 0.3 / STEP) for axis in given.T[1:]]
    return np.column_stack([times, *axes, np.zeros(len(times))])


class RangeErrors:
    """Of one tag: its own delay, each pair's offset, multipath that changes with the place, and noise."""

    def __init__(self, chance: Chance, sensors: int, sigma: float) -> None:
        self._chance = chance
        self._sigma = sigma
        self._offsets = sigma * (chance.normal(0, 0.7) + chance.normal(0, 0.3, sensors))
        self._waves = chance.normal(0, 1 / (sigma * between(chance, 5, 30)), (sensors, 2))
        self._phases = chance.uniform(0, 7, sensors)

    def at(self, place: Floats) -> Floats:
        multipath = 0.6 * np.cos(self._waves @ place[:2] + self._phases)
        noise = self._chance.normal(0, 0.8, len(multipath))
        return np.asarray(self._offsets + self._sigma * (multipath + noise))


def named(values: Floats, is_heard: NDArray[np.bool_]) -> dict[str, float]:
    return {f"S{index}": values[index].item() for index in np.flatnonzero(is_heard).tolist()}
