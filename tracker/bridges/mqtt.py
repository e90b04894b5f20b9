"""Fixes, zone events and status to an MQTT broker, as JSON."""

import re
import time
import urllib.parse
from collections.abc import Sequence

import msgspec

from tracker.bridges.forwarding import GONE
from tracker.bridges.home_assistant import HomeAssistant
from tracker.errors import InputError
from tracker.protocol import Json
from tracker.service.broker import Broker

# What MQTT reserves in a topic or forbids in a string, and the escape character itself.
_NONCHARACTERS = "".join(chr(plane << 16 | last) for plane in range(17) for last in (0xFFFE, 0xFFFF))
_UNSAFE = re.compile(f"[%/+#\\x00-\\x1f\\x7f-\\x9f\\ufdd0-\\ufdef{_NONCHARACTERS}]")
_STALLED = 1.5  # seconds for which bytes have waited without a break


def topic_level(target: str) -> str:
    return _UNSAFE.sub(lambda found: urllib.parse.quote(found[0], safe=""), target)


class MqttOutput:
    """Positions go at quality of service 0, since one that waited out a broker's absence would be stale."""

    def __init__(self, broker: Broker, prefix: str, discovery: str | None, targets: Sequence[str]) -> None:
        """`discovery` is Home Assistant's prefix, if it is to be told."""
        for each in (prefix, discovery):
            if each is not None and (not each or _UNSAFE.search(each.replace("/", ""))):
                raise InputError("a topic prefix must not be empty, nor hold +, #, % or control characters")
        self._broker, self._prefix, self.sent, self.dropped = broker, prefix.rstrip("/"), 0, 0
        self._home = (
            None
            if discovery is None
            else HomeAssistant(broker.client, self._prefix, discovery.rstrip("/"), targets)
        )
        self._drained_at = time.monotonic()
        broker.client.max_queued_messages_set(10_000)
        broker.start(self._home.connected if self._home else lambda: None)

    def send(self, topic: str, message: Json) -> None:
        client, kind = self._broker.client, topic.partition("/")[0]
        if self._home is not None:
            self._home.note(topic, message)
        if topic in (GONE, "state/"):
            return
        # An event keeps its meaning, so it is queued while the broker is away.
        if kind == "zone" or (client.is_connected() and not self._is_stalled()):
            name = kind if kind == "status" else f"{kind}/{topic_level(message['target'])}"
            client.publish(f"{self._prefix}/{name}", msgspec.json.encode(message), int(kind == "zone"))
            self.sent += 1
        else:
            self.dropped += 1

    def close(self) -> None:
        if self._home is not None:
            self._home.close()
        self._broker.close()

    def _is_stalled(self) -> bool:
        now = time.monotonic()
        if not self._broker.client.want_write():
            self._drained_at = now
        return now - self._drained_at > _STALLED
