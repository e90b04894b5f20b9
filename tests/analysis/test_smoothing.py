import json
import math
import tracemalloc

import numpy as np
import pytest

from tests.support import circling, json_lines, ranges_to, site_of
from tracker.analysis import smoothing
from tracker.analysis.replay import Replay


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
