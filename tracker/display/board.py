"""The state of everything that a tracker publishes, and what has changed, for displays.

A target is stale when its next fix is overdue or the tracker has gone, and lost when the tracker says so or
has restarted. A reload changes neither. The board's clock does not follow a step of the machine's.
"""

import collections
import math
import time
from collections.abc import Callable, Iterable

from tracker.display.events import OF_RESTART, Event
from tracker.display.presence import Seen, error_of, seen_after, without_position
from tracker.display.troubles import Troubles
from tracker.protocol import FIX_TOPIC, ZONE_TOPIC, Json
from tracker.service import clock
from tracker.service.steady import window_of
from tracker.service.target_clock import TargetClock, measured_at
from tracker.site.crossings import places_of
from tracker.site.model import LEAST_SILENCE
from tracker.site.visits import Crossing, Sighting, Visits
from tracker.timing import Dating

TOPICS = ("fix/", "truth/", "status/", "state/")
GONE_AFTER = 3.0  # seconds without a status
_LONGEST_LOOK = 1.0  # seconds between two sweeps, beyond which we have stalled
_KEPT = 86400.0  # seconds for which a lost target stays on display
_MOST_LOST = 2000
_MOST_TRUTHS = 20_000
JUST_AFTER = 1e-3  # seconds


class Board:
    """`in_detail`, it tells every exclusion and doubt, and otherwise only exclusions that last."""

    def __init__(self, in_detail: bool = False) -> None:
        self.targets: dict[str, Seen] = {}
        self.versions: dict[str, int] = {}  # the `version` at each target's last change
        self.truths: dict[str, list[Json]] = {}
        self.events: collections.deque[Event] = collections.deque(maxlen=50)
        self.status: Json = {}
        self.status_at = self._fix_came_at = -math.inf
        self.version = 0
        self.generation = 0  # goes up when targets are removed
        self.on_event: Callable[[Event], None] = lambda _: None
        self.on_change: Callable[[bytes, Json], None] = lambda *_: None  # a kind of topic, and its message
        self._visits = Visits()
        self._troubles = Troubles(in_detail)
        self._dating = Dating()
        self._clocks = collections.defaultdict[str, TargetClock](TargetClock)
        self._stale: set[str] = set()
        self._faulty: dict[str, str] = {}
        self._told = 0
        self._is_gone = self._has_state = self._has_told_silence = False
        self._swept_at = -math.inf
        self._listened = 0.0  # seconds since the last status, less our own stalls
        self._cut_short: dict[str, tuple[Seen, float]] = {}  # by the tracker's silence, with their `until`

    @property
    def state(self) -> str:
        if not self.status:
            return "connecting"
        if clock.now() - self.status_at > GONE_AFTER or self.status.get("stopped"):
            return "gone"
        return "live" if self.status["targets"] or self._fix_came_at > self.status_at else "waiting"

    @property
    def present_status(self) -> Json:
        return self.status | {"stale": True} if self.state == "gone" else self.status

    def note(self, topic: str, message: Json) -> None:
        """A message that has just arrived."""
        if topic.startswith("fix/"):
            self._note_arrival(message, 0.0)
        elif topic == "status/":
            self.note_status(message, clock.now())
            self._is_gone = self._has_told_silence = False
            self._listened = 0.0
            self._restore()
            self.on_change(topic.encode(), message)
        elif topic == "state/":
            self._note_state(message)
        elif topic.startswith("truth/") and (
            message["target"] in self.truths or len(self.truths) < _MOST_TRUTHS
        ):
            # The next round's truth can overtake a fix, and may lie beyond a jump.
            self.truths[message["target"]] = [*self.truths.get(message["target"], [])[-3:], message]

    def sweep(self) -> None:
        """Notice what silence has changed."""
        now, is_gone = clock.now(), self.state == "gone"
        self._tell_silence(now)
        if is_gone and not self._is_gone:
            self._is_gone = True
            self.on_change(b"status/", self.present_status)
        for name, seen in self.targets.items():
            if is_gone and seen.at < now - 1.0 and seen.until > self.status_at:
                self._cut_short[name], seen.until = (seen, seen.until), self.status_at
            if name not in self._stale and seen.status_at(now) == "stale":
                self._stale.add(name)
                self._changed(name, seen.fix_at(now))

    def _tell_silence(self, now: float) -> None:
        """A stall of our own is no evidence against the tracker, whose statuses may be waiting unread."""
        self._listened += min(now - max(self._swept_at, self.status_at), _LONGEST_LOOK)
        self._swept_at = now
        if not self.status or self._has_told_silence:
            return
        has_stopped = self.status.get("stopped")
        if has_stopped or self._listened > GONE_AFTER:
            self._has_told_silence = True
            self.tell(now, "the tracker stopped" if has_stopped else "the tracker is silent", "tracker")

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

    def _note_arrival(self, fix: Json, waited: float, may_be_old: bool = False) -> None:
        """A fix stands at its own time, since the tracker or the link may have stalled."""
        now = clock.now() - waited
        if "lost" in fix["flags"]:
            self.note_fix(fix, now, may_be_old)
            return
        arrival = time.time() - waited
        own = self._clocks[fix["target"]]
        age = arrival - self._dating.date(fix["target"], fix["time"], arrival)
        is_prompt = own.note(measured_at(fix), arrival, window_of(self.status))
        if not is_prompt:
            age = max(age, own.time_at(arrival) - fix["time"])
        self._fix_came_at = max(self._fix_came_at, now)
        self.note_fix(fix, now - age, may_be_old, max(age, 0.0) * is_prompt)

    def note_fix(self, fix: Json, at: float, may_be_old: bool = False, delay: float = 0.0) -> None:
        """If it `may_be_old` news, a target's first fix says that it is in a zone, not that it entered."""
        name = fix["target"]
        is_lost = "lost" in fix["flags"]
        if not is_lost and self._visits.has_restarted(name, fix["seq"]):
            self.cut([name], min(self.status_at, at))
        before = self.targets.get(name)
        patience = self.status.get("site", {}).get("lost_after", LEAST_SILENCE)
        self.targets[name] = seen_after(before, fix, max(at, before.at) if before else at, patience, delay)
        self._stale.discard(name)
        self._changed(name, fix)
        was_lost = before is not None and before.is_lost
        if is_lost:
            is_stop = bool(fix.get("at_stop"))
            self._tell_crossings(self._visits.cut([name]) if is_stop else self._visits.lose(name))
            if not was_lost:
                self.tell(at, f"{_named(fix)} is lost", "presence", name, is_of_restart=is_stop)
        else:
            if before is not None and was_lost:
                self.tell(
                    at, f"{_named(fix)} is back", "presence", name, is_of_restart="at_stop" in before.fix
                )
            if crossings := self._visits.note(name, Sighting(fix["seq"], fix["time"], at, places_of(fix))):
                self._tell_crossings(crossings, may_be_old and before is None)
        for kind, text in self._troubles.news_in(fix):
            self.tell(at, f"{_named(fix)} {text}", kind, name)

    def cut(self, names: Iterable[str], heard_at: float) -> None:
        """The tracker that followed these has gone, and was last heard then."""
        for seen in list(map(self.targets.__getitem__, names)):
            if not seen.is_lost:
                lost = without_position(seen.fix, "lost") | {"seq": seen.fix["seq"] + 1, "at_stop": True}
                self.note_fix(lost, max(heard_at, seen.at + JUST_AFTER))

    def note_status(self, status: Json, at: float) -> None:
        before, restarted = self.status, self.status.get("started") not in (None, status["started"])
        earlier = self._visits.note_status(restarted, at)
        if restarted:
            self.cut([*earlier, *(self.targets.keys() - self._visits.last.keys())], self.status_at)
            self.note_restart(min(max(status["started"], self.status_at), at))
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
            self._tell_crossings(self._visits.cut(self._visits.last))
        self.status, self.status_at = status, at
        self._forget_old(at)

    def note_restart(self, at: float) -> None:
        self.tell(at, "the tracker restarted", "tracker")
        self._faulty.clear()

    def tell(
        self,
        at: float,
        text: str,
        kind: str,
        target: str | None = None,
        zone: str | None = None,
        is_of_restart: bool = False,
    ) -> None:
        self._told += 1
        event = Event(self._told, at, text, kind, target, zone, is_of_restart)
        if event.level != OF_RESTART:
            self.events.append(event)
        self.on_event(event)

    def _changed(self, name: str, fix: Json) -> None:
        self.version = self.versions[name] = self.version + 1
        self.on_change(FIX_TOPIC, fix)

    def _tell_crossings(self, crossings: list[Crossing], is_old: bool = False) -> None:
        for event, at, is_of_restart in crossings:
            name = event["target"]
            verb = "is in" if is_old else "entered" if event["event"] == "enter" else "left"
            place = event["zone"] + (f" of {event['around']}" if "around" in event else "")
            self.tell(
                at,
                f"{_named(self.targets[name].fix)} {verb} {place}",
                "zone",
                name,
                event["zone"],
                is_of_restart,
            )
            if not is_old:
                self.on_change(ZONE_TOPIC, dict(event))

    def _note_state(self, state: Json) -> None:
        """A target that the tracker does not know is lost, as far as anyone can tell."""
        now = clock.now()
        self.cut(self.targets.keys() - state["fixes"].keys(), -math.inf)
        for name, fix in state["fixes"].items():
            held, at = self.targets.get(name), now - state["ages"][name]
            if held is None and (last := state["before_loss"].get(name)) is not None:
                placed_at = (
                    last["time"] if 0.0 <= at - last["time"] < _KEPT else None
                )  # not on a device's clock
                self.targets[name] = seen_after(None, last, placed_at or at, 0.0)
                self.targets[name].placed_at = placed_at
            if held is None or (held.fix["seq"], held.fix["time"]) != (fix["seq"], fix["time"]):
                self._note_arrival(fix, now - at, may_be_old=not self._has_state)
        self._has_state = True

    def _forget_old(self, now: float) -> None:
        lost = sorted((seen.at, name) for name, seen in self.targets.items() if seen.is_lost)
        for index, (at, name) in enumerate(lost):
            if index < len(lost) - _MOST_LOST or now - at > _KEPT:
                self.generation += 1
                del self.targets[name], self.versions[name]
                self.truths.pop(name, None)
                self._clocks.pop(name, None)


def _named(fix: Json) -> str:
    return str(fix.get("label", fix["target"]))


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
