"""Nooploop LinkTrack's binary frames, each written as a line of hex. Numbers are little-endian."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from tracker.devices.report import Context, Report
from tracker.protocol import RangeMessage

UNIT = 0.001
HEADER = re.compile(rb"\x55[\x00-\x06\x08]")

_ANCHOR_FRAME = 0x00
_TAG_FRAME = 0x01
_NODE_FRAME_1 = 0x03
_NODE_FRAME_4 = 0x06
_FIXED_SIZES = {_ANCHOR_FRAME: 896, _TAG_FRAME: 128}
_SIZES = range(12, 4097)  # of the frames that state their own
_TAIL = 0xEE  # in place of an anchor frame's checksum
_EMPTY_SLOT = 0xFF
_NODE = 0
_ANCHOR = 1
_TAG = 2
_HEX = re.compile(r"55(?: ?[0-9A-Fa-f]{2}){11,}")
_POSITIONS = "this LinkTrack sends Node_Frame1, which holds no ranges: set its protocol to Node_Frame2"


class _Layout(NamedTuple):
    """Of a node frame that lists the nodes it has ranged to, in bytes."""

    id_size: int
    time_at: int
    nodes_at: int  # the supply voltage and the count of nodes stand just before
    node_size: int


_LAYOUTS = {0x04: _Layout(1, 6, 119, 13), 0x05: _Layout(1, 10, 21, 7), 0x08: _Layout(4, 13, 24, 10)}


def frame_size(start: bytes) -> int:
    """From its first four bytes. Zero if no frame starts so."""
    if start[1] in _FIXED_SIZES:
        return _FIXED_SIZES[start[1]] * (start[3] == _TAG or (start[1], start[2]) == (0, _EMPTY_SLOT))
    size = _number(start, 2, 2)
    return size if size in _SIZES else 0


def is_whole(frame: bytes) -> bool:
    check = _TAIL if frame[1] == _ANCHOR_FRAME else sum(frame[:-1]) % 256
    return len(frame) == frame_size(frame) and frame[-1] == check


def parse(line: str, _: Context) -> Report | None:
    if not (found := _HEX.match(line)):
        return None
    frame = bytes.fromhex(found[0])
    frame = frame[: frame_size(frame)] if HEADER.match(frame) else b""
    if not frame or not is_whole(frame):
        return None
    if frame[1] == _NODE_FRAME_1:
        return Report(advice=_POSITIONS)
    messages = [message for message in _messages(frame) if message.ranges]
    return Report(messages[0], others=tuple(messages[1:])) if messages else Report()


def _messages(frame: bytes) -> Iterator[RangeMessage]:
    if frame[1] == _TAG_FRAME:
        ranges = {str(slot): _metres(frame, 22 + 3 * slot) for slot in range(8)}
        yield _round(f"T{frame[2]}", ranges, _number(frame, 112, 4), _number(frame, 120, 2) / 1000)
    elif frame[1] == _ANCHOR_FRAME:
        for at in range(2, 2 + 30 * 27, 27):
            if frame[at] != _EMPTY_SLOT and frame[at + 1] == _TAG:
                ranges = {str(slot): _number(frame, at + 11 + 2 * slot, 2) / 100 for slot in range(8)}
                yield _round(f"T{frame[at]}", ranges, _number(frame, 889, 4), 0.0)
    elif frame[1] == _NODE_FRAME_4:
        yield from _tags(frame)
    elif frame[1] in _LAYOUTS:
        yield from _nodes(frame, _LAYOUTS[frame[1]])


def _tags(frame: bytes) -> Iterator[RangeMessage]:
    at = 21
    for _ in range(_number(frame, 20, 1)):
        end = at + 5 + 4 * _number(frame, at + 4, 1)
        ranges = {str(_number(frame, own, 1)): _metres(frame, own + 1) for own in range(at + 5, end, 4)}
        yield _round(f"T{frame[at]}", ranges, _number(frame, 10, 4), frame[at + 3] / 20)
        at = end


def _nodes(frame: bytes, layout: _Layout) -> Iterator[RangeMessage]:
    """An anchor lists its tags. A tag lists its anchors, and a node of a network without roles its peers."""
    own = _number(frame, 5, layout.id_size)
    time = _number(frame, layout.time_at, 4)
    end = layout.nodes_at + layout.node_size * _number(frame, layout.nodes_at - 1, 1)
    heard = {
        (_number(frame, at, 1), _number(frame, at + 1, layout.id_size)): _metres(
            frame, at + 1 + layout.id_size
        )
        for at in range(layout.nodes_at, end, layout.node_size)
    }
    if frame[4] == _ANCHOR:
        for (role, number), metres in heard.items():
            if role == _TAG and metres > 0.0:
                yield RangeMessage(f"T{number}", {str(own): metres}, time=time / 1000)
    elif frame[4] in (_TAG, _NODE):
        ranges = {_name(*node): metres for node, metres in heard.items()}
        yield _round(_name(frame[4], own), ranges, time, _number(frame, layout.nodes_at - 3, 2) / 1000)


def _name(role: int, number: int) -> str:
    """Each role counts from zero."""
    return {_TAG: "T", _NODE: "N"}.get(role, "") + str(number)


def _round(target: str, ranges: dict[str, float], milliseconds: int, volts: float) -> RangeMessage:
    heard = {sensor: metres for sensor, metres in ranges.items() if metres > 0.0}
    message = RangeMessage(target, heard, time=milliseconds / 1000, complete=True)
    message.data = {"battery_voltage": volts} if volts else None
    return message


def _metres(frame: bytes, at: int) -> float:
    return _number(frame, at, 3, signed=True) / 1000


def _number(frame: bytes, at: int, size: int, signed: bool = False) -> int:
    if at + size > len(frame):
        raise ValueError("the frame is shorter than its count of nodes says")
    return int.from_bytes(frame[at : at + size], "little", signed=signed)
