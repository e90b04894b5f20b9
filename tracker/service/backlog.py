"""Messages that wait their turn. When they grow old, each target keeps only its newest."""

import collections
from collections.abc import Callable

from tracker.engine.managed import ManagedTracker

Waiting = tuple[float, list[bytes]]  # when some messages arrived, and their payloads

MAX_LAG = 0.5  # seconds
_MAX_BYTES = 32 << 20
_SHARED_ALLOWANCE = 4000  # ranges kept in all, where an equal share is more than a target's newest round
_NEWCOMERS = 1000  # targets not seen before, so that a flood of ids cannot crowd out the rest


class Backlog:
    def __init__(self, engine: ManagedTracker, record: Callable[..., None] | None) -> None:
        self._engine, self._record = engine, record
        self._kept: collections.deque[Waiting] = collections.deque()  # spared by the last shedding
        self._fresh: collections.deque[tuple[float, list[bytes], int]] = collections.deque()  # and their size
        self._bytes = 0

    def __bool__(self) -> bool:
        return bool(self._fresh or self._kept)

    @property
    def oldest(self) -> float:
        return (self._kept or self._fresh)[0][0]

    def add(self, arrival: float, payloads: list[bytes]) -> None:
        self._fresh.append((arrival, payloads, size := sum(map(len, payloads))))
        self._bytes += size

    def take(self) -> Waiting:
        if self._kept:
            return self._kept.popleft()
        arrival, payloads, size = self._fresh.popleft()
        self._bytes -= size
        return arrival, payloads

    def shed_if_behind(self, now: float) -> None:
        """What was spared is served before any more is shed, so no target can starve."""
        if self._bytes > _MAX_BYTES or (self._fresh and not self._kept and now - self._fresh[0][0] > MAX_LAG):
            self._shed()

    def _shed(self) -> None:
        engine = self._engine
        batches = [*self._kept, *((arrival, payloads) for arrival, payloads, _ in self._fresh)]
        waiting = [(arrival, payload) for arrival, payloads in batches for payload in payloads]
        self._kept.clear()
        self._fresh.clear()
        self._bytes = kept_bytes = newcomers = messages = ranges = 0
        share = _SHARED_ALLOWANCE // max(len(engine.targets.live), 1)
        allowance: dict[str, int] = {}
        for arrival, payload in reversed(waiting):
            if (message := engine.decode(payload)) is None:
                continue
            name, count = message.target, message.count
            if name not in allowance:
                newcomers += name not in engine.targets
                admitted = name in engine.targets or newcomers <= _NEWCOMERS
                # Ranges that come one at a time need two rounds' worth to be sure of a whole one.
                one_round = count if count > 1 else 2 * engine.round_size(name)
                allowance[name] = max(share, one_round) if admitted else 0
            if allowance[name] > 0 and kept_bytes < _MAX_BYTES:
                allowance[name] -= max(count, 1)
                kept_bytes += len(payload)
                self._kept.appendleft((arrival, [payload]))
            else:
                messages, ranges = messages + 1, ranges + count
                if self._record is not None:
                    self._record(arrival, payload, "shed")
        if messages:
            engine.counters.refuse_message("shed", "more ranges arrive than can be solved", ranges, messages)
