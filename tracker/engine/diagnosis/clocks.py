"""Arrival times from clocks that are not in step."""

import math
from collections.abc import Iterator

from tracker.engine.diagnosis.misfits import Finding
from tracker.engine.intake.arrivals import Stamps
from tracker.engine.sensors.clocks.clocks import Clocks
from tracker.engine.witness import Witnessed
from tracker.flags import UNSURE_CLOCKS

_ENOUGH = 5  # epochs
_PATIENCE = 3  # reviews
_SIGNIFICANT = 16.0  # variances
_NO_REFERENCE = (
    "the sensors' clocks are not synchronised: put a beacon at a known place,"
    " and give it a position in the site,"
    " as in [targets.sync1] position = [x, y]"
)
_UNHEARD = "the sensors' clocks are not synchronised, and no reference is heard by two of them: {}"
_OUTVOTED = "reference {} is ignored: the others say that it is not where the site puts it"
_IMPOSTOR = "target {} has the id of a sensor but is not at its place, so it is tracked as a tag: rename one"
_UNSURE = (
    "the sensors' clocks are in doubt: the references send too seldom, have stopped, or do not join them"
)


class ClockTrouble:
    def __init__(self, clocks: Clocks) -> None:
        self._clocks = clocks
        self._troubled = 0  # epochs,
        self._count = 0  # among this many
        self._undecided_for = 0  # reviews
        self._sensors: set[str] = set()
        self._in_general: list[Finding] = []
        self.findings: list[Finding] = []

    def review(self, seen: list[Witnessed]) -> None:
        clocks = self._clocks
        for each in seen:
            if isinstance(kind := each.epoch.kind, Stamps) and not clocks.is_reference(each.target):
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
            self._in_general = [Finding("clocks", text)] * is_wrong
            self._troubled = self._count = 0
        self.findings = [*self._of_references(), *self._in_general]

    def _of_references(self) -> Iterator[Finding]:
        for name, found in self._clocks.moved.items():
            shift = math.dist(found.place, self._clocks.places[name])
            place = ", ".join(f"{each:z.2f}" for each in found.place)
            if shift**2 > _SIGNIFICANT * found.variance:
                text = f"reference {name} has moved by about {shift:.1f} m, to [{place}]"
                yield Finding("reference", f"{text}: put it back, or correct the site", (name,))
        undecided = []
        for name, known in self._clocks.disputed():
            if known["is_convicted"]:
                text = _OUTVOTED if known["is_stated"] else _IMPOSTOR
                yield Finding("reference", text.format(name), (name,))
            else:
                undecided.append(name)
        self._undecided_for = self._undecided_for + 1 if len(undecided) > 1 else 0
        if self._undecided_for > _PATIENCE:
            text = f"references {' and '.join(undecided[:4])} disagree, so the radii are wide"
            yield Finding("references", f"{text}: one is not where the site says, or its paths are blocked")
