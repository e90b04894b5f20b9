"""What one line from a device can hold."""

from typing import NamedTuple

from tracker.protocol import RangeMessage


class Report(NamedTuple):
    """All empty for a line that is understood but carries nothing."""

    message: RangeMessage | None = None
    positions: dict[str, tuple[float, ...]] | None = None  # of the sensors, as the device believes
    baselines: dict[tuple[str, str], float] | None = None  # distances between sensors


def whole_round(
    target: str, ranges: dict[str, float], time: float | None = None, epoch: int | None = None
) -> Report:
    return Report(RangeMessage(target, ranges, time=time, epoch=epoch, complete=True) if ranges else None)
