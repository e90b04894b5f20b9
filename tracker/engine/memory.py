"""What the compiled step remembers of each target, in arrays that all targets share."""

import functools
import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from tracker.compiled import Record, Records, grown
from tracker.motion.state import HIDDEN, HYPOTHESES, HYPOTHESIS, KNOWN, SETTING, SOLVED, TARGET
from tracker.site.model import NOMINAL_SIGMA, Site, TargetKind
from tracker.site.shape import extent, same_frame

_LOOSEST = 0.12  # of the site's size: ranges that need a larger sigma are not noisy, but wrong
_LONG_AGO = 1000  # epochs


class Arrays(NamedTuple):
    """The first three have an entry for each slot. Rivals are rare, so hypotheses come from a pool."""

    settings: Records
    targets: Records
    held: Records  # the target's living hypotheses, leader first, and then -1
    hypotheses: Records
    vacant: Records  # how many hypotheses are free, and then a stack of them


class Snapshot(NamedTuple):
    setting: Records
    target: Records
    leader: Records


class Memory:
    def __init__(self, site: Site) -> None:
        arrays = (np.zeros(0, kind) for kind in (SETTING, TARGET, (int, HYPOTHESES), HYPOTHESIS))
        self.arrays, self._free_slots = Arrays(*arrays, np.zeros(1, int)), list[int]()  # type: ignore[call-arg]
        self._site, self._anchor = site, site.positions[0]
        self.change_site(site, ())

    def change_site(self, site: Site, changed: Collection[int]) -> None:
        """What was learnt of the `changed` sensors is forgotten. Each slot must then be set or reset."""
        self._anchor = self._anchor if same_frame(self._site, site) else site.positions[0]
        self._site, self._setting = site, functools.cache(functools.partial(_setting, site, self._anchor))
        targets = self.arrays.targets
        is_changed = np.isin(targets["slot_sensor"], list(changed))
        targets["slot_sensor"][is_changed], targets["slot_epoch"][is_changed] = -1, -_LONG_AGO

    def take(self, kind: TargetKind) -> int:
        """A slot for a target of which nothing is known."""
        if not self._free_slots:
            size = len(self.arrays.targets)
            more = [grown(each, size + size // 4 + 1) for each in self.arrays[:3]]
            self.arrays = Arrays(more[0], more[1], more[2], *self.arrays[3:])
            self.arrays.held[size:] = -1
            self._free_slots += range(len(more[0]) - 1, size - 1, -1)
        self.reset(slot := self._free_slots.pop(), kind)
        return slot

    def give_back(self, slot: int) -> None:
        self._free_hypotheses(slot)
        self._free_slots.append(slot)

    def reset(self, slot: int, kind: TargetKind, floats: bool = False) -> None:
        self._free_hypotheses(slot)
        self.make_room(1)
        _, targets, held, hypotheses, vacant = self.arrays
        held[slot, 0] = vacant[vacant[0]]
        vacant[0] -= 1
        _bytes(targets, slot)[:] = _bytes(hypotheses, held[slot, 0])[:] = 0
        self.set(slot, kind, floats)

    def set(self, slot: int, kind: TargetKind, floats: bool) -> None:
        self.arrays.settings[slot] = self._setting(kind, floats)

    def make_room(self, count: int) -> None:
        """For this many more hypotheses."""
        *others, hypotheses, vacant = self.arrays
        if (free := vacant[0]) < count:
            size, added = len(hypotheses), max(count, len(hypotheses) // 4)
            stack = np.r_[free + added, size + added - 1 : size - 1 : -1, vacant[1:]]
            self.arrays = Arrays(others[0], others[1], others[2], grown(hypotheses, size + added), stack)

    def _free_hypotheses(self, slot: int) -> None:
        held, vacant = self.arrays.held[slot], self.arrays.vacant
        for index in held[held >= 0]:
            vacant[0] += 1
            vacant[vacant[0]] = index
        held[:] = -1

    def snapshot(self, slot: int) -> Snapshot:
        return Snapshot(*(_bytes(array, at).copy().view(array.dtype) for array, at in self._places(slot)))

    def restore(self, slot: int, snapshot: Snapshot) -> None:
        self.reset(slot, TargetKind())
        for (array, at), saved in zip(self._places(slot), snapshot, strict=True):
            _bytes(array, at)[:] = _bytes(saved, 0)

    def _places(self, slot: int) -> list[tuple[Records, int]]:
        settings, targets, held, hypotheses, _ = self.arrays
        return [(settings, slot), (targets, slot), (hypotheses, held[slot, 0])]

    def unknowns(self, slot: int) -> int:
        return int(self.arrays.settings[slot]["unknowns"])

    def noise(self, slot: int) -> float:
        """A clear range's error, less the bias that the track has learnt, where the site states no sigma."""
        setting, _, leader = (array[at] for array, at in self._places(slot))
        variance = min(leader["white"]["value"] + leader["slow"]["value"], setting["loosest"])
        return NOMINAL_SIGMA * math.sqrt(max(variance, 1.0))

    def learnt_sigma(self, slot: int) -> float:
        return NOMINAL_SIGMA * math.sqrt(self.arrays.targets[slot]["fix_variance"] or 1.0)


def _bytes(records: Records, index: int) -> Records:
    """NumPy copies nested records field by field, a hundred times slower than their bytes."""
    return records[index : index + 1].view(np.uint8)


def _setting(site: Site, anchor: tuple[float, ...], kind: TargetKind, floats: bool) -> Record:
    site, setting = site.at_height(kind.height), np.zeros(1, SETTING)[0]
    origin, low, high = setting["origin"], np.full(3, -math.inf), np.full(3, math.inf)
    origin[: site.size] = anchor
    if kind.height is not None:
        origin[2] = kind.height
    if site.corners is not None:
        low[: site.unknowns], high[: site.unknowns] = site.corners
    setting["unknowns"], setting["still"], setting["floats"] = site.unknowns, kind.still, floats
    setting["height"] = HIDDEN if site.size == 2 else SOLVED if kind.height is None else KNOWN
    setting["sigma_stated"] = all(sensor.sigma or site.sigma for sensor in site.sensors.values())
    setting["loosest"] = max(_LOOSEST * extent(site) / NOMINAL_SIGMA, 1.0) ** 2
    setting["low"], setting["high"], setting["least"], setting["most"] = (
        low - origin,
        high - origin,
        low,
        high,
    )
    return setting
