"""Each target as a Home Assistant device tracker, by MQTT discovery. Its state is the zone that it is in."""

import contextlib
import dataclasses
import math
import time
from typing import Any

import msgspec

from tracker.bridges.forwarding import GONE
from tracker.bridges.ros_messages import plain_name
from tracker.logs import printable
from tracker.protocol import Json
from tracker.site.polygons import Polygon

_AWAY = "not_home"
_THROTTLE = 5.0  # seconds between two sets of attributes, which Home Assistant stores every one of


@dataclasses.dataclass
class _Told:
    state: str = ""
    position: list[float] | None = None
    at: float = -math.inf


class HomeAssistant:
    """All is retained, so Home Assistant may start at any time. Make it before the client connects."""

    def __init__(self, client: Any, prefix: str, discovery: str) -> None:
        self._client, self._prefix, self._discovery = client, prefix, discovery
        self._availability, self._node = f"{prefix}/availability", plain_name(prefix)
        self._areas: dict[str, float] = {}
        self._newest: dict[str, Json] = {}
        self._told: dict[str, _Told] = {}
        self._is_online: bool | None = None
        self._started = None
        client.will_set(self._availability, "offline", 1, True)

    def forget(self) -> None:
        """After each connection: the broker may have lost what it retained."""
        self._is_online = None

    def note(self, topic: str, message: Json) -> None:
        if topic.startswith("fix/"):
            self._newest[message["target"]] = message
        elif topic == "status/":
            zones = message["site"].get("zones", {})
            self._areas = {name: Polygon(zone["polygon"]).area for name, zone in zones.items()}
            if self._started not in (None, message["started"]):  # a new tracker never reports these as lost
                self._newest = {name: {"target": name} for name in self._newest}
                self._is_online = None
            self._started = message["started"]
        if not self._client.is_connected():
            return
        if self._is_online is not (is_online := topic != GONE):
            self._is_online, self._told = is_online, {}
            self._publish(self._availability, "online" if is_online else "offline")
            for fix in self._newest.values():
                self._update(fix)
        elif topic.startswith("fix/"):
            self._update(message)

    def close(self) -> None:
        with contextlib.suppress(RuntimeError, ValueError):
            self._publish(self._availability, "offline").wait_for_publish(2.0)

    def _update(self, fix: Json) -> None:
        name = plain_name(fix["target"])
        base = f"{self._prefix}/home/{name}"
        if (told := self._told.get(name)) is None:
            told = self._told[name] = _Told()
            self._announce(fix["target"], name, base)
        state = min(fix.get("zones") or [_AWAY], key=lambda zone: self._areas.get(zone, 0.0))  # the smallest
        track, now = fix.get("track"), time.monotonic()
        has_moved = track and (
            told.position is None or math.dist(told.position, track["position"]) > track["horizontal_radius"]
        )
        if state != told.state or (has_moved and now > told.at + _THROTTLE):
            told.position, told.at = track and track["position"], now if track else -math.inf
            self._publish(f"{base}/attributes", msgspec.json.encode(_attributes(fix)))
        if state != told.state:
            told.state = state
            self._publish(f"{base}/state", state)

    def _announce(self, target: str, name: str, base: str) -> None:
        identity = f"{self._node}_{name}"
        config = {
            "name": printable(target),
            "unique_id": identity,
            "state_topic": f"{base}/state",
            "json_attributes_topic": f"{base}/attributes",
            "availability_topic": self._availability,
            "device": {"identifiers": [identity], "name": printable(target), "model": "Range tracker target"},
        }
        self._publish(
            f"{self._discovery}/device_tracker/{self._node}/{name}/config", msgspec.json.encode(config)
        )

    def _publish(self, topic: str, payload: str | bytes) -> Any:
        return self._client.publish(topic, payload, 1, True)


def _attributes(fix: Json) -> Json:
    attributes: Json = {"zones": fix.get("zones", [])}
    if (track := fix.get("track")) is not None:
        attributes |= {axis: round(value, 2) for axis, value in zip("xyz", track["position"], strict=False)}
        attributes["radius"] = round(track["horizontal_radius"], 2)
        if "wgs84" in track:
            attributes |= track["wgs84"] | {"gps_accuracy": attributes["radius"]}
    return attributes
