"""How long each target spent in each zone."""

import collections
from collections.abc import Iterable, Iterator

from tracker.analysis.blocks import Block
from tracker.history.reading import Visit
from tracker.protocol import Json
from tracker.site.visits import Crossing, Sighting, Visits, whole_zones


def visits_in(blocks: Iterable[Block]) -> Iterator[Visit]:
    """Those that are still open end at their targets' last fixes."""
    rule = Visits()
    begun: dict[tuple[str, str], tuple[float, str | None]] = {}

    def ended(crossings: list[Crossing], floor: str | None) -> Iterator[Visit]:
        for event, date, _ in crossings:
            key = event["target"], event["zone"]
            if event["event"] == "enter":
                begun[key] = date, floor
            else:
                began, own_floor = begun.pop(key)
                yield Visit(*key, began, date, max(date - began, 0.0), own_floor)

    for block in blocks:
        times = block.estimates["position"].times.tolist()
        fixes = zip(block.targets, times, block.seqs, block.zones, block.floors, strict=True)
        for target, time, seq, zones, floor in fixes:
            if crossings := rule.note(target, Sighting(seq, time, time, whole_zones(zones))):
                yield from ended(crossings, floor)
    yield from ended(rule.cut(rule.last), None)


def time_in_zones(visits: Iterable[Visit]) -> list[Json]:
    seconds = collections.defaultdict[tuple[str, str], float](float)
    counts = collections.Counter[tuple[str, str]]()
    floors = collections.defaultdict[tuple[str, str], dict[str, None]](dict)
    for visit in visits:
        key = visit.target, visit.zone
        counts[key] += 1
        seconds[key] += visit.seconds
        if visit.floor:
            floors[key][visit.floor] = None
    return [
        {"target": target, "zone": zone, "visits": count, "seconds": seconds[target, zone]}
        | ({"floor": ", ".join(floors.get((target, zone), ()))} if floors else {})
        for (target, zone), count in sorted(counts.items())
    ]
