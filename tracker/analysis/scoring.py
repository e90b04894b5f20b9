"""How far fixes lie from the truth, or from their own centre."""

import collections
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracker.analysis.truth import refuse_no_overlap, true_positions
from tracker.arrays import Floats
from tracker.errors import InputError
from tracker.files.fixes import SavedFix
from tracker.files.point_tables import Paths
from tracker.protocol import Json
from tracker.solvers.weiszfeld import weiszfeld

KINDS = ("position", "track")
STATUSES = ("good", "degraded", "none")


class Series(NamedTuple):
    """One kind of estimate, a row for each fix, NaN where the fix has none."""

    targets: list[str]
    statuses: NDArray[np.str_]
    times: Floats
    positions: Floats
    radii: Floats
    horizontal_radii: Floats
    horizontal_statuses: NDArray[np.str_]  # the estimate's own; empty where it has none

    @property
    def present(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.positions[:, 0])

    def errors(self, reference: Floats) -> Floats:
        """In the coordinates that both have."""
        size = min(self.positions.shape[1], reference.shape[1])
        return self.positions[:, :size] - reference[:, :size]


def series(fixes: Sequence[SavedFix], kind: str) -> Series:
    estimates = [fix if kind == "position" else fix.track for fix in fixes]
    size = next((len(each.position) for each in estimates if each and each.position), 2)
    return Series(
        [fix.target for fix in fixes],
        np.array([fix.status if kind == "position" else _track_status(fix) for fix in fixes]),
        np.array([(each or fix).time for fix, each in zip(fixes, estimates, strict=True)]),
        np.array([each.position if each and each.position else [np.nan] * size for each in estimates]),
        np.array([each.radius if each else None for each in estimates], float),
        np.array([each.horizontal_radius if each else None for each in estimates], float),
        np.array([(each and each.horizontal_status) or "" for each in estimates]),
    )


def _track_status(fix: SavedFix) -> str:
    """Its own. The first release wrote none, and then the fix's stands in."""
    return (fix.track.horizontal_status or fix.status) if fix.track else "none"


def score(fixes: Sequence[SavedFix], truth: Paths) -> Json:
    """For `position` and `track`: the figures over all fixes that the truth covers, and for each status."""
    report: Json = {}
    for kind in KINDS:
        estimates = series(fixes, kind)
        reference = true_positions(truth, estimates.targets, estimates.times)
        refuse_no_overlap(reference, truth, estimates.times)
        covered, errors = ~np.isnan(reference[:, 0]), estimates.errors(reference)
        groups = {"all": covered} | {status: covered & (estimates.statuses == status) for status in STATUSES}
        for status in STATUSES[:2]:
            groups[f"horizontally_{status}"] = covered & (estimates.horizontal_statuses == status)
        report[kind] = {
            name: {"fixes": int(chosen.sum()), "availability": float(estimates.present[chosen].mean())}
            | figures(errors[chosen], estimates.radii[chosen], estimates.horizontal_radii[chosen])
            for name, chosen in groups.items()
            if chosen.any()
        }
        report.setdefault("without_truth", int((~covered).sum()))
    return report


def scatter(fixes: Sequence[SavedFix]) -> Json:
    """For each target, taken to stand still: its geometric median, and the same figures about that."""
    by_target = collections.defaultdict(list)
    for fix in fixes:
        by_target[fix.target].append(fix)
    report: Json = {}
    for target, own in by_target.items():
        for kind in KINDS:
            estimates = series(own, kind)
            if estimates.present.any():
                centre = weiszfeld(estimates.positions[estimates.present])
                report.setdefault(target, {})[kind] = {
                    "centre": centre.tolist(),
                    "fixes": len(own),
                    "availability": float(estimates.present.mean()),
                } | figures(estimates.errors(centre[None]), estimates.radii, estimates.horizontal_radii)
    if not report:
        raise InputError("none of the fixes has a position")
    return report


def figures(errors: Floats, radii: Floats, horizontal_radii: Floats) -> Json:
    """Horizontal errors, but `radius` is held to the error in every coordinate that is known."""
    known = ~np.isnan(errors[:, 0])
    if not known.any():
        return {}
    errors, radii, flat_radii = errors[known], radii[known], horizontal_radii[known]
    horizontal, whole = np.linalg.norm(errors[:, :2], axis=1), np.linalg.norm(errors, axis=1)
    found = {
        "rmse": np.sqrt(np.mean(horizontal**2)),
        "median": np.median(horizontal),
        "p95": np.percentile(horizontal, 95),
        "rmse_3d": np.sqrt(np.mean(whole**2)) if errors.shape[1] == 3 else np.nan,
    }
    if not np.isnan(radii).any():
        found["median_radius"], found["radius_held"] = np.median(radii), np.mean(whole <= radii)
        found["beyond_3_radii"] = np.mean(whole > 3 * radii)
    if not np.isnan(flat_radii).any():
        found["median_horizontal_radius"] = np.median(flat_radii)
        found["horizontal_radius_held"] = np.mean(horizontal <= flat_radii)
    return {name: float(value) for name, value in found.items() if not np.isnan(value)}
