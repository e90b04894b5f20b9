"""Closed epochs, packed as records for one call of the compiled step."""

import math
from itertools import repeat
from typing import NamedTuple

import numpy as np

from tracker.compiled import Floats, Records, packer
from tracker.engine import step
from tracker.engine.measurements.rows import Place
from tracker.engine.memory import Memory
from tracker.engine.records import EPOCH, FIX, MEASUREMENT, PLAIN, WORKSPACE
from tracker.engine.rounds.epoch import Epoch
from tracker.engine.sensors.table import Sensors
from tracker.motion.state import RANGE
from tracker.protocol import MAX_RANGES
from tracker.quality.assessment import residual_limits
from tracker.site.model import Site

_pack_epoch, _pack_row = packer(EPOCH), packer(MEASUREMENT)
_ZEROS, _AT_HOME, _NO_PLACES = repeat(0.0), repeat(-1), np.empty((0, 3))


class Solved(NamedTuple):
    epochs: Records
    fixes: Records
    residuals: Floats  # for each row of each fix,
    used: Records  # and whether it was used


class Batch:
    def __init__(self, site: Site, sensors: Sensors, memory: Memory) -> None:
        self._sensors, self._memory, self._run = sensors, memory, step.load()
        self._work = np.zeros(1, WORKSPACE)
        self._work["limits"] = residual_limits(site.false_alarm_rate, MAX_RANGES + 1)
        self._epochs, self._rows, self._places = list[bytes](), list[bytes](), list[Place]()
        self._details: list[tuple[float, ...]] = []

    def add(
        self,
        slot: int,
        epoch: Epoch,
        now: float = 0.0,
        ahead: float = 0.0,
        height: float = math.nan,
        is_trial: bool = False,
        role: int = PLAIN,
    ) -> None:
        """The epoch's values must be in metres."""
        values, extras = epoch.values, epoch.extras
        self._epochs.append(
            _pack_epoch(slot, len(values), len(extras), is_trial, epoch.start, now, ahead, height, role)
        )
        self._rows += map(
            _pack_row,
            self._sensors.numbers_of(*values),
            repeat(epoch.kind.code),
            epoch.times.values() if epoch.times else repeat(epoch.start),
            values.values(),
            map(epoch.sigmas.get, values, _ZEROS) if epoch.sigmas else _ZEROS,
            map(self._placed, map(epoch.places.get, values)) if epoch.places else _AT_HOME,
        )
        for sensor, value, time, sigma, place in extras:
            number = self._sensors.number[sensor]
            self._rows.append(_pack_row(number, RANGE, time, value, sigma, self._placed(place)))

    def add_for_body(
        self,
        slot: int,
        role: int,
        detail: tuple[float, ...],
        time: float,
        now: float,
        ahead: float,
        height: float = math.nan,
    ) -> None:
        self._epochs.append(_pack_epoch(slot, 0, 0, False, time, now, ahead, height, role))
        self._details.append(detail)

    def _placed(self, place: Place | None) -> int:
        if place is None:
            return -1
        self._places.append((*place, 0.0)[:3])
        return len(self._places) - 1

    def solve(self) -> Solved:
        """All that have been added, in order. It updates their targets' memory and the sensors' health."""
        epochs, rows = (
            np.frombuffer(b"".join(self._epochs), EPOCH),
            np.frombuffer(b"".join(self._rows), MEASUREMENT),
        )
        places = np.array(self._places, float) if self._places else _NO_PLACES
        details = np.array(self._details, float) if self._details else _NO_PLACES
        self._epochs, self._rows, self._places, self._details = [], [], [], []
        fixes, residuals, used = np.zeros(len(epochs), FIX), np.zeros(len(rows)), np.zeros(len(rows), bool)
        self._run(
            self._work,
            self._sensors.records,
            self._memory.targets,
            epochs,
            rows,
            places,
            details,
            fixes,
            residuals,
            used,
        )
        return Solved(epochs, fixes, residuals, used)
