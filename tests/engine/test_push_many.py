"""A batch gives what its rows would give as messages, and its columns say what the fixes' keys say."""

import math

import numpy as np
import pytest

import tracker
from tests.support import HALL, as_messages, circling, ranges_to

LEVELS = {f"{floor}{name}": (*at, z) for floor, z in (("G", 3.0), ("U", 7.0)) for name, at in HALL.items()}
ZONES = {"east": {"polygon": [[10, 0], [20, 0], [20, 15], [10, 15]]}, "near": {"around": "t0", "radius": 4}}
SITES = {
    "plain": (HALL, {}),
    "ordinary": (HALL, {"zones": ZONES, "origin": {"latitude": 48.0, "longitude": 11.0}, "lost_after": 1.0}),
    "building": (
        LEVELS,
        {
            "floors": {"ground": {"z": [0, 4]}, "upper": {"z": [4, 8]}},
            "bodies": {"cart": {"tags": {"t1": [0.1, 0, 0]}}},
            "zones": ZONES,
        },
    ),
}


def site_of(name):
    sensors, more = SITES[name]
    return {"sensors": {key: {"position": at} for key, at in sensors.items()}} | more


def rounds(seed, sensors):
    """Four targets, with every mishap that a row can hold. The last column is a stranger's."""
    chance = np.random.default_rng(seed)
    targets, times, ranges, sigmas = [], [], [], []
    time = 100.0
    for _ in range(400):
        number = int(chance.integers(4))
        time += chance.choice([0.0, 0.03, 1.5, -20.0], p=[0.2, 0.785, 0.01, 0.005])
        point = circling(
            time + 3 * number,
            (10, 7, 1.0 + 4 * (number == 3))[: len(sensors["A" if "A" in sensors else "GA"])],
        )
        row = np.array([*ranges_to(point, sensors, chance, 0.05).values(), math.nan])
        if "GA" in sensors:
            row[slice(0, 6) if number == 3 else slice(6, 12)] += np.where(
                chance.random(6) < 0.1, 1.5, math.nan
            )
        widths = np.where(chance.random(len(row)) < 0.5, 0.07, math.nan)
        match chance.integers(40):
            case 0:
                row[chance.integers(6, size=2)] = chance.choice([0.0, 65.535, 77.7, -1.0, math.inf])
            case 1 | 2 | 3:
                row[chance.random(len(row)) < 0.4] = math.nan
            case 4:
                row[-1] = 5.0
            case 5:
                widths[1] = chance.choice([0.0, -1.0, math.inf])
            case 6:
                row[:] = math.nan
            case 7 if targets:
                number, time, row, widths = int(targets[-1][1]), times[-1], ranges[-1], sigmas[-1]
        targets.append(f"t{number}")
        times.append(time)
        ranges.append(row)
        sigmas.append(widths)
    return targets, np.array(times), np.array(ranges), np.array(sigmas)


def present(names, row):
    return {name: value for name, value in zip(names, row.tolist(), strict=True) if not math.isnan(value)}


@pytest.mark.parametrize("size", [1, 37, 400])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("site", SITES)
def test_batches_give_the_fixes_events_and_books_that_messages_give(site, seed, size):
    names = [*SITES[site][0], "stranger"]
    targets, times, ranges, sigmas = rounds(seed, SITES[site][0])
    one, many = tracker.Tracker(site_of(site)), tracker.Tracker(site_of(site))
    expected = []
    for target, time, row, widths in zip(targets, times, ranges, sigmas, strict=True):
        expected += one.push(
            target, present(names, row), sigmas=present(names, widths), time=time, complete=True
        )
    found = []
    for first in range(0, len(targets), size):
        part = slice(first, first + size)
        columns = many.push_many(
            targets[part], ranges[part], sensors=names, times=times[part], sigmas=sigmas[part]
        )
        found += as_messages(columns)
    assert found == expected
    assert sum("track" in fix for fix in found) > 250
    assert many.zone_events() == one.zone_events()
    books = "received", "fixes", "ranges", "rejected", "fixes_by_status", "targets"
    assert [many.status()[key] for key in books] == [one.status()[key] for key in books]


def test_a_target_may_mix_batches_with_messages_of_any_kind():
    sensors = {name: (*at, 3.0 + (name in "AC")) for name, at in HALL.items()}
    site = {"sensors": {name: {"position": at} for name, at in sensors.items()}}
    one, many, chance = tracker.Tracker(site), tracker.Tracker(site), np.random.default_rng(0)
    expected, found = [], []
    for step in range(120):
        time = step / 10
        ranges = ranges_to(circling(time, (10, 7, 1)), sensors, chance)
        others = {20: {"ranges": {"A": ranges["A"]}}, 40: {"height": 1.0}, 80: {"speed": 1.0}}.get(step)
        if others:
            expected += one.push("t", time=time - 0.05, **others)
            found += many.push("t", time=time - 0.05, **others)
        expected += one.push("t", ranges, time=time, complete=True)
        found += as_messages(many.push_many(["t"], [list(ranges.values())], sensors=ranges, times=time))
    assert found == expected
    assert found[50]["position"][2] == 1.0


CHANGES = {
    "height": {"height": 1.0},
    "odometry": {"speed": 1.0, "yaw_rate": 0.1},
    "marker": {"ranges": {"A": 65.535}},
    "data": {"data": {"battery": 3}},
    "reset": {"reset": True},
    "mounted": {"site": {"bodies": {"cart": {"tags": {"t": [0.1, 0, 0]}}}}},
    "reference": {"site": {"zones": ZONES, "targets": {"t": {"position": [14, 7, 1]}}}},
    "its tag moves": {"target": "tag", "speed": 1.0},
}


@pytest.mark.parametrize("change", CHANGES)
def test_what_befalls_a_target_between_two_batches_holds_from_the_next(change):
    sensors = {name: (*at, 3.0 + (name in "AC")) for name, at in HALL.items()}
    site = {"sensors": {name: {"position": at} for name, at in sensors.items()}}
    if change == "its tag moves":
        site["bodies"] = {"t": {"tags": {"tag": [0.1, 0, 0]}}}

    def fixes(is_batched):
        engine = tracker.Tracker(site)
        chance = np.random.default_rng(0)
        found = []
        for step in range(60):
            time = step / 10
            keys = {"target": "t"} | CHANGES[change]
            if step == 30 and "site" in keys:
                found += engine.change_site(site | keys["site"])
            elif step >= 30 and "site" not in keys and step % 3 == 0:
                found += engine.push(time=time - 0.05, **keys)
            ranges = ranges_to(circling(time, (10, 7, 1)), sensors, chance)
            if is_batched:
                found += as_messages(
                    engine.push_many(["t"], [[*ranges.values()]], sensors=ranges, times=time)
                )
            else:
                found += engine.push("t", ranges, time=time, complete=True)
        return found + engine.tick(100.0)

    expected = fixes(False)
    assert len(expected) > 60
    assert fixes(True) == expected


def test_the_columns_are_arrays_of_their_shapes_and_the_caller_s_own():
    engine = tracker.Tracker(site_of("ordinary"))
    ranges = np.array([list(ranges_to((14, 6)).values())] * 3, np.float32)
    before = ranges.copy()
    columns = engine.push_many(np.array([7, 8, 9]), ranges, sensors=np.array(list(HALL)), times=0, sigmas=0.1)
    assert (columns["targets"], columns["sensors"], (ranges == before).all()) == (
        ["7", "8", "9"],
        [*HALL],
        True,
    )
    assert columns["position"] == pytest.approx(np.array([[14, 6]] * 3), abs=1e-4)
    shapes = {key: columns[key].shape for key in ("time", "track_covariance", "residuals")}
    assert shapes == {"time": (3,), "track_covariance": (3, 2, 2), "residuals": (3, 6)}
    columns["zones"][0].append("spoilt")
    assert (
        columns["zones"][1]
        == engine.push_many([7], ranges[:1], sensors=HALL, times=0.5)["zones"][0]
        == ["east"]
    )
    nothing = engine.push_many([], [], sensors=HALL, times=[])
    assert (nothing.keys(), nothing["position"].shape) == (columns.keys(), (0, 2))


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({"targets": "ab"}, "targets must be a list"),
        ({"targets": ["a", ""]}, "targets"),
        ({"targets": ["a", 1.5]}, "targets"),
        ({"sensors": "ABCDEA"}, "sensors must be a list"),
        ({"sensors": [*"ABCDEA"]}, "twice"),
        ({"ranges": np.ones((6, 2))}, r"a row for each target .* \(2, 6\), not \(6, 2\)"),
        ({"ranges": [["far"] * 6] * 2}, "ranges"),
        ({"ranges": np.ones((2, 6), complex)}, "real"),
        ({"times": [1, 2, 3]}, "times must have the shape"),
        ({"times": [1, math.inf]}, "times must be within"),
        ({"times": [1, 10**400]}, "times"),
        ({"sigmas": [0.1, 0.1]}, "sigmas must have the shape"),
        ({"ranges": np.ones((2, 300)), "sensors": range(300)}, "256 in a round"),
    ],
)
def test_a_bad_batch_raises_and_changes_nothing(keys, says):
    engine = tracker.Tracker(site_of("plain"))
    good = {"targets": ["a", "b"], "ranges": np.ones((2, 6)), "sensors": HALL, "times": [1, 2]}
    before = engine.status()
    with pytest.raises(tracker.InputError, match=says):
        engine.push_many(**good | keys)
    assert engine.status() == before
