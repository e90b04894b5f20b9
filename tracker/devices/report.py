"""What a kit's parser is given, and what it returns."""

import dataclasses
from typing import Any, NamedTuple

from tracker.protocol import RangeMessage


@dataclasses.dataclass
class Context:
    """One stream of lines. In `notes` a kit keeps, under its own name, what it needs from earlier lines."""

    target: str  # for formats that name none
    notes: dict[str, Any] = dataclasses.field(default_factory=dict)


class Report(NamedTuple):
    """All empty for a line that is understood but carries nothing."""

    message: RangeMessage | None = None
    positions: dict[str, tuple[float, ...]] | None = None  # of the sensors, as the device believes
    baselines: dict[tuple[str, str], float] | None = None  # distances between sensors
    advice: str = ""  # what its owner should change
    others: tuple[RangeMessage, ...] = ()  # where one line is about several targets


def whole_round(
    target: str, ranges: dict[str, float], time: float | None = None, epoch: int | None = None
) -> Report:
    return Report(RangeMessage(target, ranges, time=time, epoch=epoch, complete=True) if ranges else None)


def one_range(target: str, sensor: str, metres: float, time: float | None = None) -> Report:
    return Report(RangeMessage(target, {sensor: metres}, time=time))
