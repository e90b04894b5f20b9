"""What a table's first values say about its columns, when they are held against the site's geometry."""

import collections
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.files.table import Table
from tracker.site.ids import spellings, standard
from tracker.site.model import Site
from tracker.site.shape import extent

Row = list[str]
Round = dict[str, float]  # metres, for each of the site's sensors

FAR_BETTER = 4.0
FITS = 0.05  # of the site's size: the largest residual of a reading that may be right
_TRIED_ROUNDS, _TRIED_TARGETS = 8, 4


class Fit(NamedTuple):
    position: Floats
    miss: float  # the RMS residual, in metres


def rounds_of(site: Site, readings: Iterable[tuple[str, float]]) -> list[Round]:
    """The first few. A round of three or more ends where a sensor comes again."""
    known, rounds = spellings(site.sensors), [Round()]
    for name, value in readings:
        if (sensor := known.get(standard(name))) is not None and abs(value) < 1e12:
            if sensor in rounds[-1] and len(rounds[-1]) > 2:
                rounds.append({})
            rounds[-1][sensor] = value
    return [each for each in rounds if len(each) > 2][:_TRIED_ROUNDS]


def fitted(site: Site, values: Round, has_offset: bool) -> Fit:
    """Roughly, and in the plane unless there are values to spare. It needs nothing compiled."""
    from scipy.optimize import least_squares

    places, measured = (
        np.array([site.sensors[name].position for name in values]),
        np.array([*values.values()]),
    )
    unknowns = min(site.unknowns, max(len(values) - 1 - has_offset, 2))
    start = places.mean(axis=0) + 0.05 * np.ptp(places, axis=0).max() * np.array([1, 0.7, -1])[: site.size]
    fixed = start[unknowns:] if site.target_height is None else [site.target_height]

    def residuals(x: Floats) -> Floats:
        errors = measured - np.linalg.norm(places - np.r_[x, fixed], axis=1)
        return np.asarray(errors - has_offset * errors.mean())

    found = least_squares(residuals, start[:unknowns], method="lm", max_nfev=100)
    return Fit(found.x[:2], math.sqrt(np.mean(found.fun**2)))


def miss_of(site: Site, rounds: Sequence[Round], has_offset: bool) -> float:
    """The usual residual of those that have a value to spare, or infinity."""
    misses = [fitted(site, each, has_offset).miss for each in rounds if len(each) > 2 + has_offset]
    return float(np.median(misses)) if misses else math.inf


def range_misfit(site: Site, readings: Iterable[tuple[str, float]]) -> float | None:
    """The usual residual of these as ranges, or None if they cannot be."""
    rounds = rounds_of(site, readings)
    miss = math.inf if are_labels(rounds) else miss_of(site, rounds[:3], False)
    return miss if miss < FITS * extent(site) else None


def are_labels(rounds: Sequence[Round]) -> bool:
    """Ids and coordinates may happen to fit, but they are round numbers that never change."""
    values = {pair for each in rounds for pair in each.items()}
    return len(values) == len(dict(values)) and all(value == round(value, 2) for _, value in values)


def unsteadiness(fits: Sequence[Fit]) -> float:
    """Metres by which rounds miss their own positions, and those jump. NaN if there are too few to say."""
    steps = [math.dist(one.position, other.position) for one, other in itertools.pairwise(fits)]
    return (
        float(np.quantile(steps, 0.75) + np.quantile([each.miss for each in fits], 0.75))
        if steps
        else math.nan
    )


def find_targets(
    table: Table, free: set[int], fits_of: Callable[[list[Row]], list[Fit]], noise: float
) -> None:
    """Note the `free` column, if any, that splits the rows into targets which are each far steadier."""
    if table.has("target") or "target" in table.options.columns:
        return
    rows = table.whole_rows()
    splits = {index: groups for index in free if (groups := _taking_turns(rows, index))}
    if not splits or not (mixed := unsteadiness(fits_of(rows))) > FAR_BETTER * noise:
        return
    better: dict[str, int] = {}  # columns that split the rows alike count as one
    for index, groups in sorted(splits.items()):
        apart = np.array([unsteadiness(fits_of(group)) for group in groups[:_TRIED_TARGETS]])
        if np.sum(FAR_BETTER * apart < mixed) >= max(2, len(apart) - 1):
            better.setdefault(repr(groups), index)
    if len(better) > 1:
        names = " and ".join(repr(table.headings[index].text) for index in better.values())
        raise table.file.error(
            f"the rows are those of several targets, and {names} could each name them: "
            + (
                "choose with --column target=NAME"
                if table.options.may_choose
                else "rename the right one to target"
            )
        )
    if better:
        table.guessed["target"] = better.popitem()[1]


def _taking_turns(rows: list[Row], index: int) -> list[list[Row]]:
    """The rows of each value, largest group first, if the values come back as those of targets do."""
    groups = collections.defaultdict(list)
    for row in rows:
        groups[row[index]].append(row)
    turns = sum(1 for _ in itertools.groupby(row[index] for row in rows))
    is_split = len(groups.pop("", [])) < len(rows) / 10 and len(groups) > 1 and turns >= 1.5 * len(groups)
    return sorted(groups.values(), key=len, reverse=True) if is_split else []
