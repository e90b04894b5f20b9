"""A folder of recordings, on a full disk and under a wrong clock."""

import contextlib
import gzip
import math
import resource
import time

import msgpack
import pytest

from tests.support import json_lines, site_of, whole_round
from tracker.files.recording import Change
from tracker.files.recording_folder import parts, path_for
from tracker.files.rolling_recorder import Keeping, RollingRecorder
from tracker.protocol import encode

DAY, NOW = 86400.0, round(time.time())
MONTH = Keeping(600.0, 30 * DAY, math.inf)


@contextlib.contextmanager
def recording(folder, start, keeping=MONTH):
    with contextlib.closing(
        RollingRecorder(folder, keeping, Change(site_of(), 0.0, start), start)
    ) as recorder:
        yield recorder


def note(recorder, now, number):
    recorder.tidy(now)
    recorder.add(now, encode(whole_round((8, 6), epoch=number)))


def replayed(command, folder):
    return [fix["epoch"] for fix in json_lines(command("tracker", "replay", folder).out)]


@contextlib.contextmanager
def full_disk():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_full_disk_leaves_no_empty_files(command, tmp_path):
    with contextlib.ExitStack() as cleanup:
        with full_disk():
            recorder = cleanup.enter_context(recording(tmp_path, NOW + 0.0))
            for step in range(5):
                note(recorder, NOW + 11.0 * step, step)
            assert recorder.failed
            assert list(tmp_path.glob("ranges-*")) == []
        note(recorder, NOW + 100.0, 7)
    assert replayed(command, tmp_path) == [7]


def test_the_empty_files_of_an_earlier_release_stop_nothing_and_are_deleted(command, tmp_path):
    with recording(tmp_path, NOW + 0.0) as recorder:
        note(recorder, NOW + 0.0, 1)
    (empty := path_for(tmp_path, NOW - 50.0)).touch()
    assert replayed(command, tmp_path) == [1]
    with recording(tmp_path, NOW + 9.0):
        pass
    assert not empty.exists()


def without_numbers(folder):
    """As the release before this one wrote them."""
    for path in folder.iterdir():
        objects = msgpack.Unpacker()
        objects.feed(gzip.decompress(path.read_bytes()))
        magic, header, *rest = objects
        del header["number"]
        path.write_bytes(gzip.compress(b"".join(map(msgpack.packb, (magic, header, *rest)))))


@pytest.mark.parametrize("is_released", [False, True])
def test_a_clock_that_steps_back_changes_no_order(command, tmp_path, is_released):
    with recording(tmp_path, NOW + 0.0) as recorder:
        note(recorder, NOW + 0.0, 1)
        recorder.change(NOW + 1.0, Change(clock_ahead=-60.0))
        note(recorder, NOW + 2.0, 2)
    if is_released:
        without_numbers(tmp_path)
    with recording(tmp_path, NOW - 3600.0) as recorder:
        note(recorder, NOW - 3600.0, 3)
    assert replayed(command, tmp_path) == [1, 2, 3]


def test_a_clock_that_is_far_ahead_for_a_while_deletes_nothing(command, tmp_path):
    with recording(tmp_path, NOW - DAY) as recorder:
        for step in range(5):
            note(recorder, NOW - DAY + 700.0 * step, step)
        recorder.change(NOW - DAY + 3000, Change(clock_ahead=40 * DAY))
        recorder.change(NOW - DAY + 3001, Change(clock_ahead=0.0))
    with recording(tmp_path, NOW + 40 * DAY) as recorder:  # it starts with the wrong clock
        note(recorder, NOW + 40 * DAY + 700, 5)
        recorder.change(NOW + 40 * DAY + 701, Change(clock_ahead=-40 * DAY))
        note(recorder, NOW + 40 * DAY + 7000, 6)
    assert [each["epoch"] for each in json_lines(command("tracker", "replay", tmp_path).out)] == list(
        range(7)
    )


def test_old_files_still_go_while_the_clock_keeps_stepping(tmp_path):
    with recording(tmp_path, NOW + 0.0, Keeping(600.0, 3600.0, math.inf)) as recorder:
        for step in range(1, 30):
            recorder.change(NOW + 600.0 * step, Change(clock_ahead=(-1) ** step * 40 * DAY))
    assert [part.number for part in parts(tmp_path)] == list(range(23, 31))
