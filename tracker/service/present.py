"""Every target's newest fix, for a subscriber that has joined late or has missed something."""

import collections
import dataclasses
import functools
import itertools
import weakref
from collections.abc import Iterable

import msgspec

from tracker.engine.messages import messages_of
from tracker.engine.table import FixTable
from tracker.protocol import VERSION, Json, encode

_MOST_LOST = 2000
_LOST_KEPT = 86400.0  # seconds
_HELD_FOR_EACH = 3  # live target: the fixes that tables may hold, before the oldest is let go,
_HELD_BESIDES = 2000  # and this many more

Sent = tuple[bytes, float]  # a fix as it was encoded, and when


@dataclasses.dataclass(eq=False)
class Unbuilt:
    """Fixes that nobody wanted, and when they were due."""

    table: FixTable
    since: float

    @functools.cached_property
    def _newest(self) -> dict[str, int]:
        """Each target's last index. It is kept, since thousands may be lost at once."""
        return {name: index for index, name in enumerate(self.table.targets)}

    def built(self, targets: Iterable[str]) -> dict[str, Sent]:
        """The newest of each of these targets."""
        fixes = messages_of(self.table.part(sorted(self._newest[name] for name in targets)))
        return {fix["target"]: (encode(fix), self.since) for fix in fixes}


class Present:
    """It lasts through reloads, and is empty after a restart. Its clock never steps."""

    def __init__(self) -> None:
        self._live: dict[str, Sent | Unbuilt] = {}
        self._lost: collections.OrderedDict[str, tuple[Sent, Sent | None]] = collections.OrderedDict()
        # Those that may hold an unbuilt fix, and their sizes. One ends as soon as all its fixes are outdated.
        self._tables: collections.deque[tuple[weakref.ref[Unbuilt], int]] = collections.deque()
        self._held = 0  # the sum of those

    def note(self, table: FixTable, payloads: dict[int, bytes], since: float) -> None:
        """`payloads` are those of its fixes that have been encoded, by their index."""
        live = self._live
        if table.losses:
            self._note_with_losses(table, payloads, since)
        elif len(payloads) == len(table.targets):
            for target, payload in zip(table.targets, payloads.values()):  # noqa: B905
                live[target] = payload, since
        else:
            unbuilt = Unbuilt(table, since)
            live.update(zip(table.targets, itertools.repeat(unbuilt)))
            self._tables.append((weakref.ref(unbuilt), len(table)))
            self._held += len(table)
            while self._held > _HELD_FOR_EACH * len(live) + _HELD_BESIDES:
                self._let_go()

    def state(self, now: float) -> Json:
        while self._tables:
            self._let_go()
        live = {name: each for name, each in self._live.items() if isinstance(each, tuple)}
        lost = {
            name: each
            for name, each in self._lost.items()
            if name not in live and now - each[0][1] < _LOST_KEPT
        }
        newest = {name: each for name, (each, _) in lost.items()} | live
        return {
            "v": VERSION,
            "fixes": {name: msgspec.Raw(payload) for name, (payload, _) in newest.items()},
            "ages": {name: now - since for name, (_, since) in newest.items()},
            "before_loss": {name: msgspec.Raw(last[0]) for name, (_, last) in lost.items() if last},
        }

    def _note_with_losses(self, table: FixTable, payloads: dict[int, bytes], since: float) -> None:
        every = payloads.values() if len(payloads) == len(table) else map(encode, messages_of(table))
        for index, (target, payload) in enumerate(zip(table.targets, every, strict=True)):
            if index not in table.losses:
                self._live[target] = payload, since
                continue
            last = self._live.pop(target, None)
            if isinstance(last, Unbuilt):
                last = last.built({target})[target]
            self._lost.pop(target, None)
            self._lost[target] = (payload, since), last
            if len(self._lost) > _MOST_LOST:
                self._lost.popitem(last=False)

    def _let_go(self) -> None:
        """Of the oldest table. Those of its fixes that are still the newest are built."""
        reference, size = self._tables.popleft()
        self._held -= size
        if (unbuilt := reference()) is not None:
            targets = unbuilt.table.targets
            self._live |= unbuilt.built({name for name in targets if self._live.get(name) is unbuilt})
