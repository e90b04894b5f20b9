"""Whether distances between these pairs of points can pin a layout down, whatever the distances are."""

import itertools

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import pinvh
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, shortest_path

from tracker.arrays import Floats

Pairs = NDArray[np.int64]
_TRIED_PAIRS = 12


def rigidity_matrix(pairs: Pairs, pulls: Floats, count: int) -> csr_array:
    """A row for each pair: `pulls` under its first point's coordinates, negated under its second's."""
    size = pulls.shape[1]
    columns = (pairs[:, :, None] * size + np.arange(size)).ravel()
    starts = np.arange(len(pairs) + 1) * 2 * size
    return csr_array((np.hstack([pulls, -pulls]).ravel(), columns, starts), (len(pairs), count * size))


def why_loose(pairs: Pairs, names: list[str], size: int) -> str | None:
    """The reason that the layout is not unique, or None.

    At a random placement, the rank of the rigidity matrix shows whether it can flex, and that of a random
    stress matrix whether a part can be mirrored (Connelly; Gortler, Healy and Thurston).
    """
    count = len(names)
    groups, group = connected_components(_graph(pairs, count), False)
    if groups > 1:
        apart = [name for name, each in zip(names, group, strict=True) if each != np.bincount(group).argmax()]
        return f"no distance joins {', '.join(apart)} to the rest"
    if len(pairs) == count * (count - 1) // 2:
        return None
    needed = min(size + 1, count - 1)
    degrees = np.bincount(pairs.flat, minlength=count)
    if (is_few := degrees < needed).any():
        few = ", ".join(f"{names[at]} has {degrees[at]}" for at in np.flatnonzero(is_few))
        return (
            f"each sensor needs distances to {needed} others, but {few}. {_cure(pairs, names, size, is_few)}"
        )
    missing, is_loose = _looseness(pairs, count, size)
    if missing:
        return f"it can flex: at least {missing} more distances are needed between its parts"
    if is_loose.any():
        part = ", ".join(itertools.compress(names, is_loose))
        return f"{part} can be folded over against the rest. {_cure(pairs, names, size, is_loose)}"
    return None


def _graph(pairs: Pairs, count: int) -> coo_array:
    return coo_array((np.ones(len(pairs)), pairs.T), (count, count))


def _looseness(pairs: Pairs, count: int, size: int) -> tuple[int, NDArray[np.bool_]]:
    """The ways in which it can flex, and the points outside its largest part that cannot fold."""
    chance = np.random.default_rng(0)
    points = chance.normal(size=(count, size))
    matrix = rigidity_matrix(pairs, points[pairs[:, 0]] - points[pairs[:, 1]], count)
    inverse, rank = pinvh((matrix.T @ matrix).toarray(), rtol=1e-11, return_rank=True)
    incidence = rigidity_matrix(pairs, np.ones((len(pairs), 1)), count)
    tensions = chance.normal(size=len(pairs))
    for _ in range(3):  # what no motion can relieve is a stress; repeating removes the rounding
        tensions -= matrix @ (inverse @ (matrix.T @ tensions))
    strengths, axes = np.linalg.eigh((incidence.T @ incidence.multiply(tensions[:, None])).toarray())
    kernel = axes[:, np.abs(strengths) < 1e-8]

    # A vector in the stress's kernel is an affine function of the points, within each part that cannot fold.
    values = kernel @ chance.normal(size=kernel.shape[1])
    terms = np.column_stack([points, np.ones(count)])
    is_loose = np.ones(count, bool)
    for point in range(count):
        near = np.r_[point, pairs[(pairs == point).any(axis=1)].sum(axis=1) - point][: size + 1]
        is_off = np.abs(values - terms @ np.linalg.lstsq(terms[near], values[near])[0]) > 1e-6
        is_loose = is_off if is_off.sum() < is_loose.sum() else is_loose
        if not is_loose.any():
            break
    return int(size * count - size * (size + 1) // 2 - rank), is_loose


def _cure(pairs: Pairs, names: list[str], size: int, is_loose: NDArray[np.bool_]) -> str:
    """The pairs that are the fewest steps apart are the likeliest to hear each other."""
    steps = shortest_path(_graph(pairs, len(names)).tocsr(), directed=False, unweighted=True)
    candidates = np.argwhere(is_loose[:, None] & (steps > 1))
    candidates = candidates[np.lexsort((steps[*candidates.T], is_loose[candidates[:, 1]]))]
    for one, other in candidates[:_TRIED_PAIRS]:
        missing, still_loose = _looseness(np.vstack([pairs, [one, other]]), len(names), size)
        if not (missing or still_loose.any()):
            return f"Measure {names[one]} to {names[other]}, which would settle it"
    return "Measure {} to {}, to begin with".format(*(names[at] for at in candidates[0]))
