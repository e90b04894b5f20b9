"""The semidefinite relaxation of the paper's section 4, for comparison."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tracker.errors import import_extra

_RANK_ONE = 1e-5  # the second eigenvalue against the first, above the solver's own accuracy


class Relaxation(NamedTuple):
    position: NDArray[np.float64]
    tight: bool  # the solution has rank one, so `position` is the global minimum


def sdr(sensors: ArrayLike, ranges: ArrayLike) -> Relaxation:
    """Minimise Σ (G_jj − 2 d_j G_mj + d_j²) with G_jj = tr(C_j X) and G, X semidefinite."""
    cvxpy = import_extra("cvxpy", "sdr")
    places, distances = np.asarray(sensors, float), np.asarray(ranges, float)
    centre, unit = places.mean(axis=0), distances.mean()
    places, distances = (places - centre) / unit, distances / unit
    m, n = places.shape
    g, x = cvxpy.Variable((m + 1, m + 1), PSD=True), cvxpy.Variable((n + 1, n + 1), PSD=True)
    squares = cvxpy.diag(g)[:m]
    lifted = cvxpy.trace(x[:n, :n]) - 2 * places @ x[:n, n] + (places**2).sum(axis=1)
    objective = cvxpy.Minimize(cvxpy.sum(squares) - 2 * distances @ g[m, :m])
    problem = cvxpy.Problem(objective, [squares == lifted, g[m, m] == 1, x[n, n] == 1])
    with warnings.catch_warnings():
        # The cost is a small difference of large terms, so ask for more than the solver can always reach.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem.solve(solver="CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    values = np.linalg.eigvalsh(x.value)
    return Relaxation(centre + unit * x.value[:n, n], bool(values[-2] < _RANK_ONE * values[-1]))
