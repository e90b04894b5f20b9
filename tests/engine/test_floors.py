"""Buildings: floors, and zones that move."""

import itertools
import json
import math

import numpy as np
import pytest
from structlog.testing import capture_logs

import tracker
from tests.engines import Engine
from tests.support import HALL, circling, json_lines, ranges_to
from tracker.files.site_file import site_from
from tracker.protocol import RangeMessage
from tracker.site.crossings import Crossings, places_of

FLOORS = {f"F{k}": {"z": [3.5 * k, 3.5 * k + 3.5]} for k in range(3)}
BUILDING = {f"{name}{k}": (*at, 3.5 * k + 3) for k in range(3) for name, at in HALL.items()}


def site(sensors=BUILDING, **more):
    return {
        "sensors": {name: {"position": list(at)} for name, at in sensors.items()},
        "floors": FLOORS,
    } | more


def heard(point, chance, sensors=BUILDING, leak=0.15, is_open=False):
    ranges = {}
    for name, value in ranges_to(point, sensors, chance, 0.08).items():
        slabs = 0 if is_open else abs(sensors[name][2] // 3.5 - point[2] // 3.5)
        if chance.random() < 0.97 * leak**slabs:
            ranges[name] = value + slabs * (0.3 + chance.exponential(0.7))
    return ranges


def walk(height, settings, seconds=60, **hearing):
    engine, chance, fixes = Engine(site_from(settings)), np.random.default_rng(0), []
    for time in np.arange(0, seconds, 0.25).tolist():
        ranges = heard((*circling(time), height(time)), chance, **hearing)
        fixes += engine.receive(RangeMessage("t", ranges, time=time, complete=True), time)
        engine.review(time)
    counts = engine.status(time)["ranges"]
    assert counts["received"] == counts["used"] + counts["excluded"]
    return fixes


def flat_error(fixes):
    errors = [
        math.dist(fix["track"]["position"][:2], circling(fix["time"])) for fix in fixes if "track" in fix
    ]
    return np.sqrt(np.mean(np.square(errors)))


def in_the_lift(time):
    return 1.2 + min(max(time - 20, 0), 7)


@pytest.mark.parametrize("more", [{}, {"target_height": 1.2}])
def test_the_floor_follows_a_lift_without_flicker_and_leaks_do_not_pull(more):
    fixes = walk(in_the_lift, site(**more))
    assert [floor for floor, _ in itertools.groupby(fix["floor"] for fix in fixes if "floor" in fix)] == list(
        FLOORS
    )
    level = [fix for fix in fixes if not 20 < fix["time"] < 29]
    assert {(fix["floor"], fix["track"]["floor"]) for fix in level[4:]} == {("F0", "F0"), ("F2", "F2")}
    assert (flat_error(level) < 0.09, fixes[-1]["track"]["position"][2]) == (
        True,
        pytest.approx(8.2, abs=0.5),
    )
    assert all(name in fix["excluded"] for fix in level[90:] for name in fix["residuals"] if name[1] != "2")


@pytest.mark.parametrize("more", [{}, {"target_height": 1.2}])
@pytest.mark.parametrize("z", [1.2, 4.7])
def test_an_atrium_where_every_floor_is_in_clear_view(z, more):
    fixes = walk(lambda _: z, site(**more), 20, is_open=True)[20:]
    assert ({fix.get("floor") for fix in fixes}, flat_error(fixes) < 0.1) == ({f"F{z // 3.5:.0f}"}, True)


def test_a_floor_with_two_sensors():
    sensors = {name: at for name, at in BUILDING.items() if name[1] != "1" or name[0] in "AB"}
    with capture_logs() as logs:
        fixes = walk(lambda _: 4.7, site(sensors, target_height=1.2), sensors=sensors)[20:]
    assert not [each for each in logs if "silent" in each["event"]]
    assert ({fix.get("floor") for fix in fixes} <= {"F1", None}, flat_error(fixes) < 0.5) == (True, True)
    assert np.mean(["floor" in fix for fix in fixes]) > 0.9


def test_without_floors_the_site_is_told_and_the_radius_covers_the_mirror(command, write):
    with capture_logs() as logs:
        fixes = walk(lambda _: 4.7, site(floors={}))
    assert sum("add [floors]" in each["event"] for each in logs) == 1
    for estimates in (fixes, [fix["track"] for fix in fixes]):
        held = [
            math.dist(each["position"], (*circling(each["time"]), 4.7)) < each["radius"] for each in estimates
        ]
        assert np.mean(held) > 0.9
    table = "sensor,x,y,z\n" + "".join(f"{name},{x},{y},{z}\n" for name, (x, y, z) in BUILDING.items())
    assert "add [floors]" in command("tracker", "check", "--site", write("s.csv", table)).out


def test_a_zone_belongs_to_its_floor():
    everywhere = [[0, 0], [20, 0], [20, 15], [0, 15]]
    fixes = walk(in_the_lift, site(zones={name: {"polygon": everywhere, "floor": name} for name in FLOORS}))
    assert [zones for zones, _ in itertools.groupby(fix["zones"] for fix in fixes[4:])] == [
        [name] for name in FLOORS
    ]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"floors": FLOORS | {"X": {"z": [3, 4]}}}, "overlap"),
        ({"floors": {"F0": FLOORS["F0"]}}, "on no floor"),
        ({"zones": {"z": {"around": "a", "radius": 1, "floor": "roof"}}}, "unknown floor, 'roof'"),
        ({"zones": {"z": {"around": "a"}}}, "`around` and `radius`"),
        ({"floors": FLOORS | {"F0": {"z": [0, 3.5], "plan": "no.png", "extent": [0, 0, 1, 1]}}}, "no.png"),
        ({"floors": FLOORS | {"F0": {"z": [0, 3.5], "plan": __file__, "extent": [0, 0, 1, 1]}}}, "not a PNG"),
        ({"target_height": 4.7}, "counts from its floor"),
    ],
)
def test_a_wrong_site_is_a_clear_error(change, words):
    with pytest.raises(tracker.InputError, match=words):
        tracker.Tracker(site(**change))


def near_forklifts(paths, seconds):
    """The forklifts report ten times a second, and the people once."""
    engine = tracker.Tracker(site(target_height=1.2, zones={"danger": {"around": "fork*", "radius": 3}}))
    chance, crossings, events = np.random.default_rng(0), Crossings(), []
    for step in range(10 * seconds):
        for name, path in paths.items():
            if (name.startswith("fork") or step % 10 == 0) and (point := path(step / 10)):
                for fix in engine.push(name, heard(point, chance), time=step / 10, complete=True):
                    events += crossings.events(fix["target"], places_of(fix), fix["time"])
    return events


def test_a_person_is_warned_early_of_a_forklift_on_the_same_floor():
    paths = {
        "fork1": lambda t: (1 + 2 * t, 7, 1.2),
        "ann": lambda _: (12, 8, 1.2),
        "above": lambda _: (12, 8, 4.7),
    }
    enter, leave = near_forklifts(paths, 10)
    assert (enter["target"], enter["zone"], enter["around"], leave["event"]) == (
        "ann",
        "danger",
        "fork1",
        "leave",
    )
    assert 2.5 < enter["time"] <= (11 - math.sqrt(8)) / 2
    assert (11 + math.sqrt(8)) / 2 <= leave["time"] < 9


@pytest.mark.parametrize("gap", [3.0, 3.3, 3.6, 4.0])
def test_a_person_who_stands_at_the_edge_causes_no_chatter(gap):
    assert len(near_forklifts({"fork1": lambda _: (8, 7, 1.2), "ann": lambda _: (8 + gap, 7, 1.2)}, 120)) <= 2


def test_each_forklift_has_its_own_circle_which_goes_when_it_is_lost():
    paths = {
        "fork1": lambda t: t < 5 and (8, 7, 1.2),
        "fork2": lambda _: (12, 7, 1.2),
        "ann": lambda _: (10, 7, 1.2),
    }
    events = [
        (each["event"], each["around"]) for each in near_forklifts(paths, 15) if each["target"] == "ann"
    ]
    assert events == [("enter", "fork1"), ("enter", "fork2"), ("leave", "fork1")]


def test_the_hospital_from_its_scenario_to_its_reports(command, tmp_path):
    command("tracker-sim", "run", "hospital", "--duration", 60, "--out", tmp_path)
    run = tmp_path / "ranges.csv", "--site", tmp_path / "site.toml"
    porter = json_lines(command("tracker", "replay", *run, "--target", "porter").out)
    assert [floor for floor, _ in itertools.groupby(fix["floor"] for fix in porter if "floor" in fix)][
        :2
    ] == ["ground", "first"]
    command("tracker", "replay", *run, "--smooth", "--out", table := tmp_path / "fixes.csv")
    visits = json.loads(command("tracker", "zones", table, "--json").out)
    assert {row["floor"] for row in visits if row["zone"] == "ward"} == {"first"}
    command("tracker", "plot", table, *run[1:])
    near, far = (
        json.loads(command("tracker", "check", *run[1:], "--json", "--reach", reach).out)["floors"]
        for reach in (10, 40)
    )
    assert (list(near), near["first"]["good"] < 0.7, far["first"]["good"] > 0.95) == (
        ["ground", "first", "second"],
        True,
        True,
    )
    assert "Floor first" in command("tracker", "check", *run[1:]).out


def stand(settings, point, seconds, hear, period=0.25, **keys):
    engine = tracker.Tracker(settings)
    chance = np.random.default_rng(0)
    times = np.arange(0, seconds, period).tolist()
    return [engine.push("t", hear(point, chance), time=time, complete=True, **keys)[-1] for time in times]


@pytest.mark.parametrize(("z", "height"), [(3.5, 3.5), (4.7, 3.4), (4.7, 7.1)])
def test_a_height_at_or_past_a_floor_s_edge_does_not_overrule_the_sensors(z, height):
    fixes = stand(site(), (8, 6, z), 10, heard, height=height)
    assert {fix.get("floor") for fix in fixes[4:]} == {"F1"}
    assert math.dist(fixes[-1]["track"]["position"], (8, 6, z)) < 0.4


def test_a_height_that_the_ranges_bear_out_is_the_fix_s_z():
    assert stand(site(), (8, 6, 5.5), 10, heard, height=5.45)[-1]["position"][2] == 5.45


def test_a_robot_that_hears_nothing_in_a_lift_has_no_floor_and_leaves_its_zone():
    room = {"polygon": [[0, 0], [20, 0], [20, 15], [0, 15]], "floor": "F0"}
    engine = tracker.Tracker(site(target_height=0.3, zones={"ward": room}))
    chance = np.random.default_rng(0)
    fixes = []
    for step in range(250):
        time = step / 10
        ranges = None if 100 < step < 200 else heard((8, 6, 0.3 + 7 * (step >= 200)), chance)
        fixes += engine.push("t", ranges, speed=0.0, yaw_rate=0.0, time=time, complete=bool(ranges))
    states = [(fix.get("floor"), fix["zones"]) for fix in fixes[10:]]
    assert [state for state, _ in itertools.groupby(states)] == [("F0", ["ward"]), (None, []), ("F2", [])]
    assert all(fix["track"]["radius"] > 7 for fix in fixes if 16 < fix["time"] < 20)


def test_a_slow_badge_is_not_kept_on_its_old_floor():
    engine = tracker.Tracker(site(target_height=1.2))
    chance = np.random.default_rng(0)
    verdicts = []
    for step in range(200):
        floor = (0, 1, 2, 1)[step // 5 % 4]
        ranges = heard((*circling(10 * step), 3.5 * floor + 1.2), chance, leak=0.2)
        ranges = {name: value for name, value in ranges.items() if chance.random() < 0.7}
        for fix in engine.push("t", ranges, time=10.0 * step, complete=True):
            verdicts += [fix["floor"] == f"F{floor}"] if "floor" in fix else []
    assert (len(verdicts) > 170, verdicts.count(False) <= 1) == (True, True)


@pytest.mark.parametrize("delay", [0.0, 1.0])
@pytest.mark.parametrize("own", ["ABCD", "AC"])
def test_the_floor_that_fits_wins_against_one_with_more_sensors(own, delay):
    sensors = {k: at for k, at in BUILDING.items() if k[1] == "1" or (k[1] == "0" and k[0] in own)}

    def hear(point, chance):
        ranges = ranges_to(point, sensors, chance, 0.05)
        return {k: v + delay * (k[1] == "1") * chance.uniform(0.6, 1.4) for k, v in ranges.items()}

    fixes = stand(site(sensors, target_height=1.2), (7, 9, 1.2), 10, hear)
    assert ({fix.get("floor") for fix in fixes} <= {"F0", None}, fixes[-1]["floor"]) == (True, "F0")
    assert math.dist(fixes[-1]["position"], (7, 9, 1.2)) < 0.2 + 0.3 * delay


@pytest.mark.parametrize("period", [3, 5, 8])
def test_a_slow_badge_is_warned_early_too(period):
    engine = tracker.Tracker(site(target_height=1.2, zones={"danger": {"around": "fork*", "radius": 2}}))
    chance = np.random.default_rng(0)
    for step in range(190):
        time = step / 10
        engine.push("fork1", heard((1 + time, 7, 1.2), chance), time=time, complete=True)
        if step % (10 * period) == 0:
            engine.push("ann", heard((17.9, 7, 1.2), chance), time=time, complete=True)
    assert 14.9 - period - 1 < engine.zone_events()[0]["time"] < 14.9
