"""Seeded random sites whose sensors' clocks run free: their references, and what goes wrong with those."""

import math
from collections.abc import Callable

import numpy as np

from scripts.trials import STEP, Chance, Trial, around_walls, at, between, named, one_of, path_through
from tracker.arrays import Floats
from tracker.protocol import RangeMessage
from tracker.site.model import Sensor, Site, TargetKind

_SECONDS = 60.0
_LIGHT = 299_792_458.0
_TICK = 1 / (499.2e6 * 128)
_BITS = 40
_FAULTS = {
    "none": 4,
    "a reference is moved": 1.5,
    "a reference is stated wrongly": 1,
    "a tag has a sensor's id": 1,
    "a sensor reboots": 1,
    "the references pause": 1,
}


def random_clocks(seed: int) -> Trial:
    chance = np.random.default_rng([seed, 3])
    size = between(chance, 12, 40) * np.array([1.0, chance.uniform(0.5, 1)])
    places = around_walls(chance, int(chance.choice([5, 6, 6, 8, 8, 12])), size)
    count = one_of(chance, {"1": 3, "2": 1, "3": 1, "9": 1, "the sensors in turn": 1.5})
    takes_turns = not count.isdigit()
    senders = {f"S{index}": place for index, place in enumerate(places[1:], 1)}
    if not takes_turns:
        senders = {f"sync{k}": chance.uniform(0.1, 0.9, 2) * size for k in range(int(count))}
    # A lone reference's wrong place cannot be told from the clocks' offsets.
    fault = one_of(chance, {k: v for k, v in _FAULTS.items() if count != "1" or "wrongly" not in k})
    begins = 0.0 if "wrongly" in fault else chance.uniform(15, 35)
    shift = between(chance, 1, 4) * np.exp(1j * chance.uniform(0, math.tau))
    faulty = next(iter(senders)) if "reference is" in fault and not takes_turns else None
    fault = "none" if "reference is" in fault and takes_turns else fault
    sigma = between(chance, 0.03, 0.12)
    site = Site(
        {f"S{index}": Sensor(tuple(place)) for index, place in enumerate(places.tolist())},
        sigma=1.2 * sigma if chance.random() < 0.5 else None,
        tick=_TICK,
        tick_bits=_BITS,
        targets={}
        if takes_turns
        else {k: TargetKind(position=tuple(v.tolist())) for k, v in senders.items()},
    )
    emission = _radio(chance, places, sigma, begins if "reboots" in fault else math.inf)
    paths = {name: _walk(chance, size) for name in ("tag", "S0" if "id" in fault.split() else "other")}
    messages = []
    for name, path in paths.items():
        period = between(chance, 0.2, 1.0)
        times = np.arange(chance.uniform(0, period), _SECONDS, period).tolist()
        messages += [emission(name, time, at(path, time)[:2]) for time in times]
    period = between(chance, 0.1, 0.5) * math.sqrt(len(senders))
    pause = chance.uniform(2, 15) * ("pause" in fault)
    for name, place in senders.items():
        for time in np.arange(chance.uniform(0, period), _SECONDS, period).tolist():
            moved = np.array([shift.real, shift.imag]) * (name == faulty and time > begins)
            if not begins < time < begins + pause:
                messages.append(emission(name, time, place + moved))
    traits = {"references": count, "fault": fault}
    return Trial(site, sorted(messages, key=lambda each: each[0]), paths, traits)


def _walk(chance: Chance, size: Floats) -> Floats:
    corners = [[0.0, *chance.uniform(0.15, 0.85, 2) * size, 0.0]]
    while corners[-1][0] < _SECONDS:
        goal = chance.uniform(0.15, 0.85, 2) * size
        time = corners[-1][0] + math.dist(corners[-1][1:3], goal)
        corners += [[time, *goal, 0.0], [time + chance.uniform(0.1, 5), *goal, 0.0]]
    return path_through(corners, _SECONDS)


def _radio(
    chance: Chance, places: Floats, sigma: float, reboot: float
) -> Callable[[str, float, Floats], tuple[float, RangeMessage]]:
    """The clocks are up to 20 ppm off, and their rates wander."""
    count = len(places)
    times = np.arange(0.0, _SECONDS + 1.0, STEP)
    wander = chance.normal(0, between(chance, 1e-10, 2e-9) * math.sqrt(STEP), (len(times), count))
    rates = chance.uniform(-2e-5, 2e-5, count) + wander.cumsum(axis=0)
    ahead = np.column_stack([times, chance.uniform(0, 17, count) + STEP * rates.cumsum(axis=0)])

    def emission(name: str, time: float, place: Floats) -> tuple[float, RangeMessage]:
        distances = np.linalg.norm(place - places, axis=1)
        echoes = (chance.random(count) < 0.02) * chance.exponential(1.0, count)
        seconds = time + at(ahead, time) + (chance.normal(distances, sigma) + echoes) / _LIGHT
        seconds[-1] += 4.321 * (time > reboot)
        ticks = np.round(seconds / _TICK).astype(np.int64) % 2**_BITS
        stamps = {k: int(v) for k, v in named(ticks, (chance.random(count) < 0.95) & (distances > 0)).items()}
        return time, RangeMessage(name, arrival_ticks=stamps, time=time, complete=True)

    return emission
