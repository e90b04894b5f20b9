"""Which sensors' clocks a site's references can put in step with each other."""

import math

from tracker.site.model import Site


def joined_groups(site: Site, reach: float) -> list[list[str]]:
    """The largest first. A sensor hears the references within `reach` metres."""
    groups = [{name} for name in site.sensors]
    for place in site.references.values():
        heard = {name for name, sensor in site.sensors.items() if math.dist(place, sensor.position) <= reach}
        joined = set[str]().union(*(group for group in groups if group & heard))
        groups = [group for group in groups if not group & heard] + [joined] * bool(joined)
    return sorted(
        ([name for name in site.sensors if name in group] for group in groups), key=len, reverse=True
    )
