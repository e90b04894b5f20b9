"""Fixes and status to an MQTT broker, as JSON."""

import re
import urllib.parse
from typing import Any

import msgspec

from tracker.errors import InputError, import_extra
from tracker.logs import log
from tracker.protocol import Json

# What MQTT reserves in a topic or forbids in a string, and the escape character itself.
_NONCHARACTERS = "".join(chr(plane << 16 | last) for plane in range(17) for last in (0xFFFE, 0xFFFF))
_UNSAFE = re.compile(f"[%/+#\\x00-\\x1f\\x7f-\\x9f\\ufdd0-\\ufdef{_NONCHARACTERS}]")
_PORTS = {"mqtt": 1883, "mqtts": 8883}


def topic_level(target: str) -> str:
    return _UNSAFE.sub(lambda found: urllib.parse.quote(found[0], safe=""), target)


class MqttOutput:
    """Quality of service 0: a position that waited out a broker's absence would be stale."""

    def __init__(self, broker: str, prefix: str, password: str | None) -> None:
        paho = import_extra("paho.mqtt.client", "mqtt")
        try:
            address = urllib.parse.urlsplit(broker if "://" in broker else f"mqtt://{broker}")
            port = address.port or _PORTS[address.scheme]
        except (ValueError, KeyError):
            port = 0
        if not port or address.scheme not in _PORTS or not address.hostname:
            raise InputError("the broker must be [mqtt://][USER@]HOST[:PORT], or mqtts:// for TLS")
        if not prefix or _UNSAFE.search(prefix.replace("/", "")):
            raise InputError("the topic prefix must not be empty, nor hold +, #, % or control characters")
        self._prefix, self.sent, self.dropped = prefix.rstrip("/"), 0, 0
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        if address.username:
            secret = password or urllib.parse.unquote(address.password or "")
            client.username_pw_set(urllib.parse.unquote(address.username), secret or None)
        if address.scheme == "mqtts":
            client.tls_set()
        client.on_connect, client.on_connect_fail, client.on_disconnect = _connected, _absent, _absent
        client.reconnect_delay_set(1, 5)
        client.connect_async(address.hostname, port, keepalive=10)
        client.loop_start()

    def send(self, topic: str, message: Json) -> None:
        name = "status" if topic == "status/" else f"fix/{topic_level(message['target'])}"
        if self._client.is_connected():
            self._client.publish(f"{self._prefix}/{name}", msgspec.json.encode(message))
            self.sent += 1
        else:
            self.dropped += 1

    def close(self) -> None:
        self._client.on_disconnect = None
        self._client.disconnect()
        self._client.loop_stop()


def _connected(_client: Any, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
    if reason.is_failure:
        log.error("the broker refused the connection", cause=str(reason))
    else:
        log.info("connected to the broker", always=True)


def _absent(*_: Any) -> None:
    log.warning("no link to the broker; trying again")
