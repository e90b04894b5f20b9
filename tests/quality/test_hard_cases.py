"""Inputs that have broken other range solvers."""

import itertools

import numpy as np
import pytest

import tracker
from tests.support import HALL, distances

PLANE = np.array(list(HALL.values()), float)
CEILING = [(1.75, 4.55, 2.33), (0, 4.55, 2.2), (1.75, 0, 2.2), (0, 0, 2.2)]
UNDER_CEILING = [1.61, 2.15, 4.23, 4.37]


def both(fix):
    return np.array(sorted([fix.position.tolist(), fix.alternative.tolist()], key=lambda point: point[-1]))


def test_no_start_stays_in_a_false_minimum():
    sensors = [(0, 0), (10, 0), (-7, -4.2)]
    for start in [None, (6.58, -5.20), *itertools.product(range(-20, 21, 4), repeat=2)]:
        fix = tracker.locate(sensors, distances((5, 5), sensors), start=start)
        assert fix.position == pytest.approx([5, 5], abs=1e-6)
        assert fix.certified


@pytest.mark.parametrize("start", [None, (0, 0, 1), (3, -2, 1)])
def test_a_start_in_the_sensors_plane_finds_both_mirror_images(start):
    fix = tracker.locate([(1, 1, 1), (1, -1, 1), (-1, -1, 1)], [3**0.5] * 3, start=start)
    assert both(fix) == pytest.approx(np.array([(0, 0, 0), (0, 0, 2)]), abs=1e-6)
    assert "ambiguous" in fix.flags
    assert not fix.certified


def test_a_target_in_the_sensors_plane_is_weak_with_a_finite_radius():
    fix = tracker.locate([(2, 2, 0), (3, 3, 0), (1, 4, 0)], [1, 1, 1.4142])
    assert fix.position == pytest.approx([2, 3, 0], abs=0.01)
    assert "weak_geometry" in fix.flags
    assert 0.1 < fix.radius < 2
    assert np.isfinite(fix.covariance).all()


def test_the_best_fit_on_the_wrong_side_is_ambiguous_until_bounds_decide():
    free = tracker.locate(CEILING, UNDER_CEILING)
    assert "ambiguous" in free.flags
    assert both(free) == pytest.approx(np.array([(1.51, 3.94, 0.84), (1.32, 3.89, 3.75)]), abs=0.01)
    bounded = tracker.locate(CEILING, UNDER_CEILING, start=free.position, bounds=((-9, -9, 0), (9, 9, 2.2)))
    assert bounded.position == pytest.approx([1.51, 3.94, 0.84], abs=0.01)
    assert (bounded.status, bounded.alternative) == ("good", None)


def test_without_bounds_a_previous_fix_close_by_decides():
    assert tracker.locate(CEILING, UNDER_CEILING, start=(1.5, 3.9, 0.9)).position[2] < 1
    assert tracker.locate(CEILING, UNDER_CEILING, start=(1.5, -20, 0.9)).position[2] > 3


def test_circles_that_cannot_meet_are_never_good():
    fix = tracker.locate([(810, 960), (810, 1440)], [22, 2])
    assert fix.status == "degraded"
    assert "high_residual" in fix.flags


def test_map_coordinates_cost_less_than_a_micrometre():
    shift, ranges = np.array([-4.5e6, 1.6e7]), np.random.default_rng(0).normal(distances((8, 6), PLANE), 0.1)
    moved = tracker.locate(PLANE + shift, ranges).position - shift
    assert moved == pytest.approx(tracker.locate(PLANE, ranges).position, abs=1e-6)


@pytest.mark.parametrize(("own", "start"), list(itertools.product([0, 1e-9], [None, (20, 0), (0, 0)])))
def test_a_target_or_a_start_exactly_on_a_sensor(own, start):
    ranges = distances((20, 0), PLANE) + np.array([0, own, 0, 0, 0, 0])
    fix = tracker.locate(PLANE, ranges, start=start)
    assert fix.position == pytest.approx([20, 0], abs=1e-6)
    assert fix.status == "good"
    assert 0.05 < fix.radius < 0.5


@pytest.mark.parametrize("absurd", [-4, -4500, 65535, np.nan, np.inf, 1e300])
def test_an_absurd_range_is_not_used(absurd):
    ranges = distances((8, 6), PLANE)
    ranges[2] = absurd
    fix = tracker.locate(PLANE, ranges)
    assert (fix.status, fix.excluded) == ("good", [2])
    assert fix.position == pytest.approx([8, 6], abs=1e-6)


@pytest.mark.parametrize(("count", "flags"), [(1, ["too_few_ranges"]), (2, ["ambiguous", "no_redundancy"])])
def test_few_ranges(count, flags):
    assert tracker.locate(PLANE[:count], distances((8, 6), PLANE[:count])).flags == flags


def test_noise_past_the_bounds_is_held_inside_but_more_is_flagged():
    bounds = (1, 1), (19, 14)
    near = tracker.locate(PLANE, distances((8, 0.95), PLANE), bounds=bounds)
    line = np.column_stack([np.linspace(7.9, 8.1, 2001), np.ones(2001)])
    misfit = ((distances(line[:, None], PLANE) - distances((8, 0.95), PLANE)) ** 2).sum(axis=1)
    assert near.position == pytest.approx(line[misfit.argmin()], abs=1e-4)
    assert near.status == "good"
    far = tracker.locate(PLANE, distances((8, -1), PLANE), bounds=bounds)
    assert far.flags == ["out_of_bounds"]
    assert far.position == pytest.approx([8, -1], abs=1e-6)


def test_a_culprit_that_cannot_be_told_is_not_guessed():
    fix = tracker.locate(PLANE[:3], distances((8, 6), PLANE[:3]) + np.array([2, 0, 0]))
    assert (fix.flags, fix.excluded) == (["high_residual"], [])


def test_many_faults_among_64_sensors():
    chance = np.random.default_rng(0)
    sensors = chance.uniform(0, 50, (64, 3))
    ranges = chance.normal(distances((20, 30, 10), sensors), 0.1)
    ranges[:12] += chance.uniform(2, 100, 12)
    assert tracker.locate(sensors, ranges).excluded == list(range(12))


def test_the_false_alarm_rate_is_what_was_asked_for():
    ranges = np.random.default_rng(0).normal(distances((8, 6), PLANE), 0.1, (20_000, 6))
    fixes = tracker.locate_many(PLANE, ranges, false_alarm_rate=0.05, exclude_outliers=False)
    assert np.mean(fixes.status != "good") == pytest.approx(0.05, abs=0.005)
