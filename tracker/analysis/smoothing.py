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
from tracker.compiled import Record, Records
from tracker.engine.batch import Batch
from tracker.engine.fixing import Witnessed
from tracker.engine.managed import ManagedTracker
from tracker.engine.measurements.arrivals import Stamps
from tracker.engine.memory import Memory
from tracker.engine.rounds.epoch import Epoch
from tracker.messages import FixMessage
from tracker.motion import tuning
from tracker.motion.state import EMISSION, MODELS, VELOCITY
from tracker.site.geography import to_wgs84
from tracker.site.model import TargetKind

_BLOCK = 3000  # fixes that are let go at once, while as many again wait behind them,
_BLOCK_FOR_EACH = 50  # or this many for each live target
_REFERENCES = 3  # whose next beacons an epoch waits for, unless those are all
_GATE = 25.0  # squared deviations: two estimates further apart than this are of different places
_INDEPENDENT = 0.5  # of the doubt that combining removes: the two filters share the ranges' lasting errors
_MOTION = EMISSION  # the states before this are position and velocity
_AGILITIES = tuning.AGILITY_RATIO ** (np.arange(MODELS) - (MODELS - 1) / 2)
_REVERSAL = np.array([1.0, 1.0, 1.0, -1.0, -1.0, -1.0])


class _Motion(NamedTuple):
    """Over all models: the position and velocity, in the track's own frame."""

    time: float
    mean: Floats
    covariance: Floats
    agility: float


@dataclasses.dataclass
class _Step:
    epoch: Epoch
    height: float
    fix: FixMessage
    forward: _Motion


@dataclasses.dataclass
class _Path:
    """Of one target, since its track last began."""

    steps: collections.deque[_Step]
    newest: Records  # the bytes of its memory


class Smoother:
    """Make it before the engine has seen anything, then pass the engine's fixes through `smoothed`."""

    def __init__(self, engine: ManagedTracker) -> None:
        self._engine, engine.before_change = engine, self._settle
        self._paths: dict[tuple[str, int], _Path] = {}
        self._unsettled = collections.deque[tuple[_Step, Epoch]](maxlen=2 * _BLOCK)  # and their raw stamps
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
        self._unsettled.clear()

    def _note(self, witnessed: Witnessed) -> None:
        (target, epoch, fix), memory = witnessed, self._engine.memory
        if target.odometer is not None:  # the backward filter knows nothing of wheels
            return
        newest = memory.bytes_of(target.slot).copy()
        height = target.gauge.at(fix["time"]) if target.gauge else None
        path = self._paths.setdefault((target.name, target.began), _Path(collections.deque(), newest))
        path.newest = newest
        path.steps.append(
            _Step(epoch, math.nan if height is None else height, fix, _motion(memory.targets[target.slot]))
        )
        if self._engine.clocks.heard_at:
            self._restamp(path.steps[-1], target.stamped)

    def _restamp(self, step: _Step, stamped: Epoch | None) -> None:
        """The backward filter gets each epoch's arrivals by the clocks as the next beacons have left them."""
        clocks, time = self._engine.clocks, step.epoch.start
        while self._unsettled and (waiting := self._unsettled[0])[1].start < time:
            (earlier, raw), heard = waiting, clocks.heard_at.values()
            if min(heard) <= raw.start and sum(each > raw.start for each in heard) < _REFERENCES:
                break
            self._unsettled.popleft()
            if isinstance(raw.kind, Stamps):
                earlier.epoch = clocks.in_metres("", raw, raw.kind, 0.0) or earlier.epoch
        if stamped is not None and stamped.kind is step.epoch.kind:
            self._unsettled.append((step, stamped))

    def _release(self, fixes: list[FixMessage]) -> list[FixMessage]:
        leaving, memory = set(map(id, fixes)), Memory(self._engine.site)
        sensors = copy.copy(self._engine.sensors)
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
        memory.bytes_of(slot)[:], later = path.newest, None
        _turn_round(target := memory.targets[slot])
        for step in reversed(path.steps):
            if later is not None and id(step.fix) in leaving:
                self._combine(step, later, target["frame"])
            batch.add(slot, _mirrored(step.epoch), height=step.height)
            later = None if math.isnan(batch.solve().fixes["track_time"][0]) else _motion(target)

    def _combine(self, step: _Step, backward: _Motion, frame: Record) -> None:
        """Rewrite the step's track. `backward` is the estimate at the start of the next epoch."""
        track, forward, size = step.fix.get("track"), step.forward, self._engine.site.size
        if track is None:
            return
        mean, covariance = _carried(backward, -backward.time - forward.time, frame)
        gap, both = mean - forward.mean, forward.covariance + covariance
        inverse = np.linalg.pinv(both, rcond=1e-12, hermitian=True)
        own = np.array(track["covariance"])
        unseen = own - forward.covariance[:size, :size]
        if gap[:2] @ np.linalg.solve(both[:2, :2] + 2 * unseen[:2, :2], gap[:2]) > _GATE:
            return
        gain = forward.covariance @ inverse
        change = gain @ gap
        narrowing = (gain @ forward.covariance)[:size, :size]
        moves = np.arange(size) < (frame["unknowns"] if math.isnan(step.height) else 2)
        narrower = own - _INDEPENDENT * narrowing * np.outer(moves, moves)
        position = np.array(track["position"]) + change[:size] * moves
        track["position"] = position.clip(frame["least"][:size], frame["most"][:size]).tolist()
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


def _motion(target: Record) -> _Motion:
    track, beliefs = target["track"], target["track"]["beliefs"]
    chances, means = beliefs["chance"], beliefs["mean"][:, :_MOTION]
    apart = means - (mean := chances @ means)
    within = np.einsum("k,kij->ij", chances, beliefs["covariance"][:, :_MOTION, :_MOTION])
    agility = 0.0 if target["frame"]["setting"]["still"] else track["agility"] * chances @ _AGILITIES
    return _Motion(float(track["time"]), mean, within + (chances * apart.T) @ apart, float(agility))


def _carried(backward: _Motion, dt: float, frame: Record) -> tuple[Floats, Floats]:
    """The backward estimate, `dt` seconds further back, with its velocity pointing forwards again."""
    step = np.eye(_MOTION) + dt * np.eye(_MOTION, k=VELOCITY)
    noise = np.kron(
        [[abs(dt) ** 3 / 3, dt * abs(dt) / 2], [dt * abs(dt) / 2, abs(dt)]],
        np.diag([1, 1, tuning.VERTICAL * (frame["unknowns"] == 3)]),
    )
    covariance = step @ backward.covariance @ step.T + backward.agility * noise
    return _REVERSAL * (step @ backward.mean), covariance * np.outer(_REVERSAL, _REVERSAL)


def _turn_round(target: Record) -> None:
    """For running backwards. It knows the ranges' errors, but has all but forgotten the path."""
    track, beliefs = target["track"], target["track"]["beliefs"]
    track["time"] *= -1
    track["slots"]["time"] *= -1
    track["looks_used"] *= target["frame"]["setting"]["still"]
    target["watches"]["repeats"] = target["watches"]["is_frozen"] = 0
    beliefs["mean"][:, VELOCITY:_MOTION] *= -1
    beliefs["covariance"][:, VELOCITY:_MOTION] *= -1
    beliefs["covariance"][:, :, VELOCITY:_MOTION] *= -1
    beliefs["covariance"][:, :_MOTION, :_MOTION] *= 10.0


def _mirrored(epoch: Epoch) -> Epoch:
    return msgspec.structs.replace(
        epoch,
        start=-epoch.newest,
        newest=-epoch.start,
        times={sensor: -epoch.time_of(sensor) for sensor in epoch.values},
        extras=tuple((name, value, -time, sigma, place) for name, value, time, sigma, place in epoch.extras),
    )
