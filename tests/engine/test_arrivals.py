"""Arrival times, differences, carried sensors and measured heights."""

import json
import math
from decimal import Decimal

import numpy as np
import pytest

import tracker
from scripts import arrivals as benchmark
from tests.engine.test_feeds import drive, errors
from tests.support import HALL, ROOM, circling, json_lines, ranges_to, site_of
from tracker.files.site_file import read_site, site_text
from tracker.protocol import RangeMessage

LIGHT, TICK = 299792458.0, 1 / (128 * 499.2e6)
PLACES = list(HALL.values())


def test_random_problems_against_an_independent_search():
    worse, held = benchmark.random_problems(2000, seed=1)
    assert worse <= 0.005
    assert 0.93 <= held <= 0.97


def test_with_blocked_paths_the_track_beats_a_robust_fit():
    robust, _, track = benchmark.blocked_warehouse(10)
    assert track < 0.7 * robust


def test_two_solutions_a_late_echo_and_what_is_certified():
    def heard(point, sensors):
        return np.array([7.0 + math.dist(point, at) / 343 for at in sensors])

    three = tracker.locate_arrivals(PLACES[:3], heard((30, -8), PLACES[:3]), 343, 0.001)
    assert {"ambiguous", "no_redundancy"} <= set(three.flags)
    for point in (three.position, three.alternative):
        assert np.ptp(heard(point, PLACES[:3]) - heard((30, -8), PLACES[:3])) < 1e-7
    echoed = tracker.locate_arrivals(PLACES, heard((8, 6), PLACES) + np.eye(6)[2] * 0.01, 343)
    assert (echoed.status, echoed.excluded, list(echoed.position)) == ("good", [2], pytest.approx([8, 6]))
    assert echoed.residuals[2] == pytest.approx(3.43)
    noisy = heard((8, 6), PLACES) + np.random.default_rng(0).normal(0, 2e-4, 6)
    assert (echoed.certified, tracker.locate_arrivals(PLACES, noisy, 343).certified) == (True, False)
    assert tracker.locate_arrivals(PLACES[:2], [0, 0], 343).flags == ["too_few_ranges"]
    with pytest.raises(tracker.InputError, match="coarse"):
        tracker.locate_arrivals(PLACES, noisy + 1.7e9, LIGHT)


def test_the_radius_holds_outside_the_array():
    ranges = np.random.default_rng(0).normal(list(ranges_to((70, 40)).values()), 0.1, (2000, 6))
    fixes = tracker.locate_arrivals(PLACES, ranges, 1.0)
    assert 0.92 < np.mean(np.linalg.norm(fixes.position - (70, 40), axis=1) <= fixes.radius) < 0.995


def emissions(form, whole, numbered, count=150):
    chance = np.random.default_rng(0)
    for step in range(count):
        time, names = step / 10, list(HALL)
        ranges = ranges_to(circling(time), chance=chance, sigma=0.05)
        if form == "arrivals":
            parts = [{"arrivals": {name: time + value / LIGHT}} for name, value in ranges.items()]
        elif form == "ticks":  # each emission straddles the counter's wrap
            parts = [
                {"arrival_ticks": {k: (round((v - 11) / LIGHT / TICK) + 999 * step * (step % 2)) % 2**40}}
                for k, v in ranges.items()
            ]
        else:
            pairs = zip(names[1:], names if form == "chain" else 5 * names[:1], strict=False)
            parts = [{"differences": {a: ranges[a] - ranges[b]}, "reference": b} for a, b in pairs]
        if whole:
            key = next(iter(parts[0]))
            parts = [parts[0] | {key: {k: v for part in parts for k, v in part[key].items()}}]
        for order, part in enumerate(parts):
            yield (
                time + order / 1000,
                RangeMessage("tag", time=time, epoch=step if numbered else None, **part),
            )


@pytest.mark.parametrize(
    ("form", "whole"), [("chain", False), *((f, w) for f in ("arrivals", "ticks", "star") for w in (0, 1))]
)
@pytest.mark.parametrize("numbered", [False, True])
def test_every_form_gives_a_fix_for_each_emission_and_a_better_track(form, whole, numbered):
    fixes, status = drive(emissions(form, whole, numbered), HALL, tick=TICK, tick_bits=40)
    assert (len(fixes), status["rejected"], {len(fix["residuals"]) for fix in fixes}) == (150, {}, {6})
    own, tracked = errors(fixes[10:]), errors([fix["track"] for fix in fixes[10:]])
    assert np.mean(tracked**2) < np.mean(own**2) < 0.06**2
    assert np.mean(tracked < [fix["track"]["radius"] for fix in fixes[10:]]) > 0.9


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"arrivals": {"A": 1.7e9}}, "too_coarse"),
        ({"arrival_ticks": {"A": 1}}, "invalid"),
        ({"differences": {"A": 1.0}}, "invalid"),
        ({"differences": {"A": 1.0}, "reference": "B", "ranges": {"A": 1.0}}, "invalid"),
    ],
)
def test_what_cannot_be_used_is_refused_with_its_reason(fields, reason):
    assert drive([(0.0, RangeMessage("t", **fields))])[1]["rejected"] == {reason: 1}


def arrival_table(steps, offsets=(0,) * 6, digits=12):
    chance, rows = np.random.default_rng(0), ["sensor,arrival\n"]
    for step in range(steps):
        radius = 4.5 + 2 * math.sin(step / 23)
        ranges = ranges_to(circling(step / 5, radius=radius, speed=radius / 4.5), chance=chance, sigma=0.03)
        for (name, value), offset in zip(ranges.items(), offsets, strict=True):
            rows.append(
                f"{name},{1_700_003_835 + Decimal(step) / 5 + Decimal((value + offset) / LIGHT):.{digits}f}\n"
            )
    return "".join(rows)


def test_a_table_of_unix_times_keeps_its_nanoseconds_and_smooths(command, write, site_file):
    words = "tracker", "replay", write("a.csv", arrival_table(100)), "--site", site_file
    live, smooth = (json_lines(command(*words, *more).out) for more in ([], ["--smooth"]))
    assert (len(live), live[0]["position"]) == (100, pytest.approx((14.5, 7), abs=0.1))
    assert max(fix["rms"] for fix in live) < 0.06
    assert all(
        a["track"]["radius"] < b["track"]["radius"] for a, b in zip(smooth[5:-1], live[5:], strict=False)
    )
    rounded = write("b.csv", arrival_table(100, digits=7))
    assert "too coarse" in command("tracker", "replay", rounded, "--site", site_file, code=2).log


def test_calibrate_finds_the_clock_offsets_and_check_rates_the_layout(command, write, site_file, tmp_path):
    offsets, out = (0.5, -0.4, 0.9, 0.0, -0.7, -0.3), tmp_path / "new.toml"
    command(
        "tracker", "calibrate", write("a.csv", arrival_table(900, offsets)), "--site", site_file, "--out", out
    )
    assert [sensor.offset for sensor in read_site(out).sensors.values()] == pytest.approx(offsets, abs=0.04)
    plain, timed = (
        json.loads(command("tracker", "check", "--site", site_file, "--json", *more).out)
        for more in ([], ["--arrivals"])
    )
    assert timed["radius"]["worst"] > 1.2 * plain["radius"]["worst"]


def test_one_ship_locates_still_targets(command, tmp_path):
    command("tracker-sim", "run", "ship", "--out", tmp_path)
    fixes = json_lines(
        command("tracker", "replay", tmp_path / "ranges.csv", "--site", tmp_path / "site.toml").out
    )
    for name, truth in (("north", (40, 180)), ("south", (-90, -150))):
        tracks = [fix["track"] for fix in fixes if fix["target"] == name and "track" in fix]
        misses = np.array([math.dist(each["position"][:2], truth) for each in tracks])
        assert np.mean(misses <= [each["horizontal_radius"] for each in tracks]) > 0.9
        assert (misses[-1] < 0.3, tracks[-1]["horizontal_status"]) == (True, "good")


def test_carried_sensors_and_a_depth_gauge_through_the_service(serve, write):
    service = serve(site=write("room.toml", site_text(site_of(ROOM), [])))
    with tracker.Lockstep("auv", service.ranges, service.fixes) as rig:
        for step in range(30):
            here, places = (
                (4 + step / 20, 3, 2 - step / 50),
                {"R0": (step / 5, -1, 0), "R3": ROOM["R3"], "R7": ROOM["R7"]},
            )
            fix = rig.step(ranges_to(here, places), step / 10, positions={"R0": places["R0"]}, height=here[2])
            assert (fix["status"], fix["position"]) == ("good", pytest.approx(here))
    assert fix["track"]["position"] + fix["track"]["velocity"] == pytest.approx(
        [*here, 0.5, 0, -0.2], abs=0.05
    )
    with tracker.Subscriber(service.fixes) as fixes:
        assert fixes.status["sensors"]["R0"]["position"] == [5.8, -1, 0]


def test_a_faulty_pair_in_a_loop_moves_neither_the_fix_nor_the_track():
    names, chance, messages = list(HALL), np.random.default_rng(0), []
    for step in range(1200):
        time, sensor, reference = step / 200, names[(step + 1) % 6], names[step % 6]
        ranges = ranges_to(circling(time), chance=chance, sigma=0.05)
        difference = ranges[sensor] - ranges[reference] + 3.0 * (step % 41 == 40)
        messages.append(
            (time, RangeMessage("t", time=time, differences={sensor: difference}, reference=reference))
        )
    fixes = drive(messages, HALL)[0][10:-1]
    assert (errors(fixes).max() < 0.3, errors([fix["track"] for fix in fixes]).max() < 0.15) == (True, True)
