"""Reports from a device's text, live or logged. The kit is told by the content."""

import dataclasses
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec

from tracker.devices import own_json, pattern
from tracker.devices.battery import battery_in
from tracker.devices.kits import KITS
from tracker.devices.report import Context, Report
from tracker.devices.splitting import Piece, Splitter
from tracker.devices.stamps import Stamps
from tracker.protocol import MAX_MESSAGE_BYTES, RangeMessage, Rejected, from_mapping

UNKNOWN = "not a whole line of a known format"

_LINE_KITS = [kit for kit in KITS if hasattr(kit, "parse")]
_OBJECT_KITS = [kit for kit in KITS if hasattr(kit, "parse_object")]
_COLOUR = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
_LABEL = re.compile(r"[A-Za-z][\w ./-]{0,24}(?:>|: |:\t) *|\[[\w ./:-]{1,24}\] *")  # a prompt, a port's name
_MOST_LABELS = 3


@dataclasses.dataclass(frozen=True)
class LineFormat:
    """What the user has said about the lines. Units are in metres and seconds."""

    pattern: re.Pattern[str] | None = None
    range_unit: float = 1.0
    time_unit: float | None = None
    missing: tuple[float, ...] = ()  # as printed


class Reading(NamedTuple):
    text: str
    report: Report | None
    fault: str = UNKNOWN  # why there is no report
    detail: str = ""


class Reader:
    """For one stream. It takes the text in pieces of any size."""

    def __init__(self, target: str, form: LineFormat) -> None:
        self.context, self._form = Context(target), form
        self._splitter, self._prefixes, self._times = (
            Splitter(),
            Stamps(form.time_unit),
            Stamps(form.time_unit),
        )

    def take(self, text: str, is_last: bool = False) -> Iterator[Reading]:
        for piece in self._splitter.take(text, is_last):
            try:
                report = self._report(piece) if len(piece.text) <= MAX_MESSAGE_BYTES else None
                yield Reading(piece.text, report, "no match for --pattern" if self._form.pattern else UNKNOWN)
                for message in report.others if report else ():
                    yield Reading(piece.text, Report(message))
            except (ValueError, OverflowError, Rejected) as error:
                is_json = piece.fields is not None and self._form.pattern is None
                fault = "JSON that is no range message" if is_json else "a value is not readable"
                yield Reading(piece.text, None, fault, str(error)[:200])

    def _report(self, piece: Piece) -> Report | None:
        form, line = self._form, _COLOUR.sub("", piece.text).strip(" \t\x00\ufeff")
        time, rest = self._prefixes.split(
            line if piece.fields is None else piece.before.strip(" \t\x00\ufeff")
        )
        if form.pattern is not None:
            if (first := form.pattern.search(line)) is None and piece.fields is None:
                line = rest  # for a pattern that is anchored to the start
            elif first is not None and piece.fields is None and first.start() < len(line) - len(rest):
                time = None  # the pattern reads that number itself
            report, unit = (
                pattern.parse(form.pattern, form.range_unit, self._times, line, self.context),
                form.range_unit,
            )
        elif piece.fields is not None:
            report, unit = self._object(piece.fields)
        else:
            report, unit = self._line(rest)
            if report is None and rest != line:  # a frame's first byte looks like a count
                report, unit = self._line(line)
                time = None
        if report is None or report.message is None:
            return report
        if report.message.data is None:
            report.message.data = battery_in(line)
        if report.message.time is None:
            report.message.time = time
        others = filter(None, (self._checked(message, unit) for message in report.others))
        return report._replace(message=self._checked(report.message, unit), others=tuple(others))

    def _object(self, fields: dict[str, Any]) -> tuple[Report, float]:
        for kit in _OBJECT_KITS:
            if (report := kit.parse_object(fields, self.context)) is not None:
                return report, kit.UNIT
        return own_json.parse_object(fields, self.context), 1.0

    def _line(self, line: str) -> tuple[Report | None, float]:
        for _ in range(_MOST_LABELS + 1):
            for kit in _LINE_KITS:
                if (report := kit.parse(line, self.context)) is not None:
                    return report, kit.UNIT
            if not (label := _LABEL.match(line)):
                break
            line = line[label.end() :]
        return None, 1.0

    def _checked(self, message: RangeMessage, unit: float) -> RangeMessage | None:
        """Valid on the wire, and without the values that the user says are no reading."""
        had_values = message.count > 0
        for values in (message.ranges or {}, message.flight_times or {}) if self._form.missing else ():
            for sensor, value in list(values.items()):
                if any(math.isclose(value, printed * unit) for printed in self._form.missing):
                    del values[sensor]
        return from_mapping(msgspec.structs.asdict(message)) if message.count or not had_values else None
