"""The subscribing socket: frames in, the payloads of range messages and batches out.

Asking pyzmq whether a frame is its message's last costs several times as much as reading it. So frames are
read in runs, and messages are told apart by their topics: ZeroMQ lets none in that begins otherwise, and no
MessagePack map begins with a letter.
"""

import itertools
from collections.abc import Callable, Iterator

import zmq

from tracker.engine.counters import Counters
from tracker.protocol import (
    BATCH_TOPIC,
    MAX_BATCH_BYTES,
    MAX_MESSAGE_BYTES,
    RANGE_TOPIC,
    RECEIPT_TOPIC,
    TRUTH_TOPIC,
    BatchPayload,
    Payload,
)
from tracker.service.pacing import TOKEN_BYTES

_TOPICS = RANGE_TOPIC, BATCH_TOPIC, TRUTH_TOPIC, RECEIPT_TOPIC
_AFTER_RANGE_TOPICS = RANGE_TOPIC + b"\xff"
_BEFORE_MAPS = b"\x80"
_NO_WAIT = int(zmq.NOBLOCK)


class Inlet:
    """`on_other` is given the topic and the payload of each message that holds no ranges."""

    def __init__(
        self, socket: zmq.Socket[bytes], counters: Counters, on_other: Callable[[bytes, bytes], None]
    ) -> None:
        self._socket, self._counters, self._on_other = socket, counters, on_other
        self._receive = socket.recv
        self._readable, self._wait_ms = [(socket, int(zmq.POLLIN))], -1
        self.is_drained = False  # whether the last `wait` or `read` took all that there was

    def wait(self, milliseconds: int) -> list[Payload]:
        """For one message."""
        if milliseconds != self._wait_ms:
            self._socket.rcvtimeo = self._wait_ms = milliseconds
        frames, self.is_drained = [], True
        try:
            frames.append(topic := self._receive())
            frames.append(payload := self._receive(_NO_WAIT))
        except zmq.Again:
            return self._sort_out(frames)
        if zmq.zmq_poll(self._readable, 0):
            return self._read(frames, 0)
        return [payload] if _are_ranges(topic, topic, payload, len(payload)) else self._sort_out(frames)

    def read(self, most: int) -> list[Payload]:
        """About that many of the messages that are waiting."""
        return self._read([], 2 * most)

    def acknowledge(self, token: bytes) -> None:
        """The sender's XPUB socket sees this."""
        self._socket.subscribe(RECEIPT_TOPIC + token)
        self._socket.unsubscribe(RECEIPT_TOPIC + token)

    def _read(self, frames: list[bytes], more: int) -> list[Payload]:
        try:
            frames += map(self._receive, itertools.repeat(_NO_WAIT, more))
            while self._socket.get(zmq.RCVMORE):
                frames.append(self._receive())
            self.is_drained = False
        except zmq.Again:  # a message arrives whole, so this is the end of one
            self.is_drained = True
        topics, payloads = frames[::2], frames[1::2]
        if len(topics) == len(payloads) > 0 and _are_ranges(
            min(topics), max(topics), min(payloads), max(map(len, payloads))
        ):
            return [*payloads]
        return self._sort_out(frames)

    def _sort_out(self, frames: list[bytes]) -> list[Payload]:
        payloads: list[Payload] = []
        for topic, *rest in _messages(frames):
            limit = MAX_BATCH_BYTES if topic.startswith(BATCH_TOPIC) else MAX_MESSAGE_BYTES
            if len(rest) != 1:
                self._counters.refuse_message("bad_frames", "a message is a topic and a payload frame")
            elif len(rest[0]) > limit:
                self._counters.refuse_message("too_large", f"the limit is {limit} bytes")
            elif topic.startswith(RANGE_TOPIC):
                payloads += rest
            elif topic.startswith(BATCH_TOPIC):
                payloads.append(BatchPayload(rest[0]))
            else:
                self._on_other(topic, rest[0])
        return payloads


def _are_ranges(least_topic: bytes, greatest_topic: bytes, least_payload: bytes, longest: int) -> bool:
    """Whether pairs of frames are all range messages, given their extremes in the order of bytes."""
    return (
        least_topic >= RANGE_TOPIC
        and greatest_topic < _AFTER_RANGE_TOPICS
        and least_payload >= _BEFORE_MAPS
        and longest <= MAX_MESSAGE_BYTES
    )


def _messages(frames: list[bytes]) -> Iterator[list[bytes]]:
    message = frames[:1]
    for frame in frames[1:]:
        is_token = message == [RECEIPT_TOPIC] and len(frame) <= TOKEN_BYTES  # which may read like a topic
        if frame.startswith(_TOPICS) and not is_token:
            yield message
            message = []
        message.append(frame)
    if message:
        yield message
