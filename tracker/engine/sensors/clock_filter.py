"""Free-running clocks, learnt from the beacons of references that stand at known places.

Each reference has a time of its own, on which its hearers agree. A link is a Kalman filter that gives this
time, and its rate, from one sensor's stamps. An emission's stamps are put on the time of the reference that
covers them best, and the others are joined on through the sensors that they share. So sensors that nothing
joins never mix.

Times are in metres of path. The messages' own times only count a counter's wraps and the age of a link.
"""

import functools
import math
from collections.abc import Callable

from tracker.compiled import Floats, Record, Records, array_of, entry, kernel, record
from tracker.engine import state

LINKS = 6  # references for each sensor
_DRIFT = 1e-4  # the deviation of a new clock's rate
_WANDER = 3e-9  # by how much a rate changes in a second, until that is learnt
_GATE = 3.5  # deviations
_MISSES = 3  # in a row, after which a link begins again
_MEMORY = 200.0  # innovations
UNSURE = 10.0  # sigmas of doubt in most of an emission's clocks, at which its fix is degraded

# `offset` is the reference's time at the `stamp`. The variances a, b and c are those of offset, both and
# rate.
LINK = record(
    reference=int,
    beacons=int,  # zero while it is not in use
    misses=int,
    stamp=float,
    time=float,
    now=float,
    offset=float,
    rate=float,
    a=float,
    b=float,
    c=float,
    innovation=float,  # the last, in deviations
    value=float,  # scratch: the time of the stamp in hand,
    variance=float,  # and the doubt in that
)

# Logarithms of the factors that have been learnt for all variances, and for the wander's alone.
REFERENCE = record(noise=float, wander=float, evidence=float, score=float)

# `unit` is the metres in one count of a stamp, which wraps after `cycle` counts. `span` is the site's, and
# `noise` the factor that the beacons have shown for its sigmas. `beacon` is a reference's number, or -1.
COUNTER = record(
    unit=float, cycle=float, speed=float, span=float, time=float, now=float, noise=float, beacon=int
)

# The columns of an emission's table. `SENT` is the message's sigma, or zero. A beacon's distance is as the
# sensor would measure it. The last two are the arrival and its sigma as a fix takes them.
SENSOR, STAMP, SENT, DISTANCE, SIGMA, VALUE, DOUBT, _WEIGHT, ARRIVAL, WHOLE_SIGMA = range(10)
COLUMNS = 10


@functools.cache
def load() -> Callable[..., bool]:
    kept = array_of(LINK, 2), array_of(REFERENCE), array_of(state.SENSOR)
    return entry(_run, *kept, array_of(COUNTER), array_of(float, 2))


def _run(links: Records, references: Records, sensors: Records, counters: Records, heard: Floats) -> bool:
    """Fill in each value and its doubt, or NaN, and learn from a beacon. Returns whether most are unsure."""
    counter = counters[0]
    for row in heard:
        row[SIGMA] = sensors[int(row[SENSOR])].sigma
        row[VALUE] = math.nan
        row[DOUBT] = math.inf
        row[_WEIGHT] = 0.0
        for link in links[int(row[SENSOR])]:
            if link.beacons:
                _read(link, references[link.reference], counter, row[STAMP])
                is_usable = link.beacons > 1 and link.variance < counter.span**2
                references[link.reference].score += is_usable / (link.variance + row[SIGMA] ** 2)
    while _join_best(links, references, counter, heard):
        pass
    for reference in references:
        reference.score = 0.0
    for row in heard:
        row[DOUBT] = math.sqrt(row[DOUBT])
    if counter.beacon >= 0:
        _learn(links, references[counter.beacon], counter.beacon, counter, heard)
    return _as_arrivals(counter, heard)


@kernel
def _as_arrivals(counter: Record, heard: Floats) -> bool:
    """They count from the middle one. A sensor that is far from that has rebooted, and is left out."""
    middle = math.inf
    used = unsure = 0
    for row in heard:
        lead = 0
        for other in heard:
            lead += int(other[VALUE] <= row[VALUE]) - int(other[VALUE] > row[VALUE])
        middle = min(middle, row[VALUE]) if lead > 0 else middle
    for row in heard:
        own = row[SENT] or counter.noise * row[SIGMA]
        row[ARRIVAL] = math.nan
        row[WHOLE_SIGMA] = 0.0
        if abs(row[VALUE] - middle) < counter.span + UNSURE * row[DOUBT]:
            row[ARRIVAL] = row[VALUE] - middle
            row[WHOLE_SIGMA] = math.hypot(own, row[DOUBT])
            used += 1
            unsure += row[DOUBT] > UNSURE * own
    return 2 * unsure > used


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
def _read(link: Record, reference: Record, counter: Record, stamp: float) -> None:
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
def _link_to(links: Records, row: Floats, reference: int) -> int:
    own = links[int(row[SENSOR])]
    for at in range(LINKS):
        if own[at].beacons and own[at].reference == reference:
            return at
    return -1


@kernel
def _join_best(links: Records, references: Records, counter: Record, heard: Floats) -> bool:
    """Add the values of one more reference. False if none is left that shares a sensor with those joined."""
    best = -1
    is_first = True
    for row in heard:
        is_first &= row[_WEIGHT] == 0.0
    for row in heard:
        for link in links[int(row[SENSOR])]:
            is_shared = (
                (is_first or row[_WEIGHT] > 0.0) and link.beacons > 1 and link.variance < counter.span**2
            )
            if is_shared and references[link.reference].score > (0.0 if best < 0 else references[best].score):
                best = link.reference
    if best < 0:
        return False
    references[best].score = 0.0
    shift = total = 0.0
    first = math.nan
    for is_adding in (False, True):
        for row in heard:
            at = _link_to(links, row, best)
            link = links[int(row[SENSOR]), max(at, 0)]
            if at < 0 or link.beacons < 2 or not link.variance < counter.span**2:
                continue
            if is_adding:
                value = link.value + (0.0 if is_first else first + shift / total)
                variance = link.variance + (0.0 if is_first else 1.0 / total)
                row[_WEIGHT] += 1.0 / variance
                row[VALUE] = (
                    value
                    if math.isnan(row[VALUE])
                    else row[VALUE] + (value - row[VALUE]) / variance / row[_WEIGHT]
                )
                row[DOUBT] = min(row[DOUBT], variance)  # the links share the clock's wander
            elif row[_WEIGHT] > 0.0:
                first = row[VALUE] - link.value if math.isnan(first) else first
                weight = 1.0 / (link.variance + row[DOUBT])
                shift += weight * (row[VALUE] - link.value - first)
                total += weight
    return True


@kernel
def _emission(links: Records, number: int, heard: Floats, noise: float) -> float:
    """When the beacon left: a weighted mean about the link that most others agree with. NaN without any."""
    emission = math.nan
    lowest = math.inf
    for one in heard:
        at = _link_to(links, one, number)
        if at < 0:
            continue
        centre = links[int(one[SENSOR]), at].value - one[DISTANCE]
        spread = links[int(one[SENSOR]), at].variance
        cost = pull = total = 0.0
        for row in heard:
            at = _link_to(links, row, number)
            if at >= 0:
                link = links[int(row[SENSOR]), at]
                error = link.value - row[DISTANCE] - centre
                variance = link.variance + noise * row[SIGMA] ** 2
                squared = error * error / (variance + spread + noise * one[SIGMA] ** 2)
                weight = (squared < _GATE**2) / variance
                cost += min(squared, _GATE**2 * (1.0 if error > 0.0 else 2.0))  # an echo comes late
                pull += weight * error
                total += weight
        cost += math.log(spread)
        if cost < lowest:
            emission = centre + pull / total
            lowest = cost
    return emission


@kernel
def _learn(links: Records, reference: Record, number: int, counter: Record, heard: Floats) -> None:
    noise = math.exp(reference.noise)
    wander = _wander(reference, counter)
    emission = _emission(links, number, heard, noise)
    squares = products = 0.0
    count = 0
    for index in range(len(links) * LINKS):
        link = links[index // LINKS, index % LINKS]
        if link.reference == number:  # times count from the newest beacon, so that no digit is lost
            link.offset -= emission
            link.value -= emission
            link.beacons *= not math.isnan(emission)
    for row in heard:
        own = links[int(row[SENSOR])]
        at = _link_to(links, row, number)
        r = row[SIGMA] ** 2
        is_new = at < 0
        for other in range(LINKS if is_new else 0):
            if at < 0 or (own[at].beacons and (not own[other].beacons or own[other].now < own[at].now)):
                at = other
        link = own[at]
        if not is_new:
            error = row[DISTANCE] - link.value
            deviations = error / math.sqrt(link.variance + noise * r)
            if link.beacons > 1:
                squares += min(deviations**2, _GATE**2)
                count += 1
                products += max(min(deviations, _GATE), -_GATE) * link.innovation
            link.innovation = max(min(deviations, _GATE), -_GATE) * (link.beacons > 1)
            link.misses = link.misses + 1 if abs(deviations) > _GATE else 0
            is_new = link.misses >= _MISSES or (link.misses > 0 and abs(error) > counter.span)
            if link.misses and not is_new:
                continue
        if is_new:
            link.reference = number
            link.beacons = link.misses = 0
            link.innovation = link.rate = 0.0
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
        step = 1.0 / (reference.evidence + 2.0 * _GATE)
        reference.noise = min(max(reference.noise + step * (squares - count + 1) / 2.0, -2.0 * _GATE), 20.0)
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
