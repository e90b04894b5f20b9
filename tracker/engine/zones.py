"""Which zones a target is in, decided with its track's own doubt.

A target changes sides when it is a 95% radius past the edge. If it has not been clear of the edge since it
last changed sides, it must go twice as far, which noise does not: so a target that is parked on an edge
changes sides at most once. A zone too narrow to hold a radius is entered halfway to its middle.
"""

import math

from tracker.protocol import VERSION, Json
from tracker.site.model import Site
from tracker.site.polygons import Polygon

# For each zone: whether the target is in it, and whether it has been clear of the edge on that side.
# Without an entry it is outside, and has been clear.
Sides = dict[str, tuple[bool, bool]]

_CLEAR = 2.0  # radii
_HEIGHT_RADIUS = 2.45  # standard deviations, as in a horizontal radius


class Zones:
    def __init__(self, site: Site) -> None:
        self._zones = [(name, Polygon(zone.polygon), zone.z) for name, zone in site.zones.items()]

    def update(self, sides: Sides, fix: Json) -> list[str]:
        if "lost" in fix["flags"]:
            sides.clear()
        elif (track := fix.get("track")) is not None:
            x, y = track["position"][:2]
            for name, polygon, heights in self._zones:
                left, bottom, right, top = polygon.box
                if name in sides or (left < x < right and bottom < y < top):
                    _move(sides, name, track, polygon, heights)
        return sorted(name for name, (is_inside, _) in sides.items() if is_inside)


def _move(
    sides: Sides, name: str, track: Json, polygon: Polygon, heights: tuple[float, float] | None
) -> None:
    x, y, *z = track["position"]
    # For each way of being outside: the depth, its doubt, and half the depth of the zone's middle.
    ways = [(polygon.depth(x, y), track["horizontal_radius"], polygon.area / polygon.perimeter)]
    if heights is not None and z:
        doubt = _HEIGHT_RADIUS * math.sqrt(max(track["covariance"][2][2], 0.0))
        ways.append((min(z[0] - heights[0], heights[1] - z[0]) + 1e-9, doubt, (heights[1] - heights[0]) / 4))
    is_inside, was_clear = sides.get(name, (False, True))
    radii = 1.0 if was_clear else _CLEAR
    if is_inside:
        is_clear = all(depth > _CLEAR * doubt for depth, doubt, _ in ways)
        crosses = any(depth < -radii * doubt for depth, doubt, _ in ways)
    else:
        is_clear = any(depth < -_CLEAR * doubt for depth, doubt, _ in ways)
        is_placed = track["horizontal_status"] == "good"
        crosses = all(
            depth > min(radii * doubt, most if is_placed else math.inf) for depth, doubt, most in ways
        )
    sides[name] = (not is_inside, False) if crosses else (is_inside, was_clear or is_clear)
    if sides[name] == (False, True):
        del sides[name]


class Crossings:
    """The `zone/` events that a stream of fixes implies."""

    def __init__(self) -> None:
        self.inside: dict[str, list[str]] = {}

    def events(self, fix: Json) -> list[Json]:
        target, zones = fix["target"], fix.get("zones", [])
        if zones == (before := self.inside.get(target, [])):
            return []
        self.inside[target] = zones
        if not zones:
            del self.inside[target]
        changes = [(name, "leave") for name in before if name not in zones]
        changes += [(name, "enter") for name in zones if name not in before]
        return [
            {"v": VERSION, "target": target, "zone": name, "time": fix["time"], "event": event}
            for name, event in changes
        ]
