"""What a run shows of a site's performance, gathered in memory that does not grow with it."""

import collections
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tracker.analysis.blocks import Block, from_tables
from tracker.analysis.replay import Replay
from tracker.analysis.series import MOST_ROWS, STATUSES
from tracker.analysis.thinning import Thinned
from tracker.analysis.truth import Truth
from tracker.arrays import Floats
from tracker.engine.diagnosis.misfits import Finding
from tracker.engine.table import FixTable
from tracker.errors import InputError
from tracker.protocol import Json
from tracker.site.model import Site
from tracker.site.storeys import floor_numbers

ALLOWED_BEYOND = 0.05  # of the track's errors
X, Y, FLOOR, ERROR, RADIUS = range(5)  # a sample's columns
_SAMPLED = 5000  # gaps of each target, and residuals of each sensor
_MISSED = 2.5  # usual gaps, after which a target's track is no longer current,
_LEAST_OUTAGE = 1.0  # and seconds


class Pace(NamedTuple):
    """Of one target."""

    fixes: int
    seconds: float
    rate: float  # fixes a second, as they usually come
    available: float  # the share of that time in which it had a good track


class Acceptance(NamedTuple):
    site: Site
    status: Json  # at the end
    problems: list[Finding]
    span: tuple[float, float]
    paces: dict[str, Pace]
    residuals: dict[str, Floats]
    sample: Floats  # of the tracks. With a truth, only those that it covers, at their true places
    scored: int  # tracks that the truth covers,
    beyond: int  # those of them whose errors exceed the limit,
    held: int  # and those whose radii held
    unscored: int  # fixes that it covers, but that have no track

    @property
    def passes(self) -> bool:
        return self.beyond <= ALLOWED_BEYOND * self.scored


class _Times:
    def __init__(self) -> None:
        self.fixes = 0
        self.first = self.last = self.last_good = math.nan
        self.gaps = Thinned(_SAMPLED)
        self.good_gaps = Thinned(_SAMPLED)

    def add(self, times: Floats, is_good: np.ndarray) -> None:
        if not self.fixes:
            self.first = self.last = self.last_good = times[0]
        self.fixes += len(times)
        self.gaps.add(np.diff(times, prepend=self.last))
        self.good_gaps.add(np.diff(times[is_good], prepend=self.last_good))
        self.last = times[-1]
        self.last_good = times[is_good][-1] if is_good.any() else self.last_good

    def pace(self) -> Pace:
        gaps = self.gaps.rows[self.gaps.rows > 0]
        good = self.good_gaps.rows[self.good_gaps.rows > 0]
        seconds = float(self.last - self.first)
        if not len(gaps) or not seconds > 0:
            return Pace(self.fixes, 0.0, math.nan, math.nan)
        usual = float(np.median(gaps))
        current = np.where(good > max(_MISSED * usual, _LEAST_OUTAGE), usual, good).sum() / max(
            good.sum(), usual
        )
        return Pace(
            self.fixes, seconds, 1.0 / usual, float(current * (self.last_good - self.first) / seconds)
        )


def accept(replay: Replay, truth: Truth | None, within: float | None) -> Acceptance:
    problems: dict[tuple[str, tuple[str, ...]], Finding] = {}
    times = collections.defaultdict[str, _Times](_Times)
    residuals = collections.defaultdict[str, Thinned](lambda: Thinned(_SAMPLED))
    sample = Thinned(MOST_ROWS)
    counts = np.zeros(4, int)

    def tables() -> Iterator[FixTable]:
        for table in replay.tables():
            problems.update(replay.engine.diagnosis.findings)  # a restart would forget them
            yield (
                table.part([at for at in range(len(table)) if at not in table.losses])
                if table.losses
                else table
            )

    for block in from_tables(filter(None, tables())):
        track = block.estimates["track"]
        for number in np.unique(track.targets).tolist():
            is_own = track.targets == number
            times[track.names[number]].add(
                track.times[is_own], track.statuses[is_own] == STATUSES.index("good")
            )
        for sensor, values in block.residuals.items():
            residuals[sensor].add(values)
        rows, unscored = _rows(block, truth, replay.engine.site)
        sample.add(rows)
        errors = rows[:, ERROR]
        counts += [
            (errors >= 0).sum(),
            (errors > (within or math.inf)).sum(),
            (errors <= rows[:, RADIUS]).sum(),
            unscored,
        ]
    if not times:
        raise InputError("the files give no fixes")
    span = min(each.first for each in times.values()), max(each.last for each in times.values())
    if truth is not None and not counts[0] + counts[3]:
        raise truth.mismatch(np.array(span))
    if not len(sample.rows):
        raise InputError("none of the fixes has a track, so there is nothing to report on")
    engine = replay.engine
    return Acceptance(
        engine.site,
        engine.status(replay.now),
        list((problems | engine.diagnosis.findings).values()),
        span,
        {name: each.pace() for name, each in times.items()},
        {name: each.rows for name, each in residuals.items()},
        sample.rows,
        *counts.tolist(),
    )


def _rows(block: Block, truth: Truth | None, site: Site) -> tuple[Floats, int]:
    track = block.estimates["track"]
    numbers = floor_numbers(site)
    floors = [numbers.get(name, 0) for name in block.floors]
    places = track.positions[:, :2]
    errors = np.full(len(places), math.nan)
    if truth is not None:
        places = truth.at(track.names, track.targets, track.times)[:, :2]
        errors = np.linalg.norm(track.positions[:, :2] - places, axis=1)
    is_placed = ~np.isnan(places[:, 0])
    rows = np.column_stack([places, floors, errors, track.horizontal_radii])
    return rows[is_placed & track.present], int(np.sum(is_placed & ~track.present))
