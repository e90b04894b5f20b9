"""Rounds that have closed, packed as records until the step takes them all in one call."""

import math
from collections.abc import Sequence
from itertools import repeat

import numpy as np

from tracker.arrays import Floats, Records, packer
from tracker.engine.intake.epoch import Epoch
from tracker.engine.intake.rows import PEER, Extra, Point
from tracker.engine.records import (
    AIMED,
    BY_PEER,
    DIFFERENCE,
    FITTED,
    ROUND,
    ROW,
    SET_ASIDE,
    SPEED,
    TRACKED,
    UNREAD,
)
from tracker.engine.sensors.table import Sensors
from tracker.motion.models.kinds import RANGE
from tracker.protocol import Json

pack_round = packer(ROUND, "ahead")
pack_full_round = packer(ROUND)
_pack_fitted = packer(ROW, "sigma")
_pack_row = packer(ROW, "lasts")
_ZEROS = repeat(0.0)
_NO_PLACES = np.empty((0, 3))


class Queue:
    """Add a round's rows, and then the round, which says where they are."""

    def __init__(self) -> None:
        self.rounds: list[bytes] = []
        self.row_count = 0
        self.has_odometry = False
        self._rows: list[bytes | memoryview] = []
        self._places: list[Point] = []
        # For each fix that the rounds will give: its target, and its epoch as that came.
        self.targets: list[str] = []
        self.epochs: list[Epoch | None] = []
        self.notes: dict[int, Json] = {}  # of those whose targets have any, by their index
        self.losses: set[int] = set()  # the indices of those that say `lost`

    def add_epoch(self, epoch: Epoch, sensors: Sensors) -> int:
        """Its values must be in metres. Returns how many of its rows are offered to the fix."""
        values = epoch.values
        rows = self._rows
        before = len(rows)
        numbers = sensors.rosters[tuple(values)].numbers
        times = epoch.times.values() if epoch.times else repeat(epoch.start)
        sigmas = map(epoch.sigmas.get, values, _ZEROS) if epoch.sigmas else _ZEROS
        code = repeat(epoch.kind.code)
        if epoch.places:
            places = map(self._placed, map(epoch.places.get, values))
            rest = repeat(FITTED), repeat(0), _ZEROS
            rows += map(_pack_row, numbers, code, times, values.values(), sigmas, places, *rest)
        else:
            rows += map(_pack_fitted, numbers, code, times, values.values(), sigmas)
        offered = len(values) + (self._add_pairs(epoch, sensors) if epoch.pairs else 0)
        if epoch.others:
            peers = [each for each in epoch.others.values() if each.code == PEER]
            offered += self._add_others(peers, sensors, FITTED)
            self._add_others([each for each in epoch.others.values() if each.code != PEER], sensors, AIMED)
        if epoch.extras:
            self._add_others(epoch.extras, sensors, TRACKED)
        self.row_count += len(rows) - before
        return offered

    def add_unread(self, sensor: int) -> None:
        self._rows.append(_pack_row(sensor, 0, 0.0, math.nan, 0.0, 0, UNREAD, 0, 0.0))
        self.row_count += 1

    def add_own(self, kind: int, time: float, value: float, lasts: float = 0.0) -> None:
        """A row that the target's own instruments have measured."""
        self._rows.append(_pack_row(0, kind, time, value, 0.0, 0, SET_ASIDE, 0, lasts))
        self.has_odometry |= kind == SPEED
        self.row_count += 1

    def add_rows(self, rows: Records) -> None:
        self._rows.append(rows.view(np.uint8).data)
        self.row_count += len(rows)

    def packed(self) -> tuple[Records, Records, Floats]:
        """The rounds, the rows and the places of carried sensors."""
        rounds = np.frombuffer(b"".join(self.rounds), ROUND)
        is_one_batch = len(self._rows) == 1 and isinstance(self._rows[0], memoryview)
        rows = np.frombuffer(self._rows[0] if is_one_batch else bytearray().join(self._rows), ROW)
        return rounds, rows, np.array(self._places, float) if self._places else _NO_PLACES

    def _add_others(self, others: Sequence[Extra], sensors: Sensors, use: int) -> int:
        """Returns how many there are."""
        rows = self._rows
        before = len(rows)
        for each in others:
            if each.code != PEER:
                given = sensors.number[each.sensor], each.code, each.time, each.value, each.sigma
                rows.append(_pack_row(*given, self._placed(each.place), use, 0, 0.0))
            elif (number := sensors.number_of_peer(each.sensor)) is not None:
                rows.append(_pack_row(number, RANGE, each.time, each.value, each.sigma, BY_PEER, use, 0, 0.0))
        return len(rows) - before

    def _add_pairs(self, epoch: Epoch, sensors: Sensors) -> int:
        """After a row for each reference that has no value of its own. Returns how many those are."""
        sigmas = epoch.sigmas or {}
        places = epoch.places or {}
        named = dict.fromkeys(reference for _, reference, _ in epoch.pairs)
        references = [name for name in named if name not in epoch.values]
        for name in references:
            given = sensors.number[name], epoch.kind.code, epoch.start, math.nan, sigmas.get(name, 0.0)
            self._rows.append(_pack_row(*given, self._placed(places.get(name)), SET_ASIDE, 0, 0.0))
        for name, reference, value in epoch.pairs:
            given = sensors.number[name], DIFFERENCE, epoch.start, value, 0.0
            self._rows.append(_pack_row(*given, 0, SET_ASIDE, sensors.number[reference], 0.0))
        return len(references)

    def _placed(self, place: Point | None) -> int:
        if place is None:
            return 0
        self._places.append((*place, 0.0)[:3])
        return len(self._places)
