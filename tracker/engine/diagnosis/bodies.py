"""What is wrong with a body: its yaw rate's unit or sign, its yaw, or tags that are swapped or loose."""

import cmath
import collections
import itertools
import math
from collections.abc import Iterator

import numpy as np

from tracker.arrays import Record, Records
from tracker.engine.diagnosis.misfits import Finding
from tracker.engine.state import GYRO_FACTORS, State
from tracker.engine.targets import Target
from tracker.motion.tuning import MISREAD_COST
from tracker.site.model import Site

_KEPT = 30  # pieces of evidence,
_ENOUGH = 8  # and how many it takes to judge
_MOST_BODIES = 20  # that one review looks at
_FRESH = 3.0  # seconds for which a tag's own track counts
_STEADY_GAP = 0.8  # the length of the mean of a yaw's errors, as directions, from which they are alike

Swaps = collections.deque[tuple[str, str] | None]


class Bodies:
    """Its evidence is forgotten at a reload, and when a body is no longer live."""

    def __init__(self, site: Site, state: State) -> None:
        self._site = site
        self._state = state
        self._evidence: dict[str, Swaps] = {}
        self.findings: list[Finding] = []

    def review(self, live: dict[str, Target]) -> None:
        bodies = list(itertools.islice((each for each in live.values() if each.odometer), _MOST_BODIES))
        self._evidence = {body.name: self._evidence.get(body.name) or Swaps(maxlen=_KEPT) for body in bodies}
        self.findings = [found for body in bodies for found in self._faults(body, self._evidence[body.name])]

    def _faults(self, body: Target, evidence: Swaps) -> Iterator[Finding]:
        name = body.name
        odometer = body.odometer
        assert odometer is not None
        rig = self._state.targets[body.slot]["rig"]
        yield from _motion_faults(name, rig["check"])
        tags = list(self._site.bodies[name].tags) if name in self._site.bodies else []
        marks = rig["marks"][: len(tags)]
        fresh = np.flatnonzero((marks["radius"] > 0) & (odometer.ranged_at - marks["time"] < _FRESH))
        if len(fresh) > 1:
            _note_swap(
                evidence, [tags[at] for at in fresh], marks[fresh], odometer.speed.at(odometer.ranged_at)
            )
        swap, count = (collections.Counter(evidence).most_common(1) or [(None, 0)])[0]
        if swap is not None and count >= max(_ENOUGH, len(evidence) / 2):
            yield Finding("tags", f"tags {swap[0]} and {swap[1]} of {name} seem to be swapped", (name, *swap))
        elif len(evidence) >= _ENOUGH and not any(list(evidence)[-_ENOUGH:]):
            for tag in (tags[at] for at in fresh if marks["is_loose"][at]):
                text = f"tag {tag} is not where {name} should carry it, so it is left out: has it fallen off?"
                yield Finding("loose", text, (name, tag))


def _motion_faults(name: str, check: Record) -> Iterator[Finding]:
    factor = GYRO_FACTORS[check["reading"]]
    if factor != 1.0 and np.sort(check["costs"])[1] > MISREAD_COST:
        faults = ["is in degrees, and must be in radians"] * (abs(factor) < 1.0)
        faults += ["has the wrong sign: it must be anticlockwise, seen from above"] * (factor < 0.0)
        yield Finding("yaw_rate", f"the yaw_rate of {name} {', and '.join(faults)}", (name,))
    gap = 1.0 + complex(check["yaw_gap"])
    if check["ignores_yaw"] and abs(gap) > _STEADY_GAP:
        text = (
            f"the yaw that {name} sends is about {math.degrees(cmath.phase(gap)):+.0f}° off, so it is ignored"
        )
        yield Finding("yaw", f"{text}: it must be anticlockwise from the site's x axis", (name,))


def _note_swap(evidence: Swaps, tags: list[str], marks: Records, speed: float) -> None:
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
        evidence.append((tags[best[0]], tags[best[1]]) if is_clear else None)
