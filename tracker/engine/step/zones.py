"""Which zones each target is in. Nothing before this stage depends on it, so it is a loop of its own."""

import fnmatch
import functools
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from tracker.arrays import grown
from tracker.compiled import Floats, Record, Records, array_of, entry, kernel, record
from tracker.engine.records import FIX, LOSE, RESTART, ROUND
from tracker.engine.step.circles import CIRCLE, carry, is_within, period_of
from tracker.engine.step.polygons import INSIDE, POLYGON, side_of
from tracker.site.crossings import Place, Places
from tracker.site.model import Site
from tracker.site.polygons import Polygon
from tracker.site.storeys import floor_numbers

# `is_listed` says that Python has a target's places as its sides give them.
_VISITOR = record(time=float, is_listed=bool)
_CARRIED = ["time", "now", "period", "place", "velocity", "doubt", "floor"]


class Zones:
    """`_sides` has a row for each slot, and a column for each fixed zone and then for each circle."""

    def __init__(self, site: Site) -> None:
        self._floors = floor_numbers(site)
        self._moving = {name: zone for name, zone in site.zones.items() if zone.around is not None}
        self._columns: list[Place] = [(name, None) for name in site.fixed_zones]
        polygons = []
        boxes = []
        corners: list[Sequence[float]] = []
        for zone in site.fixed_zones.values():
            outline = Polygon(zone.polygon)
            low, high = zone.z if zone.z and site.size == 3 else (math.nan, math.nan)
            ends = len(corners), len(corners) + len(zone.polygon)
            polygons.append((*ends, outline.area / outline.perimeter, low, high, self._floors[zone.floor]))
            boxes.append(outline.box)
            corners += zone.polygon
        self._polygons = np.array(polygons, POLYGON)
        self._boxes = np.array(boxes, float).reshape(-1, 4)
        self._corners = np.array(corners, float).reshape(-1, 2)
        self._circles: Records = np.zeros(0, CIRCLE)
        self._visitors: Records = np.zeros(0, _VISITOR)
        self._sides: Records = np.zeros((0, len(polygons)), np.uint8)
        self._places: dict[int, Places] = {}  # of each slot, as last listed
        self._retired: list[int] = []  # circles whose carriers are forgotten
        load()

    def admit(self, name: str, slot: int) -> None:
        if slot >= len(self._visitors):
            self._visitors = grown(self._visitors, slot + slot // 4 + 1)
            self._sides = grown(self._sides, len(self._visitors))
        self._visitors[slot] = 0.0, False
        self._sides[slot] = 0
        for zone_name, zone in self._moving.items():
            if fnmatch.fnmatchcase(name, zone.around or ""):
                number = self._spare_circle()
                self._circles[number] = slot, zone.radius, self._floors[zone.floor], math.nan, *[0] * 6
                self._columns[len(self._polygons) + number] = zone_name, name

    def release(self, slots: list[int]) -> None:
        """Of targets that are forgotten, and have no round waiting."""
        for number in np.flatnonzero(np.isin(self._circles["carrier"], slots)).tolist():
            self._circles["carrier"][number] = -1
            self._retired.append(number)

    def take_over(self, before: "Zones", slots: Iterable[int]) -> None:
        """These slots keep their sides of the zones that remain, and their circles stay where they are."""
        kept = list(slots)
        retired = {len(before._polygons) + number for number in before._retired}
        old = {place: at for at, place in enumerate(before._columns) if at not in retired}
        self._visitors["time"][kept] = before._visitors["time"][kept]
        for at, place in enumerate(self._columns):
            if place in old:
                self._sides[kept, at] = before._sides[kept, old[place]]
        tracks = dict(zip(before._circles["carrier"].tolist(), before._circles, strict=True))
        for number in np.flatnonzero(np.isin(self._circles["carrier"], kept)).tolist():
            if (track := tracks.get(int(self._circles["carrier"][number]))) is not None:
                for key in _CARRIED:
                    self._circles[key][number] = track[key]

    def places_of(self, rounds: Records, fixes: Records) -> list[Places]:
        """For each fix."""
        changes = np.empty((len(fixes), 1 + self._sides.shape[1]), np.uint8)
        shapes = self._polygons, self._boxes, self._corners, self._circles
        load()(rounds, fixes, *shapes, self._visitors, self._sides, changes)
        known = self._places
        found = []
        for index, (slot, has_changed) in enumerate(
            zip(fixes["target"].tolist(), changes[:, 0].tolist(), strict=True)
        ):
            if has_changed:
                inside = changes[index, 1:].nonzero()[0].tolist()
                known[slot] = tuple(sorted(map(self._columns.__getitem__, inside)))
            found.append(known[slot])
        return found

    def _spare_circle(self) -> int:
        """A retired one, once nobody is in it, or else a new one."""
        first = len(self._polygons)
        for number in self._retired:
            if not self._sides[:, first + number].any():
                self._retired.remove(number)
                return number
        number = len(self._circles)
        self._circles = grown(self._circles, number + 1)
        self._columns.append(("", None))
        if first + number == self._sides.shape[1]:
            self._sides = np.pad(self._sides, ((0, 0), (0, number // 4 + 1)))
        return number


@functools.cache
def load() -> Callable[..., None]:
    shapes = array_of(POLYGON), array_of(float, 2), array_of(float, 2), array_of(CIRCLE)
    sides = array_of(np.uint8, 2)
    return entry(_run, array_of(ROUND), array_of(FIX), *shapes, array_of(_VISITOR), sides, sides)


def _run(
    rounds: Records,
    fixes: Records,
    polygons: Records,
    boxes: Floats,
    corners: Floats,
    circles: Records,
    visitors: Records,
    all_sides: Records,
    changes: Records,
) -> None:
    """A fix's row of `changes` says whether its places have changed and, if they have, which they are."""
    made = 0
    for epoch in rounds:
        if epoch.action == RESTART or epoch.action == LOSE:
            visitors[epoch.target].is_listed = False
            for at in range(all_sides.shape[1]):
                all_sides[epoch.target, at] = 0
            for circle in circles:
                if circle.carrier == epoch.target:
                    circle.time = math.nan
        for _ in range((epoch.seq > 0) + (epoch.body_seq > 0)):
            fix = fixes[made]
            visitor = visitors[int(fix.target)]
            sides = all_sides[int(fix.target)]
            if not math.isnan(fix.track_time) and (fix.is_carried or not epoch.enters_no_zone):
                _cross_polygons(fix, visitor, polygons, boxes, corners, sides)
                _cross_circles(fix, visitor, circles, sides[len(polygons) :])
            changes[made, 0] = not visitor.is_listed
            for at in range(0 if visitor.is_listed else len(sides)):
                changes[made, 1 + at] = sides[at] & INSIDE
            visitor.is_listed = True
            made += 1


@kernel
def _cross_polygons(
    fix: Record, visitor: Record, polygons: Records, boxes: Floats, corners: Floats, sides: Records
) -> None:
    x, y, _ = fix.track_position
    for at in range(len(polygons)):
        if sides[at] or (boxes[at, 0] < x < boxes[at, 2] and boxes[at, 1] < y < boxes[at, 3]):
            side = side_of(fix, polygons[at], corners, int(sides[at]))
            visitor.is_listed &= (side ^ sides[at]) & INSIDE == 0
            sides[at] = side


@kernel
def _cross_circles(fix: Record, visitor: Record, circles: Records, sides: Records) -> None:
    period = period_of(fix, visitor.time)
    visitor.time = fix.track_time
    for at, circle in enumerate(circles):
        if circle.carrier == fix.target:
            carry(circle, fix, period)
        else:
            side = INSIDE * is_within(fix, period, circle, sides[at] != 0)
            visitor.is_listed &= side == sides[at]
            sides[at] = side
