"""A recording's epochs as arrays, thinned evenly where there are too many."""

import collections
import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracker.analysis.replay import Replay
from tracker.analysis.truth import refuse_no_overlap, true_positions
from tracker.arrays import Floats
from tracker.engine.fixing import Witnessed
from tracker.engine.rounds.epoch import Epoch
from tracker.errors import InputError
from tracker.files.point_tables import Paths
from tracker.messages import FixMessage
from tracker.protocol import Json, RangeMessage
from tracker.site.model import Site

_MOST_CELLS = 400_000  # epochs times sensors


class Sample(NamedTuple):
    """A row for each epoch. `ranges` and `times` have a column for each sensor, NaN where unheard."""

    targets: list[str]
    ranges: Floats
    times: Floats
    positions: Floats  # of the track, at the epoch's mean time
    velocities: Floats
    heights: list[float | None]  # of each epoch's target, where it is known
    floats: bool  # the ranges are from arrival times, so each row has an unknown offset of its own

    def part(self, rows: NDArray[np.intp]) -> "Sample":
        targets, heights = [self.targets[row] for row in rows], [self.heights[row] for row in rows]
        return Sample(
            targets,
            self.ranges[rows],
            self.times[rows],
            self.positions[rows],
            self.velocities[rows],
            heights,
            self.floats,
        )


def take_sample(replay: Replay, newcomers: Sequence[str] = ()) -> Sample:
    """The columns are the site's sensors, then the `newcomers`, which are in no site yet."""
    engine, site, chance = replay.engine, replay.sites[-1], np.random.default_rng(0)
    kept: list[tuple[Epoch, FixMessage, float | None]] = []
    room, seen = _MOST_CELLS // len(site.sensors), 0
    waiting: dict[str, dict[str, tuple[float, float]]] = collections.defaultdict(dict)

    def overhear(message: RangeMessage, now: float) -> None:
        metres = 1.0 if message.ranges else site.propagation_speed
        for name in newcomers:
            if name in message.values:
                waiting[message.target][name] = metres * message.values[name], message.time or now

    def keep(witnessed: Witnessed) -> None:
        nonlocal seen
        target, epoch, fix = witnessed
        height = target.gauge.at(fix["time"]) if target.gauge else None
        if not replay.selection.has_time(fix["time"], replay.arrival):
            return
        if heard := waiting.pop(fix["target"], None):
            epoch = copy.copy(epoch)
            epoch.times = {name: epoch.time_of(name) for name in epoch.values}
            epoch.times |= {name: time for name, (_, time) in heard.items()}
            epoch.values = epoch.values | {name: value for name, (value, _) in heard.items()}
        seen += 1
        if seen <= room:
            kept.append((epoch, fix, height))
        elif (slot := chance.integers(seen)) < room:
            kept[slot] = epoch, fix, height

    engine.watch(keep, sample_size=0)  # a diagnosis would only advise the calibration that is under way
    replay.on_message = overhear
    collections.deque(replay, maxlen=0)
    names = [*site.sensors, *newcomers]
    if any(epoch.places for epoch, *_ in kept):
        raise InputError(
            "sensors that are carried cannot be calibrated: the ranges must be from fixed places"
        )
    if not kept:
        raise InputError("there are no ranges from the site's sensors")
    nowhere: Json = {"position": [math.nan] * site.size, "velocity": [0.0] * site.size, "time": 0.0}
    tracks = [fix.get("track", nowhere) for _, fix, _ in kept]
    ranges = np.array([[epoch.values.get(name, math.nan) for name in names] for epoch, *_ in kept])
    are_arrivals = np.array([[not epoch.kind.stands_alone] for epoch, *_ in kept])
    ranges[~(((ranges >= 0) | are_arrivals) & (np.abs(ranges) < 1e15))] = math.nan
    velocities = np.array([track["velocity"] for track in tracks])
    lags = np.array([[fix["time"] - track["time"]] for (_, fix, _), track in zip(kept, tracks, strict=True)])
    return Sample(
        [fix["target"] for _, fix, _ in kept],
        ranges,
        np.array(
            [
                [epoch.time_of(name) if name in epoch.values else math.nan for name in names]
                for epoch, *_ in kept
            ]
        ),
        np.array([track["position"] for track in tracks]) + lags * velocities,
        velocities,
        [site.kind_of(fix["target"]).height if height is None else height for _, fix, height in kept],
        bool(are_arrivals.any()),
    )


def positions_at_ranges(
    site: Site, sample: Sample, paths: Paths | None, point: Sequence[float] | None
) -> Floats | None:
    """Where the target really was when each range was measured, from a truth table or one standing point."""
    epochs, sensors = sample.times.shape
    if paths is not None:
        times = sample.times.ravel()
        known = true_positions(paths, [name for name in sample.targets for _ in range(sensors)], times)
        refuse_no_overlap(known, paths, times[~np.isnan(times)])
    elif point is None:
        return None
    elif len(set(sample.targets)) > 1:
        raise InputError("--at is one target's place, but the ranges are to several")
    else:
        known = np.tile(point, (epochs * sensors, 1))
    if known.shape[1] == 2 and None not in sample.heights:
        known = np.column_stack([known, np.repeat(np.array(sample.heights), sensors)])
    if not site.size <= known.shape[1] <= 3:
        raise InputError(f"the true position needs {site.size} coordinates, like the sensors")
    return known[:, : site.size].reshape(epochs, sensors, site.size)
