"""The track on real recordings, against the best of three usual methods: python -m scripts.accuracy FOLDER

FOLDER holds runs, each a folder SET/RUN with site.toml, ranges.csv and truth.csv. If it has a baselines.json,
that names the runs to score, each with its `baseline` RMSE and perhaps the `span` of time to score.
"""

import collections
import json
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from statistics import geometric_mean, mean
from typing import NamedTuple

import click
import numpy as np

from scripts.baselines import Round, kalman, per_epoch
from scripts.tables import print_markdown
from scripts.textbook_filter import textbook
from tracker import logs
from tracker.analysis.replay import Replay
from tracker.analysis.truth import Truth
from tracker.arrays import Floats
from tracker.engine.witness import Witnessed, witnessed
from tracker.files.point_tables import read_truth
from tracker.files.read_options import ReadOptions
from tracker.files.site_file import read_site
from tracker.messages import Track
from tracker.protocol import Json
from tracker.site.model import Sensor, Site

AGILITIES = (0.01, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0)  # the EKF gets whichever suits the run best


class Result(NamedTuple):
    rmse: float
    ratio: float  # over the baseline
    plain: float  # over the textbook filter
    bare: float  # the RMSE given only the sensors' positions, over that with the whole site
    smooth: float  # the smoothed RMSE over the live one
    width: float
    held: float
    good: float
    wrong: float


class Run:
    def __init__(self, folder: Path, known: Json) -> None:
        self.site, self.span = read_site(folder / "site.toml"), known.get("span", (-math.inf, math.inf))
        self._ranges, self._truth = folder / "ranges.csv", read_truth(folder / "truth.csv", ReadOptions())
        self.baseline = known.get("baseline") or min(self.baselines())

    def tracks(self, site: Site, smooth: bool = False) -> tuple[list[Track], Floats]:
        """Those that the truth covers, and their horizontal errors."""
        fixes = [fix for fix in Replay([self._ranges], site).fixes(smooth) if "track" in fix]
        rows = np.array([[fix["track"]["time"], *fix["track"]["position"][:2]] for fix in fixes])
        errors = self._errors([fix["target"] for fix in fixes], rows)
        known = ~np.isnan(errors)
        return [fix["track"] for fix, scored in zip(fixes, known, strict=True) if scored], errors[known]

    def rounds(self) -> dict[str, list[Round]]:
        """Each target's epochs, as the engine groups them."""
        rounds: dict[str, list[Round]] = collections.defaultdict(list)
        replay = Replay([self._ranges], self.site)
        replay.engine.diagnosis.sample_size = 0
        for table in replay.tables():
            for seen in witnessed(table):
                rounds[seen.target] += self._round(seen)
        return rounds

    def baselines(self) -> list[float]:
        rounds = self.rounds()
        plain, robust = (
            {target: per_epoch(self.site, own, loss) for target, own in rounds.items()}
            for loss in ("linear", "soft_l1")
        )
        filters = [
            {target: kalman(self.site, own, robust[target][0], q) for target, own in rounds.items()}
            for q in AGILITIES
        ]
        return [self.rmse(paths) for paths in (plain, robust, *filters)]

    def textbook_rmse(self) -> float:
        paths = {}
        for target, own in self.rounds().items():
            whole = [each for each in own if len(each.ranges) > self.site.unknowns]
            start = whole[:1] or [Round(*map(np.concatenate, zip(*own[:8], strict=True)))]
            paths[target] = textbook(self.site, own, per_epoch(self.site, start, "soft_l1")[0])
        return self.rmse(paths)

    def _round(self, seen: Witnessed) -> list[Round]:
        sigmas = dict(zip(self.site.sensors, self.site.sigmas, strict=True))
        names = sorted((name for name, value in seen.ranges.items() if value >= 0), key=seen.time_of)
        rows = [(seen.time_of(n), self.site.sensors[n].position, seen.ranges[n], sigmas[n]) for n in names]
        return [Round(*map(np.array, zip(*rows, strict=True)))] if rows else []

    def _errors(self, targets: list[str], rows: Floats) -> Floats:
        scored = (self.span[0] <= rows[:, 0]) & (rows[:, 0] <= self.span[1])
        truth = Truth(self._truth).of(targets, np.where(scored, rows[:, 0], np.nan))
        return np.asarray(np.linalg.norm(rows[:, 1:3] - truth[:, :2], axis=1))

    def rmse(self, paths: dict[str, Floats]) -> float:
        targets = [target for target, path in paths.items() for _ in path]
        return _rms(self._errors(targets, np.concatenate(list(paths.values()))))


def measure(folder: Path, known: Json) -> Result:
    run = Run(folder, known)
    tracks, errors = run.tracks(run.site)
    bare = Site({name: Sensor(sensor.position) for name, sensor in run.site.sensors.items()})
    radii = np.array([track["horizontal_radius"] for track in tracks])
    good = np.array([track["horizontal_status"] == "good" for track in tracks])
    return Result(
        rmse := _rms(errors),
        rmse / run.baseline,
        rmse / run.textbook_rmse(),
        _rms(run.tracks(bare)[1]) / rmse,
        _rms(run.tracks(run.site, smooth=True)[1]) / rmse,
        float(np.median(radii) / np.median(errors)),
        float(np.mean(errors <= radii)),
        float(good.mean()),
        float(np.sum(good & (errors > 3 * radii)) / max(good.sum(), 1)),
    )


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.nanmean(errors**2)))


def _over_sets(results: dict[str, Result], field: int) -> float:
    """Each set counts alike, however many runs it has."""
    average: Callable[[Iterable[float]], float] = geometric_mean if field < 6 else mean
    sets = collections.defaultdict(list)
    for name, result in results.items():
        sets[name.split("/")[0]].append(result[field])
    return average(map(average, sets.values()))


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(folder: Path) -> None:
    logs.configure()
    runs: Json = {
        path.parent.relative_to(folder).as_posix(): {} for path in sorted(folder.rglob("ranges.csv"))
    }
    if (listed := folder / "baselines.json").exists():
        runs = json.loads(listed.read_text())
    if not runs:
        raise click.UsageError(f"{folder} holds no run")
    results = {name: measure(folder / name, known) for name, known in runs.items()}
    results["Mean"] = Result(*(_over_sets(results, field) for field in range(len(Result._fields))))
    print_markdown(
        ("Run", "RMSE", "Ratio", "Plain", "Bare", "Smooth", "Width", "Held", "Good", "Wrong"),
        [
            (
                name,
                r.rmse,
                *(f"{each:.2f}" for each in r[1:5]),
                f"{r.width:.1f}",
                f"{r.held:.0%}",
                f"{r.good:.0%}",
                f"{r.wrong:.1%}",
            )
            for name, r in results.items()
        ],
    )


if __name__ == "__main__":
    main()
