"""Bodies, floors and free clocks on seeded random sites: python -m scripts.sweep_parts

Each is judged by how often it is sure and wrong, and by how often it withholds its answer.
"""

import collections
import logging
import math
from concurrent.futures import ProcessPoolExecutor

import click
import numpy as np
import structlog

from scripts.random_bodies import random_body
from scripts.random_buildings import random_building
from scripts.random_clocks import random_clocks
from scripts.tables import print_markdown
from scripts.trials import Trial, at
from tracker.engine.engine import Engine
from tracker.engine.messages import messages_of
from tracker.engine.step import loop
from tracker.messages import FixMessage

PARTS = {"bodies": random_body, "floors": random_building, "clocks": random_clocks}
_WRONG_YAW = math.radians(10)
Counts = collections.Counter[str]

# Each column is the first count's share of the second.
_COLUMNS = {
    "Not good": ("not good", "fixes"),
    "Held": ("held", "good"),
    "Wrong": ("wrong", "good"),
    "No yaw": ("no yaw", "of bodies"),
    "Wrong yaw": ("wrong yaw", "yaws"),
    "No floor": ("no floor", "on floors"),
    "Wrong floor": ("wrong floor", "floors"),
}


def fixes_of(trial: Trial) -> list[FixMessage]:
    engine = Engine(trial.site)
    for now, message in trial.messages:
        if engine.next_due <= now:
            engine.tick(now)
        engine.receive([message], now)
    engine.flush()
    fixes = messages_of(engine.solve())
    return [fix for fix in fixes if fix["target"] in trial.paths and "lost" not in fix["flags"]]


def verdicts(trial: Trial, fix: FixMessage) -> list[str]:
    """The counts that a fix adds to. One between two floors has no right floor."""
    track = fix.get("track")
    path = trial.paths[fix["target"]]
    time = track["time"] if track else fix["time"]
    x, y, z, yaw = at(path, time).tolist()
    found = ["fixes"]
    if track and track["horizontal_status"] == "good":
        radii = math.dist(track["position"][:2], (x, y)) / track["horizontal_radius"]
        found += ["good"] + ["held"] * (radii <= 1.0) + ["wrong"] * (radii > 3.0)
    else:
        found.append("not good")
    if "aids" in trial.traits:
        found += ["of bodies", "yaws" if track and "yaw" in track else "no yaw"]
        if track and "yaw" in track:
            error = abs(math.remainder(track["yaw"] - yaw, math.tau))
            found += ["wrong yaw"] * (error > max(3.0 * track["yaw_sigma"], _WRONG_YAW))
    if trial.site.floors and abs(at(path, time + 0.1)[2] - at(path, time - 0.1)[2]) < 1e-3:
        found += ["on floors", "floors" if "floor" in fix else "no floor"]
        found += ["wrong floor"] * (fix.get("floor") not in (None, trial.site.floor_at(z + 0.01)))
    return found


def outcome(part: str, seed: int) -> tuple[dict[str, str], Counts]:
    trial = PARTS[part](seed)
    return trial.traits, Counts(each for fix in fixes_of(trial) for each in verdicts(trial, fix))


def _row(name: str, outcomes: list[Counts]) -> list[object]:
    total = sum(outcomes, Counts())
    shares = (f"{total[some] / total[of]:.2%}" if total[of] else "" for some, of in _COLUMNS.values())
    return [name, len(outcomes), *shares]


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--sites", default=334, show_default=True, help="Of each part.")
@click.option("--first", default=10_000, show_default=True, help="The first seed.")
def main(parts: tuple[str, ...], sites: int, first: int) -> None:
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
    loop.load()
    groups = collections.defaultdict(list)
    worst = []
    for part in parts or PARTS:
        with ProcessPoolExecutor() as pool:
            outcomes = list(pool.map(outcome, [part] * sites, range(first, first + sites), chunksize=5))
        for traits, counts in outcomes:
            for name in ("All", part, *(f"{part}, {trait}: {value}" for trait, value in traits.items())):
                groups[name].append(counts)
        for kind in ("wrong", "wrong yaw", "wrong floor"):
            each = np.array([counts[kind] for _, counts in outcomes])
            seeds = [f"{first + index} ({each[index]})" for index in np.argsort(-each)[:8] if each[index]]
            worst += [f"Most {kind} among {part}: seeds {', '.join(seeds)}"] * bool(seeds)
    print_markdown(("Sites", "Count", *_COLUMNS), [_row(name, groups[name]) for name in sorted(groups)])
    print(*worst, sep="\n")


if __name__ == "__main__":
    main()
