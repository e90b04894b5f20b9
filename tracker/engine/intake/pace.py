"""What a target's feed does, learnt from the feed: how long a round takes."""

import array
import collections
import itertools
import math
import statistics

from tracker.site.model import NOMINAL_WINDOW

_PAUSE = 0.4  # of a period: longer than the gap between three sensors that are polled evenly
_BURST = 0.7  # of a period: a longer burst is no different from polling without a pause
_JITTER_FACTOR = 1.5
_ROUNDS = 8  # in a full sample
_MOST_MESSAGES = 2048
_REST = 15.0  # seconds between two samples, since learning costs more than solving,
_LEAST_REST = 32  # but at least this many epochs,
_MOST_REST = 128  # and at most this many
_THIN = 16  # epochs of rest that a thin one uses up


class Pace:
    """The rhythm of a target's rounds, on the ranges' own clock.

    `period` is the time after which sensors report again. Where rounds come as bursts, `pause` is the gap
    that separates two, and `window` covers one. Otherwise `window` is the time that sensors need to return.
    A window that the site states is kept. `enough` sensors give a fix with a range to spare.
    """

    __slots__ = ("_due", "_heard", "_stated", "_times", "enough", "pause", "period", "rest", "window")

    def __init__(self, enough: int, window: float | None) -> None:
        self.period = 0.0
        self.pause = math.inf
        self.window = window or NOMINAL_WINDOW
        self.rest = 0  # epochs until the next sample
        self.enough = enough
        self._stated = window
        self._due = 2  # messages in the sample, at which it is next looked at
        self._empty_sample()

    def restate(self, stated: "Pace") -> None:
        """Take over what a changed site says, and learn the rest anew where that differs."""
        if (self.enough, self._stated) != (stated.enough, stated._stated):
            self.enough = stated.enough
            self._stated = stated._stated
            self.rest = 0
            self.window = self._stated or self.window

    def count(self, sensors: int) -> None:
        """An epoch has closed. Thin ones suggest that the feed has changed."""
        self.rest -= 1 if sensors >= self.enough else _THIN

    def note(self, time: float, heard: int) -> None:
        """`heard` has a bit for each sensor of one message."""
        self._times.append(time)
        self._heard.append(heard)
        if len(self._times) < self._due:
            return
        events = sorted(zip(self._times, self._heard, strict=True))
        returns = sorted(_returns(events), key=statistics.median)
        # A few fast sensors do not make a round: the pace is that of the slowest one that a fix needs.
        slowest = returns[min(max(self.enough - 1, len(returns) // 2), len(returns) - 1)] if returns else []
        if len(events) >= _MOST_MESSAGES or len(slowest) >= _ROUNDS:
            self._empty_sample()
            self.rest = int(min(max(_REST / (self.period or _REST), _LEAST_REST), _MOST_REST))
            # The next sample is first looked at when it should be full.
            self._due = len(events) * (_ROUNDS + 1) // (max(len(slowest), _ROUNDS) + 1)
        else:
            self._due = len(events) + 1 + len(events) // 6
        if slowest:
            self._learn(events, slowest)

    def forget_sample(self) -> None:
        """For a clock that has stepped."""
        self._empty_sample()
        self._due = min(self._due, _MOST_MESSAGES // 16)

    def _empty_sample(self) -> None:
        self._times = array.array("d")
        self._heard: list[int] = []

    def _learn(self, events: list[tuple[float, int]], returns: list[float]) -> None:
        self.period = period = statistics.median(returns)
        spans = []
        sizes = []
        start = events[0][0]
        heard = 0
        for (time, sensors), (later, _) in itertools.pairwise(events):
            heard |= sensors
            if later - time > _PAUSE * period:
                spans.append(time - start)
                sizes.append(heard.bit_count())
                start = later
                heard = 0
        everyone = 0
        for _, sensors in events:
            everyone |= sensors
        whole = bool(sizes) and statistics.median_high(sizes) >= min(self.enough, everyone.bit_count())
        if whole and _high(spans) < _BURST * period and events[-1][0] - start < 2 * period:
            self.pause = _PAUSE * period
            window = min(max(_JITTER_FACTOR * _high(spans), min(NOMINAL_WINDOW, period / 2)), 0.9 * period)
        else:
            self.pause = math.inf
            window = _JITTER_FACTOR * min(_high(returns), 3.0 * period)
        self.window = self._stated or window


def _returns(events: list[tuple[float, int]]) -> list[list[float]]:
    """For each sensor, the times from one of its turns to the next. A turn may hold several ranges."""
    if (everyone := events[0][1]).bit_count() > 1 and all(heard == everyone for _, heard in events):
        gaps = [later - time for (time, _), (later, _) in itertools.pairwise(events) if later > time]
        return [gaps] if gaps else []  # whole rounds: the first sensor speaks for all
    began: dict[int, float] = {}
    returns = collections.defaultdict(list)
    before = 0
    alone = all(heard == events[0][1] for _, heard in events) and len(events) >= 8 * _ROUNDS
    for time, heard in events:
        goes_on = heard == before and heard.bit_count() == 1 and not alone
        before = heard
        while heard and not goes_on:
            sensor = heard & -heard
            heard -= sensor
            if time > began.get(sensor, time):
                returns[sensor].append(time - began[sensor])
            began[sensor] = time
    return list(returns.values())


def _high(values: list[float]) -> float:
    return sorted(values)[len(values) * 4 // 5]
