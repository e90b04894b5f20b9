"""The newest state of everything that a tracker publishes, and what has changed, for displays."""

import collections
import math
import time
from typing import NamedTuple

from tracker.protocol import Json
from tracker.service.prediction import no_position

TOPICS = ("fix/", "zone/", "truth/", "status/", "state/")
GONE_AFTER = 3.0  # seconds without a status
_KEPT = 86400.0  # seconds for which a lost target stays on display
_MOST_LOST = 2000
_GRACE = 60.0  # seconds, for a target that is never reported lost because the tracker has restarted
_MOST_TRUTHS = 20_000
_STREAK = 3  # fixes in a row; a single exclusion is an everyday spike


class Event(NamedTuple):
    number: int
    time: float
    text: str


class Entry:
    __slots__ = ("fix", "heard_at", "last_seen", "streaks", "version")

    def __init__(self) -> None:
        self.fix: Json = {}
        self.last_seen: list[float] | None = None
        self.streaks: dict[str, int] = {}  # for how many fixes each sensor has been excluded
        self.heard_at, self.version = 0.0, 0


def shown(fix: Json) -> Json:
    """The estimate that stands for a fix on a display: its own position, or else its track's."""
    return fix if "position" in fix else fix.get("track", {})


def _layout(status: Json) -> object:
    places = {
        name: sensor["position"] for name, sensor in status["sensors"].items() if "carried" not in sensor
    }
    return places, status["site"].get("zones"), status["site"].get("bounds")


class Board:
    def __init__(self) -> None:
        self.targets: dict[str, Entry] = {}
        self.truths: dict[str, list[Json]] = {}
        self.events: collections.deque[Event] = collections.deque(maxlen=50)
        self.status: Json = {}
        self.status_at = -math.inf
        self.version = 0  # goes up with every fix
        self.generation = 0  # goes up when targets are removed

    @property
    def state(self) -> str:
        if not self.status:
            return "connecting"
        if time.monotonic() - self.status_at > GONE_AFTER or self.status.get("stopped"):
            return "gone"
        return "live" if self.status["targets"] or self._has_recent_fix() else "waiting"

    def note(self, topic: str, message: Json) -> None:
        if topic.startswith("fix/"):
            self._note_fix(message)
        elif topic == "status/":
            self._note_status(message)
        elif topic == "state/":
            self._note_state(message)
        elif topic.startswith("zone/"):
            self._tell(
                f"{message['target']} {'entered' if message['event'] == 'enter' else 'left'}"
                f" {message['zone']}" + (f" of {message['around']}" if "around" in message else "")
            )
        elif message["target"] in self.truths or len(self.truths) < _MOST_TRUTHS:
            # The next round's truth can overtake a fix, and may lie beyond a jump.
            self.truths[message["target"]] = [*self.truths.get(message["target"], [])[-3:], message]

    def events_after(self, number: int) -> list[Event]:
        return [event for event in self.events if event.number > number]

    def error(self, fix: Json) -> float | None:
        """The distance from the truth, where a simulator has sent it for this epoch."""
        truths = self.truths.get(fix["target"], [])
        truth = min(truths, key=lambda each: abs(each["time"] - fix["time"]), default=None)
        if truth is None or "position" not in fix or abs(truth["time"] - fix["time"]) > 0.25:
            return None
        return math.hypot(*(a - b for a, b in zip(fix["position"], truth["position"], strict=False)))

    def _has_recent_fix(self) -> bool:
        fresh = (entry for entry in self.targets.values() if entry.heard_at > self.status_at)
        return any("lost" not in entry.fix["flags"] for entry in fresh)

    def _note_fix(self, fix: Json) -> None:
        name = fix["target"]
        entry = self.targets.get(name) or self.targets.setdefault(name, Entry())
        entry.last_seen = shown(fix).get("position", entry.last_seen)
        if "lost" in fix["flags"] and "lost" not in entry.fix.get("flags", ()):
            self._tell(f"{name} is lost")
        entry.streaks = {sensor: entry.streaks.get(sensor, 0) + 1 for sensor in fix.get("excluded", ())}
        for sensor, streak in entry.streaks.items():
            if streak == _STREAK:
                excess = fix.get("residuals", {}).get(sensor)
                if excess is not None:
                    cause = "long, as if its path were blocked" if excess > 0 else "short"
                    self._tell(f"{name} has sensor {sensor} excluded: it reads {abs(excess):.1f} m {cause}")
        self.version += 1
        entry.fix, entry.heard_at, entry.version = fix, time.monotonic(), self.version

    def _note_state(self, state: Json) -> None:
        """A target that the tracker does not know is lost, as far as anyone can tell."""
        for name, entry in list(self.targets.items()):
            if name not in state["fixes"] and "lost" not in entry.fix["flags"]:
                self._note_fix(no_position(entry.fix, entry.fix["time"], "lost") | {"zones": []})
        for name, fix in state["fixes"].items():
            self._note_fix(fix)
            entry = self.targets[name]
            entry.heard_at -= state["ages"][name]
            entry.last_seen = shown(state["before_loss"].get(name, {})).get("position", entry.last_seen)

    def _note_status(self, status: Json) -> None:
        now, restarted = time.monotonic(), self.status.get("started", status["started"]) != status["started"]
        if "site_error" in status and status["site_error"] != self.status.get("site_error"):
            self._tell(f"the site was not reloaded: {status['site_error']}")
        elif self.status and not restarted and _layout(status) != _layout(self.status):
            self._tell("the site was reloaded")
        if restarted:
            self._tell("the tracker restarted")
        for name, sensor in status["sensors"].items():
            before = "waiting" if restarted else self.status.get("sensors", {}).get(name, {}).get("state")
            if before not in (None, sensor["state"]) and (before, sensor["state"]) != ("waiting", "ok"):
                self._tell(f"sensor {name} is {'back' if sensor['state'] == 'ok' else sensor['state']}")
        self.status, self.status_at = status, now
        lost = sorted(
            (entry.heard_at, name) for name, entry in self.targets.items() if "lost" in entry.fix["flags"]
        )
        stale = {name for name, entry in self.targets.items() if now - entry.heard_at > self._kept(entry)}
        if stale := stale | {name for _, name in lost[:-_MOST_LOST]}:
            self.generation += 1
            for name in stale:
                del self.targets[name]
                self.truths.pop(name, None)

    def _kept(self, entry: Entry) -> float:
        return _KEPT if "lost" in entry.fix["flags"] else _GRACE + float(self.status["site"]["lost_after"])

    def _tell(self, text: str) -> None:
        self.events.append(Event(self.events[-1].number + 1 if self.events else 1, time.time(), text))
