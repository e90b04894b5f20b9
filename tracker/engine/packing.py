"""Writing MessagePack from compiled code, where no library reaches. Only what a fix needs is here."""

import numpy as np

from tracker.compiled import Floats, Record, kernel, record, variable
from tracker.protocol import MAX_ID_LENGTH, MAX_RANGES

_LONGEST_ID = 3 + 4 * MAX_ID_LENGTH  # bytes, with its header
_MAP, _ARRAY, _TEXT, _FALSE, _FLOAT, _LONG_ARRAY, _LONG_MAP = 0x80, 0x90, 0xA0, 0xC2, 0xCB, 0xDC, 0xDE
_UNSIGNED = 0xCC  # in one byte. The markers after it are for two, four and eight

PACKED_ID = record(length=int, bytes=np.dtype(("u1", _LONGEST_ID)))
# Room for every sensor as a residual and as excluded, and for the rest of a fix.
PACKET = record(length=int, bytes=np.dtype(("u1", 2 * (MAX_RANGES + 1) * (_LONGEST_ID + 9) + 4096)))


@kernel
def _put(packet: Record, marker: int, value: int, size: int) -> None:
    """A marker, and then the `size` low bytes of a value, highest first."""
    at = np.uint64(packet.length)  # unsigned, or each index would be tested for counting from the end
    packet.length += 1 + size
    packet.bytes[at] = marker
    for byte in range(size):
        packet.bytes[at + np.uint64(size - byte)] = value >> 8 * byte


@kernel
def append(packet: Record, packed: bytes) -> None:
    at = np.uint64(packet.length)
    packet.length += len(packed)
    for byte in range(len(packed)):
        packet.bytes[at + np.uint64(byte)] = packed[byte]


@kernel
def pack_word(packet: Record, word: bytes) -> None:
    """Of fewer than 32 bytes."""
    _put(packet, _TEXT + len(word), variable(0), variable(0))
    append(packet, word)


@kernel
def pack_id(packet: Record, packed: Record) -> None:
    append(packet, packed.bytes[: packed.length])


@kernel
def pack_truth(packet: Record, value: bool) -> None:
    _put(packet, _FALSE + value, variable(0), variable(0))


@kernel
def pack_count(packet: Record, count: int) -> None:
    """In the fewest bytes. It must not be negative."""
    if count < 128:
        return _put(packet, count, variable(0), variable(0))
    doublings = (count >= 1 << 8) + (count >= 1 << 16) + (count >= 1 << 32)
    return _put(packet, _UNSIGNED + doublings, count, 1 << doublings)


@kernel
def pack_float(packet: Record, value: float) -> None:
    _put(packet, variable(_FLOAT), int(np.float64(value).view(np.int64)), variable(8))


@kernel
def open_array(packet: Record, count: int) -> None:
    _put(packet, _ARRAY + count if count < 16 else _LONG_ARRAY, count, 2 * (count >= 16))


@kernel
def open_map(packet: Record, count: int) -> None:
    _put(packet, _MAP + count if count < 16 else _LONG_MAP, count, 2 * (count >= 16))


@kernel
def pack_vector(packet: Record, numbers: Floats, first: int, size: int) -> None:
    open_array(packet, size)
    for index in range(first, first + size):
        pack_float(packet, numbers[index])


@kernel
def pack_matrix(packet: Record, numbers: Floats, first: int, size: int) -> None:
    """From rows of three."""
    open_array(packet, size)
    for row in range(size):
        pack_vector(packet, numbers, first + 3 * row, size)
