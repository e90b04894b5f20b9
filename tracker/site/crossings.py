"""The `zone/` events that a stream of fixes implies."""

from tracker.messages import ZoneEvent
from tracker.protocol import VERSION, Fields

Place = tuple[str, str | None]  # a zone, and the target that carries it


def places_of(fix: Fields) -> list[Place]:
    around = fix.get("around", {})
    return [(zone, carrier) for zone in fix.get("zones", ()) for carrier in around.get(zone, (None,))]


def zone_event(target: str, place: Place, time: float, enters: bool) -> ZoneEvent:
    event: ZoneEvent = {
        "v": VERSION,
        "target": target,
        "zone": place[0],
        "time": time,
        "event": "enter" if enters else "leave",
    }
    if place[1] is not None:
        event["around"] = place[1]
    return event


class Crossings:
    def __init__(self) -> None:
        self.inside: dict[str, tuple[list[str], object, float]] = {}  # `zones`, `around`, and the newest time

    def events(self, fix: Fields) -> list[ZoneEvent]:
        target, zones, around, time = fix["target"], fix.get("zones", []), fix.get("around"), fix["time"]
        old_zones, old_around, _ = self.inside.pop(target, ([], None, time))
        if zones:
            self.inside[target] = zones, around, time
        if zones == old_zones and around == old_around:
            return []
        before, now = places_of({"zones": old_zones, "around": old_around or {}}), places_of(fix)
        changed = (place for place in before + now if (place in before) != (place in now))
        return [zone_event(target, place, time, place in now) for place in changed]

    def leave_all(self) -> list[ZoneEvent]:
        """At the time of each target's last fix, as when it is lost."""
        last = [{"target": target, "time": time} for target, (*_, time) in self.inside.items()]
        return [event for fix in last for event in self.events(fix)]
