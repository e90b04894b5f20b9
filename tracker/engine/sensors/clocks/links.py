"""Each reference has a time of its own, on which its hearers agree.

A link is a Kalman filter that gives this time, and its rate, from one sensor's stamps. The messages' own
times only count a counter's wraps and the age of a link.
"""

import math

from tracker.compiled import Floats, Record, Records, kernel
from tracker.engine.sensors.clocks.records import DISTANCE, SENSOR, SIGMA, STAMP, STEP

_DRIFT = 1e-4  # the deviation of a new clock's rate
_WANDER = 3e-9  # by how much a rate changes in a second, until that is learnt
GATE = 3.5  # deviations
_MISSES = 3  # in a row, after which a link begins again
_STEPPED = 3.0  # variances: the mean cost of all but the worst stamp, at which many have stepped
_LEAST_HEARERS = 4
_MEMORY = 200.0  # innovations


@kernel
def _elapsed(link: Record, counter: Record, stamp: float) -> float:
    counts = stamp - link.stamp
    expected = (counter.time - link.time) * counter.speed / counter.unit
    wraps = math.floor((expected - counts) / counter.cycle + 0.5)
    return float((counts + counter.cycle * wraps) * counter.unit)


@kernel
def _wander(reference: Record, counter: Record) -> float:
    """The growth of a rate's variance in one metre of time."""
    return float(_WANDER**2 * math.exp(reference.wander) / counter.speed)


@kernel
def read(link: Record, reference: Record, counter: Record, stamp: float) -> None:
    e = _elapsed(link, counter, stamp)
    grown = (
        link.a
        + 2.0 * abs(e) * link.b * (e > 0.0)
        + e * e * link.c
        + _wander(reference, counter) * abs(e) ** 3 / 3.0
    )
    link.value = link.offset + e + e * link.rate
    link.variance = grown * math.exp(reference.noise)


@kernel
def link_to(links: Records, row: Floats, reference: int) -> int:
    own = links[int(row[SENSOR])]
    for at in range(len(own)):
        if own[at].beacons and own[at].reference == reference:
            return at
    return -1


@kernel
def is_usable(link: Record, counter: Record) -> bool:
    """For the stamp that it has last read."""
    return bool(link.beacons > 1 and link.variance < counter.span**2)


@kernel
def _emission(links: Records, number: int, heard: Floats, noise: float) -> float:
    """When the beacon left: a weighted mean about the link that most others agree with. NaN without any."""
    emission = math.nan
    lowest = math.inf
    for one in heard:
        at = link_to(links, one, number)
        if at < 0:
            continue
        centre = links[int(one[SENSOR]), at].value - one[DISTANCE]
        spread = links[int(one[SENSOR]), at].variance
        cost = pull = total = 0.0
        for row in heard:
            at = link_to(links, row, number)
            if at >= 0:
                link = links[int(row[SENSOR]), at]
                error = link.value - row[DISTANCE] - centre
                variance = link.variance + noise * row[SIGMA] ** 2
                squared = error * error / (variance + spread + noise * one[SIGMA] ** 2)
                weight = (squared < GATE**2) / variance
                cost += min(squared, GATE**2 * (1.0 if error > 0.0 else 2.0))  # an echo comes late
                pull += weight * error
                total += weight
        cost += math.log(spread)
        if cost < lowest:
            emission = centre + pull / total
            lowest = cost
    return emission


@kernel
def _have_stepped(links: Records, reference: Record, counter: Record, heard: Floats) -> bool:
    """An echo or a reboot changes one sensor's stamps. When many change at once, the reference has moved."""
    count = 0
    cost = worst = 0.0
    for row in heard:
        at = link_to(links, row, counter.beacon)
        link = links[int(row[SENSOR]), max(at, 0)]
        row[STEP] = math.nan
        if at >= 0 and link.beacons > _MISSES and abs(link.value - row[DISTANCE]) < counter.span:
            row[STEP] = link.value - row[DISTANCE]
            count += 1
            own = min(row[STEP] ** 2 / (link.variance + math.exp(reference.noise) * row[SIGMA] ** 2), GATE**2)
            cost += own
            worst = max(worst, own)
    if count < _LEAST_HEARERS:
        return bool(reference.strikes)
    return cost - worst > (count - 2) * (_STEPPED if reference.strikes == 0 else _STEPPED / 2.0)


@kernel
def learn(
    links: Records, reference: Record, number: int, counter: Record, heard: Floats, outcome: Record
) -> None:
    noise = math.exp(reference.noise)
    wander = _wander(reference, counter)
    emission = _emission(links, number, heard, noise)
    squares = products = 0.0
    count = 0
    for link in links.reshape(links.size):
        if link.reference == number:  # times count from the newest beacon, so that no digit is lost
            link.offset -= emission
            link.value -= emission
            link.beacons *= not math.isnan(emission)
    reference.strikes = (reference.strikes + 1) * _have_stepped(links, reference, counter, heard)
    outcome.has_moved = 1 < reference.strikes <= _MISSES
    if 0 < reference.strikes <= _MISSES:
        return
    for row in heard:
        own = links[int(row[SENSOR])]
        at = link_to(links, row, number)
        r = row[SIGMA] ** 2
        is_new = at < 0
        for other in range(len(own) if is_new else 0):
            at = at if own[other].beacons else other
        if at < 0:
            outcome.needs_links = True
            continue
        link = own[at]
        if not is_new:
            error = row[DISTANCE] - link.value
            deviations = error / math.sqrt(link.variance + noise * r)
            if link.beacons > 1:
                squares += min(deviations**2, GATE**2)
                count += 1
                products += max(min(deviations, GATE), -GATE) * link.innovation
            link.innovation = max(min(deviations, GATE), -GATE) * (link.beacons > 1)
            link.misses = link.misses + 1 if abs(deviations) > GATE else 0
            is_new = link.misses >= _MISSES or (link.misses > 0 and abs(error) > counter.span)
            if link.misses and not is_new:
                continue
        if is_new:
            link.reference = number
            link.beacons = link.misses = 0
            link.innovation = link.rate = link.gap = 0.0
            link.offset = row[DISTANCE]
            link.a, link.b, link.c = r, 0.0, _DRIFT**2 / noise
        else:
            _correct(link, _elapsed(link, counter, row[STAMP]), row[DISTANCE], r, wander)
        link.stamp = row[STAMP]
        link.time = counter.time
        link.now = counter.now
        link.beacons += 1
    if count > 1:  # innovations that are too large show more noise, and those that persist show more wander
        reference.evidence = min(reference.evidence + count / 2.0, _MEMORY)
        step = 1.0 / (reference.evidence + 2.0 * GATE)
        reference.noise = min(max(reference.noise + step * (squares - count + 1) / 2.0, -2.0 * GATE), 20.0)
        reference.wander = min(max(reference.wander + 2.0 * step * products, -10.0), 20.0)


@kernel
def _correct(link: Record, e: float, measured: float, r: float, wander: float) -> None:
    """The rate's variance is found from the determinant, since a new link's would be lost to rounding."""
    own = link.a * link.c - link.b**2
    q = wander * abs(e)
    a = link.a + 2.0 * e * link.b + e * e * link.c + q * e * e / 3.0
    b = link.b + e * link.c + q * e / 2.0
    c = link.c + q
    determinant = max(own, 0.0) + q * (link.a + e * link.b + e * e * link.c / 3.0) + (q * e) ** 2 / 12.0
    error = measured - link.value
    link.offset = measured - error * r / (a + r)
    link.rate += error * b / (a + r)
    link.a, link.b, link.c = a * r / (a + r), b * r / (a + r), (determinant + c * r) / (a + r)


def doubt_of(link: Record, reference: Record, seconds: float, speed: float) -> float:
    """In metres, this long after its last beacon."""
    e = seconds * speed
    wander = _WANDER**2 * math.exp(reference["wander"]) / speed
    variance = link["a"] + 2.0 * e * link["b"] + e * e * link["c"] + wander * e**3 / 3.0
    return math.sqrt(variance * math.exp(reference["noise"]))
