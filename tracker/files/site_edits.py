"""Changing a site file, while its comments, its order and all that is not edited stay as they are."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec
import tomlkit
from msgspec import UNSET, UnsetType

from tracker.errors import InputError
from tracker.files.site_file import seen_from, site_from
from tracker.protocol import Id, Json, Number, Point, Sigma
from tracker.site.geography import to_wgs84
from tracker.site.model import Site

_FILES = "plan", "extent", "error_map"


class SensorEdit(msgspec.Struct):
    position: Point
    position_sigma: Sigma | None = None
    was: Id | None = None  # its id before


class ZoneEdit(msgspec.Struct):
    polygon: list[tuple[Number, Number]]
    floor: str | None = None
    was: Id | None = None


class PlanEdit(msgspec.Struct):
    plan: str
    extent: tuple[Number, Number, Number, Number] | None = None  # a ROS map has its own


class Edits(msgspec.Struct):
    """None deletes. The plans are by floor, where "" stands for a site without floors."""

    sensors: dict[Id, SensorEdit | None] = {}
    zones: dict[Id, ZoneEdit | None] = {}
    plans: dict[str, PlanEdit] = {}
    target_height: Number | UnsetType | None = UNSET


def parsed(text: str) -> tomlkit.TOMLDocument:
    try:
        return tomlkit.parse(text)
    except (tomlkit.exceptions.TOMLKitError, RecursionError) as error:
        raise InputError(f"the site is not valid TOML: {error}") from None


def site_without_files(document: tomlkit.TOMLDocument) -> Site:
    """It is checked, but no file that it names is opened."""
    fields: Json = document.unwrap()
    floors = fields.get("floors")
    for table in [fields, *(floors.values() if isinstance(floors, dict) else ())]:
        for key in _FILES if isinstance(table, dict) else ():
            table.pop(key, None)
    return site_from(fields)


def edit(document: tomlkit.TOMLDocument, edits: Edits) -> None:
    """A site that had sensors must be sound before, and any must be afterwards."""
    origin = site_without_files(document).origin if document.get("sensors") else None
    if edits.target_height is not UNSET:
        _set(document, {"target_height": edits.target_height})
    for floor, plan in edits.plans.items():
        if floor and floor not in document.get("floors", {}):
            raise InputError(f"the site has no floor {floor!r}")
        _set(document["floors"][floor] if floor else document, msgspec.structs.asdict(plan))
    for name, entry in _entries(document, "sensors", edits.sensors).items():
        sensor = edits.sensors[name]
        assert sensor is not None
        is_geographic = origin is not None and "latitude" in entry
        place = (
            to_wgs84(origin, sensor.position) if origin and is_geographic else {"position": sensor.position}
        )
        _set(entry, {**place, "position_sigma": sensor.position_sigma})
    for name, entry in _entries(document, "zones", edits.zones).items():
        zone = edits.zones[name]
        assert zone is not None
        _set(entry, {"polygon": zone.polygon, "floor": zone.floor})
    site_without_files(document)


def name_files_from(folder: Path, document: Any, site: Site) -> None:
    """For a copy of the site's file in another folder."""
    _set(document, {"plan": seen_from(folder, site.plan), "error_map": seen_from(folder, site.error_map)})
    for name, floor in site.floors.items():
        _set(document["floors"][name], {"plan": seen_from(folder, floor.plan)})


def _entries(document: Any, key: str, edits: Mapping[str, SensorEdit | ZoneEdit | None]) -> dict[str, Any]:
    """Delete and rename, and return the entries that are left to be filled in."""
    if not edits:
        return {}
    table = document.setdefault(key, tomlkit.table())
    renamed = {
        name: table[each.was]
        for name, each in edits.items()
        if each and each.was and each.was != name and each.was in table
    }
    for name, each in edits.items():
        if each is None or name in renamed:
            table.pop(each.was if each else name, None)
    for name, each in edits.items():
        if each is not None and (name in renamed or name not in table):
            table[name] = renamed.get(name, tomlkit.inline_table())
    return {name: table[name] for name, each in edits.items() if each is not None}


def _set(table: Any, values: Json) -> None:
    for key, value in msgspec.to_builtins(values).items():
        if value is None:
            table.pop(key, None)
        elif key not in table or table[key] != _as_lists(value):
            table[key] = _as_lists(value)


def _as_lists(value: Any) -> Any:
    return list(map(_as_lists, value)) if isinstance(value, list | tuple) else value
