"""What a map of errors gains and costs: python -m scripts.error_maps [FOLDER]

FOLDER is as for scripts.accuracy. Without it, only the simulated figures are measured.
"""

import json
import math
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from msgspec.structs import replace

import tracker
from scripts.tables import print_markdown
from simulators.files import write_simulation
from simulators.scenario import read_scenario
from simulators.simulation import Simulation
from tracker.files.site_file import site_text
from tracker.protocol import Json
from tracker.site.model import Sensor, Site

_SPACING = 15.0  # metres between sensors
_RATE = 5.0  # rounds a second
_ROUNDS_IN_BATCH = 200
_REPEATS = 7
_PAIRS = (
    ("intel_wifi_rtt", "office1_80mhz", "office3_80mhz"),
    ("tiers_platform", "parallel2", "perpendicular"),
    ("bielefeld", "line", "loop"),
    ("utias_starloc", "loop-2d_s5", "loop-3d_s5"),
)


def _teach(folder: Path, site: Path, ranges: Path, truth: Path) -> tuple[float, float, Path]:
    """Seconds, the largest memory of any such run so far in GB, and the new site."""
    taught = folder / "taught.toml"
    words = ["calibrate", ranges, "--site", site, "--truth", truth, "--map", "--out", taught]
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "tracker", *map(str, words)], check=True, capture_output=True)
    return time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20, taught


def _write_walk(folder: Path, count: int, seconds: float, reach: float) -> tuple[Path, Path, Path]:
    """Up and down between the rows of a grid of sensors, at the speed that passes them all."""
    chance = np.random.default_rng(count)
    columns = round(math.sqrt(2 * count))
    sensors = _SPACING * np.column_stack(np.divmod(np.arange(count), columns)[::-1])
    turns = np.arange(2 * math.ceil(count / columns))
    corners = _SPACING * np.column_stack([(turns + 1) // 2 % 2 * (columns - 1), turns // 2 + 0.3])
    lengths = np.r_[0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum()]
    times = np.arange(0, seconds, 1 / _RATE)
    path = np.column_stack([np.interp(times * lengths[-1] / seconds, lengths, axis) for axis in corners.T])
    waves = chance.normal(0, 0.4, (count, 4, 2))
    site = Site({f"S{at}": Sensor((x, y)) for at, (x, y) in enumerate(sensors.tolist())})
    paths = folder / "site.toml", folder / "ranges.csv", folder / "truth.csv"
    paths[0].write_text(site_text(site, []))
    np.savetxt(paths[2], np.column_stack([times, path]), "%.3f", ",", header="time,x,y", comments="")
    with open(paths[1], "w") as stream:
        stream.write("time,sensor,range\n")
        for moment, place in zip(times.tolist(), path, strict=True):
            distances = np.linalg.norm(sensors - place, axis=1)
            heard = np.flatnonzero(distances < reach)
            excess = 0.4 * np.cos(waves[heard] @ place).sum(axis=1).clip(0)
            values = distances[heard] + excess + chance.normal(0, 0.06, len(heard))
            stream.writelines(
                f"{moment:.1f},S{at},{value:.3f}\n" for at, value in zip(heard, values, strict=True)
            )
    return paths


def report_teaching() -> None:
    rows = []
    for count, hours in ((200, 1), (2000, 10)):
        with tempfile.TemporaryDirectory() as name:
            walk = _write_walk(Path(name), count, 3600.0 * hours, 2 * _SPACING)
            seconds, memory, taught = _teach(Path(name), *walk)
            size = taught.with_suffix(".errors").stat().st_size / 2**20
        rows.append([str(count), str(hours), f"{seconds:.0f}", f"{memory:.2f}", f"{size:.1f}"])
    print_markdown(["Sensors", "Hours of walk", "Seconds", "GB of memory", "MB of file"], rows)


def report_use() -> None:
    store = read_scenario("racks")
    rows = []
    for label, excess in (("Racks add 0.5 m each", 0.5), ("Racks add 0.1 m each", 0.1)):
        scenario = replace(store, racks=tuple(replace(rack, excess=excess) for rack in store.racks))
        with tempfile.TemporaryDirectory() as name:
            site, *walk = write_simulation(Simulation(scenario), 300.0, Path(name))
            taught = _teach(Path(name), site, *walk)[2]
            later = Simulation(replace(scenario, seed=2, targets=(replace(store.targets[0], count=50),)))
            places = np.stack([path.at(np.arange(200) / scenario.rate) for path in later.paths.values()], 1)
            distances = np.linalg.norm(places[:, :, None] - scenario.site.positions, axis=3)
            ranges = np.concatenate(
                [later.sensing.measure(*each) for each in zip(distances, [0.0] * 200, places, strict=True)]
            )
            costs = [
                [
                    _cost(each, list(later.paths), list(scenario.site.sensors), ranges, scenario.rate)
                    for each in (site, taught)
                ]
                for _ in range(_REPEATS)
            ]
        plain, mapped = np.min(costs, axis=0)
        rows.append([label, f"{mapped / plain:.2f}"])
    print_markdown(["Site", "Cost of `push_many` with the map, over that without"], rows)


def _cost(site: Path, names: list[str], sensors: list[str], ranges: np.ndarray, rate: float) -> float:
    engine = tracker.Tracker(site)
    times = np.arange(len(ranges)) // len(names) / rate
    targets = names * (_ROUNDS_IN_BATCH // len(names))
    began = time.process_time()
    for first in range(0, len(ranges), _ROUNDS_IN_BATCH):
        part = slice(first, first + _ROUNDS_IN_BATCH)
        engine.push_many(targets, ranges[part], sensors=sensors, times=times[part])
    return time.process_time() - began


def _scored(run: Path, site: Path) -> Json:
    words = ["score", run / "ranges.csv", "--site", site, "--truth", run / "truth.csv", "--json"]
    done = subprocess.run(
        [sys.executable, "-m", "tracker", *map(str, words)], check=True, capture_output=True
    )
    return dict(json.loads(done.stdout)["track"]["all"])


def report_gain(recordings: Path | None) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as name:
        days = [Path(name, str(seed)) for seed in (1, 2)]
        for seed, day in enumerate(days, 1):
            write_simulation(Simulation(replace(read_scenario("racks"), seed=seed)), 300.0, day)
        pairs = [("The `racks` scenario", "another seed", days[0], days[1])]
        for place, *runs in _PAIRS if recordings else ():
            for first, second in (runs, runs[::-1]):
                parent = Path(recordings or "", place)
                pairs.append((f"{place}/{first}", second, parent / first, parent / second))
        for number, (label, other, teacher, run) in enumerate(pairs):
            (folder := Path(name, f"taught{number}")).mkdir()
            taught = _teach(folder, run / "site.toml", teacher / "ranges.csv", teacher / "truth.csv")[2]
            before, after = (_scored(run, site) for site in (run / "site.toml", taught))
            held = (f"{each['horizontal_radius_held']:.0%}" for each in (before, after))
            rows.append(
                [label, other, before["rmse"], after["rmse"], f"{after['rmse'] / before['rmse']:.2f}", *held]
            )
    print_markdown(
        ["Taught on", "Run on", "RMSE untaught", "Taught", "Ratio", "Held untaught", "Taught"], rows
    )


if __name__ == "__main__":
    report_gain(Path(sys.argv[1]) if sys.argv[1:] else None)
    report_use()
    report_teaching()
