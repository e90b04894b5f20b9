"""`tracker.Tracker`, as a program embeds it."""

import copy
import json
import math
import subprocess
import sys
import types

import numpy as np
import pytest

import tracker
from tests.support import HALL, ROOT, circling, json_lines, ranges_to

SITE = {
    "origin": {"latitude": 48.0, "longitude": 11.0},
    "sensors": {name: {"position": at} for name, at in HALL.items()},
    "zones": {"east": {"polygon": [[10, 0], [20, 0], [20, 15], [10, 15]]}},
}
TOML = "origin = { latitude = 48.0, longitude = 11.0 }\n[sensors]\n{}\n[zones.east]\npolygon = {}".replace(
    "{}", "\n".join(f"{name} = {{ position = {list(at)} }}" for name, at in HALL.items()), 1
).replace("{}", str(SITE["zones"]["east"]["polygon"]))


def feed(timed):
    """One target sends whole rounds and falls silent, and one is polled and loses some ranges."""
    chance = np.random.default_rng(0)
    for step in range(200):
        time = step / 10
        if step < 80:
            ranges = ranges_to(circling(time), chance=chance)
            yield {"target": "whole", "ranges": ranges, "complete": True} | ({"time": time} if timed else {})
        for turn, (name, value) in enumerate(ranges_to(circling(-time), chance=chance).items()):
            if chance.random() > 0.1:
                message = {"target": "polled", "ranges": {name: value}, "sigmas": {name: 0.1}}
                yield message | ({"time": time + turn / 100} if timed else {})


def test_it_gives_what_replay_gives(command, write):
    site, lines = write("site.toml", TOML), "".join(json.dumps(each) + "\n" for each in feed(True))
    replayed = json_lines(command("tracker", "replay", write("r.jsonl", lines), "--site", site).out)
    for given in (site, str(site), SITE):
        engine = tracker.Tracker(given)
        fixes = [fix for message in feed(True) for fix in engine.push(**message)]
        assert fixes + engine.flush() == replayed
    assert {("lost",), ()} <= {tuple(fix["flags"]) for fix in replayed}
    assert {("east",), ()} == {tuple(fix["zones"]) for fix in replayed}


def test_rounds_without_times_are_spaced_as_replay_spaces_them(command, write):
    messages = [each for each in feed(False) if each["target"] == "polled"]
    lines, engine = write("r.jsonl", "\n".join(map(json.dumps, messages))), tracker.Tracker(SITE)
    replayed = json_lines(command("tracker", "replay", lines, "--site", write("site.toml", TOML)).out)
    assert [fix for message in messages for fix in engine.push(**message)] + engine.flush() == replayed


def test_tick_closes_an_epoch_at_its_deadline_and_then_loses_the_target():
    engine = tracker.Tracker(SITE)
    assert engine.push("t", {name: ranges_to((12, 6))[name] for name in "ABC"}, time=-3.0) == []
    assert engine.tick(-2.95) == []
    (fix,) = engine.tick(-2.8)
    assert (fix["position"], fix["time"]) == (pytest.approx([12, 6]), -3.0)
    assert engine.tick(1.9) == []
    assert [(each["flags"], each["zones"]) for each in engine.tick(2.1)] == [(["lost"], [])]


def test_after_its_clock_starts_again_a_target_is_still_lost_in_time():
    engine, chance = tracker.Tracker(SITE), np.random.default_rng(0)
    for step in [*range(1000), *range(10)]:
        (fix,) = engine.push("t", ranges_to((8, 6), chance=chance), time=step / 10, complete=True)
    assert (fix["track"]["time"], engine.tick(5.0)) == (0.9, [])
    assert engine.tick(6.0)[0]["flags"] == ["lost"]


def test_it_takes_numpy_and_any_map_and_changes_neither():
    site = {"sensors": {name: {"position": np.array(at, np.float32)} for name, at in HALL.items()}}
    engine, ranges = tracker.Tracker(site | {"sigma": np.float64(0.1)}), ranges_to((8, 6))
    first = {np.str_(name): np.float32(ranges[name]) for name in "ABC"}
    rest, sigmas = {name: np.float64(ranges[name]) for name in "DEF"}, dict.fromkeys("ABC", 0.2)
    before = copy.deepcopy((first, rest, sigmas))
    keys = {"time": np.float32(1), "epoch": np.int64(7), "complete": np.False_}
    assert engine.push(np.int64(5), first, sigmas=sigmas, positions={"A": np.zeros(2)}, **keys) == []
    (fix,) = engine.push("5", types.MappingProxyType(rest), **keys)
    assert (first, rest, sigmas) == before
    assert (fix["target"], fix["epoch"], fix["position"]) == ("5", 7, pytest.approx([8, 6], abs=1e-4))
    assert json.loads(json.dumps(fix)) == fix


def test_changing_a_fix_does_not_change_the_next():
    def fixes(spoil):
        engine, distances = tracker.Tracker(SITE), ranges_to((14, 6))
        for step in range(20):
            for sensor, reference in zip("BCDEFA", "ABCDEF", strict=True):
                difference = {sensor: distances[sensor] - distances[reference] + step * 1e-3}
                for fix in engine.push(
                    "t", differences=difference, reference=reference, time=step, epoch=step
                ):
                    yield copy.deepcopy(fix)
                    if spoil:
                        fix["zones"].append("x"), fix["flags"].append("x"), fix.get("track", {}).clear()

    assert list(fixes(True)) == list(fixes(False))


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({"ranges": {"A": "far"}}, "ranges"),
        ({"ranges": [1.0, 2.0]}, "ranges"),
        ({"ranges": {"A": object()}}, "object"),
        ({"ranges": {"A": 1.0}, "time": math.nan}, "time"),
        ({"ranges": {"A": 1.0}, "epoch": 2**70}, "epoch"),
        ({"ranges": {"A": 1.0}, "target": ""}, "target"),
        ({"ranges": {"A": 1.0}, "arrivals": {"A": 1e-8}}, "not both"),
        ({"arrival_ticks": {"A": 1}}, "tick"),
        ({}, "has an entry"),
    ],
)
def test_a_bad_message_raises_and_loses_nothing(keys, says):
    engine = tracker.Tracker(SITE)
    engine.push("t", {name: ranges_to((8, 6))[name] for name in "ABC"}, time=0)
    with pytest.raises(tracker.InputError, match=says):
        engine.push(**{"target": "t", "time": 50.0} | keys)
    assert [fix["status"] for fix in engine.flush()] == ["good"]


@pytest.mark.parametrize("time", [math.nan, math.inf, "soon", None])
def test_a_bad_time_raises(time):
    with pytest.raises(tracker.InputError, match="time"):
        tracker.Tracker(SITE).tick(time)


@pytest.mark.parametrize(
    ("site", "says"),
    [
        ("nowhere.toml", "cannot read"),
        ({}, "sensors"),
        (SITE | {"sigm": 1}, "sigma"),
        (5, "int"),
        ({"a": print}, "site"),
    ],
)
def test_a_bad_site_raises(site, says):
    with pytest.raises(tracker.InputError, match=says):
        tracker.Tracker(site)


def test_it_starts_no_thread_and_leaves_standard_output_alone():
    script = f"""
import sys, threading, tracker
tracker.Tracker({SITE}).push("t", {{"A": 1.0, "stranger": 2.0}}, time=0, complete=True)
assert threading.active_count() == 1 and "zmq" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert (done.stdout, "stranger" in done.stderr) == ("", True)


def test_the_types_list_every_key_and_mypy_holds_a_program_to_them(write, tmp_path):
    engine = tracker.Tracker(SITE)
    (fix,) = engine.push("t", ranges_to((8, 6)), time=0, epoch=1)
    of_others = (
        "peers",
        "azimuth_residuals",
        "elevation_residuals",
        "excluded_angles",
        "ranges",
        "at_stop",
        "label",
        "data",
    )
    assert {*fix, "alternative", "around", "floor", *of_others} == tracker.FixMessage.__annotations__.keys()
    assert {
        *fix["track"],
        "yaw",
        "yaw_sigma",
        "yaw_rate",
        "driven",
        "floor",
    } == tracker.Track.__annotations__.keys()
    program = """import tracker
for fix in tracker.Tracker("site.toml").push("t", {"A": 1.0}, time=0.1):
    print(fix["position"], fix["positon"], tracker.predict(fix, 0.2))
for _, heard in tracker.Subscriber():
    print(heard["track"]["velocity"], heard["track"]["speed"])
print(tracker.Lockstep("t").step({"A": 1.0})["radious"])
"""
    words = [
        "mypy",
        "--cache-dir",
        tmp_path / "cache",
        "--follow-imports",
        "silent",
        write("program.py", program),
    ]
    said = subprocess.run([sys.executable, "-m", *words], capture_output=True, text=True, cwd=ROOT).stdout
    errors = [line.partition("has no key ")[2].split()[:1] for line in said.splitlines() if "error:" in line]
    assert errors == [['"positon"'], ['"speed"'], ['"radious"']]
