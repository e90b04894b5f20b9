"""The one form in which a message's measurements are grouped: a value for each sensor, and their kind."""

import msgspec

from tracker.motion.models.kinds import RANGE

Column = dict[str, float]  # a number for each sensor's id
Point = tuple[float, ...]
Pair = tuple[str, str, float]  # a sensor, its reference, and the difference


class Kind:
    """All that the grouping knows of what rows measure. As it stands, this describes distances."""

    code = RANGE
    stands_alone = True  # a value is of use without the others of its round
    is_one_emission = False  # a round is one signal, which each sensor hears once
    crossing = 0.0  # seconds between the first and the last sensor to hear a signal

    def are_apart(self, values: Column, others: Column, time: float) -> bool:
        """Whether the values alone show that they are of two rounds."""
        return False


class _Ranges(Kind):
    def __reduce__(self) -> str:
        return "RANGES"  # so that a checkpoint keeps it the only one


RANGES = _Ranges()


class _Angles(Kind):
    """Of rows that hold only angles. Those go with a round of any kind."""

    def __reduce__(self) -> str:
        return "ANGLES"


ANGLES = _Angles()
PEER = -100  # the code of a range to another target, until it is packed


class Extra(msgspec.Struct, gc=False):
    """A row of any kind beside the values of a round."""

    code: int
    sensor: str
    value: float
    time: float
    sigma: float  # or zero
    place: Point | None
    is_counted: bool = False  # among the ranges that were received


class Rows(msgspec.Struct, gc=False):
    """One message's measurements, from sensors of the site."""

    kind: Kind
    values: Column
    heard: int  # a bit for each sensor
    number: int | None  # of the round
    stamp: float | None
    complete: bool
    sigmas: Column | None
    places: dict[str, Point] | None = None  # of the sensors that were carried
    reference: str | None = None  # the sensor that each value is relative to
    others: list[Extra] | None = None  # angles and ranges to peers, which have bits of their own
    has_aids: bool = False  # its message also has a height or odometry

    @property
    def ranges(self) -> int:
        """How many of them count as ranges that were received."""
        return len(self.values) + sum(each.is_counted for each in self.others or ())
