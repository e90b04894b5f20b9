"""The publishing socket. A fix is built in the forms that are wanted, and sent at the end of its turn."""

import bisect
import os

import zmq

from tracker.batches import encode_fixes
from tracker.engine.columns import columns_of
from tracker.engine.messages import messages_of
from tracker.engine.table import FixTable
from tracker.protocol import FIX_TOPIC, FIXES_TOPIC, ZONE_TOPIC, Json, encode, topic
from tracker.service import clock
from tracker.service.audience import Audience
from tracker.service.present import Present
from tracker.site.crossings import Crossings

_LATENCY_BOUNDS = (5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 0.01, 0.025, 0.1, 0.25, 1.0)
_ANSWERED_BYTES = 1 << 20
_FIXES_IN_FRAME = 256  # a subscriber's queue is limited in frames, not in bytes
_MORE = int(zmq.SNDMORE)
_give_way = getattr(os, "sched_yield", lambda: None)
_send = zmq.backend.Socket.send  # without the Python wrapper, which costs more than the call


class Outlet:
    def __init__(self, socket: zmq.Socket[bytes]) -> None:
        self._socket = socket
        self._audience = Audience(socket)
        self._crossings = Crossings()
        self._present = Present()
        self._ready: list[tuple[bytes, bytes]] = []
        self._events: list[tuple[bytes, bytes]] = []
        # Of this turn: each with those of its fixes that are encoded, and since when it has been due.
        self._tables: list[tuple[FixTable, dict[int, bytes], float]] = []
        self._latency_counts = [0] * (len(_LATENCY_BOUNDS) + 1)
        self._latency_sum = 0.0

    @property
    def latency(self) -> Json:
        return {"bounds": _LATENCY_BOUNDS, "counts": list(self._latency_counts), "sum": self._latency_sum}

    def add(self, table: FixTable, since: float) -> None:
        """`since` is when the messages or the deadline came that closed its epochs."""
        if not table.targets:
            return
        payloads: dict[int, bytes] = {}
        if self._audience.wants_all_of(table.targets):
            payloads = dict(enumerate(map(encode, messages_of(table))))
        elif wanted := self._audience.wanted_among(table.targets):
            payloads = dict(zip(wanted, map(encode, messages_of(table.part(wanted))), strict=True))
        events = table.zone_events(self._crossings)
        for index in sorted(payloads.keys() | events.keys()) if events else payloads:
            target = table.targets[index]
            if index in payloads:
                self._ready.append((topic(FIX_TOPIC, target), payloads[index]))
            for event in events.get(index, ()):
                later = self._events if self._audience.wants_columns else self._ready  # it follows its fix
                later.append((topic(ZONE_TOPIC, target), encode(event)))
        self._tables.append((table, payloads, since))

    def add_other(self, name: bytes, message: object) -> None:
        self._ready.append((name, encode(message)))

    def flush(self, is_urgent: bool = False) -> None:
        """Sent together, they wake ZeroMQ's thread once. Waking it for each costs more than solving."""
        is_sending = bool(self._ready)
        self._send_ready()
        if not self._tables:
            return
        now = clock.now()
        if is_urgent and is_sending:
            _give_way()  # ZeroMQ's thread is often woken on this core, and holds the fix
        if not self._audience.wants_columns:
            self._audience.listen()
        if self._audience.wants_columns:
            self._add_columns()
            now = clock.now()
        if self._events or self._ready:
            self._ready += self._events
            self._events.clear()
            self._send_ready()
        for table, payloads, since in self._tables:
            self._present.note(table, payloads, since)
            count = len(table.targets)
            self._latency_counts[bisect.bisect_left(_LATENCY_BOUNDS, now - since)] += count
            self._latency_sum += count * (now - since)
        self._tables.clear()

    def has_newcomer(self) -> bool:
        """Whether someone has subscribed to the status since the last call."""
        self._audience.listen()
        found = self._audience.has_newcomer
        self._audience.has_newcomer = False
        return found

    def answer(self, now: float) -> None:
        """Those that have asked for the state, for a few milliseconds."""
        self.flush()
        asking = self._audience.asking
        state = encode(self._present.state(now)) if asking else b""
        for _ in range(min(len(asking), 1 + _ANSWERED_BYTES // (len(state) + 1))):
            self._ready.append((asking.popleft(), state))
        self.flush()

    def _add_columns(self) -> None:
        for table in FixTable.regrouped((table for table, *_ in self._tables), _FIXES_IN_FRAME):
            self._ready.append((FIXES_TOPIC, encode_fixes(columns_of(table))))

    def _send_ready(self) -> None:
        socket = self._socket
        for name, payload in self._ready:
            _send(socket, name, _MORE)
            _send(socket, payload)
        self._ready.clear()
