"""The `zone/` events that a stream of fixes implies."""

from tracker.messages import FixMessage, ZoneEvent
from tracker.protocol import VERSION


class Crossings:
    def __init__(self) -> None:
        self.inside: dict[str, list[str]] = {}

    def events(self, fix: FixMessage) -> list[ZoneEvent]:
        target, zones = fix["target"], fix.get("zones", [])
        if zones == (before := self.inside.get(target, [])):
            return []
        self.inside[target] = zones
        if not zones:
            del self.inside[target]
        return [
            {
                "v": VERSION,
                "target": target,
                "zone": name,
                "time": fix["time"],
                "event": "enter" if name in zones else "leave",
            }
            for name in before + zones
            if (name in before) != (name in zones)
        ]
