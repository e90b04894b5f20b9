"""The track where nothing was tuned: flat layouts, rivals, large biases, wrong settings, random sites."""

import math
import statistics

import numpy as np
import pytest

import tracker
from scripts import sweep
from tests.engines import Engine
from tests.motion.test_track import FIELD, follow, rms
from tests.support import HALL, circling, ranges_to, site_of
from tracker.protocol import RangeMessage
from tracker.site.model import Bounds, TargetKind

CORNERS = {name: HALL[name] for name in "ABCD"}


def raised(heights):
    return {name: (*at, z) for (name, at), z in zip(CORNERS.items(), heights, strict=True)}


def run(
    path,
    sensors,
    steps=300,
    rate=10,
    noise=0.05,
    target="tag",
    spoil=lambda ranges, _: ranges,
    site=None,
    **settings,
):
    engine, chance, fixes = Engine(site_of(site or sensors, **settings)), np.random.default_rng(0), []
    for step in range(steps):
        time = step / rate
        ranges = spoil(ranges_to(path(time), sensors, chance, noise), time)
        fixes += engine.receive(RangeMessage(target, ranges, time=time, complete=True), time)
    return fixes


def flat_errors(estimates, path):
    return np.array([math.dist(each["position"][:2], path(each["time"])[:2]) for each in estimates])


def tracks(fixes):
    return [fix["track"] for fix in fixes]


def share_good(estimates):
    return np.mean([each["horizontal_status"] == "good" for each in estimates])


def share_held(estimates, path):
    return np.mean(flat_errors(estimates, path) <= [each["horizontal_radius"] for each in estimates])


@pytest.mark.parametrize("heights", [(1.6,) * 4, (1.6, 1.55, 1.62, 1.58)])
@pytest.mark.parametrize("z", [1.6, 1.3, 0.1, 3.0])
def test_sensors_at_one_height_give_a_good_horizontal_track(heights, z):
    def path(time):
        return circling(time, (10, 7, z))

    fixes = run(path, raised(heights), 600)[10:]
    assert rms(flat_errors(tracks(fixes), path)) < 0.9 * rms(flat_errors(fixes, path))
    for estimates in (fixes, tracks(fixes)):
        assert share_good(estimates) > 0.97
        assert share_held(estimates, path) > 0.9
        assert np.median([each["horizontal_radius"] for each in estimates]) < 0.2
    assert not any(fix["status"] == "good" for fix in fixes if heights[1] == 1.6)
    whole = [math.dist(track["position"], path(track["time"])) <= track["radius"] for track in tracks(fixes)]
    assert np.mean(whole) > 0.9


def test_a_fix_under_a_ceiling_is_good_in_x_and_y_and_beside_a_wall_it_is_not():
    ceiling = list(raised((3,) * 4).values())
    wall = [(x, z, y) for x, y, z in ceiling]
    under, beside = (
        tracker.locate(each, [math.dist(at, (8, 1, 1)) for at in each]) for each in (ceiling, wall)
    )
    assert (under.status, under.horizontal_status, beside.horizontal_status) == (
        "degraded",
        "good",
        "degraded",
    )
    assert under.horizontal_radius < 0.4 < 4 < min(under.radius, beside.horizontal_radius)
    many = tracker.locate_many(ceiling, [[math.dist(at, (8, 1, 1)) for at in ceiling], [math.nan] * 4])
    assert list(many.horizontal_status) == ["good", "none"]
    assert many.horizontal_radius == pytest.approx([under.horizontal_radius, math.nan], nan_ok=True)


@pytest.mark.parametrize("side", [1, -1])
def test_a_mirror_image_is_kept_until_a_range_decides(side):
    line = {"A": (0, 0), "B": (10, 0), "C": (20, 0), "D": (10, 12)}

    def path(time):
        return 4 + time / 2, side * 5

    fixes = run(
        path,
        line,
        200,
        spoil=lambda ranges, time: {k: v for k, v in ranges.items() if k != "D" or time >= 10},
    )
    undecided, decided = tracks(fixes[5:100]), tracks(fixes[110:])
    assert (share_good(undecided), share_held(undecided, path)) == (0, 1)
    assert share_good(decided) == 1
    assert flat_errors(decided, path).max() < 0.2


def test_two_long_ranges_that_fit_a_mirror_image_move_no_track_and_give_no_good_fix():
    sensors, here, mirror = {"A": (0, 0), "B": (16, 0), "C": (16, 30), "D": (0, 30)}, (3, 10), (3, -10)

    def spoil(ranges, time):
        return ranges | ({"C": math.dist(mirror, sensors["C"]), "D": ranges["D"] + 2} if time >= 0.5 else {})

    for fix in run(lambda _: here, sensors, 7, noise=0.02, spoil=spoil)[5:]:
        assert math.dist(fix["position"], mirror) < 1
        assert (fix["status"], "off_track" in fix["flags"], fix["radius"] > 19) == ("degraded", True, True)
        assert math.dist(fix["track"]["position"], here) < 0.3


@pytest.mark.parametrize("sigma", [None, 0.5])
@pytest.mark.parametrize("offset", [5, 25, 80])
@pytest.mark.parametrize("speed", [0, 1])
def test_a_large_common_offset_is_learnt(offset, speed, sigma):
    def path(time):
        return circling(time, speed=speed, radius=4)

    fixes = run(
        path,
        CORNERS,
        120,
        2,
        0.5,
        spoil=lambda ranges, _: {k: v + offset for k, v in ranges.items()},
        sigma=sigma,
    )
    later = tracks(fixes[30:])
    assert rms(flat_errors(later, path)) < 0.8
    assert min(share_held(later, path), share_good(later)) > 0.9


@pytest.mark.parametrize("polling", [0, 0.015])
def test_a_car_that_is_already_fast(polling):
    _, own, tracked = follow(lambda time: (5 + 25 * time, 30), 3.6, sensors=FIELD, polling=polling)
    assert rms(tracked) < 1.05 * rms(own)


@pytest.mark.parametrize("noise", [0.01, 0.5])
def test_ranges_far_quieter_or_noisier_than_stated(noise):
    fixes = run(circling, HALL, 600, noise=noise, sigma=0.1)
    fixes = [fix for fix in fixes if "track" in fix]
    assert len(fixes) >= 600 - 3  # a new track may wait three epochs for a rival to be ruled out
    assert rms(flat_errors(tracks(fixes), circling)) < rms(flat_errors(fixes, circling))
    assert share_held(tracks(fixes[30:]), circling) > 0.9


def test_a_flat_site_whose_tag_rides_below_its_sensors():
    def path(time):
        return circling(time, (10, 7, -1.5), 6.5)

    fixes = run(path, {name: (*at, 0) for name, at in HALL.items()}, 600, site=HALL)[100:]
    assert rms(flat_errors(tracks(fixes), path)) < rms(flat_errors(fixes, path))
    assert share_held(tracks(fixes), path) > 0.9


def test_a_jump_is_followed_at_once():
    def path(time):
        return (4, 4) if time < 10 else (16, 11)

    assert flat_errors(tracks(run(path, HALL, 120)), path).max() < 0.3


def test_each_target_takes_the_height_of_its_first_pattern():
    kinds = {"fork*": TargetKind(2.1), "f*": TargetKind(0.3), "buoy": TargetKind(still=True)}
    for name, z in (("fork1", 2.1), ("flat", 0.3), ("buoy", 1.0), ("other", 1.0)):
        settings = {"targets": kinds, "target_height": 1.0, "bounds": Bounds((0, 0, 0), (20, 15, 3))}
        fix = run(lambda _, z=z: (8, 6, z), raised((3,) * 4), 5, noise=0, target=name, **settings)[-1]
        assert (fix["status"], fix["position"]) == ("good", pytest.approx([8, 6, z]))
        assert fix["track"]["position"] == pytest.approx([8, 6, z], abs=0.01)


def test_a_still_target_averages_all_its_ranges():
    free, still = (
        tracks(run(lambda _: (8, 6), HALL, 300, 1, 0.3, targets=kinds, sigma=0.3))[50:]
        for kinds in ({}, {"*": TargetKind(still=True)})
    )
    assert all(track["velocity"] == [0, 0] for track in still)
    assert rms(flat_errors(still, lambda _: (8, 6))) < min(0.06, rms(flat_errors(free, lambda _: (8, 6))))


def test_on_random_sites_the_track_beats_the_fixes_and_knows_its_doubt():
    outcomes = [sweep.outcome(seed) for seed in range(20_000, 20_080)]
    assert statistics.geometric_mean(each.ratio for each in outcomes) < 0.5
    assert np.mean([each.ratio <= 1.1 for each in outcomes]) >= 0.9
    assert np.mean([each[2:] for each in outcomes], axis=0).min() > 0.88
