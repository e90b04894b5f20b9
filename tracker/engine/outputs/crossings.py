"""The `zone/` events that a stream of fixes implies."""

from tracker.messages import ZoneEvent
from tracker.protocol import VERSION, Fields


class Crossings:
    def __init__(self) -> None:
        self.inside: dict[str, tuple[list[str], float]] = {}  # each target's zones, and its newest time

    def events(self, fix: Fields) -> list[ZoneEvent]:
        target, zones, time = fix["target"], fix.get("zones", []), fix["time"]
        before = self.inside.pop(target, ([], time))[0]
        if zones:
            self.inside[target] = zones, time
        if zones == before:
            return []
        return [
            {
                "v": VERSION,
                "target": target,
                "zone": name,
                "time": time,
                "event": "enter" if name in zones else "leave",
            }
            for name in before + zones
            if (name in before) != (name in zones)
        ]

    def leave_all(self) -> list[ZoneEvent]:
        """At the time of each target's last fix, as when it is lost."""
        last = [{"target": target, "time": time} for target, (_, time) in self.inside.items()]
        return [event for fix in last for event in self.events(fix)]
