"""Checking a site's floors."""

import itertools
from pathlib import Path
from typing import TypeVar

from msgspec.structs import replace

from tracker.errors import InputError
from tracker.files.floor_plan import is_ros_map, read_floor_plan
from tracker.protocol import MAX_ID_LENGTH
from tracker.site.model import Floor, Site

Planned = TypeVar("Planned", Site, Floor)


def with_checked_floors(site: Site, folder: Path) -> Site:
    """A plan's path, which may be relative to the `folder`, becomes a whole one."""
    for name, zone in site.zones.items():
        if zone.floor is not None and zone.floor not in site.floors:
            known = f"the floors are {', '.join(site.floors)}" if site.floors else "the site has no [floors]"
            raise InputError(f"zone {name!r} is on an unknown floor, {zone.floor!r}: {known}")
    if not site.floors:
        return _with_plan(site, "the plan", folder)
    if site.plan is not None:
        raise InputError("a site with [floors] names a plan for each floor, and none of its own")
    if site.size == 2:
        raise InputError("[floors] need 3-D sensor positions")
    heights = [site.target_height, *(kind.height for kind in site.targets.values())]
    floors = {name: _checked(name, floor, heights, folder) for name, floor in site.floors.items()}
    for lower, upper in itertools.pairwise(sorted(floors, key=lambda name: floors[name].z)):
        if floors[lower].z[1] > floors[upper].z[0]:
            raise InputError(f"floors {lower!r} and {upper!r} overlap")
    for name, sensor in site.sensors.items():
        if site.floor_at(sensor.position[2]) is None:
            raise InputError(f"sensor {name!r} is on no floor: its z is {sensor.position[2]:g}")
    return replace(site, floors=floors)


def _checked(name: str, floor: Floor, heights: list[float | None], folder: Path) -> Floor:
    if not 0 < len(name) <= MAX_ID_LENGTH or floor.z[0] >= floor.z[1]:
        raise InputError(f"floor {name[:20]!r} needs a short name, and z = [lowest, highest]")
    if any(not 0.0 <= (height or 0.0) <= floor.z[1] - floor.z[0] for height in heights):
        raise InputError(f"a target's height counts from its floor, and does not fit on floor {name!r}")
    return _with_plan(floor, f"the plan of floor {name!r}", folder)


def _with_plan(owner: Planned, what: str, folder: Path) -> Planned:
    if owner.plan is None:
        return owner
    x, y, right, top = owner.extent or (0.0,) * 4
    if not (is_ros_map(Path(owner.plan)) or (x < right and y < top)):
        raise InputError(f"{what} needs an extent = [left, bottom, right, top]")
    try:
        plan = read_floor_plan(path := (folder / owner.plan).resolve(), owner.extent)
    except (ValueError, OSError) as error:
        raise InputError(f"{what}: {error}") from None
    return replace(owner, plan=str(path), extent=plan.extent)
