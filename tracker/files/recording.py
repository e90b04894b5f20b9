"""Recordings: what the engine was given, and when. docs/files.md describes the format."""

import contextlib
import gzip
import io
import math
import types
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import msgpack
import msgspec
from msgspec.structs import replace

from tracker.errors import InputError
from tracker.files import error_map_file
from tracker.logs import log
from tracker.protocol import MAX_MESSAGE_BYTES, BatchPayload, Json, Payload, RangeMessage, encode
from tracker.site.model import Site

MAGIC = encode("range-tracker recording")
VERSION = 1
_GZIP = 16 + zlib.MAX_WBITS
_MOST_BYTES = error_map_file.MOST_BYTES + 256 * MAX_MESSAGE_BYTES  # in one entry
_DAMAGE = ValueError, TypeError, KeyError, EOFError, zlib.error, gzip.BadGzipFile, msgpack.UnpackException


class Change(NamedTuple):
    """Of the service's own state. A file's header gives the first three, and a later entry one of any."""

    site: Site | None = None
    clock_ahead: float | None = None
    started: float | None = None  # tells one run of the service from the next
    stopped: bool | None = None


class Entry(NamedTuple):
    now: float
    content: RangeMessage | Payload | Change | None  # None is a tick of the clock
    shed: bool = False  # it arrived, but the service had no time for it
    starts_again: bool = False  # the file's clock has gone back, and nothing before this is of any use


class Recorder:
    """Writes each entry before its fixes are published, unbuffered, so that a kill loses none of them."""

    def __init__(self, path: Path, state: Change, **more: int) -> None:
        self._path, self.failed, self.size = path, False, 0
        try:
            self._file = open(path, "xb", buffering=0)  # noqa: SIM115
        except FileExistsError:
            advice = "For a service that restarts, use --record-dir"
            raise InputError(
                f"{path} exists already, and a recording is never overwritten. {advice}"
            ) from None
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        fields, map_entry = _apart(state)
        self._write(MAGIC + encode({"version": VERSION, **more, **fields}) + map_entry)
        self.size -= len(map_entry)  # or a large map would fill each file of a folder at once

    def change(self, now: float, change: Change) -> None:
        fields, map_entry = _apart(change)
        if not self.failed:
            self._write(encode((now, encode(fields), "change")) + map_entry)

    def tidy(self, now: float) -> None:
        """One file needs no looking after."""

    def add(self, *entry: float | bytes | str) -> None:
        if not self.failed:
            self._write(encode(entry))

    def close(self) -> None:
        self._file.close()

    def _write(self, data: bytes) -> None:
        self.size += len(data)
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            self.failed = True
            log.error("recording stopped; tracking goes on", file=str(self._path), cause=error.strerror)


def _apart(change: Change) -> tuple[Json, bytes]:
    """A site's map of errors follows it as an entry of its own, so that the site is quick to read."""
    if change.site is None or (held := change.site.error_map_content) is None:
        return change._asdict(), b""
    return _holding(change, b"")._asdict(), encode({"error_map": held.content})


def _holding(change: Change, content: bytes) -> Change:
    assert change.site is not None and change.site.error_map_content is not None
    held = replace(change.site.error_map_content, content=content)
    return change._replace(site=replace(change.site, error_map_content=held))


def entry_of(now: float, payload: Payload) -> tuple[float | bytes | str, ...]:
    """What a recorder is given for a message that has arrived."""
    return (now, payload.data, "batch") if isinstance(payload, BatchPayload) else (now, payload)


def is_recording(stream: io.BufferedReader) -> bool:
    start = stream.peek(4096)
    with contextlib.suppress(zlib.error):
        start = zlib.decompressobj(_GZIP).decompress(start, len(MAGIC))
    return start.startswith(MAGIC)


def header_numbers(path: Path) -> Json | None:
    """Of its header. None unless it is a recording whose header is whole."""
    with contextlib.suppress(*_DAMAGE, OSError), open(path, "rb") as stream:
        source = stream if stream.peek(1).startswith(MAGIC[:1]) else gzip.GzipFile(fileobj=stream)
        if source.read(len(MAGIC)) == MAGIC:
            pieces = types.SimpleNamespace(read=source.read1)  # so that damage further on is not met
            objects, found = msgpack.Unpacker(pieces, read_size=4096, max_buffer_size=_MOST_BYTES), {}
            for key in (objects.unpack() for _ in range(objects.read_map_header())):
                found[key] = objects.skip() if key == "site" else objects.unpack()
            return {key: value for key, value in found.items() if isinstance(value, int | float)}
    return None


def read(path: Path, stream: io.BufferedReader, skims: bool = False) -> Iterator[Entry]:
    """The header comes first, as a change whose time is NaN.

    Skimming is for the sites: it passes over plain messages, and of a map of errors keeps only the digest.
    """
    with stream:
        source = stream if stream.peek(1).startswith(MAGIC[:1]) else gzip.GzipFile(fileobj=stream)
        objects = msgpack.Unpacker(max_buffer_size=_MOST_BYTES)
        fed = whole = count = 0
        waiting: tuple[float, Change] | None = None  # for its map
        try:
            if source.read(len(MAGIC)) != MAGIC:
                raise ValueError
            while chunk := source.read1(MAX_MESSAGE_BYTES):
                objects.feed(chunk)
                fed += len(chunk)
                for item in objects:
                    if waiting is not None:
                        if not skims:
                            yield Entry(waiting[0], _holding(waiting[1], _map_in(item)))
                        waiting = None
                    elif skims and whole and isinstance(item, list) and len(item) == 2:
                        count += 1
                    else:
                        entry = _entry(item) if whole else _header(path, item)
                        count += whole > 0
                        change = entry.content
                        if isinstance(change, Change) and change.site and change.site.error_map_content:
                            waiting = entry.now, change
                        if waiting is None or skims:
                            yield entry
                    whole = objects.tell()
        except InputError:
            raise
        except _DAMAGE:
            whole = -1
        if whole != fed:
            text = "the recording is cut short or damaged; all before that was read"
            log.warning(text, file=str(path), entries=count)


def _header(path: Path, fields: Json) -> Entry:
    if (version := fields["version"]) != VERSION:
        raise InputError(f"{path} is a recording of version {version}: it needs a newer tracker")
    return Entry(math.nan, _change(fields))


def _map_in(item: object) -> bytes:
    match item:
        case {"error_map": bytes(content)}:
            return content
    raise ValueError("not a map")


def _entry(item: object) -> Entry:
    if not (isinstance(item, list) and item and isinstance(now := item[0], float) and math.isfinite(now)):
        raise ValueError("not an entry")
    if len(item) == 1:
        return Entry(now, None)
    if not isinstance(payload := item[1], bytes):
        raise ValueError("not an entry")
    marks = item[2:]
    if marks == ["change"]:
        return Entry(now, _change(msgpack.unpackb(payload)))
    return Entry(now, BatchPayload(payload) if "batch" in marks else payload, "shed" in marks)


def _change(fields: Json) -> Change:
    return msgspec.convert([fields.get(key) for key in Change._fields], Change)
