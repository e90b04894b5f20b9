"""A rig's loop, closed through a real tracker: the controller never sees the true position."""

import collections
import contextlib
import tempfile
import time as clock
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import tracker
from simulators.processes import start_tracker

SENSORS = {"A": (0, 0), "B": (20, 0), "C": (20, 15), "D": (0, 15), "E": (10, -1)}
WAYPOINTS = [(16, 3), (16, 12), (4, 12), (10, 7)]
STEP = 0.05  # simulated seconds
RANGING = 0.2  # seconds between rounds, when the loop runs on predictions
TOP_SPEED, ARRIVED, TIME_LIMIT = 2.0, 0.15, 120.0


Sense = Callable[[dict[str, float], float], Mapping[str, Any]]  # ranges and the time, to the newest estimate


def drive(sense: Sense, step: float) -> None:
    chance, time = np.random.default_rng(1), 0.0
    position, velocity, wind = np.array([3.0, 3.0]), np.zeros(2), np.array([0.1, -0.05])
    for waypoint in WAYPOINTS:
        while time < TIME_LIMIT:
            ranges = {name: chance.normal(np.linalg.norm(position - at), 0.1) for name, at in SENSORS.items()}
            fix, time = sense(ranges, time), time + step
            wanted = np.zeros(2)  # without a track, brake
            if "track" in fix:
                ahead = np.subtract(waypoint, fix["track"]["position"])
                if np.linalg.norm(ahead) < ARRIVED:
                    break
                wanted = 1.5 * ahead / max(1.0, 1.5 * float(np.linalg.norm(ahead)) / TOP_SPEED)
            velocity += min(3.0 * step, 1.0) * (wanted - velocity)
            position += (velocity + wind) * step
        miss = np.linalg.norm(position - waypoint)
        print(f"{time:5.1f} s: at {waypoint} by the tracker, truly {miss:.2f} m away", flush=True)


def in_real_time(
    ranges: tracker.Publisher, predictions: tracker.Subscriber, step: float, delay: float
) -> Sense:
    """Ranges are measured less often than the controller runs, and reach the tracker `delay` seconds late."""
    in_transit: collections.deque[tuple[float, dict[str, float]]] = collections.deque()
    began, measured_at = clock.time(), -RANGING
    newest: dict[str, Any] = {}

    def sense(measured: dict[str, float], time: float) -> dict[str, Any]:
        nonlocal measured_at, newest
        if time >= measured_at + RANGING - step / 2:
            measured_at = time
            in_transit.append((began + time, measured))
        while (left := began + time + step - clock.time()) > 0:
            if in_transit and in_transit[0][0] + delay <= clock.time():
                stamp, late = in_transit.popleft()
                ranges.send("vehicle", late, time=stamp, complete=True)
            if (received := predictions.receive(min(left, 0.005))) is not None:
                newest = received[1]
        return newest

    return sense


def main(rate: float | None, delay: float) -> None:
    with contextlib.ExitStack() as cleanup:
        site = Path(cleanup.enter_context(tempfile.TemporaryDirectory()), "site.csv")
        site.write_text("sensor,x,y\n" + "".join(f"{name},{x},{y}\n" for name, (x, y) in SENSORS.items()))
        _, ready = start_tracker(cleanup, "--site", site)
        if rate is None:
            drive(
                cleanup.enter_context(tracker.Lockstep("vehicle", ready["ranges"], ready["fixes"])).step, STEP
            )
        else:
            predictions = cleanup.enter_context(tracker.Subscriber(ready["fixes"], rate=rate))
            ranges = cleanup.enter_context(tracker.Publisher(ready["ranges"]))
            drive(in_real_time(ranges, predictions, 1.0 / rate, delay), 1.0 / rate)
