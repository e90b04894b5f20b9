"""The `zone/` events that a stream of fixes implies."""

from tracker.messages import ZoneEvent
from tracker.protocol import VERSION, Fields

Place = tuple[str, str | None]  # a zone, and the target that carries it
Places = tuple[Place, ...]  # in alphabetical order


def places_of(fix: Fields) -> Places:
    around = fix.get("around", {})
    return tuple((zone, carrier) for zone in fix.get("zones", ()) for carrier in around.get(zone, (None,)))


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
        self.inside: dict[str, Places] = {}

    def events(self, target: str, places: Places, time: float) -> list[ZoneEvent]:
        """For a fix that puts the target in these places."""
        before = self.inside.pop(target, ())
        if places:
            self.inside[target] = places
        if places == before:
            return []
        changed = (place for place in before + places if (place in before) != (place in places))
        return [zone_event(target, place, time, place in places) for place in changed]
