"""Ids from outside the site. They are no fault in themselves: a Wi-Fi scan hears the neighbours too."""

from collections.abc import Iterable

from tracker.engine.sensors.table import STRANGERS
from tracker.site.ids import loosely, mismatch

_REMEMBERED = 6.0  # limits of silence


class Strangers:
    def __init__(self) -> None:
        self.heard_at: dict[str, float] = {}
        self.problem: str | None = None

    def review(
        self, new: Iterable[str], sensors: dict[str, float], now: float, limit: float, age: float
    ) -> None:
        """`sensors` says when each of the site's was last heard, and `age` how long ago the first was."""
        recent = {name: at for name, at in self.heard_at.items() if now - at < _REMEMBERED * limit}
        self.heard_at = strangers = dict(list((recent | dict.fromkeys(new, now)).items())[-STRANGERS:])
        unheard = [name for name, at in sensors.items() if now - at > _REMEMBERED * limit]
        is_misspelt = not set(map(loosely, unheard)).isdisjoint(map(loosely, strangers))
        takes_their_place = age > limit and len(strangers) <= len(unheard)
        is_wrong = strangers and (is_misspelt or takes_their_place or len(unheard) == len(sensors))
        self.problem = mismatch(strangers, unheard) if is_wrong else None
