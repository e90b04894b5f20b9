"""How often each sensor is heard, and which have gone silent or are frozen."""

import math

import numpy as np

from tracker.arrays import Records
from tracker.engine.sensors.table import Sensors
from tracker.engine.step.driver import Step
from tracker.engine.witness import Witnessed
from tracker.site.model import Site

_MISSES = 2  # reviews in which a quiet sensor should have heard a target, before it is called silent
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
        places = [site.sensors[name].position for name in self._sensors.number] if site.floors else []
        self._floors = np.array([site.floor_at(place[2]) or "" for place in places])
        self._counted = self._sensors.health["ranges"].tolist()
        # When the first range was seen. A new sensor gets its time to answer too.
        self.began = self._counted_at if any(self._counted) else math.nan
        self._misses = np.zeros(len(self._counted), int)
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
        is_quiet = np.equal(counts, self._counted)
        self._misses = (self._misses + self._should_have_heard(seen, is_quiet)) * is_quiet
        self._counted = counts
        self._judged_from = -math.inf if math.isnan(self._counted_at) else self._counted_at
        self._counted_at = now
        if any(counts) and math.isnan(self.began):
            self.began = now

    def _should_have_heard(self, seen: list[Witnessed], is_quiet: Records) -> Records:
        """Those on a target's floor and nearer than one that heard it, or that alone did not hear it.

        One that did not hear the taught walk at that place either is excused.
        """
        sensors = self._sensors
        names = list(sensors.number)
        missed = np.zeros(len(is_quiet), bool)
        places = sensors.records["place"][list(sensors.number.values())]
        for each in seen if is_quiet.any() else ():
            heard = sensors.records["place"][sensors.numbers_of(each.ranges)]
            position = each.track_position or each.position
            if len(heard) == len(places) - 1:
                is_due = is_quiet
            elif position is None or not len(heard) or (len(self._floors) and each.floor is None):
                continue
            else:
                size = len(position)
                farthest = np.linalg.norm(heard[:, :size] - position, axis=1).max()
                is_due = np.linalg.norm(places[:, :size] - position, axis=1) <= farthest
                is_due &= each.floor is None or self._floors == each.floor
            for at in np.flatnonzero(is_due & is_quiet & ~missed).tolist():
                missed[at] = position is None or not self._step.mapped.is_unheard(
                    names[at], each.floor, position
                )
        return missed

    def is_settled(self, now: float) -> bool:
        """Whether no sensor is on its way to being called silent: each quiet one has been judged."""
        heard = self._sensors.health["heard_at"].tolist()
        return not any(
            self._judged_from < heard_at < now - _QUIET or 0 < misses < _MISSES
            for heard_at, misses in zip(heard, self._misses.tolist(), strict=True)
        )

    def states(self, now: float, limit: float) -> dict[str, str]:
        states = {}
        columns = ["ranges", "heard_at", "frozen_at", "excluded_share"]
        healths = self._sensors.health[columns].tolist()
        for name, (count, heard_at, frozen_at, excluded), misses in zip(
            self.rates, healths, self._misses, strict=True
        ):
            if misses >= _MISSES and now - (heard_at if count else self.began) > min(self.patience, limit):
                states[name] = "silent"
            elif now - heard_at > limit:
                states[name] = "waiting"
            elif now - frozen_at < limit:
                states[name] = "frozen"
            else:
                states[name] = "suspect" if excluded > 0.25 and count >= 10 else "ok"
        return states
