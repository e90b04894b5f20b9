"""Seeded random buildings: their floors, their slabs, and badges and robots that change floors."""

import math
from collections.abc import Iterator

import numpy as np

from scripts.trials import Chance, RangeErrors, Trial, around_walls, at, between, named, one_of, path_through
from tracker.arrays import Floats
from tracker.protocol import RangeMessage
from tracker.site.model import Floor, Sensor, Site

_SECONDS = 200.0
# The least and the most of a slab's share that leaks, and of its delay in metres.
_SLABS = {
    "concrete": ((0.02, 0.25), (0.5, 2.0)),
    "thin": ((0.3, 1.0), (0.3, 1.2)),
    "timber": ((0.7, 1.0), (0.001, 0.1)),
}


class _Building:
    def __init__(self, chance: Chance, slabs: str) -> None:
        self.size = between(chance, 10, 30) * np.array([1.0, chance.uniform(0.5, 1)])
        self.storey = chance.uniform(2.7, 4.5)
        self.floors = int(chance.integers(2, 6))
        counts = chance.choice([2, 3, 4, 4, 6, 8], self.floors)
        counts[chance.integers(self.floors)] = chance.choice([4, 6, 8])
        self.fewest = int(counts.min())
        is_on_ceiling = chance.random() < 0.7
        levels = []
        for floor, count in enumerate(counts.tolist()):
            below = chance.uniform(0.3, 0.5 if is_on_ceiling else self.storey - 0.3, count)
            ground = around_walls(chance, count, self.size) + chance.normal(0, 0.7, (count, 2))
            levels.append(np.column_stack([ground, (floor + 1) * self.storey - below]))
        self.places = np.vstack(levels)
        self.leak, self.delay = (between(chance, *limits) for limits in _SLABS[slabs])
        self.heard = chance.uniform(0.6, 1.0)  # of a target's own floor
        self.sigma = between(chance, 0.04, 0.15)
        self.lift = chance.uniform(0.2, 0.8, 2) * self.size


def random_building(seed: int) -> Trial:
    chance = np.random.default_rng([seed, 2])
    slabs = one_of(chance, {"concrete": 3, "thin": 1, "timber": 1})
    building = _Building(chance, slabs)
    carrier = one_of(chance, {"badge": 3, "slow badge": 1, "barometer": 1, "robot": 1, "robot with z": 0.5})
    height = 0.0 if carrier == "robot with z" else 0.3 if carrier == "robot" else chance.uniform(0.8, 1.5)
    site = Site(
        {f"S{index}": Sensor(tuple(place)) for index, place in enumerate(building.places.tolist())},
        sigma=1.3 * building.sigma if chance.random() < 0.5 else None,
        target_height=height if chance.random() < 0.5 else None,
        floors={
            f"F{k}": Floor((k * building.storey, (k + 1) * building.storey)) for k in range(building.floors)
        },
    )
    paths = {f"t{k}": _walk(chance, building, height) for k in range(int(chance.integers(1, 4)))}
    messages = [each for name in paths for each in _messages(chance, building, name, paths[name], carrier)]
    fewest = "4 or more" if building.fewest > 3 else str(building.fewest)
    traits = {"slabs": slabs, "carrier": carrier, "fewest sensors on a floor": fewest}
    return Trial(site, sorted(messages, key=lambda each: each[0]), paths, traits)


def _walk(chance: Chance, building: _Building, height: float) -> Floats:
    """The yaw is the direction of travel."""

    def go(place: Floats, z: float, speed: float, wait: float) -> None:
        time = corners[-1][0] + math.dist(corners[-1][1:], (*place, z)) / speed + 1e-3
        corners.extend(([time, *place, z], [time + wait, *place, z]))

    def somewhere() -> Floats:
        return np.asarray(chance.uniform(0.1, 0.9, 2) * building.size)

    def some_level() -> float:
        return float(chance.integers(building.floors) * building.storey + height)

    corners = [[0.0, *somewhere(), some_level()]]
    while corners[-1][0] < _SECONDS:
        go(somewhere(), corners[-1][3], 1.0, chance.uniform(1, 20))
        if chance.random() < 0.5:
            go(building.lift, corners[-1][3], 1.0, 3.0)
            go(building.lift, some_level(), chance.uniform(0.5, 1.5), 3.0)
    path = path_through(corners, _SECONDS)
    steps = np.diff(path[:, 1] + 1j * path[:, 2], prepend=path[0, 1] + 1j * path[0, 2])
    is_moving = np.abs(steps) > 1e-4
    path[:, 4] = np.interp(path[:, 0], path[is_moving, 0], np.unwrap(np.angle(steps[is_moving])))
    return path


def _messages(
    chance: Chance, building: _Building, name: str, path: Floats, carrier: str
) -> Iterator[tuple[float, RangeMessage]]:
    places = building.places
    errors = RangeErrors(chance, len(places), building.sigma)
    period = between(chance, 3, 15) if carrier == "slow badge" else between(chance, 0.25, 1.0)
    is_lift_deaf = chance.random() < 0.6
    drift = chance.uniform(-1.5, 1.5)  # of a barometer
    delays = building.delay * chance.uniform(0.5, 1.5, len(places))
    for time in np.arange(chance.uniform(0, period), _SECONDS, period).tolist():
        here = at(path, time)[:3]
        slabs = np.abs(places[:, 2] // building.storey - (here[2] + 1e-6) // building.storey)
        is_heard = chance.random(len(places)) < building.heard * building.leak**slabs
        is_heard &= not (is_lift_deaf and math.dist(here[:2], building.lift) < 0.3)
        excess = slabs * delays * (0.4 + chance.exponential(0.6, len(places)))
        excess += (chance.random(len(places)) < 0.03) * chance.exponential(0.7, len(places))
        ranges = named(np.abs(np.linalg.norm(here - places, axis=1) + errors.at(here) + excess), is_heard)
        message = RangeMessage(name, ranges, time=time, complete=True)
        if carrier == "barometer":
            message.height = here[2].item() + drift + chance.normal(0, 0.1)
        elif carrier == "robot with z":
            message.height = round(here[2].item(), 3)
        if ranges:
            yield time, message
    for time in np.arange(0.1, _SECONDS * carrier.startswith("robot"), 0.1).tolist():
        x, y, _, turn = ((at(path, time) - at(path, time - 0.1)) / 0.1).tolist()
        yield time, RangeMessage(name, time=time, speed=round(1.01 * math.hypot(x, y), 3), yaw_rate=turn)
