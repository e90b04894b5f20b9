"""Unix time as it was at the start, carried on by a clock that never steps."""

import time

_OFFSET = time.time() - time.monotonic()


def now() -> float:
    return time.monotonic() + _OFFSET


def correction() -> float:
    """By how much the machine's clock has been stepped since the start."""
    # The greatest of a few readings, since the thread may be held up between the two clocks.
    return max(time.time() - now() for _ in range(3))
