"""Seeded random sites, each with a target's true path and the messages that its sensors would send."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from tracker.arrays import Floats
from tracker.protocol import RangeMessage
from tracker.site.model import Bounds, Sensor, Site

LAYOUTS = ("2-D", "2-D, tag below", "known height", "ceiling", "tripods", "3-D", "cluster")
ORDERS = ("whole rounds", "burst", "in turn", "twice each", "five each", "random", "uneven")
MOTIONS = ("standing", "smooth", "corners", "stop and go", "jumps")
Indices = NDArray[Any]
_ROUNDS, _FINE = 250, 20  # the path has _FINE points in each round


class Trial(NamedTuple):
    site: Site
    messages: list[RangeMessage]
    path: Floats  # rows of time, x, y, z
    traits: dict[str, str]


def random_site(seed: int) -> Trial:
    chance = np.random.default_rng(seed)
    layout, order = str(chance.choice(LAYOUTS)), str(chance.choice(ORDERS, p=[0.3, 0.2] + [0.1] * 5))
    motion = str(chance.choice(MOTIONS, p=[0.1, 0.3, 0.25, 0.25, 0.1]))
    if motion == "jumps" and order not in ("whole rounds", "burst"):  # a simulator resets between two rounds
        motion = "corners"
    size = _between(chance, 6, 40 if layout in ("2-D, tag below", "tripods", "cluster") else 200)
    box = np.array([size, size * chance.uniform(0.4, 1), min(size / 3, 20)])
    places, height = _layout(chance, layout, box)
    speed = _between(chance, 0.2, min(30, size / 5))
    period = _between(chance, 0.02, 2.0)
    if order in ("whole rounds", "burst") and chance.random() < 0.1:
        period = _between(chance, 5, 60)
    elif order != "whole rounds":  # nobody polls so slowly that the target crosses the site meanwhile
        period = min(period, size / speed / 20)
    path = _path(chance, motion, box, height, speed, period)
    times, sensors = _schedule(chance, order, len(places), period)
    truth = np.column_stack([np.interp(times, path[:, 0], path[:, axis]) for axis in (1, 2, 3)])
    sigma = _between(chance, 0.01, min(2, size / (300 if layout == "cluster" else 40)))
    ranges, traits = _measure(chance, truth, places, times, sensors, sigma)

    stated = str(chance.choice(["left out", "right", "wrong"]))
    flat, bounded = layout.startswith("2-D"), chance.random() < 0.4
    corner = (*(box[:2] + 1).tolist(), float(places[:, 2].max() if layout == "ceiling" else box[2] + 1))
    site = Site(
        {f"S{index}": Sensor(tuple(at[: 3 - flat].tolist())) for index, at in enumerate(places)},
        sigma={"left out": None, "right": sigma, "wrong": sigma * _between(chance, 0.2, 5)}[stated],
        target_height=height if layout == "known height" else None,
        bounds=Bounds((-1.0, -1.0, 0.0)[: 3 - flat], corner[: 3 - flat]) if bounded else None,
    )
    messages: list[RangeMessage] = []
    for time, sensor, value in zip(times.tolist(), sensors.tolist(), ranges.tolist(), strict=True):
        if not math.isnan(value):
            if not messages or messages[-1].time != time:
                messages.append(RangeMessage("tag", {}, time=time))
            messages[-1].ranges[f"S{sensor}"] = value  # type: ignore[index]
    return Trial(
        site, messages, path, traits | {"layout": layout, "order": order, "motion": motion, "sigma": stated}
    )


def _between(chance: np.random.Generator, low: float, high: float) -> float:
    return math.exp(chance.uniform(math.log(low), math.log(high)))


def _layout(chance: np.random.Generator, layout: str, box: Floats) -> tuple[Floats, float | None]:
    """The sensors, and the target's height unless it flies."""
    count = int(chance.choice([4, 4, 4, 5, 6, 8, 10, 16]))
    count = 3 if layout in ("2-D", "known height") and chance.random() < 0.15 else count
    angles = 2 * np.pi * (np.arange(count) + 0.5 + chance.uniform(-0.2, 0.2, count)) / count
    around = np.column_stack([np.cos(angles), np.sin(angles)])
    around /= np.abs(around).max(axis=1, keepdims=True)
    around[chance.random(count) < 0.2 * (count > 4)] *= chance.uniform(0, 1)
    ground, high = (around + 1) / 2 * box[:2], np.arange(count) % 2
    if layout == "cluster":
        return np.column_stack([box[:2] * (0.2, 0.5) + around * 1.5, 0.5 + 1.5 * high]), 1.0
    if layout == "3-D":
        return np.column_stack([ground, box[2] * high]), None
    below = {"2-D": 0.0, "2-D, tag below": chance.uniform(0.5, 2), "tripods": chance.uniform(-0.3, 0.5)}
    uneven = 0.0 if layout.startswith("2-D") else chance.choice([0, 0.03, 0.2])
    z = 1.0 + below.get(layout, chance.uniform(1, 1 + box[2])) + chance.normal(0, uneven, count)
    return np.column_stack([ground, z]), 1.0


def _path(
    chance: np.random.Generator, motion: str, box: Floats, height: float | None, speed: float, period: float
) -> Floats:
    times = np.arange(-_FINE, (_ROUNDS + 2) * _FINE) * period / _FINE
    moving = np.full(len(times), float(motion != "standing"))
    if motion == "stop and go":
        moving = np.searchsorted(np.sort(chance.uniform(0, times[-1], 8)), times) % 2.0
    ramp = speed / _between(chance, 1, 10) / period * _FINE / 2  # at 1 to 10 m/s²
    moving = gaussian_filter1d(moving, ramp, mode="nearest")
    travelled = np.cumsum(moving) * speed * period / _FINE
    corners = chance.uniform(0.05, 0.95, (int(8 * travelled[-1] / box[0]) + 12, 3)) * box
    lengths = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]
    marks = np.linspace(0, lengths[-1], 200 * len(corners))
    turn = box[1] / 8 if motion == "smooth" else max(speed**2 / 20, 0.1)  # the radius of a bend
    route = np.column_stack([np.interp(marks, lengths, corners[:, axis]) for axis in range(3)])
    route = gaussian_filter1d(route, turn / marks[1], axis=0, mode="nearest")
    if motion == "jumps":
        travelled += (
            box[0] / 2 * np.searchsorted((np.sort(chance.integers(0, _ROUNDS, 2)) + 0.7) * period, times)
        )
    points = np.column_stack([np.interp(travelled + box[0], marks, route[:, axis]) for axis in range(3)])
    if height is not None:
        points[:, 2] = height
    return np.column_stack([times, points])


def _schedule(chance: np.random.Generator, order: str, count: int, period: float) -> tuple[Floats, Indices]:
    """When each range is measured, and by which sensor."""
    repeats = {"twice each": 2, "five each": 5}.get(order, 1)
    sensors = np.tile(np.repeat(np.arange(count), repeats), _ROUNDS)
    turn = np.arange(len(sensors))
    if order in ("whole rounds", "burst"):
        gap = 0.0 if order == "whole rounds" else min(period * chance.uniform(0.05, 0.3), 0.1) / count
        return turn // count * period + sensors * gap, sensors
    if order != "in turn" and repeats == 1:
        shares = np.ones(count) if order == "random" else chance.uniform(0.15, 1, count)
        sensors = chance.choice(count, len(turn), p=shares / shares.sum())
    return (turn + chance.uniform(0, 0.2, len(turn))) * period / (count * repeats), sensors


def _measure(
    chance: np.random.Generator, truth: Floats, places: Floats, times: Floats, sensors: Indices, sigma: float
) -> tuple[Floats, dict[str, str]]:
    count, distances = len(places), np.linalg.norm(truth - places[sensors], axis=1)
    slow = chance.uniform(0.2, 0.9) * (chance.random() < 0.6)  # multipath's part of sigma: a field of waves
    waves = chance.normal(0, 1 / (sigma * _between(chance, 3, 50)), (count, 8, 3))
    phases = np.einsum("kwn,kn->kw", waves[sensors], truth) + chance.uniform(0, 7, (count, 8))[sensors]
    errors = sigma * (
        slow * np.cos(phases).sum(axis=1) / 2 + math.sqrt(1 - slow**2) * chance.normal(size=len(times))
    )
    bias = str(chance.choice(["none", "offsets", "scale", "large offset"], p=[0.4, 0.4, 0.1, 0.1]))
    if bias != "none":
        errors += sigma * (chance.normal(1, 1.5) + chance.normal(0, chance.uniform(0, 1), count)[sensors])
    errors += {
        "scale": chance.uniform(-0.03, 0.08) * distances,
        "large offset": chance.uniform(10, 60) * sigma,
    }.get(bias, 0)
    blocking = str(chance.choice(["none", "some", "heavy"], p=[0.5, 0.35, 0.15]))
    if blocking != "none":
        spells = (times / times[-1] * _between(chance, 10, 200) + chance.random(count)[sensors]).astype(int)
        share = chance.uniform(0.02, 0.1) if blocking == "some" else chance.uniform(0.15, 0.35)
        excess = chance.exponential(sigma * _between(chance, 3, 20), (count, spells.max() + 1))
        excess *= chance.random(excess.shape) < share
        errors += excess[sensors, spells] * chance.uniform(0.7, 1.3, len(times))
        errors += chance.uniform(0, 30, len(times)) * (chance.random(len(times)) < 0.003)
    ranges = (distances + errors).clip(0).round(4)
    ranges[chance.random(len(times)) < chance.choice([0, 0.02, 0.2])] = np.nan
    return ranges, {"bias": bias, "blocking": blocking}
