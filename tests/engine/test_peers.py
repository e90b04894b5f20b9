import itertools
import math

import numpy as np
import pytest

from tests.support import first
from tracker import Publisher, Subscriber, Tracker
from tracker.files.site_file import site_from, site_text

SENSORS = {"A": (0, 0), "B": (12, 0), "C": (12, 16), "D": (0, 16)}
SITE = {
    "sensors": {name: {"position": place} for name, place in SENSORS.items()},
    "targets": {"p*": {"peer": True}},
    "sigma": 0.1,
}
# Three hear the sensors, three more hear those, and the last hears only the second three.
HOMES = {
    "p0": (14, 2),
    "p1": (16, 8),
    "p2": (13, 14),
    "p3": (26, 1),
    "p4": (29, 8),
    "p5": (25, 15),
    "p6": (39, 8),
}
ANCHORED = "p0", "p1", "p2"
REACH = 21


def place(name, time):
    turn = 0.3 * time + 2 * int(name[1:])
    return np.add(HOMES[name], (1.5 * math.cos(turn), 1.5 * math.sin(turn)))


def crew(
    seed=0, seconds=30, rate=5, senders=lambda name, other: True, change=lambda time, name, ranges: ranges
):
    """Each peer's messages, in turn. The first two seconds are in the open, as if they had walked in."""
    chance = np.random.default_rng(seed)
    for step, (turn, name) in itertools.product(range(seconds * rate), enumerate(HOMES)):
        time = (step + turn / len(HOMES)) / rate
        heard = dict(SENSORS) if name in ANCHORED else {}
        heard |= {other: place(other, time) for other in HOMES if other != name and senders(name, other)}
        distances = {key: math.dist(at, place(name, time)) for key, at in heard.items()}
        ranges = {
            key: chance.normal(each, 0.1) for key, each in distances.items() if each < REACH or key in SENSORS
        }
        if ranges := change(time, name, ranges):
            yield name, ranges, time


def fixes_of(messages, site=SITE):
    tracker = Tracker(site)
    return [
        fix for name, ranges, time in messages for fix in tracker.push(name, ranges, time=time, complete=True)
    ]


def tracks_of(fixes, name, since=5.0, until=math.inf):
    """Rows of the error, the radius and whether it is good."""
    tracks = [fix["track"] for fix in fixes if fix["target"] == name and "track" in fix]
    return np.array(
        [
            (
                math.dist(each["position"], place(name, each["time"])),
                each["radius"],
                each["horizontal_status"] == "good",
            )
            for each in tracks
            if since <= each["time"] < until
        ]
    ).reshape(-1, 3)


def test_peers_do_not_narrow_the_radius_of_a_fix_from_fixed_sensors():
    unstated = {key: value for key, value in SITE.items() if key != "sigma"}
    fixes = fixes_of(crew(seconds=60), unstated)
    own = [fix for fix in fixes if fix["target"] in ANCHORED and fix["time"] > 10]
    errors = np.array([math.dist(fix["position"], place(fix["target"], fix["time"])) for fix in own])
    radii = np.array([fix["radius"] for fix in own])
    assert 0.9 < np.mean(errors < radii) < 0.99


def test_a_group_does_not_swell_in_the_open():
    """Nine peers stand in ranks, to one side of the sensors, and all hear each other."""
    homes = {f"p{k}": (11 + 8 * (k // 3), 1 + 7 * (k % 3)) for k in range(9)}
    door = {"A": (0, 0), "B": (5, 0), "C": (5, 16), "D": (0, 16)}
    sensors = {name: {"position": at} for name, at in door.items()}
    tracker = Tracker({"sensors": sensors, "targets": SITE["targets"]})
    chance = np.random.default_rng(0)
    outwards = []
    for step, (turn, name) in itertools.product(range(2000), enumerate(homes)):
        time = (step + turn / len(homes)) / 5
        places = door | {
            each: (x + 2 * math.cos((0.15 + k / 60) * time + k), y + 2 * math.sin((0.28 - k / 70) * time))
            for k, (each, (x, y)) in enumerate(homes.items())
        }
        own = places.pop(name)
        ranges = {key: chance.normal(math.dist(own, at), 0.1) for key, at in places.items()}
        (fix,) = tracker.push(name, ranges, time=time, complete=True)
        outwards.append(fix["track"]["position"][0] - own[0])
    assert abs(np.mean(outwards[-2000:])) < 0.05


SENDERS = {"both": lambda name, other: True, "near": str.__lt__, "far": str.__gt__}


@pytest.mark.parametrize("senders", SENDERS)
@pytest.mark.parametrize("rate", [2, 10])
def test_a_position_is_handed_on_over_two_hops_whoever_measures(senders, rate):
    fixes = fixes_of(crew(rate, rate=rate, senders=SENDERS[senders]))
    radii = []
    for name in ("p1", "p4", "p6"):
        errors, own, is_good = tracks_of(fixes, name, since=10).T
        assert len(errors) > 15 * rate
        assert is_good.mean() > 0.9
        assert np.mean(errors < own) > 0.95
        assert np.median(own) < 8 * np.median(errors)
        radii.append(np.median(own))
    assert radii == sorted(radii)
    assert set([fix for fix in fixes if fix["target"] == "p6"][-1]["peers"]) <= {"p3", "p4", "p5"}


def test_a_group_that_has_lost_all_fixed_sensors_is_not_good():
    def cut_off(time, name, ranges):
        return {key: each for key, each in ranges.items() if key not in SENSORS or not 10 < time < 30}

    fixes = fixes_of(crew(seconds=40, change=cut_off))
    for name in HOMES:
        errors, radii, is_good = tracks_of(fixes, name, 14, 30).T
        assert not is_good.any()
        assert (errors <= radii).all()
        assert tracks_of(fixes, name, 36)[:, 2].mean() > 0.9
    assert not any(fix["status"] == "good" for fix in fixes if 14 < fix["time"] < 30)


def test_a_peer_that_has_gone_is_lost_and_no_longer_used():
    def without_p0(time, name, ranges):
        return ranges if time < 10 else {key: each for key, each in ranges.items() if "p0" not in (key, name)}

    fixes = fixes_of(crew(change=without_p0))
    assert [fix["target"] for fix in fixes if "lost" in fix["flags"]] == ["p0"]
    assert not any("p0" in fix.get("peers", ()) for fix in fixes if fix["time"] > 11)
    errors, radii, _ = tracks_of(fixes, "p4").T
    assert np.mean(errors < radii) > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_a_peer_whose_ranges_go_wrong_makes_nobody_good_and_wrong(seed):
    def blocked(time, name, ranges):
        return {key: each + 3.0 * (time > 10 and "p1" in (key, name)) for key, each in ranges.items()}

    fixes = fixes_of(crew(seed, change=blocked))
    for name in HOMES.keys() - {"p1"}:
        errors, radii, is_good = tracks_of(fixes, name).T
        assert np.mean((errors > 3 * radii) * is_good) < 0.01


def test_a_body_s_tag_is_a_peer_like_any_other():
    site = SITE | {"bodies": {"robot": {"tags": {"p4": [0, 0]}}}}
    fixes = fixes_of(crew(), site)
    body = [fix["track"] for fix in fixes if fix["target"] == "robot" and fix["time"] > 10]
    assert len(body) > 90
    assert (
        np.mean([math.dist(each["position"], place("p4", each["time"])) < each["radius"] for each in body])
        > 0.95
    )
    assert tracks_of(fixes, "p6", 10)[:, 2].mean() > 0.9


def test_a_peer_on_another_floor_is_not_used():
    sensors = {
        f"{name}{level}": {"position": (*at, 2.5 + 4 * level)}
        for name, at in SENSORS.items()
        for level in (0, 1)
    }
    floors = {"low": {"z": [0, 4]}, "high": {"z": [4, 8]}}
    tracker = Tracker(SITE | {"sensors": sensors, "floors": floors, "target_height": 1.0})
    places = {"p0": (4, 5, 1), "p1": (8, 9, 5), "p2": (9, 3, 1)}
    used = set()
    for time, (name, at) in itertools.product(np.arange(30) / 5, places.items()):
        heard = {key: each["position"] for key, each in sensors.items() if key.endswith(str(at[2] // 4))}
        heard |= {other: places[other] for other in places if other != name}
        for fix in tracker.push(name, {key: math.dist(at, each) for key, each in heard.items()}, time=time):
            used |= {(fix["target"], peer) for peer in fix.get("peers", ()) if time > 1}
    assert used == {("p0", "p2"), ("p2", "p0")}


def test_a_batch_may_have_peers_among_its_columns():
    columns = [*SENSORS, *HOMES]
    messages = list(crew(seconds=3))
    names, rounds, times = zip(*messages, strict=True)
    ranges = [[each.get(key, math.nan) for key in columns] for each in rounds]
    found = Tracker(SITE).push_many(names, ranges, sensors=columns, times=times)
    fixes = fixes_of(messages)
    assert found["peers"] == [fix.get("peers", []) for fix in fixes]
    assert found["track_position"][-1].tolist() == fixes[-1]["track"]["position"]


def test_a_tracker_with_a_share_follows_all_peers_and_publishes_its_own(serve, write):
    ready = serve("--targets", "p6", site=write("peers.toml", site_text(site_from(SITE), []))).ready
    with Subscriber(ready["fixes"], ["fix/"]) as subscriber, Publisher(ready["ranges"]) as publisher:
        for name, ranges, time in crew(seconds=4):
            publisher.send(name, ranges, time=time, complete=True)
        seen = set()
        fix = first(subscriber, lambda fix: seen.add(fix["target"]) or ("track" in fix and fix["time"] > 3))
    assert seen == {"p6"}
    assert math.dist(fix["track"]["position"], place("p6", fix["track"]["time"])) < fix["track"]["radius"]
