"""A simulation as a gateway would send it that collects each round of all targets into one batch."""

import heapq
import math
from collections.abc import Iterator

import numpy as np

from simulators.simulation import Simulation
from tracker.batches import Batch
from tracker.errors import InputError
from tracker.protocol import RangeMessage, Truth

Timed = tuple[float, Batch | RangeMessage | Truth]


def in_batches(simulation: Simulation, duration: float) -> Iterator[Timed]:
    """With the time at which each is sent. The truth and the odometry stay messages."""
    scenario = simulation.scenario
    if scenario.arrivals or scenario.carriers or scenario.angles or scenario.peer_reach:
        raise InputError(
            "a batch holds ranges from fixed sensors, so this scenario cannot be sent in batches"
        )
    motion = ((each.time, each.message) for each in simulation.motion(duration))
    return iter(heapq.merge(motion, _rounds(simulation, duration), key=lambda each: each[0]))


def _rounds(simulation: Simulation, duration: float) -> Iterator[Timed]:
    site = simulation.scenario.site
    columns = {name: column for column, name in enumerate(site.sensors)}
    for start, sent in simulation.rounds(duration):
        end = start + 1.0 / simulation.scenario.rate
        rounds: dict[str, list[RangeMessage]] = {}
        for _, _, message in sent:
            if isinstance(message, Truth):
                yield end, message
            else:
                rounds.setdefault(message.target, []).append(message)
        ranges = np.full((len(rounds), len(columns)), math.nan)
        for row, messages in enumerate(rounds.values()):
            for message in messages:
                for name, value in message.values.items():
                    ranges[row, columns[name]] = value * (
                        site.propagation_speed if message.flight_times else 1.0
                    )
        times = [np.mean([message.time or 0.0 for message in messages]) for messages in rounds.values()]
        yield end, Batch(list(rounds), list(columns), np.array(times), ranges)
