"""Fixes from arrival times, against an independent search and SciPy: python -m scripts.arrivals"""

import math
import time

import msgspec
import numpy as np
from scipy.optimize import least_squares

import tracker
from scripts import load, search
from scripts.tables import print_markdown
from simulators.scenario import read_scenario
from simulators.simulation import Simulation
from tracker import logs
from tracker.arrays import Floats
from tracker.engine.engine import Engine
from tracker.engine.witness import witnessed
from tracker.protocol import RangeMessage


def random_problems(count: int, seed: int = 0) -> tuple[float, float]:
    """The share of fixes that are worse than the search's, and of those inside the array that hold the truth.

    Each has 2 or 3 dimensions, n + 2 to 10 sensors in a box 20 m across, and a sigma from 1 to 30 cm. Half of
    the targets are among the sensors, and half anywhere in a box twice as wide.
    """
    chance, worse, held = np.random.default_rng(seed), [], []
    for _ in range(count // 100):
        size = int(chance.integers(2, 4))
        sensors = chance.uniform(-10, 10, (100, chance.integers(size + 2, 11), size))
        truths = np.einsum("kj,kjn->kn", chance.dirichlet(np.ones(sensors.shape[1]), 100), sensors)
        truths[50:] = chance.uniform(-20, 20, (50, size))
        sigmas = 0.01 * 30 ** chance.random((100, 1)) * np.ones(sensors.shape[:2])
        ranges = chance.normal(np.linalg.norm(truths[:, None] - sensors, axis=2), sigmas) + chance.uniform(
            0, 99, (100, 1)
        )
        fixes = [
            tracker.locate_arrivals(places, row, 1.0, sigma, exclude_outliers=False)
            for places, row, sigma in zip(sensors, ranges, sigmas, strict=True)
        ]
        points = np.array([fix.position for fix in fixes])
        ours = search.costs(points[:, None], sensors, ranges, sigmas**-2, True)[:, 0]
        worse += list(
            ours > 1.001 * search.lowest_costs(sensors, ranges, sigmas**-2, chance, floats=True) + 0.01
        )
        held += list(np.linalg.norm(points - truths, axis=1)[:50] <= [fix.radius for fix in fixes[:50]])
    return float(np.mean(worse)), float(np.mean(held))


def scipy_fix(sensors: Floats, ranges: Floats, first: Floats, **options: object) -> Floats:
    """Fits the coordinates of `first`, and the offset. A further one is the sensors' height above it."""
    size = len(first)

    def lines(state: Floats) -> Floats:
        return np.column_stack([state[:size] - sensors[:, :size], sensors[:, size:]])

    def slopes(state: Floats) -> Floats:
        own = lines(state)
        return np.column_stack([own[:, :size] / np.linalg.norm(own, axis=1)[:, None], np.ones(len(own))])

    start = np.append(first, np.median(ranges - np.linalg.norm(lines(first), axis=1)))
    fit = least_squares(lambda x: np.linalg.norm(lines(x), axis=1) + x[-1] - ranges, start, slopes, **options)
    return np.asarray(fit.x[:size])


def blocked_warehouse(duration: float) -> tuple[float, float, float]:
    """The RMSE of SciPy's better robust fit for each round, of `position`, and of `track`."""
    scenario = msgspec.structs.replace(read_scenario("tdoa"), arrivals="differences")
    site = scenario.site
    simulation = Simulation(scenario)
    engine = Engine(site)
    for now, _, _, message in simulation.arrivals(duration):
        engine.tick(now)
        if isinstance(message, RangeMessage):
            engine.receive([message], now)
    errors = []
    for fix in witnessed(engine.solve()):
        if fix.position is not None and fix.track_position is not None:
            truth = simulation.paths[fix.target].at(np.array([fix.time]))[0, :2]
            sensors = np.array([site.sensors[name].position for name in fix.ranges]) - [
                0,
                0,
                site.target_height or 0,
            ]
            ranges = np.array(list(fix.ranges.values())) - min(fix.ranges.values())
            # Started at the truth, so that no local minimum counts against it.
            peers = [
                scipy_fix(sensors, ranges, truth, loss=loss, f_scale=0.1) for loss in ("soft_l1", "cauchy")
            ]
            errors.append(
                [math.dist(each[:2], truth) for each in (*map(list, peers), fix.position, fix.track_position)]
            )
    *robust, own, track = np.sqrt(np.mean(np.square(errors), axis=0))
    return min(robust), own, track


def speed() -> tuple[float, float]:
    """Microseconds for SciPy's `lm` and for a batch, on one warm 3-D fix from 8 arrivals."""
    firsts, ranges = (
        load.positions(50_000, 0),
        load.ranges_to(load.positions(50_000, 1), np.random.default_rng(0)),
    )
    costs = []
    for _ in range(6):
        began = time.process_time()
        theirs = [
            scipy_fix(load.ROOM, *each, method="lm") for each in zip(ranges[:500], firsts, strict=False)
        ]
        between = time.process_time()
        ours = tracker.locate_arrivals(load.ROOM, ranges, 1.0, load.SIGMA, firsts)
        costs.append([1e6 * (between - began) / 500, 1e6 * (time.process_time() - between) / len(ranges)])
    if np.median(np.abs(ours.position[:500] - theirs)) > 1e-4:
        raise SystemExit("SciPy disagrees")
    peer, own = np.median(costs[1:], axis=0)
    return peer, own


if __name__ == "__main__":
    logs.configure()
    (worse, held), (robust, own, track), (peer, batch) = (
        random_problems(20_000),
        blocked_warehouse(60),
        speed(),
    )
    rows = [
        ("Worse than the search", f"{worse:.2%}"),
        ("Radius holds inside the array", f"{held:.1%}"),
        (
            "Blocked paths: SciPy, `position`, `track`",
            f"{robust:.3f}, {own:.3f}, {track:.3f} m ({track / robust:.2f})",
        ),
        ("SciPy lm, and a batch", f"{peer:.0f}, {batch:.1f} µs ({peer / batch:.0f} times)"),
    ]
    print_markdown(("Arrival times", "Result"), rows)
