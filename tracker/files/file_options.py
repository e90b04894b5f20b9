"""Which of a command's files each `--header` and `--column` is meant for."""

import dataclasses
from collections.abc import Sequence

from tracker.files.grids import under_each_header
from tracker.files.headers import heading
from tracker.files.range_table import Content, own_header
from tracker.files.read_options import ReadOptions
from tracker.files.text import TextFile
from tracker.protocol import MOTIONS


def for_each(files: Sequence[TextFile], sensors: list[str], options: ReadOptions) -> list[ReadOptions]:
    """One that begins with a file's name and a colon is for that file. Any other is for those that it suits.

    What suits no file is given to all, to be refused with the reason.
    """
    header, own_headers = _headers(files, options)
    own_columns: list[dict[str, str]] = [{} for _ in files]
    columns: dict[str, str] = {}
    for role, name in options.columns.items():
        at, rest = _addressed(files, role)
        (columns if at is None else own_columns[at])[rest] = name
    plain = dataclasses.replace(options, header=(), headers=(), columns={})
    is_open = len(files) > 1 and bool(header or columns)
    known = [own_header(file, sensors, plain) if is_open else None for file in files]

    takes_header = [each is None or (each.has_ranges and each.width == len(header)) for each in known]
    for at in range(len(files)):
        if not own_headers[at] and (takes_header[at] or not any(takes_header)):
            own_headers[at] = header
    for role, name in columns.items():
        suits = [_suits(role, name, *each) for each in zip(files, known, own_headers, strict=True)]
        for at in range(len(files)):
            if suits[at] or not any(suits):
                own_columns[at].setdefault(role, name)
    return [
        dataclasses.replace(plain, header=names, columns=chosen)
        for names, chosen in zip(own_headers, own_columns, strict=True)
    ]


def _headers(
    files: Sequence[TextFile], options: ReadOptions
) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    """The one that names no file, and each file's own."""
    general: tuple[str, ...] = ()
    own: list[tuple[str, ...]] = [()] * len(files)
    for names in options.headers or filter(None, [options.header]):
        at, first = _addressed(files, names[0])
        if at is None:
            general = names
        else:
            own[at] = (first, *names[1:])
    return general, own


def _addressed(files: Sequence[TextFile], text: str) -> tuple[int | None, str]:
    for spelling in (str, lambda path: path.name):
        for at, file in enumerate(files):
            if text.startswith(prefix := f"{spelling(file.path)}:"):
                return at, text.removeprefix(prefix)
    return None, text


def _suits(role: str, name: str, file: TextFile, known: Content | None, header: tuple[str, ...]) -> bool:
    if not name:
        return True
    if name.isdigit() or "*" in name:
        return known is None or known.has_ranges != (role in MOTIONS)
    names = header or (each for grid in under_each_header(file, most=10) for each in grid.names)
    wanted = {name.casefold(), heading(name).name.casefold()}
    return any(each.casefold() in wanted for each in names) or any(
        f'"{name}"' in line for _, line in file.head
    )
