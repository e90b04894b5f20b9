"""Reading and writing site files."""

import contextlib
import difflib
import os
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from tracker.errors import InputError
from tracker.files.read_options import ReadOptions
from tracker.files.site_floors import with_checked_floors
from tracker.files.text import TextFile
from tracker.protocol import MAX_ID_LENGTH, Json, as_builtin
from tracker.site.model import Body, Bounds, Floor, Origin, Sensor, Site, TargetKind, Zone
from tracker.site.polygons import Polygon

_TOML_LINE = re.compile(r"""\s*(\[[^\]]*\]\s*(#.*)?$|[\w."'-]+\s*=(?!\s*[;,|]?\s*$))""")
_NO_KEY = "error_map_content"
_TYPOGRAPHY = str.maketrans({"\u00a0": " ", "−": "-"})  # what a word processor or a web page leaves behind


def read_site(
    path: Path,
    options: ReadOptions | None = None,
    with_map: bool = True,
    heard: Callable[[list[str]], set[str]] | None = None,
) -> Site:
    """A table of sensors without ids takes those that are `heard`."""
    options = (options or ReadOptions()).general()
    file = TextFile(path, options.encoding)
    if _is_toml(file):
        fields = read_toml(file)
    else:
        from tracker.files.sensor_table import read_sensor_table

        fields = read_sensor_table(file, options, heard)
    if not with_map:
        fields.pop("error_map", None)
    try:
        return site_from(fields, path.parent)
    except InputError as error:
        raise file.error(str(error)) from None


def _is_toml(file: TextFile) -> bool:
    suffix = file.path.suffix.lower()
    first = next((line for _, line in file.head if not line.lstrip().startswith("#")), "")
    looks_like_it = bool(_TOML_LINE.match(first)) and "{" not in first[:3]
    return suffix == ".toml" or (suffix not in (".csv", ".json") and looks_like_it)


def toml_of(path: Path, site: Site, options: ReadOptions) -> str:
    """The text of the file that this site was read from, or new TOML if that is a table."""
    file = TextFile(path, options.encoding)
    if not _is_toml(file):
        return site_text(site, [])
    lines = dict(file)
    return "".join(f"{lines.get(number, '')}\n" for number in range(1, max(lines) + 1)).translate(_TYPOGRAPHY)


def named_map(path: Path) -> Path | None:
    """The map of errors that a site file names, whether or not the rest of it is sound."""
    with contextlib.suppress(InputError, OSError):
        if isinstance(name := read_toml(TextFile(path, None)).get("error_map"), str):
            return path.parent / name
    return None


def read_toml(file: TextFile) -> Json:
    try:
        return tomllib.loads("\n".join(line for _, line in file).translate(_TYPOGRAPHY))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise file.error(f"is not valid TOML: {error}") from None


def site_from_mapping(fields: object) -> Site:
    """From a caller's values, which are copied."""
    try:
        plain = msgspec.to_builtins(fields, enc_hook=as_builtin, str_keys=True)
    except (TypeError, RecursionError) as error:
        raise InputError(f"the site: {error}") from None
    if not isinstance(plain, dict):
        raise InputError(f"a site is a path or a dict, not {type(fields).__name__}")
    return site_from(plain)


def site_from(fields: Json, folder: Path = Path()) -> Site:
    sensors = fields.get("sensors")
    for key, kind in (("bounds", Bounds), ("origin", Origin)):
        refuse_unknown_keys(fields.get(key), kind, f" in {key}")
    refuse_unknown_keys(fields, Site, "")
    for pattern, entry in kinds.items() if isinstance(kinds := fields.get("targets"), dict) else ():
        if not isinstance(entry, dict):
            raise InputError(f'targets: {pattern} must stand under a pattern, such as [targets."*"]')
        refuse_unknown_keys(entry, TargetKind, f" in targets {pattern!r}")
        converted(entry, TargetKind, f"targets {pattern!r}: ")
    for name, entry in zones.items() if isinstance(zones := fields.get("zones"), dict) else ():
        _check_zone(name, entry)
    for name, entry in floors.items() if isinstance(floors := fields.get("floors"), dict) else ():
        refuse_unknown_keys(entry, Floor, f" in floor {name!r}")
        converted(entry, Floor, f"floor {name!r}: ")
    if isinstance(bodies := fields.get("bodies"), dict):
        _check_bodies(bodies)
    if not isinstance(sensors, dict) or not sensors:
        raise InputError("[sensors] must list at least one sensor")
    checked = {name: _sensor(name, entry) for name, entry in sensors.items()}
    site = _placed(replace(converted(fields | {"sensors": {}}, Site, ""), sensors=checked))
    odd = next((name for name, sensor in site.sensors.items() if len(sensor.position) != site.size), None)
    if odd is not None:
        raise InputError(
            f"sensors must be all 2-D or all 3-D, but {odd!r} differs from {next(iter(site.sensors))!r}"
        )
    if site.bounds is not None:
        _check_bounds(site, site.bounds)
    _check_height(site, site.target_height, "target_height")
    for pattern, target in site.targets.items():
        _check_height(site, target.height, f"the height of targets {pattern!r}")
        if target.position is not None and (len(target.position) != site.size or set(pattern) & set("*?")):
            raise InputError(
                f"reference {pattern!r} must be one id, with {site.size} coordinates like the sensors"
            )
    site = with_checked_floors(site, folder)
    if site.error_map is None:
        return site
    from tracker.files.error_map_file import with_error_map

    return with_error_map(site, folder.resolve() / site.error_map)


def refuse_unknown_keys(fields: object, kind: type[msgspec.Struct], where: str) -> None:
    known = [key for key in kind.__struct_fields__ if key != _NO_KEY]
    for key in fields if isinstance(fields, dict) else ():
        if key not in known:
            close = difflib.get_close_matches(key.lower(), known, 1, 0.7)
            hint = f"did you mean {close[0]!r}?" if close else f"the keys are {', '.join(known)}"
            raise InputError(f"unknown key {key!r}{where}: {hint}")


def converted(fields: object, kind: Any, where: str) -> Any:
    try:
        return msgspec.convert(fields, kind)
    except msgspec.ValidationError as error:
        raise InputError(where + str(error).replace("`$.", "`")) from None


def _sensor(name: str, entry: object) -> Sensor:
    if not isinstance(entry, dict) and name in Site.__struct_fields__:
        raise InputError(f"{name} must stand above [sensors], not below it")
    if not 0 < len(name) <= MAX_ID_LENGTH:
        raise InputError(f"a sensor's id must have 1 to {MAX_ID_LENGTH} characters: {name[:20]!r}")
    if not isinstance(entry, dict):
        raise InputError(f"sensor {name!r} must be written as {{ position = [x, y] }}")
    refuse_unknown_keys(entry, Sensor, f" in sensor {name!r}")
    sensor: Sensor = converted(entry, Sensor, f"sensor {name!r}: ")
    geographic = (sensor.latitude is not None) + (sensor.longitude is not None)
    if geographic != (0 if sensor.position else 2) or (sensor.position and sensor.altitude is not None):
        raise InputError(f"sensor {name!r} needs either a position, or a latitude and a longitude")
    is_flat = len(sensor.position) < 3 and sensor.altitude is None
    if sensor.tilt and (sensor.facing is None or (is_flat and abs(sensor.tilt) != 180)):
        raise InputError(
            f"sensor {name!r} has a tilt, which needs a facing, and a 3-D position unless it is 180"
        )
    return sensor


def _check_zone(name: str, entry: object) -> None:
    if not isinstance(entry, dict) or not 0 < len(name) <= MAX_ID_LENGTH:
        raise InputError(f"zones: {name[:20]!r} must be a table such as [zones.dock], with a short name")
    refuse_unknown_keys(entry, Zone, f" in zone {name!r}")
    zone: Zone = converted(entry, Zone, f"zone {name!r}: ")
    if zone.around is not None or zone.radius is not None:
        if zone.around is None or zone.radius is None or zone.polygon or zone.z:
            raise InputError(f"zone {name!r} moves, so it needs `around` and `radius`, and no polygon or z")
    elif len(zone.polygon) < 3:
        raise InputError(f"zone {name!r} needs a polygon of length >= 3, or `around` and `radius`")
    elif not Polygon(zone.polygon).area > 0:
        raise InputError(f"zone {name!r} has no area: list its corners in order around it")
    if zone.z is not None and zone.z[0] >= zone.z[1]:
        raise InputError(f"zone {name!r}: z must be [lowest, highest]")


def _check_bodies(bodies: Json) -> None:
    owners: dict[str, str] = {}
    for name, entry in bodies.items():
        if not isinstance(entry, dict) or not 0 < len(name) <= MAX_ID_LENGTH:
            raise InputError(
                f"bodies: {name[:20]!r} must be a table such as [bodies.cart], with a short name"
            )
        refuse_unknown_keys(entry, Body, f" in body {name!r}")
        for tag in converted(entry, Body, f"body {name!r}: ").tags:
            if tag in bodies:
                raise InputError(f"{tag!r} is both a body and a tag of {name!r}: give them different names")
            if owners.setdefault(tag, name) != name:
                raise InputError(f"tag {tag!r} is on two bodies, {owners[tag]!r} and {name!r}")


def _placed(site: Site) -> Site:
    """Place geographic sensors. Without an origin, the first is the origin and z is its altitude."""
    origin, sensors = site.origin, dict(site.sensors)
    for name, sensor in site.sensors.items():
        if sensor.latitude is not None and sensor.longitude is not None:
            from tracker.site.geography import to_site

            if origin is None and any(other.position for other in site.sensors.values()):
                raise InputError("sensors given both by position and by latitude need an origin")
            origin = origin or Origin(sensor.latitude, sensor.longitude)
            flat = sensor.altitude is None
            altitude = origin.altitude if sensor.altitude is None else sensor.altitude
            position = to_site(origin, sensor.latitude, sensor.longitude, altitude)[: 2 if flat else 3]
            sensors[name] = replace(sensor, position=position)
    return replace(site, sensors=sensors, origin=origin)


def _check_bounds(site: Site, bounds: Bounds) -> None:
    if len(bounds.min) != len(bounds.max) or len(bounds.min) > site.size:
        raise InputError(f"bounds need {site.size} coordinates in both min and max, like the sensors")
    for axis, low, high in zip("xyz"[: site.unknowns], bounds.min, bounds.max, strict=False):
        if low >= high:
            raise InputError(f"bounds: min must be below max, but {axis} runs from {low:g} to {high:g}")


def _check_height(site: Site, height: float | None, name: str) -> None:
    if height is not None and site.size == 2:
        raise InputError(f"{name} needs 3-D sensor positions")
    bounds = site.bounds
    if (
        height is not None
        and bounds
        and not site.floors
        and len(bounds.min) == 3
        and not bounds.min[2] <= height <= bounds.max[2]
    ):
        raise InputError(f"{name} lies outside the bounds")


def site_text(site: Site, remarks: list[str], folder: Path | None = None) -> str:
    """TOML, with the settings that differ from their defaults. It names other files as from its `folder`."""
    import tomlkit

    if folder is not None:
        floors = {
            name: replace(each, plan=seen_from(folder, each.plan)) for name, each in site.floors.items()
        }
        files = {"plan": seen_from(folder, site.plan), "error_map": seen_from(folder, site.error_map)}
        site = replace(site, floors=floors, **files)

    def inline(fields: Json) -> Any:
        table = tomlkit.inline_table()
        table.update(fields)
        return table

    document, sensors = tomlkit.document(), tomlkit.table()
    for remark in remarks:
        document.add(tomlkit.comment(remark))
    for key, value in _changed(site).items():
        if key not in ("sensors", "targets", "zones", "bodies", "floors"):
            document[key] = inline(value) if isinstance(value, dict) else value
    for name, sensor in site.sensors.items():
        fields = _changed(sensor)
        if sensor.latitude is not None:
            del fields["position"]
        sensors[name] = inline(fields)
    document["sensors"] = sensors
    if site.targets:
        document["targets"] = {pattern: _changed(kind) for pattern, kind in site.targets.items()}
    if site.zones:
        document["zones"] = {name: _changed(zone) for name, zone in site.zones.items()}
    if site.floors:
        document["floors"] = {name: _changed(floor) for name, floor in site.floors.items()}
    if site.bodies:
        document["bodies"] = {
            name: {"tags": inline(_changed(body)["tags"])} for name, body in site.bodies.items()
        }
    return tomlkit.dumps(document)


def seen_from(folder: Path, path: str | None) -> str | None:
    """A file near the folder is named relative to it, so that the two can be moved together."""
    with contextlib.suppress(ValueError):  # on another drive
        if path is not None and (near := Path(os.path.relpath(path, folder.resolve()))).parts.count("..") < 2:
            return near.as_posix()
    return path


def _changed(settings: msgspec.Struct) -> Json:
    values = ((field, getattr(settings, field.name)) for field in msgspec.structs.fields(settings))
    return {
        field.name: msgspec.to_builtins(value)
        for field, value in values
        if value != field.default and field.name != _NO_KEY
    }
