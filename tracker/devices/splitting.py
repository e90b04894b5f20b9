"""A stream of text as lines and JSON objects. An object may span lines, or have no line ending at all."""

import json
import re
from collections.abc import Iterator
from typing import NamedTuple

from tracker.protocol import MAX_MESSAGE_BYTES, Json

_BREAK = re.compile(r'[\r\n]|\{(?=\s*(?:"|\Z))')
_LINE_END = re.compile(r"[\r\n]")
_BETWEEN_OBJECTS = " \t\x00\ufeff[],"
_LONGEST_TOKEN = 9  # -Infinity: an error this near the end may only mean that the rest is yet to come
_decode = json.JSONDecoder().raw_decode  # unlike msgspec's decoder it takes NaN, which Python writes


class Piece(NamedTuple):
    text: str
    fields: Json | None = None  # if the text ends in an object
    before: str = ""  # what stands before that


class Splitter:
    def __init__(self) -> None:
        self._rest = ""

    def take(self, text: str, is_last: bool = False) -> Iterator[Piece]:
        text, at = self._rest + text + "\n" * is_last, 0
        while (found := _next_piece(text, at, is_last)) is not None:
            piece, at = found
            if piece.fields is not None:
                yield from _unwrapped(piece)
            elif piece.text.strip(_BETWEEN_OBJECTS):
                yield piece
        self._rest = text[at:]


def _next_piece(text: str, at: int, is_last: bool) -> tuple[Piece, int] | None:
    """The piece that starts at `at` and where it ends, or None if more text is needed."""
    is_overlong = len(text) - at > MAX_MESSAGE_BYTES
    if not (found := _BREAK.search(text, at)):
        return (Piece(text[at:]), len(text)) if is_overlong else None
    if found[0] != "{":
        return Piece(text[at : found.start()]), found.end()
    try:
        fields, end = _decode(text, found.start())
        return Piece(text[at:end], fields, text[at : found.start()]), end
    except json.JSONDecodeError as error:
        tail = text[error.pos :].lstrip()
        is_unfinished = len(tail) < _LONGEST_TOKEN or error.msg.startswith("Unterminated")
        if is_unfinished and not is_last and (not tail or not _LINE_END.search(tail)):
            # One too long to be a report may be a wrapper, whose contents are read one by one.
            return (Piece(""), found.end()) if is_overlong else None
    except (ValueError, RecursionError):
        pass
    # A broken object reaches to the end of its line, or to the next one that starts as it does.
    opening = re.escape(text[found.start() : found.start() + 6])
    if again := re.compile(rf"[\r\n]|{opening}").search(text, found.end()):
        return Piece(text[at : again.start()]), again.start()
    return (Piece(text[at:]), len(text)) if is_overlong else None


def _unwrapped(piece: Piece) -> Iterator[Piece]:
    """An object that holds nothing but a list of others, as in {"data": [...]}, stands for those."""
    match list((piece.fields or {}).items()):
        case [(key, [dict(), *_] as inner)] if key != "links":
            yield from (Piece(json.dumps(each), each) for each in inner if isinstance(each, dict))
        case _:
            yield piece
