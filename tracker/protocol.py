"""The wire format. docs/protocol.md is its normative description."""

import functools
import math
import operator
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

VERSION = 1
RANGES_ENDPOINT = "tcp://127.0.0.1:5556"
FIXES_ENDPOINT = "tcp://127.0.0.1:5557"
RANGE_TOPIC, FIX_TOPIC, TRUTH_TOPIC, STATUS_TOPIC = b"range/", b"fix/", b"truth/", b"status/"
ZONE_TOPIC, RECEIPT_TOPIC, STATE_TOPIC = b"zone/", b"receipt/", b"state/"
BATCH_TOPIC, FIXES_TOPIC = b"batch/", b"fixes/"

MAX_MESSAGE_BYTES = 65536
MAX_ID_LENGTH = 128
MAX_RANGES = 256  # in a message, and in an epoch
MAX_DATA_BYTES = 1024  # of one target, as MessagePack
MAX_BATCH_BYTES = 8 << 20
MAX_BATCH_ROUNDS = 10_000
LARGEST_TIME = 1e19
SIGMA_LIMITS = 1e-9, 1e9

MEASUREMENTS = ("ranges", "flight_times", "arrivals", "arrival_ticks", "differences")
ANGLES = ("azimuths", "elevations")
MOTIONS = ("speed", "sideways_speed", "yaw_rate", "yaw")  # which make their target a body
ARRIVAL_CYCLE = 4096  # seconds: arrival times are compared modulo this, so a reader may reduce them by it

Json = dict[str, Any]
Fields = Mapping[str, Any]  # a message that is only read, whether or not its type is known
Id = Annotated[str, Meta(min_length=1, max_length=MAX_ID_LENGTH)]
# The limits refuse NaN and infinity too.
Number = Annotated[float, Meta(ge=-1e12, le=1e12)]
Sigma = Annotated[float, Meta(ge=SIGMA_LIMITS[0], le=SIGMA_LIMITS[1])]
Point = Annotated[tuple[Number, ...], Meta(min_length=2, max_length=3)]
Time = Annotated[float, Meta(ge=-LARGEST_TIME, le=LARGEST_TIME)]


class Rejected(Exception):
    """A message that cannot be used. `reason` is the key under which it is counted."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


class RangeMessage(msgspec.Struct, omit_defaults=True, gc=False):
    target: Id
    ranges: dict[str, float] | None = None
    flight_times: dict[str, float] | None = None
    sigmas: dict[str, Sigma] | None = None
    time: Time | None = None
    epoch: Annotated[int, Meta(ge=-(2**63))] | None = None
    complete: bool = False
    v: Literal[1] = 1
    arrivals: dict[str, float] | None = None
    arrival_ticks: dict[str, int] | None = None
    differences: dict[str, float] | None = None
    reference: Id | None = None
    positions: dict[str, Point] | None = None
    height: Number | None = None
    speed: float | None = None
    yaw_rate: float | None = None
    reset: bool = False
    sideways_speed: float | None = None
    yaw: float | None = None
    azimuths: dict[str, float] | None = None
    elevations: dict[str, float] | None = None
    data: Any = None  # it is checked apart, so that it never costs a message its ranges

    @property
    def has_motion(self) -> bool:
        return not (self.speed is self.yaw_rate is self.sideways_speed is self.yaw is None)

    @property
    def values(self) -> Mapping[str, float]:
        """What each sensor measured, in whichever form."""
        return (
            self.ranges or self.flight_times or self.arrivals or self.arrival_ticks or self.differences or {}
        )

    @property
    def sensors(self) -> Mapping[str, float]:
        """Its keys are those that have measured anything. With both, they are those of the distances."""
        return self.values or self.azimuths or self.elevations or {}

    @property
    def count(self) -> int:
        return len(self.values) + (len(self.flight_times or ()) if self.ranges else 0)


class BatchPayload(msgspec.Struct, frozen=True):
    """A `batch/` message as it came, among the payloads of range messages."""

    data: bytes

    def __len__(self) -> int:
        return len(self.data)


Payload = bytes | BatchPayload


class Truth(msgspec.Struct, omit_defaults=True):
    """Where a simulated target really is."""

    target: Id
    time: Time
    position: Point
    yaw: Number | None = None


def as_builtin(value: Any) -> Any:
    """For what a caller may give in place of Python's own types: NumPy's numbers and arrays, and any map."""
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist") and type(plain := value.tolist()) is not type(value):
        return plain
    raise TypeError(f"expected numbers, text, lists or maps, got {type(value).__name__}")


encode = msgspec.msgpack.Encoder().encode
encode_any = msgspec.msgpack.Encoder(enc_hook=as_builtin).encode
decode_plain = msgspec.msgpack.Decoder(RangeMessage).decode  # refuses what `from_mapping` would mend


def decode(payload: bytes) -> RangeMessage:
    try:
        return decode_plain(payload)
    except (ValueError, RecursionError):
        return from_mapping(decode_map(payload))


def decode_truth(payload: bytes) -> Truth:
    try:
        return msgspec.msgpack.decode(payload, type=Truth)
    except (ValueError, RecursionError) as error:
        raise Rejected("invalid", f"truth: {error}") from None


def decode_map(payload: bytes) -> Json:
    try:
        fields = msgspec.msgpack.decode(payload)
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise Rejected("malformed", f"not MessagePack: {error}") from None
    if not isinstance(fields, dict):
        raise Rejected("malformed", f"expected a map, got {type(fields).__name__}")
    return fields


def from_mapping(fields: Mapping[str, Any], strict: bool = True) -> RangeMessage:
    """Validate a message, allowing integer ids, and null for a field left out or a failed range.

    Unless `strict`, numbers may be given as text.
    """
    plain = {key: value for key in RangeMessage.__struct_fields__ if (value := fields.get(key)) is not None}
    for key in plain.keys() & {"target", "reference"}:
        plain[key] = id_text(plain[key])
    for key in (*MEASUREMENTS, *ANGLES, "sigmas", "positions"):
        if isinstance(plain.get(key), dict):
            plain[key] = {
                id_text(sensor): math.nan if value is None or (value == "" and not strict) else value
                for sensor, value in plain[key].items()
                if value is not None or key not in ("sigmas", "positions", "arrival_ticks")
            }
    if isinstance(plain.get("sigmas"), dict):
        _fail_ranges_with_bad_sigmas(plain, strict)
    for key in plain.keys() & MOTIONS:  # one that is no number does not spoil its message
        try:
            plain[key] = msgspec.convert(plain[key], float, strict=strict)
        except (ValueError, OverflowError):
            plain[key] = math.nan
    try:
        message = msgspec.convert(plain, RangeMessage, strict=strict)
        encode(message)  # JSON can hold what the wire cannot: lone surrogates, integers of any size
    except (ValueError, OverflowError) as error:
        too_long = isinstance(plain.get("target"), str) and len(plain["target"]) > MAX_ID_LENGTH
        reason = "unsupported_version" if "`$.v`" in str(error) else "id_too_long" if too_long else "invalid"
        raise Rejected(reason, str(error)) from None
    return message


def from_arguments(arguments: Fields) -> RangeMessage:
    """A copy of a caller's values, read as they would be from the wire. Other keys are ignored."""
    fields = {}
    for key in RangeMessage.__struct_fields__:
        try:
            if (value := arguments.get(key)) is not None:
                fields[key] = msgspec.Raw(encode_any(value))
        except (TypeError, ValueError, OverflowError, RecursionError) as error:
            raise Rejected("invalid", f"{key}: {error}") from None
    return decode(encode(fields))


def _fail_ranges_with_bad_sigmas(fields: Json, strict: bool) -> None:
    """A range whose sigma is no positive number is a failed range. The rest of its message is used."""
    for sensor, sigma in list(fields["sigmas"].items()):
        try:
            msgspec.convert(sigma, Sigma, strict=strict)
        except (ValueError, OverflowError):
            del fields["sigmas"][sensor]
            for values in map(fields.get, MEASUREMENTS):
                if isinstance(values, dict) and sensor in values:
                    values[sensor] = math.nan
            if isinstance(ticks := fields.get("arrival_ticks"), dict):
                ticks.pop(sensor, None)  # a whole number cannot be NaN


def id_text(value: object) -> object:
    return str(value) if type(value) is int else value


def escaped(target: str) -> bytes:
    """An id as one topic level: a slash in it would otherwise reach another target's subscribers."""
    return target.replace("%", "%25").replace("/", "%2F").encode()


@functools.lru_cache(maxsize=32768)
def topic(kind: bytes, target: str) -> bytes:
    return kind + escaped(target) + b"/"


def names_columns(prefix: bytes) -> bool:
    """Whether a subscription asks for `fixes/` by name. One to `fix`, or to everything, does not."""
    return FIXES_TOPIC.startswith(prefix) and not FIX_TOPIC.startswith(prefix)


def nmea_checksum(body: str) -> int:
    """Of the text between a sentence's `$` and `*`."""
    return functools.reduce(operator.xor, body.encode(), 0)
