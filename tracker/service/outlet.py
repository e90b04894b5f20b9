"""The publishing socket. Fixes wait only for the end of the turn that made them."""

import bisect
import collections
import contextlib
import os

import zmq

from tracker.messages import FixMessage
from tracker.protocol import FIX_TOPIC, STATE_TOPIC, STATUS_TOPIC, ZONE_TOPIC, Json, encode, topic
from tracker.service import clock
from tracker.service.present import Present
from tracker.site.crossings import Crossings

_LATENCY_BOUNDS = (5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 0.01, 0.025, 0.1, 0.25, 1.0)
_MOST_ASKING, _LONGEST_TOPIC = 1000, 64
_ANSWERED_BYTES = 1 << 20
_MORE = int(zmq.SNDMORE)
_give_way = getattr(os, "sched_yield", lambda: None)
_send = zmq.backend.Socket.send  # without the Python wrapper, which costs more than the call


class Outlet:
    def __init__(self, socket: zmq.Socket[bytes]) -> None:
        self._socket, self._crossings = socket, Crossings()
        self._present, self._asking = Present(), collections.deque[bytes](maxlen=_MOST_ASKING)
        self._ready: list[tuple[bytes, bytes]] = []
        self._since: list[tuple[float, int]] = []
        self._latency_counts, self._latency_sum = [0] * (len(_LATENCY_BOUNDS) + 1), 0.0

    @property
    def latency(self) -> Json:
        return {"bounds": _LATENCY_BOUNDS, "counts": list(self._latency_counts), "sum": self._latency_sum}

    def add(self, fixes: list[FixMessage], since: float) -> None:
        """`since` is when the messages or the deadline came that closed their epochs."""
        ready, crossings, live = self._ready, self._crossings, self._present.live
        for fix in fixes:
            target, payload = fix["target"], encode(fix)
            ready.append((topic(FIX_TOPIC, target), payload))
            if "lost" in fix["flags"]:
                self._present.lose(target, (payload, since))
            else:
                live[target] = payload, since
            if crossings.inside or "zones" in fix:
                for event in crossings.events(fix):
                    self.add_other(topic(ZONE_TOPIC, target), event)
        self._since.append((since, len(fixes)))

    def flush(self, is_urgent: bool = False) -> None:
        """Sent together, they wake ZeroMQ's thread once. Waking it for each costs more than solving."""
        socket = self._socket
        for name, payload in self._ready:
            _send(socket, name, _MORE)
            _send(socket, payload)
        now = clock.now()
        if is_urgent and self._ready:
            _give_way()  # ZeroMQ's thread is often woken on this core, and holds the fix
        for since, count in self._since:
            self._latency_counts[bisect.bisect_left(_LATENCY_BOUNDS, now - since)] += count
            self._latency_sum += count * (now - since)
        self._ready.clear()
        self._since.clear()

    def add_other(self, name: bytes, message: object) -> None:
        self._ready.append((name, encode(message)))

    def leave_all_zones(self) -> None:
        for event in self._crossings.leave_all():
            self.add_other(topic(ZONE_TOPIC, event["target"]), event)

    def has_newcomer(self) -> bool:
        """Whether someone has subscribed to the status since the last call. Asks for the state are noted."""
        found = False
        with contextlib.suppress(zmq.Again):
            for _ in range(4096):
                frame = self._socket.recv(zmq.NOBLOCK)
                found |= frame == b"\x01" + STATUS_TOPIC
                if (
                    frame.startswith(b"\x01" + STATE_TOPIC)
                    and 1 + len(STATE_TOPIC) < len(frame) <= _LONGEST_TOPIC
                ):
                    self._asking += [frame[1:]] * (frame[1:] not in self._asking)
        return found

    def answer(self, now: float) -> None:
        """Those that have asked for the state, for a few milliseconds."""
        state = encode(self._present.state(now)) if self._asking else b""
        for _ in range(min(len(self._asking), 1 + _ANSWERED_BYTES // (len(state) + 1))):
            self._ready.append((self._asking.popleft(), state))
        self.flush()
