"""The one rule for when a visit begins and ends. The map's events, the history and `zones` all follow it.

A visit begins at the first fix inside a zone, and ends at the first one outside. If the target is lost, the
tracker stops or restarts, or the fixes between are missing, it ends at the last fix that is known.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from tracker.messages import ZoneEvent
from tracker.site.crossings import Place, Places, zone_event
from tracker.timing import STEP

_OVERTAKING = 1.0  # seconds
_SETTLING = 10.0  # seconds after a restart, in which a new track finds its zones again


class Sighting(NamedTuple):
    """What the rule needs of a fix."""

    seq: int  # or zero, if that is not known
    time: float  # on its own clock
    date: float  # on the clock that is shown or kept
    places: Places


class Crossing(NamedTuple):
    event: ZoneEvent
    date: float
    is_of_restart: bool  # the target has not moved: the tracker has stopped, or has started again


class Visits:
    def __init__(self) -> None:
        self.last: dict[str, Sighting] = {}  # of each target that is not lost
        self._renewed: set[str] = set()  # whose counts have begun since the last status
        self._cut: dict[str, tuple[Places, float]] = {}  # by a restart, and until when they may be resumed

    def has_restarted(self, target: str, seq: int) -> bool:
        last = self.last.get(target)
        return last is not None and 0 < seq <= last.seq

    def follows(self, target: str, seq: int, time: float) -> bool:
        """Whether such a fix is the very next after the target's last."""
        last = self.last.get(target)
        return last is not None and seq in (0, last.seq + 1) and time > last.time - STEP

    def note(self, target: str, seen: Sighting) -> list[Crossing]:
        crossings = []
        last = self.last.get(target)
        if last is not None and (0 < seen.seq <= last.seq or seen.time <= last.time - STEP):
            crossings = self.cut([target])
            last = None
        if last is None:
            self._renewed.add(target)
            if target in self._cut:
                self._cut[target] = self._cut[target][0], seen.date + _SETTLING
        before = () if last is None else last.places
        if before != seen.places:
            end = seen if last is None or self.follows(target, seen.seq, seen.time) else last
            crossings += _leaving(target, [each for each in before if each not in seen.places], end, False)
            crossings += (self._entering(target, each, seen) for each in seen.places if each not in before)
        self.last[target] = seen
        return crossings

    def lose(self, target: str) -> list[Crossing]:
        self._cut.pop(target, None)
        self._renewed.discard(target)
        last = self.last.pop(target, None)
        return [] if last is None else _leaving(target, last.places, last, False)

    def cut(self, targets: Iterable[str]) -> list[Crossing]:
        """The tracker that followed these has gone."""
        crossings = []
        for target in list(targets):
            if (last := self.last.pop(target, None)) is not None and last.places:
                self._cut[target] = last.places, math.inf
                crossings += _leaving(target, last.places, last, True)
        return crossings

    def note_status(self, has_restarted: bool, date: float) -> list[str]:
        """Returns the targets of the tracker before. A new one's fixes can overtake its first status."""
        renewed = self._renewed
        self._renewed = set()
        followed = self.last.items() if has_restarted else ()
        return [
            target for target, last in followed if target not in renewed or last.date < date - _OVERTAKING
        ]

    def _entering(self, target: str, place: Place, seen: Sighting) -> Crossing:
        places, until = self._cut.get(target, ((), 0.0))
        is_resumed = place in places and seen.date <= until
        if is_resumed:
            self._cut[target] = tuple(each for each in places if each != place), until
        return Crossing(zone_event(target, place, seen.time, True), seen.date, is_resumed)


def _leaving(target: str, places: Iterable[Place], end: Sighting, is_of_restart: bool) -> list[Crossing]:
    return [Crossing(zone_event(target, place, end.time, False), end.date, is_of_restart) for place in places]


def whole_zones(zones: Iterable[str]) -> Places:
    """A moving zone counts once, however many of its circles hold the target."""
    return tuple((zone, None) for zone in zones)
