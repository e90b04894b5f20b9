"""A run's fixes in blocks of columns, whether they are read from a file or come from the engine."""

import collections
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tracker.analysis.series import KINDS, STATUSES, Series
from tracker.arrays import Floats
from tracker.files.fixes import SavedFix

if TYPE_CHECKING:
    from tracker.engine.table import FixTable

_BLOCK = 10_000  # fixes
_CODES = {status: code for code, status in enumerate((*STATUSES, None))}
_NOWHERE = (math.nan,) * 3


class Block(NamedTuple):
    targets: list[str]
    estimates: dict[str, Series]  # of each of the KINDS
    seqs: list[int]
    floors: list[str | None]
    zones: list[list[str]]
    residuals: dict[str, Floats]  # each sensor's, in order


def from_saved(fixes: Iterable[SavedFix]) -> Iterator[Block]:
    numbers: dict[str, int] = {}
    fixes = iter(fixes)
    while block := list(itertools.islice(fixes, _BLOCK)):
        targets = [numbers.setdefault(fix.target, len(numbers)) for fix in block]
        rows = {kind: [_row(*each, kind) for each in zip(targets, block, strict=True)] for kind in KINDS}
        heard = collections.defaultdict(list)
        for sensor, value in itertools.chain.from_iterable(fix.residuals.items() for fix in block):
            heard[sensor].append(value)
        yield Block(
            [fix.target for fix in block],
            {kind: Series(list(numbers), np.array(rows[kind], float)) for kind in KINDS},
            [fix.seq for fix in block],
            [fix.floor for fix in block],
            [fix.zones for fix in block],
            {sensor: np.array(values) for sensor, values in heard.items()},
        )


def _row(target: int, fix: SavedFix, kind: str) -> tuple[float | None, ...]:
    """A track has its own status. The first release wrote none, and then the fix's stands in."""
    if (own := fix if kind == "position" else fix.track) is None:
        return target, _CODES["none"], _CODES[None], fix.time, None, None, None, *_NOWHERE
    status = fix.status if own is fix else own.horizontal_status or fix.status
    place = (*(own.position or ()), *_NOWHERE)[:3]
    statuses = _CODES[status], _CODES[own.horizontal_status]
    return target, *statuses, own.time, own.radius, own.horizontal_radius, own.yaw, *place


def from_tables(tables: "Iterable[FixTable]") -> Iterator[Block]:
    from tracker.engine.columns import columns_of  # saved fixes need no compiler
    from tracker.engine.table import FixTable

    numbers: dict[str, int] = {}
    for table in FixTable.regrouped(tables, _BLOCK // 10):
        columns = columns_of(table)
        count = len(table)
        targets = [numbers.setdefault(name, len(numbers)) for name in table.targets]
        statuses, flat = ([_CODES[each] for each in columns[key]] for key in ("status", "horizontal_status"))
        tracked = np.array([_CODES[each or None] for each in columns["track_horizontal_status"]])
        track_times = np.where(tracked == _CODES[None], columns["time"], columns["track_time"])
        heads: dict[str, tuple[ArrayLike, ...]] = {
            "position": (targets, statuses, flat, columns["time"]),
            "track": (targets, np.minimum(tracked, _CODES["none"]), tracked, track_times),
        }
        estimates = {}
        for kind, prefix in zip(KINDS, ("", "track_"), strict=True):
            radii = columns[f"{prefix}radius"], columns[f"{prefix}horizontal_radius"]
            yaws = columns.get(f"{prefix}yaw", np.full(count, math.nan))
            no_z = np.full((count, 3 - table.labels.size), math.nan)
            rows = np.column_stack([*heads[kind], *radii, yaws, columns[f"{prefix}position"], no_z])
            estimates[kind] = Series(list(numbers), rows)
        heard = zip(columns["sensors"], columns["residuals"].T, strict=True)
        yield Block(
            table.targets,
            estimates,
            columns["seq"].astype(int).tolist(),
            [each or None for each in columns.get("floor", [""] * count)],
            columns.get("zones", [[]] * count),
            {sensor: known for sensor, each in heard if len(known := each[~np.isnan(each)])},
        )
