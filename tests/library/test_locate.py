import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

import tracker
from tests.support import HALL, ROOM, distances

PLANE, BOX = np.array(list(HALL.values()), float), np.array(list(ROOM.values()), float)


def noisy(point, sensors, seed=0):
    return np.random.default_rng(seed).normal(distances(point, sensors), 0.1)


@pytest.mark.parametrize(
    ("point", "start", "expected"),
    [
        ((8, 6), None, "ls"),
        ((8, 6), (8.2, 6.1), "warm"),
        ((8, 6), (19, 14), "ls"),
        ((0.02, 0.03), (0, 0.1), "init"),
    ],
)
def test_each_start_is_chosen_for_its_reason(point, start, expected):
    ranges = np.abs(noisy(point, PLANE))
    fix = tracker.locate(PLANE, ranges, start=start)
    in_region = [
        x is not None and tracker.in_region(PLANE, ranges, x) for x in (start, tracker.ls(PLANE, ranges))
    ]
    assert fix.start == expected == ("warm" if in_region[0] else "ls" if in_region[1] else "init")
    assert fix.flags == ["outside_region"] * (expected == "init")
    assert fix.status == "good"


@pytest.mark.parametrize("height", [None, 1.0])
def test_position_and_covariance_agree_with_scipy(height):
    sigma, unknowns = np.linspace(0.1, 0.3, 8), 3 if height is None else 2
    for seed in range(30):
        ranges = noisy((3, 5, 1), BOX, seed)
        fit = least_squares(
            lambda x, d=ranges: (distances([*x, height][:3], BOX) - d) / sigma,
            (3, 5, 1)[:unknowns],
            xtol=1e-14,
            ftol=1e-14,
        )
        fix = tracker.locate(BOX, ranges, sigma, target_height=height)
        assert fix.position == pytest.approx([*fit.x, height][:3], abs=1e-5)
        assert fix.covariance[:unknowns, :unknowns] == pytest.approx(
            np.linalg.inv(fit.jac.T @ fit.jac), abs=1e-5
        )
        assert fix.residuals == pytest.approx(-fit.fun * sigma, abs=1e-5)
        assert fix.rms == pytest.approx(np.sqrt(np.mean(fix.residuals**2)))


@pytest.mark.parametrize("scale", [1e-3, 1.0, 1e4])
def test_rotation_translation_and_scale_change_nothing(scale):
    chance = np.random.default_rng(1)
    for seed in range(100):
        sensors, turn, shift = (
            chance.uniform(-10, 10, (6, 3)),
            Rotation.random(random_state=seed),
            chance.normal(0, 1e3, 3),
        )
        ranges = noisy(chance.uniform(-10, 10, 3), sensors, seed)
        plain = tracker.locate(sensors, ranges)
        moved = tracker.locate(scale * (turn.apply(sensors) + shift), scale * ranges, scale * 0.1)
        assert moved.position / scale == pytest.approx(turn.apply(plain.position.copy()) + shift, abs=1e-6)
        assert (moved.flags, moved.certified, moved.start) == (plain.flags, plain.certified, plain.start)
        assert moved.radius / scale == pytest.approx(plain.radius, rel=0.05)


@pytest.mark.parametrize("workers", [1, 3])
def test_locate_many_is_many_calls_of_locate(workers):
    chance = np.random.default_rng(2)
    points = chance.uniform(0, 8, (300, 3))
    ranges = noisy(points[:, None], BOX) + 30 * (chance.random((300, 8)) < 0.05)
    ranges[chance.random(ranges.shape) < 0.3] = np.nan
    starts = np.where(chance.random((300, 1)) < 0.5, points, np.nan)
    fixes = tracker.locate_many(BOX, ranges, start=starts, workers=workers)
    singles = [tracker.locate(BOX, row, start=start) for row, start in zip(ranges, starts, strict=True)]
    for field in ("status", "flags", "start", "certified", "excluded"):
        assert list(getattr(fixes, field)) == [getattr(fix, field) for fix in singles]
    np.testing.assert_array_equal(
        fixes.position, [[np.nan] * 3 if f.position is None else f.position for f in singles]
    )
    assert set(fixes.status) == {"good", "degraded", "none"}


def test_exclusion_can_be_turned_off():
    ranges = noisy((8, 6), PLANE) + np.array([0, 5, 0, 0, 0, 0])
    assert tracker.locate(PLANE, ranges).excluded == [1]
    fix = tracker.locate(PLANE, ranges, exclude_outliers=False)
    assert fix.excluded == []
    assert "high_residual" in fix.flags


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"ranges": [1, 2]}, "needs 6 ranges"),
        ({"sensors": PLANE[:, :1]}, "shape"),
        ({"sensors": PLANE * np.nan}, "finite"),
        ({"sigma": 0}, "sigma"),
        ({"start": (1, 2, 3)}, "start"),
        ({"ranges": ["far"] * 6}, "numbers"),
        ({"target_height": 1.0}, "3-D"),
        ({"bounds": ((1, 1), (0, 2))}, "bounds"),
    ],
)
def test_bad_arguments_name_their_cause(change, cause):
    with pytest.raises(tracker.InputError, match=cause):
        tracker.locate(**{"sensors": PLANE, "ranges": distances((8, 6), PLANE)} | change)
