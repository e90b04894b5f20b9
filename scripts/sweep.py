"""The track on seeded random sites, against the fixes under it: python -m scripts.sweep"""

import collections
import logging
import math
from concurrent.futures import ProcessPoolExecutor
from statistics import geometric_mean, mean, median
from typing import NamedTuple

import click
import numpy as np
import structlog

from scripts.random_sites import random_site
from scripts.tables import print_markdown
from tracker.arrays import Floats
from tracker.engine.engine import Engine
from tracker.engine.messages import messages_of
from tracker.engine.step import loop
from tracker.messages import FixMessage, Track


class Outcome(NamedTuple):
    traits: dict[str, str]
    ratio: float  # the track's RMSE over that of `position`, in the epochs that have both
    covered: float  # the share of those with a position that have a track too
    held: float
    good: float


def outcome(seed: int) -> Outcome:
    trial = random_site(seed)
    engine = Engine(trial.site)
    for message in trial.messages:
        now = message.time or 0.0
        if engine.next_due <= now:
            engine.tick(now)
        engine.receive([message], now)
    engine.flush()
    placed = [fix for fix in messages_of(engine.solve()) if "position" in fix]
    both = [fix for fix in placed if "track" in fix]
    tracks = [fix["track"] for fix in both]
    if not both:
        return Outcome(trial.traits, math.inf, 0.0, 0.0, 0.0)
    own, tracked = _errors(both, trial.path), _errors(tracks, trial.path)
    return Outcome(
        trial.traits,
        math.sqrt(np.mean(tracked**2) / np.mean(own**2)),
        len(both) / len(placed),
        float(np.mean(tracked <= [track["horizontal_radius"] for track in tracks])),
        mean(track["horizontal_status"] == "good" for track in tracks),
    )


def _errors(estimates: list[FixMessage] | list[Track], path: Floats) -> Floats:
    time, x, y = np.array([[each["time"], *each["position"][:2]] for each in estimates]).T
    return np.asarray(np.hypot(x - np.interp(time, *path.T[[0, 1]]), y - np.interp(time, *path.T[[0, 2]])))


def _row(name: str, outcomes: list[Outcome]) -> list[object]:
    ratios = [each.ratio for each in outcomes]
    shares = [mean(ratio <= 1.1 for ratio in ratios), *np.mean([each[2:] for each in outcomes], axis=0)]
    return [
        name,
        len(outcomes),
        f"{geometric_mean(ratios):.2f}",
        f"{median(ratios):.2f}",
        *(f"{share:.1%}" for share in shares),
    ]


@click.command(help=__doc__)
@click.option("--sites", default=1000, show_default=True)
@click.option("--first", default=10_000, show_default=True, help="The first seed.")
def main(sites: int, first: int) -> None:
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
    loop.load()
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(outcome, range(first, first + sites), chunksize=10))
    groups = collections.defaultdict(list)
    for each in outcomes:
        for trait, value in each.traits.items():
            groups[f"{trait}: {value}"].append(each)
    print_markdown(
        ("Sites", "Count", "Mean ratio", "Median", "Within 1.1", "Covered", "Held", "Good"),
        [_row("All", outcomes), *(_row(name, groups[name]) for name in sorted(groups))],
    )
    worst = sorted(range(sites), key=lambda index: -outcomes[index].ratio)[:10]
    print("Worst seeds:", ", ".join(f"{first + index} ({outcomes[index].ratio:.1f})" for index in worst))


if __name__ == "__main__":
    main()
