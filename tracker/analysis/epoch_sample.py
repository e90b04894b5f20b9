"""A recording's epochs as arrays, thinned evenly where there are too many."""

import collections
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tracker.analysis.adjustment import Rounds
from tracker.analysis.replay import Replay
from tracker.analysis.truth import Truth
from tracker.arrays import Floats
from tracker.engine.witness import Witnessed, witnessed
from tracker.errors import InputError
from tracker.protocol import RangeMessage
from tracker.site.model import Site

_MOST_CELLS = 400_000  # epochs times sensors,
_MOST_EPOCHS = 3000  # and epochs
_ROUTE_DOUBT = 2.0  # metres. It is wide, since all the epochs on a leg share their error


class Sample(NamedTuple):
    """A row for each epoch. `ranges` and `times` have a column for each sensor, NaN where unheard."""

    targets: list[str]
    ranges: Floats
    times: Floats
    positions: Floats  # of the track, at the epoch's mean time
    velocities: Floats
    heights: list[float | None]  # of each epoch's target, where it is known
    floats: bool  # the ranges are from arrival times, so each row has an unknown offset of its own


def take_sample(replay: Replay, newcomers: Sequence[str] = ()) -> Sample:
    """The columns are the site's sensors, then the `newcomers`, which are in no site yet."""
    site = replay.sites[-1]
    chance = np.random.default_rng(0)
    names, room, seen = [*site.sensors, *newcomers], min(_MOST_CELLS // len(site.sensors), _MOST_EPOCHS), 0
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
    replay.newcomers = list(newcomers)
    replay.on_message = overhear if newcomers else None
    for table in filter(None, replay.unselected()):
        replay.wanted(table)  # which notes what there is, in case none of it is selected
        for fix in witnessed(table):
            arrival = fix.now + replay.engine.clock_ahead if replay.is_recorded else None
            if fix.ranges and replay.selection.has_time(fix.time, arrival):
                keep(fix)
    replay.selection.refuse_nothing()
    if not seen:
        raise InputError("there are no ranges from the site's sensors")
    order = np.argsort(np.nanmax(kept[:seen, len(names) : 2 * len(names)], axis=1), kind="stable")
    targets = [targets[row] for row in order]
    ends = np.cumsum([len(names), len(names), site.size, site.size, 1])
    ranges, times, places, velocities, heights, floats = map(
        np.ascontiguousarray, np.hsplit(kept[order], ends)
    )
    ranges[~(((ranges >= 0) | (floats > 0)) & (np.abs(ranges) < 1e15))] = math.nan
    known = [None if math.isnan(each) else each for each in heights[:, 0].tolist()]
    return Sample(targets, ranges, times, places, velocities, known, bool(floats.any()))


def rounds_of(site: Site, sample: Sample, path: Truth | None, point: Sequence[float] | None) -> Rounds:
    """With the places that a truth, a route or one standing point gives, or else the track's."""
    is_heard = ~np.isnan(sample.ranges)
    times = np.where(is_heard, sample.times, 0.0).sum(axis=1) / is_heard.sum(axis=1).clip(1)
    owners, sensors = np.nonzero(is_heard)
    places = np.pad(sample.positions, ((0, 0), (0, 3 - site.size)))
    doubts = np.tile([math.inf, math.inf, math.inf if site.size == 3 else 0.0], (len(places), 1))
    moves = np.pad(sample.velocities, ((0, 0), (0, 3 - site.size)))[owners]
    moves *= (sample.times[is_heard] - times[owners])[:, None]
    heights = np.array(sample.heights, float)
    places[:, 2] = np.where(np.isnan(heights), places[:, 2], heights)
    doubts[~np.isnan(heights), 2] = 0.0
    names, targets = np.unique(sample.targets, return_inverse=True)
    if point is not None:
        if len(set(sample.targets)) > 1:
            raise InputError("--at is one target's place, but the ranges are to several")
        if not (site.size if np.isnan(heights).any() else 2) <= len(point) <= 3:
            raise InputError(f"the true position needs {site.size} coordinates, like the sensors")
        size = min(len(point), site.size)
        places[:, :size] = point[:size]
        doubts[:, :size] = moves[:] = 0.0
    elif path is not None:
        known = path.of_tags(site, names.tolist(), targets, times)[:, : site.size]
        if np.isnan(known).all():
            raise path.mismatch(times)
        size = known.shape[1]
        places[:, :size] = known
        doubts[:, :size] = _ROUTE_DOUBT * path.is_route
        if not path.is_route:
            own = path.of_tags(site, names.tolist(), targets[owners], sample.times[is_heard])
            moves[:, :size] = own[:, :size] - known[owners]

    is_placed = np.asarray(~np.isnan(places).any(axis=1) & is_heard.any(axis=1))
    is_placed[owners[np.isnan(moves).any(axis=1)]] = False
    if not is_placed.any():
        raise InputError("no epoch has a position to start from: too few of the site's sensors are heard")
    rounds = Rounds(places, targets, doubts, sample.floats, owners, sensors, sample.ranges[is_heard], moves)
    return rounds.part(is_placed)
