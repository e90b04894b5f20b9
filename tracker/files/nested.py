"""Nested data, from JSON or YAML, as the table that it stands for."""

import itertools
import json
from collections.abc import Iterable, Iterator
from typing import Any

from tracker.devices.splitting import Splitter
from tracker.files.headers import words
from tracker.files.text import Line, TextFile, with_ends
from tracker.protocol import Json

Record = tuple[int, Json]  # and its line number

_SAMPLE, _SAMPLE_LINES = 400, 50_000  # rows from which the columns are taken
_DEEPEST = 8
PLACE_WORDS = {
    "position",
    "positions",
    "pos",
    "location",
    "loc",
    "coordinates",
    "coords",
    "xyz",
    "translation",
    "point",
}


def hold_json(file: TextFile) -> None:
    """If the file holds JSON objects, its lines become the rows of a table."""
    if not any("{" in line for _, line in file.head):
        return
    lines, trial = itertools.tee(file)
    sample = list(itertools.islice(_objects(itertools.islice(trial, _SAMPLE_LINES)), _SAMPLE))
    if sample:
        hold_records(file, sample, _objects(lines))
    else:
        file.hold(lines)


def hold_records(file: TextFile, sample: Iterable[Record], records: Iterable[Record]) -> None:
    keys = list(dict.fromkeys(key for _, fields in sample for row in rows_of(fields) for key in row))
    lines = ((number, _line(map(row.get, keys))) for number, fields in records for row in rows_of(fields))
    file.hold(itertools.chain([(0, _line(keys))], lines))
    file.is_nested = True


def rows_of(fields: Json, prefix: str = "", depth: int = 0) -> list[Json]:
    """Inner names are joined with points. A list of objects gives a row for each, as do equal lists."""
    shared: Json = {}
    parts: list[list[Json]] = []
    for key, value in fields.items():
        if (
            isinstance(value, list)
            and len(value) in (2, 3)
            and words(key) & PLACE_WORDS
            and _are_plain(value)
        ):
            value = dict(zip("xyz", value, strict=False))
        if depth < _DEEPEST and isinstance(value, dict):
            parts.append(rows_of(value, f"{prefix}{key}.", depth + 1))
        elif depth < _DEEPEST and isinstance(value, list) and all(isinstance(each, dict) for each in value):
            parts.append(
                [row for each in value for row in rows_of(each, f"{prefix}{key}.", depth + 1)] or [{}]
            )
        else:
            shared[prefix + key] = value
    lists = {key: value for key, value in shared.items() if isinstance(value, list) and value}
    if len(lists) > 1 and len(set(map(len, lists.values()))) == 1:
        parts.append([dict(zip(lists, values, strict=True)) for values in zip(*lists.values(), strict=True)])
    for part in parts:
        shared |= part[0] if len(part) == 1 else {}
    return [shared | row for part in parts if len(part) > 1 for row in part] or [shared]


def _are_plain(values: list[Any]) -> bool:
    return not any(isinstance(each, dict | list) for each in values)


def _objects(lines: Iterable[Line]) -> Iterator[Record]:
    splitter = Splitter()
    for number, line in with_ends(lines):
        for piece in splitter.take(line):
            if piece.fields is not None and not piece.before.strip(" \t[,"):
                yield number, piece.fields


def _line(values: Iterable[object]) -> str:
    cells = (
        "" if value is None else value if isinstance(value, str) else json.dumps(value) for value in values
    )
    return "\t".join('"' + cell.replace('"', '""') + '"' for cell in cells)
