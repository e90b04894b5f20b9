"""A folder of recordings that roll by time. No other file in it is ever touched."""

import contextlib
import datetime
import gzip
import math
import os
import re
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from tracker.errors import InputError
from tracker.files.recording import Change, Recorder, is_recording
from tracker.logs import log

_NAME = re.compile(r"ranges-(\d{8}T\d{6}\.\d{3}Z)\.rec(\.gz)?")
_STAMP = "%Y%m%dT%H%M%S.%f"
_FILES_IN_LIMIT = 8  # a file rolls early at this share of the size limit
_RETRY = 10.0  # seconds after a failed write


class Keeping(NamedTuple):
    roll_every: float  # seconds
    keep_for: float
    keep_bytes: float


class Part(NamedTuple):
    start: float  # Unix time
    path: Path


def parts(folder: Path) -> list[Part]:
    """Oldest first. A file that has just been compressed is listed once."""
    found = {}
    for path in sorted(folder.iterdir()):
        if name := _NAME.fullmatch(path.name):
            with contextlib.suppress(ValueError):
                found[datetime.datetime.strptime(name[1], f"{_STAMP}%z").timestamp()] = path
    return sorted(Part(*each) for each in found.items())


def needed(folder: Path, since: float, until: float) -> list[Path]:
    if not (listed := parts(folder)):
        raise InputError(f"{folder} holds no recordings")
    ends = [*(part.start for part in listed[1:]), math.inf]
    return [part.path for part, end in zip(listed, ends, strict=True) if part.start <= until and end >= since]


class RollingRecorder:
    """The newest file is plain, so that a kill loses nothing. Each is compressed once it is finished."""

    def __init__(self, folder: Path, keeping: Keeping, state: Change, now: float) -> None:
        self._folder, self._keeping, self._state, self._named = folder, keeping, state, 0.0
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = _locked(folder)
        except OSError as error:
            cause = "another tracker records there" if isinstance(error, BlockingIOError) else error.strerror
            raise InputError(f"cannot record in {folder}: {cause}") from None
        self._housekeeper = ThreadPoolExecutor(1)
        self._open(now)

    @property
    def failed(self) -> bool:
        return self._recorder.failed

    def add(self, *entry: float | bytes | str) -> None:
        self._recorder.add(*entry)

    def change(self, now: float, change: Change) -> None:
        """A new file, so that the headers alone show every site that was in force."""
        news = {key: value for key, value in change._asdict().items() if value is not None}
        self._state = self._state._replace(**news)
        self._recorder.change(now, change)
        self._roll(now)

    def tidy(self, now: float) -> None:
        is_full = self._recorder.size > self._keeping.keep_bytes / _FILES_IN_LIMIT
        if is_full or now - self._opened >= (_RETRY if self.failed else self._keeping.roll_every):
            self._roll(now)

    def close(self) -> None:
        self._recorder.close()
        self._housekeeper.shutdown()
        self._keep_house(None, self._named)
        if self._lock is not None:
            os.close(self._lock)

    def _roll(self, now: float) -> None:
        self._recorder.close()
        try:
            self._open(now)
        except InputError as error:
            self._recorder.failed = True
            log.error("recording stopped; tracking goes on", cause=str(error))

    def _open(self, now: float) -> None:
        self._opened, self._named = now, now + (self._state.clock_ahead or 0.0)
        while True:
            stamp = datetime.datetime.fromtimestamp(self._named, datetime.UTC).strftime(_STAMP)[:-3]
            path = self._folder / f"ranges-{stamp}Z.rec"
            if not (path.exists() or _packed(path).exists()):
                break
            self._named += 0.001
        self._path = path
        self._housekeeper.submit(self._keep_house, path, self._named)
        self._recorder = Recorder(path, self._state)

    def _keep_house(self, current: Path | None, now: float) -> None:
        """Deletes first, so that a full disk gains the room to compress."""
        try:
            self._delete_old(now, current)
            for _, path in parts(self._folder):
                if path.suffix == ".rec" and (current is None or path != self._path) and _is_own(path):
                    _compress(path)
                elif path.suffix == ".gz" and path.with_suffix("").exists() and _is_own(path):
                    path.with_suffix("").unlink()  # a kill came between compressing it and deleting it
            self._delete_old(now, current)
        except OSError as error:
            log.error("cannot compress or delete old recordings", cause=str(error))

    def _delete_old(self, now: float, current: Path | None) -> None:
        listed, keeping = [part for part in parts(self._folder) if _is_own(part.path)], self._keeping
        total: float = sum(part.path.stat().st_size for part in listed)
        total += keeping.keep_bytes / _FILES_IN_LIMIT * (current is not None)  # room for the newest to grow
        for _, path in listed:
            found = path.stat()
            if path not in (self._path, _packed(self._path)) and (
                total > keeping.keep_bytes or found.st_mtime < now - keeping.keep_for
            ):
                total -= found.st_size
                path.unlink()


def _packed(path: Path) -> Path:
    return path.with_name(f"{path.name}.gz")


def _is_own(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    with open(path, "rb") as stream:
        return is_recording(stream)


def _compress(path: Path) -> None:
    draft = path.with_name(".ranges.draft")
    with open(path, "rb") as source, open(draft, "wb") as target:
        with gzip.GzipFile("", "wb", 6, target) as packer:
            shutil.copyfileobj(source, packer, 1 << 20)
        target.flush()
        os.fsync(target.fileno())
    shutil.copystat(path, draft)
    draft.replace(_packed(path))
    path.unlink()


def _locked(folder: Path) -> int | None:
    """Two trackers would compress each other's newest file. Windows does not allow that in any case."""
    if sys.platform == "win32":
        return None
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    return descriptor
