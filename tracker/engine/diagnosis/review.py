"""Says once in the log what is probably wrong with a site, and in the status for as long as it lasts."""

import math

import msgspec

from tracker.engine.batch import Batch
from tracker.engine.diagnosis.activity import Activity
from tracker.engine.diagnosis.bodies import Bodies
from tracker.engine.diagnosis.clocks import ClockTrouble
from tracker.engine.diagnosis.ids import Strangers
from tracker.engine.diagnosis.misfits import Finding, Misfits
from tracker.engine.diagnosis.moves import Moves
from tracker.engine.fixing import Witnessed
from tracker.engine.measurements.rows import RANGES
from tracker.engine.memory import Memory
from tracker.engine.sensors.clocks import Clocks
from tracker.engine.sensors.table import Sensors
from tracker.logs import log
from tracker.protocol import Json
from tracker.site.model import Site
from tracker.site.shape import is_wide
from tracker.site.storeys import ADVICE

WITNESSED = 48  # epochs that each review looks at
_NEWS_AGAIN = 3600.0  # seconds for which a problem must have been absent
_CLOCK = "the clock of sensor {} disagrees with the others', so it is ignored"
_FROZEN = "sensor {} looks frozen: it repeats one value while the target moves"
_SILENT = "sensor {} is silent: a target is in its reach, so check its power and link"


class Diagnosis:
    def __init__(
        self, site: Site, sensors: Sensors, memory: Memory, clocks: Clocks, sample: list[Witnessed]
    ) -> None:
        self._clocks = clocks
        self._sensors, self._memory, self._sample, self._activity = (
            sensors,
            memory,
            sample,
            Activity(site, sensors),
        )
        self._said: dict[tuple[str, tuple[str, ...]], float] = {}  # and when it was last seen
        self.change_site(site)

    def change_site(self, site: Site) -> None:
        self._site, self._moves, self.strangers = site, Moves(site), Strangers()
        self._misfits = Misfits(site, Batch(site, self._sensors, self._memory), self._memory)
        self._activity.change_site(site)
        self.bodies, self._clock_trouble = Bodies(site, self._memory), ClockTrouble(self._clocks)
        self.needs_floors = False
        self._is_flat = site.size == 3 or not is_wide(site)

    def review(
        self, now: float, settings: Json, briefest: float | None, foreign_clocks: list[str], final: bool
    ) -> None:
        """`briefest` is the least of the live targets' limits of silence."""
        self._activity.patience = briefest or self._activity.patience
        findings = [Finding("clock", _CLOCK.format(name), (name,)) for name in foreign_clocks]
        limit, heard_at = settings["lost_after"], self._sensors.health["heard_at"].tolist()
        self._activity.review(now, limit, settings["epoch_window"], self._sample)
        last_heard, age = dict(zip(self._site.sensors, heard_at, strict=True)), now - self._activity.began
        self.strangers.review(self._sensors.strangers, last_heard, now, limit, age)
        self._sensors.strangers.clear()
        if self.strangers.problem:
            findings.append(Finding("ids", self.strangers.problem))
        for name, state in self._activity.states(now, limit).items():
            if state == "frozen":
                findings.append(Finding(state, _FROZEN.format(name), (name,)))
            elif state == "silent" and now - max(heard_at) < limit / 2:
                findings.append(Finding(state, _SILENT.format(name), (name,)))
        self._say(findings, now)

        plain = [
            seen
            for seen in self._sample
            if seen.epoch.kind is RANGES and seen.epoch.values and not seen.epoch.places
        ]
        self._clock_trouble.review(self._sample)
        plain = plain if self._is_flat else []  # the explanations know nothing of the Earth's curve
        self._sample.clear()
        self._moves.note(
            ((seen.epoch.values, seen.fix, self._memory.unknowns(seen.target.slot) == 3) for seen in plain),
            settings["sigma"],
        )
        self._moves.review(settings["sigma"], self._frozen)
        self._misfits.review(plain, self._moves.suspects, final)
        self._say(self._problems(), now)

    @property
    def _frozen(self) -> set[str]:
        return {names[0] for kind, names in self._said if kind == "frozen"}

    def _problems(self) -> list[Finding]:
        found = [Finding("relocated", self._moves.text(name), (name,)) for name in self._moves.found]
        found += self.bodies.findings + self._clock_trouble.findings
        found += [Finding("floors", ADVICE)] * self.needs_floors
        misfit, explained = self._misfits.finding, self._frozen | self._moves.found.keys()
        return (
            [*found, misfit]
            if misfit and not (misfit.kind == "moved" and misfit.sensors[0] in explained)
            else found
        )

    def _say(self, findings: list[Finding], now: float) -> None:
        for kind, text, sensors in findings:
            if now - self._said.get((kind, sensors), -math.inf) > _NEWS_AGAIN:
                log.warning(text, problem=kind, always=True)
            self._said[kind, sensors] = now

    def report(self, now: float, settings: Json) -> Json:
        site, strangers = self._site, list(self.strangers.heard_at)
        zones = {name: _stated(each) for name, each in site.fixed_zones.items()}
        moving = {name: _stated(each) for name, each in site.zones.items() if name not in zones}
        stated = {
            "target_height": site.target_height,
            "bounds": site.bounds,
            "origin": site.origin,
            "zones": zones or None,
            "moving_zones": moving or None,
            "floors": {name: _stated(each) for name, each in site.floors.items()} or None,
        }
        problem = self.strangers.problem or next((each.text for each in self._problems()), None)
        return {
            "site": settings
            | msgspec.to_builtins({key: value for key, value in stated.items() if value is not None}),
            "sensors": self._sensor_report(now, settings["lost_after"]),
            **({"problem": problem} if problem else {}),
            **({"unknown_sensors": strangers} if strangers else {}),
        }

    def _sensor_report(self, now: float, limit: float) -> Json:
        sensors, misfit = {}, self._misfits.finding
        for (name, state), health in zip(
            self._activity.states(now, limit).items(), self._sensors.health, strict=True
        ):
            if state in ("ok", "suspect") and name in self._moves.found:
                state = "suspect"
            elif state in ("ok", "suspect") and misfit and name in misfit.sensors:
                state = "swapped" if misfit.kind == "swapped" else "suspect"
            sensors[name] = entry = {
                "position": self._site.sensors[name].position,
                "state": state,
                "rate": 0.0 if state in ("silent", "waiting") else self._activity.rates[name],
                **{key: int(health[key]) for key in ("ranges", "excluded", "invalid")},
            }
            entry |= self._clocks.report(name, now)
            if name in self._sensors.carried:
                entry |= {"position": self._sensors.carried[name], "carried": True}
            if health["heard_at"] > -math.inf:
                entry["silence"] = max(now - float(health["heard_at"]), 0.0)
            if (found := self._moves.found.get(name)) is not None:
                entry["estimated_position"], entry["estimate_error"] = found.position.tolist(), found.error
            if health["residuals"]:
                entry["bias"], entry["spread"] = float(health["bias"]), math.sqrt(health["variance"])
        return sensors


def _stated(settings: msgspec.Struct) -> Json:
    return {key: value for key, value in msgspec.structs.asdict(settings).items() if value}
