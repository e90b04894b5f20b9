"""From closed epochs to their fixes. Epochs wait, so that many go through each compiled call."""

import copy
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import msgspec
import numpy as np

from tracker.compiled import Records
from tracker.engine.batch import Batch
from tracker.engine.counters import Counters
from tracker.engine.floors import Floors, Level, cover_mirror
from tracker.engine.measurements.arrivals import Arrivals, Stamps
from tracker.engine.measurements.no_readings import NoReadings
from tracker.engine.measurements.odometer import Odometer
from tracker.engine.measurements.rows import RANGES
from tracker.engine.memory import Memory
from tracker.engine.outputs.messages import Heading, Messages, lost_message
from tracker.engine.outputs.moving_zones import MovingZones
from tracker.engine.outputs.wgs84 import add_wgs84
from tracker.engine.outputs.zones import Zones
from tracker.engine.records import CARRIED, MOTION, PLAIN, TAG
from tracker.engine.rounds.epoch import Epoch
from tracker.engine.rounds.timeline import CLOCK_STEP
from tracker.engine.sensors.clocks import Clocks
from tracker.engine.sensors.table import Sensors
from tracker.engine.targets import Target
from tracker.messages import FixMessage, Track
from tracker.site.model import Site
from tracker.site.storeys import unstated_levels

_NO_ROWS = Epoch(RANGES, {}, 0.0, 0.0)


class Witnessed(NamedTuple):
    target: Target
    epoch: Epoch  # in metres
    fix: FixMessage


class Fixing:
    """The fixes never depend on how many epochs were solved together, so a recording replays exactly."""

    def __init__(
        self, site: Site, sensors: Sensors, memory: Memory, counters: Counters, clocks: Clocks
    ) -> None:
        self._clocks = clocks
        self._sensors, self._memory, self._counters = sensors, memory, counters
        self._waiting, self._made = list[Heading](), list[FixMessage]()
        self._tracks, self._has_bodies = itertools.count(), False
        self.no_readings, self._zones, self._moving = NoReadings(site), Zones(site), MovingZones(site)
        self._levels: list[
            tuple[str | None, bool]
        ] = []  # of the waiting epochs: the floor, and if it is sure
        self.clock_ahead = 0.0  # by how much the machine's clock has been corrected since `now` was set by it
        self.sample, self.sample_size = list[Witnessed](), 0  # the first fixes since it was emptied
        self.witness: Callable[[Witnessed], None] | None = None  # sees each target as its fix has left it
        self.change_site(site)

    def change_site(self, site: Site) -> None:
        self._site, self._messages, self._zones = site, Messages(site.size), Zones(site, self._zones)
        self._batch = Batch(site, self._sensors, self._memory)
        self.mounts, self._moving = site.mounts, MovingZones(site, self._moving)
        self._floors, self._unstated, self.needs_floors = (
            Floors(site) if site.floors else None,
            unstated_levels(site),
            False,
        )
        self._floor_numbers = {name: number - 1 for number, name in enumerate([None, *site.floors])}
        self.no_readings.move_to(site)
        self.sample.clear()

    def add(self, target: Target, epoch: Epoch, now: float, body: Target | None = None) -> None:
        """`body` is the one that carries this target as a tag."""
        target.seq += 1
        self._counters.ranges_solved += len(epoch.values)
        if epoch.is_first:  # a simulation that starts again must not remember its last run
            for each in (target, body) if body else (target,):
                is_back = each.odometer is not None and epoch.newest < each.odometer.ranged_at - CLOCK_STEP
                if is_back or each.name not in self._site.bodies:
                    self.start_again(each)
            if target.odometer is not None:
                self.add_motion(target, target.odometer, epoch.start, now, may_coast=False)
        kind, height, marker, is_reference = epoch.kind, None, None, target.name in self._clocks.places
        if target.gauge is not None:
            target.gauge.meet(epoch.newest, now)
            height = target.gauge.at((epoch.start + epoch.newest) / 2)
        if isinstance(kind, Arrivals):
            target.stamped = epoch
            in_step = (
                self._clocks.in_metres(target.name, epoch, kind, now) if isinstance(kind, Stamps) else None
            )
            epoch = in_step or _in_metres(epoch, kind, target.expected)
        elif not epoch.places:
            marker = self.no_readings.repeated(epoch.values)
        if is_reference and kind is RANGES:
            self._clocks.note_ranges(target.name, epoch)
        if self._floors is not None:
            epoch = self._on_its_floor(self._floors, target, epoch, height, body)
        ahead = 0.0 if target.is_stamped else self.clock_ahead
        self._batch.add(
            target.slot,
            epoch,
            now,
            ahead,
            math.nan if height is None else height,
            False,
            TAG if body or is_reference else PLAIN,
        )
        self._waiting.append((target, target.seq, epoch, target.unread))
        target.unread, own = (), len(self._made) + len(self._waiting) - 1
        if body is not None:
            self._add_carried(body, target, epoch, now, height)
        elif target.odometer is not None:
            target.odometer.fixed_at = epoch.newest
        if marker or epoch.pairs or self.witness:  # its fix bears on how later messages are read
            self._solve()
            if marker and self._made[own]["flags"]:
                self.no_readings.suspects.add(marker)
            if epoch.pairs:
                target.expected = copy.deepcopy(self._made[own].get("track"))

    def _on_its_floor(
        self, floors: Floors, target: Target, epoch: Epoch, height: float | None, body: Target | None
    ) -> Epoch:
        level = target.level = target.level or Level(self._site.kind_of(target.name).height)
        before, foreign = level.likeliest, floors.foreign(level, epoch)
        if epoch.values and (height is not None or not floors.is_plain(level, epoch, len(foreign))):
            if level.is_waiting:
                self._solve()
            floors.weigh(level, epoch, height)
            foreign = floors.foreign(level, epoch)
        if level.likeliest != before:
            self._move_to(target, level.likeliest)
        if body is not None:
            body.level = body.level or Level(None)
            if body.level.likeliest != level.likeliest and (level.is_sure or body.level.likeliest is None):
                self._move_to(body, level.likeliest)
                body.level.likeliest = level.likeliest
            body.level.is_sure = level.is_sure
        self._levels += [(each.likeliest, each.is_sure) for each in (level, body and body.level) if each]
        level.is_waiting = True
        if foreign:
            epoch, left_out = floors.kept(level, epoch, foreign)
            target.unread += left_out
            self._counters.ranges_excluded += len(left_out)
        return epoch

    def _move_to(self, target: Target, floor: str | None) -> None:
        if floor is not None:
            self._solve()
            self._memory.move_to(target.slot, self._site.kind_of(target.name), floor)
            target.began = next(self._tracks)

    def _add_carried(self, body: Target, tag: Target, epoch: Epoch, now: float, height: float | None) -> None:
        (_, number, (x, y, z)), body.is_stamped = self.mounts[tag.name], tag.is_stamped
        height = math.nan if height is None else height - z
        if body.gauge is not None:
            body.gauge.meet(epoch.newest, now)
            height = height if (own := body.gauge.at(epoch.newest)) is None else own
        ahead, body.odometer = 0.0 if tag.is_stamped else self.clock_ahead, body.odometer or Odometer()
        self._batch.add_for_body(body.slot, CARRIED, (x, y, z, number), epoch.start, now, ahead, height)
        body.seq, body.odometer.fixed_at = body.seq + 1, epoch.newest
        body.odometer.ranged_at = max(body.odometer.ranged_at, epoch.newest)
        self._waiting.append((body, body.seq, _NO_ROWS, ()))
        self._has_bodies = True

    def add_motion(self, body: Target, odometer: Odometer, time: float, now: float, may_coast: bool) -> None:
        """It gives a fix only if the body hears no ranges."""
        ahead, self._has_bodies = 0.0 if body.is_stamped else self.clock_ahead, True
        self._batch.add_for_body(body.slot, MOTION, odometer.detail(time), time, now, ahead)
        if may_coast and body.seq and odometer.is_fix_due(time):
            self.add(body, Epoch(RANGES, {}, time, time), now)

    def start_again(self, target: Target) -> None:
        if target.seq > 1:
            target.odometer = target.odometer and Odometer()
        self.forget(target)
        self.leave_zones(target)

    def leave_zones(self, target: Target) -> None:
        self._zones.leave_all(target.slot)
        self._moving.forget(target.name, target.slot)

    def forget(self, target: Target) -> None:
        if target.seq > 1 or self._has_bodies:  # its earlier epochs may still be waiting
            self._solve()
        target.expected, target.level, target.began = None, None, next(self._tracks)
        self._memory.reset(target.slot, self._site.kind_of(target.name))

    def add_lost(self, target: Target, time: float) -> None:
        self._solve()
        target.seq += 1
        fix = lost_message(target.name, target.seq, time + (0.0 if target.is_stamped else self.clock_ahead))
        self.leave_zones(target)
        if self._site.zones:
            fix["zones"] = []
        self._counters.by_status[fix["status"]] += 1
        self._made.append(fix)

    def take(self) -> list[FixMessage]:
        """The fixes of all that has been added since the last call."""
        self._solve()
        made, self._made = self._made, []
        return made

    def _name_floors(self, waiting: list[Heading], fixes: list[FixMessage], records: Records) -> None:
        levels, self._levels = self._levels, []
        records["likeliest_floor"] = numbers = [self._floor_numbers[floor] for floor, _ in levels]
        records["floor"] = [
            number if is_sure else -1 for number, (_, is_sure) in zip(numbers, levels, strict=True)
        ]
        for (target, *_), fix, (floor, is_sure) in zip(waiting, fixes, levels, strict=True):
            track = fix.get("track")
            if target.level is not None:
                target.level.note(track)
            if floor is not None and is_sure:
                fix["floor"] = floor
                if track is not None:
                    track["floor"] = floor

    def _solve(self) -> None:
        if not ((waiting := self._waiting) or self._has_bodies):
            return
        site, counters, solved, self._waiting = self._site, self._counters, self._batch.solve(), []
        has_bodies, self._has_bodies = self._has_bodies, False
        if not waiting:
            return
        if has_bodies and len(solved.epochs) > len(waiting):
            shown = np.flatnonzero(solved.epochs["role"] != MOTION)
            solved = solved._replace(epochs=solved.epochs.take(shown), fixes=solved.fixes.take(shown))
        fixes = self._messages.of(waiting, solved)
        if self._floors is not None:
            self._name_floors(waiting, fixes, solved.fixes)
        elif self._unstated and sum(cover_mirror(fix, self._unstated) for fix in fixes):
            self.needs_floors = True
        self._zones.add_to(fixes, solved, len(self._memory.targets))
        self._moving.add_to(fixes, solved, len(self._memory.targets))
        if site.origin is not None:
            add_wgs84(fixes, solved.fixes, site.origin, site.size)
        before = fixes[0]
        for fix, (target, _, epoch, _) in zip(fixes, waiting, strict=True):
            if epoch.is_unsure and "position" in fix:
                fix["status"] = fix["horizontal_status"] = "degraded"
                fix["flags"].append("unsure_clocks")
            counters.by_status[fix["status"]] += 1
            if "start" in fix:
                counters.by_start[fix["start"]] += 1
            if target.odometer is not None and "position" in fix:
                own = before if epoch is _NO_ROWS else fix  # a tag's, which no yaw has moved
                if epoch is not _NO_ROWS or self.mounts[own["target"]].number == 0:
                    place = complex(*own["position"][:2])
                    target.odometer.sighting = epoch.newest or own["time"], place, own["horizontal_radius"]
            if epoch is _NO_ROWS:  # a body's, which is its tag's fix moved to the body's origin
                if "position" in fix:
                    fix["residuals"], fix["excluded"] = dict(before["residuals"]), [*before["excluded"]]
                continue
            before = fix
            if fix["excluded"]:  # those without a reading were counted as they came
                counters.ranges_excluded += sum(sensor in epoch.values for sensor in fix["excluded"])
            if len(self.sample) < self.sample_size:
                self.sample.append(Witnessed(target, epoch, fix))
            if self.witness is not None:
                self.witness(Witnessed(target, epoch, fix))
        self._made += fixes


def _in_metres(epoch: Epoch, kind: Arrivals, track: Track | None) -> Epoch:
    time = epoch.start if kind.is_one_emission else (epoch.start + epoch.newest) / 2
    metres = kind.in_metres(epoch.values, epoch.pairs, track, time)
    return msgspec.structs.replace(epoch, values=metres, start=time, newest=time, times=None, extras=())
