"""Says once in the log what is probably wrong with a site, and in the status for as long as it lasts."""

import math

from tracker.engine.counters import Counters
from tracker.engine.diagnosis.activity import Activity
from tracker.engine.diagnosis.angles import AngleTrouble
from tracker.engine.diagnosis.bodies import Bodies
from tracker.engine.diagnosis.clocks import ClockTrouble
from tracker.engine.diagnosis.ids import Strangers
from tracker.engine.diagnosis.misfits import Finding, Misfits
from tracker.engine.diagnosis.moves import Moves
from tracker.engine.diagnosis.outdated import Outdated
from tracker.engine.diagnosis.settings import Settings
from tracker.engine.diagnosis.twins import twin_findings
from tracker.engine.intake.rows import RANGES
from tracker.engine.sensors.clocks.clocks import Clocks
from tracker.engine.sensors.table import Sensors
from tracker.engine.step.driver import Step
from tracker.engine.table import FixTable
from tracker.engine.targets import Targets
from tracker.engine.witness import Witnessed, witnessed
from tracker.logs import log
from tracker.protocol import Json
from tracker.site.layout import placing_of, stated_keys
from tracker.site.model import Site
from tracker.site.shape import is_wide
from tracker.site.storeys import ADVICE

_WITNESSED = 48  # epochs that each review looks at
_PERIOD = 1.0  # seconds from one review to the next, where no clock prompts them,
_LEAST_RANGES = 50  # and the ranges that must have come meanwhile
_NEWS_AGAIN = 3600.0  # seconds for which a problem must have been absent
_CLOCK = "the clock of sensor {} disagrees with the others', so it is ignored"
_FROZEN = "sensor {} looks frozen: it repeats one value while the target moves"
_SILENT = "sensor {} is silent where it should hear a target: check its power and link"


class Diagnosis:
    def __init__(
        self, site: Site, sensors: Sensors, step: Step, clocks: Clocks, targets: Targets, counters: Counters
    ) -> None:
        self._sensors = sensors
        self._step = step
        self._clocks = clocks
        self._targets = targets
        self._counters = counters
        self._settings = Settings(targets, step.state)
        self._activity = Activity(site, sensors, step)
        self._said: dict[tuple[str, tuple[str, ...]], float] = {}  # and when it was last seen
        self.findings: dict[tuple[str, tuple[str, ...]], Finding] = {}  # the newest of each that it has had
        self._reviewed_at = math.nan
        self._reviewed_ranges = 0
        self.sample_size = _WITNESSED
        self.change_site(site)

    def change_site(self, site: Site) -> None:
        self._site = site
        self._moves = Moves(site)
        self.strangers = Strangers()
        self._misfits = Misfits(site, self._sensors, self._step)
        self._activity.change_site(site)
        self._bodies = Bodies(site, self._step.state)
        self._angle_trouble = AngleTrouble(site, self._sensors, self._step, self._counters)
        self._clock_trouble = ClockTrouble(self._clocks)
        self._outdated = Outdated(site, self._step.mapped)
        self._mirrored_before = self._mirrored
        self._needs_floors = False
        self._twins: list[Finding] = []
        self._reported: tuple[float, dict[str, str]] | None = None  # `lost_after`, and the sensors' activity
        self._is_flat = site.size == 3 or not is_wide(site)
        self._tables: list[FixTable] = []  # the first since the last review,
        self._held = 0  # and how many fixes those hold

    def witness(self, table: FixTable) -> None:
        # Each tag's fix may be followed by its body's.
        if self._held < 2 * self.sample_size and table.targets:
            self._tables.append(table)
            self._held += len(table)

    def is_due(self, now: float) -> bool:
        """Whether there is enough news for a review."""
        if math.isnan(self._reviewed_at):
            return math.isfinite(now)
        is_news = self._counters.measurements > self._reviewed_ranges + _LEAST_RANGES
        return is_news and abs(now - self._reviewed_at) > _PERIOD

    def has_news(self, now: float) -> bool:
        """Whether a review and a report may say more than the last ones did. It costs far less than those."""
        if self._held >= 2 * self.sample_size or self._sensors.carried or self._reported is None:
            return True
        limit, states = self._reported
        return not self._activity.is_settled(now) or self._activity.states(now, limit) != states

    def review(self, now: float, final: bool = False) -> None:
        """Look for what is wrong with the site. Call about once a second; `final` judges on what there is."""
        self._reviewed_at = now
        self._reviewed_ranges = self._counters.measurements
        sample = self._take_sample()
        settings = self._settings.in_use()
        self._review_sensors(now, settings, sample)

        self._needs_floors = self._mirrored > self._mirrored_before
        self._bodies.review(self._targets.live)
        self._clock_trouble.review(sample)
        self._angle_trouble.review(sample, final)
        self._outdated.review()
        self._twins = twin_findings(self._step.state, self._targets.live)
        plain = [
            seen
            for seen in sample
            if seen.epoch.kind is RANGES
            and seen.ranges
            and not seen.epoch.places
            and self._is_by_ranges(seen)
        ]
        plain = plain if self._is_flat else []  # the explanations know nothing of the Earth's curve
        self._moves.note(
            ((seen, self._step.state.unknowns(seen.slot) == 3) for seen in plain), settings["sigma"]
        )
        self._moves.review(settings["sigma"], self._frozen)
        self._misfits.review(plain, self._moves.suspects, final)
        self._say(self._problems(), now)

    def _is_by_ranges(self, seen: Witnessed) -> bool:
        """Whether its ranges from fixed sensors could show a fault of their own, whatever else it holds."""
        return not seen.epoch.others or len(seen.ranges) > self._step.state.unknowns(seen.slot)

    def _take_sample(self) -> list[Witnessed]:
        tables = self._tables
        self._tables = []
        self._held = 0
        return list(witnessed(FixTable.joined(tables), self.sample_size)) if tables else []

    def _review_sensors(self, now: float, settings: Json, sample: list[Witnessed]) -> None:
        foreign = 0
        for target in self._settings.surveyed:
            for sensors in target.feed.vote.foreign:
                foreign |= sensors
        names = [name for name, number in self._sensors.number.items() if foreign >> number & 1]
        findings = [Finding("clock", _CLOCK.format(name), (name,)) for name in names]

        limits = map(self._targets.silence_limit, self._targets.live.values())
        self._activity.patience = min(limits, default=self._activity.patience)
        limit = settings["lost_after"]
        self._activity.review(now, limit, settings["epoch_window"], sample)
        heard_at = self._sensors.health["heard_at"].tolist()
        last_heard = dict(zip(self._site.sensors, heard_at, strict=True))
        self.strangers.review(self._sensors.strangers, last_heard, now, limit, now - self._activity.began)
        self._sensors.strangers.clear()
        if self.strangers.problem:
            findings.append(Finding("ids", self.strangers.problem))
        for name, state in self._activity.states(now, limit).items():
            if state == "frozen":
                findings.append(Finding(state, _FROZEN.format(name), (name,)))
            elif (
                state == "silent" and now - max(heard_at) < limit / 2 and not self._angle_trouble.are_degrees
            ):
                findings.append(Finding(state, _SILENT.format(name), (name,)))
        self._say(findings, now)

    @property
    def _mirrored(self) -> int:
        return int(self._counters.tally["mirrored"][0])

    @property
    def _frozen(self) -> set[str]:
        return {names[0] for kind, names in self._said if kind == "frozen"}

    def _problems(self) -> list[Finding]:
        found = [Finding("relocated", self._moves.text(name), (name,)) for name in self._moves.found]
        found += self._twins + self._bodies.findings + self._clock_trouble.findings + self._outdated.findings
        found += self._angle_trouble.findings
        found += [Finding("floors", ADVICE)] * self._needs_floors
        misfit = None if self._outdated.findings else self._misfits.finding
        explained = self._frozen | self._moves.found.keys()
        if misfit and not (misfit.kind == "moved" and misfit.sensors[0] in explained):
            found.append(misfit)
        return found

    def _say(self, findings: list[Finding], now: float) -> None:
        for kind, text, sensors in findings:
            if now - self._said.get((kind, sensors), -math.inf) > _NEWS_AGAIN:
                log.warning(text, problem=kind, always=True)
            self._said[kind, sensors] = now
            self.findings[kind, sensors] = Finding(kind, text, sensors)

    def report(self, now: float) -> Json:
        settings = self._settings.in_use()
        strangers = list(self.strangers.heard_at)
        problem = self.strangers.problem or next((each.text for each in self._problems()), None)
        return {
            "site": settings | stated_keys(self._site),
            "sensors": self._sensor_report(now, settings["lost_after"]),
            **({"error_map": self._outdated.report} if self._outdated.report else {}),
            **({"problem": problem} if problem else {}),
            **({"unknown_sensors": strangers} if strangers else {}),
        }

    def _sensor_report(self, now: float, limit: float) -> Json:
        sensors = {}
        misfit = self._misfits.finding
        turned = {name for each in self._angle_trouble.findings for name in each.sensors}
        states = self._activity.states(now, limit)
        self._reported = limit, states
        for (name, state), health in zip(states.items(), self._sensors.health, strict=True):
            if state in ("ok", "suspect") and (name in self._moves.found or name in turned):
                state = "suspect"
            elif state in ("ok", "suspect") and misfit and name in misfit.sensors:
                state = "swapped" if misfit.kind == "swapped" else "suspect"
            sensors[name] = entry = {
                **placing_of(self._site.sensors[name]),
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
                entry["estimated_position"] = found.position.tolist()
                entry["estimate_error"] = found.error
            if health["residuals"]:
                entry["bias"] = float(health["bias"])
                entry["spread"] = math.sqrt(health["variance"])
        return sensors
