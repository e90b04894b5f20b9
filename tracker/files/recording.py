"""Recordings: what the engine was given, and when. docs/files.md describes the format."""

import io
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import msgpack

from tracker.errors import InputError
from tracker.logs import log
from tracker.protocol import MAX_MESSAGE_BYTES, RangeMessage, encode

MAGIC = encode("range-tracker recording")
VERSION = 1


class Entry(NamedTuple):
    now: float
    content: RangeMessage | bytes | None  # None is a tick of the clock
    shed: bool = False  # it arrived, but the service had no time for it
    starts_again: bool = False  # the file's clock has gone back, and nothing before this is of any use


class Recorder:
    """Writes each entry before its fixes are published, unbuffered, so that a kill loses none of them."""

    def __init__(self, path: Path) -> None:
        self._path, self.failed = path, False
        try:
            self._file = open(path, "xb", buffering=0)  # noqa: SIM115
        except FileExistsError:
            raise InputError(f"{path} exists already, and a recording is never overwritten") from None
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        self._write(MAGIC + encode({"version": VERSION}))

    def add(self, *entry: float | bytes | str) -> None:
        if not self.failed:
            self._write(encode(entry))

    def close(self) -> None:
        self._file.close()

    def _write(self, data: bytes) -> None:
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            self.failed = True
            log.error("recording stopped; tracking goes on", file=str(self._path), cause=error.strerror)


def is_recording(stream: io.BufferedReader) -> bool:
    return stream.peek(len(MAGIC)).startswith(MAGIC)


def read(path: Path, stream: io.BufferedReader) -> Iterator[Entry]:
    with stream:
        stream.read(len(MAGIC))
        objects = msgpack.Unpacker(max_buffer_size=8 * MAX_MESSAGE_BYTES)
        fed = whole = count = 0
        try:
            while chunk := stream.read(MAX_MESSAGE_BYTES):
                objects.feed(chunk)
                fed += len(chunk)
                for item in objects:
                    if whole:
                        yield _entry(item)
                        count += 1
                    elif (version := item["version"]) != VERSION:
                        raise InputError(
                            f"{path} is a recording of version {version}: it needs a newer tracker"
                        )
                    whole = objects.tell()
        except InputError:
            raise
        except (ValueError, TypeError, KeyError, msgpack.UnpackException):
            whole = -1
        if whole != fed:
            log.warning(
                "the recording is cut short or damaged; all before that was read",
                file=str(path),
                entries=count,
            )


def _entry(item: object) -> Entry:
    match item:
        case [float(now)] if math.isfinite(now):
            return Entry(now, None)
        case [float(now), bytes(payload), *marks] if math.isfinite(now):
            return Entry(now, payload, "shed" in marks)
    raise ValueError("not an entry")
