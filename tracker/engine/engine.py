"""The engine: messages, batches and the time go in, and a table of fixes comes out.

It has no sockets and reads no clock. The service, `replay` and the public `Tracker` all drive this class.
"""

import math
from collections.abc import Iterable, Sequence

from tracker.batches import Batch, decode_batch
from tracker.engine.closing import Closing
from tracker.engine.counters import Counters
from tracker.engine.diagnosis.review import Diagnosis
from tracker.engine.intake.batch_reader import ReadBatch, WholeRound, as_messages, read_batch
from tracker.engine.intake.epoch import Epoch
from tracker.engine.intake.gauge import Gauge
from tracker.engine.intake.odometer import Odometer
from tracker.engine.intake.own_data import merged
from tracker.engine.intake.peering import Peering
from tracker.engine.intake.reader import Reader
from tracker.engine.intake.rows import RANGES, Rows
from tracker.engine.intake.rules import Rules
from tracker.engine.sensors.clocks.clocks import Clocks
from tracker.engine.sensors.table import Sensors
from tracker.engine.step.driver import Step
from tracker.engine.table import FixTable
from tracker.engine.targets import MAX_TARGETS, Target, Targets
from tracker.protocol import (
    MAX_RANGES,
    VERSION,
    BatchPayload,
    Json,
    Payload,
    RangeMessage,
    Rejected,
    decode,
    decode_plain,
)
from tracker.site.model import Site
from tracker.site.shape import same_frame, unchanged_sensors


class Engine:
    """Rounds that close wait until `solve` takes them all. Their fixes do not depend on when that is.

    `now` is when a message arrived, on any clock that does not run backwards.
    """

    def __init__(self, site: Site, max_targets: int = MAX_TARGETS, counters: Counters | None = None) -> None:
        self.site = site
        self.counters = counters or Counters()
        self.sensors = Sensors(site)
        self.clocks = Clocks(site, self.sensors)
        self.reader = Reader(site, self.sensors, self.counters, self.clocks)
        self.step = Step(site, self.sensors, self.counters.tally)
        self._rules = Rules(site, self.sensors, self.counters)
        self.targets = Targets(site, max_targets, self.step, self._rules)
        self._closing = Closing(self.step, self.targets, self.sensors, self.clocks, self.counters)
        self.diagnosis = Diagnosis(site, self.sensors, self.step, self.clocks, self.targets, self.counters)
        self._peering = Peering(self.sensors, self.targets, self.counters) if site.has_peers else None
        self.now = -math.inf

    @property
    def clock_ahead(self) -> float:
        """By how much the machine's clock has been corrected since `now` was set by it."""
        return self._closing.clock_ahead

    @clock_ahead.setter
    def clock_ahead(self, seconds: float) -> None:
        self._closing.clock_ahead = seconds

    @property
    def next_due(self) -> float:
        """Until then, `tick` has nothing to do."""
        return min(self._rules.next_deadline, self.targets.next_due(self.now))

    def round_size(self, name: str) -> int:
        """How many sensors a target has lately heard."""
        target = self.targets.live.get(name)
        return min(len(self.site.sensors) if target is None else target.feed.grouper.answering, MAX_RANGES)

    def solve(self) -> FixTable:
        """The fixes of all the rounds that have closed since the last call."""
        table = self.step.solve()
        self.diagnosis.witness(table)
        return table

    def decode(self, payload: Payload) -> RangeMessage | Batch | None:
        """None for a bad one, which is counted."""
        try:
            return decode_batch(payload.data) if isinstance(payload, BatchPayload) else decode(payload)
        except Rejected as fault:
            self.counters.refuse_message(fault.reason, str(fault))
            return None

    def receive_payloads(self, payloads: list[Payload], now: float) -> None:
        try:
            messages = list(map(decode_plain, payloads))  # type: ignore[arg-type]
        except (ValueError, TypeError, RecursionError):
            for content in map(self.decode, payloads):
                if isinstance(content, Batch):
                    self.receive_batch(content, now)
                elif content is not None:
                    self.receive((content,), now)
        else:
            self.receive(messages, now)

    def receive(self, messages: Iterable[RangeMessage], now: float) -> None:
        """The engine keeps the messages' maps and may change them. A bad message is counted."""
        self.now = now
        read = self.reader.rows
        for message in messages:
            try:
                rows = read(message)
            except Rejected as fault:
                self.counters.refuse_message(fault.reason, str(fault), message.count)
            else:
                self.take(message, rows, now)

    def receive_batch(self, batch: Batch, now: float) -> None:
        self.now = now
        self.take_rounds(*self.open_batch(batch), now)

    def open_batch(self, batch: Batch) -> ReadBatch:
        """Each of its rounds must be taken before the next `solve`."""
        if self._peering is not None:  # its columns may be of peers, which only a message's reading settles
            return as_messages(batch)
        return read_batch(batch, self.step.queue, self.sensors, self.counters, self._closing.no_readings)

    def take_rounds(self, batch: Batch, rounds: Iterable[WholeRound], now: float) -> None:
        """Each gives what its message would. A plain target's next round needs no more than its rows."""
        live = self.targets.live
        run: list[tuple[Target, float, int, int]] = []
        for name, time, roster, packed, first_row, index in rounds:
            target = live.get(name)
            if target is not None and roster is not None:
                feed = target.feed
                if not feed.trusted and self._is_plain(target):
                    feed.await_wholes()
                if feed.add_whole(time, roster, packed, now):
                    run.append((target, time, first_row, len(roster.names)))
                    continue
            self._closing.add_wholes(run, now)
            run.clear()
            message = batch.message(index)
            if self._peering is not None:
                self.receive((message,), now)
            else:
                values = message.ranges or {}
                heard = self.sensors.bits_of(values)
                self.take(message, Rows(RANGES, values, heard, None, message.time, True, message.sigmas), now)
        self._closing.add_wholes(run, now)

    def _is_plain(self, target: Target) -> bool:
        """Whether its rounds hold only what its sensors measured. Its feed catches up when that may end."""
        is_aided = not (target.gauge is target.odometer is target.mount is None)
        is_special = target.name in self.clocks.places or target.name in self.site.bodies
        return not (is_aided or is_special or target.unread)

    def take(self, message: RangeMessage, rows: Rows, now: float) -> None:
        """A message, and the rows that the `reader` has made of it."""
        targets = self.targets
        is_news = rows.heard or rows.complete or rows.others
        if not message.target.isascii():
            message.target = targets.spelling(message.target)
        if message.reset:
            self._reset(message.target, now)
        if (target := targets.live.get(message.target)) is None:
            if not (is_news or rows.has_aids):
                if message.data is None:
                    return
                if (target := targets.remembered(message.target)) is not None:  # it stays lost
                    return self._take_data(target, message.data)
            if (target := targets.admit(message.target, now)) is None:
                limit = f"the limit is {targets.most}"
                self.counters.refuse_received("too_many_targets", limit, rows.ranges)
                return
        if message.data is not None:
            self._take_data(target, message.data)
        closed = None
        silent = None
        if self._peering is not None and is_news:
            target.spoke_at = now if rows.kind is RANGES else target.spoke_at
            silent = self._peering.enrol(target, rows, now)
        if is_news:
            target.is_stamped = rows.stamp is not None
            suspects = self._closing.no_readings.suspects
            if suspects.isdisjoint(rows.values.values()) or self._drop_markers(target, rows):
                closed = target.feed.add(rows, now)
            targets.hear(target, now)
        else:
            targets.watch(target)
        if rows.has_aids or not (target.gauge is target.odometer is target.mount is None):
            self._take_aids(target, message, rows, closed is not None, now)
        if closed:
            self._close(target, closed, now)
        if silent:
            self._take_for_peers(silent, target.is_stamped, now)

    def _take_for_peers(self, silent: Sequence[tuple[Target, Rows]], is_stamped: bool, now: float) -> None:
        for peer, given in silent:
            peer.is_stamped = is_stamped
            self._close(peer, peer.feed.add(given, now), now)
            self.targets.hear(peer, now)

    def tick(self, now: float) -> None:
        """Close the epochs whose deadline has passed, and report the targets that are lost."""
        self.now = now = max(self.now, now)
        self._close_until(now)
        while (target := self.targets.take_silent(now)) is not None:
            self._close(target, target.feed.close_all(now), now)
            self._closing.add_loss(target, target.due)
            self.targets.lose(target)
        self.targets.forget_old(now)

    def flush(self) -> None:
        """Close every open epoch, as when no more ranges will come."""
        self._close_until(math.inf)

    def stop(self) -> None:
        """The service is about to end, so every target is lost."""
        self.flush()
        for target in list(self.targets.live.values()):
            target.note("at_stop", True)
            self._closing.add_loss(target, self.now)
            self.targets.lose(target)

    def start_again(self) -> None:
        """The ranges' clock has gone back: the next ones begin new tracks."""
        self.flush()
        for target in self.targets:
            target.feed.start_again()
            if target.name in self.site.bodies:
                self._closing.add_restart(target)

    def change_site(self, site: Site) -> FixTable:
        """Returns the open epochs' fixes, by the old site. Tracks are kept, unless the frame has changed."""
        self.flush()
        table = self.solve()
        old = self.site
        kept = set(unchanged_sensors(old, site))
        changed = [number for name, number in self.sensors.number.items() if name not in kept]
        self.site = self.targets.site = site
        self.targets.mounts = site.mounts
        self.sensors.change_site(site)
        self.clocks.change_site(site, changed)
        self.step.change_site(site, changed, {target.name: target.slot for target in self.targets})
        self.reader = Reader(site, self.sensors, self.counters, self.clocks)
        self._peering = Peering(self.sensors, self.targets, self.counters) if site.has_peers else None
        self._rules.window = site.epoch_window
        self._closing.no_readings.move_to(site)
        self.diagnosis.change_site(site)

        state = self.step.state
        is_same_frame = same_frame(old, site) and _storeys(old) == _storeys(site)
        for target in self.targets:
            kind = site.kind_of(target.name)
            is_same_body = site.bodies.get(target.name) == old.bodies.get(target.name)
            if is_same_frame and is_same_body and kind == old.kind_of(target.name):
                state.set(target.slot, kind)
            else:
                state.reset(target.slot, kind)
            target.mount = self.targets.mounts.get(target.name)
            target.gauge = target.gauge if is_same_frame else None
            target.unread = ()
            target.note("label", site.label_of(target.name))
            target.feed.catch_up()
            target.feed.grouper.keep_only(kept)
            target.feed.grouper.pace.restate(self._rules.pace(state.unknowns(target.slot)))
        for target in self.targets.live.values():
            self.targets.watch(target)
        return table

    def status(self, now: float) -> Json:
        return {
            "v": VERSION,
            "time": now + self.clock_ahead,
            **self.diagnosis.report(now),
            **self.counters.report(self._rules.waiting),
            "targets": len(self.targets.live),
            "closed_early": self.counters.closed_early,
        }

    def _take_data(self, target: Target, given: object) -> None:
        try:
            target.note("data", merged(target.data, given))
        except Rejected as fault:
            self.counters.refuse_received(fault.reason, str(fault), 0)

    def _take_aids(
        self, target: Target, message: RangeMessage, rows: Rows, is_grouped: bool, now: float
    ) -> None:
        """Its height and its odometry, which must first be put on its ranges' clock."""
        if target.feed.trusted:
            target.feed.catch_up()
        moves = message.has_motion
        body = self._body_of(target, now) or (target if moves or target.odometer else None)
        odometer = None
        if body is not None:
            odometer = body.odometer = body.odometer or Odometer()
        if message.height is not None and self.site.size == 3 and target.gauge is None:
            target.gauge = Gauge()
            if not math.isnan(target.feed.vote.time):
                target.gauge.clock.hear_ranges(target.feed.vote.time, target.feed.vote.arrival)
        if is_grouped and not math.isnan(time := target.feed.time):
            for aid in (target.gauge, None if body is None or body is target else body.gauge, odometer):
                if aid is not None:
                    aid.clock.hear_ranges(time, now)
            if odometer is not None and rows.heard:
                odometer.ranged_at = max(odometer.ranged_at, time)

        stamp = now if rows.stamp is None else rows.stamp
        if message.height is not None and target.gauge is not None:
            target.gauge.note(message.height, stamp, now)
        if moves and body is not None and odometer is not None:
            self.targets.hear(body, now)
            if not math.isnan(time := odometer.note(message, stamp, now)):
                self._closing.add_motion(body, odometer, time, now, not (rows.heard or rows.complete))

    def _body_of(self, tag: Target, now: float) -> Target | None:
        """It is as alive as its liveliest tag, and motion that is sent for a tag is its own."""
        if tag.mount is None:
            return None
        body = self.targets.live.get(tag.mount.body) or self.targets.admit(tag.mount.body, now)
        if body is not None:
            self.targets.hear(body, now)
        return body

    def _reset(self, name: str, now: float) -> None:
        tags = self.site.bodies[name].tags if name in self.site.bodies else ()
        for each in (*tags, name):
            if (target := self.targets.remembered(each)) is not None:
                self._close(target, target.feed.start_again(), now)
                self._closing.add_restart(target)
                target.gauge = None
                target.note("data", None)

    def _drop_markers(self, target: Target, rows: Rows) -> bool:
        """A sensor that gave no reading is not waited for, but is listed. True if news remains."""
        if rows.kind is RANGES and not rows.places:
            target.feed.catch_up()
            kept = self._closing.no_readings.without(rows.values, target.feed.grouper.newest_values)
            unread = [sensor for sensor in rows.values if sensor not in kept]
            target.unread = tuple(dict.fromkeys([*target.unread, *unread]))
            self.sensors.note_unread(unread)
            self.counters.ranges_solved += len(unread)
            self.counters.ranges_unread += len(unread)
            rows.values = kept
            rows.heard &= ~self.sensors.bits_of(unread)
        return bool(rows.heard or rows.complete)

    def _close_until(self, deadline: float) -> None:
        for name, epoch in self._rules.due(deadline):
            target = self.targets.live[name]
            self._close(target, target.feed.expire(epoch, self.now), self.now)

    def _close(self, target: Target, epochs: Iterable[Epoch], now: float) -> None:
        for epoch in epochs:
            self._closing.add_epoch(target, epoch, now)


def _storeys(site: Site) -> dict[str, tuple[float, float]]:
    return {name: floor.z for name, floor in site.floors.items()}
