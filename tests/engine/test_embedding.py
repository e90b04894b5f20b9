"""All that the service gives and takes, in a `Tracker`: events, the status, a new site, and checkpoints."""

import copy
import logging
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import msgspec
import numpy as np
import pytest

import tracker
from tests.support import HALL, ROOT, circling, is_finite, ranges_to
from tracker import protocol
from tracker.engine import tracker as embedded
from tracker.files import recording

BUILDING = ROOT / "tests/released/304cf27/building"
EAST = {"east": {"polygon": [[10, 0], [20, 0], [20, 15], [10, 15]]}}


def site(sensors=HALL, **more):
    return {"sensors": {name: {"position": at} for name, at in sensors.items()}} | more


def building_messages():
    with open(path := BUILDING / "run.rec", "rb") as stream:
        payloads = [
            entry.content for entry in recording.read(path, stream) if isinstance(entry.content, bytes)
        ]
    return [msgspec.to_builtins(protocol.decode(payload)) for payload in payloads]


def pushed(engine, messages):
    fixes = [fix for message in messages for fix in engine.push(**message)]
    return fixes + engine.tick(1000.0), engine.zone_events(), engine.status()


@pytest.mark.parametrize("cut", [0, 5, 101, 222])
def test_a_branch_from_a_checkpoint_gives_identical_fixes(cut):
    """The building has a body, floors, free clocks, chained differences, open epochs and moving zones."""
    engine, messages = tracker.Tracker(BUILDING / "site.toml"), building_messages()
    for message in messages[:cut]:
        engine.push(**message)
    branches = [pickle.loads(pickle.dumps(engine)), copy.deepcopy(engine), copy.copy(engine)]
    expected = pushed(engine, messages[cut:])
    assert [pushed(branch, messages[cut:]) for branch in branches] == [expected] * 3
    assert (len(expected[0]) > 90, len(expected[1]) > 4) == (True, True)


def test_a_checkpoint_opens_in_another_process_but_not_in_another_version(tmp_path, monkeypatch):
    engine, messages = tracker.Tracker(BUILDING / "site.toml"), building_messages()
    for message in messages[:150]:
        engine.push(**message)
    Path(saved := tmp_path / "saved").write_bytes(pickle.dumps((engine, messages[150:])))
    script = "import pickle, sys; engine, rest = pickle.load(open(sys.argv[1], 'rb'))"
    script += "; print([engine.push(**message) for message in rest])"
    done = subprocess.run([sys.executable, "-c", script, saved], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == str([engine.push(**message) for message in messages[150:]])
    monkeypatch.setattr(embedded, "source_digest", lambda: "another")
    with pytest.raises(tracker.InputError, match="another version"):
        pickle.loads(saved.read_bytes())


def test_threads_that_share_it_each_get_their_own_fixes():
    def drive(engine, name):
        chance = np.random.default_rng(0)
        rounds = (ranges_to(circling(step / 10), chance=chance) for step in range(300))
        return [
            engine.push(f"{name}{step % 30}", each, time=step / 1e3, complete=True)
            for step, each in enumerate(rounds)
        ]

    shared, interval = tracker.Tracker(site(zones=EAST)), sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(lambda name: drive(shared, name), "abcd"))
    finally:
        sys.setswitchinterval(interval)
    assert found == [drive(tracker.Tracker(site(zones=EAST)), name) for name in "abcd"]


def test_zone_events_are_given_once_and_a_loss_leaves_the_zone():
    engine = tracker.Tracker(site(zones=EAST))
    for step in range(100):
        engine.push("t", ranges_to((5 + step / 10, 6)), time=step / 10, complete=True)
    (entered,) = engine.zone_events()
    assert entered == {
        "v": 1,
        "target": "t",
        "zone": "east",
        "time": pytest.approx(5.2, abs=0.25),
        "event": "enter",
    }
    assert engine.zone_events() == []
    engine.tick(20.0)
    assert [(each["event"], each["time"]) for each in engine.zone_events()] == [("leave", 9.9)]


def test_events_that_nobody_collects_are_bounded_and_their_loss_is_said(monkeypatch, caplog):
    monkeypatch.setattr(embedded, "_MOST_EVENTS", 3)
    monkeypatch.setattr("structlog.is_configured", lambda: False)
    engine = tracker.Tracker(site(zones=EAST))
    engine.push_many(range(5), [list(ranges_to((15, 6)).values())] * 5, sensors=HALL, times=0.0)
    with caplog.at_level(logging.WARNING, "tracker"):
        assert [each["target"] for each in engine.zone_events()] == ["2", "3", "4"]
    assert "dropped=2" in caplog.text


def test_the_status_names_what_is_wrong():
    engine = tracker.Tracker(site())
    assert (is_finite(engine.status()), engine.status()["targets"]) == (True, 0)
    for step in range(100):
        ranges = {name: value / 0.3048 for name, value in ranges_to(circling(step / 10)).items()}
        engine.push("t", ranges | {"Z": 1.0}, time=50 + step / 10, complete=True)
    status = engine.status()
    assert status["problem"] == "the ranges look like feet, not metres"
    assert (status["time"], status["targets"], status["fixes"], status["unknown_sensors"]) == (
        59.9,
        1,
        100,
        ["Z"],
    )
    assert status["sensors"]["A"]["rate"] == pytest.approx(10, abs=1)


def test_a_changed_site_keeps_the_tracks_and_a_bad_one_changes_nothing():
    engine, moved = tracker.Tracker(site(zones=EAST)), HALL | {"F": (14, 18)}
    for step in range(30):
        (before,) = engine.push("t", ranges_to((15, 6)), time=step / 10, complete=True)
    assert engine.push("t", {"A": ranges_to((15, 6))["A"]}, time=3.0) == []
    with pytest.raises(tracker.InputError, match="sigma"):
        engine.change_site(site(sigm=1))
    assert [fix["seq"] for fix in engine.change_site(site(moved, zones={"all": EAST["east"]}))] == [31]
    (fix,) = engine.push("t", ranges_to((15, 6), moved), time=3.1, complete=True)
    assert (fix["position"], fix["zones"]) == (pytest.approx([15, 6]), ["all"])
    assert fix["track"]["radius"] < 1.2 * before["track"]["radius"]
    assert [(each["event"], each["zone"]) for each in engine.zone_events()] == [
        ("enter", "east"),
        ("leave", "east"),
        ("enter", "all"),
    ]


def test_a_moving_zone_and_who_is_in_it_last_through_a_changed_site():
    zones = {"near": {"around": "fork", "radius": 2.0}}
    engine = tracker.Tracker(site(zones=zones))
    for step in range(20):
        for name, point in (("fork", (8, 6)), ("walker", (9, 6))):
            engine.push(name, ranges_to(point), time=step / 10, complete=True)
    engine.change_site(site(zones=EAST | zones))
    (fix,) = engine.push("walker", ranges_to((9, 6)), time=2.0, complete=True)
    assert (fix["around"], len(engine.zone_events())) == ({"near": ["fork"]}, 1)


def test_reset_forgets_one_target():
    engine, fresh = tracker.Tracker(site()), tracker.Tracker(site())
    for step in range(20):
        engine.push("t", ranges_to((3, 3)), time=step / 10, complete=True)
    assert engine.push("t", reset=True) == []
    (after,), (new,) = (
        each.push("t", ranges_to((15, 9)), time=2.0, complete=True) for each in (engine, fresh)
    )
    assert after == new | {"seq": 21}


def test_a_target_beyond_the_limit_raises_until_there_is_room():
    engine, ranges = tracker.Tracker(site(bodies={"cart": {"tags": {"tag": [1, 0]}}})), ranges_to((8, 6))
    engine._engine.targets.most = 3
    for name in "ab":
        engine.push(name, ranges, time=0.0, complete=True)
    before = engine.status()
    with pytest.raises(tracker.InputError, match="at most 3"):
        engine.push("tag", ranges, time=1.0, complete=True)
    with pytest.raises(tracker.InputError, match="at most 3"):
        engine.push_many([*"acd"], [list(ranges.values())] * 3, sensors=HALL, times=1.0)
    assert engine.status() == before
    fixes = engine.push("tag", ranges, time=6.0, complete=True)
    assert [fix["target"] for fix in fixes] == ["a", "b", "tag", "cart"]


@pytest.mark.parametrize("time", [1e20, -1e300, 10**400, 10**5000], ids=range(4))
def test_a_huge_time_raises_and_changes_nothing(time):
    engine = tracker.Tracker(site())
    for call in (engine.tick, lambda time: engine.push("t", ranges_to((8, 6)), time=time)):
        with pytest.raises(tracker.InputError, match="time"):
            call(time)
    engine.push("t", ranges_to((8, 6)), time=0.0, complete=True)
    assert [fix["flags"] for fix in engine.tick(5.5)] == [["lost"]]
