"""The tracker beside three baselines on real recordings: python -m scripts.accuracy FOLDER

FOLDER holds runs, each a folder with site.toml, ranges.csv and truth.csv.
"""

import collections
import math
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import click
import msgspec
import numpy as np

from scripts.baselines import Round, kalman, per_epoch
from scripts.tables import print_markdown
from tracker import logs
from tracker.analysis.replay import replay
from tracker.analysis.scoring import figures, series
from tracker.analysis.truth import true_positions
from tracker.arrays import Floats
from tracker.engine.epochs import Epoch
from tracker.engine.targets import Engine
from tracker.files.fixes import SavedFix
from tracker.files.point_tables import read_truth
from tracker.files.read_options import ReadOptions
from tracker.files.site_file import read_site
from tracker.protocol import Json

# The spans that the data's authors scored, so that their published figures compare.
SPANS = {
    "los_A1": (52.13, 191.88),
    "los_B3": (57.62, 150.37),
    "nlos_A2": (61.37, 217.75),
    "nlos_B4": (48.38, 143),
}
AGILITIES = (0.01, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0)  # the EKF gets whichever suits the run best


class Result(NamedTuple):
    baselines: list[float]
    position: Json
    track: Json
    good: Json
    available: float


class Run:
    def __init__(self, folder: Path) -> None:
        self.site, self.span = read_site(folder / "site.toml"), SPANS.get(folder.name, (-math.inf, math.inf))
        self.truth = read_truth(folder / "truth.csv", ReadOptions())
        self.rounds: dict[str, list[Round]] = collections.defaultdict(list)
        engine = Engine(self.site)
        engine.witness = self._keep
        self.fixes = [msgspec.convert(fix, SavedFix) for fix in replay(engine, [folder / "ranges.csv"])]

    def ours(self, kind: str, status: str | None = None) -> Json:
        found = series([fix for fix in self.fixes if status in (None, fix.status)], kind)
        errors = found.errors(self._truth(found.targets, found.times))
        sizes = np.linalg.norm(errors[:, :2], axis=1)
        extra = {"count": int(np.sum(~np.isnan(sizes))), "p90": float(np.nanpercentile(sizes, 90))}
        return figures(errors, found.radii) | extra

    def baselines(self) -> list[float]:
        plain, robust = (
            {target: per_epoch(self.site, rounds, loss) for target, rounds in self.rounds.items()}
            for loss in ("linear", "soft_l1")
        )
        filters = [
            {
                target: kalman(self.site, rounds, robust[target][0], q)
                for target, rounds in self.rounds.items()
            }
            for q in AGILITIES
        ]
        return [self._rmse(plain), self._rmse(robust), min(map(self._rmse, filters))]

    def availability(self) -> float:
        """The share of seconds with ranges, or of two windows on slow feeds, that have a track."""
        step, (first, last) = max(1.0, 2 * self.site.epoch_window), self.span
        heard = {
            (target, time // step)
            for target, rounds in self.rounds.items()
            for each in rounds
            for time in each.times
            if first <= time <= last
        }
        return len(heard & {(fix.target, fix.track.time // step) for fix in self.fixes if fix.track}) / len(
            heard
        )

    def _keep(self, item: tuple[Epoch, Json]) -> None:
        epoch, fix = item
        if names := sorted(
            (name for name, value in epoch.ranges.items() if value >= 0), key=epoch.times.__getitem__
        ):
            columns = [
                (epoch.times[name], sensor.position, epoch.ranges[name], sensor.sigma or self.site.sigma)
                for name in names
                for sensor in [self.site.sensors[name]]
            ]
            self.rounds[fix["target"]].append(Round(*map(np.array, zip(*columns, strict=True))))

    def _truth(self, targets: list[str], times: Floats) -> Floats:
        scored = (self.span[0] <= times) & (times <= self.span[1])
        return true_positions(self.truth, targets, np.where(scored, times, np.nan))

    def _rmse(self, paths: dict[str, Floats]) -> float:
        rows = np.concatenate(list(paths.values()))
        truth = self._truth([target for target, path in paths.items() for _ in path], rows[:, 0])
        return float(np.sqrt(np.nanmean(((rows[:, 1:3] - truth[:, :2]) ** 2).sum(axis=1))))


def measure(folder: Path) -> Result:
    run = Run(folder)
    good = run.ours("position", "good") if any(fix.status == "good" for fix in run.fixes) else {"count": 0}
    return Result(run.baselines(), run.ours("position"), run.ours("track"), good, run.availability())


def pooled(groups: list[Json], key: str) -> float:
    return float(
        np.average([each.get(key, 0.0) for each in groups], weights=[each["count"] for each in groups])
    )


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(folder: Path) -> None:
    logs.configure()
    runs = sorted(path.parent for path in folder.rglob("truth.csv"))
    if not runs:
        raise click.UsageError(f"{folder} holds no run")
    results = {f"{run.parent.name}/{run.name}": measure(run) for run in runs}
    ratios = {name: each.track["rmse"] / min(each.baselines) for name, each in results.items()}
    print_markdown(
        ("Run", "Plain", "Robust", "EKF", "`position`", "`track`", "Ratio", "Available"),
        [
            (
                name,
                *r.baselines,
                r.position["rmse"],
                r.track["rmse"],
                f"{ratios[name]:.2f}",
                f"{r.available:.1%}",
            )
            for name, r in results.items()
        ],
    )
    print(f"Geometric mean of the ratios: {geometric_mean(ratios.values()):.3f}")
    print_markdown(
        ("Run", "Median error", "90%", "Median radius", "Radius held", "Good fixes", "Beyond 3 radii"),
        [
            [
                name,
                *map(r.track.get, ("median", "p90", "median_radius")),
                f"{r.track['radius_held']:.1%}",
                r.good["count"],
                f"{r.good.get('beyond_3_radii', 0):.1%}",
            ]
            for name, r in results.items()
        ],
    )
    tracks, good = [r.track for r in results.values()], [r.good for r in results.values()]
    print(f"Over all fixes: the track's radius held {pooled(tracks, 'radius_held'):.1%}", end=", ")
    print(f"and {pooled(good, 'beyond_3_radii'):.2%} of good fixes were beyond three radii.")


if __name__ == "__main__":
    main()
