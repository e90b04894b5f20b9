"""A recording's epochs as arrays, thinned evenly where there are too many."""

import collections
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracker.analysis.replay import Replay
from tracker.analysis.truth import Truth
from tracker.arrays import Floats
from tracker.engine.witness import Witnessed, witnessed
from tracker.errors import InputError
from tracker.protocol import RangeMessage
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
    site = replay.sites[-1]
    chance = np.random.default_rng(0)
    names, room, seen = [*site.sensors, *newcomers], _MOST_CELLS // len(site.sensors), 0
    # For each epoch: its ranges, their times, the track's position and velocity, its height, if it floats.
    kept, targets = np.empty((room, 2 * len(names) + 2 * site.size + 2)), [""] * room
    waiting: dict[str, dict[str, tuple[float, float]]] = collections.defaultdict(dict)

    def overhear(message: RangeMessage, now: float) -> None:
        metres = 1.0 if message.ranges else site.propagation_speed
        for name in newcomers:
            if name in message.values:
                waiting[message.target][name] = metres * message.values[name], message.time or now

    def keep(fix: Witnessed) -> None:
        nonlocal seen
        if fix.epoch.places:
            raise InputError(
                "sensors that are carried cannot be calibrated: the ranges must be from fixed places"
            )
        heard = waiting.pop(fix.target, {})
        row = seen if seen < room else int(chance.integers(seen + 1))
        seen += 1
        if row < room:
            floats = not fix.epoch.kind.stands_alone
            for name, value in fix.ranges.items():
                heard[name] = value, fix.time_of(name)
            height: float | None = fix.height
            if math.isnan(fix.height) and (height := site.kind_of(fix.target).height) is not None:
                height += site.floors[fix.likeliest_floor].z[0] if fix.likeliest_floor else 0.0
            ranges, times = zip(*(heard.get(name, (math.nan, math.nan)) for name in names), strict=True)
            place = fix.tracked_place or [math.nan] * site.size
            velocity = fix.track_velocity or [0.0] * site.size
            kept[row] = *ranges, *times, *place, *velocity, height, floats
            targets[row] = fix.target

    replay.engine.diagnosis.sample_size = 0  # it would only advise the calibration that is under way
    replay.on_message = overhear if newcomers else None
    for table in replay.unselected():
        replay.wanted(table)  # which notes what there is, in case none of it is selected
        for fix in witnessed(table):
            arrival = fix.now + replay.engine.clock_ahead if replay.is_recorded else None
            if fix.ranges and replay.selection.has_time(fix.time, arrival):
                keep(fix)
    replay.selection.refuse_nothing()
    if not seen:
        raise InputError("there are no ranges from the site's sensors")
    ends = np.cumsum([len(names), len(names), site.size, site.size, 1])
    ranges, times, places, velocities, heights, floats = map(
        np.ascontiguousarray, np.hsplit(kept[:seen], ends)
    )
    ranges[~(((ranges >= 0) | (floats > 0)) & (np.abs(ranges) < 1e15))] = math.nan
    known = [None if math.isnan(each) else each for each in heights[:, 0].tolist()]
    return Sample(targets[:seen], ranges, times, places, velocities, known, bool(floats.any()))


def positions_at_ranges(
    site: Site, sample: Sample, paths: Truth | None, point: Sequence[float] | None
) -> Floats | None:
    """Where the target really was when each range was measured, from a truth table or one standing point."""
    epochs, sensors = sample.times.shape
    if paths is not None:
        known = paths.of([name for name in sample.targets for _ in range(sensors)], sample.times.ravel())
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
