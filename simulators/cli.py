"""The `tracker-sim` command."""

import contextlib
import dataclasses
import math
from pathlib import Path
from typing import Any

import click
import msgspec

from simulators.scenario import built_in_names, read_scenario
from tracker.cli.options import (
    FILE,
    FOLDER,
    key_options,
    positive,
    ranges_option,
    reading_options,
    site_option,
)
from tracker.cli.program import Commands, run_program
from tracker.files.read_options import ReadOptions
from tracker.files.safe_writing import refuse_existing, write_or_print
from tracker.files.site_file import read_site, site_text
from tracker.logs import log
from tracker.site.model import NOMINAL_WINDOW, Site

_SCENARIOS = f"SCENARIO is a scenario file, a site file, or one of {', '.join(built_in_names())}."
_speed_option = click.option(
    "--speed", type=positive, default=1.0, help="How many times faster than real time to publish."
)


@click.group(cls=Commands)
def _simulate() -> None:
    """Simulated sensors and recorded files, for a tracker to listen to."""


@_simulate.command(epilog=_SCENARIOS)
@click.argument("scenario", default="demo")
@click.option("--headless", is_flag=True, help="Print plain lines, and open no browser.")
@click.option("--duration", type=positive, metavar="SECONDS", help="Default: until Ctrl-C.")
@click.option("--http", default="0", metavar="[HOST:]PORT", help="For the map. Default: a free port.")
@click.option("--ranges", metavar="ENDPOINT", help="Where the tracker takes ranges. Default: a free port.")
@click.option("--fixes", metavar="ENDPOINT", help="Where it publishes. Default: a free port.")
def demo(scenario: str, headless: bool, duration: float | None, http: str, **endpoints: str | None) -> None:
    """Start sensors, a tracker and its live map, and show the fixes with their true error."""
    from simulators.demo import run_demo

    given = [f"--{name}={endpoint}" for name, endpoint in endpoints.items() if endpoint]
    run_demo(scenario, duration or math.inf, headless, http, given)


@_simulate.command(epilog=_SCENARIOS)
@click.argument("scenario", default="hall")
@ranges_option
@click.option(
    "--out", type=FOLDER, help="Write site.toml, ranges.csv and truth.csv here, and publish nothing."
)
@click.option("--duration", type=positive, metavar="SECONDS", help="Default: the scenario's.")
@click.option("--forever", is_flag=True, help="Publish until stopped.")
@_speed_option
@click.option("--batches", is_flag=True, help="Send each round of all targets as one batch.")
@click.option("--seed", type=click.IntRange(0), help="Default: the scenario's.")
@key_options
def run(
    scenario: str,
    ranges: str,
    out: Path | None,
    duration: float | None,
    forever: bool,
    speed: float,
    batches: bool,
    seed: int | None,
    keys: dict[str, Any],
) -> None:
    """Publish a scenario, with a socket for each sensor."""
    from simulators.files import write_simulation
    from simulators.publishing import publish_in_batches, publish_simulation
    from simulators.simulation import Simulation

    if forever and (out or duration):
        raise click.UsageError("--forever goes with neither --out nor --duration.")
    if batches and out:
        raise click.UsageError("--batches is for publishing, so it does not go with --out.")
    chosen = read_scenario(scenario)
    simulation = Simulation(chosen if seed is None else msgspec.structs.replace(chosen, seed=seed))
    duration = math.inf if forever else duration or chosen.duration
    if out is not None:
        return print(*write_simulation(simulation, duration, out), sep="\n")
    with contextlib.suppress(KeyboardInterrupt):
        publish = publish_in_batches if batches else publish_simulation
        publish(simulation, duration, speed, ranges, keys)


@_simulate.command(epilog=_SCENARIOS)
@click.argument("scenario")
def site(scenario: str) -> None:
    """Print a scenario's site file."""
    print(site_text(read_scenario(scenario).site, []), end="")


@_simulate.command(epilog=_SCENARIOS)
@click.argument("scenario", default="hall")
@click.option("--kit", type=click.Choice(["dwm1001", "trek1000"]), default="dwm1001", show_default=True)
@click.option("--port", help="A serial port. Default: a new pseudo-terminal, whose name is printed.")
@click.option("--baud", type=click.IntRange(1), default=115200, show_default=True)
@click.option("--duration", type=positive, metavar="SECONDS", help="Default: until Ctrl-C.")
@click.option("--write-site", type=FILE, help="Write the site, with the ids that the radio uses.")
def radio(
    scenario: str, kit: str, port: str | None, baud: int, duration: float | None, write_site: Path | None
) -> None:
    """Stand in for a radio, and print its lines on a serial port."""
    from simulators.radio import KITS, broadcast
    from simulators.simulation import Simulation

    chosen = msgspec.structs.replace(read_scenario(scenario), numbered=True)
    if write_site is not None:
        refuse_existing(write_site)
        sensors = {KITS[kit][1].format(at): each for at, each in enumerate(chosen.site.sensors.values())}
        write_or_print(write_site, site_text(msgspec.structs.replace(chosen.site, sensors=sensors), []))
    with contextlib.suppress(KeyboardInterrupt):
        broadcast(Simulation(chosen), kit, duration or math.inf, port, baud)


@_simulate.command()
@click.argument("files", type=FILE, nargs=-1, required=True)
@site_option(required=False)
@ranges_option
@_speed_option
@key_options
@reading_options("ranges")
def play(
    files: tuple[Path, ...],
    site_path: Path | None,
    ranges: str,
    speed: float,
    keys: dict[str, Any],
    options: ReadOptions,
) -> None:
    """Publish what `tracker replay` reads, at its own pace. Only a wide table needs --site."""
    from simulators.publishing import connected, publish_entries
    from tracker.files.range_files import read_entries

    known = read_site(site_path, options) if site_path else Site({})
    options = dataclasses.replace(options, site=known if site_path else None)
    entries, _ = read_entries(files, list(known.sensors), known.epoch_window or NOMINAL_WINDOW, options)
    with contextlib.suppress(KeyboardInterrupt), connected(ranges, keys) as publisher:
        log.info("played", messages=publish_entries(entries, speed, publisher))


@_simulate.command()
@click.option("--rate", type=positive, metavar="HZ", help="Steer in real time, by predictions at this rate.")
@click.option(
    "--delay", type=click.FloatRange(0, 5), default=0.0, help="Seconds added to each round's journey."
)
@click.option("--robot", is_flag=True, help="Drive the built-in robot by its yaw, through its outages.")
def steer(rate: float | None, delay: float, robot: bool) -> None:
    """Steer a simulated vehicle by the tracker's output.

    By default the loop runs in lockstep. With --rate or --delay it runs in real time, on the predicted track.
    """
    from simulators.closed_loop import main
    from simulators.robot_loop import drive_robot

    if robot and (rate or delay):
        raise click.UsageError("--robot runs in lockstep, so it goes with neither --rate nor --delay.")
    if robot:
        return drive_robot()
    main(rate or (20.0 if delay else None), delay)


def main() -> None:
    run_program(_simulate, "tracker-sim")
