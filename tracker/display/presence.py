"""What is known of a target at a moment. The live map, playback and the web API all judge it here."""

import math

import msgspec

from tracker.protocol import VERSION, Json

_LEAST_CURRENT, _MISSED = 2.0, 2.5  # seconds, and usual times between fixes
_SAME_MOMENT = 1e-3  # seconds; a body has a fix for each of its tags
_LEAST_TRAIL, _TRAIL_FIXES = 12.0, 20  # seconds, and usual times between fixes


class Seen(msgspec.Struct, array_like=True):
    """A target as its newest fix left it. Times are on the display's clock, which never goes back."""

    fix: Json
    at: float
    until: float  # when the next fix is overdue
    period: float = 0.0
    place: list[float] | None = None  # the last that it had,
    placed_at: float | None = None  # and when
    floor: str | None = None

    @property
    def is_lost(self) -> bool:
        return "lost" in self.fix["flags"]

    @property
    def trail_seconds(self) -> float:
        return max(_LEAST_TRAIL, _TRAIL_FIXES * self.period)

    def status_at(self, time: float) -> str:
        """The status in x and y, or `lost` or `stale`."""
        if self.is_lost or time > self.until:
            return "lost" if self.is_lost else "stale"
        status, track = self.fix.get("horizontal_status", self.fix["status"]), self.fix.get("track", {})
        return str(track["horizontal_status"] if status == "none" and "yaw" in track else status)

    def fix_at(self, time: float) -> Json:
        return without_position(self.fix, "stale") if self.status_at(time) == "stale" else self.fix


def seen_after(before: Seen | None, fix: Json, at: float, patience: float, delay: float = 0.0) -> Seen:
    """Until a target's pace is known, its fix is current for the `patience` that the tracker has with it.

    `delay` is the time that its fixes usually take to come.
    """
    before = before or Seen(fix, at, at)
    gap, period = at - before.at, before.period
    if gap > _SAME_MOMENT and "lost" not in fix["flags"]:
        gap = at - (before.placed_at or before.at) if before.is_lost else gap
        period = max(gap, math.sqrt(gap * period))  # several short gaps outweigh a long one
    until = at + delay + (max(_LEAST_CURRENT, _MISSED * period) if period else patience)
    place = shown(fix).get("position")
    place, placed_at = (before.place, before.placed_at) if place is None else (place, at)
    return Seen(fix, at, until, period, place, placed_at, fix.get("floor", before.floor))


def shown(fix: Json) -> Json:
    """The estimate that stands for a fix on a display: its own position, or else its track's."""
    return fix if "position" in fix else fix.get("track", {})


def error_of(fix: Json, truth: list[float] | None) -> float | None:
    """The distance from the truth, in the coordinates that both have."""
    if truth is None or "position" not in fix:
        return None
    return math.hypot(*(a - b for a, b in zip(fix["position"], truth, strict=False)))


def without_position(fix: Json, flag: str) -> Json:
    kept: Json = {key: fix[key] for key in ("target", "seq", "time", "label", "data") if key in fix}
    return {"v": VERSION, **kept, "status": "none", "horizontal_status": "none", "flags": [flag]}
