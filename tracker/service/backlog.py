"""Messages that wait their turn. When they grow old, each target keeps only its newest."""

import collections
from collections.abc import Callable

from tracker.batches import Batch
from tracker.engine.engine import Engine
from tracker.files.recording import entry_of
from tracker.protocol import BatchPayload, Payload

Waiting = tuple[float, list[Payload]]  # when some messages arrived, and their payloads

MAX_LAG = 0.5  # seconds
_MAX_BYTES = 32 << 20
_SHARED_ALLOWANCE = 4000  # ranges kept in all, where an equal share is more than a target's newest round
_NEWCOMERS = 1000  # targets not seen before, so that a flood of ids cannot crowd out the rest
_SMALL = 2000  # bytes in a message


class Backlog:
    def __init__(self, engine: Engine, record: Callable[..., None] | None) -> None:
        self._engine = engine
        self._record = record
        self._kept: collections.deque[Waiting] = collections.deque()  # spared by the last shedding
        self._fresh: collections.deque[tuple[float, list[Payload], int]] = (
            collections.deque()
        )  # and their size
        self._bytes = 0

    def __bool__(self) -> bool:
        return bool(self._fresh or self._kept)

    @property
    def oldest(self) -> float:
        return (self._kept or self._fresh)[0][0]

    @property
    def is_full(self) -> bool:
        return self._bytes > _MAX_BYTES

    def add(self, arrival: float, payloads: list[Payload]) -> None:
        size = sum(map(len, payloads))
        if size > len(payloads) * _SMALL and len(payloads) > 1:  # so that a turn can end between two batches
            self._fresh += ((arrival, [payload], len(payload)) for payload in payloads)
        else:
            self._fresh.append((arrival, payloads, size))
        self._bytes += size

    def take(self) -> Waiting:
        if self._kept:
            return self._kept.popleft()
        arrival, payloads, size = self._fresh.popleft()
        self._bytes -= size
        return arrival, payloads

    def shed_if_behind(self, now: float) -> None:
        """What was spared is served before any more is shed, so no target can starve."""
        if self.is_full or (self._fresh and not self._kept and now - self._fresh[0][0] > MAX_LAG):
            self._shed()

    def _shed(self) -> None:
        engine = self._engine
        groups = [*self._kept, *((arrival, payloads) for arrival, payloads, _ in self._fresh)]
        waiting = [(arrival, payload) for arrival, payloads in groups for payload in payloads]
        self._kept.clear()
        self._fresh.clear()
        self._bytes = kept_bytes = messages = ranges = 0
        ration = _Ration(engine)
        for arrival, payload in reversed(waiting):
            if (content := engine.decode(payload)) is None:
                continue
            has_room = kept_bytes < _MAX_BYTES
            kept: Payload | None
            shed: Payload | None
            if isinstance(content, Batch):
                counts = content.counts.tolist()
                rows = range(len(counts))
                spared = {
                    row
                    for row in reversed(rows)
                    if has_room and ration.spares(content.targets[row], counts[row])
                }
                dropped = [row for row in rows if row not in spared]
                kept = _part(content, sorted(spared))
                shed = _part(content, dropped) if self._record is not None else None
                messages += len(dropped)
                ranges += sum(map(counts.__getitem__, dropped))
            elif has_room and ration.spares(content.target, content.count):
                kept, shed = payload, None
            else:
                kept, shed = None, payload
                messages += 1
                ranges += content.count
            if kept is not None:
                kept_bytes += len(kept)
                self._kept.appendleft((arrival, [kept]))
            if shed is not None and self._record is not None:
                self._record(*entry_of(arrival, shed), "shed")
        if messages:
            engine.counters.refuse_message("shed", "more ranges arrive than can be solved", ranges, messages)


class _Ration:
    """How many of its newest ranges each target may keep."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._share = _SHARED_ALLOWANCE // max(len(engine.targets.live), 1)
        self._left: dict[str, int] = {}
        self._newcomers = 0

    def spares(self, name: str, count: int) -> bool:
        if name not in self._left:
            is_known = name in self._engine.targets
            self._newcomers += not is_known
            # Ranges that come one at a time need two rounds' worth to be sure of a whole one.
            one_round = count if count > 1 else 2 * self._engine.round_size(name)
            self._left[name] = max(self._share, one_round) if is_known or self._newcomers <= _NEWCOMERS else 0
        is_spared = self._left[name] > 0
        self._left[name] -= max(count, 1)
        return is_spared


def _part(batch: Batch, rows: list[int]) -> BatchPayload | None:
    return BatchPayload(batch.part(rows).encoded()) if rows else None
