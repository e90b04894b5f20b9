"""A run's fixes as arrays: in batches, or as a sample of bounded size."""

import collections
import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from tracker.analysis.thinning import Thinned
from tracker.arrays import Floats
from tracker.errors import InputError
from tracker.files.fixes import SavedFix

KINDS = ("position", "track")
STATUSES = ("good", "degraded", "none")
MOST_ROWS = 250_000
_BATCH = 10_000
_MOST_RESIDUALS = 20_000  # for each sensor
_CODES = {status: code for code, status in enumerate((*STATUSES, None))}
_NOWHERE = (np.nan,) * 3


class Series:
    """One kind of estimate, a row for each fix, NaN where the fix has none.

    Targets count through the `names`, and statuses through STATUSES. On a 2-D site z is NaN.
    """

    def __init__(self, names: list[str], rows: Floats) -> None:
        self.names, self.rows, self.targets, self.positions = names, rows, rows[:, 0].astype(int), rows[:, 7:]
        self.statuses, self.horizontal_statuses, self.times, self.radii, self.horizontal_radii = rows.T[1:6]
        self.yaws = rows[:, 6]
        self.present = ~np.isnan(self.positions[:, 0])

    def errors(self, reference: Floats) -> Floats:
        """In the coordinates that the reference has."""
        return np.asarray(self.positions[:, : reference.shape[1]] - reference)


def batches(fixes: Iterable[SavedFix]) -> Iterator[tuple[list[SavedFix], dict[str, Series]]]:
    numbers: dict[str, int] = {}
    fixes = iter(fixes)
    while batch := list(itertools.islice(fixes, _BATCH)):
        targets = [numbers.setdefault(fix.target, len(numbers)) for fix in batch]
        rows = {kind: [_row(*each, kind) for each in zip(targets, batch, strict=True)] for kind in KINDS}
        yield batch, {kind: Series(list(numbers), np.array(rows[kind], float)) for kind in KINDS}


def _row(target: int, fix: SavedFix, kind: str) -> tuple[float | None, ...]:
    """A track has its own status. The first release wrote none, and then the fix's stands in."""
    if (own := fix if kind == "position" else fix.track) is None:
        return target, _CODES["none"], _CODES[None], fix.time, None, None, None, *_NOWHERE
    status = fix.status if own is fix else own.horizontal_status or fix.status
    place = (*(own.position or ()), *_NOWHERE)[:3]
    return (
        target,
        _CODES[status],
        _CODES[own.horizontal_status],
        own.time,
        own.radius,
        own.horizontal_radius,
        own.yaw,
        *place,
    )


class RunSample:
    def __init__(self, fixes: Iterable[SavedFix]) -> None:
        self.counts = collections.Counter[str]()  # of all the fixes of each target
        rows, residuals = (
            Thinned(MOST_ROWS),
            collections.defaultdict[str, Thinned](lambda: Thinned(_MOST_RESIDUALS)),
        )
        floors, self.floor_names = Thinned(MOST_ROWS), dict[str, int]()
        for batch, estimates in batches(fixes):
            on = [
                (fix.time, self.floor_names.setdefault(fix.floor, len(self.floor_names)))
                for fix in batch
                if fix.floor
            ]
            floors.add(np.reshape(on, (-1, 2)))
            self.counts.update(fix.target for fix in batch)
            rows.add(np.stack([estimates[kind].rows for kind in KINDS], axis=1))
            heard = collections.defaultdict(list)
            for sensor, value in itertools.chain.from_iterable(fix.residuals.items() for fix in batch):
                heard[sensor].append(value)
            for sensor, values in heard.items():
                residuals[sensor].add(np.array(values))
        self.floors = floors.rows  # times, and numbers that count through the floors' names
        self.residuals = {sensor: each.rows for sensor, each in residuals.items()}
        every = (Series(list(self.counts), own) for own in rows.rows.swapaxes(0, 1))
        self.estimates = {kind: each for kind, each in zip(KINDS, every, strict=True) if each.present.any()}
        if not self.estimates:
            raise InputError("none of the fixes has a position")
