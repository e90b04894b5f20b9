"""A fix beside the ranges that it was made from, for the diagnosis and for calibration."""

import itertools
import math
from collections.abc import Iterator

import msgspec
import numpy as np

from tracker.arrays import Floats
from tracker.engine.intake.epoch import Epoch
from tracker.engine.intake.rows import PEER, Column
from tracker.engine.messages import excluded_of
from tracker.engine.records import EXCLUDED, column
from tracker.engine.table import FixTable
from tracker.flags import NO_POSITION
from tracker.quality.assessment import FLAG_CODE, POSITION, RMS

_NAMES = "lists_rows", "target", "seq", "time", "now", "height", "likeliest_floor", "floor", "track_time"
_FIELDS = [FLAG_CODE, RMS, *map(column, _NAMES)]
_VECTORS = POSITION, column("track_position"), column("track_velocity")

Angles = dict[tuple[int, str], float]  # by their kind and their sensor


class Witnessed(msgspec.Struct, gc=False):
    target: str
    slot: int
    seq: int
    time: float
    now: float
    epoch: Epoch  # as it came
    code: int  # of the fix's flags
    height: float  # as it was measured, or NaN
    likeliest_floor: str | None
    floor: str | None  # if it is sure
    ranges: Column  # in metres, as the fix was offered them, less what the map of errors expects
    sigmas: Column  # where they replace the site's
    excluded: list[str]
    angles: Angles = {}
    residuals: Column = {}
    position: list[float] | None = None
    rms: float = 0.0
    track_position: list[float] | None = None
    tracked_place: list[float] | None = None  # the same, carried to the fix's time
    track_velocity: list[float] | None = None

    @property
    def sensors(self) -> list[str]:
        """The fixed ones that gave it any value."""
        return list(self.ranges | {name: 0.0 for _, name in self.angles})

    def time_of(self, sensor: str) -> float:
        """The values of a round that shares an offset count as of one instant."""
        return self.epoch.times[sensor] if self.epoch.times and self.epoch.kind.stands_alone else self.time


def witnessed(table: FixTable, most: int | None = None) -> Iterator[Witnessed]:
    """Its first fixes that have an epoch of their own."""
    site, size, _, floor_names = table.labels
    chosen = [(at, epoch) for at, epoch in enumerate(table.epochs) if epoch is not None][:most]
    numbers = table.numbers[[at for at, _ in chosen]]
    records = zip(
        chosen,
        numbers[:, _FIELDS].tolist(),
        *(numbers[:, first : first + size].tolist() for first in _VECTORS),
        *_offered(table, numbers),
        strict=True,
    )
    for (at, epoch), record, position, track_position, velocity, ranges, sigmas, residuals in records:
        code, rms, lists_rows, slot, seq, time, now, height, likeliest, floor, track_time = record
        seen = Witnessed(
            table.targets[at],
            int(slot),
            int(seq),
            time,
            now,
            epoch,
            int(code),
            height,
            floor_names[int(likeliest)],
            floor_names[int(floor)],
            ranges,
            sigmas,
            excluded_of(table, at) if lists_rows else [],
        )
        if epoch.others:
            seen.excluded = [each for each in seen.excluded if each in site.sensors]
            seen.angles = {key: each.value for key, each in epoch.others.items() if each.code != PEER}
        if not seen.code & NO_POSITION:
            seen.position = position
            seen.rms = rms
            seen.residuals = residuals
        if not math.isnan(track_time):
            seen.track_velocity = velocity
            seen.track_position = track_position
            lag = time - track_time
            seen.tracked_place = [x + lag * v for x, v in zip(track_position, velocity, strict=True)]
        yield seen


def _offered(table: FixTable, numbers: Floats) -> Iterator[list[Column]]:
    """The fixed sensors' values, sigmas and residuals. Each is a list, with a column for each fix."""
    owners, own = table.rows_of(numbers, "rows")
    sensors, uses, sigmas, residuals = (
        table.rows[key][own] for key in ("sensor", "use", "sigma", "residual")
    )
    values = table.rows["value"][own] - table.rows["expected"][own]
    names = [table.labels.sensors[number] for number in sensors.tolist()]
    is_fixed = np.fromiter(map(table.labels.site.sensors.__contains__, names), bool, len(names))
    is_offered = is_fixed & (uses <= EXCLUDED)
    for given, is_kept in (
        (values, is_offered),
        (sigmas, is_offered & (sigmas != 0.0)),
        (residuals, is_offered & ~np.isnan(residuals)),
    ):
        pairs = zip(itertools.compress(names, is_kept.tolist()), given[is_kept].tolist(), strict=True)
        counts = np.bincount(owners[is_kept], minlength=len(numbers)).tolist()
        yield [dict(itertools.islice(pairs, count)) for count in counts]
