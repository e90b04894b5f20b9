"""The state of everything that a tracker publishes, and what has changed, for displays.

A target is stale when its next fix is overdue or the tracker has gone, and lost when the tracker says so or
has restarted. A reload changes neither. The board's clock does not follow a step of the machine's.
"""

import collections
import math
from collections.abc import Callable, Iterable

from tracker.display.events import ROUTINE, Event
from tracker.display.presence import Seen, error_of, seen_after, without_position
from tracker.messages import ZoneEvent
from tracker.protocol import FIX_TOPIC, ZONE_TOPIC, Json
from tracker.service import clock
from tracker.site.crossings import Crossings, places_of
from tracker.site.model import LEAST_SILENCE

TOPICS = ("fix/", "truth/", "status/", "state/")
GONE_AFTER = 3.0  # seconds without a status
_KEPT = 86400.0  # seconds for which a lost target stays on display
_MOST_LOST = 2000
_MOST_TRUTHS = 20_000
_STREAK = 3  # fixes in a row; a single exclusion is an everyday spike


class Board:
    def __init__(self) -> None:
        self.targets: dict[str, Seen] = {}
        self.versions: dict[str, int] = {}  # the `version` at each target's last change
        self.truths: dict[str, list[Json]] = {}
        self.events: collections.deque[Event] = collections.deque(maxlen=50)
        self.status: Json = {}
        self.status_at = -math.inf
        self.version = 0
        self.generation = 0  # goes up when targets are removed
        self.on_event: Callable[[Event], None] = lambda _: None
        self.on_change: Callable[[bytes, Json], None] = lambda *_: None  # a kind of topic, and its message
        self._crossings, self._stale, self._faulty = Crossings(), set[str](), dict[str, str]()
        self._streaks: dict[str, dict[str, int]] = {}  # for how many fixes each sensor has been excluded
        self._is_gone = self._has_state = False
        self._cut_short: dict[str, tuple[Seen, float]] = {}  # by the tracker's silence, with their `until`

    @property
    def state(self) -> str:
        if not self.status:
            return "connecting"
        if clock.now() - self.status_at > GONE_AFTER or self.status.get("stopped"):
            return "gone"
        fresh = (each for each in self.targets.values() if each.at > self.status_at and not each.is_lost)
        return "live" if self.status["targets"] or any(fresh) else "waiting"

    @property
    def present_status(self) -> Json:
        return self.status | {"stale": True} if self.state == "gone" else self.status

    def note(self, topic: str, message: Json) -> None:
        """A message that has just arrived."""
        if topic.startswith("fix/"):
            self.note_fix(message, clock.now())
        elif topic == "status/":
            self.note_status(message, clock.now())
            self._is_gone = False
            self._restore()
            self.on_change(topic.encode(), message)
        elif topic == "state/":
            self._note_state(message, clock.now())
        elif topic.startswith("truth/") and (
            message["target"] in self.truths or len(self.truths) < _MOST_TRUTHS
        ):
            # The next round's truth can overtake a fix, and may lie beyond a jump.
            self.truths[message["target"]] = [*self.truths.get(message["target"], [])[-3:], message]

    def sweep(self) -> None:
        """Notice what silence has changed."""
        now, is_gone = clock.now(), self.state == "gone"
        if is_gone and not self._is_gone:
            self._is_gone = True
            self.tell(
                now,
                "the tracker stopped" if self.status.get("stopped") else "the tracker is silent",
                "tracker",
            )
            self.on_change(b"status/", self.present_status)
        for name, seen in self.targets.items():
            if is_gone and seen.at < now - 1.0 and seen.until > self.status_at:
                self._cut_short[name], seen.until = (seen, seen.until), self.status_at
            if name not in self._stale and seen.status_at(now) == "stale":
                self._stale.add(name)
                self._changed(name, seen.fix_at(now))

    def _restore(self) -> None:
        """The same tracker is heard again, as after a stall of our own. Fixes not yet overdue are current."""
        while self._cut_short and self.state != "gone":
            name, (seen, until) = self._cut_short.popitem()
            if self.targets.get(name) is seen and until > clock.now():
                seen.until = until
                self._stale.discard(name)
                self._changed(name, seen.fix)

    def events_after(self, number: int) -> list[Event]:
        return [event for event in self.events if event.number > number]

    def error(self, fix: Json) -> float | None:
        """The distance from the truth, where a simulator has sent it for this epoch."""
        truths = self.truths.get(fix["target"], [])
        truth = min(truths, key=lambda each: abs(each["time"] - fix["time"]), default=None)
        if truth is None or abs(truth["time"] - fix["time"]) > 0.25:
            return None
        return error_of(fix, truth["position"])

    def note_fix(self, fix: Json, at: float, may_be_old: bool = False) -> Seen:
        """If it `may_be_old` news, a target's first fix says that it is in a zone, not that it entered."""
        name = fix["target"]
        before, patience = (
            self.targets.get(name),
            self.status.get("site", {}).get("lost_after", LEAST_SILENCE),
        )
        seen = self.targets[name] = seen_after(before, fix, max(at, before.at) if before else at, patience)
        self._stale.discard(name)
        self._changed(name, fix)
        if seen.is_lost != (before is not None and before.is_lost):
            self.tell(at, f"{name} is {'lost' if seen.is_lost else 'back'}", "presence", name)
        if crossings := self._crossings.events(name, places_of(fix), fix["time"]):
            self._tell_crossings(crossings, at, may_be_old and before is None)
        if fix.get("excluded") or name in self._streaks:
            self._note_exclusions(fix, at)
        return seen

    def note_status(self, status: Json, at: float) -> None:
        before, restarted = self.status, self.status.get("started") not in (None, status["started"])
        if restarted:
            self.note_restart(at, self.status_at + GONE_AFTER / 2)
        if "site_error" in status and status["site_error"] != before.get("site_error"):
            self.tell(at, f"the site was not reloaded: {status['site_error']}", "tracker")
        elif before and not restarted and _is_reloaded(before, status):
            self.tell(at, "the site was reloaded", "tracker")
        for name, sensor in status["sensors"].items():
            if sensor["state"] not in ("waiting", self._faulty.get(name, "ok")):
                self._faulty[name] = sensor["state"]
                self.tell(
                    at, f"sensor {name} is {'back' if sensor['state'] == 'ok' else sensor['state']}", "sensor"
                )
        if status.get("stopped"):
            self._tell_crossings(self._crossings.leave_all(), at, False)
        self.status, self.status_at = status, at
        self._forget_old(at)

    def note_restart(self, at: float, stopped_by: float) -> None:
        self.tell(at, "the tracker restarted", "tracker")
        self._faulty.clear()
        self._lose([name for name, seen in self.targets.items() if seen.at <= stopped_by], at)

    def tell(
        self, at: float, text: str, kind: str, target: str | None = None, zone: str | None = None
    ) -> None:
        self.events.append(
            Event(self.events[-1].number + 1 if self.events else 1, at, text, kind, target, zone)
        )
        self.on_event(self.events[-1])

    def _changed(self, name: str, fix: Json) -> None:
        self.version = self.versions[name] = self.version + 1
        self.on_change(FIX_TOPIC, fix)

    def _lose(self, names: Iterable[str], at: float) -> None:
        for seen in map(self.targets.__getitem__, names):
            if not seen.is_lost:
                self.note_fix(without_position(seen.fix, "lost") | {"seq": seen.fix["seq"] + 1}, at)

    def _tell_crossings(self, crossings: list[ZoneEvent], at: float, is_old: bool) -> None:
        for each in crossings:
            verb = "is in" if is_old else "entered" if each["event"] == "enter" else "left"
            place = each["zone"] + (f" of {each['around']}" if "around" in each else "")
            self.tell(at, f"{each['target']} {verb} {place}", "zone", each["target"], each["zone"])
            if not is_old:
                self.on_change(ZONE_TOPIC, dict(each))

    def _note_exclusions(self, fix: Json, at: float) -> None:
        name, before = fix["target"], self._streaks.pop(fix["target"], {})
        if streaks := {sensor: before.get(sensor, 0) + 1 for sensor in fix.get("excluded", ())}:
            self._streaks[name] = streaks
        for sensor, streak in streaks.items():
            if streak == _STREAK and (excess := fix.get("residuals", {}).get(sensor)) is not None:
                cause = "long, as if its path were blocked" if excess > 0 else "short"
                self.tell(
                    at,
                    f"{name} has sensor {sensor} excluded: it reads {abs(excess):.1f} m {cause}",
                    ROUTINE,
                    name,
                )

    def _note_state(self, state: Json, now: float) -> None:
        """A target that the tracker does not know is lost, as far as anyone can tell."""
        self._lose(self.targets.keys() - state["fixes"].keys(), now)
        for name, fix in state["fixes"].items():
            held, at = self.targets.get(name), now - state["ages"][name]
            if held is None and (last := state["before_loss"].get(name)) is not None:
                placed_at = (
                    last["time"] if 0.0 <= at - last["time"] < _KEPT else None
                )  # not on a device's clock
                self.targets[name] = seen_after(None, last, placed_at or at, 0.0)
                self.targets[name].placed_at = placed_at
            if held is None or (held.fix["seq"], held.fix["time"]) != (fix["seq"], fix["time"]):
                self.note_fix(fix, at, may_be_old=not self._has_state)
        self._has_state = True

    def _forget_old(self, now: float) -> None:
        lost = sorted((seen.at, name) for name, seen in self.targets.items() if seen.is_lost)
        for index, (at, name) in enumerate(lost):
            if index < len(lost) - _MOST_LOST or now - at > _KEPT:
                self.generation += 1
                del self.targets[name], self.versions[name]
                self.truths.pop(name, None)


def _is_reloaded(before: Json, status: Json) -> bool:
    """A carried sensor moves without that."""
    old, new = before["sensors"], status["sensors"]
    return (
        old.keys() != new.keys()
        or any(old[name]["position"] != new[name]["position"] for name in new if "carried" not in new[name])
        or any(
            before["site"].get(key) != status["site"].get(key)
            for key in ("zones", "moving_zones", "bounds", "floors")
        )
    )
