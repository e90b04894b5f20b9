"""How often each sensor is heard, and which have gone silent or are frozen."""

import math

from tracker.engine.sensors.table import Sensors


class Activity:
    def __init__(self, sensors: Sensors) -> None:
        self._sensors, self._counted_at = sensors, math.nan
        self.rates: dict[str, float] = {}
        self.change_site()

    def change_site(self) -> None:
        self._counted = self._sensors.health["ranges"].tolist()
        # When the first range was seen. A new sensor gets its time to answer too.
        self.began = self._counted_at if any(self._counted) else math.nan
        self.rates = {name: self.rates.get(name, 0.0) for name in self._sensors.number}

    def review(self, now: float, limit: float, window: float) -> None:
        counts, elapsed = self._sensors.health["ranges"].tolist(), now - self._counted_at
        if elapsed > 0.0:
            for (name, rate), count, before in zip(self.rates.items(), counts, self._counted, strict=True):
                # A slow sensor is averaged over several of its own periods.
                span = max(2.0, limit - 3.0, 3.0 * window, min(3.0 / rate, 4.0 * limit)) if rate else 0.0
                share = 1.0 - math.exp(-elapsed / span) if span else 1.0
                self.rates[name] += share * ((count - before) / elapsed - rate)
        self._counted, self._counted_at = counts, now
        if any(counts) and math.isnan(self.began):
            self.began = now

    def states(self, now: float, limit: float) -> dict[str, str]:
        states, columns = {}, ["ranges", "heard_at", "frozen_at", "excluded_share"]
        for name, (count, heard_at, frozen_at, excluded) in zip(
            self.rates, self._sensors.health[columns].tolist(), strict=True
        ):
            if now - heard_at > limit:
                states[name] = "silent" if count or now - self.began > limit else "waiting"
            elif now - frozen_at < limit:
                states[name] = "frozen"
            else:
                states[name] = "suspect" if excluded > 0.25 and count >= 10 else "ok"
        return states
