"""Tables for a terminal. Ids are always plain text, never markup or control codes."""

import heapq
import time
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

from tracker.display.board import Board
from tracker.display.events import ROUTINE
from tracker.logs import printable
from tracker.protocol import Json
from tracker.service import clock

Cell = str | float | None

_COLOURS = {"good": "green", "degraded": "yellow", "none": "red"}
_NOTICES = {"connecting": "waiting for a tracker", "waiting": "waiting for ranges", "gone": "tracker gone"}
_EVENTS = 5
_OPTIONAL = ("z", "x,y status", "x,y radius", "error", "floor", "zones")
_LIVE_COLUMNS = (
    "target",
    "status",
    "x",
    "y",
    "z",
    "radius",
    "x,y status",
    "x,y radius",
    "error",
    "floor",
    "zones",
    "start",
    "flags",
    "excluded",
)


def table(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> Table:
    """Numbers stand to the right, with three decimals unless they are whole."""
    rows = list(rows)
    result = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(header):
        is_text = any(isinstance(row[index], str) and not row[index].endswith("%") for row in rows)  # type: ignore[union-attr]
        result.add_column(name, justify="left" if is_text else "right", overflow="fold")
    for row in rows:
        result.add_row(*map(_text, row))
    return result


def print_table(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    console = Console()
    if not console.is_terminal:
        console.width = 200
    console.print(table(header, rows))


def percent(share: float | None) -> str | None:
    return None if share is None else f"{100 * share:.1f}%"


def live_view(board: Board, height: int) -> Group:
    room = max(height - _EVENTS - 8, 1)
    board.sweep()
    rows = [
        _facts(board, board.targets[name].fix_at(clock.now()))
        for name in heapq.nsmallest(room, board.targets)
    ]
    header = [name for name in _LIVE_COLUMNS if name not in _OPTIONAL or any(row[name] for row in rows)]
    summary = _NOTICES.get(board.state) or f"{len(board.targets)} targets, {len(rows)} shown"
    sensors = board.status.get("sensors", {})
    if unwell := [f"{name} {each['state']}" for name, each in sensors.items() if each["state"] != "ok"]:
        summary += f"; sensors: {', '.join(unwell[:8])}"
    events = sorted(board.events, key=lambda event: event.level != ROUTINE)[-_EVENTS:]
    ahead = clock.correction()
    return Group(
        table(header, [[row[name] for name in header] for row in rows]),
        Text(),
        Text(printable(summary), "bold"),
        *([Text(printable(board.status["problem"]), "red")] if "problem" in board.status else []),
        *(
            Text(f"{time.strftime('%X', time.localtime(e.time + ahead))} {printable(e.text)}", "dim")
            for e in sorted(events)
        ),
    )


def _facts(board: Board, fix: Json) -> dict[str, Cell]:
    """The horizontal status and radius are left out where there is no height for them to differ by."""
    x, y, z = [*fix.get("position", ()), None, None, None][:3]
    flat = fix.get("horizontal_status"), fix.get("horizontal_radius")
    flat = (None, None) if flat == (fix["status"], fix.get("radius")) else flat
    words = " ".join(fix["flags"]), " ".join(fix.get("excluded", ()))
    cells = (
        fix["target"],
        fix["status"],
        x,
        y,
        z,
        fix.get("radius"),
        *flat,
        board.error(fix),
        fix.get("floor"),
        " ".join(fix.get("zones", ())),
        fix.get("start"),
        *words,
    )
    return dict(zip(_LIVE_COLUMNS, cells, strict=True))


def _text(cell: Cell) -> Text:
    if isinstance(cell, str):
        return Text(printable(cell), _COLOURS.get(cell, ""))
    return Text("" if cell is None else str(cell) if isinstance(cell, int) else f"{cell:z.3f}")
