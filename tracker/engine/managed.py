"""The `Tracker` as the service and `replay` drive it. These controls are apart so as not to be public."""

import itertools
import statistics
from collections.abc import Callable, Iterable

from tracker.engine.counters import Counters
from tracker.engine.diagnosis.review import WITNESSED, Diagnosis
from tracker.engine.fixing import Witnessed
from tracker.engine.measurements.reader import Reader
from tracker.engine.memory import Memory
from tracker.engine.sensors.clocks import Clocks
from tracker.engine.sensors.table import Sensors
from tracker.engine.targets import MAX_TARGETS, Targets
from tracker.engine.tracker import Tracker
from tracker.messages import FixMessage
from tracker.protocol import MAX_RANGES, VERSION, Json, RangeMessage, Rejected, decode, decode_plain
from tracker.site.model import LEAST_SILENCE, NOMINAL_SIGMA, NOMINAL_WINDOW, Mount, Site
from tracker.site.shape import same_frame, unchanged_sensors

_SURVEYED = 100  # targets whose learnt settings speak for the site


class ManagedTracker(Tracker):
    """It takes messages in batches, changes its site and has a status.

    `now` is when a message arrived, on any clock that does not run backwards. `tick` takes that time too.
    """

    def __init__(self, site: Site, max_targets: int = MAX_TARGETS) -> None:
        self.counters, self._max_targets = Counters(), max_targets
        self.sample_size = WITNESSED
        self.witness: Callable[[Witnessed], None] | None = None  # of every epoch
        self.before_change: Callable[[], None] = lambda: None  # of the site
        self.begin(site)

    def begin(self, site: Site) -> None:
        """Know nothing but the site, like a service that has just started. Only the counters go on."""
        self.before_change()
        self._begin(site, self.counters, self._max_targets)
        self.watch(self.witness, self.sample_size)
        self.diagnosis = Diagnosis(site, self._sensors, self._memory, self._clocks, self._fixing.sample)
        self._learnt = {"sigma": NOMINAL_SIGMA, "epoch_window": NOMINAL_WINDOW, "lost_after": LEAST_SILENCE}

    def watch(self, witness: Callable[[Witnessed], None] | None, sample_size: int = WITNESSED) -> None:
        """Show every epoch to the `witness`, and this many of each review's to the diagnosis."""
        self._fixing.witness, self._fixing.sample_size = self.witness, self.sample_size = witness, sample_size

    @property
    def site(self) -> Site:
        return self._site

    @property
    def targets(self) -> Targets:
        return self._targets

    @property
    def mounts(self) -> dict[str, Mount]:
        return self._fixing.mounts

    @property
    def clocks(self) -> Clocks:
        return self._clocks

    @property
    def memory(self) -> Memory:
        return self._memory

    @property
    def sensors(self) -> Sensors:
        return self._sensors

    @property
    def clock_ahead(self) -> float:
        return self._fixing.clock_ahead

    @clock_ahead.setter
    def clock_ahead(self, seconds: float) -> None:
        self._fixing.clock_ahead = seconds

    @property
    def next_due(self) -> float:
        """When `tick` will next have something to do."""
        return min(self._rules.next_deadline, self._targets.next_due)

    def round_size(self, name: str) -> int:
        """How many sensors a target has lately heard."""
        target = self._targets.live.get(name)
        return min(len(self._site.sensors) if target is None else target.intake.grouper.answering, MAX_RANGES)

    def decode(self, payload: bytes) -> RangeMessage | None:
        """The message, or None for a bad one, which is counted."""
        try:
            return decode(payload)
        except Rejected as fault:
            self.counters.refuse_message(fault.reason, str(fault))
            return None

    def decode_all(self, payloads: list[bytes]) -> list[RangeMessage]:
        """The good ones."""
        try:
            return list(map(decode_plain, payloads))
        except (ValueError, RecursionError):
            return [message for message in map(self.decode, payloads) if message is not None]

    def receive(self, messages: Iterable[RangeMessage], now: float) -> list[FixMessage]:
        """The engine keeps the messages' maps and may change them. A bad message is counted."""
        read, take, self._now = self._reader.rows, self._take, now
        for message in messages:
            try:
                rows = read(message)
            except Rejected as fault:
                self.counters.refuse_message(fault.reason, str(fault), message.count)
            else:
                take(message, rows, now)
        return self._fixing.take()

    def change_site(self, site: Site) -> list[FixMessage]:
        """Open epochs are solved with the old site. Tracks are kept, unless the frame has changed."""
        fixes, old, kept = self.flush(), self._site, set(unchanged_sensors(self._site, site))
        self.before_change()
        changed = [at for name, at in self._sensors.number.items() if name not in kept]
        self._memory.change_site(site, changed)
        self._sensors.change_site(site)
        self._clocks.change_site(site, changed)
        self._site = self._targets.site = site
        self._reader, self._rules.window = (
            Reader(site, self._sensors, self.counters, self._clocks),
            site.epoch_window,
        )
        self._fixing.change_site(site)
        self.diagnosis.change_site(site)
        is_same_frame = same_frame(old, site) and _storeys(old) == _storeys(site)
        for target in self._targets:
            name = target.name
            if name in site.mounts:
                self._fixing.leave_zones(target)
            if is_same_frame and (site.kind_of(name), site.bodies.get(name)) == (
                old.kind_of(name),
                old.bodies.get(name),
            ):
                self._memory.set(
                    target.slot, site.kind_of(name), target.level.likeliest if target.level else None
                )
            else:
                self._fixing.forget(target)
            target.gauge = target.gauge if is_same_frame else None
            target.unread, grouper = (), target.intake.grouper
            grouper.keep_only(kept)
            grouper.pace.restate(self._rules.pace(self._memory.unknowns(target.slot)))
        for target in self._targets.live.values():
            self._targets.watch(target)
        return fixes

    def start_again(self) -> list[FixMessage]:
        """The ranges' clock has gone back: the next ones begin new tracks."""
        fixes = self.flush()
        for target in self._targets:
            target.intake.start_again()
            if target.name in self._site.bodies:
                self._fixing.start_again(target)
        return fixes

    def review(self, now: float, final: bool = False) -> None:
        """Look for what is wrong with the site. Call about once a second; `final` judges on what there is."""
        clocks = 0
        for target in itertools.islice(self._targets.live.values(), _SURVEYED):
            for sensors in target.intake.timeline.foreign:
                clocks |= sensors
        foreign = [sensor for sensor, number in self._sensors.number.items() if clocks >> number & 1]
        self.diagnosis.needs_floors = self._fixing.needs_floors
        self.diagnosis.bodies.review(self._targets.live)
        briefest = min(map(self._targets.silence_limit, self._targets.live.values()), default=None)
        self.diagnosis.review(now, self._settings(), briefest, foreign, final)

    def status(self, now: float) -> Json:
        return {
            "v": VERSION,
            "time": now + self.clock_ahead,
            **self.diagnosis.report(now, self._settings()),
            **self.counters.report(self._rules.waiting),
            "targets": len(self._targets.live),
            "closed_early": self.counters.closed_early,
        }

    def _settings(self) -> Json:
        """Each as the site states it or, where it does not, as the live targets have learnt it."""
        if targets := list(itertools.islice(self._targets.live.values(), _SURVEYED)):
            self._learnt = {
                "sigma": statistics.median(self._memory.learnt_sigma(target.slot) for target in targets),
                "epoch_window": statistics.median(target.intake.grouper.pace.window for target in targets),
                "lost_after": max(map(self._targets.silence_limit, targets)),
            }
        stated = {key: value for key in self._learnt if (value := getattr(self._site, key))}
        return self._learnt | stated | {"learnt": [key for key in self._learnt if key not in stated]}


def _storeys(site: Site) -> dict[str, tuple[float, float]]:
    return {name: floor.z for name, floor in site.floors.items()}
