"""Which floor a target is on, by which sensors hear it and by how their ranges fit.

Each floor has a cost, which is −2 ln of its odds against the best. A range that has come through a slab is
rarely heard and reads long, so it counts against a floor less than one of that floor's own that does not fit.
A target's costs fade with silence. They are forgotten with its track, and when the floors change.
"""

import collections
import dataclasses
import math
import statistics

import msgspec

from tracker.engine.measurements.rows import Column
from tracker.engine.rounds.epoch import Epoch
from tracker.messages import FixMessage, Track
from tracker.motion.tuning import LONG_COST, SHORT_COST
from tracker.site.model import Site

_SURE, _MOST = 8.0, 20.0  # costs: of a floor that is ruled out, and the most that is held against one
_HEARD_THROUGH, _LONG_THROUGH = 4.0, 2.0  # costs: of being heard from another floor, and of then reading long
_LASTS = 1.0  # seconds for which errors last, so that more epochs in it are no more evidence
_FADES = 60.0  # seconds
_HAND, _HAND_DOUBT = 1.2, 0.7  # metres above the floor, where the site does not say
_UNSEEN_MOVE = 0.3  # metres a second, since the last track
_LEAK = 1.0  # metres by which a range through a slab reads long, give or take as much
_PLAIN_EPOCHS = 4  # of which one is weighed even if the floor's own sensors are in a large majority


@dataclasses.dataclass(slots=True)
class Level:
    """What is known of one target's floor."""

    height: float | None  # above it
    costs: dict[str, float] = dataclasses.field(default_factory=dict)
    likeliest: str | None = None
    is_sure: bool = False
    time: float = -math.inf
    skipped: int = 0
    seen: tuple[float, ...] = ()  # its last track's time, radius, x and y, and their rates
    is_waiting: bool = False  # for that

    def note(self, track: Track | None) -> None:
        self.is_waiting = False
        if track is not None:
            self.seen = (
                track["time"],
                track["horizontal_radius"],
                *track["position"][:2],
                *track["velocity"][:2],
            )


class Floors:
    def __init__(self, site: Site) -> None:
        self._site, self._sigmas = site, dict(zip(site.sensors, site.sigmas, strict=True))
        self._of = {name: site.floor_at(sensor.position[2]) or "" for name, sensor in site.sensors.items()}

    def foreign(self, level: Level, epoch: Epoch) -> list[str]:
        floor, of = level.likeliest, self._of
        return [sensor for sensor in epoch.values if of[sensor] != floor]

    def is_plain(self, level: Level, epoch: Epoch, foreign: int) -> bool:
        level.skipped = (level.skipped + 1) % _PLAIN_EPOCHS
        return level.is_sure and 3 * foreign < len(epoch.values) and not (foreign and level.skipped == 0)

    def weigh(self, level: Level, epoch: Epoch, height: float | None) -> None:
        """A measured `height` decides."""
        values = {name: value for name, value in epoch.values.items() if abs(value) < 1e12}
        elapsed, measured = (
            abs(epoch.newest - level.time),
            None if height is None else self._site.floor_at(height),
        )
        floors = dict.fromkeys([*level.costs, *map(self._of.__getitem__, values)])
        if measured is not None:
            level.costs = {measured: 0.0}
        elif values:
            kept, share = math.exp(-elapsed / _FADES), min(elapsed / _LASTS, 1.0)
            costs = {
                floor: kept * level.costs.get(floor, _MOST) + share * self._cost(floor, level, epoch, values)
                for floor in floors
            }
            least = min(costs.values())
            level.costs = {floor: cost - least for floor, cost in costs.items() if cost - least < _MOST}
            level.time = epoch.newest
        level.likeliest = min(level.costs, key=level.costs.__getitem__, default=None)
        level.is_sure = sum(cost < _SURE for cost in level.costs.values()) == 1

    def kept(self, level: Level, epoch: Epoch, foreign: list[str]) -> tuple[Epoch, tuple[str, ...]]:
        """Without the other floors' sensors, which are listed, unless even a leak would add to the track."""
        is_short = len(epoch.values) - len(foreign) < 3 + (not epoch.kind.stands_alone)
        if is_short and not (level.seen and level.seen[1] < _LEAK):
            sigmas = epoch.sigmas or {}
            doubted = {name: math.hypot(sigmas.get(name, self._sigmas[name]), _LEAK) for name in foreign}
            shortened = epoch.values | {name: epoch.values[name] - _LEAK for name in foreign}
            return msgspec.structs.replace(epoch, values=shortened, sigmas=sigmas | doubted), ()
        values = {name: value for name, value in epoch.values.items() if name not in foreign}
        times = epoch.times and {name: epoch.times[name] for name in values}
        extras = tuple(each for each in epoch.extras if each[0] in values)
        return msgspec.structs.replace(epoch, values=values, times=times, extras=extras), tuple(foreign)

    def _cost(self, floor: str, level: Level, epoch: Epoch, values: Column) -> float:
        is_own = [self._of[name] == floor for name in values]
        cost = _HEARD_THROUGH * is_own.count(False)
        if not level.seen or abs(lag := epoch.newest - level.seen[0]) > _FADES:
            return cost
        _, radius, x, y, along_x, along_y = level.seen
        x, y = x + lag * along_x, y + lag * along_y
        z = self._site.floors[floor].z[0] + (_HAND if level.height is None else level.height)
        doubt, errors = math.hypot(radius / 2.45, _UNSEEN_MOVE * lag), []
        for name, value in values.items():
            sensor = self._site.sensors[name]
            distance = math.dist((x, y, z), sensor.position)
            upright = _HAND_DOUBT * (level.height is None) * (z - sensor.position[2]) / (distance + doubt)
            errors.append(
                (
                    (value - sensor.offset) / sensor.scale - distance,
                    math.hypot(self._sigmas[name], doubt, upright),
                )
            )
        shared = 0.0 if epoch.kind.stands_alone else statistics.median_low(error for error, _ in errors)
        for (error, sigma), own in zip(errors, is_own, strict=True):
            most = SHORT_COST if error < shared else LONG_COST if own else _LONG_THROUGH
            cost += min(((error - shared) / sigma) ** 2, most)
        return cost


def cover_mirror(fix: FixMessage, levels: dict[str, float]) -> bool:
    """Without [floors]: if one level's sensors outnumber the rest, either side of it is possible.

    Ranges from the others may have leaked, and then support the wrong side. Returns whether that was so.
    """
    heard = collections.Counter(levels[name] for name in fix.get("residuals", ()) if name in levels)
    (plane, most), (_, second) = [*heard.most_common(2), (0.0, 0), (0.0, 0)][:2]
    if 2 * most <= 3 * second:
        return False
    for estimate in (fix, fix["track"]) if "track" in fix else (fix,):
        if estimate["covariance"][2][2] > 0.0:
            gap = 2.0 * abs(estimate["position"][2] - plane)
            estimate["radius"], estimate["covariance"][2][2] = (
                estimate["radius"] + gap,
                estimate["covariance"][2][2] + gap**2 / 4,
            )
    if fix["covariance"][2][2] > 0.0 and "alternative" not in fix:
        fix["status"], fix["alternative"] = (
            "degraded",
            [*fix["position"][:2], 2.0 * plane - fix["position"][2]],
        )
        fix["flags"].append("ambiguous")
    return True
