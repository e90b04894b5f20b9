"""Values that stand for no reading, such as 0, 65535 or 100000, told from real ranges by the geometry.

A value is a suspect if it has a marker's digits in any unit, or if two sensors have given it where the other
ranges rule it out: in one epoch, or in two where it exceeds one of those by more than the site's size.
A suspect is dropped when the target's other ranges rule it out. After three of those it is a known marker,
and is kept only where they bear it out, as they do a zero beside a sensor.
"""

import collections
import math

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats
from tracker.engine.intake.rows import Column
from tracker.logs import log
from tracker.site.model import Site
from tracker.site.shape import extent

_DIGITS = (9999, 99999, 999999, 32767, 65535, 2**31 - 1, 2**32 - 1)
_MARKERS = {0.0, 999.0, 99.9, 100.0, 1e3, 1e4, 1e5} | {
    value for digits in _DIGITS for unit in (1, 100, 1000) for value in (digits / unit, digits * (1 / unit))
}
_PROOFS = 3
_MOST_SUSPECTS = 200
_SLACK = 1.0  # metres, and five sigmas more, for bias and for motion since the other ranges


class NoReadings:
    def __init__(self, site: Site) -> None:
        self.suspects = set(_MARKERS)
        self._proofs: collections.Counter[float] = collections.Counter()
        self._impossible = math.nan, ""  # the last range that no place could give, and its sensor
        self.move_to(site)

    def move_to(self, site: Site) -> None:
        self._site = site
        self._extent = extent(site)
        self._slack = _SLACK + 5.0 * max(site.sigmas)

    def learn(self, ranges: Column) -> None:
        """From one epoch's ranges."""
        if (
            not ranges
            or (top := max(ranges.values())) <= self._extent
            or len(self.suspects) >= _MOST_SUSPECTS
        ):
            return
        if self._extent + self._slack < top - min(ranges.values()) < math.inf:
            giver = max(ranges, key=ranges.__getitem__)
            if self._impossible[0] == top and self._impossible[1] != giver:
                self.suspects.add(top)
            self._impossible = top, giver
        if len({*ranges.values()}) == len(ranges):
            return
        longest = max((value for value in ranges.values() if value >= 0.0), default=0.0)
        givers = [name for name, value in ranges.items() if value == longest]
        others = {name: value for name, value in ranges.items() if 0.0 < value < longest}
        is_repeated = len(givers) > 1 and longest > self._extent
        if is_repeated and not all(self._is_real(name, longest, others, ranges) for name in givers):
            self.suspects.add(longest)

    def rounds_in_doubt(self, ranges: Floats, rounds: NDArray[np.intp]) -> list[int]:
        """Those of a batch with a range that is a suspect, or may become one. `rounds` has each range's."""
        suspects = list(self.suspects)
        least = float(np.fmin.reduce(ranges, initial=math.inf))
        most = float(np.fmax.reduce(ranges, initial=-math.inf))
        if most > self._extent:
            is_far = ranges > self._extent
            order = np.lexsort((rounds[is_far], ranges[is_far]))
            far, owners = ranges[is_far][order], rounds[is_far][order]
            suspects += far[1:][(far[1:] == far[:-1]) & (owners[1:] == owners[:-1])].tolist()
            shortest = np.full(rounds[-1] + 1, math.inf)
            np.minimum.at(shortest, rounds, ranges)
            suspects += far[far > shortest[owners] + self._extent + self._slack].tolist()
        if not (within := [each for each in suspects if least <= each <= most]):
            return []
        possible = np.sort(within)
        return list(rounds[possible.take(possible.searchsorted(ranges), mode="clip") == ranges].tolist())

    def without(self, ranges: Column, earlier: Column) -> Column:
        """`earlier` are the target's last ranges before these."""
        ordinary = {name: value for name, value in ranges.items() if value not in self.suspects}
        others = {
            name: value
            for name, value in (earlier | ordinary).items()
            if 0.0 < value < math.inf and name in self._site.sensors
        }
        kept = {}
        for name, value in ranges.items():
            if name in ordinary or self._is_real(name, value, others, ranges):
                kept[name] = value
            else:
                self._proofs[value] += 1
                if self._proofs[value] == _PROOFS:
                    log.warning(
                        f"a range of exactly {value:g} m stands for no reading, and is left out", always=True
                    )
        return kept

    def _is_real(self, name: str, value: float, others: Column, ranges: Column) -> bool:
        sensors = self._site.sensors
        is_known = self._proofs[value] >= _PROOFS
        own = sensors[name]
        distance = max(value - own.offset, 0.0) / own.scale
        others = {other: each for other, each in others.items() if each != value}
        against = 0
        for other, each in others.items():
            apart = math.dist(own.position, sensors[other].position)
            each = (each - sensors[other].offset) / sensors[other].scale
            against += max(abs(distance - each) - apart, apart - distance - each) > self._slack
        if not others:  # no target is beside two sensors, and few are as far from each as from the next
            is_shared = sum(each == value for each in ranges.values()) > 1
            return not (is_known or (is_shared and (value == 0.0 or value > self._extent)))
        if is_known:
            return not against and (value == 0.0 or name in others)
        return 2 * against <= len(others) - (value == 0.0)
