"""`--smooth` beside a GTSAM batch smoother, on real recordings: python -m scripts.smoother FOLDER

FOLDER is as for scripts.accuracy. The peer has a position and a velocity for each epoch, constant-velocity
factors between them, and a Cauchy loss on each range. It starts from the live track, and gets whichever
process noise suits the run best.
"""

import json
import time
from collections.abc import Sequence
from pathlib import Path
from statistics import geometric_mean

import click
import numpy as np

from scripts.accuracy import Run
from scripts.baselines import Round
from scripts.tables import print_markdown
from tracker import logs
from tracker.analysis.replay import Replay
from tracker.arrays import Floats
from tracker.errors import import_extra
from tracker.site.model import Site

AGILITIES = (0.03, 0.3, 3.0)


def gtsam_path(site: Site, rounds: Sequence[Round], first: Floats, agility: float) -> Floats:
    """Rows of time and position. `first` holds such rows too."""
    gtsam = import_extra("gtsam", "bench")
    x, v, s = (lambda index, letter=letter: gtsam.symbol(letter, index) for letter in "xvs")
    graph, values, noise = gtsam.NonlinearFactorGraph(), gtsam.Values(), gtsam.noiseModel
    times = np.array([each.times.mean() for each in rounds])
    starts = np.column_stack([np.interp(times, first[:, 0], axis) for axis in first[:, 1:].T] + [0 * times])[
        :, :3
    ]
    sensors = {place: index for index, place in enumerate(dict.fromkeys(site.positions))}
    for place, index in sensors.items():
        values.insert(s(index), point := np.array([*place, 0.0][:3]))
        graph.add(gtsam.PriorFactorPoint3(s(index), point, noise.Isotropic.Sigma(3, 1e-6)))
    held = noise.Diagonal.Sigmas([1e4, 1e4, 1e-3 if site.unknowns == 2 else 10.0])
    unit, zero, one = noise.Unit.Create(3), np.zeros(3), np.eye(3)
    for k, each in enumerate(rounds):
        values.insert(x(k), starts[k])
        values.insert(v(k), zero)
        graph.add(gtsam.PriorFactorPoint3(x(k), starts[k], held))
        for place, value, sigma in zip(each.places.tolist(), each.ranges, each.sigmas, strict=True):
            robust = noise.Robust.Create(noise.mEstimator.Cauchy.Create(2.4), noise.Isotropic.Sigma(1, sigma))
            graph.add(gtsam.RangeFactor3(x(k), s(sensors[tuple(place)]), value, robust))
        if k:
            dt, origin = max(times[k] - times[k - 1], 1e-3), gtsam.Values()
            graph.add(
                gtsam.BetweenFactorPoint3(
                    v(k - 1), v(k), zero, noise.Isotropic.Sigma(3, (agility * dt) ** 0.5)
                )
            )
            w = (
                agility * dt**3 / 3
            ) ** -0.5  # the step is the velocity times dt, with a variance of q dt³ / 3
            terms = [(x(k - 1), -w * one), (x(k), w * one), (v(k - 1), -w * dt * one)]
            for key, _ in terms:
                origin.insert(key, zero)
            graph.add(
                gtsam.LinearContainerFactor(
                    gtsam.JacobianFactor(*terms[0], *terms[1], *terms[2], zero, unit), origin
                )
            )
    found = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
    return np.column_stack([times, [found.atPoint3(x(k)) for k in range(len(rounds))]])


def measure(folder: Path, known: dict[str, object]) -> list[float]:
    """The RMSE of each, and the seconds that each takes. Ours includes reading the file."""
    run, live = Run(folder, known), dict[str, list[list[float]]]()
    rounds = run.rounds()
    for fix in Replay([folder / "ranges.csv"], run.site):
        if "track" in fix:
            live.setdefault(fix["target"], []).append([fix["track"]["time"], *fix["track"]["position"]])
    began = time.process_time()
    errors = run.tracks(run.site, smooth=True)[1]
    ours, trials = time.process_time() - began, []
    for agility in AGILITIES:
        began = time.process_time()
        paths = {name: gtsam_path(run.site, rounds[name], np.array(live[name]), agility) for name in live}
        trials.append((run.rmse(paths), time.process_time() - began))
    return [float(np.sqrt(np.mean(errors**2))), min(trials)[0], ours, min(trials)[1]]


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(folder: Path) -> None:
    logs.configure()
    runs = json.loads((folder / "baselines.json").read_text())
    results = {name: measure(folder / name, known) for name, known in runs.items()}
    rows = [
        [name, ours, peer, f"{ours / peer:.2f}", f"{own / theirs:.2f}"]
        for name, (ours, peer, own, theirs) in results.items()
    ]
    means = (geometric_mean(each[at] / each[at + 1] for each in results.values()) for at in (0, 2))
    header = "Run", "`--smooth`, m", "GTSAM, m", "Ratio of errors", "Ratio of times"
    print_markdown(header, [*rows, ["Geometric mean", "", "", *(f"{each:.2f}" for each in means)]])


if __name__ == "__main__":
    main()
