"""Unix time, so that it can stand in for a missing `time`, but one that never steps."""

import time

_OFFSET = time.time() - time.monotonic()


def now() -> float:
    return time.monotonic() + _OFFSET
