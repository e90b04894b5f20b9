"""Arrival times from clocks that are not in step."""

from tracker.engine.diagnosis.misfits import Finding
from tracker.engine.intake.arrivals import Stamps
from tracker.engine.sensors.clocks import Clocks
from tracker.engine.witness import Witnessed
from tracker.flags import UNSURE_CLOCKS

_ENOUGH = 5  # epochs
_NO_REFERENCE = (
    "the sensors' clocks are not synchronised: put a beacon at a known place,"
    " and give it a position in the site,"
    " as in [targets.sync1] position = [x, y]"
)
_UNHEARD = "the sensors' clocks are not synchronised, and no reference is heard by two of them: {}"
_UNSURE = (
    "the sensors' clocks are in doubt: the references send too seldom, have stopped, or do not join them"
)


class ClockTrouble:
    def __init__(self, clocks: Clocks) -> None:
        self._clocks = clocks
        self._troubled = 0  # epochs,
        self._count = 0  # among this many
        self._sensors: set[str] = set()
        self.findings: list[Finding] = []

    def review(self, seen: list[Witnessed]) -> None:
        clocks = self._clocks
        for each in seen:
            if isinstance(kind := each.epoch.kind, Stamps) and each.target not in clocks.places:
                if clocks.heard_at:  # the first beacons leave them all unknown
                    is_unknown = not each.sigmas and each.seq > 2 * _ENOUGH
                    self._troubled += bool(each.code & UNSURE_CLOCKS) or is_unknown
                else:  # without numbers, stamps that are far apart make an epoch each
                    apart = sum(abs(value) > kind.span for value in each.ranges.values())
                    self._troubled += len(each.ranges) == 1 or 2 * apart >= len(each.ranges)
                self._count += 1
                self._sensors.update(each.ranges)
        if self._count >= _ENOUGH:
            names = ", ".join(list(clocks.places)[:5])
            text = _UNSURE if clocks.heard_at else _UNHEARD.format(names) if names else _NO_REFERENCE
            is_wrong = self._troubled > 0.8 * self._count and len(self._sensors) > 2
            self.findings = [Finding("clocks", text)] * is_wrong
            self._troubled = self._count = 0
