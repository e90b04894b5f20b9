"""Smoothing a replay: each `track` is estimated from later ranges too.

This is a two-filter smoother. The engine's own filter runs again, backwards in time, from what it had learnt
by the end. At each fix the forward estimate has seen the ranges up to it, and the backward one only those
after it, so the two can be combined. Fixes are held back in blocks, so memory does not grow with the file.
"""

import bisect
import collections
import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from typing import TypeVar

import numpy as np

from tracker.analysis.backwards import motions_of, retrace
from tracker.analysis.combining import combine
from tracker.analysis.mirroring import Odometry, Step, odometry_in
from tracker.engine.intake.arrivals import Stamps
from tracker.engine.intake.epoch import Epoch
from tracker.engine.records import SPEED, column
from tracker.engine.table import FixTable, Labels, Trace, records_of

_BLOCK = 3000  # fixes that are let go at once, while as many again wait behind them,
_BLOCK_FOR_EACH = 50  # or this many for each target
_REFERENCES = 3  # whose next beacons an epoch waits for, unless those are all
_NO_PLACES = np.empty((0, 3))
_ROUND_FIELDS = ["target", "seq", "first_row", "rows", "body", "body_seq"]
_BEGINS_PATH = column("begins_path")
Note = TypeVar("Note")


@dataclasses.dataclass(eq=False)
class _Path:
    """Of one target, since its track last began."""

    steps: list[Step] = dataclasses.field(default_factory=list)
    reports: list[Odometry] = dataclasses.field(default_factory=list)
    newest: dict[int, bytes] = dataclasses.field(default_factory=dict)  # its record, and then its tags'
    trace: Trace = dataclasses.field(init=False)  # for the site's arrays


def smoothed(tables: Iterable[tuple[FixTable, Note]]) -> Iterator[tuple[FixTable, Note]]:
    """The tables, which must have their traces, with their tracks rewritten. Each keeps its note."""
    paths = _Paths()
    held: collections.deque[tuple[FixTable, Note]] = collections.deque()
    count = 0
    for table, note in tables:
        paths.add(table)
        held.append((table, note))
        count += len(table)
        if count >= 2 * (block := max(_BLOCK, _BLOCK_FOR_EACH * len(paths.open))):
            leaving = []
            while count - len(held[0][0]) >= block:
                leaving.append(held.popleft())
                count -= len(leaving[-1][0])
            paths.smooth({table for table, _ in leaving})
            yield from leaving
    paths.smooth({table for table, _ in held})
    yield from held


class _Paths:
    """A path ends where its track begins again, and at a reload or a restart."""

    def __init__(self) -> None:
        self.open: dict[str, _Path] = {}
        self._all: list[_Path] = []
        self._labels: Labels | None = None
        self._reports: dict[int, collections.deque[Odometry]] = {}  # by slot, since its last fix
        self._unsettled = collections.deque[tuple[Step, Epoch]](maxlen=2 * _BLOCK)  # and their raw stamps

    def add(self, table: FixTable) -> None:
        trace = table.trace
        if trace is None:
            return
        table.trace = None
        if table.labels is not self._labels:
            self._labels = table.labels
            self.open.clear()
            self._unsettled.clear()
            self._reports.clear()
        motions = motions_of(trace.snapshots, table.records, trace.frames)
        newest: dict[tuple[_Path, int], int] = {}
        index = 0
        for own, (slot, seq, first, count, body, body_seq) in zip(
            trace.rounds, trace.rounds[_ROUND_FIELDS].tolist(), strict=True
        ):
            rows = table.rows[first : first + count]
            if count and rows[0]["kind"] == SPEED:
                self._reports.setdefault(slot, collections.deque(maxlen=_BLOCK)).append(odometry_in(rows))
            if not seq:
                continue
            epoch = table.epochs[index]
            places = trace.places[rows["place"][rows["place"] > 0] - 1] if len(trace.places) else _NO_PLACES
            step = Step(table, index, None if epoch is None else own, rows, places, motions[index], False)
            if index not in table.losses:
                newest[self._extend(step, slot), 0] = index
            if epoch is not None and isinstance(epoch.kind, Stamps) and epoch.kind.clocks.heard_at:
                self._restamp(step, epoch, epoch.kind)
            index += 1
            if body_seq:
                path = self._extend(Step(table, index, own, rows, places, motions[index], True), body)
                newest[path, 0] = index
                newest[path, 1 + int(own["tag_number"])] = index - 1
                index += 1
        for (path, number), index in newest.items():
            path.newest[number] = trace.snapshots[index : index + 1].view(np.uint8).tobytes()
            path.trace = trace._replace(snapshots=np.empty(0, trace.snapshots.dtype))

    def _extend(self, step: Step, slot: int) -> _Path:
        name = step.table.targets[step.index]
        reports = self._reports.pop(slot, ())
        if step.table.numbers[step.index, _BEGINS_PATH]:
            self.open.pop(name, None)
            reports = ()
        if name not in self.open:
            self.open[name] = _Path()
            self._all.append(self.open[name])
        path = self.open[name]
        path.steps.append(step)
        path.reports += reports
        return path

    def smooth(self, leaving: set[FixTable]) -> None:
        for path in self._all:
            steps = list(itertools.takewhile(lambda step: step.table in leaving, path.steps))
            if steps:
                self._rewrite(path, steps)
                del path.steps[: len(steps)]
                passed = bisect.bisect(path.reports, steps[-1].forward["time"], key=lambda each: each.time)
                del path.reports[: max(passed - 1, 0)]
        self._all = [path for path in self._all if path.steps]
        self.open = {name: path for name, path in self.open.items() if path.steps}

    def _rewrite(self, path: _Path, steps: list[Step]) -> None:
        site = steps[0].table.labels.site
        backward, frame = retrace(path.steps, path.reports, path.newest, site, path.trace)
        forward = np.array([step.forward for step in steps])
        fixes = np.array([step.table.numbers[step.index] for step in steps])
        combine(records_of(fixes), forward, backward[: len(steps)], frame, site)
        for step, fix in zip(steps, fixes, strict=True):
            step.table.numbers[step.index] = fix

    def _restamp(self, step: Step, epoch: Epoch, kind: Stamps) -> None:
        """The backward filter gets each epoch's arrivals by the clocks as the next beacons have left them."""
        heard = kind.clocks.heard_at.values()
        while self._unsettled and self._unsettled[0][1].start < epoch.start:
            earlier, raw = self._unsettled[0]
            if min(heard) <= raw.start and sum(each > raw.start for each in heard) < _REFERENCES:
                break
            self._unsettled.popleft()
            assert isinstance(raw.kind, Stamps)
            settled = raw.kind.in_metres("", raw, 0.0)
            earlier.rows = earlier.rows.copy()
            earlier.rows["value"][: len(raw.values)] = [settled.values[name] for name in raw.values]
            sigmas = settled.sigmas or {}
            earlier.rows["sigma"][: len(raw.values)] = [sigmas.get(name, 0.0) for name in raw.values]
        self._unsettled.append((step, epoch))
