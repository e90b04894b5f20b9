"""The file of a map of errors. docs/files.md describes the format."""

import functools
import hashlib
import zlib
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

from tracker.errors import InputError
from tracker.files.text import open_binary
from tracker.protocol import Id, Number, Point, encode
from tracker.site.error_map import DOUBT, KNOWN, LAYERS, ErrorMap, Level, Sheet, Shifts
from tracker.site.model import MapContent, Positive, Site

MAGIC = encode("range-tracker map of errors")
VERSION = 1
MOST_BYTES = 128 << 20
_MOST_NODES = 32_000_000
_STEPS = 1000  # in a sheet's largest length
_SHARE_STEPS = 50

_Count = Annotated[int, Meta(ge=2, le=_MOST_NODES)]
_Deviation = Annotated[float, Meta(ge=0, le=1e12)]
_Length = Annotated[float, Meta(ge=1e-12, le=1e12)]


class _Versioned(msgspec.Struct):
    version: int


class _Envelope(_Versioned):
    crc: int
    body: bytes


class _Level(msgspec.Struct):
    heights: tuple[Number, Number]
    walked: Annotated[list[tuple[Number, Number]], Meta(min_length=1)]


class _Sheet(msgspec.Struct):
    sensor: Id
    level: Annotated[int, Meta(ge=0)]
    is_kept: bool
    corner: tuple[Number, Number]
    cell: _Length
    steady: Number
    shape: tuple[_Count, _Count]
    unit: Positive
    nodes: bytes


class _Body(msgspec.Struct):
    sensors: dict[Id, Point]
    cell: _Length
    margin: _Length
    noise: _Length
    untaught: _Deviation
    shifts: tuple[_Deviation, _Deviation]
    levels: list[_Level]
    sheets: list[_Sheet]


def encode_map(errors: ErrorMap) -> bytes:
    _refuse_too_many(sum(sheet.nodes.size // LAYERS for sheet in errors.sheets))
    levels = [_Level(level.heights, level.walked.tolist()) for level in errors.levels]
    sheets = list(map(_packed, errors.sheets))
    body = encode(
        _Body(
            errors.sensors,
            errors.cell,
            errors.margin,
            errors.noise,
            errors.untaught,
            errors.shifts,
            levels,
            sheets,
        )
    )
    content = MAGIC + encode(_Envelope(VERSION, zlib.crc32(body), body))
    _refuse_too_long(len(content))
    return content


def with_error_map(site: Site, path: Path) -> Site:
    """The site with the map in this file, which must be one of that site."""
    try:
        with open_binary(path) as stream:
            content = stream.read(MOST_BYTES + 1)
    except (ValueError, OSError) as error:
        raise InputError(f"error_map: {error}") from None
    try:
        _refuse_too_long(len(content))
        errors = decode_map(content)
        if 2 * len(errors.unmoved(site)) <= len(errors.sensors.keys() & site.sensors.keys()):
            raise InputError("it is of another site: most of its sensors are not where this one has them")
        if not errors.floors_on(site):
            raise InputError("it is of another site: it was taught on other floors")
    except InputError as error:
        raise InputError(f"cannot use the map of errors {path}: {error}") from None
    held = MapContent(hashlib.sha256(content).hexdigest()[:16], content)
    return msgspec.structs.replace(site, error_map=str(path), error_map_content=held)


def map_of(site: Site) -> ErrorMap | None:
    held = site.error_map_content
    return decode_map(held.content) if held is not None and held.content else None


@functools.lru_cache(maxsize=1)  # the site file's reader and the engine ask in turn
def decode_map(content: bytes) -> ErrorMap:
    if not content.startswith(MAGIC):
        raise InputError("it is no such map. `tracker calibrate --map` writes one")
    rest = memoryview(content)[len(MAGIC) :]
    try:
        if (version := msgspec.msgpack.decode(rest, type=_Versioned).version) != VERSION:
            raise InputError(f"it has version {version}, and needs a newer tracker")
        envelope = msgspec.msgpack.decode(rest, type=_Envelope)
        if zlib.crc32(envelope.body) != envelope.crc:
            raise ValueError
        body = msgspec.msgpack.decode(envelope.body, type=_Body)
        _refuse_too_many(sum(sheet.shape[0] * sheet.shape[1] for sheet in body.sheets))
        sheets = list(map(_unpacked, body.sheets))
    except InputError:
        raise
    except (ValueError, RecursionError, zlib.error):
        raise InputError("it is damaged or cut short") from None
    levels = [Level(level.heights, np.array(level.walked)) for level in body.levels]
    return ErrorMap(
        body.sensors, body.cell, body.margin, body.noise, body.untaught, Shifts(*body.shifts), levels, sheets
    )


def _refuse_too_long(size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(f"it is too large: a map may have {MOST_BYTES >> 20} MB")


def _refuse_too_many(nodes: int) -> None:
    if nodes > _MOST_NODES:
        raise InputError(f"it is too large: it has {nodes:,} nodes, and a map may have {_MOST_NODES:,}")


def _units(length: float) -> np.ndarray:
    return np.array([length] * KNOWN + [1 / _SHARE_STEPS] * (LAYERS - KNOWN), np.float32)


def _packed(sheet: Sheet) -> _Sheet:
    unit = max(float(np.abs(sheet.nodes[..., :KNOWN]).max()) / _STEPS, 1e-12)
    counts = np.rint(sheet.nodes / _units(unit)).astype("<i2")
    rows, columns, _ = counts.shape
    nodes = zlib.compress(counts.transpose(2, 0, 1).tobytes())
    return _Sheet(
        sheet.sensor,
        sheet.level,
        sheet.is_kept,
        sheet.corner,
        sheet.cell,
        sheet.steady,
        (rows, columns),
        unit,
        nodes,
    )


def _unpacked(sheet: _Sheet) -> Sheet:
    rows, columns = sheet.shape
    plain = zlib.decompressobj().decompress(sheet.nodes, 2 * LAYERS * rows * columns + 1)
    counts = np.frombuffer(plain, "<i2").reshape(LAYERS, rows, columns)
    if counts[DOUBT:].min() < 0 or counts[KNOWN:].max() > _SHARE_STEPS:
        raise ValueError
    nodes = counts.transpose(1, 2, 0) * _units(sheet.unit)
    return Sheet(sheet.sensor, sheet.level, sheet.is_kept, sheet.corner, sheet.cell, sheet.steady, nodes)
