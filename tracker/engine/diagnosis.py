"""Says what is probably wrong with a site, once, by trying each explanation on recent epochs."""

import collections
import itertools
import math
import statistics
from collections.abc import Callable

import msgspec

from tracker.engine.epochs import Epoch, Ranges
from tracker.engine.fix_builder import FixBuilder
from tracker.logs import log
from tracker.protocol import Json
from tracker.site.model import Site
from tracker.site.shape import extent, looks_like_degrees

UNITS = {"millimetres": 0.001, "centimetres": 0.01, "decimetres": 0.1, "feet": 0.3048, "inches": 0.0254}
_SAMPLE = 24
_SUSPECTS = 6
_MOSTLY = 0.75
_FAR = 20.0  # ranges this many times the site's size cannot give a bearing
_NEWS_AGAIN = 3600.0  # seconds for which a problem must have been absent
_LONGEST_REST = 16  # reviews between two trials of the explanations, which cost milliseconds


class Diagnosis:
    def __init__(self, site: Site, builder: FixBuilder) -> None:
        self._site, self._builder, self._extent = site, builder, extent(site)
        self.sample: collections.deque[tuple[Epoch, Json]] = collections.deque(maxlen=_SAMPLE)
        self._said: dict[tuple[str, tuple[str, ...]], float] = {}  # and when it was last seen
        self._blamed: dict[str, str] = {}
        self._problem: str | None = None
        self._began = self._counted_at = math.nan
        self._counted = [0] * len(site.sensors)
        self._rates = [0.0] * len(site.sensors)
        self._rest, self._next_rest = 0, 1

    def review(self, now: float, final: bool = False) -> None:
        """Call about once a second; `final` judges on whatever there is."""
        health, names = self._builder.health, list(self._site.sensors)
        counts = health["ranges"].tolist()
        if now > self._counted_at:
            share = 1.0 - math.exp((self._counted_at - now) / 2.0) if any(self._rates) else 1.0
            self._rates = [
                rate + share * ((count - before) / (now - self._counted_at) - rate)
                for rate, count, before in zip(self._rates, counts, self._counted, strict=True)
            ]
        self._counted, self._counted_at = counts, now
        if not any(counts):
            return
        if math.isnan(self._began):
            self._began = now
        for name, state in zip(names, self._states(now), strict=True):
            if state == "frozen":
                self._say(
                    "frozen",
                    (name,),
                    f"sensor {name} looks frozen: it repeats one value while the target moves",
                )
            elif state == "silent" and now - health["heard_at"].max() < self._site.silence_limit / 2:
                self._say(
                    "silent",
                    (name,),
                    f"sensor {name} is silent: unless no target is in its reach, check its power and link",
                )
        self._rest -= 1
        if self.sample and (final or self._rest <= 0):
            self._review_sample(final)

    def report(self, now: float) -> Json:
        sensors = {}
        health, site = self._builder.health, self._site
        for index, (name, state) in enumerate(zip(site.sensors, self._states(now), strict=True)):
            record = health[index]
            sensors[name] = entry = {
                "position": site.sensors[name].position,
                "state": state,
                "rate": 0.0 if state == "silent" else self._rates[index],
                **{key: int(record[key]) for key in ("ranges", "excluded", "invalid")},
            }
            if record["ranges"]:
                entry["silence"] = max(now - float(record["heard_at"]), 0.0)
            if record["residuals"]:
                entry["bias"], entry["spread"] = float(record["bias"]), math.sqrt(record["variance"])
        described = {
            "sigma": site.sigma,
            "lost_after": site.silence_limit,
            "target_height": site.target_height,
            "bounds": site.bounds,
            "origin": site.origin,
        }
        return {
            "site": msgspec.to_builtins(
                {key: value for key, value in described.items() if value is not None}
            ),
            "sensors": sensors,
            **({"problem": self._problem} if self._problem else {}),
        }

    def _states(self, now: float) -> list[str]:
        limit, states = self._site.silence_limit, []
        columns = (
            self._builder.health[key].tolist()
            for key in ("ranges", "heard_at", "frozen_at", "excluded_share")
        )
        for name, count, heard_at, frozen_at, excluded in zip(self._site.sensors, *columns, strict=True):
            if now - heard_at > limit:
                states.append("silent" if count or now - self._began > limit else "waiting")
            elif now - frozen_at < limit:
                states.append("frozen")
            else:
                states.append(
                    self._blamed.get(name) or ("suspect" if excluded > 0.25 and count >= 10 else "ok")
                )
        return states

    def _review_sample(self, final: bool) -> None:
        epochs, fixes = zip(*self.sample, strict=True)
        for name in {name for epoch in epochs for name in epoch.strays}:
            self._say(
                "clock", (name,), f"the clock of sensor {name} disagrees with the others', so it is ignored"
            )
        typical = [statistics.median(usable) for epoch in epochs if (usable := _usable(epoch.ranges))]
        far = bool(typical) and statistics.median(typical) > _FAR * self._extent
        if len(epochs) < _SAMPLE and not (final or far):
            return
        self.sample.clear()
        self._blamed, self._problem = {}, None
        troubled = [bool(fix["excluded"]) or "high_residual" in fix["flags"] for fix in fixes]
        if len(epochs) == _SAMPLE and all("too_few_ranges" in fix["flags"] for fix in fixes) and not far:
            self._find("window", (), "epochs have too few ranges: epoch_window may be shorter than one round")
        elif far or 2 * sum(troubled) > len(epochs):
            self._rest, self._next_rest = self._next_rest, min(2 * self._next_rest, _LONGEST_REST)
            self._explain(
                [epoch for epoch, bad in zip(epochs, troubled, strict=True) if bad or far], fixes, far
            )
        else:
            self._next_rest = 1

    def _explain(self, epochs: list[Epoch], fixes: tuple[Json, ...], far: bool) -> None:
        unknowns = self._site.unknowns

        def share_mended(mend: Callable[[Ranges], Ranges]) -> float:
            mended = [(mend(_only_usable(epoch.ranges)), epoch.sigmas) for epoch in epochs]
            agreeing = sum(
                len(each) > unknowns and self._builder.trial(each, sigmas)[0] for each, sigmas in mended
            )
            return agreeing / len(epochs)

        if far and looks_like_degrees(self._site):
            text = "the site is tiny beside its ranges: the sensor positions look like degrees, not metres"
            return self._find("degrees", (), f"{text}; give them as latitude and longitude")
        share, unit = max((share_mended(_rescaling(factor)), unit) for unit, factor in UNITS.items())
        if share >= _MOSTLY:
            return self._find("units", (), f"the ranges look like {unit}, not metres")
        if far:
            typical = statistics.median(value for epoch in epochs for value in _usable(epoch.ranges))
            unit = min(
                UNITS, key=lambda name: abs(math.log(typical * UNITS[name] / max(0.6 * self._extent, 1e-9)))
            )
            text = f"the site is tiny beside its ranges: they may be in {unit}, or the site not in metres"
            return self._find("units", (), text)
        if len(epochs) < _SAMPLE // 2:
            return None

        residuals = [value for fix in fixes for value in fix.get("residuals", {}).values()]
        middle = statistics.median(residuals or [0.0])  # less than the offset: the fit absorbs a part
        for offset in (middle, 1.5 * middle):
            if share_mended(_shifting(-offset)) >= _MOSTLY:
                text = f"all ranges read about {abs(offset):.2f} m {'long' if offset > 0 else 'short'}"
                return self._find("offset", (), f"{text}: run tracker calibrate")
        blame: collections.Counter[str] = collections.Counter()
        for fix in fixes:
            blame.update({name: abs(value) for name, value in fix.get("residuals", {}).items()})
        suspects = [name for name, _ in blame.most_common(_SUSPECTS)]
        swaps = [
            (share_mended(_swapping(*pair)), pair) for pair in itertools.combinations(sorted(suspects), 2)
        ]
        share, pair = max(swaps, default=(0.0, ("", "")))
        if share >= _MOSTLY:
            self._blamed = dict.fromkeys(pair, "swapped")
            return self._find("swapped", pair, f"the ids of sensors {pair[0]} and {pair[1]} look swapped")
        culprits = [name for name in suspects if share_mended(_omitting(name)) >= _MOSTLY]
        if len(culprits) == 1:
            name = culprits[0]
            self._blamed = {name: "suspect"}
            if ("frozen", (name,)) not in self._said:
                text = f"sensor {name} keeps disagreeing: it has probably moved, or its path is blocked"
                self._find("moved", (name,), text)
            return None
        variances = [self._builder.trial(epoch.ranges, epoch.sigmas)[1] for epoch in epochs]
        factor = math.sqrt(statistics.median([each for each in variances if math.isfinite(each)] or [0.0]))
        if factor > 1.0:
            text = f"sigma is too small: residuals are about {factor:.1f} times what it allows"
            self._find("sigma", (), f"{text}. Raise it, or run tracker calibrate")
        return None

    def _find(self, kind: str, sensors: tuple[str, ...], text: str) -> None:
        self._problem = text
        self._say(kind, sensors, text)

    def _say(self, kind: str, sensors: tuple[str, ...], text: str) -> None:
        if self._counted_at - self._said.get((kind, sensors), -math.inf) > _NEWS_AGAIN:
            log.warning(text, problem=kind, always=True)
        self._said[kind, sensors] = self._counted_at


def _only_usable(ranges: Ranges) -> Ranges:
    return {name: value for name, value in ranges.items() if 0.0 < value < math.inf}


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
