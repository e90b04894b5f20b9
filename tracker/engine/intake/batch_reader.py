"""From a batch to rows. All are packed at once, and each round then only says where its own are."""

from itertools import repeat
from typing import NamedTuple

import numpy as np

from tracker.arrays import Records
from tracker.batches import Batch
from tracker.engine.counters import Counters
from tracker.engine.intake.no_readings import NoReadings
from tracker.engine.records import ROW
from tracker.engine.sensors.table import Roster, Sensors
from tracker.motion.models.kinds import RANGE
from tracker.protocol import SIGMA_LIMITS


class WholeRounds(NamedTuple):
    batch: Batch  # with only the site's sensors
    rows: Records
    # For each round:
    times: list[float]
    values: list[list[float]]
    rosters: list[Roster]
    firsts: list[int]  # where its rows begin
    is_usual: list[bool]  # it has a time and ranges, and nothing that only a message's reading can settle


def read_batch(batch: Batch, sensors: Sensors, counters: Counters, no_readings: NoReadings) -> WholeRounds:
    """Its rounds are counted as messages."""
    counters.received += len(batch.targets)
    try:
        everyone = sensors.rosters[tuple(batch.sensors)]
    except KeyError:
        batch = _without_strangers(batch, sensors, counters)
        everyone = sensors.rosters[tuple(batch.sensors)]
    is_present = batch.ranges == batch.ranges
    owners, columns = is_present.nonzero()
    counts = np.bincount(owners, minlength=len(batch.targets))
    ends = np.cumsum(counts)
    counters.ranges_received += len(owners)

    rows = np.zeros(len(owners), ROW)
    rows["sensor"] = np.array(everyone.numbers, int)[columns]
    rows["kind"] = RANGE
    rows["time"] = batch.times[owners]
    rows["value"] = values = batch.ranges[is_present]
    is_usual = (counts > 0) & (batch.times == batch.times)
    is_usual[owners[no_readings.concerns(values, owners)]] = False
    if batch.sigmas is not None:
        sigmas = batch.sigmas[is_present]
        is_usual[owners[(sigmas < SIGMA_LIMITS[0]) | (sigmas > SIGMA_LIMITS[1])]] = False
        rows["sigma"] = np.where(sigmas == sigmas, sigmas, 0.0)

    firsts = (ends - counts).tolist()
    if len(owners) == is_present.size:
        each_values = batch.ranges.tolist()
        rosters = list(repeat(everyone, len(batch.targets)))
    else:
        spans = list(map(slice, firsts, ends.tolist()))
        each_values = list(map(values.tolist().__getitem__, spans))
        names = tuple(map(batch.sensors.__getitem__, columns.tolist()))
        rosters = list(map(sensors.rosters.__getitem__, map(names.__getitem__, spans)))
    return WholeRounds(batch, rows, batch.times.tolist(), each_values, rosters, firsts, is_usual.tolist())


def _without_strangers(batch: Batch, sensors: Sensors, counters: Counters) -> Batch:
    names = sensors.respelt(batch.sensors)
    is_known = np.array([name in sensors.number for name in names], bool)
    heard = np.count_nonzero(batch.ranges == batch.ranges, axis=0) * ~is_known
    if strangers := [names[column] for column in np.flatnonzero(heard).tolist()]:
        sensors.note_strangers(strangers)
        counters.ranges_received += int(heard.sum())
        counters.refuse_ranges(
            "unknown_sensor", int(heard.sum()), f"{strangers[0]!r} is not in the site file"
        )
    known = [name for name in names if name in sensors.number]
    sigmas = None if batch.sigmas is None else batch.sigmas[:, is_known]
    return Batch(batch.targets, known, batch.times, batch.ranges[:, is_known], sigmas)
