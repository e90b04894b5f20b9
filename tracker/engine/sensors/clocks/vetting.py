"""Each beacon is held against the clocks as the other references have them.

A reference that is not where it should be gives every sensor a lasting error, which no tag can see. It is set
aside if the others outvote it. A target that merely has a sensor's id must first agree with them.
"""

import math

from tracker.compiled import Floats, Record, Records, kernel
from tracker.engine.sensors.clocks.joining import join
from tracker.engine.sensors.clocks.links import link_to
from tracker.engine.sensors.clocks.records import DISTANCE, DOUBT, SENSOR, SIGMA, STEP, VALUE
from tracker.engine.step.course import ranked

_RATE = 0.3  # of the running mean of a gap
_DEVIATIONS = 3.0  # of one beacon, that such a mean must reach
_LEAST_SENSORS = 3
_PROBATION = 2  # beacons for which a sensor's id must agree with the stated references,
_PARDON = 20  # and one that has been contradicted with any
_LONELY = 10  # beacons after which one that nothing could check is used


@kernel
def vet(links: Records, references: Records, counter: Record, heard: Floats) -> None:
    reference = references[counter.beacon]
    reference.beacons += 1
    others = join(links, references, counter, heard, counter.beacon)
    dissent = _dissent(links, counter, heard)
    if math.isnan(dissent):
        reference.dissent = 0.0
        reference.is_set_aside &= reference.is_convicted or reference.beacons < _LONELY
        return
    reference.dissent = dissent
    reference.agreements = 0 if dissent else reference.agreements + 1
    is_worst = True
    for other in references:
        is_worst &= other.is_set_aside or other.dissent <= dissent
    is_outranked = others.has_stated and not reference.is_stated
    is_outvoted = others.references > 1 and is_worst and (others.has_stated or not reference.is_stated)
    if dissent and (is_outranked or is_outvoted):
        if not reference.is_set_aside:
            _clear_others(links, references, counter.beacon)
        reference.is_set_aside = reference.is_convicted = True
    elif reference.agreements >= (_PARDON if reference.is_convicted else _PROBATION):
        reference.is_set_aside = reference.is_convicted = False


@kernel
def _clear_others(links: Records, references: Records, culprit: int) -> None:
    """It has had a share in their gaps."""
    for link in links.reshape(links.size):
        link.gap *= link.reference == culprit
    for number, reference in enumerate(references):
        reference.dissent *= number == culprit


@kernel
def _dissent(links: Records, counter: Record, heard: Floats) -> float:
    """The root mean square of the gaps, or zero unless several are significant. NaN if too few are known."""
    count = 0
    for row in heard:
        if not math.isnan(row[VALUE]):
            heard[count, STEP] = row[VALUE] - row[DISTANCE]
            count += 1
    if count < _LEAST_SENSORS:
        return math.nan
    middle = (ranked(heard[:count, STEP], (count - 1) // 2) + ranked(heard[:count, STEP], count // 2)) / 2.0
    significant = 0
    squares = 0.0
    for row in heard:
        at = link_to(links, row, counter.beacon)
        error = row[VALUE] - row[DISTANCE] - middle
        if at >= 0 and abs(error) < counter.span:
            link = links[int(row[SENSOR]), at]
            limit = _DEVIATIONS * math.hypot(row[DOUBT], max(counter.noise, 1.0) * row[SIGMA])
            most = 2.0 * limit + abs(link.gap)  # so that one echo is not enough
            link.gap += _RATE * min(max(error - link.gap, -most), most)
            significant += abs(link.gap) > limit
            squares += link.gap**2
    return math.sqrt(squares / count) if significant > 1 and 4 * significant >= count else 0.0
