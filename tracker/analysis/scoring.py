"""How far fixes lie from the truth, or from their own centre. The memory does not grow with the run."""

import collections
import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from tracker.analysis.blocks import Block
from tracker.analysis.run_sample import RunSample
from tracker.analysis.series import KINDS, MOST_ROWS, STATUSES, Series
from tracker.analysis.thinning import Thinned
from tracker.analysis.truth import Truth
from tracker.arrays import Floats
from tracker.protocol import Json
from tracker.solvers.weiszfeld import weiszfeld

_GROUPS = ("all", *STATUSES, *(f"horizontally_{status}" for status in STATUSES[:2]))


class _Tally:
    """Horizontal errors, but `radius` is held to the error in every coordinate that is known."""

    def __init__(self) -> None:
        self._fixes, self._sums, self._sample = 0, np.zeros(6), Thinned(MOST_ROWS)
        self._yaws, self._yaw_squares = 0, 0.0

    def add(self, estimates: Series, errors: Floats, chosen: NDArray[np.bool_]) -> None:
        self._fixes += int(chosen.sum())
        known = chosen & estimates.present
        errors, radii, flat_radii = errors[known], estimates.radii[known], estimates.horizontal_radii[known]
        flat, whole = np.hypot(errors[:, 0], errors[:, 1]), np.sqrt(np.nansum(errors**2, axis=1))
        solid = (errors**2).sum() if errors.shape[1] == 3 else math.nan
        shares = (whole <= radii).sum(), (whole > 3 * radii).sum(), (flat <= flat_radii).sum()
        self._sums += np.array([len(errors), flat @ flat, solid, *shares])
        self._sample.add(np.column_stack([flat, radii, flat_radii]))

    def add_yaws(self, errors: Floats) -> None:
        self._yaws += int(np.isfinite(errors).sum())
        self._yaw_squares += float(np.nansum(errors**2))

    def figures(self) -> Json:
        counts = {"fixes": self._fixes, "availability": float(self._sums[0] / max(self._fixes, 1))}
        if not self._sums[0]:
            return counts
        (flat, radii, flat_radii), means = self._sample.rows.T, self._sums[1:] / self._sums[0]
        found = {"rmse": math.sqrt(means[0]), "median": np.median(flat), "p95": np.percentile(flat, 95)}
        found["rmse_3d"] = math.sqrt(means[1])
        if self._yaws:
            found["yaw_rmse"] = math.sqrt(self._yaw_squares / self._yaws)
        if not np.isnan(radii).any():
            found |= {"median_radius": np.median(radii), "radius_held": means[2], "beyond_3_radii": means[3]}
        if not np.isnan(flat_radii).any():
            found |= {"median_horizontal_radius": np.median(flat_radii), "horizontal_radius_held": means[4]}
        return counts | {name: float(value) for name, value in found.items() if not np.isnan(value)}


def score(blocks: Iterable[Block], truth: Truth) -> Json:
    """For `position` and `track`: the figures over all fixes that the truth covers, and for each status."""
    tallies = collections.defaultdict[tuple[str, str], _Tally](_Tally)
    count, span, was_renamed = 0, np.array([math.inf, -math.inf]), False
    for block in blocks:
        kinds = block.estimates
        count += len(block.targets)
        names = kinds[KINDS[0]].names
        times = kinds[KINDS[0]].times
        span = np.array([min(span[0], times.min()), max(span[1], times.max())])
        if was_renamed and not truth.stands_for(names):  # a second target has appeared
            tallies.clear()
        was_renamed = truth.stands_for(names)
        for kind, estimates in kinds.items():
            reference = truth.at(estimates.names, estimates.targets, estimates.times)
            covered, errors = ~np.isnan(reference[:, 0]), estimates.errors(reference)
            yaw_errors = truth.yaw_errors(estimates)
            own = [estimates.statuses == code for code in range(3)]
            flat = [estimates.horizontal_statuses == code for code in range(2)]
            for name, chosen in zip(_GROUPS, (covered, *own, *flat), strict=True):
                if (chosen & covered).any():
                    tallies[kind, name].add(estimates, errors, chosen & covered)
                    tallies[kind, name].add_yaws(yaw_errors[chosen])
    if any((kind, "all") not in tallies for kind in KINDS):
        raise truth.mismatch(span)
    report: Json = {
        kind: {name: tallies[kind, name].figures() for name in _GROUPS if (kind, name) in tallies}
        for kind in KINDS
    }
    return report | {"without_truth": count - report[KINDS[0]]["all"]["fixes"]}


def scatter(blocks: Iterable[Block]) -> Json:
    """For each target, taken to stand still: its geometric median, and the same figures about that."""
    run, report = RunSample(blocks), collections.defaultdict[str, Json](dict)
    for number, (target, count) in enumerate(run.counts.items()):
        for kind, every in run.estimates.items():
            own, tally = Series(every.names, every.rows[every.targets == number]), _Tally()
            if len(places := own.positions[own.present]):
                centre = weiszfeld(np.ascontiguousarray(places[:, : 2 if np.isnan(places).any() else 3]))
                tally.add(own, own.errors(centre[None]), np.ones(len(own.rows), bool))
                report[target][kind] = {"centre": centre.tolist()} | tally.figures() | {"fixes": count}
    return report
