import json
import tracemalloc

import numpy as np
import pytest

from scripts import accuracy
from tracker.analysis import scoring
from tracker.analysis.blocks import from_saved
from tracker.analysis.truth import Truth
from tracker.files.fixes import SavedFix


def fix(time, x, status="good", **more):
    position = {"position": [x, 0.0], "radius": 2.5} if status != "none" else {}
    return json.dumps(
        {"target": "t", "seq": 1, "time": time, "status": status, "flags": [], **position, **more}
    )


def test_figures_against_a_hand_calculation(command, write):
    track = {"time": 4.0, "position": [4.0, 0.5], "radius": 0.1}
    lines = [
        fix(1.0, 2.0),
        fix(2.0, 5.0),
        fix(3.0, 11.0, "degraded"),
        fix(3.5, 0, "none", track=track),
        fix(99.0, 0.0),
    ]
    words = (
        "tracker",
        "score",
        write("f.jsonl", "\n".join(lines)),
        "--truth",
        write("t.csv", "time;x;y\n0;0;0\n10;10,0;0\n"),
    )
    report = json.loads(command(*words, "--json").out)
    assert report["without_truth"] == 1
    assert report["position"]["all"] == pytest.approx(
        {"fixes": 4, "availability": 0.75, "rmse": (74 / 3) ** 0.5, "median": 3, "p95": 7.5}
        | {"median_radius": 2.5, "radius_held": 1 / 3, "beyond_3_radii": 1 / 3}
    )
    assert report["position"]["good"]["rmse"] == pytest.approx(5**0.5)
    assert (report["track"]["none"]["rmse"], report["track"]["all"]["availability"]) == (0.5, 0.25)
    assert "4.967" in command(*words).out


def test_tracks_are_split_by_their_own_status(command, write):
    def track(time, y, status):
        return {"time": time, "position": [time, y], "radius": 1.0, "horizontal_status": status}

    lines = [
        fix(1.0, 1.0, track=track(1.0, 3.0, "degraded")),
        fix(2.0, 0, "none", track=track(2.0, 1, "good")),
    ]
    truth = write("t.csv", "time,x,y\n0,0,0\n10,10,0\n")
    said = command("tracker", "score", write("f.jsonl", "\n".join(lines)), "--truth", truth, "--json")
    found = json.loads(said.out)["track"]
    assert (found["good"]["rmse"], found["degraded"]["rmse"]) == (1, 3)


def test_without_truth_the_centre_ignores_an_outlier(command, write):
    path = write(
        "f.jsonl", "\n".join(fix(float(time), x) for time, x in enumerate((1.0, 2.0, 3.0, 4.0, 500.0)))
    )
    report = json.loads(command("tracker", "score", path, "--json").out)["t"]["position"]
    assert (report["centre"], report["median"]) == (pytest.approx([3, 0], abs=1e-6), pytest.approx(1))
    assert "scatter" in command("tracker", "score", path).out


def test_truth_on_another_clock_is_an_error(command, write):
    truth = write("t.csv", "time,x,y\n50,0,0\n51,1,0\n")
    assert (
        "matches nothing"
        in command("tracker", "score", write("f.jsonl", fix(1.0, 2.0)), "--truth", truth, code=2).log
    )


def test_the_accuracy_benchmark_runs_on_a_simulated_folder(command, tmp_path, capfd):
    command("tracker-sim", "run", "drone", "--duration", 4, "--out", tmp_path / "drone")
    accuracy.main([str(tmp_path)], standalone_mode=False)
    row = next(line for line in capfd.readouterr().out.splitlines() if "drone" in line)
    rmse, ratio = map(float, row.split("|")[2:4])
    plain, robust, *filters = accuracy.Run(tmp_path / "drone", {}).baselines()
    assert rmse < robust < plain
    assert ratio == pytest.approx(rmse / min(robust, *filters), abs=0.02)


def test_a_long_run_is_scored_in_bounded_memory(monkeypatch):
    monkeypatch.setattr(scoring, "MOST_ROWS", 5000)
    truth, peaks = Truth({"t": np.array([[0.0, 0, 0], [1.0, 0, 0]])}), []
    for count in (30_000, 90_000):
        fixes = (SavedFix(0.5, (k % 101 / 100, 0.0), target="t", status="good") for k in range(count))
        tracemalloc.start()
        found = scoring.score(from_saved(fixes), truth)["position"]["all"]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        exact = np.sqrt(np.mean((np.arange(count) % 101 / 100) ** 2))
        assert (found["fixes"], found["rmse"]) == (count, pytest.approx(exact))
        assert (found["median"], found["p95"]) == pytest.approx((0.5, 0.95), abs=0.03)
    assert peaks[1] - peaks[0] < 10 * 60_000
