import json
import math
import tracemalloc

import msgspec
import numpy as np
import pytest

from tests.motion import test_bodies as driving
from tests.support import behind_racks, circling, json_lines, ranges_to, site_of
from tracker.analysis import smoothing
from tracker.analysis.replay import Replay
from tracker.files.site_file import site_from


def table(steps, path=circling, targets=("tag",), rate=5):
    chance = np.random.default_rng(0)
    rows = (
        f"{step / rate},{target},{name},{value}\n"
        for step in range(steps)
        for target in targets
        for name, value in ranges_to(path(step / rate), chance=chance).items()
    )
    return "time,target,sensor,range\n" + "".join(rows)


def errors(fixes, path=circling):
    return np.array([math.dist(fix["track"]["position"], path(fix["track"]["time"])) for fix in fixes])


def rms(values):
    return np.sqrt(np.mean(values**2))


def test_the_same_fixes_come_with_a_better_and_still_honest_track(command, write, site_file):
    words = "tracker", "replay", write("ranges.csv", table(300, targets="ab")), "--site", site_file
    live, smooth = json_lines(command(*words).out), json_lines(command(*words, "--smooth").out)
    assert [fix | {"track": fix["track"]["time"]} for fix in smooth] == [
        fix | {"track": fix["track"]["time"]} for fix in live
    ]
    assert rms(errors(smooth)) < 0.7 * rms(errors(live))
    radii = [np.array([fix["track"]["horizontal_radius"] for fix in fixes]) for fixes in (live, smooth)]
    assert np.mean(errors(smooth) <= radii[1]) > 0.93
    assert radii[1].mean() < radii[0].mean()
    speeds = [np.array([math.hypot(*fix["track"]["velocity"]) for fix in fixes]) for fixes in (live, smooth)]
    assert rms(speeds[1] - 1) < 0.7 * rms(speeds[0] - 1)


def test_a_jump_is_not_smeared(write):
    def path(time):
        return (4, 4) if time < 10 else (16, 11)

    fixes = list(Replay([write("ranges.csv", table(100, path))], site_of()).fixes(smooth=True))
    assert errors(fixes, path).max() < 0.2


def test_memory_does_not_grow_with_the_file_and_blocks_leave_no_seam(write, monkeypatch):
    whole = list(Replay([write("400.csv", table(400))], site_of()).fixes(smooth=True))
    monkeypatch.setattr(smoothing, "_BLOCK", 60)
    peaks = []
    for steps in (400, 2400):
        replay, squares = Replay([write(f"{steps}.csv", table(steps))], site_of()), 0.0
        tracemalloc.start()
        for fix in replay.fixes(smooth=True):
            squares += errors([fix])[0] ** 2
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert math.sqrt(squares / steps) < 1.1 * rms(errors(whole))
    assert peaks[1] < 1.2 * peaks[0]


def test_score_and_plot_smooth_ranges_but_not_saved_fixes(command, write, site_file, tmp_path):
    ranges = write("ranges.csv", table(200))
    truth = write(
        "truth.csv", "time,x,y\n" + "".join("{},{},{}\n".format(k / 5, *circling(k / 5)) for k in range(200))
    )
    words = ranges, "--site", site_file, "--truth", truth
    live, smooth = (
        json.loads(command("tracker", "score", *words, "--json", *more).out) for more in ([], ["--smooth"])
    )
    assert smooth["position"] == live["position"]
    assert smooth["track"]["horizontally_good"]["rmse"] < 0.7 * live["track"]["all"]["rmse"]
    assert smooth["track"]["all"]["horizontal_radius_held"] == pytest.approx(0.97, abs=0.04)
    command("tracker", "plot", *words, "--smooth", "--out", tmp_path / "run.png")
    assert (tmp_path / "run.png").stat().st_size > 10_000
    command("tracker", "replay", *words[:3], "--out", saved := tmp_path / "fixes.csv")
    assert "needs the ranges" in command("tracker", "score", saved, "--smooth", code=2).log


def both_ways(write, messages, site, target):
    """Its live tracks, and its smoothed ones."""
    path = write("run.jsonl", "".join(json.dumps(each) + "\n" for each in messages))
    return [
        [fix for fix in Replay([path], site).fixes(smooth) if fix["target"] == target and "track" in fix]
        for smooth in (False, True)
    ]


def rounds(times, ranges_at):
    return [{"target": "tag", "time": time, "ranges": ranges_at(time), "complete": True} for time in times]


def test_going_backwards_the_filter_turns_brisk_after_a_long_rest(write):
    def path(time):
        return circling(min(time, 30), radius=2.0, speed=3.0)

    chance = np.random.default_rng(0)
    given = rounds(np.arange(0, 150, 0.2), lambda time: ranges_to(path(time), chance=chance))
    live, smooth = (errors(fixes[10:150], path) for fixes in both_ways(write, given, site_of(), "tag"))
    assert rms(smooth) < 0.75 * rms(live)


@pytest.mark.parametrize("seed", range(6))
def test_through_walls_it_is_never_clearly_worse(write, seed):
    chance, walls = np.random.default_rng(seed), behind_racks(seed)
    given = rounds(
        np.arange(0, 60, 0.25), lambda time: walls(ranges_to(circling(time), chance=chance), circling(time))
    )
    live, smooth = map(errors, both_ways(write, given, site_of(), "tag"))
    assert rms(smooth) < 1.1 * rms(live)  # errors that go by the spot can happen to suit the live track's lag


def test_a_target_that_is_lost_and_found_is_smoothed_on_both_sides(write):
    chance = np.random.default_rng(0)
    times = [*np.arange(0, 20, 0.2), *np.arange(40, 60, 0.2)]
    given = rounds(times, lambda time: ranges_to(circling(time), chance=chance))
    live, smooth = map(errors, both_ways(write, given, site_of(), "tag"))
    assert rms(smooth[:100]) < 0.8 * rms(live[:100])
    assert rms(smooth[100:]) < 0.8 * rms(live[100:])


def body_errors(write, tags, given):
    """For the live tracks and the smoothed ones: the times, and the errors of place and yaw."""
    messages = [{k: v for k, v in msgspec.structs.asdict(each).items() if v is not None} for each in given]
    for fixes in both_ways(write, messages, site_from(driving.site(tags)), "robot"):
        tracks = [fix["track"] for fix in fixes if fix["time"] > 10]
        poses = [driving.pose(track["time"]) for track in tracks]
        off = np.array([abs(complex(*a["position"]) - b[0]) for a, b in zip(tracks, poses, strict=True)])
        turned = [
            math.remainder(a.get("yaw", math.nan) - b[1], math.tau)
            for a, b in zip(tracks, poses, strict=True)
        ]
        assert np.mean(off <= [track["horizontal_radius"] for track in tracks]) > 0.93
        yield np.array([track["time"] for track in tracks]), off, np.array(turned)


@pytest.mark.parametrize(
    ("tags", "keys"),
    [
        (driving.THREE, ("speed", "yaw_rate")),
        (driving.THREE, ("yaw_rate",)),
        (driving.THREE, ("speed",)),
        (driving.THREE, ()),
        (driving.ONE, ("speed", "yaw_rate")),
        (driving.ONE, ("speed",)),
        (driving.ONE, ("yaw_rate",)),
    ],
)
def test_a_body_s_place_and_yaw_are_smoothed(write, tags, keys):
    live, smooth = body_errors(write, tags, driving.messages(tags, 40, keys))
    assert rms(smooth[1]) < 0.85 * rms(live[1])
    assert rms(smooth[2]) < 0.9 * rms(live[2])


@pytest.mark.parametrize("tags", [driving.THREE, driving.ONE])
def test_the_end_of_an_outage_is_reached_from_the_other_side(write, tags):
    given = driving.messages(tags, 50, dark=[(25, 29)])
    live, smooth = (off[(times > 28) & (times < 29)] for times, off, _ in body_errors(write, tags, given))
    assert rms(smooth) < 0.7 * rms(live)


@pytest.mark.parametrize("fault", ["slipping", "carried", "degrees"])
def test_wrong_odometry_does_not_make_a_smoothed_body_worse(write, fault):
    given = driving.messages(driving.THREE, 62, spoil=driving.FAULTS[fault])
    live, smooth = body_errors(write, driving.THREE, given)
    assert rms(smooth[1]) < 1.05 * rms(live[1])
