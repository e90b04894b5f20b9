"""Whether distances between these pairs of points can pin a layout down, whatever the distances are."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import pinvh
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from tracker.arrays import Floats

Pairs = NDArray[np.int64]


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
    count, chance = len(names), np.random.default_rng(0)
    groups, group = connected_components(coo_array((np.ones(len(pairs)), pairs.T), (count, count)), False)
    if groups > 1:
        apart = [name for name, each in zip(names, group, strict=True) if each != np.bincount(group).argmax()]
        return f"no distance joins {', '.join(apart)} to the rest"
    if len(pairs) == count * (count - 1) // 2:
        return None
    needed, degrees = min(size + 1, count - 1), np.bincount(pairs.flat, minlength=count)
    if few := [
        f"{name} has {degree}" for name, degree in zip(names, degrees, strict=True) if degree < needed
    ]:
        return f"each sensor needs distances to {needed} others, but {', '.join(few)}"
    points = chance.normal(size=(count, size))
    matrix = rigidity_matrix(pairs, points[pairs[:, 0]] - points[pairs[:, 1]], count)
    inverse, rank = pinvh((matrix.T @ matrix).toarray(), rtol=1e-11, return_rank=True)
    if missing := size * count - size * (size + 1) // 2 - rank:
        return f"it can flex: at least {missing} more distances are needed between its parts"
    incidence = rigidity_matrix(pairs, np.ones((len(pairs), 1)), count)
    tensions = chance.normal(size=len(pairs))
    for _ in range(3):  # what no motion can relieve is a stress; repeating removes the rounding
        tensions -= matrix @ (inverse @ (matrix.T @ tensions))
    stress = (incidence.T @ incidence.multiply(tensions[:, None])).toarray()
    if np.linalg.matrix_rank(stress, tol=1e-8) < count - size - 1:
        return "one part can be folded over against the rest: measure across the sensors that join them"
    return None
