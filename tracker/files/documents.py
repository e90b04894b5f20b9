"""Whole JSON and YAML files of places. They are read as data alone, and every value stays text."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from tracker.files.grids import Grid
from tracker.files.headers import ROLES, heading, unit_named, words
from tracker.files.nested import grid_of, rows_of
from tracker.files.read_options import LENGTH_UNITS
from tracker.files.text import TextFile
from tracker.logs import log
from tracker.protocol import Json

_MOST_BYTES, _MOST_VALUES = 4_000_000, 1_000_000  # the second with every alias written out
_YAML_START = re.compile(r"""---|%YAML|- |-$|[\w"'./ -]+:(\s*(#.*)?$| +[-\[{&"'\w])""")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_SENSOR_WORDS = {*ROLES["sensor"].split(), "sensor", "hydrophone"}
_AXES = {"x", "y", "z", "latitude", "longitude", "altitude", "lat", "lon", "alt"}
Found = tuple[str, list[Json], str | None]  # where a list of places stands, its records, and their unit


def is_yaml(file: TextFile) -> bool:
    """A table's title may have a colon too, so without the suffix most lines must look like it."""
    lines = [line.strip() for _, line in file.head if not line.lstrip().startswith("#")]
    alike = sum(bool(_YAML_START.match(line)) for line in lines)
    return file.path.suffix.lower() in (".yaml", ".yml") or alike > 0.8 * len(lines) > 0


def is_json(file: TextFile) -> bool:
    return bool(
        re.match(r'\s*(\[\s*)*(\{\s*"|\[\s*[-\d"])', " ".join(line[:80] for _, line in file.head[:4]))
    )


def places_grid(file: TextFile, key_role: str) -> Grid:
    """Where places stand under keys, those fill the column `key_role`."""
    document = _loaded(file)
    found = list(_collections(document, "", None, key_role))
    named = [each for each in found if {word.removesuffix("s") for word in words(each[0])} & _SENSOR_WORDS]
    if len(found := (named if key_role == "sensor" else []) or found) != 1:
        several = f"has places under {' and '.join(repr(each[0][:40]) for each in found[:4])}: keep one list"
        raise file.error(
            several if found else "has no list of places, such as `A1: {x: 0, y: 0}` or `A1: [0, 0]`"
        )
    path, records, unit = found[0]
    if (
        path
        and isinstance(document, dict)
        and (others := [key for key in document if key != path.split(".")[0]])
    ):
        log.warning(f"only {path} is read", file=str(file.path), ignored=others[:20], always=True)
    rows = (row for record in records for row in rows_of(record))
    numbered = [(number, _in_unit(row, unit)) for number, row in enumerate(rows, 1)]
    file.place_name = "entry"
    return grid_of(numbered, numbered)


def _loaded(file: TextFile) -> Any:
    lines, size = [], 0
    for _, line in file:
        lines.append(line)
        if (size := size + len(line) + 1) > _MOST_BYTES:
            raise file.error(f"is over {_MOST_BYTES // 10**6} MB, which is too large: save it as CSV")
    text = "\n".join(lines)
    try:
        if is_json(file) and file.path.suffix.lower() not in (".yaml", ".yml"):
            return json.loads(text, parse_float=str, parse_int=str, object_pairs_hook=_mapping)
        return _from_yaml(re.sub(r"\A%YAML:.*", "", text))  # that first line is OpenCV's own
    except (ValueError, RecursionError) as error:
        raise file.error(f"cannot be read: {' '.join(str(error).split())[:200]}") from None


def _from_yaml(text: str) -> Any:
    """Only the nodes are built, so no tag can name a class, and an id such as 010 stays as it is."""
    import yaml

    left = _MOST_VALUES

    def plain(node: yaml.Node) -> Any:
        nonlocal left
        if (left := left - 1) < 0:
            raise ValueError(f"its aliases stand for over {_MOST_VALUES:,} values")
        if isinstance(node, yaml.MappingNode):
            own = _mapping((str(plain(key)), plain(value)) for key, value in node.value)
            return (merged if isinstance(merged := own.pop("<<", None), dict) else {}) | own
        return list(map(plain, node.value)) if isinstance(node, yaml.SequenceNode) else node.value

    try:
        documents = [each for each in map(plain, yaml.compose_all(text, yaml.BaseLoader)) if each]
    except yaml.YAMLError as error:
        raise ValueError(
            re.sub(r'in "<unicode string>", ([^:]*):.*?\^', r"at \1", str(error), flags=re.S)
        ) from None
    return documents[0] if len(documents) == 1 else documents


def _mapping(pairs: Iterable[tuple[str, Any]]) -> Json:
    fields: Json = {}
    for key, value in pairs:
        if key in fields:
            raise ValueError(f"{key[:40]!r} is listed twice")
        fields[key] = value
    return fields


def _collections(value: Any, path: str, unit: str | None, key_role: str, depth: int = 0) -> Iterator[Found]:
    """An entry that is no place stays among those that are, so that it is refused by its name."""
    if isinstance(value, list):
        records = list(map(_as_record, value))
        if 2 * sum(map(_is_place, records)) > len(records):
            yield path, records, unit
    elif isinstance(value, dict) and depth < 8:
        unit = _unit_of(value) or unit
        entries = {key: each for key, each in value.items() if isinstance(each, dict | list)}
        entries |= _gathered(value)
        inner = [
            found
            for key, each in entries.items()
            for found in _collections(each, f"{path}.{key}".lstrip("."), unit, key_role, depth + 1)
        ]
        keyed = [_keyed(_as_record(each), key_role, key) for key, each in _by_id(entries).items()]
        if records := _from_columns(entries, key_role):
            yield path, records, unit
        elif not inner and sum(map(_is_place, keyed)) > 1:
            yield path, keyed, unit
        else:
            yield from inner


def _gathered(fields: Json) -> Json:
    """Flat parameters such as `anchor1_x` and `anchor1_y`, as places."""
    places: Json = {}
    for key, value in fields.items():
        if isinstance(value, str) and (found := re.fullmatch(r"(.+?)[_./]([xyz])", key)):
            places.setdefault(found[1], {})[found[2]] = value
    places = {key: axes for key, axes in places.items() if {"x", "y"} <= axes.keys() and key not in fields}
    return places if len(places) > 2 else {}


def _by_id(entries: Json) -> Json:
    """A list of ids picks the entries whose keys end in them, as `anchor_7` does in 7, and names them."""
    for ids in entries.values():
        if isinstance(ids, list) and len(ids) > 2 and all(isinstance(each, str) and each for each in ids):
            for key in entries:
                prefix = key.removesuffix(ids[0])
                if key.endswith(ids[0]) and all(prefix + each in entries for each in ids):
                    return {each: entries[prefix + each] for each in ids}
    return entries


def _as_record(entry: Any) -> Json:
    return entry if isinstance(entry, dict) else {"position": entry} if _is_point(entry) else {}


def _from_columns(columns: Json, key_role: str) -> list[Json]:
    """From lists side by side, or from pandas, which keys each column by the rows' ids."""
    sizes = set(map(len, columns.values()))
    if len(sizes) != 1 or len(columns) < 2 or len(set(map(type, columns.values()))) != 1:
        return []
    first = next(iter(columns.values()))
    if isinstance(first, dict):
        rows = {row: {key: dict(each).get(row) for key, each in columns.items()} for row in first}
        records = [_keyed(fields, key_role, row) for row, fields in rows.items()]
    else:
        records = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    has_axes = len({heading(key).key for key in columns} & _AXES) > 1
    has_points = (
        isinstance(first, list)
        and any(all(map(_is_point, each)) for each in columns.values())
        and not all(isinstance(each, list | dict) for column in columns.values() for each in column)
    )
    return records if has_axes or has_points else []


def _keyed(fields: Json, key_role: str, key: str) -> Json:
    """A record's own id wins over its key, which is then only a label."""
    own = next(
        (name for name in fields if heading(name).key in ("id", key_role, *ROLES[key_role].split())), None
    )
    return {key_role: key if own is None else fields[own]} | {
        name: each for name, each in fields.items() if name != own
    }


def _is_point(value: Any) -> bool:
    return (
        isinstance(value, list)
        and len(value) in (2, 3)
        and all(isinstance(each, str) and _NUMBER.fullmatch(each) for each in value)
    )


def _is_place(value: Any) -> bool:
    if not isinstance(value, dict) or len(rows := rows_of(value)) != 1:
        return False
    names = [
        heading(name.rpartition(".")[2]).key for name, each in rows[0].items() if not isinstance(each, list)
    ]
    return any(name.endswith("x") or name in ("lat", "latitude") for name in names) and any(
        name.endswith("y") or name in ("lon", "lng", "longitude") for name in names
    )


def _unit_of(fields: Json) -> str | None:
    stated = (
        each for key, each in fields.items() if words(key) & {"unit", "units"} and isinstance(each, str)
    )
    return next((unit for unit in map(unit_named, stated) if unit in LENGTH_UNITS), None)


def _in_unit(row: Json, unit: str | None) -> Json:
    unit = _unit_of(row) or unit
    return {
        key: f"{each} {unit}"
        if unit and key[-1:].lower() in ("x", "y", "z") and _NUMBER.fullmatch(str(each))
        else each
        for key, each in row.items()
    }
