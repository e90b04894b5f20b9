"""Messages are told apart without asking ZeroMQ, so each kind of message is tried after each other kind."""

import collections
import itertools

import pytest
import zmq

from tracker.engine.counters import Counters
from tracker.protocol import MAX_MESSAGE_BYTES, encode
from tracker.service.inlet import Inlet

GOOD, TOPIC = encode({"target": "tag", "ranges": {"A": 1.0}}), b"range/tag/"
# Each message's frames, and what should become of it.
MESSAGES = [
    ([TOPIC, GOOD], GOOD),
    ([b"range/\xff", GOOD], GOOD),
    ([TOPIC, b""], b""),
    ([TOPIC, b"{}"], b"{}"),
    ([TOPIC], "bad_frames"),
    ([TOPIC, GOOD, GOOD], "bad_frames"),
    ([TOPIC, GOOD, GOOD, GOOD], "bad_frames"),
    ([TOPIC, GOOD + bytes(MAX_MESSAGE_BYTES)], "too_large"),
    ([b"truth/tag/", GOOD], (b"truth/tag/", GOOD)),
    ([b"receipt/", b"range/1"], (b"receipt/", b"range/1")),
]


@pytest.mark.parametrize("batch", [0, 1, 2, 64])
def test_each_message_is_taken_or_refused_as_a_whole(batch):
    with zmq.Context() as context, context.socket(zmq.XPUB) as sender, context.socket(zmq.SUB) as socket:
        socket.bind("inproc://ranges")
        socket.subscribe(b"")
        sender.connect("inproc://ranges")
        socket.poll(0)
        sender.recv()
        for sent in itertools.product(MESSAGES, repeat=3):
            counters, payloads, others = Counters(), [], []
            inlet = Inlet(socket, counters, lambda *message, others=others: others.append(message))
            for frames, _ in sent:
                sender.send_multipart(frames)
            assert socket.poll(10_000)
            while not inlet.is_drained:
                payloads += inlet.read(batch) if batch else inlet.wait(0)
            fates = [fate for _, fate in sent]
            assert payloads == [fate for fate in fates if isinstance(fate, bytes)]
            assert others == [fate for fate in fates if isinstance(fate, tuple)]
            assert counters.rejected == collections.Counter(fate for fate in fates if isinstance(fate, str))
