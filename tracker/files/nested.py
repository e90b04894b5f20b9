"""Nested data, from JSON or YAML, as the table that it stands for."""

import itertools
import json
from collections.abc import Iterable, Iterator
from typing import Any

from tracker.devices.splitting import Splitter
from tracker.files.grids import Grid, Numbered
from tracker.files.headers import PLACE_WORDS, words
from tracker.files.lists import Cell
from tracker.files.text import Line, TextFile, with_ends
from tracker.protocol import Json

Record = tuple[int, Json]  # and its line number

_SAMPLE = 400  # records from which the columns are taken,
_SAMPLE_LINES = 50_000  # as far as they stand in so many lines
_DEEPEST = 8


def json_grid(file: TextFile) -> Grid | None:
    """None if the file holds no JSON objects."""
    if not any("{" in line for _, line in file.head):
        return None
    sample = list(itertools.islice(_objects(itertools.islice(file.peek(), _SAMPLE_LINES)), _SAMPLE))
    return grid_of(sample, _objects(file)) if sample else None


def grid_of(sample: list[Record], records: Iterable[Record]) -> Grid:
    keys = list(dict.fromkeys(key for _, fields in sample for row in rows_of(fields) for key in row))

    def rows(some: Iterable[Record]) -> Iterator[Numbered]:
        for number, fields in some:
            for row in rows_of(fields):
                if any(cells := [_cell(row.get(key)) for key in keys]):
                    yield number, cells

    return Grid(keys, 0, lambda: itertools.islice(rows(sample), _SAMPLE), rows(records), is_nested=True)


def rows_of(fields: Json, prefix: str = "", depth: int = 0) -> list[Json]:
    """Inner names are joined with points. A list of objects gives a row for each."""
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


def _cell(value: object) -> Cell:
    return list(map(_text, value)) if isinstance(value, list) else _text(value)


def _text(value: object) -> str:
    return "" if value is None else value.strip() if isinstance(value, str) else json.dumps(value)
