"""The books: every message and every range that arrives is counted once."""

import collections

import numpy as np

from tracker.engine.records import TALLY
from tracker.flags import STARTS, STATUSES
from tracker.logs import log
from tracker.protocol import Json

_LOGGED_EVERY = 1000  # a flood should not even cost the making of log lines that are then dropped


class Counters:
    def __init__(self) -> None:
        self.received = 0  # messages
        self.ranges_received = 0
        self.ranges_solved = 0
        self.ranges_unread = 0  # which count as solved, and as excluded
        self.ranges_rejected = 0
        self.angles = 0  # that were taken
        self.closed_early = 0
        self.last_refusal = ""
        self.tally = np.zeros(1, TALLY)  # which the step keeps
        self.rejected: collections.Counter[str] = collections.Counter()
        self._refusals: collections.Counter[str] = collections.Counter()

    @property
    def fixes(self) -> int:
        return int(self.tally["statuses"].sum())

    @property
    def measurements(self) -> int:
        """The ranges that have been solved, and the angles that have come."""
        return self.ranges_solved + self.angles + self.rejected["bad_angle"]

    def refuse_message(self, reason: str, detail: str, ranges: int = 0, messages: int = 1) -> None:
        self.received += messages
        self.ranges_received += ranges
        self.refuse_received(reason, detail, ranges, messages)

    def refuse_received(self, reason: str, detail: str, ranges: int, messages: int = 1) -> None:
        """For messages that have been counted as received."""
        self.ranges_rejected += ranges
        self.last_refusal = detail
        self._note(reason, messages, detail)

    def refuse_ranges(self, reason: str, count: int, detail: str = "") -> None:
        """For ranges of a message that has been counted as received."""
        self.ranges_rejected += count
        if count:
            self._note(reason, count, detail)

    def refuse_angle(self, reason: str, detail: str) -> None:
        self.last_refusal = detail
        self._note(reason, 1, detail)

    def ignore_angle(self, sensor: str) -> None:
        """Of a sensor without a facing. It is said once, since many kits print angles that nobody wants."""
        self.last_refusal = (
            f"angles are ignored from sensors that have no `facing` in the site, such as {sensor!r}"
        )
        if not self.rejected["no_facing"]:
            log.warning(self.last_refusal, always=True)
        self.rejected["no_facing"] += 1

    def report(self, waiting: int) -> Json:
        statuses, starts, excluded, _ = self.tally[0].item()
        excluded += self.ranges_unread
        return {
            "received": self.received,
            "fixes": sum(statuses.tolist()),
            "rejected": dict(self.rejected),
            "fixes_by_status": dict(zip(STATUSES, statuses.tolist(), strict=True)),
            "fixes_by_start": dict(zip(STARTS, starts.tolist(), strict=True)),
            "ranges": {
                "received": self.ranges_received,
                "used": self.ranges_solved - excluded,
                "excluded": excluded,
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
