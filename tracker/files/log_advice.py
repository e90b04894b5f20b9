"""How to read a log of no known kit: a pattern is offered only if what it reads fits the site."""

import itertools
import re
from collections.abc import Iterator

from tracker.devices import pattern
from tracker.devices.reader import LineFormat, Reader
from tracker.files.evidence import range_misfit
from tracker.files.read_options import LENGTH_UNITS
from tracker.site.model import Site

_NUMBER = r"(?<![\w.])-?\d+(?:\.\d+)?|(?<=[a-z])\d+\.\d+"
_MOST_SKIPPED = 6  # numbers between an id and its range


def advice(lines: list[str], site: Site | None) -> str:
    lines = [line[:1000] for line in lines]
    fitting = []
    for text, unit in itertools.product(_candidates(lines, site), ("m", "cm", "mm")):
        reader = Reader("any", LineFormat(pattern.compiled(text), LENGTH_UNITS[unit]))
        reports = (each.report for each in reader.take("\n".join(lines), is_last=True))
        messages = (report.message for report in reports if report and report.message)
        readings = [pair for message in messages for pair in message.values.items()]
        if site is not None and (misfit := range_misfit(site, readings)) is not None:
            fitting.append((misfit, text, unit))
    if not fitting:
        return pattern.ADVICE
    _, text, unit = min(fitting)
    return f"Its lines fit the site with --pattern '{text}'" + f" --range-unit {unit}" * (unit != "m")


def _candidates(lines: list[str], site: Site | None) -> Iterator[str]:
    """One for each of the numbers after an id, in the last line that has one."""
    ids = "|".join(map(re.escape, sorted(site.sensors if site else (), key=len, reverse=True))) or "$^"
    finder = re.compile(rf"([A-Za-z]*[^\w.']{{0,3}})(?<![\w.])(?:{ids})(?=[^\w.'].{{0,30}}\d)")
    if (found := next(filter(None, map(finder.search, reversed(lines))), None)) is None:
        return
    before = _literal(found[1]) if re.match("[A-Za-z]", found[1]) else r"\b"
    between = re.split(_NUMBER, found.string[found.end() :])[:-1]
    for count in range(1, min(len(between), _MOST_SKIPPED) + 1):
        skipped = r"[-\d.]+".join(map(_literal, between[:count]))
        yield rf"{before}(?P<sensor>[\w:]+){skipped}(?P<range>[-\d.]+)"


def _literal(text: str) -> str:
    """It will stand between a shell's single quotes."""
    return re.sub(r"(\\\s)+", r"\\s+", re.escape(text)).replace("'", ".")
