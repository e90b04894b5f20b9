"""A simulation as the files that `tracker replay` and `tracker score` take."""

import csv
from pathlib import Path

from simulators.simulation import Simulation
from tracker.errors import InputError
from tracker.files.cells import text_cell
from tracker.files.safe_writing import refuse_existing, write_or_print
from tracker.files.site_file import site_text
from tracker.protocol import Truth

_COLUMNS = {"times": "arrival", "ticks": "arrival_tick", "differences": "difference"}


def write_simulation(simulation: Simulation, duration: float, folder: Path) -> list[Path]:
    scenario = simulation.scenario
    paths = site_path, ranges_path, truth_path = [
        folder / name for name in ("site.toml", "ranges.csv", "truth.csv")
    ]
    for path in paths:
        refuse_existing(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {folder}: {error.strerror}") from None
    write_or_print(site_path, site_text(scenario.site, []))
    with (
        open(ranges_path, "w", encoding="utf-8", newline="") as ranges_file,
        open(truth_path, "w", encoding="utf-8", newline="") as truth_file,
    ):
        ranges, truth = csv.writer(ranges_file), csv.writer(truth_file)
        value = _COLUMNS.get(scenario.arrivals or "", "flight_time" if scenario.flight_times else "range")
        more = ["epoch"] * scenario.numbered + ["reference"] * (scenario.arrivals == "differences")
        axes = [f"sensor_{axis}" for axis in "xyz"[: scenario.site.size] if scenario.carriers]
        motion = ["speed", "yaw_rate"] if scenario.odometry else []
        has_yaw = bool(scenario.odometry or scenario.site.bodies)
        ranges.writerow(["time", "target", "sensor", value, *more, *axes, *motion])
        truth.writerow(["time", "target", *"xyz"[: scenario.site.size], *["yaw"] * has_yaw])
        for _, _, _, message in sorted(simulation.arrivals(duration), key=lambda each: each[3].time or 0.0):
            start = [f"{message.time:.6f}", text_cell(message.target)]
            if isinstance(message, Truth):
                truth.writerow(
                    [*start, *(f"{each:.4f}" for each in message.position), *[message.yaw] * has_yaw]
                )
            elif message.speed is not None:
                ranges.writerow(
                    [*start, *[""] * (2 + len(more) + len(axes)), message.speed, message.yaw_rate]
                )
            else:
                for sensor, reading in message.values.items():
                    cells = {"epoch": message.epoch, "reference": text_cell(message.reference or "")}
                    place = (message.positions or {}).get(sensor, [""] * len(axes))
                    ranges.writerow(
                        [
                            *start,
                            text_cell(sensor),
                            reading,
                            *map(cells.get, more),
                            *place,
                            *[""] * len(motion),
                        ]
                    )
    return paths
