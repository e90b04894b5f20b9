import csv
import os
import tracemalloc

import pytest

from tests.support import PATIENCE, circling, json_lines, ranges_to, site_of
from tracker.analysis.replay import Replay
from tracker.files.fixes import read_fixes
from tracker.files.read_options import ReadOptions
from tracker.files.text import TextFile


def table(steps, target="tag"):
    rows = (
        f"{step / 10},{target},{name},{value}\n"
        for step in range(steps)
        for name, value in ranges_to(circling(step / 10)).items()
    )
    return "time,target,sensor,range\n" + "".join(rows)


def test_standard_output_and_both_file_kinds_hold_the_same_fixes(command, write, site_file, tmp_path):
    words = "tracker", "replay", write("ranges.csv", table(20)), "--site", site_file
    fixes = json_lines(command(*words).out)
    assert [fix["position"] for fix in fixes] == [pytest.approx(circling(step / 10)) for step in range(20)]
    for name in ("out.jsonl", "out.csv"):
        assert command(*words, "--out", tmp_path / name).out == ""
    assert json_lines((tmp_path / "out.jsonl").read_text()) == fixes
    one, other = (
        list(read_fixes(TextFile(tmp_path / name), ReadOptions())) for name in ("out.jsonl", "out.csv")
    )
    assert one == other


@pytest.mark.parametrize("target", ["=1+1", "+x", "-2", "@SUM(A1)"])
def test_text_in_a_csv_is_no_formula_and_reads_back(command, write, site_file, tmp_path, target):
    command(
        "tracker",
        "replay",
        write("r.csv", table(1, target)),
        "--site",
        site_file,
        "--out",
        out := tmp_path / "f.csv",
    )
    assert next(csv.DictReader(out.read_text().splitlines()))["target"] == f"'{target}"
    assert next(read_fixes(TextFile(out), ReadOptions())).target == target


def test_a_failure_or_a_slip_loses_no_file(command, write, site_file):
    old, ranges = write("old.csv", "precious"), write("ranges.csv", table(1))
    command(
        "tracker",
        "replay",
        write("bad.csv", "what,is\nthis,then\n"),
        "--site",
        site_file,
        "--out",
        old,
        code=2,
    )
    command("tracker", "replay", ranges, "--site", site_file, "--out", ranges, code=2)
    assert (old.read_text(), ranges.read_text()) == ("precious", table(1))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["missing.csv"], "cannot read missing.csv"),
        ([], "Missing argument"),
        (["a", "--out", "b.xls"], ".csv or .jsonl"),
    ],
)
def test_bad_usage_is_one_line_and_exit_2(command, site_file, words, cause):
    (line,) = command("tracker", "replay", *words, "--site", site_file, code=2).log.splitlines()
    assert cause in line


def test_ranges_from_another_site_are_an_error(command, write, site_file):
    path = write("other.csv", "time,sensor,range\n0,X,1\n")
    assert "none of the sensors" in command("tracker", "replay", path, "--site", site_file, code=2).log


def test_memory_does_not_grow_with_the_file(write):
    peaks = []
    for steps in (1500, 8000):
        replay = Replay([write(f"{steps}.csv", table(steps))], site_of())
        tracemalloc.start()
        assert sum(1 for _ in replay) == steps
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 50_000


def test_a_terminal_gets_a_progress_bar(spawn, write, site_file, tmp_path):
    screen, terminal = os.openpty()
    words = "replay", write("ranges.csv", table(50)), "--site", site_file, "--out", tmp_path / "f.csv"
    child = spawn("tracker", *words, stderr=terminal, env=os.environ | {"TERM": "xterm"})
    os.close(terminal)
    shown = b""
    while b"replayed" not in shown:
        shown += os.read(screen, 65536)
    assert (b"100%" in shown, b'{"' in shown, child.wait(PATIENCE)) == (True, False, 0)
    os.close(screen)
