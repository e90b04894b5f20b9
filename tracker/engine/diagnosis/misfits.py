"""Why most epochs do not fit: a unit, an offset, swapped ids, one sensor, or a sigma that is too small.

Each explanation is a way to mend the ranges, and is tried on a sample of recent epochs.
"""

import collections
import itertools
import math
import statistics
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from tracker.engine.intake.arrivals import Differences
from tracker.engine.intake.rows import RANGES, Column, Kind
from tracker.engine.sensors.table import Sensors
from tracker.engine.step.driver import Step
from tracker.engine.trials import Trials
from tracker.engine.witness import Witnessed
from tracker.flags import HIGH_RESIDUAL, NO_POSITION, TOO_FEW_RANGES
from tracker.quality.assessment import COST, FLAG_CODE
from tracker.site.model import Site
from tracker.site.shape import extent, looks_like_degrees

UNITS = {"millimetres": 0.001, "centimetres": 0.01, "decimetres": 0.1, "feet": 0.3048, "inches": 0.0254}
_TIMES = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
_SOUND = {"air": 343.0, "water": 1490.0}  # metres a second
_SAMPLE = 24
_MOST_TRIED = 24  # ranges of one epoch
_SUSPECTS = 6
_MOSTLY = 0.75
_FAR = 20.0  # ranges this many times the site's size cannot give a bearing
_FAR_BETTER = 100.0  # times less variance, to be left by another kind of measurement
_LONGEST_REST = 16  # reviews between two trials of the explanations, which cost milliseconds
_CALIBRATE = "record a walk about the site, and run tracker calibrate"
_LARGE_SCALE = 1.1
_COVERED = 2.0  # times the noise: residuals this large show a bias

Cause = TypeVar("Cause")
Mend = Callable[[Column], Column]


class Finding(NamedTuple):
    kind: str
    text: str
    sensors: tuple[str, ...] = ()


class Misfits:
    def __init__(self, site: Site, sensors: Sensors, step: Step) -> None:
        self._site = site
        self._sensors = sensors
        self._step = step
        self._extent = extent(site) if len(site.sensors) > 1 else math.inf  # no range is far for a lone one
        self._sample: collections.deque[Witnessed] = collections.deque(maxlen=_SAMPLE)
        self._rest = 0
        self._next_rest = 1
        self.finding: Finding | None = None

    def review(self, seen: list[Witnessed], maybe_moved: Collection[str], final: bool) -> None:
        self._sample.extend(seen)
        self._rest -= 1
        if not self._sample or (self._rest > 0 and not final):
            return
        sample = list(self._sample)
        typical = [statistics.median(usable.values()) for each in sample if (usable := _usable(each))]
        far = bool(typical) and statistics.median(typical) > _FAR * self._extent
        if len(sample) < _SAMPLE and not (final or far):
            return
        self._sample.clear()
        self.finding = None
        troubled = [each for each in sample if far or self._is_troubled(each)]
        if len(sample) == _SAMPLE and not far and all(each.code & TOO_FEW_RANGES for each in sample):
            short = "epoch_window may be shorter than one round"
            few = "too few sensors hear the targets"
            self.finding = Finding(
                "window", f"epochs have too few ranges: {short if self._site.epoch_window else few}"
            )
        # A target's first fixes are held to the nominal sigma, and may agree with the one learnt since.
        elif 2 * len(troubled) > len(sample) and (far or not self._mended(troubled, dict)[0]):
            self._rest = self._next_rest
            self._next_rest = min(2 * self._next_rest, _LONGEST_REST)
            self.finding = self._shared_cause(troubled, far)
            if self.finding is None and len(troubled) >= _SAMPLE // 2:
                self.finding = self._own_cause(troubled, maybe_moved)
        else:
            self._next_rest = 1

    def _is_troubled(self, seen: Witnessed) -> bool:
        """A learnt sigma grows to cover a bias, which is no reason to keep quiet about it."""
        covers_bias = self._site.sigma is None and seen.rms > _COVERED * self._step.state.noise(seen.slot)
        return covers_bias or bool(seen.excluded or seen.code & HIGH_RESIDUAL)

    def _mended(self, sample: list[Witnessed], mend: Mend, kind: Kind = RANGES) -> tuple[bool, float]:
        """Whether most epochs agree once mended, and their usual variance over the expected one."""
        site = self._site
        state = self._step.state
        trials = Trials(self._step, self._sensors)
        spares = []
        for each in sample:
            ranges = mend(_usable(each, kind))
            if (spare := len(ranges) - state.unknowns(each.slot) - (kind is not RANGES)) > 0:
                unstated = [name for name in ranges if not (site.sigma or site.sensors[name].sigma)]
                sigmas = dict.fromkeys(unstated, state.noise(each.slot)) | each.sigmas
                trials.add(each.slot, kind, ranges, sigmas, each.height)
                spares.append(spare)
        verdicts, _ = trials.run()
        agreeing = np.sum(verdicts[:, FLAG_CODE].astype(int) & (HIGH_RESIDUAL | NO_POSITION) == 0)
        variances = [each for each in (verdicts[:, COST] / spares).tolist() if math.isfinite(each)]
        return bool(agreeing >= _MOSTLY * len(sample)), statistics.median(variances or [0.0])

    def _best(self, sample: list[Witnessed], mends: Mapping[Cause, Mend]) -> Cause | None:
        trials = {cause: self._mended(sample, mend) for cause, mend in mends.items()}
        return min((cause for cause in trials if trials[cause][0]), key=trials.__getitem__, default=None)

    def _shared_cause(self, sample: list[Witnessed], far: bool) -> Finding | None:
        if far and looks_like_degrees(self._site):
            text = "the site is tiny beside its ranges: the sensor positions look like degrees, not metres"
            return Finding("degrees", f"{text}; give them as latitude and longitude")
        scales = _scales(self._site.propagation_speed)
        offset = self._common_offset(sample)
        mends = {text: _rescaling(factor) for text, factor in scales.items()}
        found = self._best(sample, mends | {"offset": _shifting(-offset)})
        lack_lengths = all(len(_usable(each)) < len({*each.ranges, *each.excluded}) for each in sample)
        # A standing target's differences fit as ranges with an offset too, but some are zero or less.
        if (found is None or (found == "offset" and lack_lengths)) and (kind := self._as_arrivals(sample)):
            return Finding("kind", kind)
        if found in (None, "offset") and len(sample) >= _SAMPLE // 2 and (scale := self._large_scale(sample)):
            text = f"all ranges read about {scale:.2f} times the distance"
            return Finding("scale", f"{text}: {_CALIBRATE}")
        if found == "offset" and len(sample) >= _SAMPLE // 2:
            text = f"all ranges read about {abs(offset):.2f} m {'long' if offset > 0 else 'short'}"
            return Finding("offset", f"{text}: {_CALIBRATE}")
        if found in scales:
            return Finding("units", found)
        if not far:
            return None
        typical = statistics.median(value for each in sample for value in _usable(each).values())
        unit = min(
            UNITS, key=lambda name: abs(math.log(typical * UNITS[name] / max(0.6 * self._extent, 1e-9)))
        )
        return Finding(
            "units", f"the site is tiny beside its ranges: they may be in {unit}, or the site not in metres"
        )

    def _as_arrivals(self, sample: list[Witnessed]) -> str | None:
        """With an offset of each epoch's own. That must leave a value to spare, or it explains anything."""
        kind = Differences(self._site)
        if any(len(_usable(each, kind)) < self._step.state.unknowns(each.slot) + 2 for each in sample):
            return None
        speed = self._site.propagation_speed
        kinds = {"distance differences, or arrivals in metres": 1.0}
        kinds |= {
            f"time differences or arrival times, in {unit}": speed * each for unit, each in _TIMES.items()
        }
        as_ranges = self._mended(sample, dict)[1] or math.inf
        for text, factor in kinds.items():
            agree, variance = self._mended(sample, _rescaling(factor), kind)
            # A factor below one shrinks the errors too, and then even noisy ranges would seem to fit.
            if agree and _FAR_BETTER * variance < min(factor, 1.0) ** 2 * as_ranges:
                return f"the ranges do not fit, but would as {text}"
        return None

    def _large_scale(self, sample: list[Witnessed]) -> float | None:
        """One that most tracks have come to believe, and that mends the fixes too."""
        kept = self._step.state.targets["track"]["calibration"][[each.slot for each in sample]]
        offset = float(np.median(kept["offset"]))
        scale = 1.0 + float(np.median(kept["scale"]))
        if scale < _LARGE_SCALE:
            return None
        agree, _ = self._mended(sample, lambda ranges: _rescaling(1.0 / scale)(_shifting(-offset)(ranges)))
        return scale if agree else None

    def _common_offset(self, sample: list[Witnessed]) -> float:
        """Against the track, which has learnt it. A fix would hide a part of it in its position."""
        excesses = [
            (value - sensor.offset) / sensor.scale - math.dist(sensor.position, each.track_position)
            for each in sample
            if each.track_position is not None
            for name, value in _usable(each).items()
            for sensor in [self._site.sensors[name]]
        ]
        return statistics.median(excesses or [0.0])

    def _own_cause(self, sample: list[Witnessed], maybe_moved: Collection[str]) -> Finding | None:
        blame: collections.Counter[str] = collections.Counter()
        for each in sample:
            blame.update({name: abs(value) for name, value in each.residuals.items()})
        suspects = [name for name, _ in blame.most_common(_SUSPECTS)]
        pairs = itertools.combinations(sorted(suspects), 2)
        if pair := self._best(sample, {pair: _swapping(*pair) for pair in pairs}):
            return Finding("swapped", f"the ids of sensors {pair[0]} and {pair[1]} look swapped", pair)
        without = {name: self._mended(sample, _omitting(name)) for name in suspects}
        if len(culprits := [name for name in suspects if without[name][0]]) == 1:
            text = f"sensor {culprits[0]} keeps disagreeing: it has probably moved, or its path is blocked"
            return Finding("moved", text, (culprits[0],))
        # Misfit that goes with one sensor, or with each epoch's outliers, is not noise.
        is_stated = all(sensor.sigma or self._site.sigma for sensor in self._site.sensors.values())
        if maybe_moved or not is_stated or min((each for _, each in without.values()), default=0.0) <= 2.0:
            return None
        factor = math.sqrt(self._mended(sample, dict)[1])
        if factor <= 1.0 or 2 * sum(each.code & HIGH_RESIDUAL != 0 for each in sample) <= len(sample):
            return None
        text = f"sigma is too small: residuals are about {factor:.1f} times what it allows"
        return Finding("sigma", f"{text}. Raise it or leave it out, or run tracker calibrate")


def _scales(speed: float) -> dict[str, float]:
    """What it would mean if the ranges fitted once multiplied by each factor."""
    scales = {f"the ranges look like {unit}, not metres": factor for unit, factor in UNITS.items()}
    scales["the ranges look twice too long, as those of a round trip are"] = 0.5
    for unit in ("millimetres", "centimetres"):
        scales[f"the sensors' positions look like {unit}, not metres"] = 1.0 / UNITS[unit]
    speeds = {"": speed} | {f" of sound in {medium}": each for medium, each in _SOUND.items() if speed > 1e4}
    for (carrier, each), (unit, seconds) in itertools.product(speeds.items(), _TIMES.items()):
        scales[f"the ranges look like flight times{carrier} in {unit}, not metres"] = each * seconds
    return scales


def _usable(seen: Witnessed, kind: Kind = RANGES) -> Column:
    least = 0.0 if kind is RANGES else -math.inf
    usable = ((name, value) for name, value in seen.ranges.items() if least < value < math.inf)
    return dict(itertools.islice(usable, _MOST_TRIED))


def _rescaling(factor: float) -> Mend:
    return lambda ranges: {name: factor * value for name, value in ranges.items()}


def _shifting(metres: float) -> Mend:
    return lambda ranges: {name: value + metres for name, value in ranges.items()}


def _swapping(one: str, other: str) -> Mend:
    return lambda ranges: {{one: other, other: one}.get(name, name): value for name, value in ranges.items()}


def _omitting(culprit: str) -> Mend:
    return lambda ranges: {name: value for name, value in ranges.items() if name != culprit}
