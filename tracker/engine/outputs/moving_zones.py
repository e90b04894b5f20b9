"""Circles that move with their targets, and who is in them.

At each of a target's fixes the carriers' tracks are brought to that moment. It enters if the two may come
within the radius before its next fix, allowing for both their radii, so an entry is early rather than late.
It leaves at twice that allowance, so that noise causes no chatter. A carrier's circle goes when it is lost.
"""

import fnmatch
import functools
import math
from collections.abc import Callable

import numpy as np

from tracker.compiled import Records, array_of, entry, grown, record
from tracker.engine.batch import Solved
from tracker.engine.records import EPOCH, FIX, TAG
from tracker.messages import FixMessage
from tracker.site.model import Site

_HELD, _ENTERED = 1, 2
_FORESIGHT = 2.0  # seconds: the furthest that a track is carried on
_OTHER_CLOCK = 5.0  # seconds
_SWERVE = 0.5  # of the way that a track is carried, by which it may be out
_SLACK = 0.05  # of a circle's radius, beyond the allowance, before a target leaves

# `only` is the number of the floor that the zone belongs to, or negative. The rest is the carrier's newest
# track.
_CIRCLE = record(
    slot=int,
    radius=float,
    only=float,
    time=float,
    now=float,
    place=complex,
    velocity=complex,
    doubt=float,
    floor=float,
)


class MovingZones:
    def __init__(self, site: Site, before: "MovingZones | None" = None) -> None:
        self._zones = {name: zone for name, zone in site.zones.items() if zone.around is not None}
        self._floors, self._circles = list(site.floors), np.zeros(0, _CIRCLE)
        self._names: list[tuple[str, str]] = []  # each circle's zone and carrier
        self._known: set[str] = set()
        self._inside: dict[int, set[tuple[str, str]]] = before._inside if before and self._zones else {}
        self._times: Records = before._times if before else np.zeros(0)  # of each slot's last fix
        for (_, carrier), old in zip(before._names, before._circles, strict=True) if before else ():
            first = len(self._names)
            self._admit(carrier, int(old["slot"]))
            for key in _CIRCLE.names[3:] if _CIRCLE.names else ():
                self._circles[key][first:] = old[key]
        self._find = load() if self._zones else None

    def forget(self, name: str, slot: int) -> None:
        self._inside.pop(slot, None)
        if name in self._known:
            self._known.discard(name)
            self._circles = self._circles[self._circles["slot"] != slot]
            self._names = [each for each in self._names if each[1] != name]

    def add_to(self, fixes: list[FixMessage], solved: Solved, slots: int) -> None:
        """After the fixed zones."""
        if self._find is None:
            return
        own = solved.epochs["target"].tolist()
        for fix, slot in zip(fixes, own, strict=True):
            self._admit(fix["target"], slot)
            fix.setdefault("zones", [])
        self._times = self._times if len(self._times) >= slots else grown(self._times, slots)
        nearness, near = np.zeros((len(fixes), len(self._names)), np.uint8), dict[int, list[int]]()
        self._find(solved.epochs, solved.fixes, self._circles, self._times, nearness)
        for cell in np.flatnonzero(nearness > 0).tolist():
            near.setdefault(cell // len(self._names), []).append(cell % len(self._names))
        for index, (fix, slot) in enumerate(zip(fixes, own, strict=True)):
            if index in near or slot in self._inside:
                inside = before = self._inside.pop(slot, set())
                if "track" in fix:
                    circles = ((self._names[at], nearness[index, at]) for at in near.get(index, ()))
                    inside = {key for key, how in circles if how == _ENTERED or key in before}
                if inside:
                    self._inside[slot], fix["around"] = inside, {}
                    for zone, carrier in sorted(inside):
                        fix["around"].setdefault(zone, []).append(carrier)
                    fix["zones"] = sorted([*fix["zones"], *fix["around"]])

    def _admit(self, target: str, slot: int) -> None:
        if target not in self._known:
            self._known.add(target)
            for name, zone in self._zones.items():
                if fnmatch.fnmatchcase(target, zone.around or ""):
                    only = self._floors.index(zone.floor) if zone.floor else -1
                    circle = np.array([(slot, zone.radius, only, math.nan, 0, 0, 0, 0, 0)], _CIRCLE)
                    self._circles = np.concatenate([self._circles, circle])
                    self._names.append((name, target))


@functools.cache
def load() -> Callable[..., None]:
    return entry(
        _find, array_of(EPOCH), array_of(FIX), array_of(_CIRCLE), array_of(float), array_of(np.uint8, 2)
    )


def _find(epochs: Records, fixes: Records, circles: Records, times: Records, nearness: Records) -> None:
    for index in range(len(fixes)):
        epoch, fix = epochs[index], fixes[index]
        if math.isnan(fix.track_time) or epoch.role == TAG:
            continue
        place = complex(fix.track_position[0], fix.track_position[1])
        velocity = complex(fix.track_velocity[0], fix.track_velocity[1])
        period, times[epoch.target] = fix.track_time - times[epoch.target], fix.track_time
        period = min(period, _FORESIGHT) if 0.0 < period < _OTHER_CLOCK**2 else 0.0
        for at, circle in enumerate(circles):
            if circle.slot == epoch.target:
                circle.time, circle.now, circle.floor = fix.track_time, epoch.now, fix.likeliest_floor
                circle.place, circle.velocity, circle.doubt = place, velocity, fix.track_horizontal_radius
            elif circle.floor == fix.likeliest_floor and (circle.only < 0.0 or circle.only == circle.floor):
                age, waited = fix.track_time - circle.time, epoch.now - circle.now
                age = max(min(waited if abs(age - waited) > _OTHER_CLOCK else age, _FORESIGHT), -_FORESIGHT)
                apart, closing = place - circle.place - age * circle.velocity, velocity - circle.velocity
                speed = closing.real**2 + closing.imag**2
                most = 4.0 * circle.radius + 2.0 * period * math.sqrt(speed)
                if abs(apart.real) < most and abs(apart.imag) < most and not math.isnan(circle.time):
                    soonest = min(max(-(apart * closing.conjugate()).real / (speed + 1e-30), 0.0), period)
                    gap = abs(apart + soonest * closing) - circle.radius
                    doubt = fix.track_horizontal_radius + circle.doubt + _SWERVE * abs(age * circle.velocity)
                    doubt = min(doubt, circle.radius)  # or a track in doubt would be in every zone
                    nearness[index, at] = (
                        _ENTERED if gap < doubt else _HELD * (gap < 2.0 * doubt + _SLACK * circle.radius)
                    )
