"""Writing a folder of recordings that roll by time. No other file in it is ever touched."""

import contextlib
import gzip
import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from tracker.errors import InputError
from tracker.files.recording import MAGIC, Change, Recorder
from tracker.files.recording_folder import Part, named, older_than, packed, parts, path_for
from tracker.logs import log

_FILES_IN_LIMIT = 8  # a file rolls early at this share of the size limit
_RETRY = 10.0  # seconds after a failed write
_TRUSTED_AFTER = 1800.0  # seconds for which the machine's clock has run without a step


class Keeping(NamedTuple):
    roll_every: float  # seconds
    keep_for: float
    keep_bytes: float


class RollingRecorder:
    """The newest file is plain, so that a kill loses nothing. Each is compressed once it is finished."""

    def __init__(self, folder: Path, keeping: Keeping, state: Change, now: float) -> None:
        self._folder, self._keeping, self._state = folder, keeping, state
        self._now = self._stepped_at = now
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = _locked(folder)
            self._number = int(max((part.number for part in parts(folder)), default=0))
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
        self._stepped_at = now if "clock_ahead" in news else self._stepped_at
        self._recorder.change(now, change)
        self._roll(now)

    def tidy(self, now: float) -> None:
        self._now, is_full = now, self._recorder.size > self._keeping.keep_bytes / _FILES_IN_LIMIT
        if is_full or now - self._opened >= (_RETRY if self.failed else self._keeping.roll_every):
            self._roll(now)

    def close(self) -> None:
        self._recorder.close()
        self._housekeeper.shutdown()
        self._keep_house(self._moment(self._now), self._is_clock_trusted, is_open=False)
        if self._lock is not None:
            os.close(self._lock)

    @property
    def _is_clock_trusted(self) -> bool:
        return self._now - self._stepped_at > _TRUSTED_AFTER

    def _moment(self, now: float) -> Part:
        start = now + (self._state.clock_ahead or 0.0)
        return Part(self._number, self._state.started or 0.0, now, start, path_for(self._folder, start))

    def _roll(self, now: float) -> None:
        self._recorder.close()
        try:
            self._open(now)
        except InputError as error:
            self._recorder.failed = True
            log.error("recording stopped; tracking goes on", cause=str(error))

    def _open(self, now: float) -> None:
        self._now, self._opened, self._number = now, now, self._number + 1
        while (path := self._moment(now).path).exists() or packed(path).exists():
            now += 0.001
        try:
            self._recorder = Recorder(path, self._state, number=self._number)
            if self._recorder.failed:  # not even its header fits on the disk
                with contextlib.suppress(OSError):
                    path.unlink()
        finally:
            self._housekeeper.submit(
                self._keep_house, self._moment(now), self._is_clock_trusted, is_open=True
            )

    def _keep_house(self, now: Part, is_clock_trusted: bool, is_open: bool) -> None:
        """Deletes first, so that a full disk gains the room to compress."""
        try:
            if self._number == now.number:  # or else a later call will see to it
                self._delete_stubs(now)
                for part in self._delete_old(now, is_clock_trusted, is_open):
                    if part.path.suffix == ".gz":  # a kill may have come between compressing and deleting
                        part.path.with_suffix("").unlink(missing_ok=True)
                    elif part.number < now.number or not is_open:
                        _compress(part.path)
                self._delete_old(now, is_clock_trusted, is_open)
        except OSError as error:
            log.error("cannot compress or delete old recordings", cause=str(error))

    def _delete_stubs(self, now: Part) -> None:
        """A full disk or a power cut can leave a file that ends before its header begins."""
        for path in named(self._folder):
            is_small = not path.is_symlink() and path.is_file() and path.stat().st_size <= len(MAGIC)
            if is_small and MAGIC.startswith(path.read_bytes()) and self._number == now.number:
                path.unlink()

    def _delete_old(self, now: Part, is_clock_trusted: bool, is_open: bool) -> list[Part]:
        """Returns those that are left."""
        listed = [
            part for part in parts(self._folder) if not part.path.is_symlink() and part.number <= now.number
        ]
        old, limit = (
            older_than(listed, self._keeping.keep_for, now, is_clock_trusted),
            self._keeping.keep_bytes,
        )
        total = sum(part.path.stat().st_size for part in listed) + (
            limit / _FILES_IN_LIMIT if is_open else 0.0
        )
        for index, part in enumerate(listed):
            if part.number == now.number or (index >= old and total <= limit):
                return listed[index:]
            total -= part.path.stat().st_size
            part.path.unlink()
        return []


def _compress(path: Path) -> None:
    draft = path.with_name(".ranges.draft")
    try:
        with open(path, "rb") as source, open(draft, "wb") as target:
            with gzip.GzipFile("", "wb", 6, target) as packer:
                shutil.copyfileobj(source, packer, 1 << 20)
            target.flush()
            os.fsync(target.fileno())
        shutil.copystat(path, draft)
        draft.replace(packed(path))
    finally:
        draft.unlink(missing_ok=True)
    path.unlink()


def _locked(folder: Path) -> int | None:
    """Two trackers would compress each other's newest file. Windows does not allow that in any case."""
    if sys.platform == "win32":
        return None
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    return descriptor
