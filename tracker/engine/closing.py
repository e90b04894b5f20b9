"""What has closed becomes a round for the step: an epoch with its heights, odometry, a loss or a restart."""

import math

from tracker.engine.counters import Counters
from tracker.engine.intake.arrivals import Arrivals
from tracker.engine.intake.epoch import WHOLE, Epoch
from tracker.engine.intake.no_readings import NoReadings
from tracker.engine.intake.odometer import Odometer
from tracker.engine.queue import pack_full_round, pack_round
from tracker.engine.records import BODY_HEIGHT, LOSE, MEASURE, RESTART, SIDEWAYS_SPEED, SPEED, YAW, YAW_RATE
from tracker.engine.sensors.clocks.clocks import Clocks
from tracker.engine.sensors.table import Sensors
from tracker.engine.step.driver import Step
from tracker.engine.targets import Target, Targets
from tracker.motion.models.kinds import HEIGHT
from tracker.timing import STEP

_NO_BODY: tuple[float, ...] = 0, 0, 0, 0.0, 0.0, 0.0


class Closing:
    def __init__(
        self, step: Step, targets: Targets, sensors: Sensors, clocks: Clocks, counters: Counters
    ) -> None:
        self._step = step
        self._targets = targets
        self._sensors = sensors
        self._clocks = clocks
        self._counters = counters
        self.no_readings = NoReadings(targets.site)
        self.clock_ahead = 0.0  # by how much the machine's clock has been corrected since `now` was set by it

    def add_epoch(self, target: Target, given: Epoch, now: float) -> None:
        body = None if target.mount is None else self._targets.live.get(target.mount.body)
        target.seq += 1
        self._counters.ranges_solved += len(given.values) if given.others is None else given.ranges
        if given.is_first:
            self._begin_run(target, body, given, now)
        is_reference = self._clocks.is_reference(target.name)
        epoch = given
        if isinstance(given.kind, Arrivals):
            epoch = given.kind.in_metres(target.name, given, now)
        else:
            if not epoch.places:
                self.no_readings.learn(epoch.values)
            if is_reference:
                self._clocks.note_ranges(target.name, epoch.values, epoch.places or ())

        queue = self._step.queue
        first = queue.row_count
        offered = queue.add_epoch(epoch, self._sensors)
        height = math.nan
        if target.gauge is not None:
            height = target.gauge.at((given.start + given.newest) / 2)
            queue.add_own(HEIGHT, epoch.start, height)
        if target.unread:
            self._add_unread(target, epoch)
        self._list(target, given)
        carried = _NO_BODY
        if body is not None:
            carried = self._carry(body, target, epoch, height)
        elif target.odometer is not None:
            target.odometer.fixed_at = epoch.newest
        queue.rounds.append(
            pack_full_round(
                MEASURE,
                target.slot,
                target.seq,
                first,
                queue.row_count - first,
                offered,
                epoch.start,
                epoch.newest,
                now,
                0.0 if target.is_stamped else self.clock_ahead,
                epoch.is_unsure,
                epoch.lasting,
                body is not None or is_reference,
                *carried,
            )
        )

    def add_wholes(self, wholes: list[tuple[Target, float, int, int]], now: float) -> None:
        """As `add_epoch`, for plain targets' stamped ranges. Each says where its rows are, and how many."""
        queue = self._step.queue
        names = queue.targets
        rounds = queue.rounds
        hear = self._targets.hear
        solved = 0
        for target, time, first, count in wholes:
            target.is_stamped = True
            target.seq = seq = target.seq + 1
            solved += count
            if target.notes is not None:
                queue.notes[len(names)] = target.notes
            names.append(target.name)
            rounds.append(pack_round(MEASURE, target.slot, seq, first, count, count, time, time, now, 0.0))
            hear(target, now)
        queue.epochs += [WHOLE] * len(wholes)
        self._counters.ranges_solved += solved

    def add_motion(self, body: Target, odometer: Odometer, time: float, now: float, may_coast: bool) -> None:
        """It gives a fix only if the body hears no ranges."""
        queue = self._step.queue
        first = queue.row_count
        queue.add_own(SPEED, time, odometer.speed.at(time), odometer.lasts(time))
        queue.add_own(YAW_RATE, time, odometer.yaw_rate.at(time))
        if not math.isnan(sideways := odometer.sideways_speed.at(time)):
            queue.add_own(SIDEWAYS_SPEED, time, sideways)
        if not math.isnan(odometer.yaw):
            queue.add_own(YAW, time, odometer.yaw)
            odometer.yaw = math.nan
        gives_fix = may_coast and body.seq > 0 and odometer.is_fix_due(time)
        if gives_fix:
            odometer.fixed_at = time
            self._add_unread(body, None)
        self._add_round(MEASURE, body, gives_fix, first, time, now)

    def add_loss(self, target: Target, due: float) -> None:
        """It is dated by the target's last fix. One that never had any is not reported."""
        last = target.feed.grouper.last
        time = -math.inf if target.odometer is None else target.odometer.fixed_at
        if time == -math.inf and last is not None:
            time = last.newest
        if time > -math.inf:
            self._step.queue.losses.add(len(self._step.queue.targets))
            self._add_round(LOSE, target, True, self._step.queue.row_count, time, due)

    def add_restart(self, target: Target) -> None:
        if target.seq > 1 and target.odometer is not None:
            target.odometer = Odometer()
        self._add_round(RESTART, target, False, self._step.queue.row_count, 0.0, 0.0)

    def _list(self, target: Target, epoch: Epoch | None) -> None:
        """One more fix that the rounds will give."""
        queue = self._step.queue
        if target.notes is not None:
            queue.notes[len(queue.targets)] = target.notes
        queue.targets.append(target.name)
        queue.epochs.append(epoch)

    def _add_round(
        self, action: int, target: Target, gives_fix: bool, first: int, time: float, now: float
    ) -> None:
        queue = self._step.queue
        if gives_fix:
            target.seq += 1
            self._list(target, None)
        ahead = 0.0 if target.is_stamped else self.clock_ahead
        rows = queue.row_count - first
        queue.rounds.append(
            pack_round(action, target.slot, target.seq * gives_fix, first, rows, 0, time, time, now, ahead)
        )

    def _begin_run(self, target: Target, body: Target | None, epoch: Epoch, now: float) -> None:
        """A simulation that starts again must not remember its last run."""
        for each in (target, body) if body else (target,):
            is_back = each.odometer is not None and epoch.newest < each.odometer.ranged_at - STEP
            if is_back or each.name not in self._targets.site.bodies:
                self.add_restart(each)
        if target.odometer is not None:
            self.add_motion(target, target.odometer, epoch.start, now, may_coast=False)

    def _add_unread(self, target: Target, epoch: Epoch | None) -> None:
        for name in target.unread:
            if epoch is None or name not in epoch.values:
                self._step.queue.add_unread(self._sensors.number[name])
        target.unread = ()

    def _carry(self, body: Target, tag: Target, epoch: Epoch, tag_height: float) -> tuple[float, ...]:
        """Returns the round's fields for the body."""
        assert tag.mount is not None
        _, number, arm = tag.mount
        queue = self._step.queue
        height = math.nan if body.gauge is None else body.gauge.at(epoch.newest)
        height = tag_height - arm[2] if math.isnan(height) else height
        if not math.isnan(height):
            queue.add_own(BODY_HEIGHT, epoch.start, height)
        body.is_stamped = tag.is_stamped
        body.seq += 1
        odometer = body.odometer = body.odometer or Odometer()
        odometer.fixed_at = epoch.newest
        odometer.ranged_at = max(odometer.ranged_at, epoch.newest)
        self._list(body, None)
        return body.slot, body.seq, number, *arm
