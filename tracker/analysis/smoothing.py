"""Smoothing a replay: each `track` is estimated from later ranges too.

This is a two-filter smoother. The engine's own filter runs again, backwards in time, from what it had learnt
by the end. At each fix the forward estimate has seen the ranges up to it, and the backward one only those
after it, so the two are combined as independent measurements of position and velocity. Fixes are held back in
blocks, so memory does not grow with the file.
"""

import collections
import copy
import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from tracker.arrays import Floats
from tracker.engine.batch import Batch
from tracker.engine.fixing import Witnessed
from tracker.engine.managed import ManagedTracker
from tracker.engine.memory import Memory, Snapshot
from tracker.engine.rounds.epoch import Epoch
from tracker.engine.sensors.table import Sensors
from tracker.messages import FixMessage
from tracker.motion import tuning
from tracker.motion.state import OFFSET, VELOCITY
from tracker.site.geography import to_wgs84
from tracker.site.model import TargetKind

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
    height: float
    fix: FixMessage
    forward: _Motion


@dataclasses.dataclass
class _Path:
    """Of one target, since its track last began."""

    steps: collections.deque[_Step]
    newest: Snapshot
    flown_by: bool


class Smoother:
    """Make it before the engine has seen anything, then pass the engine's fixes through `smoothed`."""

    def __init__(self, engine: ManagedTracker) -> None:
        self._engine, engine.before_change = engine, self._settle
        self._paths: dict[tuple[str, int], _Path] = {}
        engine.watch(self._note)

    def smoothed(
        self, fixes: Iterable[FixMessage], is_wanted: Callable[[FixMessage], bool]
    ) -> Iterator[FixMessage]:
        """`is_wanted` is asked as each fix is made. The others still help to smooth those that are."""
        held: list[FixMessage] = []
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
        self._release([step.fix for path in self._paths.values() for step in path.steps])

    def _note(self, witnessed: Witnessed) -> None:
        target, epoch, fix = witnessed
        memory = self._engine.memory.snapshot(target.slot)
        path = self._paths.setdefault((target.name, target.began), _Path(collections.deque(), memory, False))
        path.newest, path.flown_by = memory, target.fly_by is not None
        path.steps.append(_Step(epoch, memory.setting["origin"][0, 2], fix, _motion(memory)))

    def _release(self, fixes: list[FixMessage]) -> list[FixMessage]:
        leaving, memory = set(map(id, fixes)), Memory(self._engine.site)
        sensors: Sensors = copy.copy(self._engine.sensors)
        sensors.records = sensors.records.copy()  # their health is no business of this pass
        batch, slot = Batch(self._engine.site, sensors, memory), memory.take(TargetKind())
        for key, path in list(self._paths.items()):
            if id(path.steps[0].fix) in leaving:
                self._pass_backwards(path, leaving, memory, batch, slot)
                while path.steps and id(path.steps[0].fix) in leaving:
                    path.steps.popleft()
                if not path.steps:
                    del self._paths[key]
        return fixes

    def _pass_backwards(
        self, path: _Path, leaving: set[int], memory: Memory, batch: Batch, slot: int
    ) -> None:
        if path.flown_by:  # it stands still, so the newest estimate is the best for all time
            for step in path.steps:
                if "track" in path.steps[-1].fix and id(step.fix) in leaving:
                    step.fix["track"] = path.steps[-1].fix["track"] | {"time": step.fix["time"]}
            return
        memory.restore(slot, _turned_round(path.newest))
        later = None
        for step in reversed(path.steps):
            if later is not None and id(step.fix) in leaving:
                self._combine(step, later, path.newest)
            batch.add(slot, _mirrored(step.epoch), height=step.height)
            later = (
                None if math.isnan(batch.solve().fixes["track_time"][0]) else _motion(memory.snapshot(slot))
            )

    def _combine(self, step: _Step, backward: _Motion, memory: Snapshot) -> None:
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
        moves = np.arange(size) < memory.setting["unknowns"][0]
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
        if (origin := self._engine.site.origin) is not None:
            track["wgs84"] = to_wgs84(origin, track["position"])


def _motion(memory: Snapshot) -> _Motion:
    leader = memory.leader[0]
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


def _carried(backward: _Motion, dt: float, memory: Snapshot) -> tuple[Floats, Floats]:
    """The backward estimate, `dt` seconds further back, with its velocity pointing forwards again."""
    step = np.eye(OFFSET) + dt * np.eye(OFFSET, k=VELOCITY)
    noise = np.kron(
        [[abs(dt) ** 3 / 3, dt * abs(dt) / 2], [dt * abs(dt) / 2, abs(dt)]],
        np.diag([1, 1, tuning.VERTICAL * (memory.setting["unknowns"][0] == 3)]),
    )
    covariance = step @ backward.covariance @ step.T + backward.agility * noise * (
        not memory.setting["still"][0]
    )
    return _REVERSAL * (step @ backward.mean), covariance * np.outer(_REVERSAL, _REVERSAL)


def _turned_round(memory: Snapshot) -> Snapshot:
    """A copy for running backwards. It knows the ranges' errors, but has forgotten the path."""
    turned = copy.deepcopy(memory)
    turned.target["time"] *= -1
    turned.target["slot_time"] = -math.inf
    for name in ("calm", "brisk"):
        belief = turned.leader[name][0]
        mean, covariance = belief["mean"], belief["covariance"]
        mean[VELOCITY:OFFSET] *= -1
        covariance[VELOCITY:OFFSET] *= -1
        covariance[:, VELOCITY:OFFSET] *= -1
        covariance[:OFFSET, :OFFSET] *= 10.0
    return turned


def _mirrored(epoch: Epoch) -> Epoch:
    return msgspec.structs.replace(
        epoch,
        start=-epoch.newest,
        newest=-epoch.start,
        times={sensor: -epoch.time_of(sensor) for sensor in epoch.values},
        extras=tuple((name, value, -time, sigma, place) for name, value, time, sigma, place in epoch.extras),
    )
