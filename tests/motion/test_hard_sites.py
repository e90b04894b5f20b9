"""Sites on which a track is tempted to be sure and wrong."""

import itertools
import math

import numpy as np
import pytest

from tests.motion.test_track import rms
from tests.motion.test_unseen_sites import CORNERS, flat_errors, share_good, share_held, tracks
from tests.support import HALL, circling, ranges_to
from tracker import Tracker

LIGHT = 299_792_458.0


def run(keys_of, sensors=HALL, path=circling, steps=400, period=0.2, noise=0.05, seed=0, **site):
    """`keys_of` turns a round's distances and time into a message's keys."""
    chance = np.random.default_rng(seed)
    engine = Tracker({"sensors": {name: {"position": list(at)} for name, at in sensors.items()}} | site)
    return [
        fix
        for time in period * np.arange(steps)
        for fix in engine.push(
            "tag", time=time, complete=True, **keys_of(ranges_to(path(time), sensors, chance, noise), time)
        )
    ]


def as_arrivals(ranges, time):
    return {"arrivals": {name: value / LIGHT for name, value in ranges.items()}}


def as_ranges(ranges, time):
    return {"ranges": ranges}


def sure_and_wrong(estimates, path=circling):
    beyond = flat_errors(estimates, path) > [3 * each["horizontal_radius"] for each in estimates]
    return np.sum(beyond & [each["horizontal_status"] == "good" for each in estimates])


def test_the_covariance_is_neither_too_narrow_nor_too_wide():
    """Each sensor has a lasting error of its own, as large as its noise. The squares should average two."""
    squares = []
    for seed in range(40):
        own = dict(zip(HALL, np.random.default_rng(100 + seed).normal(0, 0.07, 6), strict=True))

        def delayed(ranges, time, own=own):
            return {"ranges": {name: value + own[name] for name, value in ranges.items()}}

        for track in tracks(run(delayed, steps=150, noise=0.07, seed=seed, sigma=0.1))[30:]:
            error = np.subtract(track["position"], circling(track["time"]))
            squares.append(error @ np.linalg.solve(track["covariance"], error))
    assert 1.0 < np.mean(squares) < 2.5
    assert 0.92 < np.mean(np.less(squares, 5.99)) < 0.999


@pytest.mark.parametrize("jitter", [0.0, 0.05])
def test_one_stuck_sensor_of_four_does_not_capture_the_track(jitter):
    chance, stuck = np.random.default_rng(1), math.dist(circling(20), HALL["A"])

    def keys_of(ranges, time):
        return {"ranges": ranges | ({"A": stuck + chance.normal(0, jitter)} if time > 20 else {})}

    fixes = run(keys_of, CORNERS)
    assert sure_and_wrong(tracks(fixes)) == 0
    assert share_held(tracks(fixes), circling) > 0.9
    assert share_good(tracks(fixes)) > 0.6


def test_a_frozen_sensor_is_left_out_however_many_are_heard():
    sensors = {f"S{k}": (10 + 12 * math.cos(k * 0.157), 7 + 9 * math.sin(k * 0.157)) for k in range(40)}
    fixes = run(lambda ranges, time: {"ranges": ranges | {"S37": 30.0}}, sensors, steps=200)
    assert all("S37" in fix["excluded"] for fix in fixes[100:])
    assert flat_errors(tracks(fixes[100:]), circling).max() < 0.15


def test_with_two_sensors_it_is_never_sure_of_the_mirror_image():
    fixes = run(lambda ranges, time: {"ranges": ranges if time < 10 else {k: ranges[k] for k in "AC"}})
    assert sure_and_wrong(tracks(fixes)) == 0
    assert share_held(tracks(fixes), circling) > 0.9


@pytest.mark.parametrize("side", [-2.0, 2.0])
def test_sensors_along_one_wall_leave_the_side_open(side):
    def path(time):
        return 5 + time, side

    found = tracks(run(as_ranges, {f"S{k}": (20.0 * k, 0.1 * (k % 2)) for k in range(6)}, path))
    assert sure_and_wrong(found, path) == 0
    assert share_held(found, path) > 0.9


def test_behind_walls_one_range_that_fits_the_mirror_image_does_not_settle_the_side():
    def path(time):
        return 10 + time / 4, -4.0

    def keys_of(ranges, time):
        mirrored = math.dist((path(time)[0], 4.0), sensors["E"])
        return {"ranges": ranges | {"E": mirrored, "F": ranges["F"] + 15}}

    sensors = {name: (12.0 * k, 0.0) for k, name in enumerate("ABCD")} | {"E": (10, -15), "F": (30, -15)}
    found = tracks(run(keys_of, sensors, path, noise=0.2, sigma=0.3))
    # Here the wrong side fits more ranges than the true one, which stays open only as a rival. In the few
    # epochs whose search misses that rival, the track is sure of the mirror image. That must never last.
    slips = [sure_and_wrong([track], path) for track in found]
    assert sum(slips) <= 5
    assert not any(map(min, itertools.pairwise(slips)))
    assert share_held(found, path) > 0.9


@pytest.mark.parametrize("gap", [4, 8, 32, 200])
@pytest.mark.parametrize("order", ["AAAAAA", "ABCDAB"])
def test_after_a_gap_old_ranges_vouch_for_no_place(gap, order):
    found = []
    for seed in range(20):
        chance, began = np.random.default_rng(seed), 7.0 * seed
        engine = Tracker({"sensors": {name: {"position": list(at)} for name, at in CORNERS.items()}})
        for time in began + np.arange(0, 20, 0.25):
            engine.push("tag", ranges_to(circling(time), CORNERS, chance, 0.03), time=time, complete=True)
        for step, name in enumerate(order):
            time = began + 20 + gap + step / 4
            ranges = ranges_to(circling(time), {name: CORNERS[name]}, chance, 0.03)
            fixes = engine.push("tag", ranges, time=time, complete=True)
            found += [fix["track"] for fix in fixes if "track" in fix]
        assert "track" in fixes[-1] or len(set(order)) == 1
    assert not found or sure_and_wrong(found) == 0


@pytest.mark.parametrize("size", [0.01, 1500.0])
@pytest.mark.parametrize("keys_of", [as_ranges, as_arrivals])
def test_it_has_no_favourite_size_of_site(size, keys_of):
    def path(time):
        return tuple(size * np.array(circling(time, speed=0.15)))

    sensors = {name: (size * x, size * y) for name, (x, y) in HALL.items()}
    fixes = run(keys_of, sensors, path, steps=100, period=2.0, noise=0.02 * size)[10:]
    assert rms(flat_errors(tracks(fixes), path)) < 1.05 * rms(flat_errors(fixes, path))
    assert share_good(tracks(fixes)) > 0.9
    assert share_held(tracks(fixes), path) > 0.9


def test_ranges_and_arrivals_that_take_turns_feed_one_track():
    fixes = run(lambda ranges, time: (as_arrivals if round(time / 0.2) % 2 else as_ranges)(ranges, time))[20:]
    assert rms(flat_errors(tracks(fixes), circling)) < 0.9 * rms(flat_errors(fixes, circling))
    assert min(math.hypot(*track["velocity"]) for track in tracks(fixes)) > 0.6


def test_a_sensor_s_scale_stretches_its_distance_and_not_its_arrival_time():
    sensors = {name: {"position": list(at), "scale": 1.01 if name == "C" else 1} for name, at in HALL.items()}
    ranges = ranges_to((6, 5))
    ranges["C"] *= 1.01
    arrivals = {name: 1e-3 + value / LIGHT for name, value in ranges.items()}
    (fix,) = Tracker({"sensors": sensors}).push("tag", arrivals=arrivals, time=0, complete=True)
    assert fix["position"] == pytest.approx([6, 5], abs=1e-3)


def test_a_wide_sigma_for_a_blocked_path_helps_the_track():
    def keys_of(ranges, time):
        blocked = "ABCDEF"[int(time // 6) % 6]
        ranges[blocked] += 0.8
        return {"ranges": ranges, "sigmas": {name: 1.0 if name == blocked else 0.05 for name in ranges}}

    fixes = run(keys_of)
    assert rms(flat_errors(tracks(fixes), circling)) < rms(flat_errors(fixes, circling))


def test_a_still_target_goes_on_learning_after_a_sensor_s_position_was_sent():
    def keys_of(ranges, time):
        return {"ranges": ranges} | ({"positions": {"A": HALL["A"]}} if time == 0 else {})

    found = tracks(run(keys_of, path=lambda _: (6, 5), noise=0.3, targets={"tag": {"still": True}}))
    assert math.dist(found[-1]["position"], (6, 5)) < 0.06 < math.dist(found[0]["position"], (6, 5))


@pytest.mark.parametrize("short", [0.8, 1.5, 5.0])
def test_a_sensor_that_always_reads_short_does_not_drag_the_track_in_the_long_run(short):
    fixes = run(lambda ranges, _: {"ranges": ranges | {"B": ranges["B"] - short}}, steps=2000, sigma=0.05)
    errors = flat_errors(tracks(fixes), circling)
    assert rms(errors[1000:]) < 1.3 * rms(errors[:200])
