"""The books: every message and every range that arrives is counted once."""

import collections

from tracker.flags import STARTS
from tracker.logs import log
from tracker.protocol import Json

_LOGGED_EVERY = 1000  # a flood should not even cost the making of log lines that are then dropped


class Counters:
    def __init__(self) -> None:
        self.received = self.ranges_received = self.ranges_solved = self.ranges_excluded = (
            self.ranges_rejected
        ) = 0
        self.closed_early, self.last_refusal = 0, ""
        self.rejected: collections.Counter[str] = collections.Counter()
        self.outcomes: collections.defaultdict[tuple[str, str | None], int] = collections.defaultdict(int)
        self._refusals: collections.Counter[str] = collections.Counter()

    def refuse_message(self, reason: str, detail: str, ranges: int = 0, messages: int = 1) -> None:
        self.received, self.last_refusal = self.received + messages, detail
        self.ranges_received += ranges
        self.ranges_rejected += ranges
        self._note(reason, messages, detail)

    def refuse_ranges(self, reason: str, count: int, detail: str = "") -> None:
        """For ranges of a message that has been counted as received."""
        self.ranges_rejected += count
        if count:
            self._note(reason, count, detail)

    def report(self, waiting: int) -> Json:
        by_status, by_start = dict.fromkeys(("good", "degraded", "none"), 0), dict.fromkeys(STARTS, 0)
        for (status, start), count in self.outcomes.items():
            by_status[status] += count
            if start is not None:
                by_start[start] += count
        return {
            "received": self.received,
            "fixes": sum(by_status.values()),
            "rejected": dict(self.rejected),
            "fixes_by_status": by_status,
            "fixes_by_start": by_start,
            "ranges": {
                "received": self.ranges_received,
                "used": self.ranges_solved - self.ranges_excluded,
                "excluded": self.ranges_excluded,
                "rejected": self.ranges_rejected,
                "waiting": waiting,
            },
        }

    def _note(self, reason: str, count: int, detail: str) -> None:
        self.rejected[reason] += count
        self._refusals[reason] += 1
        refusals = self._refusals[reason]
        if refusals < _LOGGED_EVERY or refusals % _LOGGED_EVERY == 0:
            log.warning(
                "rejected",
                reason=reason,
                total=self.rejected[reason],
                **({"detail": detail} if detail else {}),
            )
