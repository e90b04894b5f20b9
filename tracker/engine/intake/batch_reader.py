"""From a batch to rows. All are packed at once, and each round then only says where its own are."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tracker.batches import Batch
from tracker.engine.counters import Counters
from tracker.engine.intake.batch_rows import lay_out
from tracker.engine.intake.no_readings import NoReadings
from tracker.engine.queue import Queue
from tracker.engine.sensors.table import Roster, Sensors

# A round's target, time and sensors, its time and values as bytes, where its rows begin, and its index in the
# batch. It has no roster if it lacks a time or ranges, or holds what only a message's reading can settle.
WholeRound = tuple[str, float, Roster | None, bytes, int, int]


class ReadBatch(NamedTuple):
    batch: Batch  # with only the site's sensors
    rounds: Iterable[WholeRound]


def read_batch(
    batch: Batch, queue: Queue, sensors: Sensors, counters: Counters, no_readings: NoReadings
) -> ReadBatch:
    """Its rows go into the queue, and its rounds are counted as messages."""
    count = len(batch.targets)
    counters.received += count
    try:
        everyone = sensors.rosters[tuple(batch.sensors)]
    except KeyError:
        batch = _without_strangers(batch, sensors, counters)
        everyone = sensors.rosters[tuple(batch.sensors)]
    rows, values, owners, edges, timed, is_unusual = lay_out(batch, everyone.numbers)
    counters.ranges_received += len(rows)

    rosters: list[Roster | None] = [everyone] * count
    packed: Iterable[bytes]
    if 0 < len(rows) == batch.ranges.size:
        packed = timed.view(f"V{timed.nbytes // count}").tolist()
    else:
        starts = (edges + np.arange(count + 1)).tolist()
        packed = map(bytes, map(timed.data.__getitem__, map(slice, starts, starts[1:])))
        spans = map(slice, edges.tolist(), edges[1:].tolist())
        names = tuple(map(sensors.names.__getitem__, rows["sensor"].tolist()))
        rosters = list(map(sensors.rosters.__getitem__, map(names.__getitem__, spans)))
    for index in is_unusual.nonzero()[0].tolist() + no_readings.rounds_in_doubt(values, owners):
        rosters[index] = None
    first_rows = (edges[:-1] + queue.row_count).tolist()
    queue.add_rows(rows)
    rounds = zip(batch.targets, batch.times.tolist(), rosters, packed, first_rows, range(count), strict=True)
    return ReadBatch(batch, rounds)


def as_messages(batch: Batch) -> ReadBatch:
    """Nothing is packed or counted, and no round has a roster."""
    rounds = enumerate(zip(batch.targets, batch.times.tolist(), strict=True))
    return ReadBatch(batch, [(name, time, None, b"", 0, index) for index, (name, time) in rounds])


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
