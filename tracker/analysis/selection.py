"""Which part of a run is wanted: a span of time, and some of the targets."""

import contextlib
import datetime
import fnmatch
import functools
import math
import re
import time
from typing import NamedTuple

from tracker.devices.stamps import UNIX_DATES
from tracker.errors import InputError
from tracker.site.ids import standard

_DAY = 86400.0
_DAYS_AGO = {"today": 0, "yesterday": 1}
_AGES = {"min": 60.0, "m": 60.0, "h": 3600.0, "d": _DAY, "w": 7 * _DAY}
_AGE = re.compile(rf"(\d+(?:\.\d+)?) ?({'|'.join(_AGES)})", re.IGNORECASE)
_PERIOD = re.compile(r"(last|this)\s+(week|month)", re.IGNORECASE)


class Moment(NamedTuple):
    """A number on the fixes' own clock, a date, or a time of day whose date is yet to be chosen."""

    seconds: float
    is_date: bool = False
    of_day: datetime.time | None = None

    def near(self, reference: float, is_before: bool) -> "Moment":
        """A time of day becomes the last such moment up to `reference`, or the first from then on."""
        if self.of_day is None:
            return self
        if not UNIX_DATES[0] < reference < UNIX_DATES[1]:  # the fixes' times are times of day themselves
            return Moment(self.seconds + _DAY * (self.seconds < reference - _DAY / 2))
        day = datetime.datetime.fromtimestamp(reference, self.of_day.tzinfo).date()
        days = (day + datetime.timedelta(offset) for offset in (-1, 0, 1))
        options = [datetime.datetime.combine(each, self.of_day).timestamp() for each in days]
        if is_before:
            return Moment(max(each for each in options if each <= reference), True)
        return Moment(min(each for each in options if each >= reference), True)


def moment(text: str, is_end: bool) -> Moment:
    """Without a zone, the time is this machine's local time. A day, week or month is meant whole."""
    with contextlib.suppress(ValueError):
        return Moment(float(text))
    if age := _AGE.fullmatch(text.strip()):
        return Moment(time.time() - float(age[1]) * _AGES[age[2].lower()], True)
    if period := _PERIOD.fullmatch(text.strip()):
        back = (period[1].lower() == "last") - is_end
        return Moment(_start_of(period[2].lower(), back).timestamp(), True)
    text = re.sub(r"(?<![\d:+-])(\d):(?=\d\d)", r"0\1:", text.strip())
    for word, days in _DAYS_AGO.items():
        text = text.replace(word, str(datetime.date.today() - datetime.timedelta(days)))
    with contextlib.suppress(ValueError):
        if re.match(r"\d\d:", text):
            clock = datetime.time.fromisoformat(text)
            seconds = 3600 * clock.hour + 60 * clock.minute + clock.second + clock.microsecond / 1e6
            return Moment(seconds, False, clock)
        date = datetime.datetime.fromisoformat(text)
        return Moment((date + datetime.timedelta(days=is_end and len(text) <= 10)).timestamp(), True)
    forms = "a date such as 2026-03-01, a time such as 14:30, both, an age such as 7d, or 'last week'"
    raise ValueError(f"{text!r} is not seconds, {forms}.")


def _start_of(unit: str, back: int) -> datetime.datetime:
    """Of the week or the month that is this many before the present one. A week begins on Monday."""
    today = datetime.datetime.combine(datetime.date.today(), datetime.time())
    if unit == "week":
        return today - datetime.timedelta(today.weekday() + 7 * back)
    year, month = divmod(12 * today.year + today.month - 1 - back, 12)
    return datetime.datetime(year, month + 1, 1)


class Selection:
    """`targets` is an id, or shell patterns with commas between them."""

    def __init__(
        self, since: Moment | None = None, until: Moment | None = None, targets: str | None = None
    ) -> None:
        self.since, self.until, self.targets = since or Moment(-math.inf), until or Moment(math.inf), targets
        self._passed_over: dict[str, None] = {}
        self._span = math.inf, -math.inf
        self._found = False
        self.has_target = functools.lru_cache(maxsize=65536)(self._has_target)

    def date_by_end(self, end: float) -> None:
        """Times of day mean the last such span that has begun by `end`."""
        if self.since.of_day is None and self.since.is_date:
            self.until = self.until.near(self.since.seconds, False)
        elif self.since.of_day is None:
            self.until = self.until.near(end + _DAY / 2, True)
        else:
            self.since = self.since.near(end, True)
            self.until = self.until.near(self.since.seconds, False)

    @property
    def dates(self) -> tuple[float, float]:
        """The span in Unix time, as far as it is given in that."""
        since, until = (
            each.seconds if each.of_day is None and UNIX_DATES[0] < each.seconds < UNIX_DATES[1] else default
            for each, default in ((self.since, -math.inf), (self.until, math.inf))
        )
        return since, until

    def takes_all(self) -> bool:
        """For fixes that are at hand. If so, they need not be asked about one by one."""
        is_whole = (self.since.seconds, self.until.seconds, self.targets) == (-math.inf, math.inf, None)
        self._found |= is_whole
        return is_whole

    def has_time(self, time: float, arrival: float | None = None) -> bool:
        """`arrival` is the Unix time at which a recorded fix was made. It dates a device's time."""
        date = time if arrival is None or abs(time - arrival) < _DAY else arrival
        if self.since.of_day or self.until.of_day:
            self.date_by_end(date + _DAY / 2 * (date > UNIX_DATES[0]))
        since, until = self.since, self.until
        self._span = min(self._span[0], date), max(self._span[1], date)
        is_in = (
            since.seconds <= (date if since.is_date else time)
            and (date if until.is_date else time) <= until.seconds
        )
        self._found |= is_in
        return is_in

    def refuse_nothing(self) -> None:
        """After a run, say why none of it was chosen."""
        if self._found:
            return
        if self._span[0] <= self._span[1] or (self.dates != (-math.inf, math.inf) and not self._passed_over):
            ends = " to ".join(_shown(each) for each in self._span if math.isfinite(each))
            raise InputError(
                "there are no fixes between --from and --to" + f": those read run from {ends}" * bool(ends)
            )
        if self._passed_over:
            raise InputError(
                f"--target {self.targets} matches none of the targets: {', '.join(self._passed_over)}"
            )

    def _has_target(self, name: str) -> bool:
        if self.targets is None or name == self.targets:
            return True
        matches = any(
            fnmatch.fnmatchcase(name, each) or fnmatch.fnmatchcase(standard(name), standard(each))
            for each in self.targets.split(",")
        )
        if not matches and len(self._passed_over) < 10:
            self._passed_over[name] = None
        return matches


def _shown(time: float) -> str:
    is_date = UNIX_DATES[0] < time < UNIX_DATES[1]
    return datetime.datetime.fromtimestamp(time).isoformat(" ", "seconds") if is_date else f"{time:g} s"
