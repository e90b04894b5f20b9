"""How long each target spent in each zone."""

import collections
from collections.abc import Iterable

from tracker.analysis.blocks import Block
from tracker.protocol import Json


def time_in_zones(blocks: Iterable[Block]) -> list[Json]:
    """The time from one fix to the next counts for the zones of the first, unless the tracker was away."""
    last: dict[str, tuple[float, int, list[str]]] = {}  # each target's time, seq and zones
    seconds: collections.defaultdict[tuple[str, str], float] = collections.defaultdict(float)
    visits: collections.Counter[tuple[str, str]] = collections.Counter()
    floors: collections.defaultdict[tuple[str, str], dict[str, None]] = collections.defaultdict(dict)
    for block in blocks:
        times = block.estimates["position"].times.tolist()
        for target, time, seq, zones, floor in zip(
            block.targets, times, block.seqs, block.zones, block.floors, strict=True
        ):
            last_time, last_seq, last_zones = last.get(target, (time, seq, []))
            if time < last_time or 0 < seq <= last_seq:
                last_zones = []
            for zone in last_zones:
                seconds[target, zone] += time - last_time
            for zone in zones:
                if zone not in last_zones:
                    visits[target, zone] += 1
                if floor:
                    floors[target, zone][floor] = None
            last[target] = time, seq, zones
    return [
        {"target": target, "zone": zone, "visits": count, "seconds": seconds[target, zone]}
        | ({"floor": ", ".join(floors.get((target, zone), ()))} if floors else {})
        for (target, zone), count in sorted(visits.items())
    ]
