"""What a user can say about a file that does not say it itself."""

import re
from dataclasses import dataclass, field
from typing import ClassVar

from tracker.devices import pattern
from tracker.devices.reader import LineFormat
from tracker.site.model import Site

LENGTH_UNITS = {"m": 1.0, "km": 1000.0, "dm": 0.1, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}
TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "min": 60.0, "days": 86400.0}
DEFAULT_TARGET = "tag"


@dataclass(frozen=True)
class ReadOptions:
    advice: ClassVar[str] = "Name the columns with --column, or give a header with --header"
    may_choose: ClassVar[bool] = True  # whether --column applies

    header: tuple[str, ...] = ()  # column names for a file that has none
    headers: tuple[tuple[str, ...], ...] = ()  # each that was given, where some may name their file
    columns: dict[str, str] = field(default_factory=dict)  # role or sensor id, to a column, or to nothing
    range_unit: str | None = None
    time_unit: str | None = None
    date_order: str | None = None  # "dmy" or "mdy"
    decimal: str | None = None
    encoding: str | None = None
    target: str = DEFAULT_TARGET  # for ranges that name none
    interval: float | None = None  # seconds between rounds that carry no time
    pattern: str | None = None  # for a log of no known kit
    missing: tuple[str, ...] = ()  # values that mean no reading
    site: Site | None = None  # as evidence for what the file leaves open

    def line_format(self) -> LineFormat:
        numbers = [
            float(text) for text in self.missing if re.fullmatch(r"[-+]?\d+(\.\d*)?([eE][-+]?\d+)?", text)
        ]
        return LineFormat(
            None if self.pattern is None else pattern.compiled(self.pattern),
            LENGTH_UNITS[self.range_unit or "m"],
            TIME_UNITS.get(self.time_unit or ""),
            tuple(numbers),
        )

    def general(self) -> "ReadOptions":
        """The options that say how text was saved, and so hold for a command's other files too."""
        return _General(date_order=self.date_order, decimal=self.decimal, encoding=self.encoding)


class _General(ReadOptions):
    advice, may_choose = "Rename its columns", False
