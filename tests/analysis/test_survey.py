import itertools
import math

import numpy as np
import pytest
from scipy.linalg import orthogonal_procrustes
from scipy.optimize import least_squares

from tracker.analysis.survey import survey
from tracker.errors import InputError
from tracker.files.site_file import read_site

SIGMA = 0.05
GRID = np.array([(0, 0), (12, 0), (1, 9), (13, 10), (24, 1), (25, 11), (6, 19), (19, 20)], float)


def measured(points, chance, pairs=None):
    pairs = pairs or itertools.combinations(range(len(points)), 2)
    return [(f"S{a}", f"S{b}", chance.normal(math.dist(points[a], points[b]), SIGMA)) for a, b in pairs]


def misfit(found, points):
    ours, theirs = found.positions, points[[int(name[1:]) for name in found.names]]
    ours, theirs = ours - ours.mean(axis=0), theirs - theirs.mean(axis=0)
    return np.sqrt(np.mean((ours @ orthogonal_procrustes(ours, theirs)[0] - theirs) ** 2))


@pytest.mark.parametrize(("size", "seed"), list(itertools.product((2, 3), range(3))))
def test_planted_coordinates_come_back_despite_missing_and_wrong_distances(size, seed):
    chance = np.random.default_rng(seed)
    points = chance.uniform(0, 20, (12, size))
    baselines = [each for each in measured(points, chance) if chance.random() > 0.15]
    wrong = chance.choice(len(baselines), 3, replace=False)
    for index in wrong:
        baselines[index] = (*baselines[index][:2], baselines[index][2] + chance.uniform(1, 10))
    found = survey(baselines, SIGMA, size, {})
    clean = [(int(a[1:]), int(b[1:]), d) for index, (a, b, d) in enumerate(baselines) if index not in wrong]
    ideal = least_squares(  # told the truth to start from, and which distances are wrong
        lambda x: [math.dist(x.reshape(-1, size)[a], x.reshape(-1, size)[b]) - d for a, b, d in clean],
        points.ravel(),
    )
    assert misfit(found, ideal.x.reshape(-1, size)) < 1e-3
    assert misfit(found, points) < 2 * SIGMA
    assert {frozenset(each[:2]) for each in found.dropped} == {
        frozenset(baselines[index][:2]) for index in wrong
    }


def test_the_stated_errors_are_the_real_ones():
    runs = [survey(measured(GRID[:6], np.random.default_rng(seed)), SIGMA, 2, {}) for seed in range(25)]
    assert runs[0].frame == ["S0", "S1", "S2"]
    ratios = np.array(
        [(run.positions - GRID[:6])[run.errors > 0] / run.errors[run.errors > 0] for run in runs]
    )
    assert np.sqrt(np.mean(ratios**2)) == pytest.approx(1, abs=0.2)


def test_the_command_with_known_heights_and_a_chosen_frame(command, write, tmp_path):
    points = np.column_stack([GRID[:5], (2, 3, 2.5, 6, 2)])
    rows = "".join(f"{a};{b};{1000 * d:.0f}\n" for a, b, d in measured(points, np.random.default_rng(0)))
    heights = [f"--height=S{index}={z}" for index, z in enumerate(points[:, 2])]
    path, out = write("between.csv", f"From;To;Distance (mm)\n{rows}"), tmp_path / "site.toml"
    said = command(
        "tracker", "survey", path, "--sigma", SIGMA, "--frame", "S1,S0,S2", "--out", out, *heights
    ).out
    assert "S1 is the origin, S0 lies on the +x axis, S2 has y > 0" in said
    assert np.array(read_site(out).positions) == pytest.approx(points * (-1, 1, 1) + (12, 0, 0), abs=0.2)


def clique(*members):
    return list(itertools.combinations(members, 2))


@pytest.mark.parametrize(
    ("pairs", "why"),
    [
        (clique(0, 1, 2, 3) + clique(4, 5, 7), "no distance joins S4, S5, S7"),
        ([*clique(0, 1, 2, 3), (4, 1), (4, 3)], "S4 has 2"),
        (clique(0, 1, 2, 3) + clique(3, 4, 5, 7), "can flex"),
        (clique(0, 1, 2, 3) + clique(1, 3, 4, 5), "folded over"),
        ([(0, 1)], "needs 3 sensors"),
    ],
)
def test_a_layout_that_is_not_pinned_down_is_refused(pairs, why):
    with pytest.raises(InputError, match=why):
        survey(measured(GRID, np.random.default_rng(0), pairs), SIGMA, 2, {})


def test_a_sensor_that_hears_only_a_straight_row_is_refused():
    points = np.array([(0, 0), (10, 0), (20, 0), (5, 9), (16, 8), (10, -7)], float)
    pairs = [*clique(0, 1, 2, 3, 4), (5, 0), (5, 1), (5, 2)]
    with pytest.raises(InputError, match="two layouts: S5"):
        survey(measured(points, np.random.default_rng(0), pairs), SIGMA, 2, {})


def test_a_flat_ceiling_in_3d_is_refused():
    with pytest.raises(InputError, match="--height"):
        survey(measured(GRID, np.random.default_rng(0)), SIGMA, 3, {})


def test_a_wrong_distance_that_cannot_be_told_is_refused():
    baselines = measured(GRID[:4], np.random.default_rng(0))
    with pytest.raises(InputError, match="contradict"):
        survey([("S0", "S1", 14.0), *baselines[1:]], SIGMA, 2, {})
