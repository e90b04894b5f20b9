"""One emission's stamps become arrivals on one clock. If it is a beacon, the clocks learn from it."""

import functools
import math
from collections.abc import Callable

from tracker.compiled import Floats, Record, Records, array_of, entry, kernel, variable
from tracker.engine import state
from tracker.engine.sensors.clocks.joining import join
from tracker.engine.sensors.clocks.links import learn, read
from tracker.engine.sensors.clocks.records import (
    ARRIVAL,
    COUNTER,
    DOUBT,
    LINK,
    OUTCOME,
    REFERENCE,
    SENSOR,
    SENT,
    SIGMA,
    STAMP,
    VALUE,
    WHOLE_SIGMA,
)
from tracker.engine.sensors.clocks.vetting import vet

UNSURE = 10.0  # sigmas of doubt in most of an emission's clocks, at which its fix is degraded


@functools.cache
def load() -> Callable[..., None]:
    kept = array_of(LINK, 2), array_of(REFERENCE), array_of(state.SENSOR)
    return entry(_run, *kept, array_of(COUNTER), array_of(float, 2), array_of(OUTCOME))


def _run(
    links: Records, references: Records, sensors: Records, counters: Records, heard: Floats, outcomes: Records
) -> None:
    counter = counters[0]
    outcome = outcomes[0]
    outcome.needs_links = outcome.has_moved = False
    for row in heard:
        row[SIGMA] = sensors[int(row[SENSOR])].sigma
        for link in links[int(row[SENSOR])]:
            if link.beacons:
                read(link, references[link.reference], counter, row[STAMP])
    if counter.beacon >= 0:
        vet(links, references, counter, heard)
    outcome.lasting = join(links, references, counter, heard, variable(-1)).lasting
    if counter.beacon >= 0:
        learn(links, references[counter.beacon], counter.beacon, counter, heard, outcome)
    outcome.is_unsure = _as_arrivals(counter, heard)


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
