"""A building's storeys: as the site states them, or as its sensors' heights suggest."""

import itertools
import math
import statistics

from msgspec.structs import replace

from tracker.site.model import Bounds, Site

ADVICE = "the sensors are on several levels: if there are floors between them, add [floors] to the site"
_STOREY = 2.2, 8.0  # metres from one ceiling to the next
_FLAT = 1.0  # metres within which a level's sensors lie


def floors_upwards(site: Site) -> list[str]:
    return sorted(site.floors, key=lambda name: site.floors[name].z)


def floor_numbers(site: Site) -> dict[str | None, int]:
    """From one, so that zero stands for none."""
    return {name: number for number, name in enumerate([None, *floors_upwards(site)])}


def on_floor(site: Site, name: str) -> Site:
    """As a target on that floor has it: its height counts from the floor's, and it stays within that."""
    low, high = site.floors[name].z
    flat = (site.bounds.min[:2], site.bounds.max[:2]) if site.bounds else ((-math.inf,) * 2, (math.inf,) * 2)
    height = None if site.target_height is None else low + site.target_height
    return replace(site, target_height=height, bounds=Bounds((*flat[0], low), (*flat[1], high)), floors={})


def unstated_levels(site: Site) -> dict[str, float]:
    """The height of each sensor's level, if they look like the ceilings of floors that are not stated."""
    if site.floors or site.size == 2:
        return {}
    ranked = sorted((sensor.position[2], name) for name, sensor in site.sensors.items())
    levels: list[list[tuple[float, str]]] = [[]]
    for below, (z, name) in zip([ranked[0], *ranked], ranked, strict=False):
        levels += [[]] * (z - below[0] > _FLAT)
        levels[-1].append((z, name))
    levels = [level for level in levels if len(level) > 2 and level[-1][0] - level[0][0] < _FLAT]
    heights = [statistics.median(z for z, _ in level) for level in levels]
    gaps = [upper - lower for lower, upper in itertools.pairwise(heights)]
    # A room with sensors on its floor and on its ceiling is no building.
    if (
        not gaps
        or not all(_STOREY[0] < gap < _STOREY[1] for gap in gaps)
        or (len(gaps) == 1 and abs(heights[0]) < 2)
    ):
        return {}
    return {name: height for level, height in zip(levels, heights, strict=True) for _, name in level}
