"""What a replay has to tell a timeline, in chapters that one process can hand to another."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple, cast

from msgspec.structs import replace

from tracker.engine.intake.epoch import Epoch
from tracker.engine.intake.rows import RANGES
from tracker.engine.messages import messages_of
from tracker.engine.table import FixTable
from tracker.protocol import Json
from tracker.site.model import Site


class Opening(NamedTuple):
    at: float


class Status(NamedTuple):
    at: float
    status: Json
    is_kept: bool  # to be shown. Any other only gives events


class Shift(NamedTuple):
    at: float
    seconds: float  # by which times are shown late from here on


class Stop(NamedTuple):
    at: float  # when the service was last heard


class Restart(NamedTuple):
    at: float


class Ending(NamedTuple):
    at: float
    has_times_of_day: bool
    mapped_sites: list[Site]


# A number is the date of the chapter's next fix, and None passes over that fix.
Happening = float | None | Opening | Status | Shift | Stop | Restart | Ending


class Chapter(NamedTuple):
    happenings: list[Happening]
    table: FixTable | None  # without its epochs, which would take longer to send than all the rest
    round_numbers: list[int | None]
    may_be_old: bool  # earlier files have been skipped, so a target may long have been in its first zones

    @classmethod
    def of(cls, happenings: list[Happening], tables: list[FixTable], may_be_old: bool) -> "Chapter":
        """The tables must have the same labels."""
        if not tables:
            return cls(happenings, None, [], may_be_old)
        table = FixTable.joined(tables)
        site = replace(table.labels.site, sensors={}, zones={}, error_map_content=None)
        light = dataclasses.replace(table, labels=table.labels._replace(site=site), epochs=[])
        numbers = [None if each is None else each.number for each in table.epochs]
        return cls(happenings, light, numbers, may_be_old)

    def fixes(self) -> Iterator[Json]:
        if self.table is None:
            return iter(())
        epochs: list[Epoch | None] = [
            Epoch(RANGES, {}, 0.0, 0.0, 0, 0, number) for number in self.round_numbers
        ]
        return iter(cast(list[Json], messages_of(dataclasses.replace(self.table, epochs=epochs))))
