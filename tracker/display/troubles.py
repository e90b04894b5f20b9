"""A target's exclusions and doubtful spells, in words. Each is told when it begins."""

from collections.abc import Iterator

from tracker.display.events import DOUBT, EXCLUSION
from tracker.protocol import Json

_LASTING = 3  # fixes in a row. A single exclusion is an everyday spike


class Troubles:
    """What it holds of a target goes with that target's next sound fix, or with its loss."""

    def __init__(self, in_detail: bool) -> None:
        self._in_detail = in_detail
        self._streaks: dict[str, dict[str, int]] = {}  # for how many fixes each sensor has been excluded
        self._doubted: set[str] = set()

    def news_in(self, fix: Json) -> Iterator[tuple[str, str]]:
        """The kind of each event, and its text after the target's name."""
        name = fix["target"]
        if fix.get("excluded") or "excluded_angles" in fix or name in self._streaks:
            yield from self._exclusions(name, fix)
        if not self._in_detail:
            return
        if (doubt := _doubt_in(fix)) is None:
            self._doubted.discard(name)
        elif name not in self._doubted:
            self._doubted.add(name)
            yield DOUBT, doubt

    def _exclusions(self, name: str, fix: Json) -> Iterator[tuple[str, str]]:
        before = self._streaks.pop(name, {})
        excluded = (*fix.get("excluded", ()), *fix.get("excluded_angles", ()))
        if streaks := {sensor: before.get(sensor, 0) + 1 for sensor in excluded}:
            self._streaks[name] = streaks
        for sensor, streak in streaks.items():
            if streak == (1 if self._in_detail else _LASTING):
                yield EXCLUSION, f"has sensor {sensor} excluded: {_cause(fix, sensor)}"


def _cause(fix: Json, sensor: str) -> str:
    if sensor not in fix.get("excluded", ()):
        return "its angle does not fit, as if it were a reflection's"
    if sensor in fix.get("ranges", ()):
        return f"its range of {fix['ranges'][sensor]:.1f} m does not fit the others"
    if (excess := fix.get("residuals", {}).get(sensor)) is None:
        return "it gave no usable range"
    return f"it reads {abs(excess):.1f} m " + ("long, as if its path were blocked" if excess > 0 else "short")


def _doubt_in(fix: Json) -> str | None:
    """A fix without a position is no trouble while a good track goes on."""
    track = fix.get("track", {}).get("horizontal_status")
    if fix.get("horizontal_status", fix["status"]) == "degraded":
        return f"has a doubtful fix: {', '.join(fix['flags'])}"
    if track == "degraded":
        return "has a doubtful track"
    return None if "track" in fix or fix["status"] != "none" or "lost" in fix["flags"] else "has no position"
