"""A survey in a site's own frame, held by the sensors that are known and guided by those that are rough."""

import itertools
import math
import statistics
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from tracker.analysis.network_fit import WRONG, Network
from tracker.analysis.survey import Survey, aligned, survey
from tracker.arrays import Floats
from tracker.errors import InputError
from tracker.site.ids import spellings, standard
from tracker.site.model import Site

Baseline = tuple[str, str, float]
_THIN = 10.0  # deviations of their places, within which the sensors that tie it must not all lie in a line
_SCALE = 2.0  # sigmas, of the robust losses


class Tied(NamedTuple):
    found: Survey  # of the sensors that are not known
    height: float | None  # that was taken for the sensors which have none,
    level: list[str]  # and those sensors


def tied_survey(
    site: Site,
    baselines: Sequence[Baseline],
    sigma: float,
    size: int,
    heights: dict[str, float],
    progress: Callable[[float], None],
) -> Tied:
    usual = spellings(site.sensors)

    def spelt(name: str) -> str:
        return name if name in site.sensors else usual.get(standard(name), name)

    baselines = [(spelt(one), spelt(other), metres) for one, other, metres in baselines]
    names = list(dict.fromkeys(name for *pair, _ in baselines for name in pair))
    stated = {name: site.sensors[name] for name in names if name in site.sensors}
    known = [name for name, sensor in stated.items() if sensor.position_sigma is None]
    if size > site.size or (heights and site.size == 2):
        raise InputError("the site's sensors have no heights, so only x and y can be surveyed")
    if len(known) == len(names):
        raise InputError(
            "the site knows all of these sensors: give a position_sigma to those that it should not"
        )
    doubts = np.array([(stated[name].position_sigma or 0.0) if name in stated else np.inf for name in names])
    places = np.array([stated[name].position[:size] if name in stated else [0.0] * size for name in names])
    _refuse_loose_ties(places, doubts, sigma, size)

    height = None
    level = []
    if size < site.size:
        heights = {name: sensor.position[2] for name, sensor in stated.items()} | heights
        height = statistics.median(place[2] for place in site.positions)
        level = [name for name in names if name not in heights]
        heights |= dict.fromkeys(level, height)
    network = Network(baselines, sigma, size, heights)
    between = [
        (one, other, math.dist(*(stated[each].position for each in (one, other))))
        for one, other in itertools.combinations(known, 2)
    ]
    try:
        free = survey(
            [*(each for each in baselines if not {*each[:2]} <= {*known}), *between],
            sigma,
            size,
            heights,
            (),
            progress,
        )
        start = free.positions[[free.names.index(name) for name in names], :size]
        start = aligned(start, places, 1.0 / (doubts**2 + sigma**2))
    except InputError:
        if len(stated) < len(names):
            raise
        start = places  # the rough places settle what the distances leave open
    return Tied(_fitted(network, start, places, doubts), height, level)


def _refuse_loose_ties(places: Floats, doubts: Floats, sigma: float, size: int) -> None:
    own = places[np.isfinite(doubts)]
    if len(own) > size:
        thickness = np.linalg.svd(own - own.mean(axis=0), compute_uv=False)[-1]
        if thickness > _THIN * sigma:
            return
    flat = "line" if size == 2 else "plane"
    needed = f"{size + 1} of its sensors must be in the site, and not in one {flat}"
    raise InputError(f"to tie the survey, {needed}. The site has {len(own)}")


def _fitted(network: Network, start: Floats, places: Floats, doubts: Floats) -> Survey:
    """Robust least squares, with the known sensors held, and the rough places as priors."""
    size = network.size
    is_free = doubts > 0
    columns = np.repeat(is_free, size)
    firmness = np.repeat(1.0 / doubts[is_free], size)
    kept = np.ones(len(network.pairs), bool)

    def points_of(free: Floats) -> Floats:
        points = places.copy()
        points[is_free] = free.reshape(-1, size)
        return points

    def misfits(free: Floats) -> Floats:
        return np.r_[kept * network.misfits(points_of(free)), firmness * (free - places[is_free].ravel())]

    def slopes(free: Floats) -> Floats:
        return np.vstack([network.slopes(points_of(free), kept).toarray()[:, columns], np.diag(firmness)])

    free = start[is_free].ravel()
    for loss in ("soft_l1", "cauchy"):
        free = least_squares(misfits, free, slopes, loss=loss, f_scale=_SCALE).x
    kept = np.abs(misfits(free)[: len(kept)]) < WRONG
    # A place that was tapped far from the truth is no evidence.
    firmness = firmness * np.repeat(
        np.abs(misfits(free)[len(kept) :]).reshape(-1, size).max(axis=1) < WRONG, size
    )
    free = least_squares(misfits, free, slopes).x
    points = points_of(free)
    left = network.misfits(points)
    wrong = np.bincount(network.pairs[~kept].ravel(), minlength=len(points))
    shares = wrong / np.bincount(network.pairs.ravel())
    if shares[at := int(shares.argmax())] >= 0.5:
        advice = "check its id and its distances" if is_free[at] else "check its position in the site"
        raise InputError(f"most distances to {network.names[at]} disagree with the others: {advice}")

    jacobian = slopes(free)
    errors = np.sqrt(np.linalg.pinv(jacobian.T @ jacobian, hermitian=True).diagonal()).reshape(-1, size)
    named = [
        (network.names[a], network.names[b], network.sigma * each)
        for (a, b), each in zip(network.pairs, left, strict=True)
    ]
    return Survey(
        list(itertools.compress(network.names, is_free)),
        (np.column_stack([points, network.heights]) if network.has_heights else points)[is_free],
        errors,
        list(itertools.compress(network.names, ~is_free)),
        list(itertools.compress(named, ~kept)),
        network.sigma * math.sqrt(np.mean(left[kept] ** 2)),
        max(int(kept.sum()) - len(free), 0),
    )
