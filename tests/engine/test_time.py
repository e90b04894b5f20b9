"""Every source of stamps, with a clock that is off by any amount, steps, drifts or is only late."""

import math

import numpy as np
import pytest

import tracker
from tests.engines import Engine
from tests.motion.test_bodies import ONE, THREE, messages, pose, site
from tests.support import HALL, ranges_to, site_of
from tracker.files.site_file import site_from
from tracker.protocol import RangeMessage

UNIX = 1.8e9


def tracks_of(fixes, zero=0.0):
    """The robot's errors at its tracks' own times, and the share of its good tracks beyond three radii."""
    tracks = [fix["track"] for fix in fixes if fix["target"] == "robot" and "track" in fix]
    tracks = [track for track in tracks if track["time"] > zero + 8]
    errors = np.array([abs(complex(*each["position"]) - pose(each["time"] - zero)[0]) for each in tracks])
    is_sure = np.array([each["horizontal_status"] == "good" for each in tracks])
    radii = np.array([each["horizontal_radius"] for each in tracks])
    assert is_sure.mean() > 0.95
    return errors, np.mean(is_sure & (errors > 3 * radii))


def served(tags, ahead, delay=lambda message: 0.0, pace=1.0, zero=UNIX):
    """`ahead` gives the odometry's clock, and `delay` each message's journey. There is an outage at 25 s."""
    arriving = []
    for message in messages(tags, 32, dark=[(25, 29)]):
        arrival = UNIX + message.time / pace + delay(message)
        message.time += zero + (0.0 if message.ranges else ahead(message.time))
        arriving.append((arrival, message))
    engine = Engine(site_from(site(tags, lost_after=1000)))
    for arrival, message in sorted(arriving, key=lambda each: each[0]):
        engine.take(message, engine.reader.rows(message), arrival)
    return engine.flush()


@pytest.mark.parametrize("tags", [ONE, THREE], ids=["one", "three"])
@pytest.mark.parametrize("offset", [0.4, 1, 2, 4, 60, 1e6, -0.4, -1, -4, -UNIX])
def test_odometry_on_any_clock_carries_a_body_through_an_outage(tags, offset):
    chance = np.random.default_rng(0)
    errors, wrong = tracks_of(served(tags, lambda _: offset, lambda _: chance.exponential(0.005)), UNIX)
    assert (errors.max() < 0.25, np.median(errors) < 0.04, wrong) == (True, True, 0)


@pytest.mark.parametrize(
    "ahead",
    [lambda time: 3.0 * (time > 15), lambda time: -40.0 * (time > 15), lambda time: 2 + 0.01 * time],
    ids=["ahead", "back", "drift"],
)
def test_an_odometer_s_clock_may_step_or_drift(ahead):
    errors, wrong = tracks_of(served(THREE, ahead), UNIX)
    assert (errors.max() < 0.25, wrong) == (True, 0)


@pytest.mark.parametrize(("pace", "zero"), [(1, 0.0), (200, 0.0), (0.05, 0.0), (200, UNIX)])
def test_stamps_that_share_a_clock_are_left_as_they_are_at_any_pace(pace, zero):
    expected = served(THREE, lambda _: 0.0, zero=zero)
    assert served(THREE, lambda _: 0.0, pace=pace, zero=zero) == expected
    assert {round((fix["time"] - zero) * 20, 3) % 1 for fix in expected} == {0}


@pytest.mark.parametrize("is_ranges", [True, False])
def test_a_link_that_stalls_is_no_step_of_a_clock(is_ranges):
    def delay(message):
        is_held = bool(message.ranges) == is_ranges and 15 < message.time < 17
        return (17 - message.time) * 0.99 if is_held else 0.0

    fixes = served(THREE, lambda _: 0.0, delay)
    errors, wrong = tracks_of(fixes, UNIX)
    assert (errors.max() < 0.25, wrong) == (True, 0)
    assert {round((fix["time"] - UNIX) * 20, 3) % 1 for fix in fixes} == {0}


@pytest.mark.parametrize("late", [0.2, 0.6, 2.0])
def test_ranges_that_always_come_late_look_like_an_offset_and_do_little_harm(late):
    errors, wrong = tracks_of(served(THREE, lambda _: 0.0, lambda each: late * bool(each.ranges)), UNIX)
    assert (np.median(errors) < 0.05, wrong < 0.1) == (True, True)


@pytest.mark.parametrize("offset", [2.0, -2.0, 60.0])
def test_an_embedded_tracker_learns_the_odometer_s_clock_too(offset):
    engine, fixes = tracker.Tracker(site(THREE)), []
    for each in messages(THREE, 32, dark=[(25, 29)]):
        keys = {key: getattr(each, key) for key in ("ranges", "complete", "speed", "yaw_rate")}
        fixes += engine.push(each.target, time=each.time + (0.0 if each.ranges else offset), **keys)
        fixes += engine.tick(each.time)
    errors, wrong = tracks_of(fixes)
    assert (errors.max() < 0.25, wrong) == (True, 0)
    assert not [fix for fix in fixes if "lost" in fix["flags"] and fix["time"] > 1]


@pytest.mark.parametrize("period", [0.1, 1.0])
@pytest.mark.parametrize("offset", [0, 0.7, 2, 4.5, -2, -4.5, 300])
def test_a_climbing_target_s_height_is_dated_on_the_ranges_clock(offset, period):
    ceiling = {name: (*at, 30.0) for name, at in HALL.items()}
    engine, errors = Engine(site_of(ceiling)), []
    for step in range(200):
        time = step / 10
        if step % round(10 * period) == 0:
            engine.receive(RangeMessage("t", height=time, time=time + offset), UNIX + time)
        ranges = ranges_to((8, 6, time), ceiling)
        (fix,) = engine.receive(RangeMessage("t", ranges, time=time, complete=True), UNIX + time + 0.002)
        errors.append(abs(fix["position"][2] - time))
    assert max(errors[60:]) < 0.12


def test_a_foreign_sensor_s_stamps_are_better_than_its_arrivals():
    engine, chance, errors = Engine(site_of(epoch_window=0.2)), np.random.default_rng(0), []
    for step in range(300):
        for turn, (name, value) in enumerate(ranges_to((8, 6)).items()):
            time = step / 2 + turn / 100
            stamp, delay = (time + 5000, chance.uniform(0, 0.08)) if name == "F" else (time, 0.0)
            fixes = engine.receive(RangeMessage("t", {name: value}, time=stamp, epoch=step), time + delay)
        errors += [abs(fix["track"]["time"] - time) for fix in fixes]
    assert np.median(errors) < 0.02  # by its arrival it would be 0.04


def partial(engine, name, time):
    return engine.push(name, {key: ranges_to((8, 6))[key] for key in "ABCD"}, time=time)


@pytest.mark.parametrize("name", ["old", "new"])
@pytest.mark.parametrize("is_lost", [True, False])
@pytest.mark.parametrize("first_run", [3.0, 1000.0])
def test_after_the_time_has_gone_back_tick_closes_epochs_and_reports_losses(name, is_lost, first_run):
    engine = tracker.Tracker(site(ONE, lost_after=5))
    for time in np.arange(first_run - 1, first_run, 0.1):
        engine.push("old", ranges_to((8, 6)), time=time, complete=True)
    assert not is_lost or engine.tick(first_run + 6)[0]["flags"] == ["lost"]
    assert partial(engine, name, 0.0) == engine.tick(0.05) == []
    assert [(fix["target"], fix["time"]) for fix in engine.tick(0.5)] == [(name, 0.0)]
    assert engine.tick(4.8) == []
    assert name in [fix["target"] for fix in engine.tick(5.2) if fix["flags"] == ["lost"]]


def test_after_the_time_has_gone_back_pushes_alone_report_losses():
    engine = tracker.Tracker(site(ONE))
    engine.push("old", ranges_to((8, 6)), time=1000.0, complete=True)
    lost = {}
    for step in range(80):
        fixes = engine.push("new", ranges_to((8, 6)), time=step / 10, complete=True)
        lost |= {fix["target"]: step / 10 for fix in fixes if fix["flags"] == ["lost"]}
    assert lost == {"old": pytest.approx(5.0, abs=0.11)}


@pytest.mark.parametrize("behind", [0.5, 2.0, 1000.0])
@pytest.mark.parametrize("ticks", [False, True])
def test_a_target_that_is_always_behind_does_not_make_the_time_race(behind, ticks):
    engine, fixes = tracker.Tracker(site(ONE)), []
    for step in range(200):
        time = 2000 + step / 10
        fixes += engine.push("prompt", ranges_to((8, 6)), time=time, complete=True)
        fixes += engine.push("late", ranges_to((8, 6)), time=time - behind, complete=True)
        fixes += engine.push("slow", ranges_to((8, 6)), time=time, complete=True) if step % 45 == 0 else []
        fixes += engine.tick(time - behind) if ticks else []
    assert not [fix for fix in fixes if "lost" in fix["flags"]]
    assert math.isclose(engine.status()["sensors"]["A"]["silence"], 0.0, abs_tol=1e-6)
