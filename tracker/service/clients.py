"""Clients that wait until their link is live, so that no first message is lost."""

import collections
import contextlib
import math
import secrets
import time as clock
import weakref
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar, cast, overload

import zmq

from tracker import protocol
from tracker.errors import InputError
from tracker.messages import FixMessage
from tracker.protocol import (
    BATCH_TOPIC,
    FIXES_ENDPOINT,
    FIXES_TOPIC,
    RANGE_TOPIC,
    RANGES_ENDPOINT,
    STATE_TOPIC,
    STATUS_TOPIC,
    Json,
)
from tracker.service import endpoints
from tracker.service.keys import KeyFile, secure_client

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_QUEUE = 100_000  # messages
_LINGER_MS = 5000
_SILENCE = 3.0  # seconds without even a status, after which a link is taken to be dead
Message = TypeVar("Message")


class _Client:
    def __init__(self, kind: int, key: KeyFile | None, server_key: KeyFile | None) -> None:
        # Ending its own context is what makes `close` wait for the last message to leave.
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._socket = context.socket(kind)
        # Left to the garbage collector, the context could go first and wait for its socket for ever.
        self._release = weakref.finalize(self, _release, self._socket)
        self._socket.linger, self._socket.sndhwm = 0, _QUEUE
        endpoints.keep_alive(self._socket)
        secure_client(self._socket, key, server_key)

    def close(self) -> None:
        self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _frames(self, deadline: float) -> list[bytes] | None:
        left = deadline - clock.monotonic()
        if not self._socket.poll(None if left == math.inf else max(math.ceil(1000 * left), 0)):
            return None
        return self._socket.recv_multipart()

    def _give_up(self, endpoint: str) -> TimeoutError:
        self.close()
        return TimeoutError(f"no tracker answered at {endpoint}: is it running, and are the keys right?")


class Publisher(_Client):
    """Sends ranges. It raises TimeoutError if no tracker has subscribed within `timeout` seconds.

    With `bind` it waits at `endpoint` for a tracker's `--connect`. A `timeout` of zero does not wait.
    """

    def __init__(
        self,
        endpoint: str = RANGES_ENDPOINT,
        *,
        bind: bool = False,
        timeout: float | None = 10.0,
        key: KeyFile | None = None,
        server_key: KeyFile | None = None,
    ) -> None:
        super().__init__(zmq.XPUB, key, server_key)
        endpoints.beat(self._socket)
        self._socket.immediate = True  # while the tracker is away, drop ranges rather than deliver them stale
        (endpoints.bind if bind else endpoints.connect)(self._socket, endpoint)
        deadline = deadline_in(timeout)
        while timeout != 0:
            if (frames := self._frames(deadline)) is None:
                raise self._give_up(endpoint)
            if frames[0] == b"\x01" or frames[0].startswith(b"\x01" + RANGE_TOPIC):
                break
        self._socket.linger = _LINGER_MS

    def send(
        self,
        target: str,
        ranges: Mapping[str, float] | None = None,
        *,
        flight_times: Mapping[str, float] | None = None,
        sigmas: Mapping[str, float] | None = None,
        time: float | None = None,
        epoch: int | None = None,
        complete: bool = False,
        arrivals: Mapping[str, float] | None = None,
        arrival_ticks: Mapping[str, int] | None = None,
        differences: Mapping[str, float] | None = None,
        reference: str | None = None,
        positions: Mapping[str, Sequence[float]] | None = None,
        height: float | None = None,
        speed: float | None = None,
        yaw_rate: float | None = None,
        sideways_speed: float | None = None,
        yaw: float | None = None,
        azimuths: Mapping[str, float] | None = None,
        elevations: Mapping[str, float] | None = None,
        data: Mapping[str, object] | None = None,
        reset: bool = False,
    ) -> None:
        """The keywords are the message's keys. Without a `time`, it is stamped with this machine's."""
        fields = {
            "arrivals": arrivals,
            "arrival_ticks": arrival_ticks,
            "differences": differences,
            "reference": reference,
            "positions": positions,
            "height": height,
            "speed": speed,
            "yaw_rate": yaw_rate,
            "sideways_speed": sideways_speed,
            "yaw": yaw,
            "azimuths": azimuths,
            "elevations": elevations,
            "data": data,
            "ranges": ranges,
            "flight_times": flight_times,
            "sigmas": sigmas,
            "time": clock.time() if time is None else time,
            "epoch": epoch,
            "reset": bool(reset) or None,
        }
        message: Json = {key: value for key, value in fields.items() if value is not None}
        self.publish(
            protocol.topic(RANGE_TOPIC, str(target)), message | {"target": target, "complete": complete}
        )

    def send_many(
        self,
        targets: Iterable[str],
        ranges: "ArrayLike",
        *,
        sensors: Iterable[str],
        times: "ArrayLike | None" = None,
        sigmas: "ArrayLike | None" = None,
    ) -> None:
        """A whole round for each of the `targets`, as `Tracker.push_many` takes them, in few messages."""
        from tracker.batches import batch_from_arguments  # other clients need no NumPy

        try:
            batch = batch_from_arguments(
                targets, ranges, sensors, clock.time() if times is None else times, sigmas
            )
        except protocol.Rejected as fault:
            raise InputError(str(fault)) from None
        for piece in batch.pieces():
            self.publish(BATCH_TOPIC, piece.encoded())

    def publish(self, topic: bytes, message: Any) -> None:
        """Any map on any topic; bytes go as they are."""
        self._socket.send_multipart(
            (topic, message if isinstance(message, bytes) else protocol.encode_any(message))
        )


class Subscriber(_Client, Generic[Message]):
    """Receives (topic, message) for topics that start with one of `topics`. `status` is the newest one seen.

    It raises TimeoutError if no tracker has answered within `timeout` seconds; zero does not wait. With a
    `rate`, each target's fixes are replaced by that many predictions a second, as `predict` makes them.
    The topic "state/" gives every target's newest fix: at first, and whenever messages may have been missed.
    The topic "fixes/" gives many fixes in a message, with arrays for their columns.
    """

    _REDIALS = True

    @overload
    def __init__(
        self: "Subscriber[FixMessage]",
        endpoint: str = ...,
        *,
        timeout: float | None = ...,
        key: KeyFile | None = ...,
        server_key: KeyFile | None = ...,
    ) -> None: ...

    @overload
    def __init__(
        self: "Subscriber[Json]",
        endpoint: str = ...,
        topics: Iterable[str] = ...,
        *,
        timeout: float | None = ...,
        key: KeyFile | None = ...,
        server_key: KeyFile | None = ...,
        rate: float | None = ...,
    ) -> None: ...

    def __init__(
        self,
        endpoint: str = FIXES_ENDPOINT,
        topics: Iterable[str] = ("fix/",),
        *,
        timeout: float | None = 10.0,
        key: KeyFile | None = None,
        server_key: KeyFile | None = None,
        rate: float | None = None,
    ) -> None:
        self._steady, self._predicted = None, collections.deque[tuple[str, Json]]()
        if rate is not None:
            from tracker.service.steady import Steady

            self._steady = Steady(rate)
        super().__init__(zmq.SUB, key, server_key)
        self.status: Json = {}
        asked = [topic.encode() for topic in ([topics] if isinstance(topics, str) else topics)]
        self._topics = tuple(topic for topic in asked if topic != STATE_TOPIC)
        self._own_state = STATE_TOPIC + f"{secrets.token_hex(8)}/".encode() if STATE_TOPIC in asked else None
        self._early: collections.deque[list[bytes]] = collections.deque()
        self._endpoint, self._heard_at, self._zones = endpoint, clock.monotonic(), dict[str, Json]()
        self._socket.rcvhwm = _QUEUE // 5
        endpoints.connect(self._socket, endpoint)
        # Subscriptions arrive in order, so a status proves that those before it are in force.
        for topic in (*self._topics, STATUS_TOPIC, *filter(None, [self._own_state])):
            self._socket.subscribe(topic)
        deadline = deadline_in(timeout)
        while timeout != 0 and not self.status:
            if (frames := self._arrived(deadline)) is None:
                raise self._give_up(endpoint)
            self._early.append(frames)

    def receive(self, timeout: float | None = None) -> tuple[str, Message] | None:
        """The next message, or None after `timeout` seconds."""
        return cast("tuple[str, Message] | None", self._receive(deadline_in(timeout)))

    def _receive(self, deadline: float) -> tuple[str, Json] | None:
        steady = self._steady
        if steady is None:
            return self._next(deadline)
        while not self._predicted:
            # All that has arrived is taken first, so that a prediction starts from the newest fix.
            received = self._next(min(deadline, clock.monotonic() + steady.wait(clock.time())))
            if received is None:
                self._predicted += steady.messages(clock.time(), self.status)
                if not self._predicted and clock.monotonic() >= deadline:
                    return None
            elif not received[0].startswith("fix/"):
                return received
            else:
                steady.take(received[1], clock.time(), self.status)
                if steady.is_overdue(clock.time()):
                    self._predicted += steady.messages(clock.time(), self.status)
        return self._predicted.popleft()

    def _next(self, deadline: float) -> tuple[str, Json] | None:
        while (frames := self.receive_raw(deadline - clock.monotonic())) is not None:
            try:
                message = protocol.decode_map(frames[1])
            except protocol.Rejected:
                continue
            if frames[0] == FIXES_TOPIC:
                from tracker.batches import with_arrays

                message = with_arrays(message)
            return frames[0].decode(errors="replace"), message
        return None

    def receive_raw(self, timeout: float | None = None) -> list[bytes] | None:
        """As `receive`, but the two frames undecoded."""
        deadline = deadline_in(timeout)
        while (frames := self._early.popleft() if self._early else self._arrived(deadline)) is not None:
            if len(frames) == 2 and frames[0] == self._own_state:
                return [STATE_TOPIC, frames[1]]
            if (
                len(frames) == 2
                and frames[0].startswith(self._topics)
                and not frames[0].startswith(STATE_TOPIC)
                and (frames[0] != FIXES_TOPIC or any(map(protocol.names_columns, self._topics)))
            ):
                return frames
        return None

    def __iter__(self) -> Iterator[tuple[str, Message]]:
        return iter(self.receive, None)

    async def receive_async(self, timeout: float | None = None) -> tuple[str, Message] | None:
        """As `receive`, while other tasks run. No message is lost if it is cancelled."""
        import asyncio

        import zmq.asyncio

        deadline, poller = deadline_in(timeout), zmq.asyncio.Poller()
        poller.register(self._socket, zmq.POLLIN)
        await asyncio.sleep(0)  # a busy feed must not starve the other tasks
        while (received := self.receive(0)) is None and (left := deadline - clock.monotonic()) > 0.0:
            due = self._steady.wait(clock.time()) if self._steady else math.inf
            await poller.poll(math.ceil(1000 * min(left, due, _SILENCE / 4)))
        return received

    async def __aiter__(self) -> AsyncIterator[tuple[str, Message]]:
        while (received := await self.receive_async()) is not None:
            yield received

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()

    def _arrived(self, deadline: float) -> list[bytes] | None:
        """ZeroMQ's heartbeats are not safe for a reader that may pause, so the status serves as one."""
        while True:
            dead_at = self._heard_at + _SILENCE if self._REDIALS else math.inf
            frames, now = self._frames(min(deadline, dead_at)), clock.monotonic()
            if frames is not None:
                self._heard_at = now
                is_status = frames[0] == STATUS_TOPIC and len(frames) == 2
                return [STATUS_TOPIC, self._whole_status(frames[1])] if is_status else frames
            if now >= dead_at:
                self._heard_at = now
                with contextlib.suppress(zmq.ZMQError):  # ZeroMQ gives an endpoint up after a refusal
                    self._socket.disconnect(self._endpoint)
                endpoints.connect(self._socket, self._endpoint)
            if now >= deadline:
                return None

    def _whole_status(self, payload: bytes) -> bytes:
        """A site with many zones sends them only when they are news."""
        before, self.status = self.status, protocol.decode_map(payload)
        site, gap = self.status.get("site", {}), self.status.get("time", 0.0) - before.get("time", math.inf)
        if self._own_state and gap > _SILENCE / 2 and before.get("started") == self.status.get("started"):
            self._ask_again(self._own_state)  # the queue has overflowed
        if (version := site.get("zones_version")) is None:
            return payload
        if "zones" in site:
            self._zones = {version: site["zones"]}
        elif version in self._zones:
            site["zones"] = self._zones[version]
        else:
            self._ask_again(STATUS_TOPIC)
        return protocol.encode(self.status)

    def _ask_again(self, topic: bytes) -> None:
        self._socket.unsubscribe(topic)
        self._socket.subscribe(topic)


def patient_publisher(endpoint: str, patience: float | None, keys: Mapping[str, Any]) -> Publisher:
    """For commands: after a second without a tracker, say so, and wait `patience` seconds more."""
    with contextlib.suppress(TimeoutError):
        return Publisher(endpoint, timeout=1.0, **keys)
    from tracker.logs import log  # a library client never needs structlog

    log.warning("waiting for a tracker", ranges=endpoint)
    return Publisher(endpoint, timeout=patience, **keys)


def _release(socket: zmq.Socket[bytes]) -> None:
    socket.close()
    socket.context.term()


def deadline_in(timeout: float | None) -> float:
    return math.inf if timeout is None else clock.monotonic() + timeout
