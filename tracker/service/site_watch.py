"""Knowing when to read the site file again."""

import contextlib
from pathlib import Path


class SiteWatch:
    """`ask` may be called from a signal handler. With `is_watched`, a change to the files asks too."""

    def __init__(self, path: Path, keys: Path | None, is_watched: bool) -> None:
        self.path, self._keys, self._is_watched, self._is_asked = path, keys, is_watched, False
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

    def _state(self) -> list[tuple[int, int, int]]:
        states = []
        for path in (self.path, *(sorted(self._keys.glob("*.key")) if self._keys else ())):
            with contextlib.suppress(OSError):
                found = path.stat()
                states.append((found.st_ino, found.st_size, found.st_mtime_ns))
        return states
