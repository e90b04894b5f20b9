"""Which targets are live, which are lost, and which are forgotten."""

import collections
import heapq
import itertools
import math
from collections.abc import Callable, Iterator

from tracker.engine.pace import Sleep
from tracker.engine.target import Target
from tracker.site.model import Site

MAX_TARGETS = 20_000
FORGET_AFTER = 600.0  # seconds after being reported lost
_ESTABLISHED = 10  # fixes, after which a lost target is the last to make room for a newcomer
_SILENT_WINDOWS = 5.0

Departed = collections.OrderedDict[str, Target]  # in the order in which they were lost


class Register:
    """Iterate for every target that is remembered. `new_target` makes one from its name and its sleep."""

    def __init__(self, site: Site, most: int, new_target: Callable[[str, Sleep], Target]) -> None:
        self.site, self.most, self._new_target = site, most, new_target
        self.live: dict[str, Target] = {}
        self._lost, self._passers_by = Departed(), Departed()
        # Of the targets that have been forgotten.
        self._sleepers: collections.OrderedDict[str, Sleep] = collections.OrderedDict()
        # A heap of the live targets. An entry that has gone stale is dropped when it is on top.
        self._silences: list[tuple[float, int, Target]] = []
        self._order = itertools.count()

    def __iter__(self) -> Iterator[Target]:
        return itertools.chain(self.live.values(), self._lost.values(), self._passers_by.values())

    def __contains__(self, name: str) -> bool:
        """A passer-by that has been lost counts as a stranger."""
        return name in self.live or name in self._lost

    @property
    def next_due(self) -> float:
        """When a target will next be lost or forgotten, if it is not heard before."""
        due = self._next_silence()
        for departed in (self._lost, self._passers_by):
            if departed:
                due = min(due, next(iter(departed.values())).due)
        return due

    def admit(self, name: str, now: float) -> Target | None:
        """Make a target live. Returns None if there is no room for it."""
        target = self._lost.pop(name, None) or self._passers_by.pop(name, None)
        if target is None:
            if len(self.live) + len(self._lost) + len(self._passers_by) >= self.most:
                if not (departed := self._passers_by or self._lost):
                    return None
                self._forget(departed)
            sleep = self._sleepers.pop(name, None) or Sleep(now)
            target = self._new_target(name, sleep)
        self.live[name], target.due = target, math.inf
        return target

    def silence_limit(self, target: Target) -> float:
        return self.site.lost_after or max(
            target.sleep.limit, _SILENT_WINDOWS * (self.site.epoch_window or 0.0)
        )

    def watch(self, target: Target) -> None:
        """For a live target that may now be due sooner than it was."""
        if (due := target.sleep.heard_at + self.silence_limit(target)) < target.due:
            target.due = due
            heapq.heappush(self._silences, (due, next(self._order), target))

    def take_silent(self, now: float) -> Target | None:
        """A target that has been silent for too long. It stays live until the caller says `lose`."""
        return heapq.heappop(self._silences)[2] if self._next_silence() <= now else None

    def lose(self, target: Target) -> None:
        del self.live[target.name]
        (self._lost if target.seq >= _ESTABLISHED else self._passers_by)[target.name] = target
        target.due += FORGET_AFTER

    def forget_old(self, now: float) -> None:
        for departed in (self._lost, self._passers_by):
            while departed and next(iter(departed.values())).due <= now:
                self._forget(departed)

    def _next_silence(self) -> float:
        while self._silences:
            due, _, target = self._silences[0]
            if due != target.due or self.live.get(target.name) is not target:
                heapq.heappop(self._silences)
            elif (later := target.sleep.heard_at + self.silence_limit(target)) > due:
                target.due = later
                heapq.heapreplace(self._silences, (later, next(self._order), target))
            else:
                return due
        return math.inf

    def _forget(self, departed: Departed) -> None:
        """When it was last heard is kept, since it may be a tag that reports once an hour."""
        name, target = departed.popitem(last=False)
        self._sleepers[name] = target.sleep
        if len(self._sleepers) > self.most:
            self._sleepers.popitem(last=False)
