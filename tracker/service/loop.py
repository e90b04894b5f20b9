"""The service: one thread between two sockets and the engine."""

import collections
import contextlib
import gc
import itertools
import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import zmq

from tracker import protocol
from tracker.engine.engine import Engine
from tracker.engine.table import FixTable
from tracker.errors import InputError
from tracker.files.recording import Change, Recorder, entry_of
from tracker.files.rolling_recorder import Keeping, RollingRecorder
from tracker.files.site_file import read_site
from tracker.logs import log
from tracker.protocol import (
    BATCH_TOPIC,
    MAX_MESSAGE_BYTES,
    RANGE_TOPIC,
    RECEIPT_TOPIC,
    STATUS_TOPIC,
    TRUTH_TOPIC,
    Json,
    Payload,
)
from tracker.service import clock, endpoints
from tracker.service.backlog import Backlog
from tracker.service.inlet import Inlet
from tracker.service.keys import Gate
from tracker.service.outlet import Outlet
from tracker.service.pacing import TOKEN_BYTES
from tracker.service.polygon_ration import PolygonRation
from tracker.service.share import Share
from tracker.service.site_watch import SiteWatch
from tracker.site.shape import unchanged_sensors

_QUEUE = 20_000  # messages for each peer, in ZeroMQ
_DISCONNECT_BYTES = 32 << 20  # a peer that sends a larger frame is dropped before it is read
_READS = 4096  # in one turn: reading must outrun solving, or the backlog hides in ZeroMQ
_GROUP = 64  # messages that are read, and then solved, in one go
_TURN = 0.003  # seconds of solving, after which no more groups are begun and the fixes are sent
_CHORES = 0.05  # seconds between looks for new subscribers
_SHOWN_IDS = 20  # enough to show what the targets' ids look like
_CLOCK_STEP = 0.02  # seconds


class Settings(NamedTuple):
    ranges: str
    fixes: str
    connect: Sequence[str] = ()
    prefixes: Sequence[str] = ()
    record: Path | None = None
    key: Path | None = None
    allow: Path | None = None
    record_dir: Path | None = None
    keeping: Keeping = Keeping(math.inf, math.inf, math.inf)


class Service:
    def __init__(
        self, engine: Engine, settings: Settings, watch: SiteWatch, cleanup: contextlib.ExitStack
    ) -> None:
        self._engine, self._watch, self._stopping = engine, watch, False
        self._started, self._site_error, self._ration = clock.now(), "", PolygonRation()
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        cleanup.callback(context.term)
        inlet, outlet = (cleanup.enter_context(context.socket(kind)) for kind in (zmq.SUB, zmq.XPUB))
        inlet.linger, inlet.rcvhwm, inlet.maxmsgsize = 0, _QUEUE, _DISCONNECT_BYTES
        outlet.linger, outlet.sndhwm, outlet.maxmsgsize = 500, _QUEUE, MAX_MESSAGE_BYTES
        outlet.xpub_verbose = True
        for socket in (inlet, outlet):
            endpoints.keep_alive(socket)
        endpoints.probe(inlet)
        self._gate = None
        if settings.key is not None and settings.allow is not None:
            self._gate = Gate([inlet, outlet], settings.key, settings.allow, _log_refusal)
        inlet.subscribe(RECEIPT_TOPIC)
        inlet.subscribe(BATCH_TOPIC)
        self._receipts: collections.deque[tuple[float, bytes]] = collections.deque(maxlen=1000)
        for kind in (TRUTH_TOPIC, RANGE_TOPIC):
            for prefix in settings.prefixes or ("",):
                inlet.subscribe(kind + protocol.escaped(prefix))
        self._subscribe = inlet.subscribe
        self._prefixes = settings.prefixes
        self._share: Share | None = None
        self._take_share()
        self.fixes_endpoint = endpoints.bind(outlet, settings.fixes)
        self.ranges_endpoint = endpoints.bind(inlet, settings.ranges)
        for endpoint in settings.connect:
            endpoints.connect(inlet, endpoint)
        self._bound = (inlet, self.ranges_endpoint), (outlet, self.fixes_endpoint)
        self._recorder: Recorder | RollingRecorder | None = None
        state = Change(engine.site, 0.0, self._started)
        if settings.record is not None:
            self._recorder = Recorder(settings.record, state)
        elif settings.record_dir is not None:
            self._recorder = RollingRecorder(settings.record_dir, settings.keeping, state, self._started)
        if self._recorder is not None:
            cleanup.callback(self._recorder.close)
        self._backlog = Backlog(engine, self._recorder.add if self._recorder else None)
        self._inlet, self._outlet = Inlet(inlet, engine.counters, self._take_other), Outlet(outlet)
        self._chores_due = self._status_due = self._started
        self.status = self._status(self._started)

    def _take_share(self) -> None:
        if self._prefixes:
            self._share = Share(self._prefixes, self._engine.site)
            for name in self._share.helper_topics:
                self._subscribe(name)

    def _heard(self, payloads: list[Payload]) -> list[Payload]:
        return payloads if self._share is None else self._share.heard_of(payloads)

    def _publish(self, table: FixTable, since: float) -> None:
        self._outlet.add(table if self._share is None else self._share.published_of(table), since)

    def stop(self, *_: object) -> None:
        self._stopping = True

    def run(self) -> None:
        backlog = self._backlog
        while not self._stopping:
            if not backlog:
                self._answer_lone_messages()
            now = self._take_turn()
            # A deadline has not passed for ranges that are still in the queue.
            self._tick(backlog.oldest if backlog else now)
            self._outlet.flush()
            while self._receipts and not (backlog and backlog.oldest <= self._receipts[0][0]):
                self._inlet.acknowledge(self._receipts.popleft()[1])
            if now >= self._chores_due:
                self._do_chores(now)
        while backlog:
            backlog.shed_if_behind(clock.now())
            self._handle(*backlog.take())
        self._record(clock.now(), Change(stopped=True))
        self._engine.stop()
        self._publish(self._engine.solve(), clock.now())
        self._publish_status(clock.now(), stopped=True)

    def _answer_lone_messages(self) -> None:
        """Each at once, and with nothing else done, until messages queue or something falls due."""
        while not self._stopping:
            now, due = clock.now(), self._engine.next_due
            if now >= due or now >= self._chores_due:
                return
            if not (payloads := self._inlet.wait(math.ceil(1000 * min(due - now, _CHORES)))):
                return
            if not self._inlet.is_drained:
                self._backlog.add(clock.now(), self._heard(payloads))
                return
            self._handle(clock.now(), self._heard(payloads))
            self._outlet.flush(is_urgent=True)

    def _take_turn(self) -> float:
        """Read and solve until nothing is left or the turn is over. Returns when it last read."""
        backlog, now = self._backlog, self._read()
        backlog.shed_if_behind(now)
        until = time.monotonic() + _TURN
        while backlog and time.monotonic() < until:
            self._handle(*backlog.take())
            if not backlog:
                now = self._read()
        return now

    def _read(self) -> float:
        arrival = clock.now()
        for _ in range(_READS // _GROUP):
            if payloads := self._inlet.read(_GROUP):
                self._backlog.add(arrival, self._heard(payloads))
            if self._inlet.is_drained or self._backlog.is_full:
                break
        return arrival

    def _take_other(self, topic: bytes, payload: bytes) -> None:
        if topic.startswith(RECEIPT_TOPIC):
            self._receipts.append((clock.now(), payload[:TOKEN_BYTES]))
        else:
            self._relay_truth(payload)

    def _relay_truth(self, payload: bytes) -> None:
        """Passed on, so that a viewer needs only the fixes endpoint."""
        try:
            truth = protocol.decode_truth(payload)
        except protocol.Rejected as fault:
            self._engine.counters.refuse_message(fault.reason, str(fault))
        else:
            self._outlet.add_other(protocol.topic(TRUTH_TOPIC, truth.target), truth)

    def _handle(self, arrival: float, payloads: list[Payload]) -> None:
        if self._recorder is not None:
            for payload in payloads:
                self._recorder.add(*entry_of(arrival, payload))
        self._engine.receive_payloads(payloads, arrival)
        self._publish(self._engine.solve(), arrival)

    def _tick(self, now: float) -> None:
        if (due := self._engine.next_due) <= now:
            if self._recorder is not None:
                self._recorder.add(now)
            self._engine.tick(now)
            self._publish(self._engine.solve(), due)

    def _do_chores(self, now: float) -> None:
        self._chores_due, newcomer = now + _CHORES, self._outlet.has_newcomer()
        if self._recorder is not None:
            self._recorder.tidy(now)
        if abs((ahead := clock.correction()) - self._engine.clock_ahead) > _CLOCK_STEP:
            log.warning(
                "the machine's clock has been corrected", seconds=round(ahead - self._engine.clock_ahead, 3)
            )
            self._engine.clock_ahead = ahead
            self._record(now, Change(clock_ahead=ahead))
        is_news = newcomer  # which need not wait a second to learn that its link is live
        if self._watch.is_due():
            self._reload(self._backlog.oldest if self._backlog else now)
            is_news = True
        elif now >= self._status_due:
            self._status_due, is_news = max(self._status_due + 1.0, now + 0.5), True
            self._engine.diagnosis.review(now)
        if is_news:
            self._publish_status(now, newcomer)
        self._outlet.answer(now)

    def _record(self, now: float, change: Change) -> None:
        if self._recorder is not None:
            self._recorder.change(now, change)

    def _reload(self, now: float) -> None:
        """The keys and the site are read apart, so that a fault in one does not hold back the other."""
        if self._gate is not None and self._gate.reload():
            log.info("a key has been withdrawn, so every client must connect again", always=True)
            for socket, endpoint in self._bound:
                endpoints.rebind(socket, endpoint)
        if self._gate is not None and self._gate.error:
            log.error("a key that cannot be read admits nobody", cause=self._gate.error, always=True)
        try:
            old, site, self._site_error = self._engine.site, read_site(self._watch.path), ""
        except (InputError, OSError) as error:
            self._site_error = str(error)
            log.error("the site was not reloaded, and the old one stays", cause=str(error), always=True)
            return
        if site != old:
            self._record(now, Change(site))
            self._publish(self._engine.change_site(site), now)
            self._take_share()
        changed = sorted((old.sensors | site.sensors).keys() - unchanged_sensors(old, site))
        log.info(
            "reloaded", sensors=len(site.sensors), zones=len(site.zones), changed=changed[:50], always=True
        )

    def _publish_status(self, now: float, has_newcomer: bool = False, **more: bool) -> None:
        self._outlet.flush()  # a last status must follow the fixes in every form
        self.status = self._status(now) | more
        self._outlet.add_other(STATUS_TOPIC, self._ration.applied(self.status, has_newcomer))
        self._outlet.flush()

    def _status(self, now: float) -> Json:
        status = self._engine.status(now) | {"started": self._started, "latency": self._outlet.latency}
        if self._recorder is not None:
            status["recording"] = "failed" if self._recorder.failed else "on"
        status["target_ids"] = list(itertools.islice(self._engine.targets.live, _SHOWN_IDS))
        if self._site_error:
            status["site_error"] = self._site_error
        if self._gate is not None and self._gate.error:
            status["key_error"] = self._gate.error
        return status


def _log_refusal(address: str, key: str) -> None:
    log.warning("refused a client whose key is not in the --allow folder", address=address, key=key)


def calm_the_collector() -> None:
    gc.freeze()  # a collection that walks numba's objects would hold up fixes for tens of milliseconds
    gc.set_threshold(50_000)  # a turn's fixes are many small lists, which end with the turn


def warn_if_exposed(settings: Settings) -> None:
    exposed = [endpoint for endpoint in (settings.ranges, settings.fixes) if not endpoints.is_local(endpoint)]
    if exposed and settings.key is None:
        text = "bound beyond loopback without keys: anyone on the network can send ranges or read positions"
        log.warning(text, endpoints=exposed)
