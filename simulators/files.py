"""A simulation as the files that `tracker replay` and `tracker score` take."""

import csv
from collections.abc import Iterator
from pathlib import Path

from simulators.scenario import Scenario
from simulators.simulation import Simulation
from tracker.errors import InputError
from tracker.files.cells import text_cell
from tracker.files.safe_writing import refuse_existing, write_or_print
from tracker.files.site_file import site_text
from tracker.protocol import Json, RangeMessage, Truth

_COLUMNS = {"times": "arrival", "ticks": "arrival_tick", "differences": "difference"}


def write_simulation(simulation: Simulation, duration: float, folder: Path) -> list[Path]:
    scenario = simulation.scenario
    headings = _headings(scenario)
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
        ranges = csv.DictWriter(ranges_file, headings, extrasaction="ignore")
        truth = csv.writer(truth_file)
        has_yaw = bool(scenario.odometry or scenario.site.bodies)
        ranges.writeheader()
        truth.writerow(["time", "target", *"xyz"[: scenario.site.size], *["yaw"] * has_yaw])
        for _, _, _, message in sorted(simulation.arrivals(duration), key=lambda each: each[3].time or 0.0):
            start = {"time": f"{message.time:.6f}", "target": text_cell(message.target)}
            if isinstance(message, Truth):
                position = (f"{each:.4f}" for each in message.position)
                truth.writerow([*start.values(), *position, *[message.yaw] * has_yaw])
            else:
                ranges.writerows(start | cells for cells in _cells(message, _value_heading(scenario)))
    return paths


def _value_heading(scenario: Scenario) -> str:
    return _COLUMNS.get(scenario.arrivals or "", "flight_time" if scenario.flight_times else "range")


def _headings(scenario: Scenario) -> list[str]:
    angles = scenario.angles
    headings = ["time", "target", "sensor"]
    headings += [_value_heading(scenario)] * (angles is None or not angles.alone)
    if scenario.peer_reach and "range" not in headings:
        raise InputError("a table has one kind of distance, so a scenario with peers needs plain ranges")
    headings += ["epoch"] * scenario.numbered
    headings += ["reference"] * (scenario.arrivals == "differences")
    headings += [f"sensor_{axis}" for axis in "xyz"[: scenario.site.size] if scenario.carriers]
    headings += ["speed", "yaw_rate"] * bool(scenario.odometry)
    if angles is not None:
        headings += ["azimuth_rad", *["elevation_rad"] * angles.elevations]
    return headings


def _cells(message: RangeMessage, value_heading: str) -> Iterator[Json]:
    """A row for each sensor, or one for odometry."""
    if message.speed is not None:
        yield {"speed": message.speed, "yaw_rate": message.yaw_rate}
    for sensor in message.sensors:
        place = (message.positions or {}).get(sensor, ())
        yield {
            "sensor": text_cell(sensor),
            value_heading: message.values.get(sensor),
            "epoch": message.epoch,
            "reference": text_cell(message.reference or ""),
            "azimuth_rad": (message.azimuths or {}).get(sensor),
            "elevation_rad": (message.elevations or {}).get(sensor),
            **{f"sensor_{axis}": value for axis, value in zip("xyz", place, strict=False)},
        }
