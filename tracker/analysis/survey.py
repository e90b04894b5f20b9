"""Sensor coordinates from the distances between sensors, some of them missing or wrong."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import chdtri

from tracker.analysis.network_fit import Mask, Network
from tracker.analysis.rigidity import why_loose
from tracker.arrays import Floats
from tracker.errors import InputError

_RIVAL = 4.6  # in cost: a layout at most ten times less likely is a rival
_MOST_DILUTION = 20.0


class Survey(NamedTuple):
    names: list[str]
    positions: Floats
    errors: Floats  # one standard deviation of each surveyed coordinate, in this frame
    frame: list[str]  # the known sensors; or the origin, the one on +x, one at y > 0 and one at z > 0
    dropped: list[tuple[str, str, float]]  # and by how much each was too long
    rms: float
    spare: int  # distances beyond those that the layout needs


def survey(
    baselines: Sequence[tuple[str, str, float]],
    sigma: float,
    size: int,
    heights: dict[str, float],
    frame: Sequence[str] = (),
    progress: Callable[[float], None] = lambda _: None,
) -> Survey:
    """`size` coordinates are surveyed. With `heights` that is two, and the positions have three."""
    network = Network(baselines, sigma, size, heights)
    names, pairs = network.names, network.pairs
    if len(names) <= size:
        raise InputError(f"a {size}-D survey needs {size + 1} sensors or more, and there are {len(names)}")
    if reason := why_loose(pairs, names, size):
        raise InputError(f"the distances do not pin the layout down: {reason}")
    best, *others = network.layouts(progress)
    misfits = network.misfits(best.points)
    dropped = [(names[a], names[b], sigma * each) for (a, b), each in zip(pairs, misfits, strict=True)]
    dropped = list(itertools.compress(dropped, ~best.kept))
    spare = int(best.kept.sum()) - size * len(names) + size * (size + 1) // 2
    advice = "Measure more pairs, or check --sigma, --height and --dimensions"
    if why_loose(pairs[best.kept], names, size):
        raise InputError(f"the distances contradict each other, and too few are left to tell which. {advice}")
    if len(dropped) > spare or (misfits[best.kept] ** 2).sum() > chdtri(max(spare, 1), 0.001):
        raise InputError(f"too many distances disagree by more than a sigma of {sigma:g} m allows. {advice}")

    anchors = _frame(names, best.points, frame)
    points = _in_frame(best.points, anchors)
    slopes = np.asarray(np.linalg.qr(network.slopes(points, best.kept).toarray(), "r"))
    shape_errors = _errors(slopes, size).reshape(points.shape)
    thickness = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)[-1] / math.sqrt(len(names))
    if not shape_errors.max() < min(_MOST_DILUTION * sigma, thickness / 2):
        name, flat = names[shape_errors.max(axis=1).argmax()], "one plane" if size == 3 else "one line"
        cure = ": survey in 2-D, with --height" if size == 3 else ""
        raise InputError(f"the distances barely place {name}: the sensors lie too nearly in {flat}{cure}")
    for rival in itertools.takewhile(lambda layout: layout.cost < best.cost + _RIVAL, others):
        shifts = np.linalg.norm(aligned(rival.points, points) - points, axis=1)
        if (is_moved := shifts > 5 * np.linalg.norm(shape_errors, axis=1).clip(sigma)).any():
            raise InputError(_two_layouts(names, points, rival.points, shifts, is_moved))
    return Survey(
        names,
        np.column_stack([points, network.heights]) if heights else points,
        _errors_in_frame(slopes, anchors, size),
        [names[anchor] for anchor in anchors],
        dropped,
        sigma * math.sqrt(np.mean(misfits[best.kept] ** 2)),
        spare,
    )


def _frame(names: list[str], points: Floats, chosen: Sequence[str]) -> list[int]:
    """The sensors chosen, or else the first ones that stand well clear of those before them."""
    size = points.shape[1]
    if chosen and (len(set(chosen) & set(names)) != size + 1 or len(chosen) != size + 1):
        raise InputError(f"--frame needs {size + 1} different sensors out of {', '.join(names)}")
    anchors = [names.index(chosen[0]) if chosen else 0]
    rest = points - points[anchors[0]]
    for axis in range(size):
        clearance = np.linalg.norm(rest, axis=1)
        anchors.append(
            names.index(chosen[axis + 1]) if chosen else int(np.argmax(clearance > clearance.max() / 3))
        )
        if clearance[anchors[-1]] < clearance.max() / 20:
            raise InputError(f"--frame: {names[anchors[-1]]} is too nearly in line with those before it")
        direction = rest[anchors[-1]] / max(clearance[anchors[-1]], 1e-12)
        rest = rest - np.outer(rest @ direction, direction)
    return anchors


def _in_frame(points: Floats, anchors: list[int]) -> Floats:
    points = points - points[anchors[0]]
    rotation, triangle = np.linalg.qr(points[anchors[1:]].T)
    return np.asarray(points @ rotation * np.copysign(1.0, triangle.diagonal()))


def _two_layouts(names: list[str], points: Floats, rival: Floats, shifts: Floats, is_moved: Mask) -> str:
    """The pair to measure is the nearest whose distance differs clearly between the two."""
    lengths = cdist(points, points)
    changes = np.abs(cdist(rival, rival) - lengths)
    one, other = divmod(int(np.argmin(np.where(changes > changes.max() / 2, lengths, np.inf))), len(names))
    moved = [names[at] for at in np.argsort(-shifts) if is_moved[at] and shifts[at] > shifts.max() / 2]
    where = f"{', '.join(moved)} may lie up to {shifts.max():.1f} m away"
    cure = f"Measure {names[one]} to {names[other]}, which would settle it"
    return f"the distances allow two layouts: {where}. {cure}"


def aligned(points: Floats, reference: Floats, weights: Floats | None = None) -> Floats:
    """Turned, mirrored and moved onto the reference, by orthogonal Procrustes analysis."""
    weights = np.ones(len(points)) if weights is None else weights
    points = points - np.average(points, axis=0, weights=weights)
    centre = np.average(reference, axis=0, weights=weights)
    left, _, right = np.linalg.svd((points.T * weights) @ (reference - centre))
    return np.asarray(points @ left @ right + centre)


def _errors(slopes: Floats, size: int) -> Floats:
    """Standard errors of the shape alone, leaving out the shifts and turns of `size` dimensions."""
    _, strengths, axes = np.linalg.svd(slopes, full_matrices=False)
    rank = slopes.shape[1] - size * (size + 1) // 2
    return np.asarray(np.linalg.norm(axes[:rank] / strengths[:rank, None].clip(1e-12), axis=0))


def _errors_in_frame(slopes: Floats, anchors: list[int], size: int) -> Floats:
    """The frame holds its first sensor's coordinates at zero, all but one of its second's, and so on."""
    free = np.ones((slopes.shape[1] // size, size), bool)
    for axis, anchor in enumerate(anchors):
        free[anchor, axis:] = False
    errors = np.zeros(free.shape)
    errors[free] = _errors(slopes[:, free.ravel()], 0)
    return errors
