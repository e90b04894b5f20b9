"""A fix beside the ranges that it was made from, for the diagnosis and for calibration."""

import math
from collections.abc import Iterator

import msgspec

from tracker.engine.intake.epoch import Epoch
from tracker.engine.intake.rows import PEER, Column
from tracker.engine.messages import excluded_among
from tracker.engine.records import EXCLUDED, column
from tracker.engine.table import FixTable
from tracker.flags import NO_POSITION
from tracker.quality.assessment import FLAG_CODE, POSITION, RMS

_NAMES = (
    "target",
    "seq",
    "time",
    "now",
    "first_row",
    "rows",
    "height",
    "likeliest_floor",
    "floor",
    "track_time",
)
_FIELDS = list(map(column, _NAMES))
_TRACK_POSITION = column("track_position")
_TRACK_VELOCITY = column("track_velocity")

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
    """Those among its first fixes that have an epoch of their own."""
    if most is not None and len(table) > most:
        table = table.part(range(most))
    site, size, sensor_names, floor_names = table.labels
    sensors = [sensor_names[number] for number in table.rows["sensor"].tolist()]
    values = (table.rows["value"] - table.rows["expected"]).tolist()
    sigmas, uses, residuals = (table.rows[key].tolist() for key in ("sigma", "use", "residual"))
    for name, epoch, record in zip(table.targets, table.epochs, table.numbers.tolist(), strict=True):
        if epoch is None:
            continue
        slot, seq, time, now, first, count, height, likeliest, floor, track_time = map(
            record.__getitem__, _FIELDS
        )
        own = range(int(first), int(first + count))
        offered = [at for at in own if uses[at] <= EXCLUDED and sensors[at] in site.sensors]
        seen = Witnessed(
            name,
            int(slot),
            int(seq),
            time,
            now,
            epoch,
            int(record[FLAG_CODE]),
            height,
            floor_names[int(likeliest)],
            floor_names[int(floor)],
            {sensors[at]: values[at] for at in offered},
            {sensors[at]: sigmas[at] for at in offered if sigmas[at]},
            excluded_among(own, uses, sensors) if any(uses[own.start : own.stop]) else [],
        )
        if epoch.others:
            seen.excluded = [each for each in seen.excluded if each in site.sensors]
            seen.angles = {key: each.value for key, each in epoch.others.items() if each.code != PEER}
        if not seen.code & NO_POSITION:
            seen.position = record[POSITION : POSITION + size]
            seen.rms = record[RMS]
            seen.residuals = {sensors[at]: residuals[at] for at in offered if not math.isnan(residuals[at])}
        if not math.isnan(track_time):
            seen.track_velocity = velocity = record[_TRACK_VELOCITY : _TRACK_VELOCITY + size]
            seen.track_position = position = record[_TRACK_POSITION : _TRACK_POSITION + size]
            seen.tracked_place = [
                x + (time - track_time) * v for x, v in zip(position, velocity, strict=True)
            ]
        yield seen
