"""Cells that hold lists, in JSON or written out as in `(1, 2, 3)`.

Lists of one length that stand side by side give a row for each item. Any other list gives a column for each.
"""

import re
from collections.abc import Sequence
from typing import cast

from tracker.files.headers import PLACE_WORDS, ROLES, words

Cell = str | list[str]

_WRITTEN = re.compile(r"(?:array\()?(?:'\w', *)?[\[(]([^\[\](){}]*)[\])]\)?")
_ID_WORDS = {*ROLES["sensor"].split(), "sensor", "id"}
_MOST_COLUMNS = 256


class Lists:
    def __init__(self, names: list[str], preview: list[Sequence[Cell]]) -> None:
        self._width = len(names)
        lengths = {column: found for column in range(len(names)) if (found := _lengths(preview, column))}
        self._side_by_side = _side_by_side(names, lengths)
        self._widened = {
            column: min(max(found), _MOST_COLUMNS)
            for column, found in lengths.items()
            if column not in self._side_by_side
        }
        self.added_names = [
            name for column, count in self._widened.items() for name in _item_names(names[column], count)
        ]

    def rows(self, cells: Sequence[Cell]) -> list[list[str]]:
        if not self._side_by_side and not self._widened and list not in map(type, cells):
            return [cast("list[str]", cells)]
        cells = [*cells, *[""] * (self._width - len(cells))]
        row = [cell if isinstance(cell, str) else f"[{', '.join(cell)}]" for cell in cells]
        for column, count in self._widened.items():
            row += ((_items(cells[column]) or []) + [""] * count)[:count]
        lists = [_items(cells[column]) or [] for column in self._side_by_side]
        if len(set(map(len, lists))) != 1:  # left as they are, for the reader to refuse
            return [row]
        rows = []
        for items in zip(*lists, strict=True):
            own = dict(zip(self._side_by_side, items, strict=True))
            rows.append([own.get(column, cell) for column, cell in enumerate(row)])
        return rows


def _items(cell: Cell) -> list[str] | None:
    if isinstance(cell, list):
        return cell
    if not cell.endswith(("]", ")")) or not (found := _WRITTEN.fullmatch(cell)):
        return None
    inside = found[1].strip().rstrip(",")
    items = re.split("[,;]", inside) if re.search("[,;]", inside) else inside.split()
    return [item.strip(" '\"") for item in items]


def _lengths(preview: list[Sequence[Cell]], column: int) -> list[int]:
    """Of the column's list in each row, or nothing if it is no column of lists."""
    cells = [row[column] if column < len(row) else "" for row in preview]
    first = [cell for cell in cells if cell][:9]
    if 2 * sum(_items(cell) is not None for cell in first) <= len(first):
        return []
    lengths = [len(_items(cell) or ()) for cell in cells]
    return lengths if max(lengths) > 1 or isinstance(first[0], list) else []


def _side_by_side(names: list[str], lengths: dict[int, list[int]]) -> list[int]:
    """Those as long as a list of ids, or else all of them if they agree."""

    def alike(column: int) -> list[int]:
        def agreement(other: int) -> float:
            return sum(map(int.__eq__, lengths[column], lengths[other])) / len(lengths[column])

        return [other for other in free if agreement(other) > 0.8]

    free = [column for column in lengths if not words(names[column]) & PLACE_WORDS]
    ids = [each for each in free if {word.removesuffix("s") for word in words(names[each])} & _ID_WORDS]
    for column in ids or free[:1]:
        if len(group := alike(column)) > 1 and (ids or group == free):
            return group
    return []


def _item_names(name: str, count: int) -> list[str]:
    if count <= 3 and words(name) & PLACE_WORDS:
        return [f"{name}.{axis}" for axis in "xyz"[:count]]
    return [f"{name}{index}" for index in range(count)]
