"""The recordings in a folder, in their true order and with their ages, whatever the machine's clock has done.

A file is named by the clock, which may be wrong. Its header has its `number` in the folder, the run that
wrote it, and by how much the clock had been corrected in that run. Files without a number go by those two.
"""

import contextlib
import datetime
import itertools
import math
import re
from pathlib import Path
from typing import NamedTuple

from tracker.errors import InputError
from tracker.files.recording import header_numbers
from tracker.logs import log

_NAME = re.compile(r"ranges-(\d{8}T\d{6}\.\d{3}Z)\.rec(\.gz)?")
_STAMP = "%Y%m%dT%H%M%S.%f"
_BELIEVED_PAUSE = 86400.0  # seconds between two runs. A longer one may be a wrong clock


class Part(NamedTuple):
    number: float
    run: float
    steady: float  # its start on the run's own clock, which never steps
    start: float  # in Unix time, as that then was
    path: Path


def path_for(folder: Path, start: float) -> Path:
    return (
        folder / f"ranges-{datetime.datetime.fromtimestamp(start, datetime.UTC).strftime(_STAMP)[:-3]}Z.rec"
    )


def named(folder: Path) -> dict[Path, float]:
    """The files that are named as recordings, with that time. One just compressed counts once."""
    found = {}
    for path in sorted(folder.iterdir()):
        if name := _NAME.fullmatch(path.name):
            with contextlib.suppress(ValueError):
                found[datetime.datetime.strptime(name[1], f"{_STAMP}%z").timestamp()] = path
    return {path: start for start, path in found.items()}


def parts(folder: Path) -> list[Part]:
    """Oldest first."""
    found = []
    for path, start in named(folder).items():
        path = path if path.exists() else packed(path)
        if (header := header_numbers(path)) is not None:
            steady = start - header.get("clock_ahead", 0.0)
            found.append(Part(header.get("number", 0), header.get("started", steady), steady, start, path))
    return sorted(found)


def packed(path: Path) -> Path:
    return path.with_name(f"{path.name}.gz")


def needed(folder: Path, since: float, until: float) -> list[Path]:
    if not (listed := parts(folder)):
        raise InputError(f"{folder} holds no recordings")
    whole = {part.start for part in listed}
    for path, start in named(folder).items():
        if start not in whole and since <= start <= until and start < listed[-1].start:
            log.warning("a file is empty or damaged at its start, and is passed over", file=str(path))
    ends = [part.start + _lasted(part, later) for part, later in itertools.pairwise(listed)]
    spans = zip(listed, [*ends, math.inf], strict=True)
    return [part.path for part, end in spans if part.start <= until and end >= since]


def _lasted(part: Part, later: Part) -> float:
    if later.run == part.run:
        return later.steady - part.steady
    return later.start - part.start if later.start > part.start else math.inf


def older_than(listed: list[Part], age: float, now: Part, is_clock_trusted: bool) -> int:
    """How many of the first files ended more than `age` seconds before `now`, which is in the present run.

    Time within a run is sure. A long pause between two runs counts in full only if the clock is trusted.
    """
    last_correction = {part.run: part.start - part.steady for part in (*listed, now)}
    dates = [part.steady + last_correction[part.run] for part in (*listed, now)]
    passed, surely_old = 0.0, 0
    for index in reversed(range(1, len(listed))):
        is_one_run = listed[index].run == (*listed[index + 1 : index + 2], now)[0].run
        passed += min(max(dates[index + 1] - dates[index], 0.0), math.inf if is_one_run else _BELIEVED_PAUSE)
        surely_old = max(surely_old, index * (passed > age))
    count = surely_old
    while is_clock_trusted and count < len(listed):
        last_written = max(listed[count].path.stat().st_mtime, dates[count])
        if min(last_written, max(dates[count + 1], dates[count])) >= now.start - age:
            break
        count += 1
    return count
