"""What is wrong with a body: its yaw rate's unit or sign, tags that are swapped, or one that has come loose.

The evidence is the ranges' own: the fixes and the tags' tracks, which owe nothing to the odometry.
"""

import cmath
import collections
import itertools
import math
import statistics
from collections.abc import Iterator

import numpy as np

from tracker.arrays import Record, Records
from tracker.engine.diagnosis.misfits import Finding
from tracker.engine.intake.odometer import Odometer
from tracker.engine.state import State
from tracker.engine.targets import Target
from tracker.site.model import Site

_KEPT = 30  # pieces of evidence,
_ENOUGH = 8  # and how many it takes to judge
_MOST_BODIES = 20  # that one review looks at
_LEAST_CHORD = 2.0  # radii
_LEAST_TURN, _MOST_TURN = 0.15, 2.0  # radians between two chords
_LONGEST_CHORD = 3.0  # seconds


class _Evidence:
    def __init__(self) -> None:
        # The time, the place and the gyro's total.
        self.sightings = collections.deque[tuple[float, complex, float]](maxlen=3)
        self.turn_ratios = collections.deque[float](maxlen=_KEPT)
        self.swaps = collections.deque[tuple[str, str] | None](maxlen=_KEPT)


class Bodies:
    """Its evidence is forgotten at a reload, and when a body is no longer live."""

    def __init__(self, site: Site, state: State) -> None:
        self._site = site
        self._state = state
        self._evidence: dict[str, _Evidence] = {}
        self.findings: list[Finding] = []

    def review(self, live: dict[str, Target]) -> None:
        bodies = list(itertools.islice((each for each in live.values() if each.odometer), _MOST_BODIES))
        self._evidence = {body.name: self._evidence.get(body.name) or _Evidence() for body in bodies}
        self.findings = [found for body in bodies for found in self._faults(body, self._evidence[body.name])]

    def _faults(self, body: Target, evidence: _Evidence) -> Iterator[Finding]:
        name = body.name
        odometer = body.odometer
        assert odometer is not None
        rig = self._state.targets[body.slot]["rig"]
        _note_turn(evidence, odometer, rig)
        if len(evidence.turn_ratios) >= _ENOUGH:
            ratio = statistics.median(evidence.turn_ratios)
            faults = ["is in degrees, and must be in radians"] * (20 < abs(ratio) < 150)
            faults += ["has the wrong sign: it must be anticlockwise, seen from above"] * (ratio < -0.5)
            if faults:
                yield Finding("yaw_rate", f"the yaw_rate of {name} {', and '.join(faults)}", (name,))
        tags = list(self._site.bodies[name].tags) if name in self._site.bodies else []
        marks = rig["marks"][: len(tags)]
        fresh = np.flatnonzero((marks["radius"] > 0) & (odometer.ranged_at - marks["time"] < _LONGEST_CHORD))
        if len(fresh) > 1:
            _note_swap(
                evidence, [tags[at] for at in fresh], marks[fresh], odometer.speed.at(odometer.ranged_at)
            )
        swap, count = (collections.Counter(evidence.swaps).most_common(1) or [(None, 0)])[0]
        if swap is not None and count >= max(_ENOUGH, len(evidence.swaps) / 2):
            yield Finding("tags", f"tags {swap[0]} and {swap[1]} of {name} seem to be swapped", (name, *swap))
        elif len(evidence.swaps) >= _ENOUGH and not any(list(evidence.swaps)[-_ENOUGH:]):
            for tag in (tags[at] for at in fresh if marks["is_loose"][at]):
                text = f"tag {tag} is not where {name} should carry it, so it is left out: has it fallen off?"
                yield Finding("loose", text, (name, tag))


def _note_turn(evidence: _Evidence, odometer: Odometer, rig: Record) -> None:
    """Two chords of a path differ in direction by half of what was turned along both."""
    if not rig["sighted_radius"] or math.isnan(odometer.yaw_rate.at(odometer.ranged_at)):
        return
    time, place, radius = rig[["sighted_at", "sighted_place", "sighted_radius"]].item()
    sightings = evidence.sightings
    if sightings and not 0.0 <= time - sightings[-1][0] < _LONGEST_CHORD:
        sightings.clear()
    if sightings and abs(place - sightings[-1][1]) < _LEAST_CHORD * radius:
        return
    sightings.append((time, place, odometer.yaw_rate.total))
    if len(sightings) == 3:
        (_, first, before), (_, middle, _), (_, last, after) = sightings
        if _LEAST_TURN < abs(turn := cmath.phase((last - middle) / (middle - first))) < _MOST_TURN:
            evidence.turn_ratios.append((after - before) / 2 / turn)


def _note_swap(evidence: _Evidence, tags: list[str], marks: Records, speed: float) -> None:
    """The order of the tags that fits their places best. The wheels say which way the body points."""
    places = marks["place"] + (marks["time"].max() - marks["time"]) * marks["velocity"]
    places -= places.mean()
    arms = marks["arm"] - marks["arm"].mean()
    course = marks["velocity"].mean() / speed if abs(speed) > marks["radius"].max() else 0j

    def misfit(pair: tuple[int, ...]) -> float:
        swapped = arms.copy()
        swapped[list(pair)] = arms[list(pair[::-1])]
        turn = cmath.phase(course or np.vdot(swapped, places))
        return float(np.abs(places - swapped * cmath.rect(1.0, turn)).max())

    if course or math.isnan(speed):
        best = min(itertools.combinations(range(len(tags)), 2), key=misfit)
        is_clear = misfit(best) < misfit(()) / 2 and misfit(()) > marks["radius"].max()
        evidence.swaps.append((tags[best[0]], tags[best[1]]) if is_clear else None)
