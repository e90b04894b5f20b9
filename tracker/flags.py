"""The contract's flags, statuses and starts, and the codes that compiled code uses for them."""

import functools

FLAGS = (
    "too_few_ranges",
    "lost",
    "high_residual",
    "ambiguous",
    "weak_geometry",
    "no_redundancy",
    "out_of_bounds",
    "not_converged",
    "outlier_excluded",
    "outside_region",
)
(
    TOO_FEW_RANGES,
    LOST,
    HIGH_RESIDUAL,
    AMBIGUOUS,
    WEAK_GEOMETRY,
    NO_REDUNDANCY,
    OUT_OF_BOUNDS,
    NOT_CONVERGED,
    OUTLIER_EXCLUDED,
    OUTSIDE_REGION,
) = (1 << bit for bit in range(len(FLAGS)))
NO_POSITION = TOO_FEW_RANGES | LOST
DOUBTFUL = HIGH_RESIDUAL | AMBIGUOUS | WEAK_GEOMETRY | NO_REDUNDANCY | OUT_OF_BOUNDS | NOT_CONVERGED

STARTS = ("warm", "ls", "init")
WARM, LS, INIT = range(len(STARTS))


@functools.cache
def describe(code: int) -> tuple[str, tuple[str, ...]]:
    """The status and the names of the flags."""
    status = "none" if code & NO_POSITION else "degraded" if code & DOUBTFUL else "good"
    return status, tuple(name for bit, name in enumerate(FLAGS) if code >> bit & 1)
