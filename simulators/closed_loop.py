"""A rig's loop, closed through a real tracker: the controller never sees the true position."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np

import tracker
from simulators.processes import start_tracker

SENSORS = {"A": (0, 0), "B": (20, 0), "C": (20, 15), "D": (0, 15), "E": (10, -1)}
WAYPOINTS = [(16, 3), (16, 12), (4, 12), (10, 7)]
STEP = 0.05  # simulated seconds
TOP_SPEED, ARRIVED, TIME_LIMIT = 2.0, 0.15, 120.0


def drive(rig: tracker.Lockstep) -> None:
    chance, time = np.random.default_rng(1), 0.0
    position, velocity, wind = np.array([3.0, 3.0]), np.zeros(2), np.array([0.1, -0.05])
    for waypoint in WAYPOINTS:
        while time < TIME_LIMIT:
            ranges = {name: chance.normal(np.linalg.norm(position - at), 0.1) for name, at in SENSORS.items()}
            fix = rig.step(ranges, time)
            wanted = np.zeros(2)  # without a track, brake
            if "track" in fix:
                ahead = np.subtract(waypoint, fix["track"]["position"])
                if np.linalg.norm(ahead) < ARRIVED:
                    break
                wanted = 1.5 * ahead / max(1.0, 1.5 * float(np.linalg.norm(ahead)) / TOP_SPEED)
            velocity += 3.0 * (wanted - velocity) * STEP
            position += (velocity + wind) * STEP
            time += STEP
        miss = np.linalg.norm(position - waypoint)
        print(f"{time:5.1f} s: at {waypoint} by the tracker, truly {miss:.2f} m away")
        time += STEP


def main() -> None:
    with contextlib.ExitStack() as cleanup:
        site = Path(cleanup.enter_context(tempfile.TemporaryDirectory()), "site.csv")
        site.write_text("sensor,x,y\n" + "".join(f"{name},{x},{y}\n" for name, (x, y) in SENSORS.items()))
        _, ready = start_tracker(cleanup, "--site", site)
        with tracker.Lockstep("vehicle", ready["ranges"], ready["fixes"]) as rig:
            drive(rig)
