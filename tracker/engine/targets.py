"""The engine: messages and the time go in, fixes come out. It has no sockets and reads no clock."""

import collections
import math
from collections.abc import Callable

from tracker.engine.counters import Counters
from tracker.engine.diagnosis import Diagnosis
from tracker.engine.epochs import Epoch, Grouper, Ranges, Rules
from tracker.engine.fix_builder import FixBuilder, new_memory
from tracker.flags import LOST, describe
from tracker.protocol import MAX_RANGES, VERSION, Json, RangeMessage, Rejected, decode
from tracker.site.model import Site

MAX_TARGETS = 20_000
FORGET_AFTER = 600.0  # seconds after being reported lost
_ESTABLISHED = 10  # fixes, after which a lost target keeps its place against newcomers


class Target(Grouper):
    __slots__ = ("heard_at", "memory", "seq")

    def __init__(self, name: str, rules: Rules) -> None:
        super().__init__(name, rules)
        self.memory, self.seq, self.heard_at = new_memory(), 0, 0.0


class Engine:
    """`now` is in seconds, on any clock that does not run backwards."""

    def __init__(self, site: Site, max_targets: int = MAX_TARGETS) -> None:
        self.site, self.counters = site, Counters()
        self._max_targets, self._silence_limit = max_targets, site.silence_limit
        self._known = frozenset(site.sensors)
        self._builder = FixBuilder(site)
        self.diagnosis = Diagnosis(site, self._builder)
        self.witness: Callable[[tuple[Epoch, Json]], None] = self.diagnosis.sample.append
        self._deadlines: collections.deque[tuple[Target, Epoch]] = collections.deque()
        self._rules = Rules(
            list(site.sensors), site.epoch_window, self.counters.refuse_ranges, self._deadlines.append
        )
        # Each in order of when it was last heard, so that the next to expire is the first.
        self._live: collections.OrderedDict[str, Target] = collections.OrderedDict()
        self._lost: collections.OrderedDict[str, Target] = collections.OrderedDict()
        self._lost_passers_by: collections.OrderedDict[str, Target] = collections.OrderedDict()

    def __contains__(self, name: str) -> bool:
        return name in self._live or name in self._lost

    @property
    def target_count(self) -> int:
        return len(self._live)

    def round_size(self, name: str) -> int:
        """How many sensors a target has lately heard."""
        return min(self._live[name].answering if name in self._live else len(self._known), MAX_RANGES)

    def decode(self, payload: bytes) -> RangeMessage | None:
        """The message, or None for a bad one, which is counted."""
        try:
            return decode(payload)
        except Rejected as fault:
            self.counters.refuse_message(fault.reason, str(fault))
            return None

    def receive(self, message: RangeMessage, now: float) -> list[Json]:
        """The engine keeps the message's maps, so the caller must not change them afterwards."""
        ranges, counters = message.ranges, self.counters
        if message.flight_times is not None:
            speed = self.site.propagation_speed
            metres = {sensor: speed * seconds for sensor, seconds in message.flight_times.items()}
            ranges = metres | (ranges or {})
        if ranges is None or not (ranges or message.complete):
            counters.refuse_message("no_ranges", "neither ranges nor flight_times has an entry")
            return []
        if len(ranges) > MAX_RANGES:
            counters.refuse_message("too_many_ranges", f"the limit is {MAX_RANGES}", len(ranges))
            return []
        target = self._live.get(message.target) or self._admit(message.target, ranges, message.complete)
        if target is None:
            return []
        counters.received += 1
        counters.ranges_received += len(ranges)
        if not self._known.issuperset(ranges):
            ranges = self._without_unknown(ranges)
            if not ranges and not message.complete:
                return []
        target.heard_at = now
        self._live.move_to_end(target.name)
        epochs = target.add(ranges, message.sigmas, message.time, message.epoch, message.complete, now)
        return [self._fix(target, epoch, now) for epoch in epochs] if epochs else []

    @property
    def next_due(self) -> float:
        """When `tick` will next have something to do."""
        deadlines = self._deadlines
        while deadlines and not deadlines[0][1].is_open:
            deadlines.popleft()
        due = deadlines[0][1].deadline if deadlines else math.inf
        if self._live:
            due = min(due, next(iter(self._live.values())).heard_at + self._silence_limit)
        for lost in (self._lost, self._lost_passers_by):
            if lost:
                due = min(due, next(iter(lost.values())).heard_at + self._silence_limit + FORGET_AFTER)
        return due

    def tick(self, now: float) -> list[Json]:
        """Close the epochs that are past their deadline, report silent targets, forget old ones."""
        fixes = self._close_until(now, now)
        while (
            self._live and (target := next(iter(self._live.values()))).heard_at + self._silence_limit <= now
        ):
            while target.open:
                fixes += [
                    self._fix(target, epoch, now) for epoch in target.close(next(iter(target.open.values())))
                ]
            del self._live[target.name]
            (self._lost if target.seq >= _ESTABLISHED else self._lost_passers_by)[target.name] = target
            if target.last is not None:
                status, flags = describe(LOST)
                fixes.append(
                    self._header(target) | {"time": target.last.newest, "status": status, "flags": flags}
                )
                self.counters.outcomes[status, None] += 1
        for lost in (self._lost, self._lost_passers_by):
            while lost and next(iter(lost.values())).heard_at + self._silence_limit + FORGET_AFTER <= now:
                lost.popitem(last=False)
        return fixes

    def flush(self, now: float) -> list[Json]:
        """Close every open epoch: no more ranges will come."""
        return self._close_until(math.inf, now)

    def status(self, now: float) -> Json:
        waiting = sum(len(epoch.ranges) for _, epoch in self._deadlines if epoch.is_open)
        return {
            "v": VERSION,
            "time": now,
            **self.diagnosis.report(now),
            **self.counters.report(waiting),
            "targets": self.target_count,
            "closed_early": self._rules.closed_early,
        }

    def _admit(self, name: str, ranges: Ranges, complete: bool) -> Target | None:
        if not complete and self._known.isdisjoint(ranges):  # nothing to track yet
            self.counters.received += 1
            self.counters.ranges_received += len(ranges)
            self._without_unknown(ranges)
            return None
        target = self._lost.pop(name, None) or self._lost_passers_by.pop(name, None)
        if target is None:
            if len(self._live) + len(self._lost) + len(self._lost_passers_by) >= self._max_targets:
                if not self._lost_passers_by:
                    self.counters.refuse_message(
                        "too_many_targets", f"the limit is {self._max_targets}", len(ranges)
                    )
                    return None
                self._lost_passers_by.popitem(last=False)
            target = Target(name, self._rules)
        self._live[name] = target
        return target

    def _without_unknown(self, ranges: Ranges) -> Ranges:
        unknown = [sensor for sensor in ranges if sensor not in self._known]
        self.counters.refuse_ranges("unknown_sensor", len(unknown), f"{unknown[0]!r} is not in the site file")
        return {sensor: value for sensor, value in ranges.items() if sensor in self._known}

    def _close_until(self, deadline: float, now: float) -> list[Json]:
        fixes = []
        while self._deadlines and self._deadlines[0][1].deadline <= deadline:
            target, epoch = self._deadlines.popleft()
            if epoch.is_open:
                fixes += [self._fix(target, closed, now) for closed in target.close(epoch)]
        return fixes

    def _header(self, target: Target) -> Json:
        target.seq += 1
        return {"v": VERSION, "target": target.name, "seq": target.seq}

    def _fix(self, target: Target, epoch: Epoch, now: float) -> Json:
        fix, counters = self._header(target), self.counters
        if epoch.number is not None:
            fix["epoch"] = epoch.number
        if epoch.rewound:  # a simulation that starts again must not remember its last run
            target.memory, target.stragglers = new_memory(), ()
        self._builder.fill(fix, epoch, target.stragglers, target.memory, now)
        target.stragglers = ()
        counters.outcomes[fix["status"], fix.get("start")] += 1
        counters.ranges_solved += len(epoch.ranges)
        counters.ranges_excluded += len(fix["excluded"])
        self.witness((epoch, fix))
        return fix
