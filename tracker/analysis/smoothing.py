"""Smoothing a replay: each `track` is estimated from later ranges too.

This is a two-filter smoother. The engine's own filter runs again, backwards in time, from what it had learnt
by the end. At each fix the forward estimate has seen the ranges up to it, and the backward one only those
after it, so the two are combined as independent measurements of position and velocity. Fixes are held back in
blocks, so memory does not grow with the file.
"""

import collections
import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from tracker.arrays import Floats
from tracker.engine.diagnosis import Witnessed
from tracker.engine.epoch import Epoch
from tracker.engine.fix_builder import FixBuilder
from tracker.engine.memory import Memory, copied
from tracker.engine.targets import Engine
from tracker.motion import tuning
from tracker.motion.state import OFFSET, VELOCITY
from tracker.protocol import Json

_BLOCK = 3000  # fixes that are let go at once, while as many again wait behind them,
_BLOCK_FOR_EACH = 50  # or this many for each live target
_GATE = 25.0  # squared deviations: two estimates further apart than this are of different places
_INDEPENDENT = 0.5  # of the doubt that combining removes: the two filters share the ranges' lasting errors
_REVERSAL = np.array([1.0, 1.0, 1.0, -1.0, -1.0, -1.0])


class _Motion(NamedTuple):
    """The leading hypothesis: its position and velocity, in the track's own frame."""

    time: float
    mean: Floats
    covariance: Floats
    agility: float


class _Step(NamedTuple):
    epoch: Epoch
    fix: Json
    forward: _Motion


class Smoother:
    """Make it before the engine has seen anything, then pass the engine's fixes through `smoothed`."""

    def __init__(self, engine: Engine) -> None:
        self._engine, engine.before_change = engine, self._settle
        self._builder, self._site = FixBuilder(engine.site), engine.site
        self._steps: dict[Memory, collections.deque[_Step]] = collections.defaultdict(collections.deque)
        engine.witness = self._note

    def smoothed(self, fixes: Iterable[Json], is_wanted: Callable[[Json], bool]) -> Iterator[Json]:
        """`is_wanted` is asked as each fix is made. The others still help to smooth those that are."""
        held: list[Json] = []
        wanted: collections.deque[bool] = collections.deque()
        for fix in fixes:
            held.append(fix)
            wanted.append(is_wanted(fix))
            block = max(_BLOCK, _BLOCK_FOR_EACH * len(self._engine.targets.live))
            if len(held) >= 2 * block:
                yield from (each for each in self._release(held[:block]) if wanted.popleft())
                del held[:block]
        yield from (each for each in self._release(held) if wanted.popleft())

    def _settle(self) -> None:
        """Finish with the old site, before the engine renumbers what its targets remember."""
        self._release([step.fix for steps in self._steps.values() for step in steps])

    def _note(self, witnessed: Witnessed) -> None:
        memory = witnessed.memory
        self._steps[memory].append(_Step(witnessed.epoch, witnessed.fix, _motion(memory)))

    def _release(self, fixes: list[Json]) -> list[Json]:
        if self._site is not self._engine.site:
            self._builder, self._site = FixBuilder(self._engine.site), self._engine.site
        leaving = set(map(id, fixes))
        for memory, steps in list(self._steps.items()):
            if id(steps[0].fix) in leaving:
                self._pass_backwards(memory, steps, leaving)
                while steps and id(steps[0].fix) in leaving:
                    steps.popleft()
                if not steps:
                    del self._steps[memory]
        return fixes

    def _pass_backwards(self, memory: Memory, steps: collections.deque[_Step], leaving: set[int]) -> None:
        if memory.fly_by is not None:  # it stands still, so the newest estimate is the best for all time
            for step in steps:
                if memory.fly_by.track is not None and id(step.fix) in leaving:
                    step.fix["track"] = memory.fly_by.track | {"time": step.fix["time"]}
                    self._builder.add_wgs84(step.fix["track"])
            return
        backward, later = _turned_round(memory), None
        for step in reversed(steps):
            if later is not None and id(step.fix) in leaving:
                self._combine(step, later, memory)
            result = self._builder.build(_mirrored(step.epoch), backward, 0, 0.0).fields
            later = _motion(backward) if "track" in result else None

    def _combine(self, step: _Step, backward: _Motion, memory: Memory) -> None:
        """Rewrite the step's track. `backward` is the estimate at the start of the next epoch."""
        track, forward, size = step.fix.get("track"), step.forward, self._engine.site.size
        if track is None:
            return
        mean, covariance = _carried(backward, -backward.time - forward.time, memory)
        gap, both = mean - forward.mean, forward.covariance + covariance
        inverse = np.linalg.pinv(both, rcond=1e-12, hermitian=True)
        own = np.array(track["covariance"])
        unseen = own - forward.covariance[:size, :size]
        if gap[:2] @ np.linalg.solve(both[:2, :2] + 2 * unseen[:2, :2], gap[:2]) > _GATE:
            return
        gain = forward.covariance @ inverse
        change = gain @ gap
        narrowing = (gain @ forward.covariance)[:size, :size]
        moves = np.arange(size) < memory.unknowns
        narrower = own - _INDEPENDENT * narrowing * np.outer(moves, moves)
        position = np.array(track["position"]) + change[:size] * moves
        setting = memory.setting[0]
        track["position"] = position.clip(setting["least"][:size], setting["most"][:size]).tolist()
        track["velocity"] = (np.array(track["velocity"]) + change[VELOCITY : VELOCITY + size]).tolist()
        track["covariance"] = narrower.tolist()
        if track["horizontal_status"] == "good":  # otherwise the radii may cover a rival
            shrunk = track["horizontal_radius"] * (
                1.0 - math.sqrt(narrower[:2, :2].trace() / own[:2, :2].trace())
            )
            track["horizontal_radius"] -= shrunk
            track["radius"] = math.sqrt(
                track["radius"] ** 2 - shrunk * (2 * track["horizontal_radius"] + shrunk)
            )
        self._builder.add_wgs84(track)


def _motion(memory: Memory) -> _Motion:
    leader = memory.hypotheses[0]
    calm, brisk = leader["calm"], leader["brisk"]
    share, apart = float(brisk["chance"]), brisk["mean"][:OFFSET] - calm["mean"][:OFFSET]
    within = (1 - share) * calm["covariance"][:OFFSET, :OFFSET] + share * brisk["covariance"][
        :OFFSET, :OFFSET
    ]
    return _Motion(
        float(memory.target["time"][0]),
        calm["mean"][:OFFSET] + share * apart,
        within + share * (1 - share) * np.outer(apart, apart),
        float(leader["agility"]) * math.sqrt(tuning.MODEL_RATIO),
    )


def _carried(backward: _Motion, dt: float, memory: Memory) -> tuple[Floats, Floats]:
    """The backward estimate, `dt` seconds further back, with its velocity pointing forwards again."""
    step = np.eye(OFFSET) + dt * np.eye(OFFSET, k=VELOCITY)
    noise = np.kron(
        [[abs(dt) ** 3 / 3, dt * abs(dt) / 2], [dt * abs(dt) / 2, abs(dt)]],
        np.diag([1, 1, tuning.VERTICAL * (memory.unknowns == 3)]),
    )
    covariance = step @ backward.covariance @ step.T + backward.agility * noise * (
        not memory.setting["still"][0]
    )
    return _REVERSAL * (step @ backward.mean), covariance * np.outer(_REVERSAL, _REVERSAL)


def _turned_round(memory: Memory) -> Memory:
    """A copy for running backwards. It knows the ranges' errors, but has forgotten the path."""
    turned = dataclasses.replace(
        memory, target=copied(memory.target), hypotheses=copied(memory.hypotheses[:1])
    )
    turned.target["time"] *= -1
    turned.target["slot_time"] = -math.inf
    for name in ("calm", "brisk"):
        belief = turned.hypotheses[name][0]
        mean, covariance = belief["mean"], belief["covariance"]
        mean[VELOCITY:OFFSET] *= -1
        covariance[VELOCITY:OFFSET] *= -1
        covariance[:, VELOCITY:OFFSET] *= -1
        covariance[:OFFSET, :OFFSET] *= 10.0
    return turned


def _mirrored(epoch: Epoch) -> Epoch:
    return msgspec.structs.replace(
        epoch,
        first_time=-epoch.first_time,
        start=-epoch.newest,
        newest=-epoch.start,
        other_times={sensor: -time for sensor, time in epoch.times.items()},
        extras=tuple((name, value, -time, sigma, place) for name, value, time, sigma, place in epoch.extras),
    )
