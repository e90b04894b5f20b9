"""Every target's newest fix, for a subscriber that has joined late or has missed something."""

import collections

import msgspec

from tracker.protocol import VERSION, Json

_MOST_LOST = 2000
_LOST_KEPT = 86400.0  # seconds

Sent = tuple[bytes, float]  # a fix as it was encoded, and when


class Present:
    """It lasts through reloads, and is empty after a restart. Its clock never steps."""

    def __init__(self) -> None:
        self.live: dict[str, Sent] = {}
        self._lost: collections.OrderedDict[str, tuple[Sent, Sent | None]] = collections.OrderedDict()

    def lose(self, target: str, lost: Sent) -> None:
        self._lost.pop(target, None)
        self._lost[target] = lost, self.live.pop(target, None)
        if len(self._lost) > _MOST_LOST:
            self._lost.popitem(last=False)

    def state(self, now: float) -> Json:
        lost = {
            name: each
            for name, each in self._lost.items()
            if name not in self.live and now - each[0][1] < _LOST_KEPT
        }
        newest = {name: each for name, (each, _) in lost.items()} | self.live
        return {
            "v": VERSION,
            "fixes": {name: msgspec.Raw(payload) for name, (payload, _) in newest.items()},
            "ages": {name: now - since for name, (_, since) in newest.items()},
            "before_loss": {name: msgspec.Raw(last[0]) for name, (_, last) in lost.items() if last},
        }
