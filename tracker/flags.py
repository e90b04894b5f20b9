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
    "off_track",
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
    OFF_TRACK,
) = (1 << bit for bit in range(len(FLAGS)))
NO_POSITION = TOO_FEW_RANGES | LOST
DOUBTFUL = (
    HIGH_RESIDUAL | AMBIGUOUS | WEAK_GEOMETRY | NO_REDUNDANCY | OUT_OF_BOUNDS | NOT_CONVERGED | OFF_TRACK
)
HEIGHT_ALONE = 1 << len(FLAGS)  # not a flag: says that no flag's doubt touches x or y

STARTS = ("warm", "ls", "init")
WARM, LS, INIT = range(len(STARTS))


@functools.cache
def describe(code: int) -> tuple[str, tuple[str, ...], str]:
    """The status, the names of the flags, and the horizontal status."""
    status = "none" if code & NO_POSITION else "degraded" if code & DOUBTFUL else "good"
    flags = tuple(name for bit, name in enumerate(FLAGS) if code >> bit & 1)
    return status, flags, "good" if status == "degraded" and code & HEIGHT_ALONE else status
