"""The one place where a file's bytes become lines of text."""

import codecs
import collections
import io
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path

from tracker.devices.framing import Framer
from tracker.errors import InputError
from tracker.files import binary
from tracker.logs import log

Line = tuple[int, str]  # its number, and its text without the line end

_HEAD_LINES = 400
LONGEST_LINE = 1 << 20  # a longer one comes in parts, under one number
_REPORTED_LINES = 10
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Bytes that are not UTF-8 arrive as lone surrogates.
_LEGACY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_previewed: dict[Path, io.BufferedReader] = {}  # pipes, which would lose their start if opened again


def preview(path: Path) -> io.BufferedReader:
    """A file from its start, without using it up. Of a pipe, it is only what has come first."""
    if path.is_file():
        return open_binary(path)
    pipe = _previewed[path] = open_binary(path)
    return io.BufferedReader(io.BytesIO(pipe.peek()))


def open_binary(path: Path) -> io.BufferedReader:
    try:
        return _previewed.pop(path, None) or open(path, "rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


class TextFile:
    """Read once, from the top. `head` is a preview of the first lines that are not blank."""

    def __init__(
        self, path: Path, encoding: str | None = None, stream: io.BufferedReader | None = None
    ) -> None:
        self.path = path
        self.has_times_of_day = False
        self.place_name = "line"  # what its lines' numbers count
        self.skipped: collections.Counter[str] = collections.Counter()
        self._stream = stream or open_binary(path)
        self._looks_binary = False
        self._skipped_lines: dict[str, list[int]] = {}
        self._example: dict[str, str] = {}
        self._lines = self._read(encoding)
        self.head: list[Line] = []
        size = 0
        for line in itertools.islice(self.peek(), _HEAD_LINES):
            if line[1].strip():
                self.head.append(line)
            if (size := size + len(line[1])) >= LONGEST_LINE:
                break

    def __iter__(self) -> Iterator[Line]:
        return self._lines

    def peek(self) -> Iterator[Line]:
        """The lines, without using them up. Those that it gives stay in memory until they are read."""
        self._lines, copy = itertools.tee(self._lines)
        return copy

    def skip(self, number: int, reason: str, example: str = "") -> None:
        self.skipped[reason] += 1
        self._example.setdefault(reason, example)
        if self.skipped[reason] <= _REPORTED_LINES:
            self._skipped_lines.setdefault(reason, []).append(number)

    def finish(self, found: bool, what: str, advice: str = "") -> None:
        """Report what was skipped; with nothing `found`, that is the error, followed by the `advice`."""
        for reason, count in self.skipped.most_common():
            lines, example = self._skipped_lines[reason], self._example[reason]
            if not found:
                cause = f"no {what} could be read: {reason} {example}".rstrip()
                raise self.error(f"{cause}. {advice}" if advice else cause, lines[0])
            details = {"example": example} if example else {}
            log.warning(
                "skipped",
                file=str(self.path),
                reason=reason,
                count=count,
                lines=lines,
                **details,
                always=True,
            )
        if not found:
            raise self.error(f"holds no {what}")

    def error(self, message: str, number: int | None = None) -> InputError:
        if self._looks_binary:
            return InputError(f"{self.path}: is not text, nor a recording: export it as CSV or JSON")
        return InputError(
            f"{self.path}, {self.place_name} {number}: {message}" if number else f"{self.path}: {message}"
        )

    def _frames(self) -> Iterator[Line]:
        """A frame cannot span two of the framer's results, so each is parted into lines by itself."""
        framer = Framer()
        chunks = itertools.chain(iter(lambda: self._stream.read(65536), b""), [b""])
        lines = (line for data in chunks for line in framer.take(data, not data).split(b"\n") if line)
        self.place_name = "frame"
        return enumerate((line.decode("ascii", "replace") for line in lines), 1)

    def _read(self, encoding: str | None) -> Iterator[Line]:
        with self._stream:
            start = self._stream.peek(4096)[:4096]
            if (kind := binary.known_kind(start)) is not None:
                raise self.error(f"is {kind}")
            if binary.holds_frames(start):
                yield from self._frames()
                return
            encoding = next(
                (name for mark, name in _MARKS if start.startswith(mark)), encoding or _unmarked(start)
            )
            self._looks_binary = encoding is None and binary.looks_binary(start)
            try:
                text = io.TextIOWrapper(
                    self._stream, encoding or "utf-8", "replace" if encoding else "surrogateescape"
                )
            except LookupError:
                raise InputError(f"{encoding!r} is not an encoding") from None
            warned, number = False, 1
            for line in iter(lambda: text.readline(LONGEST_LINE), ""):
                if not line.isascii():
                    line = line.replace("\ufeff", "")
                    if encoding is None and (legacy := line.translate(_LEGACY)) != line:
                        line = legacy
                        if not warned:
                            warned = True
                            advice = (
                                "not UTF-8, so read as Windows-1252; if names look wrong, give --encoding"
                            )
                            log.warning(advice, file=str(self.path), line=number, always=True)
                yield number, line.rstrip("\n\x00\x1a")
                number += line.endswith("\n")


def _unmarked(start: bytes) -> str | None:
    """UTF-16 without its mark still shows as a zero in every other byte."""
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def with_ends(lines: Iterable[Line]) -> Iterator[Line]:
    """Each with its line end again, for a reader that must know a part from a whole line."""
    return ((number, line + "\n" * (len(line) < LONGEST_LINE)) for number, line in lines)
