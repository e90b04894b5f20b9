"""Which targets are live, which are lost, and which are forgotten."""

import collections
import dataclasses
import heapq
import itertools
import math
import unicodedata
from collections.abc import Collection, Iterator

from tracker.engine.intake.feed import Feed
from tracker.engine.intake.gauge import Gauge
from tracker.engine.intake.odometer import Odometer
from tracker.engine.intake.rules import Rules
from tracker.engine.step.driver import Step
from tracker.messages import Data
from tracker.protocol import Json
from tracker.site.model import LEAST_SILENCE, Mount, Site

MAX_TARGETS = 20_000
FORGET_AFTER = 600.0  # seconds after being reported lost
_ESTABLISHED = 10  # fixes, after which a lost target is the last to make room for a newcomer
_SILENT_WINDOWS = 5.0
_MISSED_REPORTS = 3.0
_SHORTEST_SLEEP = LEAST_SILENCE / _MISSED_REPORTS
_ONE_REPORT = 0.5  # seconds
_FORESIGHT = 1.0  # seconds


class Sleep:
    """How long a target may be silent before it is lost, on the clock of arrival.

    A target that woke for a few seconds and was then silent is expected to do that again. One that stays
    awake for longer is not asleep when it stops, however long its nights are. One gap may be an outage, so
    it takes two alike, unless the target has only ever woken for one report.
    """

    __slots__ = ("_habit", "_has_lingered", "_last_sleep", "_woke_at", "heard_at")

    def __init__(self, now: float) -> None:
        self.heard_at = self._woke_at = now
        self._habit = self._last_sleep = 0.0
        self._has_lingered = False

    def wake(self, now: float) -> None:
        """After a silence that may have been a sleep."""
        silence = now - self.heard_at
        awake = self.heard_at - self._woke_at
        self._has_lingered |= awake > _ONE_REPORT
        is_sleep = awake < min(silence, LEAST_SILENCE)
        is_alike = silence / _MISSED_REPORTS < self._last_sleep < silence * _MISSED_REPORTS
        if is_sleep and (is_alike or not self._has_lingered):
            # Several short sleeps outweigh a long one, which may have been an outage.
            self._habit = max(silence, math.sqrt(silence * self._habit))
        self._last_sleep = silence * is_sleep
        self._woke_at = now

    @property
    def limit(self) -> float:
        if self.heard_at - self._woke_at > LEAST_SILENCE:
            return LEAST_SILENCE
        return max(_MISSED_REPORTS * self._habit, LEAST_SILENCE)


@dataclasses.dataclass(slots=True, eq=False)
class Target:
    """What is remembered of a target before its rounds close."""

    name: str
    slot: int  # of its records in the state
    sleep: Sleep
    feed: Feed
    mount: Mount | None  # if it is a body's tag
    seq: int = 0
    due: float = math.inf  # when it is next looked at: to be reported lost or, once it is, to be forgotten
    is_stamped: bool = False  # whether its times are its sensors' own, rather than those of arrival
    spoke_at: float = -math.inf  # when ranges of its own last arrived, on a site with peers
    unread: tuple[str, ...] = ()  # sensors that have given no reading since its last fix
    notes: Json | None = None  # keys for its fixes, such as `label`. They share it, so it is only replaced
    gauge: Gauge | None = None
    odometer: Odometer | None = None  # of a body

    @property
    def data(self) -> Data:
        return dict((self.notes or {}).get("data", {}))

    def note(self, key: str, value: object) -> None:
        notes = (self.notes or {}) | {key: value}
        self.notes = {key: value for key, value in notes.items() if value} or None


Departed = collections.OrderedDict[str, Target]  # in the order in which they were lost


class Targets:
    """Iterate for every target that is remembered."""

    def __init__(self, site: Site, most: int, step: Step, rules: Rules) -> None:
        self.site = site
        self.mounts = site.mounts
        self.most = most
        self._step = step
        self._rules = rules
        self.live: dict[str, Target] = {}
        self._lost = Departed()
        self._passers_by = Departed()
        # Of the targets that have been forgotten.
        self._sleepers: collections.OrderedDict[str, Sleep] = collections.OrderedDict()
        # A heap of the live targets. An entry that has gone stale is dropped when it is on top.
        # Ties go by name, so that the order does not depend on how often the heap was looked at.
        self._silences: list[tuple[float, str]] = []

    def __iter__(self) -> Iterator[Target]:
        return itertools.chain(self.live.values(), self._lost.values(), self._passers_by.values())

    def __contains__(self, name: str) -> bool:
        """A passer-by that has been lost counts as a stranger."""
        return name in self.live or name in self._lost

    def next_due(self, now: float) -> float:
        """When a target will next be lost or forgotten, if it is not heard before.

        It may be too early if it is over a second away, or else each round would reorder the heap.
        """
        due = self._next_silence(now + _FORESIGHT)
        for departed in (self._lost, self._passers_by):
            if departed:
                due = min(due, next(iter(departed.values())).due)
        return due

    def remembered(self, name: str) -> Target | None:
        return self.live.get(name) or self._lost.get(name) or self._passers_by.get(name)

    def spelling(self, name: str) -> str:
        """Accents can be written in two ways. The site's way counts, or else the way that was heard first."""
        if self.remembered(name) is not None:
            return name
        forms = (unicodedata.normalize(form, name) for form in ("NFC", "NFD"))
        stated = self.site.targets.keys() | self.mounts.keys() | self.site.bodies.keys()
        return next((each for each in forms if each in stated or self.remembered(each)), name)

    def admit(self, name: str, now: float) -> Target | None:
        """Make a target live. Returns None if there is no room for it."""
        target = self._lost.pop(name, None) or self._passers_by.pop(name, None)
        if target is None:
            if len(self.live) + len(self._lost) + len(self._passers_by) >= self.most:
                if not (departed := self._passers_by or self._lost):
                    return None
                self._forget(departed)
            slot = self._step.admit(name)
            feed = Feed(self._rules, name, self._step.state.unknowns(slot))
            sleep = self._sleepers.pop(name, None) or Sleep(now)
            target = Target(name, slot, sleep, feed, self.mounts.get(name))
            target.note("label", self.site.label_of(name))
        target.due = math.inf
        self.live[name] = target
        return target

    def has_room(self, names: Collection[str], now: float) -> bool:
        """Whether all of these, with their bodies, could be live once the silent ones are lost."""
        if len(self.live) + 2 * len(names) <= self.most:
            return True
        wanted = {self.spelling(name) if not name.isascii() else name for name in names}
        wanted |= {self.mounts[name].body for name in wanted if name in self.mounts}
        if wanted <= self.live.keys():
            return True
        staying = (
            each for each in self.live.values() if each.sleep.heard_at + self.silence_limit(each) > now
        )
        return len(wanted.union(each.name for each in staying)) <= self.most

    def silence_limit(self, target: Target) -> float:
        return self.site.lost_after or max(
            target.sleep.limit, _SILENT_WINDOWS * (self.site.epoch_window or 0.0)
        )

    def hear(self, target: Target, now: float) -> None:
        sleep = target.sleep
        if now - sleep.heard_at > _SHORTEST_SLEEP:
            sleep.wake(now)
        sleep.heard_at = now
        if target.due > now + (self.site.lost_after or LEAST_SILENCE):  # its limit may have fallen
            self.watch(target)

    def watch(self, target: Target) -> None:
        """For a live target that may now be due sooner than it was."""
        if (due := target.sleep.heard_at + self.silence_limit(target)) < target.due:
            target.due = due
            heapq.heappush(self._silences, (due, target.name))

    def take_silent(self, now: float) -> Target | None:
        """A target that has been silent for too long. It stays live until the caller says `lose`."""
        return self.live[heapq.heappop(self._silences)[1]] if self._next_silence(now) <= now else None

    def lose(self, target: Target) -> None:
        del self.live[target.name]
        (self._lost if target.seq >= _ESTABLISHED else self._passers_by)[target.name] = target
        target.due += FORGET_AFTER

    def forget_old(self, now: float) -> None:
        for departed in (self._lost, self._passers_by):
            while departed and next(iter(departed.values())).due <= now:
                self._forget(departed)

    def _next_silence(self, horizon: float) -> float:
        """Exact up to the `horizon`. Beyond it, it is never too late."""
        while self._silences:
            due, name = self._silences[0]
            if due > horizon:
                return due
            if (target := self.live.get(name)) is None or due != target.due:
                heapq.heappop(self._silences)
            elif (later := target.sleep.heard_at + self.silence_limit(target)) > due:
                target.due = later
                heapq.heapreplace(self._silences, (later, name))
            else:
                return due
        return math.inf

    def _forget(self, departed: Departed) -> None:
        """When it was last heard is kept, since it may be a tag that reports once an hour."""
        name, target = departed.popitem(last=False)
        self._sleepers[name] = target.sleep
        self._step.state.given_back.append(target.slot)
        if len(self._sleepers) > self.most:
            self._sleepers.popitem(last=False)
