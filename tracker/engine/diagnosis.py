"""Says what is probably wrong with a site, once, by trying each explanation on recent epochs."""

import collections
import itertools
import math
import statistics
from collections.abc import Callable, Mapping
from typing import TypeVar

import msgspec

from tracker.engine.copies import Ranges
from tracker.engine.epoch import Epoch
from tracker.engine.fix_builder import FixBuilder
from tracker.engine.fix_message import FixMessage
from tracker.engine.memory import Memory
from tracker.engine.moves import Moves
from tracker.logs import log
from tracker.protocol import Json
from tracker.quality.relocation import Relocation
from tracker.site.ids import loosely, mismatch
from tracker.site.model import Site
from tracker.site.shape import extent, looks_like_degrees

UNITS = {"millimetres": 0.001, "centimetres": 0.01, "decimetres": 0.1, "feet": 0.3048, "inches": 0.0254}
WITNESSED = 48  # epochs that each review looks at
_SAMPLE = 24
_MOST_TRIED = 24  # ranges of one epoch
_SUSPECTS = 6
_MOSTLY = 0.75
_FAR = 20.0  # ranges this many times the site's size cannot give a bearing
_NEWS_AGAIN = 3600.0  # seconds for which a problem must have been absent
_LONGEST_REST = 16  # reviews between two trials of the explanations, which cost milliseconds

_STRANGERS = 64  # unknown ids that are remembered
_COVERED = 2.0  # times the noise: residuals this large show a bias

Cause = TypeVar("Cause")


class Witnessed(msgspec.Struct, gc=False):
    epoch: Epoch
    message: FixMessage
    memory: Memory

    @property
    def fix(self) -> Json:
        return self.message.fields


class Diagnosis:
    def __init__(self, site: Site, builder: FixBuilder, sample: list[Witnessed]) -> None:
        self._witnessed = sample
        self._said: dict[tuple[str, tuple[str, ...]], float] = {}  # and when it was last seen
        self._began = self._counted_at = math.nan
        self._rates: dict[str, float] = {}
        self.change_site(site, builder)

    def change_site(self, site: Site, builder: FixBuilder) -> None:
        self._site, self._builder, self._extent, self._moves = site, builder, extent(site), Moves(site)
        self.sample: collections.deque[Witnessed] = collections.deque(maxlen=_SAMPLE)
        self._blamed: dict[str, str] = {}
        self._problem: str | None = None
        self._counted = builder.health["ranges"].tolist()
        self._began = self._counted_at if any(self._counted) else math.nan  # a new sensor gets its time too
        self._rates = {name: self._rates.get(name, 0.0) for name in site.sensors}
        self._rest, self._next_rest = 0, 1
        self.strangers: dict[str, float] = {}  # ids that are not in the site, and when each was last heard
        self._new_strangers: dict[str, None] = {}
        self._mismatch: str | None = None

    def note_strangers(self, names: list[str]) -> None:
        if len(self._new_strangers) < _STRANGERS:
            self._new_strangers |= dict.fromkeys(names[:_STRANGERS])

    def review(self, now: float, settings: Json, foreign_clocks: list[str], final: bool) -> None:
        silence_limit = settings["lost_after"]
        for name in foreign_clocks:
            self._say(
                "clock", (name,), f"the clock of sensor {name} disagrees with the others', so it is ignored"
            )
        health, names = self._builder.health, list(self._site.sensors)
        counts = health["ranges"].tolist()
        if now > self._counted_at:
            elapsed, memory = (
                now - self._counted_at,
                max(2.0, silence_limit - 3.0, 3.0 * settings["epoch_window"]),
            )
            for name, count, before in zip(names, counts, self._counted, strict=True):
                rate = self._rates[name]
                # A slow sensor is averaged over several of its own periods.
                span = max(memory, min(3.0 / rate, 4.0 * silence_limit)) if rate else 0.0
                share = 1.0 - math.exp(-elapsed / span) if span else 1.0
                self._rates[name] += share * ((count - before) / elapsed - rate)
        self._counted, self._counted_at = counts, now
        self._review_ids(now, silence_limit)
        if not any(counts):
            return
        if math.isnan(self._began):
            self._began = now
        for name, state in zip(names, self._states(now, silence_limit), strict=True):
            if state == "frozen":
                self._say(
                    "frozen",
                    (name,),
                    f"sensor {name} looks frozen: it repeats one value while the target moves",
                )
            elif state == "silent" and now - health["heard_at"].max() < silence_limit / 2:
                self._say(
                    "silent",
                    (name,),
                    f"sensor {name} is silent: unless no target is in its reach, check its power and link",
                )
        plain = [
            each
            for each in self._witnessed
            if not (each.epoch.kind or each.epoch.places or each.memory.fly_by)
        ]
        self._witnessed.clear()
        self._review_moves(plain, settings["sigma"])
        self.sample.extend(plain)
        self._rest -= 1
        if self.sample and (final or self._rest <= 0):
            self._review_sample(final)

    def report(self, now: float, settings: Json) -> Json:
        sensors = {}
        health, site = self._builder.health, self._site
        for index, (name, state) in enumerate(
            zip(site.sensors, self._states(now, settings["lost_after"]), strict=True)
        ):
            record = health[index]
            sensors[name] = entry = {
                "position": site.sensors[name].position,
                "state": state,
                "rate": 0.0 if state == "silent" else self._rates[name],
                **{key: int(record[key]) for key in ("ranges", "excluded", "invalid")},
            }
            if name in self._builder.carried:
                entry |= {"position": self._builder.carried[name], "carried": True}
            if record["heard_at"] > -math.inf:
                entry["silence"] = max(now - float(record["heard_at"]), 0.0)
            if (found := self._moves.found.get(name)) is not None:
                entry["estimated_position"], entry["estimate_error"] = found.position.tolist(), found.error
            if record["residuals"]:
                entry["bias"], entry["spread"] = float(record["bias"]), math.sqrt(record["variance"])
        moved = itertools.starmap(_move_text, self._moves.found.items())
        described = {
            **settings,
            "target_height": site.target_height,
            "bounds": site.bounds,
            "origin": site.origin,
            "zones": {
                name: {"polygon": zone.polygon, **({"z": zone.z} if zone.z else {})}
                for name, zone in site.zones.items()
            }
            or None,
        }
        return {
            "site": msgspec.to_builtins(
                {key: value for key, value in described.items() if value is not None}
            ),
            "sensors": sensors,
            **({"problem": problem} if (problem := self._mismatch or next(moved, self._problem)) else {}),
            **({"unknown_sensors": list(self.strangers)} if self.strangers else {}),
        }

    def _review_moves(self, seen: list[Witnessed], sigma: float) -> None:
        self._moves.note(((each.epoch.ranges, each.fix, each.memory.unknowns == 3) for each in seen), sigma)
        frozen = {names[0] for kind, names in self._said if kind == "frozen"}
        self._moves.review(sigma, frozen)
        for name, found in self._moves.found.items():
            self._say("relocated", (name,), _move_text(name, found))

    def _review_ids(self, now: float, limit: float) -> None:
        """Ids from outside the site are no fault in themselves: a Wi-Fi scan hears the neighbours too."""
        recent = {name: at for name, at in self.strangers.items() if now - at < 6 * limit}
        self.strangers = dict(list((recent | dict.fromkeys(self._new_strangers, now)).items())[-_STRANGERS:])
        self._new_strangers, self._mismatch = {}, None
        heard_at = self._builder.health["heard_at"].tolist()
        unheard = [
            name for name, at in zip(self._site.sensors, heard_at, strict=True) if now - at > 6 * limit
        ]
        is_misspelt = not set(map(loosely, unheard)).isdisjoint(map(loosely, self.strangers))
        takes_their_place = now - self._began > limit and len(self.strangers) <= len(unheard)
        if self.strangers and (is_misspelt or takes_their_place or len(unheard) == len(heard_at)):
            self._mismatch = mismatch(self.strangers, unheard)
            self._say("ids", (), self._mismatch)

    def _states(self, now: float, limit: float) -> list[str]:
        states = []
        columns = (
            self._builder.health[key].tolist()
            for key in ("ranges", "heard_at", "frozen_at", "excluded_share")
        )
        for name, count, heard_at, frozen_at, excluded in zip(self._site.sensors, *columns, strict=True):
            if now - heard_at > limit:
                states.append("silent" if count or now - self._began > limit else "waiting")
            elif now - frozen_at < limit:
                states.append("frozen")
            elif name in self._moves.found:
                states.append("suspect")
            else:
                states.append(
                    self._blamed.get(name) or ("suspect" if excluded > 0.25 and count >= 10 else "ok")
                )
        return states

    def _review_sample(self, final: bool) -> None:
        sample = list(self.sample)
        typical = [statistics.median(usable) for each in sample if (usable := _usable(each.epoch.ranges))]
        far = bool(typical) and statistics.median(typical) > _FAR * self._extent
        if len(sample) < _SAMPLE and not (final or far):
            return
        self.sample.clear()
        self._blamed, self._problem = {}, None
        troubled = [each for each in sample if far or self._is_troubled(each)]
        if (
            len(sample) == _SAMPLE
            and all("too_few_ranges" in each.fix["flags"] for each in sample)
            and not far
        ):
            cause = (
                "epoch_window may be shorter than one round"
                if self._site.epoch_window
                else "too few sensors hear the targets"
            )
            self._find("window", (), f"epochs have too few ranges: {cause}")
        elif 2 * len(troubled) > len(sample) and (far or not self._agree_after_all(troubled)):
            self._rest, self._next_rest = self._next_rest, min(2 * self._next_rest, _LONGEST_REST)
            if not self._explain_shared(troubled, far) and len(troubled) >= _SAMPLE // 2:
                self._explain(troubled)
        else:
            self._next_rest = 1

    def _is_troubled(self, seen: Witnessed) -> bool:
        """A learnt sigma grows to cover a bias, which is no reason to keep quiet about it."""
        covers_bias = self._site.sigma is None and seen.fix.get("rms", 0.0) > _COVERED * seen.memory.noise
        return covers_bias or bool(seen.fix["excluded"]) or "high_residual" in seen.fix["flags"]

    def _agree_after_all(self, sample: list[Witnessed]) -> bool:
        """A target's first fixes are held to the nominal sigma, but its own may have been learnt since."""
        return self._mended(sample, dict)[0]

    def _mended(self, sample: list[Witnessed], mend: Callable[[Ranges], Ranges]) -> tuple[bool, float]:
        """Whether most epochs agree once mended, and their usual variance over the expected one."""
        agreeing, variances = 0, []
        for each in sample:
            if len(ranges := mend(_only_usable(each.epoch.ranges))) > each.memory.unknowns:
                agrees, variance = self._builder.trial(ranges, each.epoch.sigmas, each.memory)
                agreeing += agrees
                variances += [variance] * math.isfinite(variance)
        return agreeing >= _MOSTLY * len(sample), statistics.median(variances or [0.0])

    def _best(
        self, sample: list[Witnessed], mends: Mapping[Cause, Callable[[Ranges], Ranges]]
    ) -> Cause | None:
        trials = {cause: self._mended(sample, mend) for cause, mend in mends.items()}
        return min((cause for cause in trials if trials[cause][0]), key=trials.__getitem__, default=None)

    def _explain_shared(self, sample: list[Witnessed], far: bool) -> bool:
        if far and looks_like_degrees(self._site):
            text = "the site is tiny beside its ranges: the sensor positions look like degrees, not metres"
            self._find("degrees", (), f"{text}; give them as latitude and longitude")
            return True
        mends = {unit: _rescaling(factor) for unit, factor in UNITS.items()}
        offset = self._common_offset(sample)
        found = self._best(sample, mends | {"offset": _shifting(-offset)})
        if found == "offset" and len(sample) >= _SAMPLE // 2:
            text = f"all ranges read about {abs(offset):.2f} m {'long' if offset > 0 else 'short'}"
            self._find("offset", (), f"{text}: run tracker calibrate")
        elif found in UNITS:
            self._find("units", (), f"the ranges look like {found}, not metres")
        elif far:
            typical = statistics.median(value for each in sample for value in _usable(each.epoch.ranges))
            unit = min(
                UNITS, key=lambda name: abs(math.log(typical * UNITS[name] / max(0.6 * self._extent, 1e-9)))
            )
            text = f"the site is tiny beside its ranges: they may be in {unit}, or the site not in metres"
            self._find("units", (), text)
        return found is not None or far

    def _common_offset(self, sample: list[Witnessed]) -> float:
        """Against the track, which has learnt it. A fix would hide a part of it in its position."""
        excesses = [
            (value - sensor.offset) / sensor.scale - math.dist(sensor.position, each.fix["track"]["position"])
            for each in sample
            if "track" in each.fix
            for name, value in _only_usable(each.epoch.ranges).items()
            for sensor in [self._site.sensors[name]]
        ]
        return statistics.median(excesses or [0.0])

    def _explain(self, sample: list[Witnessed]) -> None:
        blame: collections.Counter[str] = collections.Counter()
        for each in sample:
            blame.update({name: abs(value) for name, value in each.fix.get("residuals", {}).items()})
        suspects = [name for name, _ in blame.most_common(_SUSPECTS)]
        pairs = itertools.combinations(sorted(suspects), 2)
        if pair := self._best(sample, {pair: _swapping(*pair) for pair in pairs}):
            self._blamed = dict.fromkeys(pair, "swapped")
            return self._find("swapped", pair, f"the ids of sensors {pair[0]} and {pair[1]} look swapped")
        culprits = [name for name in suspects if self._mended(sample, _omitting(name))[0]]
        if len(culprits) == 1:
            name = culprits[0]
            self._blamed = {name: "suspect"}
            if ("frozen", (name,)) not in self._said and name not in self._moves.found:
                text = f"sensor {name} keeps disagreeing: it has probably moved, or its path is blocked"
                self._find("moved", (name,), text)
        elif (
            self._is_too_noisy(sample, suspects)
            and (factor := math.sqrt(self._mended(sample, dict)[1])) > 1.0
        ):
            text = f"sigma is too small: residuals are about {factor:.1f} times what it allows"
            self._find("sigma", (), f"{text}. Raise it or leave it out, or run tracker calibrate")
        return None

    def _is_too_noisy(self, sample: list[Witnessed], suspects: list[str]) -> bool:
        """Misfit that goes with one sensor, or with each epoch's outliers, is not noise."""
        if self._moves.suspects or not (suspects and sample[0].memory.setting["sigma_stated"][0]):
            return False
        return min(self._mended(sample, _omitting(name))[1] for name in suspects) > 2.0 and (
            2 * sum("high_residual" in each.fix["flags"] for each in sample) > len(sample)
        )

    def _find(self, kind: str, sensors: tuple[str, ...], text: str) -> None:
        self._problem = text
        self._say(kind, sensors, text)

    def _say(self, kind: str, sensors: tuple[str, ...], text: str) -> None:
        if self._counted_at - self._said.get((kind, sensors), -math.inf) > _NEWS_AGAIN:
            log.warning(text, problem=kind, always=True)
        self._said[kind, sensors] = self._counted_at


def _move_text(name: str, found: Relocation) -> str:
    place = ", ".join(f"{each:z.2f}" for each in found.position)
    text = f"sensor {name} has moved by about {found.shift:.1f} m: its ranges put it at [{place}]"
    return f"{text} ± {found.error:.2f} m. Correct the site, or run tracker calibrate"


def _only_usable(ranges: Ranges) -> Ranges:
    usable = ((name, value) for name, value in ranges.items() if 0.0 < value < math.inf)
    return dict(itertools.islice(usable, _MOST_TRIED))


def _usable(ranges: Ranges) -> list[float]:
    return list(_only_usable(ranges).values())


def _rescaling(factor: float) -> Callable[[Ranges], Ranges]:
    return lambda ranges: {name: factor * value for name, value in ranges.items()}


def _shifting(metres: float) -> Callable[[Ranges], Ranges]:
    return lambda ranges: {name: value + metres for name, value in ranges.items()}


def _swapping(one: str, other: str) -> Callable[[Ranges], Ranges]:
    return lambda ranges: {{one: other, other: one}.get(name, name): value for name, value in ranges.items()}


def _omitting(culprit: str) -> Callable[[Ranges], Ranges]:
    return lambda ranges: {name: value for name, value in ranges.items() if name != culprit}
