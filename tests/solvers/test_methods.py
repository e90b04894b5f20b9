"""The paper's guarantees, on seeded random problems."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

import tracker
from scripts import paper
from tests.support import distances

KINDS = pytest.mark.parametrize(("size", "height"), [(2, None), (3, None), (3, 1.5)])


def problems(size, height, count=150, noise=0.3):
    chance = np.random.default_rng(size)
    for _ in range(count):
        sensors, (truth, start) = (
            chance.uniform(-10, 10, (chance.integers(4, 9), size)),
            chance.uniform(-10, 10, (2, size)),
        )
        if height is not None:
            truth[2] = start[2] = height
        sigma = chance.uniform(0.5, 2, len(sensors))
        yield sensors, np.abs(chance.normal(distances(truth, sensors), noise * sigma)), sigma, start


def cost(x, sensors, ranges, sigma):
    return np.sum(((distances(x, sensors) - ranges) / sigma) ** 2)


@KINDS
def test_swls_descends_and_stays_in_the_region(size, height):
    inside = 0
    for sensors, ranges, sigma, _ in problems(size, height):
        x = tracker.ls(sensors, ranges, sigma, target_height=height)
        limit = np.min((ranges / sigma) ** 2) / 4
        assert tracker.in_region(sensors, ranges, x, sigma, target_height=height) == (
            cost(x, sensors, ranges, sigma) < limit
        )
        if cost(x, sensors, ranges, sigma) < limit:
            inside += 1
            for _ in range(8):
                before = cost(x, sensors, ranges, sigma)
                x = tracker.swls(sensors, ranges, x, sigma, target_height=height, max_iterations=1).position
                assert cost(x, sensors, ranges, sigma) <= before + 1e-12 < limit
    assert inside > 100


@KINDS
def test_sfp_descends_from_init_to_a_stationary_point(size, height):
    for sensors, ranges, sigma, _ in problems(size, height, noise=2.0):
        start = tracker.init(sensors, ranges, sigma, target_height=height)
        places = (
            sensors if height is None else np.column_stack([sensors[:, :2], np.full(len(sensors), height)])
        )
        assert cost(start, sensors, ranges, sigma) < min(cost(at, sensors, ranges, sigma) for at in places)
        runs = [
            tracker.sfp(sensors, ranges, start, sigma, target_height=height, max_iterations=n)
            for n in (0, 1, 2, 5, 10**5)
        ]
        assert all(later.cost <= earlier.cost + 1e-12 for earlier, later in itertools.pairwise(runs))
        assert runs[-1].converged
        assert runs[-1].cost == pytest.approx(cost(runs[-1].position, sensors, ranges, sigma))


@KINDS
@pytest.mark.parametrize("flatness", [1.0, 1e-3, 1e-9, 0.0])
def test_the_subproblem_is_no_worse_than_brute_force(size, height, flatness):
    unknowns = size if height is None else 2
    grid = np.stack(np.meshgrid(*[np.linspace(-25, 25, 21)] * unknowns), -1).reshape(-1, unknowns)
    for sensors, ranges, omega, _ in problems(size, height, count=12, noise=3.0):
        sensors[:, unknowns - 1] *= flatness

        def objective(x, sensors=sensors, beta=ranges**2 - 5, omega=omega):
            x = x if height is None else np.concatenate([x, np.full((*x.shape[:-1], 1), height)], -1)
            return np.sum(omega * (distances(x[..., None, :], sensors) ** 2 - beta) ** 2, axis=-1)

        best = min(minimize(objective, x + 0.1).fun for x in grid[np.argsort(objective(grid))[:4]])
        ours = tracker.subproblem(sensors, ranges**2 - 5, omega, target_height=height)
        assert objective(ours[:unknowns]) <= best * (1 + 1e-9) + 1e-9


def test_example_4_1_gives_the_published_shares():
    regions = paper.convergence_regions()
    assert 100 * regions["SFP"].mean() == pytest.approx(45.87, abs=1)
    assert 100 * regions["SWLS"].mean() == pytest.approx(83.28, abs=1)
    assert regions["The ladder"].all()


def test_the_paper_script_prints_every_table_and_draws_its_figure(tmp_path, capsys):
    paper.main(["--runs", "2", "--figure", str(tmp_path / "regions.png")], standalone_mode=False)
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("Table 1", "6281", "Table 2", "(314)", "Table 3", "83.28"))
    assert (tmp_path / "regions.png").read_bytes().startswith(b"\x89PNG")


def test_a_tight_relaxation_is_the_certified_fix():
    tight = 0
    for sensors, ranges, _, _ in paper.problems(20, 5, 1000, 20):
        if (relaxed := tracker.sdr(sensors, ranges)).tight:
            tight += 1
            fix = tracker.locate(sensors, ranges, 20, exclude_outliers=False)
            assert fix.certified
            assert relaxed.position == pytest.approx(fix.position, abs=0.05)
    assert 3 <= tight < 20


def test_weiszfeld_finds_the_geometric_median():
    points = np.random.default_rng(0).standard_cauchy((40, 3))
    best = minimize(lambda x: distances(x, points).sum(), np.zeros(3), tol=1e-12).x
    assert tracker.weiszfeld(points) == pytest.approx(best, abs=1e-5)
    assert tracker.weiszfeld([(1, 1)] * 3 + [(5, 0), (0, 9)]) == pytest.approx([1, 1])
