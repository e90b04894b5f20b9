"""What the compiled step remembers of each target, in one array with a slot for each."""

import functools
import math
from collections.abc import Collection

import numpy as np

from tracker.compiled import Record, Records, grown
from tracker.engine.records import FRAME, TARGET
from tracker.motion.state import HIDDEN, KNOWN, SOLVED
from tracker.site.geography import frame_of
from tracker.site.model import NOMINAL_SIGMA, Site, TargetKind
from tracker.site.shape import extent, is_wide, same_frame
from tracker.site.storeys import on_floor

_LOOSEST = 0.12  # of the site's size: ranges that need a larger sigma are not noisy, but wrong
_NO_KIND = -1


class Memory:
    def __init__(self, site: Site) -> None:
        self.targets: Records = np.zeros(0, TARGET)
        self._site, self._anchor, self._free = site, site.positions[0], list[int]()
        self.change_site(site, ())

    def change_site(self, site: Site, changed: Collection[int]) -> None:
        """What was learnt of the `changed` sensors is forgotten. Each slot must then be set or reset."""
        self._anchor = self._anchor if same_frame(self._site, site) else site.positions[0]
        self._site, self._frame = site, functools.cache(functools.partial(_frame, site, self._anchor))
        looks, numbers = self.targets["track"]["looks"], list(changed)
        looks["kind"][np.isin(looks["sensor"], numbers)] = _NO_KIND
        for each in (self.targets["track"]["slots"], self.targets["watches"]):
            each["sensor"][np.isin(each["sensor"], numbers)] = -1

    def take(self, kind: TargetKind) -> int:
        """A slot for a target of which nothing is known."""
        if not self._free:
            size = len(self.targets)
            self.targets = grown(self.targets, size + size // 4 + 1)
            self._free += range(len(self.targets) - 1, size - 1, -1)
        self.reset(slot := self._free.pop(), kind)
        return slot

    def give_back(self, slot: int) -> None:
        self._free.append(slot)

    def reset(self, slot: int, kind: TargetKind) -> None:
        self.bytes_of(slot)[:] = 0
        self.set(slot, kind)

    def set(self, slot: int, kind: TargetKind, floor: str | None = None) -> None:
        self.targets["frame"][slot] = self._frame(kind, floor)

    def move_to(self, slot: int, kind: TargetKind, floor: str) -> None:
        """What was heard on the last floor says nothing about the place on this one."""
        self.set(slot, kind, floor)
        self.targets["track"]["looks_used"][slot] = 0

    def bytes_of(self, slot: int) -> Records:
        """NumPy copies nested records field by field, a hundred times slower than their bytes."""
        return self.targets[slot : slot + 1].view(np.uint8)

    def unknowns(self, slot: int) -> int:
        return int(self.targets[slot]["frame"]["unknowns"])

    def noise(self, slot: int) -> float:
        """A clear range's error, less the bias that the track has learnt, where the site states no sigma."""
        target = self.targets[slot]
        return NOMINAL_SIGMA * math.sqrt(
            max(min(target["track"]["total"]["value"], target["frame"]["loosest"]), 1.0)
        )

    def learnt_sigma(self, slot: int) -> float:
        return NOMINAL_SIGMA * math.sqrt(self.targets[slot]["fix_variance"] or 1.0)


def _frame(site: Site, anchor: tuple[float, ...], kind: TargetKind, floor: str | None) -> Record:
    site, frame = site.at_height(kind.height), np.zeros(1, FRAME)[0]
    site = site if floor is None else on_floor(site, floor)
    kind = TargetKind(site.target_height, kind.still)
    setting, origin, low, high = frame["setting"], frame["origin"], frame["least"], frame["most"]
    origin[: site.size], low[:], high[:] = anchor, -math.inf, math.inf
    if kind.height is not None:
        origin[2] = kind.height
    if site.corners is not None:
        low[: site.unknowns], high[: site.unknowns] = site.corners
    frame["unknowns"], frame["loosest"] = (
        site.unknowns,
        max(_LOOSEST * extent(site) / NOMINAL_SIGMA, 1.0) ** 2,
    )
    setting["height"] = HIDDEN if site.size == 2 else SOLVED if kind.height is None else KNOWN
    setting["still"], setting["low"], setting["high"] = kind.still, low - origin, high - origin
    setting["sigma_stated"] = all(sensor.sigma or site.sigma for sensor in site.sensors.values())
    if site.size == 2:  # a tag above the sensors is no different from one below
        setting["high"][2] = 0.0
    if site.origin is not None and is_wide(site):
        altitude = (
            site.origin.altitude if site.size == 2 else math.nan if kind.height is None else kind.height
        )
        frame["earth"] = True, site.size == 2, altitude, frame_of(site.origin)
    return frame
