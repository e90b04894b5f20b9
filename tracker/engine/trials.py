"""Fits of epochs that might have been, which leave no trace in what the step remembers."""

from tracker.arrays import Floats, Records
from tracker.engine.intake.epoch import Epoch
from tracker.engine.intake.rows import Column, Extra, Kind
from tracker.engine.queue import Queue, pack_round
from tracker.engine.records import TRIAL
from tracker.engine.sensors.table import Sensors
from tracker.engine.step.driver import Step
from tracker.engine.witness import Angles
from tracker.motion.models.kinds import HEIGHT
from tracker.motion.tuning import FIRST_ANGLE


class Trials:
    def __init__(self, step: Step, sensors: Sensors, angle_sigma: float = FIRST_ANGLE) -> None:
        """The sigma that a target has learnt for its angles may have grown to cover a mistake."""
        self._angle_sigma = angle_sigma
        self._step = step
        self._sensors = sensors
        self._queue = Queue()
        self.first_rows: list[int] = []  # of each

    def add(
        self,
        slot: int,
        kind: Kind,
        values: Column,
        sigmas: Column,
        height: float,
        angles: Angles | None = None,
    ) -> None:
        """For the target in this slot. The values are in metres, and the height is NaN unless measured."""
        queue = self._queue
        epoch = Epoch(kind, values, 0.0, 0.0, sigmas=sigmas)
        epoch.others = {
            key: Extra(*key, value, 0.0, self._angle_sigma, None) for key, value in (angles or {}).items()
        }
        first = queue.row_count
        self.first_rows.append(first)
        offered = queue.add_epoch(epoch, self._sensors)
        queue.add_own(HEIGHT, 0.0, height)
        queue.rounds.append(pack_round(TRIAL, slot, 1, first, queue.row_count - first, offered, 0, 0, 0, 0))

    def run(self) -> tuple[Floats, Records]:
        """A fix's record for each, which begins with its verdict. And all their rows, with residuals."""
        rounds, rows, places = self._queue.packed()
        return self._step.run(rounds, rows, places, len(rounds)), rows
