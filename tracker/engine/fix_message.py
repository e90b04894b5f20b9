"""A `fix/` message. It is made as MessagePack, because building it as a map costs more than solving it."""

import math

import msgspec

from tracker.compiled import Floats, Record, Records, kernel, variable
from tracker.engine.packing import (
    append,
    open_array,
    open_map,
    pack_count,
    pack_float,
    pack_id,
    pack_matrix,
    pack_truth,
    pack_vector,
    pack_word,
)
from tracker.engine.workspace import (
    RESIDUALS,
    TRACK_AGILITY,
    TRACK_COVARIANCE,
    TRACK_GOOD,
    TRACK_HORIZONTAL_RADIUS,
    TRACK_POSITION,
    TRACK_RADIUS,
    TRACK_TIME,
    TRACK_VELOCITY,
    TRACK_VELOCITY_SIGMA,
)
from tracker.flags import AMBIGUOUS, FLAGS, LOST, NO_POSITION, STARTS, STATUSES, describe, statuses_of
from tracker.protocol import FIX_TOPIC, VERSION, Json, encode, topic
from tracker.quality.assessment import (
    ALTERNATIVE,
    CERTIFIED,
    COVARIANCE,
    FLAG_CODE,
    HORIZONTAL_RADIUS,
    ITERATIONS,
    POSITION,
    RADIUS,
    RMS,
    START,
)
from tracker.solvers.problem import in_use

_FLAGS, _STARTS, _STATUSES = (tuple(map(str.encode, words)) for words in (FLAGS, STARTS, STATUSES))
_statuses_of = kernel(statuses_of)


class FixMessage(msgspec.Struct, gc=False, eq=False):
    """It is unpacked only if someone asks for its `fields`. They may then be changed."""

    topic: bytes
    packed: bytes
    code: int  # of its flags
    status: int  # these two count through STATUSES and STARTS. Without a position, `start` is -1
    start: int
    excluded: int  # how many ranges
    unpacked: Json | None = None

    @property
    def fields(self) -> Json:
        if self.unpacked is None:
            self.unpacked = msgspec.msgpack.decode(self.packed)
        return self.unpacked

    def payload(self) -> bytes:
        return self.packed if self.unpacked is None else encode(self.unpacked)


def lost_message(target: str, seq: int, time: float) -> FixMessage:
    status, flags, _ = describe(LOST)
    fields = {"v": VERSION, "target": target, "seq": seq, "time": time, "status": status, "flags": flags}
    packed = encode(fields | {"horizontal_status": status})
    return FixMessage(topic(FIX_TOPIC, target), packed, LOST, STATUSES.index(status), -1, 0)


@kernel
def pack_head(packet: Record, out: Floats, name: bytes, seq: int, number: bytes, time: float) -> int:
    """Begin the message, and return its status. `name` and `number` are packed, and `number` may be empty."""
    code, packet.length = int(out[FLAG_CODE]), 0
    keys = 8 + (len(number) > 0) + (not math.isnan(out[TRACK_TIME]))
    open_map(packet, keys if code & NO_POSITION else keys + 9 + bool(code & AMBIGUOUS))
    pack_word(packet, b"v")
    pack_count(packet, variable(VERSION))
    pack_word(packet, b"target")
    append(packet, name)
    pack_word(packet, b"seq")
    pack_count(packet, seq)
    if len(number):
        pack_word(packet, b"epoch")
        append(packet, number)
    _pack_number(packet, b"time", time)
    (status, horizontal_status), flags = _statuses_of(code), 0
    pack_word(packet, b"status")
    pack_word(packet, _STATUSES[status])
    for bit in range(len(_FLAGS)):
        flags += code >> bit & 1
    pack_word(packet, b"flags")
    open_array(packet, flags)
    for bit in range(len(_FLAGS) if flags else 0):
        if code >> bit & 1:
            pack_word(packet, _FLAGS[bit])
    pack_word(packet, b"horizontal_status")
    pack_word(packet, _STATUSES[horizontal_status])
    return status


@kernel
def pack_body(work: Record, ids: Records, rows: Records, size: int) -> None:
    """The rest of the keys that `pack_head` has counted, for a site with `size` coordinates."""
    packet, out, code = work.packet, work.out[:], int(work.out[FLAG_CODE])
    if not code & NO_POSITION:
        pack_word(packet, b"position")
        pack_vector(packet, out, variable(POSITION), size)
        _pack_doubt(packet, out, variable(COVARIANCE), size, out[RADIUS], out[HORIZONTAL_RADIUS])
        pack_word(packet, b"start")
        pack_word(packet, _STARTS[int(out[START])])
        pack_word(packet, b"iterations")
        pack_count(packet, int(out[ITERATIONS]))
        pack_word(packet, b"certified")
        pack_truth(packet, out[CERTIFIED] > 0.0)
        _pack_residuals(work, ids, len(rows))
        _pack_number(packet, b"rms", out[RMS])
        if code & AMBIGUOUS:
            pack_word(packet, b"alternative")
            pack_vector(packet, out, variable(ALTERNATIVE), size)
    pack_word(packet, b"excluded")
    open_array(packet, len(rows) - in_use(rows)[0])
    for index in range(len(rows)):
        if not rows[index].weight > 0.0:
            pack_id(packet, ids[work.sensors[index]])
    if not math.isnan(out[TRACK_TIME]):
        _pack_track(packet, out, size)


@kernel
def _pack_residuals(work: Record, ids: Records, ranges: int) -> None:
    """A range that is no number has none."""
    count = 0
    for index in range(ranges):
        count += not math.isnan(work.out[RESIDUALS + index])
    pack_word(work.packet, b"residuals")
    open_map(work.packet, count)
    for index in range(ranges):
        if not math.isnan(work.out[RESIDUALS + index]):
            pack_id(work.packet, ids[work.sensors[index]])
            pack_float(work.packet, work.out[RESIDUALS + index])


@kernel
def _pack_track(packet: Record, out: Floats, size: int) -> None:
    pack_word(packet, b"track")
    open_map(packet, variable(9))
    _pack_number(packet, b"time", out[TRACK_TIME])
    pack_word(packet, b"position")
    pack_vector(packet, out, variable(TRACK_POSITION), size)
    pack_word(packet, b"velocity")
    pack_vector(packet, out, variable(TRACK_VELOCITY), size)
    _pack_doubt(
        packet, out, variable(TRACK_COVARIANCE), size, out[TRACK_RADIUS], out[TRACK_HORIZONTAL_RADIUS]
    )
    pack_word(packet, b"horizontal_status")
    pack_word(packet, b"good" if out[TRACK_GOOD] else b"degraded")
    pack_word(packet, b"velocity_sigma")
    pack_vector(packet, out, variable(TRACK_VELOCITY_SIGMA), size)
    _pack_number(packet, b"agility", out[TRACK_AGILITY])


@kernel
def _pack_doubt(
    packet: Record, out: Floats, covariance: int, size: int, radius: float, flat_radius: float
) -> None:
    pack_word(packet, b"covariance")
    pack_matrix(packet, out, covariance, size)
    _pack_number(packet, b"radius", radius)
    _pack_number(packet, b"horizontal_radius", flat_radius)


@kernel
def _pack_number(packet: Record, key: bytes, value: float) -> None:
    pack_word(packet, key)
    pack_float(packet, value)
