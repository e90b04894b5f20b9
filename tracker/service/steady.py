"""Fixes in, and at a steady rate each target's track out, predicted to that moment."""

import math

from tracker.errors import InputError
from tracker.protocol import FIX_TOPIC, Json, topic
from tracker.service.prediction import no_position, predict
from tracker.service.target_clock import TargetClock, measured_at
from tracker.timing import STEP

MOST_RATE = 1000.0
_LEAST_COAST, _COAST_PERIODS, _MOST_COAST = 1.5, 2.5, 30.0  # seconds, usual times between fixes, seconds
_KEPT = 60.0  # seconds for which a target without a position goes on saying so


class _Followed:
    def __init__(self, fix: Json) -> None:
        self.clock = TargetClock()
        self.heard_at = 0.0
        self.predicted_to = -math.inf
        self.fix: Json = {**fix, "track": None}


class Steady:
    """It reads no clock: `now` is Unix time."""

    def __init__(self, rate: float) -> None:
        if not 0.0 < rate <= MOST_RATE:
            raise InputError(f"the rate must be above 0 and at most {MOST_RATE:g}, not {rate}")
        self._step, self._due, self._targets = 1.0 / rate, 0.0, dict[str, _Followed]()

    def take(self, fix: Json, now: float, status: Json) -> None:
        if (target := self._targets.get(fix["target"])) is None:
            target = self._targets[fix["target"]] = _Followed(fix)
        target.heard_at = now
        if "lost" in fix["flags"] or (
            target.clock.note(measured_at(fix), now, window_of(status)) and "track" in fix
        ):
            target.fix = fix

    def wait(self, now: float) -> float:
        """Until the next messages are due. A clock that has been set back does not hold them up."""
        if self._due > now + 2 * self._step:
            self._due = now
        return max(self._due - now, 0.0) if self._targets else math.inf

    def is_overdue(self, now: float) -> bool:
        """For fixes that come without a pause."""
        return now > self._due + self._step / 4

    def messages(self, now: float, status: Json) -> list[tuple[str, Json]]:
        if self.wait(now) > 0.0:
            return []
        self._due = (
            self._due if now < self._due + self._step else now
        ) + self._step  # no burst after a stall
        found = []
        for name, target in list(self._targets.items()):
            fix, time = target.fix, target.clock.time_at(now)
            time = fix["time"] if math.isnan(time) else time
            if time > target.predicted_to - STEP:  # a pace that was misjudged must not turn time back
                time = max(time, target.predicted_to)
            target.predicted_to = time
            coast = min(max(_LEAST_COAST, _COAST_PERIODS * target.clock.period), _MOST_COAST)
            is_stale = fix.get("track") is not None and not -1.0 < time - measured_at(fix) <= coast
            message = no_position(fix, time, "stale") if is_stale else predict(fix, time, status)
            found.append((topic(FIX_TOPIC, name).decode(), message))
            if "position" not in message and now - target.heard_at > _KEPT:
                del self._targets[name]
        return found


def window_of(status: Json) -> float:
    return float(status.get("site", {}).get("epoch_window", 0.0))
