"""Each target in Home Assistant, by MQTT discovery: a device tracker, with its zone and its battery."""

import contextlib
import dataclasses
import math
import queue
import time
from collections.abc import Sequence
from typing import Any

import msgspec

from tracker.bridges.forwarding import GONE
from tracker.bridges.ros_messages import plain_name
from tracker.logs import printable
from tracker.protocol import Json
from tracker.site.polygons import Polygon

_AWAY = "not_home"
_THROTTLE = 5.0  # seconds between two sets of attributes, which Home Assistant stores every one of
_WITHOUT_NULLS = "{{ dict(value_json.items() | rejectattr('1', 'none')) | tojson }}"
_READINGS: dict[str, Json] = {
    "battery": {"name": "Battery", "device_class": "battery", "unit_of_measurement": "%"},
    "battery_voltage": {"name": "Battery voltage", "device_class": "voltage", "unit_of_measurement": "V"},
}
Entity = tuple[str, str, Json]  # its kind, the end of its id, and its settings


@dataclasses.dataclass
class _Told:
    state: str = ""
    floor: str | None = None
    position: list[float] | None = None
    at: float = -math.inf
    name: str = ""  # as it was announced
    is_nowhere: bool = False
    readings: dict[str, tuple[float, float]] = dataclasses.field(default_factory=dict)  # each with its time


class HomeAssistant:
    """All is retained, so Home Assistant may start at any time. Make it before the client connects.

    What an earlier forwarder left with the broker is read back, so that its targets can be marked as away.
    """

    def __init__(self, client: Any, prefix: str, discovery: str, targets: Sequence[str]) -> None:
        self._client, self._prefix, self._discovery = client, prefix, discovery
        self._availability, self._node = f"{prefix}/availability", plain_name(prefix)
        self._own_names = set(map(plain_name, targets))  # or all, if there are none
        self._site: Json = {}
        self._areas: dict[str, float] = {}
        self._newest: dict[str, Json] = {}  # by plain name, like the next
        self._told: dict[str, _Told] = {}
        self._left_behind: queue.SimpleQueue[tuple[str, str]] = queue.SimpleQueue()
        self._is_online: bool | None = None
        self._heard = 0
        client.will_set(self._availability, "offline", 1, True)
        client.on_message = self._hear

    @property
    def _knows_all(self) -> bool:
        return self._heard > 2

    def connected(self) -> None:
        """The broker may have lost what it retained."""
        self._is_online = None
        self._client.subscribe(f"{self._discovery}/device_tracker/{self._node}/+/config")

    def note(self, topic: str, message: Json) -> None:
        changed = self._take(topic, message)
        if not self._client.is_connected():
            return
        if self._is_online is not (is_online := self._knows_all) and (is_online or topic == GONE):
            self._is_online, self._told, changed = is_online, {}, list(self._newest)
            self._publish(self._availability, "online" if is_online else "offline")
        for name in changed if is_online else ():
            self._update(name, self._newest[name])

    def close(self) -> None:
        with contextlib.suppress(RuntimeError, ValueError):
            self._publish(self._availability, "offline").wait_for_publish(2.0)

    def _hear(self, _client: Any, _data: Any, message: Any) -> None:
        """On the client's own thread."""
        with contextlib.suppress(ValueError, TypeError, KeyError):
            name, config = message.topic.split("/")[-2], msgspec.json.decode(message.payload)
            if message.retain and (name in self._own_names or not self._own_names):
                self._left_behind.put((name, str(config["device"]["name"])))

    def _take(self, topic: str, message: Json) -> list[str]:
        """Returns the names that have news."""
        news = {}
        if topic.startswith("fix/"):
            news = {plain_name(message["target"]): message}
        elif topic == "state/":
            news = {name: {"target": fix["target"]} for name, fix in self._newest.items()}
            news |= {plain_name(target): fix for target, fix in message["fixes"].items()}
        elif topic == "status/":
            if (zones := message["site"].get("zones", {})) != self._site.get("zones"):
                self._areas = {name: Polygon(zone["polygon"]).area for name, zone in zones.items()}
            self._site = message["site"]
        # The state follows the first status at once. A tracker of an earlier release sends none.
        self._heard = 0 if topic == GONE else self._heard + (topic == "status/") + 2 * (topic == "state/")
        self._newest |= news
        while self._knows_all and not self._left_behind.empty():
            name, shown = self._left_behind.get()
            news[name] = self._newest.setdefault(name, {"target": shown})
        return list(news)

    def _update(self, name: str, fix: Json) -> None:
        base = f"{self._prefix}/home/{name}"
        told = self._told.get(name) or self._told.setdefault(name, _Told())
        shown = fix.get("label") or (fix["target"] if "seq" in fix else told.name or fix["target"])
        if shown != told.name:
            told.name = shown
            told.readings.clear()
            told.is_nowhere = False
            self._announce(shown, name, _entities(base))
        self._update_readings(name, base, told, fix.get("data", {}))
        state = min(fix.get("zones") or [_AWAY], key=lambda zone: self._areas.get(zone, 0.0))  # the smallest
        track, now = fix.get("track"), time.monotonic()
        has_moved = track and (
            told.position is None or math.dist(told.position, track["position"]) > track["horizontal_radius"]
        )
        has_climbed, told.floor = fix.get("floor") != told.floor, fix.get("floor")
        if (
            state != told.state
            or has_climbed
            or (has_moved and now > told.at + _THROTTLE)
            or (told.position and not track)
        ):
            told.position, told.at = track and track["position"], now if track else -math.inf
            self._publish(f"{base}/attributes", msgspec.json.encode(_attributes(fix, "origin" in self._site)))
        if state != told.state:
            told.state = state
            self._publish(f"{base}/state", state)
        if told.is_nowhere != (is_nowhere := track is None and "origin" in self._site):
            told.is_nowhere = is_nowhere
            self._announce_tracker(name, base, told)

    def _announce_tracker(self, name: str, base: str, told: _Told) -> None:
        """Home Assistant keeps coordinates that are left out, and warns of null ones. So they are hidden."""
        kind, suffix, settings = _entities(base)[0]
        if told.is_nowhere:
            settings["availability_topic"] = f"{self._prefix}/nowhere"
            self._publish(settings["availability_topic"], "offline")
        self._announce(told.name, name, [(kind, suffix, settings)])

    def _update_readings(self, name: str, base: str, told: _Told, data: Json) -> None:
        now = time.monotonic()
        for key, settings in _READINGS.items():
            if isinstance(value := data.get(key), bool) or not isinstance(value, int | float):
                continue
            if key not in told.readings:
                own = settings | {"state_topic": f"{base}/{key}", "state_class": "measurement"}
                self._announce(told.name, name, [("sensor", f"_{key}", own)])
            before, at = told.readings.get(key, (math.nan, -math.inf))
            if value != before and now > at + _THROTTLE:
                told.readings[key] = value, now
                self._publish(f"{base}/{key}", str(value))

    def _announce(self, shown: str, name: str, entities: list[Entity]) -> None:
        identity = f"{self._node}_{name}"
        device = {"identifiers": [identity], "name": printable(shown), "model": "Range tracker target"}
        for kind, suffix, own in entities:
            config = {"unique_id": identity + suffix, "availability_topic": self._availability} | own
            # The zone's sensor has the plain name. No plain name has a hyphen before these keys.
            level = name + suffix.replace("_", "-", 1) * (suffix != "_zone")
            topic = f"{self._discovery}/{kind}/{self._node}/{level}/config"
            self._publish(topic, msgspec.json.encode(config | {"device": device}))

    def _publish(self, topic: str, payload: str | bytes) -> Any:
        return self._client.publish(topic, payload, 1, True)


def _entities(base: str) -> list[Entity]:
    state = {"state_topic": f"{base}/state"}
    attributes = {"json_attributes_topic": f"{base}/attributes", "json_attributes_template": _WITHOUT_NULLS}
    return [
        ("device_tracker", "", {"name": None, **attributes, **state}),
        ("sensor", "_zone", {"name": "Zone", "icon": "mdi:map-marker", **state}),
    ]


def _attributes(fix: Json, is_geographic: bool) -> Json:
    attributes: Json = {"zones": fix.get("zones", [])} | ({"floor": fix["floor"]} if "floor" in fix else {})
    if (track := fix.get("track")) is not None:
        attributes |= {axis: round(value, 2) for axis, value in zip("xyz", track["position"], strict=False)}
        attributes["radius"] = round(track["horizontal_radius"], 2)
        if "wgs84" in track:
            attributes |= track["wgs84"] | {"gps_accuracy": attributes["radius"]}
    elif is_geographic:
        attributes |= {"latitude": None, "longitude": None}
    return attributes
