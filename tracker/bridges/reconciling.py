"""Keeps what a consumer has been told true, across lost messages and restarts of the tracker."""

from collections.abc import Collection, Iterator

from tracker.protocol import FIX_TOPIC, VERSION, ZONE_TOPIC, Json, topic
from tracker.site.crossings import Place, places_of, zone_event


class Reconciler:
    """Each `enter` is passed on once and gets its `leave`, and each target that has vanished its `lost`."""

    def __init__(self, targets: Collection[str]) -> None:
        self._targets, self._has_state = targets, False
        self._live: dict[str, tuple[int, float]] = {}  # each one's last count and time
        self._inside: dict[tuple[str, Place], float] = {}  # for each target and zone, when it was entered

    def chosen(self, name: str, message: Json) -> tuple[str, Json]:
        """The state holds every target, and not only those that were subscribed to."""
        if name == "state/" and self._targets:
            message = message | {
                "fixes": {k: fix for k, fix in message["fixes"].items() if k in self._targets}
            }
        return name, message

    def passed_on(self, name: str, message: Json) -> Iterator[tuple[str, Json]]:
        name, message = self.chosen(name, message)
        if name == "state/":
            yield from self._mended(message["fixes"])
        elif name.startswith("zone/"):
            key = message["target"], (message["zone"], message.get("around"))
            if message["event"] == "enter":
                if key in self._inside:
                    return
                self._inside[key] = message["time"]
            elif self._inside.pop(key, None) is None and self._has_state:
                return
        elif name.startswith("fix/") and "lost" in message["flags"]:
            self._live.pop(message["target"], None)
        elif name.startswith("fix/"):
            self._live[message["target"]] = message["seq"], message["time"]
        yield name, message

    def _mended(self, fixes: dict[str, Json]) -> Iterator[tuple[str, Json]]:
        live, self._live = self._live, {}
        inside = {(name, zone): fix["time"] for name, fix in fixes.items() for zone in places_of(fix)}
        for name, (seq, time) in live.items():
            if name in fixes and "lost" not in fixes[name]["flags"]:
                self._live[name] = seq, time
                continue
            lost = {"v": VERSION, "target": name, "seq": seq + 1, "time": time, "flags": ["lost"]}
            lost |= {"status": "none", "horizontal_status": "none"}
            yield topic(FIX_TOPIC, name).decode(), fixes.get(name, lost)
        for (name, zone), entered in self._inside.items():
            if (name, zone) not in inside:
                time = fixes[name]["time"] if name in fixes else live.get(name, (0, entered))[1]
                yield _event(name, zone, time, False)
        for (name, zone), time in inside.items() if self._has_state else ():  # at first, nothing was missed
            if (name, zone) not in self._inside:
                yield _event(name, zone, time, True)
        self._inside, self._has_state = inside, True


def _event(target: str, place: Place, time: float, enters: bool) -> tuple[str, Json]:
    return topic(ZONE_TOPIC, target).decode(), dict(zone_event(target, place, time, enters))
