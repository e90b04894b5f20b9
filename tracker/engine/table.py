"""Fixes as the step gives them. `messages.py` and `columns.py` turn them into what is published."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, Records
from tracker.engine.intake.epoch import Epoch
from tracker.engine.records import FIX, FIX_WIDTH, ROW, column
from tracker.flags import LOST
from tracker.messages import ZoneEvent
from tracker.motion.mapped.atlas import Atlas
from tracker.protocol import Json
from tracker.quality.assessment import FLAG_CODE
from tracker.site.crossings import Crossings, Places
from tracker.site.model import Site

_FIRST_ROW = column("first_row")
_ROWS = column("rows")


class Labels(NamedTuple):
    """What the numbers in the records stand for."""

    site: Site
    size: int  # coordinates in a position
    sensors: list[str]
    floors: list[str | None]


class Trace(NamedTuple):
    """What it takes to run the rounds again."""

    rounds: Records
    places: Floats  # of carried sensors
    snapshots: Records  # of each fix's target, as that fix left it
    sensors: Records
    atlas: Atlas
    frames: Records


@dataclasses.dataclass(slots=True, eq=False)
class FixTable:
    labels: Labels
    targets: list[str]
    epochs: list[Epoch | None]  # as they came, where a fix has one of its own
    losses: set[int]  # the indices of the fixes that say `lost`
    numbers: Floats  # a row for each record: NumPy takes far longer over arrays with fields
    rows: Records  # each record says which are its own
    places: list[Places] | None = None  # if the site has zones
    trace: Trace | None = None
    notes: dict[int, Json] = dataclasses.field(default_factory=dict)  # labels and data, by their fix's index

    @classmethod
    def empty(cls, labels: Labels) -> "FixTable":
        places: list[Places] | None = [] if labels.site.zones else None
        return cls(labels, [], [], set(), np.zeros((0, FIX_WIDTH)), np.zeros(0, ROW), places)

    @classmethod
    def joined(cls, tables: Sequence["FixTable"]) -> "FixTable":
        """They must have the same labels."""
        if len(tables) == 1:
            return tables[0]
        numbers = np.concatenate([table.numbers for table in tables])
        starts = np.cumsum([0, *(len(table.rows) for table in tables[:-1])])
        numbers[:, _FIRST_ROW] += np.repeat(starts, list(map(len, tables)))
        rows = np.frombuffer(bytearray().join(table.rows.tobytes() for table in tables), ROW)
        targets = [name for table in tables for name in table.targets]
        epochs = [epoch for table in tables for epoch in table.epochs]
        joined = cls(tables[0].labels, targets, epochs, _losses(numbers), numbers, rows)
        first = 0
        for table in tables:
            joined.notes.update((first + at, each) for at, each in table.notes.items())
            first += len(table)
        if joined.labels.site.zones:
            joined.places = [each for table in tables for each in table.places or ()]
        return joined

    @classmethod
    def regrouped(cls, tables: Iterable["FixTable"], most: int) -> Iterator["FixTable"]:
        """The same fixes in order, with small tables joined, and those of over `most` fixes cut."""
        held: list[FixTable] = []
        count = 0
        for table in tables:
            if held and (count + len(table) > most or table.labels is not held[0].labels):
                yield cls.joined(held)
                held = []
                count = 0
            if len(table) > most:
                yield from (
                    table.part(range(len(table))[at : at + most]) for at in range(0, len(table), most)
                )
            else:
                held.append(table)
                count += len(table)
        if held:
            yield cls.joined(held)

    def __len__(self) -> int:
        return len(self.targets)

    @property
    def records(self) -> Records:
        return records_of(self.numbers)

    @property
    def codes(self) -> NDArray[np.int64]:
        """Of each fix's flags."""
        return self.numbers[:, FLAG_CODE].astype(np.int64)

    def part(self, indices: Sequence[int]) -> "FixTable":
        """A copy of these fixes, with only their own rows."""
        numbers = self.numbers[np.asarray(indices, np.intp)]
        _, own = self.rows_of(numbers, "rows")
        rows = self.rows.view(np.int64).reshape(-1, ROW.itemsize // 8)[own].view(ROW)[:, 0]
        numbers[:, _FIRST_ROW] = np.cumsum(numbers[:, _ROWS]) - numbers[:, _ROWS]
        targets = [self.targets[at] for at in indices]
        epochs = [self.epochs[at] for at in indices]
        places = None if self.places is None else [self.places[at] for at in indices]
        notes = {new: self.notes[at] for new, at in enumerate(indices) if at in self.notes}
        return FixTable(self.labels, targets, epochs, _losses(numbers), numbers, rows, places, None, notes)

    @staticmethod
    def rows_of(numbers: Floats, count: str) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """For the rows of these fixes that the field `count` counts: each one's fix, and its index."""
        counts = numbers[:, column(count)].astype(np.intp)
        owners = np.arange(len(numbers)).repeat(counts)
        shifts = numbers[:, _FIRST_ROW].astype(np.intp) - counts.cumsum() + counts
        return owners, shifts[owners] + np.arange(len(owners))

    def zone_events(self, crossings: Crossings) -> dict[int, list[ZoneEvent]]:
        """By the index of the fix that they follow."""
        found = {}
        if self.places is not None or crossings.inside:
            places = self.places or [()] * len(self)
            for index, events in enumerate(
                map(crossings.events, self.targets, places, self.records["time"].tolist())
            ):
                if events:
                    found[index] = events
        return found


def records_of(numbers: Floats) -> Records:
    return np.frombuffer(numbers, FIX)  # `view` would check each field in Python


def _losses(numbers: Floats) -> set[int]:
    return set(np.flatnonzero(numbers[:, FLAG_CODE] == LOST).tolist())
