"""What the subscribers have asked for, as the publishing socket reports it."""

import collections
import contextlib

import zmq

from tracker.protocol import FIX_TOPIC, FIXES_TOPIC, STATE_TOPIC, STATUS_TOPIC, names_columns, topic

_MOST_ASKING = 1000
_LONGEST_STATE_TOPIC = 63
_MOST_PREFIXES = 100_000  # beyond these, everything is sent
_READS = 4096  # in one go


class Audience:
    """ZeroMQ reports every subscription, and the end of the last one to each topic."""

    def __init__(self, socket: zmq.Socket[bytes]) -> None:
        self._socket = socket
        self._readable = [(socket, int(zmq.POLLIN))]
        self._general: set[bytes] = set()  # prefixes of `fix/` or `fixes/` itself
        self._particular: set[bytes] = set()  # those that go on with an id, or with the start of one
        self._wanted: dict[str, bool] = {}
        self._is_overrun = False
        self.wants_every_fix = False
        self.wants_columns = False
        self.has_newcomer = False  # to the status, for the caller to clear
        self.asking = collections.deque[bytes](maxlen=_MOST_ASKING)  # the topics that ask for the state

    def listen(self) -> None:
        """Call before leaving anything unsent: a subscription is in force before it has been read."""
        if zmq.zmq_poll(self._readable, 0):
            with contextlib.suppress(zmq.Again):
                for _ in range(_READS):
                    frame = self._socket.recv(zmq.NOBLOCK)
                    self._note(frame[:1], frame[1:])

    def wants_all_of(self, targets: list[str]) -> bool:
        """As far as is known without listening."""
        return self.wants_every_fix or all(map(self._wanted.get, targets))

    def wanted_among(self, targets: list[str]) -> list[int]:
        """The indices of those whose `fix/` messages someone has subscribed to."""
        self.listen()
        if self.wants_every_fix:
            return list(range(len(targets)))
        if not self._particular:
            return []
        if len(self._wanted) > _MOST_PREFIXES:
            self._wanted.clear()
        for target in set(targets).difference(self._wanted):
            name = topic(FIX_TOPIC, target)
            self._wanted[target] = any(name[: end + 1] in self._particular for end in range(len(name)))
        return [index for index, target in enumerate(targets) if self._wanted[target]]

    def _note(self, mark: bytes, prefix: bytes) -> None:
        is_new = mark == b"\x01"
        if is_new and prefix == STATUS_TOPIC:
            self.has_newcomer = True
        elif is_new and prefix.startswith(STATE_TOPIC):
            if len(STATE_TOPIC) < len(prefix) <= _LONGEST_STATE_TOPIC and prefix not in self.asking:
                self.asking.append(prefix)
        elif is_new or mark == b"\x00":
            if FIX_TOPIC.startswith(prefix) or FIXES_TOPIC.startswith(prefix):
                (self._general.add if is_new else self._general.discard)(prefix)
            elif prefix.startswith(FIX_TOPIC) and not self._is_overrun:
                (self._particular.add if is_new else self._particular.discard)(prefix)
                self._is_overrun = len(self._particular) > _MOST_PREFIXES
                self._wanted.clear()
            self.wants_every_fix = self._is_overrun or any(map(FIX_TOPIC.startswith, self._general))
            self.wants_columns = any(map(names_columns, self._general))
