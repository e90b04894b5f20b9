"""The books: every message and every range that arrives is counted once."""

import collections

from tracker.flags import STARTS, STATUSES
from tracker.logs import log
from tracker.protocol import Json

_LOGGED_EVERY = 1000  # a flood should not even cost the making of log lines that are then dropped


class Counters:
    def __init__(self) -> None:
        self.ranges_received = self.ranges_solved = self.ranges_excluded = self.ranges_rejected = 0
        self.received, self.closed_early, self.last_refusal = 0, 0, ""
        self.rejected: collections.Counter[str] = collections.Counter()
        self.by_status, self.by_start = dict.fromkeys(STATUSES, 0), dict.fromkeys(STARTS, 0)  # fixes
        self._refusals: collections.Counter[str] = collections.Counter()

    @property
    def fixes(self) -> int:
        return sum(self.by_status.values())

    def refuse_message(self, reason: str, detail: str, ranges: int = 0, messages: int = 1) -> None:
        self.received += messages
        self.ranges_received += ranges
        self.refuse_received(reason, detail, ranges, messages)

    def refuse_received(self, reason: str, detail: str, ranges: int, messages: int = 1) -> None:
        """For messages that have been counted as received."""
        self.ranges_rejected, self.last_refusal = self.ranges_rejected + ranges, detail
        self._note(reason, messages, detail)

    def refuse_ranges(self, reason: str, count: int, detail: str = "") -> None:
        """For ranges of a message that has been counted as received."""
        self.ranges_rejected += count
        if count:
            self._note(reason, count, detail)

    def report(self, waiting: int) -> Json:
        return {
            "received": self.received,
            "fixes": self.fixes,
            "rejected": dict(self.rejected),
            "fixes_by_status": dict(self.by_status),
            "fixes_by_start": dict(self.by_start),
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
