"""The engine: messages and the time go in, fixes come out. It has no sockets and reads no clock."""

import heapq
import itertools
import math
import statistics
from collections.abc import Callable, Iterable

from tracker.engine.copies import Ranges
from tracker.engine.counters import Counters
from tracker.engine.diagnosis import WITNESSED, Diagnosis, Witnessed
from tracker.engine.epoch import Epoch
from tracker.engine.fix_builder import FixBuilder
from tracker.engine.fix_message import FixMessage, lost_message
from tracker.engine.gauge import Gauge
from tracker.engine.grouping import Rules
from tracker.engine.measurements import complete_places, make_relative, values_of
from tracker.engine.memory import Memory
from tracker.engine.pace import Sleep
from tracker.engine.register import MAX_TARGETS, Register
from tracker.engine.target import Target
from tracker.engine.zones import Zones
from tracker.flags import ANY_FLAG
from tracker.protocol import MAX_RANGES, VERSION, Json, RangeMessage, Rejected, decode, decode_plain
from tracker.site.model import LEAST_SILENCE, NOMINAL_SIGMA, NOMINAL_WINDOW, Site
from tracker.site.shape import unchanged_sensors

_SURVEYED = 100  # targets whose learnt settings speak for the site


class Engine:
    """`now` is in seconds, on any clock that does not run backwards."""

    def __init__(self, site: Site, max_targets: int = MAX_TARGETS) -> None:
        self.counters, self._max_targets = Counters(), max_targets
        self._sample: list[Witnessed] = []  # the first epochs since the last review
        self.sample_size = WITNESSED
        self.witness: Callable[[Witnessed], None] | None = None  # of every epoch
        self.before_change: Callable[[], None] = lambda: None  # of the site
        self.begin(site)

    def begin(self, site: Site) -> None:
        """Know nothing but the site, like a service that has just started. Only the counters go on."""
        self.before_change()
        self._sample.clear()
        self.site, self._zones = site, Zones(site)
        self.builder = FixBuilder(site)
        self.diagnosis = Diagnosis(site, self.builder, self._sample)
        self._rules = Rules(site, self.counters)
        self.clock_ahead = 0.0  # by how much the machine's clock has been corrected since `now` was set by it
        self.targets = Register(site, self._max_targets, self._new_target)
        # A heap of the open epochs. One that has closed is dropped when it is on top.
        self._deadlines: list[tuple[float, int, Target, Epoch]] = []
        self._order = itertools.count()
        self._learnt = {"sigma": NOMINAL_SIGMA, "epoch_window": NOMINAL_WINDOW, "lost_after": LEAST_SILENCE}

    def round_size(self, name: str) -> int:
        """How many sensors a target has lately heard."""
        target = self.targets.live.get(name)
        return min(len(self._rules.bit) if target is None else target.grouper.answering, MAX_RANGES)

    def decode(self, payload: bytes) -> RangeMessage | None:
        """The message, or None for a bad one, which is counted."""
        try:
            return decode(payload)
        except Rejected as fault:
            self.counters.refuse_message(fault.reason, str(fault))
            return None

    def decode_all(self, payloads: list[bytes]) -> list[RangeMessage]:
        """The good ones."""
        try:
            return list(map(decode_plain, payloads))
        except (ValueError, RecursionError):
            return [message for message in map(self.decode, payloads) if message is not None]

    def receive(self, message: RangeMessage, now: float) -> list[FixMessage]:
        """The engine keeps the message's maps, so the caller must not change them afterwards."""
        return self.receive_all((message,), now)

    def receive_all(self, messages: Iterable[RangeMessage], now: float) -> list[FixMessage]:
        fixes, live, taken = [], self.targets.live, 0
        for message in messages:
            target = live.get(message.target)
            if (
                target is None
                or (short_cut := target.intake.short_cut) is None
                or not short_cut.take(message, now)
            ):
                fixes += self._receive(target, message, now)
                continue
            taken += 1
            if now != target.sleep.heard_at:
                target.sleep.hear(now)
            if short_cut.awaited == 0:
                for epoch in target.intake.end_short_cut(short_cut):
                    fixes.append(self._fix(target, epoch, now))
        self.counters.received += taken
        self.counters.ranges_received += taken
        return fixes

    def _receive(self, target: Target | None, message: RangeMessage, now: float) -> list[FixMessage]:
        ranges, counters = message.ranges, self.counters
        if (
            not ranges
            or message.flight_times is not None
            or message.arrivals is not None
            or message.arrival_ticks is not None
            or message.differences is not None
        ):
            try:
                ranges = values_of(message, self.site, self._rules.emissions)
            except Rejected as fault:
                counters.refuse_message(fault.reason, str(fault), message.count)
                return []
        if len(ranges) > MAX_RANGES:
            counters.refuse_message("too_many_ranges", f"the limit is {MAX_RANGES}", len(ranges))
            return []
        if (
            target is None
            and (target := self._admit(message.target, ranges, message.complete or not ranges, now)) is None
        ):
            return []
        counters.received += 1
        counters.ranges_received += len(ranges)
        if message.height is not None and self.site.size == 3:
            target.gauge = target.gauge or Gauge()
            target.gauge.note(message.height, now if message.time is None else message.time)
        return self._take(target, message, ranges, now)

    def _take(self, target: Target, message: RangeMessage, ranges: Ranges, now: float) -> list[FixMessage]:
        rules = self._rules
        try:
            heard = rules.bits_of(*ranges)
        except KeyError:
            ranges = self._without_unknown(ranges)
            heard = rules.bits_of(*ranges)
        if heard == 0 and not message.complete:
            self.targets.watch(target)
            return []
        if message.positions is not None:
            self.builder.carried |= complete_places(message, self.site)
        target.sleep.hear(now)
        target.is_stamped = message.time is not None
        if (
            not rules.no_readings.suspects.isdisjoint(ranges.values())
            and message.ranges
            and not message.positions
        ):
            ranges = self._without_markers(target, ranges)
            heard = rules.bits_of(*ranges)
            if heard == 0 and not message.complete:
                self.targets.watch(target)
                return []
        epochs = target.intake.add(message, ranges, heard, now)
        if target.due > now + (self.site.lost_after or LEAST_SILENCE):  # its limit may have fallen
            self.targets.watch(target)
        fixes = []
        for epoch in epochs:
            fixes.append(self._fix(target, epoch, now))
        return fixes

    @property
    def next_due(self) -> float:
        """When `tick` will next have something to do."""
        deadlines = self._deadlines
        while deadlines and not deadlines[0][3].is_open:
            heapq.heappop(deadlines)
        return min(deadlines[0][0] if deadlines else math.inf, self.targets.next_due)

    def tick(self, now: float) -> list[FixMessage]:
        """Close the epochs that are past their deadline, report silent targets, forget old ones."""
        fixes = self._close_until(now, now)
        while (target := self.targets.take_silent(now)) is not None:
            fixes += self._lose(target, now)
        self.targets.forget_old(now)
        return fixes

    def flush(self, now: float) -> list[FixMessage]:
        """Close every open epoch: no more ranges will come."""
        return self._close_until(math.inf, now)

    def change_site(self, site: Site, now: float) -> list[FixMessage]:
        """Open epochs are solved with the old site. Tracks are kept, unless the frame has changed."""
        fixes, kept = self.flush(now), set(unchanged_sensors(self.site, site))
        self.before_change()
        self._sample.clear()
        self.site, self._zones = site, Zones(site)
        old, self.builder = self.builder, FixBuilder(site, self.builder)
        self.diagnosis.change_site(site, self.builder)
        self._rules.change_site(site)
        self.targets.site = site
        for target in self.targets:
            target.memory, target.unread = self.builder.carried_over(target.name, target.memory, old), ()
            target.grouper.keep_only(kept)
            target.grouper.pace.restate(self._rules.pace(target.memory.unknowns))
            target.zones = {name: side for name, side in target.zones.items() if name in site.zones}
        for target in self.targets.live.values():
            self.targets.watch(target)
        return fixes

    def start_again(self, now: float) -> list[FixMessage]:
        """The ranges' clock has gone back: the next ones begin new tracks."""
        fixes = self.flush(now)
        for target in self.targets:
            target.intake.start_again()
        return fixes

    def review(self, now: float, final: bool = False) -> None:
        """Look for what is wrong with the site. Call about once a second; `final` judges on what there is."""
        clocks = 0
        for target in itertools.islice(self.targets.live.values(), _SURVEYED):
            for sensors in target.intake.timeline.foreign:
                clocks |= sensors
        foreign = [sensor for sensor, bit in self._rules.bit.items() if bit & clocks]
        self.diagnosis.review(now, self._settings(), foreign, final)

    def status(self, now: float) -> Json:
        waiting = sum(len(epoch.ranges) for *_, epoch in self._deadlines if epoch.is_open)
        return {
            "v": VERSION,
            "time": now + self.clock_ahead,
            **self.diagnosis.report(now, self._settings()),
            **self.counters.report(waiting),
            "targets": len(self.targets.live),
            "closed_early": self.counters.closed_early,
        }

    def _settings(self) -> Json:
        """Each as the site states it or, where it does not, as the live targets have learnt it."""
        if targets := list(itertools.islice(self.targets.live.values(), _SURVEYED)):
            self._learnt = {
                "sigma": statistics.median(target.memory.learnt_sigma for target in targets),
                "epoch_window": statistics.median(target.grouper.pace.window for target in targets),
                "lost_after": max(map(self.targets.silence_limit, targets)),
            }
        stated = {key: value for key in self._learnt if (value := getattr(self.site, key))}
        return self._learnt | stated | {"learnt": [key for key in self._learnt if key not in stated]}

    def _new_target(self, name: str, sleep: Sleep) -> Target:
        return Target(name, self._rules, self.builder.new_memory(name), sleep, self._schedule)

    def _schedule(self, target: Target, epoch: Epoch) -> None:
        heapq.heappush(self._deadlines, (epoch.deadline, next(self._order), target, epoch))

    def _lose(self, target: Target, now: float) -> list[FixMessage]:
        fixes = [self._fix(target, epoch, now) for epoch in target.intake.close_all(now)]
        self.targets.lose(target)
        if target.grouper.last is not None:
            target.seq += 1
            fixes.append(fix := lost_message(target.name, target.seq, target.grouper.last.newest))
            self._finish(target, fix.fields)
            self.counters.by_status[fix.status] += 1
        return fixes

    def _admit(self, name: str, ranges: Ranges, complete: bool, now: float) -> Target | None:
        if not complete and self._rules.bit.keys().isdisjoint(ranges):  # nothing to track yet
            self.counters.received += 1
            self.counters.ranges_received += len(ranges)
            self._without_unknown(ranges)
            return None
        if (target := self.targets.admit(name, now)) is None:
            self.counters.refuse_message("too_many_targets", f"the limit is {self.targets.most}", len(ranges))
        return target

    def _without_unknown(self, ranges: Ranges) -> Ranges:
        unknown = [sensor for sensor in ranges if sensor not in self._rules.bit]
        self.diagnosis.note_strangers(unknown)
        self.counters.refuse_ranges("unknown_sensor", len(unknown), f"{unknown[0]!r} is not in the site file")
        return {sensor: value for sensor, value in ranges.items() if sensor in self._rules.bit}

    def _without_markers(self, target: Target, ranges: Ranges) -> Ranges:
        """A sensor that gave no reading is not waited for, but the next fix lists it as excluded."""
        kept = self._rules.no_readings.without(ranges, target.grouper.newest_ranges)
        unread = [sensor for sensor in ranges if sensor not in kept]
        target.unread = tuple(dict.fromkeys([*target.unread, *unread]))
        self.builder.note_unread(unread)
        self.counters.ranges_solved += len(unread)
        self.counters.ranges_excluded += len(unread)
        return kept

    def _close_until(self, deadline: float, now: float) -> list[FixMessage]:
        fixes = []
        while self._deadlines and self._deadlines[0][0] <= deadline:
            *_, target, epoch = heapq.heappop(self._deadlines)
            if epoch.is_open:
                fixes += [self._fix(target, closed, now) for closed in target.intake.expire(epoch, now)]
        return fixes

    def _fix(self, target: Target, epoch: Epoch, now: float) -> FixMessage:
        counters, memory = self.counters, target.memory
        target.seq += 1
        counters.ranges_solved += len(epoch.ranges)
        if epoch.is_first or epoch.kind or target.gauge is not None or memory.mode != (False, False):
            memory = self._prepare(target, epoch)
        fix = self.builder.build(epoch, memory, target.seq, now)
        counters.by_status[fix.status] += 1
        if fix.start >= 0:
            counters.by_start[fix.start] += 1
        if fix.excluded > 0:
            counters.ranges_excluded += fix.excluded
        if fix.code & ANY_FLAG and not (epoch.kind or epoch.places):
            self._rules.no_readings.note_misfit(epoch.ranges)
        if len(self._sample) < self.sample_size:
            self._sample.append(Witnessed(epoch, fix, memory))
        if self.witness is not None:
            self.witness(Witnessed(epoch, fix, memory))
        if epoch.pairs:
            memory.expected = fix.fields.get("track")
        if target.gauge is not None and epoch.height is not None and "track" in fix.fields:
            fix.fields["track"]["velocity"] = [*fix.fields["track"]["velocity"][:2], target.gauge.rate]
        if target.unread:
            fix.fields["excluded"] += [sensor for sensor in target.unread if sensor not in epoch.ranges]
            target.unread = ()
        if self.site.zones or self.clock_ahead:
            self._finish(target, fix.fields)
        return fix

    def _prepare(self, target: Target, epoch: Epoch) -> Memory:
        """For an epoch that is not one more of plain ranges. Returns the memory that goes with it."""
        if epoch.is_first and target.seq > 1:  # a simulation that starts again must not remember its last run
            target.memory, target.zones = self.builder.new_memory(target.name), {}
        if target.gauge is not None and epoch.ranges:
            epoch.height = target.gauge.at((epoch.start + epoch.newest) / 2)
        if (mode := (epoch.kind > 0, epoch.height is not None)) != target.memory.mode and epoch.ranges:
            target.memory = self.builder.new_memory(target.name, mode)
        if epoch.kind:
            make_relative(epoch, self._rules.emissions, target.memory.expected)
        return target.memory

    def _finish(self, target: Target, fix: Json) -> None:
        if self.site.zones:
            fix["zones"] = self._zones.update(target.zones, fix)
        if not target.is_stamped:
            for estimate in (fix, fix.get("track")):
                if estimate is not None:
                    estimate["time"] += self.clock_ahead
