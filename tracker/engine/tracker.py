"""The engine: messages and the time go in, fixes come out. It has no sockets and reads no clock."""

import math
import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, SupportsFloat, SupportsIndex

from tracker.devices.spacing import Spacing
from tracker.engine.counters import Counters
from tracker.engine.fixing import Fixing
from tracker.engine.measurements.gauge import Gauge
from tracker.engine.measurements.odometer import Odometer
from tracker.engine.measurements.reader import Reader
from tracker.engine.measurements.rows import RANGES, Rows
from tracker.engine.memory import Memory
from tracker.engine.rounds.epoch import Epoch
from tracker.engine.rounds.rules import Rules
from tracker.engine.sensors.clocks import Clocks
from tracker.engine.sensors.table import Sensors
from tracker.engine.targets import MAX_TARGETS, Target, Targets
from tracker.errors import InputError
from tracker.files.site_file import read_site, site_from_mapping
from tracker.messages import FixMessage
from tracker.protocol import RangeMessage, Rejected, from_arguments
from tracker.site.model import LEAST_SILENCE, NOMINAL_WINDOW, Site

Numbers = Mapping[str, SupportsFloat]


class Tracker:
    """The whole engine, in your own process. `site` is a site file's path, or a dict with its keys.

    Each method returns the `fix/` messages that have become due. It belongs to one thread.
    """

    def __init__(self, site: str | os.PathLike[str] | Mapping[str, Any]) -> None:
        checked = read_site(Path(site)) if isinstance(site, str | os.PathLike) else site_from_mapping(site)
        self._begin(checked, Counters(), MAX_TARGETS)

    def push(
        self,
        target: str,
        ranges: Numbers | None = None,
        *,
        flight_times: Numbers | None = None,
        sigmas: Numbers | None = None,
        time: SupportsFloat | None = None,
        epoch: SupportsIndex | None = None,
        complete: bool = False,
        arrivals: Numbers | None = None,
        arrival_ticks: Mapping[str, SupportsIndex] | None = None,
        differences: Numbers | None = None,
        reference: str | None = None,
        positions: Mapping[str, Sequence[float]] | None = None,
        height: SupportsFloat | None = None,
        speed: SupportsFloat | None = None,
        yaw_rate: SupportsFloat | None = None,
    ) -> list[FixMessage]:
        """Take one range message, whose keys the keywords are. All targets' times are on one clock."""
        try:
            message = from_arguments(locals())
            rows = self._reader.rows(message)
        except Rejected as fault:
            raise InputError(str(fault)) from None
        rows.stamp = stamp = self._spacing.time_of(message)
        self._advance(stamp)
        known = self._targets.live.get(message.target)
        rounds = known.intake.grouper.rounds if known else 0
        self._take(message, rows, self._now)
        if known and known.intake.grouper.rounds < rounds:  # its clock has stepped back
            self._shift = self._now - stamp
        return self._fixing.take()

    def tick(self, time: SupportsFloat) -> list[FixMessage]:
        """Close the epochs whose deadline has passed by this `time`, and report the targets that are lost."""
        if not isinstance(time, numbers.Real) or not math.isfinite(time):
            raise InputError(f"time must be a finite number, not {time!r}")
        self._spacing.latest = float(time)
        self._advance(float(time))
        return self._fixing.take()

    def flush(self) -> list[FixMessage]:
        """Close every open epoch, as when no more ranges will come."""
        self._close_until(math.inf, self._now)
        return self._fixing.take()

    def reset(self) -> None:
        """Forget every target and the time, as for a new run of a simulation."""
        self._begin(self._site, self._counters, self._targets.most)

    def _begin(self, site: Site, counters: Counters, most_targets: int) -> None:
        self._site, self._counters, self._sensors, self._memory = site, counters, Sensors(site), Memory(site)
        self._clocks = Clocks(site, self._sensors)
        self._reader, self._rules = (
            Reader(site, self._sensors, counters, self._clocks),
            Rules(site, self._sensors, counters),
        )
        self._targets = Targets(site, most_targets, self._memory, self._rules)
        self._fixing = Fixing(site, self._sensors, self._memory, counters, self._clocks)
        self._spacing = Spacing(site.epoch_window or NOMINAL_WINDOW)
        self._now, self._shift = -math.inf, 0.0  # `now` is the caller's time plus the shift, and never falls

    def _advance(self, time: float) -> None:
        self._now = now = max(self._now, time + self._shift)
        self._close_until(now, now)
        while (target := self._targets.take_silent(now)) is not None:
            self._close(target, target.intake.close_all(now), now)
            self._targets.lose(target)
            if target.odometer is not None and target.odometer.fixed_at > -math.inf:
                self._fixing.add_lost(target, target.odometer.fixed_at)
            elif target.intake.grouper.last is not None:
                self._fixing.add_lost(target, target.intake.grouper.last.newest)
        self._targets.forget_old(now)

    def _take(self, message: RangeMessage, rows: Rows, now: float) -> None:
        targets, is_news = self._targets, rows.heard or rows.complete
        moves = message.speed is not None or message.yaw_rate is not None
        if not message.target.isascii():
            message.target = targets.spelling(message.target)
        if message.reset:
            self._start_again(message.target, now)
        if (target := targets.live.get(message.target)) is None:
            if not is_news and message.height is None and not moves:
                return
            if (target := targets.admit(message.target, now)) is None:
                self._counters.refuse_received(
                    "too_many_targets", f"the limit is {targets.most}", len(rows.values)
                )
                return
        if message.height is not None and self._site.size == 3:
            target.gauge = target.gauge or Gauge()
            target.gauge.note(message.height, rows.stamp, now)
        if moves or target.odometer is not None or self._fixing.mounts:
            self._take_for_body(target, message, rows, now)
        if is_news:
            if now != target.sleep.heard_at:
                target.sleep.hear(now)
            target.is_stamped = rows.stamp is not None
            if self._fixing.no_readings.suspects.isdisjoint(rows.values.values()) or self._drop_markers(
                target, rows
            ):
                self._close(target, target.intake.add(rows, now), now)
        if not is_news or target.due > now + (
            self._site.lost_after or LEAST_SILENCE
        ):  # its limit may have fallen
            targets.watch(target)

    def _take_for_body(self, target: Target, message: RangeMessage, rows: Rows, now: float) -> None:
        """Motion that is sent for a tag is its body's."""
        moves = message.speed is not None or message.yaw_rate is not None
        body = self._body_of(target, now) or (target if moves or target.odometer else None)
        if body is None:
            return
        stamp, body.odometer = now if rows.stamp is None else rows.stamp, body.odometer or Odometer()
        if rows.heard:
            body.odometer.hear_ranges(stamp, now)
        if moves:
            body.sleep.hear(now)
            self._targets.watch(body)
            if (time := body.odometer.note(message.speed, message.yaw_rate, stamp, now)) is not None:
                self._fixing.add_motion(body, body.odometer, time, now, not (rows.heard or rows.complete))

    def _body_of(self, tag: Target, now: float) -> Target | None:
        """It is as alive as its liveliest tag."""
        if (mount := self._fixing.mounts.get(tag.name)) is None:
            return None
        if (body := self._targets.live.get(mount.body) or self._targets.admit(mount.body, now)) is not None:
            body.sleep.hear(now)
            self._targets.watch(body)
        return body

    def _start_again(self, name: str, now: float) -> None:
        for each in (*(self._site.bodies[name].tags if name in self._site.bodies else ()), name):
            if (target := self._targets.remembered(each)) is not None:
                self._close(target, target.intake.start_again(), now)
                self._fixing.start_again(target)
                target.gauge = None

    def _drop_markers(self, target: Target, rows: Rows) -> bool:
        """A sensor that gave no reading is not waited for, but is listed. True if news remains."""
        if rows.kind is RANGES and not rows.places:
            kept = self._fixing.no_readings.without(rows.values, target.intake.grouper.newest_values)
            unread = [sensor for sensor in rows.values if sensor not in kept]
            target.unread = tuple(dict.fromkeys([*target.unread, *unread]))
            self._sensors.note_unread(unread)
            self._counters.ranges_solved += len(unread)
            self._counters.ranges_excluded += len(unread)
            rows.values, rows.heard = kept, self._sensors.bits_of(*kept)
        return bool(rows.heard or rows.complete)

    def _close_until(self, deadline: float, now: float) -> None:
        for name, epoch in self._rules.due(deadline):
            target = self._targets.live[name]
            self._close(target, target.intake.expire(epoch, now), now)

    def _close(self, target: Target, epochs: Iterable[Epoch], now: float) -> None:
        for epoch in epochs:
            mount = self._fixing.mounts.get(target.name)
            self._fixing.add(
                target, epoch, now, None if mount is None else self._targets.live.get(mount.body)
            )
