"""`view` replays in a second process. Nothing may be lost on the way, and nothing be left behind."""

import json
import os
import subprocess
import sys
import threading
import urllib.request

import numpy as np
import psutil
import pytest

from tests.support import PATIENCE, circling, ranges_to


def rounds(steps, targets=("cart", "drone", "tag")):
    chance = np.random.default_rng(0)
    for step in range(steps):
        for number, name in enumerate(targets):
            ranges = ranges_to(circling(step / 10 + number), chance=chance)
            heard = dict(list(ranges.items())[: 1 if step % 50 == 7 else None])
            message = {"target": name, "time": step / 10, "epoch": step, "ranges": heard, "complete": True}
            yield json.dumps(message) + "\n"


def test_a_playback_of_many_chapters_shows_the_fixes_that_replay_gives(view, command, write, site_file):
    path = write("run.jsonl", "".join(rounds(700)))
    fixes = list(map(json.loads, command("tracker", "replay", path, "--site", site_file).out.splitlines()))
    url = view(path, "--site", site_file).url
    chosen = fixes[::31] + fixes[21::150]
    assert any("ranges" in fix for fix in chosen)
    for fix in chosen:
        with urllib.request.urlopen(f"{url}api/targets/{fix['target']}?at={fix['time'] + 0.01}") as answer:
            assert json.load(answer).items() >= fix.items()


@pytest.fixture
def opening(spawn, site_file):
    """A viewer and its second process, which has taken in more than a pipe holds, and waits for the rest."""
    viewer = spawn("tracker", "view", "/dev/stdin", "--site", site_file, "--http", 0, stdin=subprocess.PIPE)
    viewer.stdin.write("".join(rounds(2000)))
    viewer.stdin.flush()
    (replaying,) = psutil.Process(viewer.pid).children()
    return viewer, replaying


def test_a_viewer_that_is_stopped_while_it_opens_ends_its_second_process(opening):
    viewer, replaying = opening
    assert viewer.stop() == 1
    assert not replaying.is_running()


def test_half_a_run_is_not_shown_as_the_whole_if_the_second_process_is_killed(opening):
    viewer, replaying = opening
    replaying.kill()
    assert viewer.wait(PATIENCE) == 1
    assert "has been killed" in viewer.log.wait_for("Error")


@pytest.mark.parametrize("holds", ["ranges", "fixes"])
def test_a_pipe_loses_nothing_to_the_look_at_what_it_holds(command, write, site_file, tmp_path, holds):
    path = write("ranges.jsonl", "".join(rounds(200)))
    if holds == "fixes":
        path = write("fixes.jsonl", command("tracker", "replay", path, "--site", site_file).out)
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=(path.read_text(),), daemon=True).start()
    piped, stored = (command("tracker", "score", each, "--site", site_file) for each in (pipe, path))
    assert (piped.out, piped.log) == (stored.out, stored.log)


_LEFT_EARLY = """
import signal
from tracker.cli.forking import produced_aside

def endless():
    try:
        while True:
            yield bytes(4 << 20)
    finally:
        print("tidied", flush=True)

signal.signal(signal.SIGTERM, signal.default_int_handler)
items = produced_aside(endless)
next(items)
next(items)
items.close()
"""


def test_a_producer_that_is_stopped_as_it_sends_still_tidies_up_as_a_progress_bar_must():
    done = subprocess.run(
        [sys.executable, "-c", _LEFT_EARLY], capture_output=True, text=True, timeout=PATIENCE
    )
    assert (done.stdout, done.stderr) == ("tidied\n", "")
