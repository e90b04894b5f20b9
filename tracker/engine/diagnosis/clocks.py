"""Arrival times from clocks that are not in step."""

from tracker.engine.diagnosis.misfits import Finding
from tracker.engine.fixing import Witnessed
from tracker.engine.measurements.arrivals import Stamps
from tracker.engine.sensors.clocks import Clocks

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
        self._clocks, self._troubled, self._count, self._sensors = clocks, 0, 0, set[str]()
        self.findings: list[Finding] = []

    def review(self, seen: list[Witnessed]) -> None:
        clocks = self._clocks
        for target, epoch, fix in seen:
            if isinstance(kind := epoch.kind, Stamps) and target.name not in clocks.places:
                values = epoch.values.values()
                if clocks.heard_at:  # the first beacons leave them all unknown
                    is_troubled = epoch.is_unsure or (not epoch.sigmas and fix["seq"] > 2 * _ENOUGH)
                else:  # without numbers, stamps that are far apart make an epoch each
                    is_troubled = len(values) == 1 or 2 * sum(
                        abs(each) > kind.span for each in values
                    ) >= len(values)
                self._troubled, self._count = self._troubled + is_troubled, self._count + 1
                self._sensors.update(epoch.values)
        if self._count >= _ENOUGH:
            names = ", ".join(list(clocks.places)[:5])
            text = _UNSURE if clocks.heard_at else _UNHEARD.format(names) if names else _NO_REFERENCE
            is_wrong = self._troubled > 0.8 * self._count and len(self._sensors) > 2
            self.findings, self._troubled, self._count = [Finding("clocks", text)] * is_wrong, 0, 0
