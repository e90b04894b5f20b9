"""How often each sensor is heard, and which have gone silent or are frozen."""

import math

import numpy as np

from tracker.engine.diagnosis.silence import Silence
from tracker.engine.sensors.table import Sensors
from tracker.engine.step.driver import Step
from tracker.engine.witness import Witnessed
from tracker.site.model import Site

_SUSPECT = 0.4  # of its last ranges that were excluded
_QUIET = 1.0  # seconds


class Activity:
    def __init__(self, site: Site, sensors: Sensors, step: Step) -> None:
        self._sensors = sensors
        self._step = step
        self._counted_at = math.nan
        self._judged_from = -math.inf  # the start of the span that the last review looked at
        self.rates: dict[str, float] = {}
        self.patience = math.inf  # seconds for which a sensor may miss targets, whatever a sleepy one allows
        self.change_site(site)

    def change_site(self, site: Site) -> None:
        self._silence = Silence(site, self._step.mapped)
        self._counted = self._sensors.health["ranges"].tolist()
        # When the first range was seen. A new sensor gets its time to answer too.
        self.began = self._counted_at if any(self._counted) else math.nan
        self.rates = {name: self.rates.get(name, 0.0) for name in self._sensors.number}

    def review(self, now: float, limit: float, window: float, seen: list[Witnessed]) -> None:
        counts = self._sensors.health["ranges"].tolist()
        elapsed = now - self._counted_at
        if elapsed > 0.0:
            for (name, rate), count, before in zip(self.rates.items(), counts, self._counted, strict=True):
                # A slow sensor is averaged over several of its own periods.
                span = max(2.0, limit - 3.0, 3.0 * window, min(3.0 / rate, 4.0 * limit)) if rate else 0.0
                share = 1.0 - math.exp(-elapsed / span) if span else 1.0
                self.rates[name] += share * ((count - before) / elapsed - rate)
        self._silence.review(seen, np.equal(counts, self._counted))
        self._counted = counts
        self._judged_from = -math.inf if math.isnan(self._counted_at) else self._counted_at
        self._counted_at = now
        if any(counts) and math.isnan(self.began):
            self.began = now

    def is_settled(self, now: float) -> bool:
        """Whether no sensor is on its way to being called silent: each quiet one has been judged."""
        heard = self._sensors.health["heard_at"].tolist()
        has_just_stopped = any(self._judged_from < heard_at < now - _QUIET for heard_at in heard)
        return not (has_just_stopped or self._silence.is_undecided)

    def states(self, now: float, limit: float) -> dict[str, str]:
        states = {}
        columns = ["ranges", "heard_at", "frozen_at", "excluded_share"]
        healths = self._sensors.health[columns].tolist()
        silent = self._silence.silent
        for number, name in enumerate(self.rates):
            count, heard_at, frozen_at, excluded = healths[number]
            if number in silent and now - (heard_at if count else self.began) > min(self.patience, limit):
                states[name] = "silent"
            elif now - heard_at > limit:
                states[name] = "waiting"
            elif now - frozen_at < limit:
                states[name] = "frozen"
            else:
                states[name] = "suspect" if excluded > _SUSPECT else "ok"
        return states
