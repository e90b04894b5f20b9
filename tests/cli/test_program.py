import os
import shutil
import subprocess
import sys

import pytest

from tests.support import site_of
from tracker.cli.compiling import ensure_compiled
from tracker.compile_cache import cache_folder
from tracker.display.board import Board
from tracker.files.site_file import site_text


@pytest.mark.parametrize("words", ["tracker", "tracker forward", "tracker-sim"])
def test_no_summary_is_cut_off(command, words):
    assert "..." not in command(*words.split(), "--help").out.partition("Commands:")[2]


def test_help_describes_the_command_s_own_options(command):
    survey = command("tracker", "survey", "--help").out
    assert ("from, to or range" in " ".join(survey.split()), "--interval" in survey) == (True, False)


@pytest.mark.parametrize(("key", "hint"), [("x", "the keys are"), ("sigm", "did you mean 'sigma'")])
def test_a_key_is_suggested_only_when_it_is_close(command, write, key, hint):
    site = write("site.toml", f"{key} = 1\n" + site_text(site_of(), []))
    assert hint in command("tracker", "check", "--site", site, code=2).log


def test_a_fix_is_held_to_its_own_round_s_truth_when_the_next_has_overtaken_it():
    board = Board()
    for time, position in ((1.0, [4, 4]), (1.1, [16, 11])):
        board.note("truth/t/", {"target": "t", "time": time, "position": position})
    assert board.error({"target": "t", "time": 1.0, "position": [4, 4.1]}) == pytest.approx(0.1)


def test_after_one_compile_no_command_compiles(site_file, write):
    script = """
import sys
from numba.core import event
from tracker.cli import main
with event.install_recorder("numba:compile") as compiles:
    try:
        main()
    finally:
        print(len(compiles.buffer))
"""
    subprocess.run([sys.executable, "-m", "tracker", "compile"], check=True)
    ranges = write("r.csv", "time,A,B,C\n0,10,13.4,15\n")
    arrivals = write("a.jsonl", '{"target": "t", "time": 0, "arrivals": {"A": 1e-8, "B": 2e-8, "C": 3e-8}}\n')
    replays = [["replay", path, "--out", os.fspath(path) + ".csv"] for path in (ranges, arrivals)]
    for words in (["check"], ["check", "--arrivals"], *replays):
        done = subprocess.run(
            [sys.executable, "-c", script, *words, "--site", site_file], capture_output=True, text=True
        )
        assert (done.stdout.splitlines()[-1], "compiling" in done.stderr) == ("0", False)


def test_a_damaged_cache_is_rebuilt_and_one_that_cannot_be_written_is_an_error(tmp_path):
    def run(*words, **settings):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)} | settings
        return subprocess.run([sys.executable, *words], capture_output=True, text=True, env=environment)

    ensure_compiled()
    folder = shutil.copytree(cache_folder(), tmp_path / "range-tracker" / cache_folder().name)
    assert run("-m", "tracker", "compile").stderr == ""
    for pattern, size in (("*/zones.*.nbi", 0), ("*/wgs84.*.nbc", 1000)):
        for path in folder.glob(pattern):
            os.truncate(path, size)
    repair = run("-m", "tracker", "compile")
    assert (repair.returncode, "cache is damaged" in repair.stderr) == (0, True)
    assert run("-m", "tracker", "compile").stderr == ""

    for path in folder.glob("*/zones.*"):
        os.truncate(path, 0)
    assert run("-c", "from tracker.engine.step import zones; zones.load()").returncode == 0

    (tmp_path / "file").touch()
    refused = run("-m", "tracker", "compile", NUMBA_CACHE_DIR=str(tmp_path / "file"))
    assert (refused.returncode, "could not be kept" in refused.stderr) == (1, True)


def test_a_cache_from_another_processor_is_compiled_again_in_the_open(spawn):
    ensure_compiled()
    other = spawn("tracker", "compile", env=os.environ | {"NUMBA_CPU_NAME": "generic"})
    assert other.logged("compiling the solvers")["level"] == "info"
    other.stop()
