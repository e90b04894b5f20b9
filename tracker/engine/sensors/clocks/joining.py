"""An emission's stamps are put on the time of the reference that covers them best.

The others are joined on through the sensors that they share, so sensors that nothing joins never mix.
"""

import math
from typing import NamedTuple

from tracker.compiled import Floats, Record, Records, kernel
from tracker.engine.sensors.clocks.links import is_usable, link_to
from tracker.engine.sensors.clocks.records import DOUBT, SENSOR, SIGMA, VALUE, WEIGHT

_ENOUGH = 6  # references, after which more are joined only while some sensor still has no value


class Joined(NamedTuple):
    references: int  # how many there are,
    has_stated: bool  # whether the site states any of them,
    lasting: float  # and the mean variance of their lasting errors


@kernel
def join(links: Records, references: Records, counter: Record, heard: Floats, without: int) -> Joined:
    """Fill in each value and its doubt, or NaN, from the references that are in use but for this one."""
    for row in heard:
        row[VALUE] = math.nan
        row[DOUBT] = math.inf
        row[WEIGHT] = 0.0
        for link in links[int(row[SENSOR])]:
            if link.beacons and link.reference != without and not references[link.reference].is_set_aside:
                references[link.reference].score += is_usable(link, counter) / (
                    link.variance + row[SIGMA] ** 2
                )
    count = 0
    has_stated = False
    lasting = 0.0
    while count < _ENOUGH or _has_gaps(heard):
        best = _join_best(links, references, counter, heard)
        if best < 0:
            break
        count += 1
        has_stated |= references[best].is_stated
        lasting += references[best].misplacement + references[best].dissent ** 2
    for reference in references:
        reference.score = 0.0
    for row in heard:
        row[DOUBT] = math.sqrt(row[DOUBT])
    return Joined(count, has_stated, lasting / max(count, 1))


@kernel
def _has_gaps(heard: Floats) -> bool:
    count = 0
    for row in heard:
        count += row[WEIGHT] == 0.0
    return count > 0


@kernel
def _join_best(links: Records, references: Records, counter: Record, heard: Floats) -> int:
    """Add the values of one more reference, and return it. -1 if none shares a sensor with those joined."""
    best = -1
    is_first = True
    for row in heard:
        is_first &= row[WEIGHT] == 0.0
    for row in heard:
        for link in links[int(row[SENSOR])]:
            is_shared = (is_first or row[WEIGHT] > 0.0) and is_usable(link, counter)
            if is_shared and references[link.reference].score > (0.0 if best < 0 else references[best].score):
                best = link.reference
    if best < 0:
        return -1
    references[best].score = 0.0
    shift = total = 0.0
    first = math.nan
    for is_adding in (False, True):
        for row in heard:
            at = link_to(links, row, best)
            link = links[int(row[SENSOR]), max(at, 0)]
            if at < 0 or not is_usable(link, counter):
                continue
            if is_adding:
                value = link.value + (0.0 if is_first else first + shift / total)
                variance = link.variance + (0.0 if is_first else 1.0 / total)
                row[WEIGHT] += 1.0 / variance
                row[VALUE] = (
                    value
                    if math.isnan(row[VALUE])
                    else row[VALUE] + (value - row[VALUE]) / variance / row[WEIGHT]
                )
                row[DOUBT] = min(row[DOUBT], variance)  # the links share the clock's wander
            elif row[WEIGHT] > 0.0:
                first = row[VALUE] - link.value if math.isnan(first) else first
                weight = 1.0 / (link.variance + row[DOUBT])
                shift += weight * (row[VALUE] - link.value - first)
                total += weight
    return best
