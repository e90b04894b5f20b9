"""Sites, ranges and processes that many tests share."""

import itertools
import json
import math
import os
import queue
import shutil
import subprocess
import sys
import threading
import time
import tomllib
from pathlib import Path

import numpy as np
import pytest

from tracker.protocol import RangeMessage
from tracker.site.model import Sensor, Site

ROOT = Path(__file__).parent.parent
HALL = {"A": (0, 0), "B": (20, 0), "C": (20, 15), "D": (0, 15), "E": (9, -2), "F": (12, 17)}
ROOM = {f"R{i}": corner for i, corner in enumerate(itertools.product((0, 10), (0, 8), (0, 3)))}
PATIENCE = 60  # seconds; only a failing test waits this long

KIT_SAMPLES = sorted(path.stem for path in (ROOT / "tests/devices/samples").glob("*.toml"))


def kit_sample(name):
    """What a kit prints, and the value that each sensor should be read to have."""
    sample = tomllib.loads((ROOT / f"tests/devices/samples/{name}.toml").read_text())
    return sample["text"], sample["expected"]


def site_of(sensors=HALL, **settings):
    return Site({name: Sensor(tuple(map(float, at))) for name, at in sensors.items()}, **settings)


def ranges_to(point, sensors=HALL, chance=None, sigma=0.1):
    return {
        name: math.dist(point, at) + (0.0 if chance is None else chance.normal(0, sigma))
        for name, at in sensors.items()
    }


def whole_round(point, time=None, epoch=None, target="tag", **options):
    return RangeMessage(target, ranges_to(point, **options), time=time, epoch=epoch, complete=True)


def distances(point, sensors):
    return np.linalg.norm(np.asarray(sensors, float) - point, axis=-1)


def circling(seconds, centre=(10, 7), radius=5.0, speed=1.0):
    angle = speed * seconds / radius
    return centre[0] + radius * math.cos(angle), centre[1] + radius * math.sin(angle), *centre[2:]


def behind_racks(seed, sensors=HALL):
    """Lengthens each range by up to a few metres, which depend on the sensor and on the target's spot."""
    chance = np.random.default_rng(seed)
    waves = {name: (chance.normal(0, 0.3, (3, 2)), chance.uniform(0, 7, 3)) for name in sensors}
    return lambda ranges, point: {
        name: value + 0.5 * max(np.cos(waves[name][0] @ point[:2] + waves[name][1]).sum(), 0) ** 1.5
        for name, value in ranges.items()
    }


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def is_finite(value):
    if isinstance(value, dict | list | tuple):
        return all(map(is_finite, value.values() if isinstance(value, dict) else value))
    return math.isfinite(value) if isinstance(value, float) else value is not None


def find_tool(name):
    found = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if found is None:
        (pytest.fail if os.environ.get("REQUIRE_TOOLS") else pytest.skip)(f"{name} is not installed")
    return found


def first(subscriber, wanted=lambda message: True):
    deadline = time.monotonic() + PATIENCE
    while (received := subscriber.receive(deadline - time.monotonic())) and time.monotonic() < deadline:
        if wanted(received[1]):
            return received[1]
    pytest.fail("the expected message did not come")


class Lines:
    def __init__(self, stream):
        self.seen, self._queue = [], queue.Queue()
        self._reader = threading.Thread(target=self._read, args=(stream,), daemon=True)
        self._reader.start()

    def _read(self, stream):
        with stream:
            for line in stream:
                self.seen.append(line)
                self._queue.put(line)
        self._queue.put(None)

    def wait_for(self, text=""):
        deadline = time.monotonic() + PATIENCE
        while (line := self._queue.get(timeout=max(deadline - time.monotonic(), 0))) is not None:
            if text in line:
                return line
        pytest.fail(f"no {text!r} in {self.seen}")

    def all(self):
        self._reader.join(PATIENCE)
        return "".join(self.seen)


class Child(subprocess.Popen):
    def __init__(self, *command, **options):
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        super().__init__(list(map(str, command)), text=True, cwd=ROOT, **pipes | options)
        self.out, self.log = (Lines(stream) if stream else None for stream in (self.stdout, self.stderr))

    def logged(self, event):
        return json.loads(self.log.wait_for(event))

    def stop(self):
        self.terminate()
        return self.wait(PATIENCE)


def python_module(*arguments):
    return sys.executable, "-m", *arguments


def as_messages(columns):
    """The `fix/` messages that a `fixes/` message stands for, going by the protocol's description alone."""
    whole_numbers = {"seq": int, "epoch": int, "iterations": int, "certified": bool, "track_driven": bool}
    for index, target in enumerate(columns["targets"]):
        fix = {"v": columns["v"], "target": target}
        for key in columns.keys() - {"v", "targets", "dimensions", "sensors", "residuals"}:
            value = columns[key][index]
            if isinstance(columns[key], np.ndarray):
                value = (
                    ""
                    if np.isnan(value).all()
                    else whole_numbers.get(key, np.ndarray.tolist)(np.array(value))
                )
            if value in ("", {}):
                continue
            holder = fix
            for prefix in ("track", "wgs84"):
                if key.startswith(f"{prefix}_"):
                    holder, key = holder.setdefault(prefix, {}), key.removeprefix(f"{prefix}_")
            holder[key] = value
        if "position" in fix:
            residuals = zip(columns["sensors"], columns["residuals"][index].tolist(), strict=True)
            fix["residuals"] = {name: value for name, value in residuals if not math.isnan(value)}
        if "floor" in fix and "track" in fix:
            fix["track"]["floor"] = fix["floor"]
        if "lost" in fix["flags"]:
            assert fix.pop("excluded") == []
        yield fix
