"""Many rounds in one message, as columns. docs/protocol.md is their normative description."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal, NamedTuple

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from tracker.arrays import Floats
from tracker.protocol import (
    LARGEST_TIME,
    MAX_BATCH_BYTES,
    MAX_BATCH_ROUNDS,
    MAX_ID_LENGTH,
    MAX_RANGES,
    SIGMA_LIMITS,
    Id,
    Json,
    RangeMessage,
    Rejected,
    decode_map,
    encode,
    id_text,
)

_FLOAT = np.dtype("<f8")
_MOST_ID_BYTES = 4 * MAX_ID_LENGTH + 3  # as MessagePack holds it

# The columns of `fixes/` that have more than one number for each fix.
_VECTORS = ("position", "alternative", "track_position", "track_velocity", "track_velocity_sigma")
_MATRICES = ("covariance", "track_covariance")


class _Encoded(msgspec.Struct, omit_defaults=True):
    targets: list[Id]
    sensors: list[str]
    times: bytes
    ranges: bytes
    sigmas: bytes | None = None
    v: Literal[1] = 1


_decode_plain = msgspec.msgpack.Decoder(_Encoded).decode


class Batch(NamedTuple):
    """A row for each round, and a column for each sensor. NaN stands for what is absent."""

    targets: list[str]
    sensors: list[str]
    times: Floats
    ranges: Floats
    sigmas: Floats | None = None

    @property
    def counts(self) -> NDArray[np.intp]:
        """Of each round's ranges."""
        return np.count_nonzero(self.ranges == self.ranges, axis=1)

    def part(self, rows: Sequence[int]) -> "Batch":
        chosen = np.asarray(rows, np.intp)
        sigmas = None if self.sigmas is None else self.sigmas[chosen]
        targets = [self.targets[row] for row in rows]
        return Batch(targets, self.sensors, self.times[chosen], self.ranges[chosen], sigmas)

    def pieces(self) -> Iterator["Batch"]:
        """Each of which is within the limits of one message."""
        room = MAX_BATCH_BYTES - len(encode(self.sensors)) - 100
        row_bytes = _MOST_ID_BYTES + _FLOAT.itemsize * (1 + 2 * len(self.sensors))
        size = min(max(room // row_bytes, 1), MAX_BATCH_ROUNDS)
        for first in range(0, len(self.targets), size):
            yield self.part(range(first, min(first + size, len(self.targets))))

    def message(self, row: int) -> RangeMessage:
        """The range message that says the same as one row."""
        present = np.flatnonzero(self.ranges[row] == self.ranges[row])
        names = [self.sensors[column] for column in present.tolist()]
        ranges = dict(zip(names, self.ranges[row, present].tolist(), strict=True))
        sigmas = {}
        if self.sigmas is not None:
            for name, sigma in zip(names, self.sigmas[row, present].tolist(), strict=True):
                if SIGMA_LIMITS[0] <= sigma <= SIGMA_LIMITS[1]:
                    sigmas[name] = sigma
                elif not math.isnan(sigma):
                    ranges[name] = math.nan  # a failed range
        time = None if math.isnan(self.times[row]) else float(self.times[row])
        return RangeMessage(self.targets[row], ranges, sigmas=sigmas or None, time=time, complete=True)

    def encoded(self) -> bytes:
        sigmas = None if self.sigmas is None else _as_bytes(self.sigmas)
        times, ranges = _as_bytes(self.times), _as_bytes(self.ranges)
        return encode(_Encoded(self.targets, self.sensors, times, ranges, sigmas))


def decode_batch(payload: bytes) -> Batch:
    """Raises Rejected."""
    try:
        given = _decode_plain(payload)
    except (ValueError, RecursionError):
        given = _mended(decode_map(payload))
    rounds, sensors = len(given.targets), len(given.sensors)
    if not rounds:
        raise Rejected("no_ranges", "the batch has no targets")
    if rounds > MAX_BATCH_ROUNDS:
        raise Rejected("too_large", f"the limit is {MAX_BATCH_ROUNDS} rounds in a batch")
    times = _column("times", given.times, (rounds,))
    ranges = _column("ranges", given.ranges, (rounds, sensors))
    sigmas = None if given.sigmas is None else _column("sigmas", given.sigmas, (rounds, sensors))
    return _checked(Batch(given.targets, given.sensors, times, ranges, sigmas))


def batch_from_arguments(
    targets: Iterable[Any],
    ranges: ArrayLike,
    sensors: Iterable[Any],
    times: ArrayLike,
    sigmas: ArrayLike | None,
) -> Batch:
    """A copy of a caller's values. One time or sigma may stand for all, and one row of sigmas for each."""
    target_ids = _ids("targets", targets)
    sensor_ids = _ids("sensors", sensors)
    shape = len(target_ids), len(sensor_ids)
    values = _array("ranges", ranges, None)
    if values.shape != shape and (values.size or target_ids):
        text = f"ranges must have a row for each target and a column for each sensor, {shape}"
        raise Rejected("invalid", f"{text}, not {values.shape}")
    stamps = _array("times", times, shape[:1])
    widths = None if sigmas is None else _array("sigmas", sigmas, shape)
    return _checked(Batch(target_ids, sensor_ids, stamps, values.reshape(shape), widths))


def encode_fixes(columns: Json) -> bytes:
    return encode(
        {key: _as_bytes(each) if isinstance(each, np.ndarray) else each for key, each in columns.items()}
    )


def with_arrays(message: Json) -> Json:
    """A `fixes/` message with arrays for its columns."""
    count, size = len(message["targets"]), message["dimensions"]
    shapes: dict[str, tuple[int, ...]] = {"residuals": (len(message["sensors"]),)}
    shapes |= dict.fromkeys(_VECTORS, (size,)) | dict.fromkeys(_MATRICES, (size, size))
    for key, value in message.items():
        if isinstance(value, bytes):
            column = np.frombuffer(bytearray(value), _FLOAT)
            shape = shapes.get(key, () if len(column) == count else (-1,))
            message[key] = column.reshape(count, *shape)
    return message


def _as_bytes(column: Floats) -> bytes:
    return column.astype(_FLOAT, copy=False).tobytes()


def _mended(fields: Json) -> _Encoded:
    """With integer ids as their text."""
    for key in ("targets", "sensors"):
        if isinstance(fields.get(key), list):
            fields[key] = list(map(id_text, fields[key]))
    known = {key: fields[key] for key in _Encoded.__struct_fields__ if fields.get(key) is not None}
    try:
        return msgspec.convert(known, _Encoded, builtin_types=(bytes,))
    except ValueError as error:
        is_long = "length <=" in str(error)
        reason = "unsupported_version" if "`$.v`" in str(error) else "id_too_long" if is_long else "invalid"
        raise Rejected(reason, f"batch: {error}") from None


def _column(key: str, data: bytes, shape: tuple[int, ...]) -> Floats:
    if len(data) != (size := _FLOAT.itemsize * math.prod(shape)):
        cells = " × ".join(map(str, shape))
        raise Rejected("invalid", f"{key} must be {cells} float64, which is {size} bytes, not {len(data)}")
    return np.frombuffer(data, _FLOAT).reshape(shape)


def _ids(key: str, given: Iterable[Any]) -> list[str]:
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise Rejected("invalid", f"{key} must be a list of ids, not {type(given).__name__}")
    try:
        plain = [id_text(each.item() if isinstance(each, np.generic) else each) for each in given]
        ids = msgspec.convert(plain, list[Id])
        encode(ids)  # the wire cannot hold a lone surrogate
    except (ValueError, TypeError) as error:
        raise Rejected("invalid", f"{key}: {error}") from None
    return ids


def _array(key: str, given: ArrayLike, shape: tuple[int, ...] | None) -> Floats:
    try:
        if np.iscomplexobj(given):
            raise TypeError("they must be real numbers")
        values: Floats = np.ma.filled(np.ma.array(given, dtype=float, copy=True), math.nan)
    except (ValueError, TypeError, OverflowError) as error:
        raise Rejected("invalid", f"{key}: {error}") from None
    try:
        return np.asarray(values if shape is None else np.broadcast_to(values, shape))
    except ValueError:
        raise Rejected("invalid", f"{key} must have the shape {shape}, not {values.shape}") from None


def _checked(batch: Batch) -> Batch:
    if len(set(batch.sensors)) < len(batch.sensors):
        raise Rejected("invalid", "sensors lists an id twice")
    if (np.abs(batch.times) > LARGEST_TIME).any():
        raise Rejected("invalid", f"times must be within ±{LARGEST_TIME:g} seconds")
    if len(batch.sensors) > MAX_RANGES and (batch.counts > MAX_RANGES).any():
        raise Rejected("too_many_ranges", f"the limit is {MAX_RANGES} in a round")
    return batch
