"""Feeds as they really come: any polling order, copies, separate clocks, long sleeps, nothing stated."""

import itertools
import math

import msgpack
import numpy as np
import pytest

from tests.engines import Engine
from tests.support import HALL, circling, json_lines, ranges_to, site_of, whole_round
from tracker.protocol import RangeMessage

FOUR = {name: HALL[name] for name in "ABCD"}


def drive(arrivals, sensors=FOUR, **settings):
    """`arrivals` are (now, message). Returns the fixes and the last status, whose books must balance."""
    engine, fixes = Engine(site_of(sensors, **settings)), []
    for now, message in arrivals:
        while engine.next_due <= now:
            fixes += engine.tick(engine.next_due)
        fixes += engine.receive(message, now)
    status = engine.status(now)
    counts = status["ranges"]
    assert counts["received"] == sum(counts[fate] for fate in ("used", "excluded", "rejected", "waiting"))
    return fixes + engine.flush(), status


def polled(schedule, sigma=0.05, speed=1.0, clocks=None, sensors=FOUR):
    chance = np.random.default_rng(0)
    for time, name in schedule:
        value = math.dist(circling(time, speed=speed), sensors[name]) + chance.normal(0, sigma)
        yield time, RangeMessage("tag", {name: value}, time=time + (clocks or {}).get(name, 0))


def in_order(order, gap, count=600):
    return zip((np.arange(count) * gap + 1000).tolist(), itertools.cycle(order), strict=False)


def bursts(period, rounds, order="ABCD", gap=0.005):
    return [(k * period + i * gap, name) for k in range(rounds) for i, name in enumerate(order)]


def errors(estimates, speed=1.0):
    return np.array([math.dist(each["position"], circling(each["time"], speed=speed)) for each in estimates])


ORDERS = {
    "in turn": "ABCD",
    "twice each": "AABBCCDD",
    "five each": "".join(name * 5 for name in "ABCD"),
    "there and back": "ABCDDCBA",
    "one fast": "AAABAAACAAAD",
    "random": "".join(np.random.default_rng(1).choice(list("ABCD"), 600)),
}


@pytest.mark.parametrize("gap", [0.005, 0.05])
@pytest.mark.parametrize("order", ORDERS)
def test_any_polling_order_gives_positions_and_a_track_with_nothing_stated(order, gap):
    fixes, status = drive(polled(in_order(ORDERS[order], gap)))
    later = fixes[len(fixes) // 4 : -1]
    assert len(later) >= 20
    assert np.mean([len(fix.get("residuals", ())) >= 3 for fix in later]) > 0.95
    assert errors([fix["track"] for fix in later]).max() < 0.35
    assert status["ranges"]["used"] > 0.93 * 600


@pytest.mark.parametrize("window", [None, 0.25])
def test_repeats_give_one_fix_a_round_from_every_sensor(window):
    fixes, status = drive(polled(in_order("AABBCCDD", 0.025, 400)), epoch_window=window)
    assert [len(fix["residuals"]) for fix in fixes[-45:]] == [4] * 45
    assert 49 <= len(fixes) <= 52
    assert status["ranges"]["rejected"] <= 4 * (window is None)


def test_every_repeat_reaches_the_track():
    """Twenty ranges at one instant know more than four. The fix takes each sensor's newest, and does not."""
    once, often = (
        drive(polled(bursts(1.0, 200, order, 1e-4), sigma=0.3), sigma=0.3)[0][20:]
        for order in ("ABCD", "AAAAABBBBBCCCCCD")
    )
    assert errors(often).mean() == pytest.approx(errors(once).mean(), rel=0.2)
    assert (
        errors([fix["track"] for fix in often]).mean() < 0.75 * errors([fix["track"] for fix in once]).mean()
    )


def test_a_late_range_reaches_the_track():
    def arrivals(with_late):
        for time, message in polled(bursts(0.2, 50, "ABC"), sigma=0.01):
            message.epoch = round(time / 0.2)
            if "C" not in message.ranges:
                yield time, message
            elif with_late:
                yield time + 0.15, message

    (fixes, status), (without, _) = (drive(arrivals(each), sigma=0.05) for each in (True, False))
    assert status["rejected"]["late"] == 50
    assert all(len(fix["residuals"]) == 2 for fix in fixes)
    # Two sensors cannot tell the target from its mirror image. Only the late ones can.
    assert (fixes[49]["track"]["horizontal_status"], without[49]["track"]["horizontal_status"]) == (
        "good",
        "degraded",
    )


@pytest.mark.parametrize(("gap", "low", "high"), [(0.25, 0.75, 2.0), (0.01, 0.03, 0.1), (8.0, 24, 64)])
def test_the_window_is_learnt_and_shown(gap, low, high):
    fixes, status = drive(polled(in_order("ABCD", gap, 200), speed=0.01))
    assert low <= status["site"]["epoch_window"] <= high
    assert status["site"]["learnt"] == ["sigma", "epoch_window", "lost_after"]
    assert all(len(fix["residuals"]) == 4 for fix in fixes[10:-1])


def test_bursts_with_dropouts_are_never_mixed():
    chance = np.random.default_rng(2)
    schedule = [each for each in bursts(1.0, 100, HALL, 0.04) if chance.random() > 0.15]
    for window in (None, 1.5):
        fixes, _ = drive(polled(schedule, sensors=HALL), HALL, epoch_window=window)
        assert np.mean([fix["time"] % 1 < 0.2 for fix in fixes[5:]]) > 0.93


def test_stated_settings_are_obeyed():
    fixes, status = drive(polled(in_order("ABCD", 0.25, 200)), sigma=0.5, epoch_window=0.1, lost_after=60.0)
    assert status["site"] == {"sigma": 0.5, "epoch_window": 0.1, "lost_after": 60.0, "learnt": []}
    assert all(fix["status"] == "none" for fix in fixes)
    assert errors([fix["track"] for fix in fixes[20:]]).max() < 0.5  # the track needs no epochs


@pytest.mark.parametrize("sigma", [0.02, 0.1, 1.0])
def test_sigma_is_learnt_and_the_fixes_use_it(sigma):
    fixes, status = drive(polled(bursts(0.1, 400, HALL, 0), sigma, sensors=HALL), HALL)
    assert status["site"]["sigma"] == pytest.approx(sigma, rel=0.25)
    later = fixes[100:]
    assert np.mean([fix["status"] == "good" for fix in later]) > 0.97
    assert 0.9 < np.mean(errors(later) <= [fix["radius"] for fix in later]) < 0.995


@pytest.mark.parametrize("period", [20, 60, 3600])
def test_a_tag_that_sleeps_is_lost_only_before_its_pace_is_known(period):
    rounds = [k for k in range(12) if k != 7]  # one report goes missing
    arrivals = [(k * period, whole_round(circling(7 * k), k * period)) for k in rounds]
    fixes, status = drive(arrivals, HALL)
    assert [index for index, fix in enumerate(fixes) if "lost" in fix["flags"]] == [1]
    assert 2 * period < status["site"]["lost_after"] < 6 * period
    assert all(math.dist(fix["track"]["position"], fix["position"]) < 0.05 for fix in fixes[2:])


def test_a_fast_tag_that_was_away_once_is_lost_as_soon_as_before():
    times = [k / 10 for k in (*range(100), *range(36000, 36400), 36500)]
    fixes, _ = drive([(time, whole_round((8, 6), time)) for time in times], HALL)
    assert [fix["time"] for fix in fixes if "lost" in fix["flags"]] == pytest.approx([9.9, 3639.9])


@pytest.mark.parametrize("lag", [0, 1, 5])
@pytest.mark.parametrize("first", [None, 0, 1])
@pytest.mark.parametrize("kind", ["complete", "whole", "one by one"])
def test_a_second_gateway_changes_nothing(kind, first, lag):
    def messages(step):
        ranges = ranges_to(circling(step / 10), FOUR, np.random.default_rng(step))
        parts = [{name: value} for name, value in ranges.items()] if kind == "one by one" else [ranges]
        number = None if first is None else first + step
        return [
            RangeMessage("tag", part, None, None, step / 10, number, kind == "complete") for part in parts
        ]

    alone, _ = drive((step / 10, each) for step in range(40) for each in messages(step))
    doubled, status = drive(
        (step / 10, each)
        for step in range(40)
        for each in messages(step) + (messages(step - lag) if step >= lag else [])
    )
    assert doubled == alone
    assert status["rejected"] == {"duplicate": 4 * (40 - lag)}


@pytest.mark.parametrize("rounds", [1, 3, 30])
def test_a_simulation_that_repeats_itself_is_answered_again(rounds):
    engine, runs = Engine(site_of()), []
    for now in (0.0, 2.0):
        runs.append([])
        for step in range(rounds):
            fixes = engine.receive(whole_round(circling(step / 10), step / 10, step), now)
            (fix,) = fixes or engine.tick(now := engine.next_due)
            runs[-1].append((fix["epoch"], fix["position"], fix["track"]))
    assert runs[0] == runs[1]


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize("period", [0.1, 2.0])
@pytest.mark.parametrize(
    "offsets", [(0, 5000, -70, 12), (100, 200, 300, 400), (9000, 30, 20, 3), (0, 0.7, -0.5, 0.3)]
)
def test_sensors_with_their_own_clocks_give_one_steady_time(offsets, period, numbered):
    arrivals = list(polled(bursts(period, 60), speed=0.3, clocks=dict(zip(FOUR, offsets, strict=True))))
    for now, message in arrivals:
        message.epoch = int(now / period + 0.5) if numbered else None
    fixes, _ = drive(arrivals)
    later = fixes[-45:]
    assert np.diff([fix["time"] for fix in later]) == pytest.approx(period, abs=0.01)
    assert all(len(fix["residuals"]) == 4 for fix in later)
    assert np.median([math.hypot(*fix["track"]["velocity"]) for fix in later]) == pytest.approx(0.3, abs=0.1)


@pytest.mark.parametrize("period", [0.1, 2.0])
@pytest.mark.parametrize(
    "offsets", [(0, 5000, -70, 12, 333, -4000), (7200, 0, 0, 0, 0, 0), (0, 0, -7200, 0, 0, 0)]
)
def test_a_file_of_separate_clocks_gives_one_steady_time(command, write, site_file, period, offsets):
    clocks = dict(zip(HALL, offsets, strict=True))
    lines = (
        f'{{"target": "t", "time": {each.time}, "ranges": {{"{name}": {value}}}}}\n'
        for _, each in polled(bursts(period, 40, HALL), clocks=clocks, sensors=HALL, speed=0.3)
        for name, value in each.ranges.items()
    )
    fixes = json_lines(
        command("tracker", "replay", write("r.jsonl", "".join(lines)), "--site", site_file).out
    )
    assert np.diff([fix["time"] for fix in fixes[-30:]]) == pytest.approx(period, abs=0.01)
    assert all(len(fix["residuals"]) == 6 for fix in fixes[-30:])


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize("stray_time", [None, 1.8e9, -500.0, 60.0])
@pytest.mark.parametrize("stamped", [False, True])
def test_one_message_on_another_clock_is_soon_forgotten(stamped, stray_time, numbered):
    arrivals = [(now + 1.8e9, each) for now, each in polled(bursts(0.1, 200))]
    for index, (_, message) in enumerate(arrivals):
        message.epoch, message.time = index // 4 if numbered else None, message.time if stamped else None
    stray = RangeMessage("tag", ranges_to((3, 3), FOUR), time=stray_time, complete=True)
    arrivals.insert(400, (arrivals[399][0] + 0.01, stray))
    later = drive(arrivals)[0][-80:]
    tracks = [fix["track"] | {"time": fix["track"]["time"] % 1.8e9} for fix in later]
    assert np.diff([fix["time"] for fix in later]) == pytest.approx(0.1, abs=0.01)
    assert errors(tracks).max() < 0.25
    assert sum(fix["status"] == "good" for fix in later) >= 75


def test_a_slow_feed_played_at_full_speed_keeps_its_own_times():
    fixes, _ = drive(
        (index / 1000, each) for index, (_, each) in enumerate(polled(in_order("ABCD", 9.0, 80), speed=0.01))
    )
    assert np.diff([fix["time"] for fix in fixes[-10:-1]]) == pytest.approx(36)


@pytest.mark.parametrize("sigma", [0, -1, math.nan, math.inf, "wide", [1]])
def test_a_bad_sigma_drops_only_its_own_range(sigma):
    engine = Engine(site_of())
    payload = msgpack.packb({"target": "t", "ranges": ranges_to((8, 6)), "sigmas": {"A": 0.2, "B": sigma}})
    (fix,) = engine.receive(engine.decode(payload), 0.0)
    assert (fix["excluded"], fix["position"]) == (["B"], pytest.approx([8, 6]))
