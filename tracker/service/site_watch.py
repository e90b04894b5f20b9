"""Knowing when to read the site file again."""

import contextlib
from collections.abc import Iterable
from pathlib import Path

from tracker.files.site_file import named_map

Mark = tuple[int, int, int]  # of a file, which changes when that does


class SiteWatch:
    """`ask` may be called from a signal handler. With `is_watched`, a change to the files asks too."""

    def __init__(self, path: Path, keys: Path | None, is_watched: bool) -> None:
        self.path, self._keys, self._is_watched, self._is_asked = path, keys, is_watched, False
        self._named: tuple[list[Mark], Path | None] = (
            [],
            None,
        )  # the map of errors in the site file as it then was
        self._read = self._seen = self._state()

    def ask(self, *_: object) -> None:
        self._is_asked = True

    def is_due(self) -> bool:
        """A changed file must first look the same twice, so that it is not read while half written."""
        if self._is_watched:
            before, self._seen = self._seen, self._state()
            self._is_asked |= before == self._seen != self._read
        is_due, self._is_asked = self._is_asked, False
        if is_due:
            self._read = self._seen
        return is_due

    def _state(self) -> list[Mark]:
        own = _marks([self.path])
        if self._is_watched and own != self._named[0]:
            self._named = own, named_map(self.path)
        keys = sorted(self._keys.glob("*.key")) if self._keys else []
        return own + _marks(filter(None, [self._named[1], *keys]))


def _marks(paths: Iterable[Path]) -> list[Mark]:
    marks = []
    for path in paths:
        with contextlib.suppress(OSError, ValueError):
            found = path.stat()
            marks.append((found.st_ino, found.st_size, found.st_mtime_ns))
    return marks
