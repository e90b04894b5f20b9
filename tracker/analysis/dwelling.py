"""How long each target spent in each zone."""

import collections
from collections.abc import Iterable

from tracker.files.fixes import SavedFix
from tracker.protocol import Json


def time_in_zones(fixes: Iterable[SavedFix]) -> list[Json]:
    """The time from one fix to the next counts for the zones of the first, unless the tracker was away."""
    last: dict[str, SavedFix] = {}
    seconds: collections.defaultdict[tuple[str, str], float] = collections.defaultdict(float)
    visits: collections.Counter[tuple[str, str]] = collections.Counter()
    floors: collections.defaultdict[tuple[str, str], dict[str, None]] = collections.defaultdict(dict)
    for fix in fixes:
        before = last.get(fix.target)
        goes_on = before is not None and fix.time >= before.time and not 0 < fix.seq <= before.seq
        zones = before.zones if before is not None and goes_on else []
        for zone in zones:
            seconds[fix.target, zone] += fix.time - last[fix.target].time
        visits.update((fix.target, zone) for zone in fix.zones if zone not in zones)
        for zone in fix.zones if fix.floor else ():
            floors[fix.target, zone][fix.floor or ""] = None
        last[fix.target] = fix
    return [
        {"target": target, "zone": zone, "visits": count, "seconds": seconds[target, zone]}
        | ({"floor": ", ".join(floors.get((target, zone), ()))} if floors else {})
        for (target, zone), count in sorted(visits.items())
    ]
