"""Tables for a terminal. Ids are always plain text, never markup or control codes."""

import heapq
import time
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

from tracker.display.board import Board
from tracker.logs import printable

Cell = str | float | None

_COLOURS = {"good": "green", "degraded": "yellow", "none": "red"}
_NOTICES = {"connecting": "waiting for a tracker", "waiting": "waiting for ranges", "gone": "tracker gone"}
_EVENTS = 5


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
    header = ["target", "status", "x", "y", "z", "radius", "error", "start", "flags", "excluded"]
    rows: list[list[Cell]] = []
    for name in heapq.nsmallest(room, board.targets):
        fix = board.targets[name].fix
        row = [name, fix["status"], *[*fix.get("position", ()), None, None, None][:3], fix.get("radius")]
        row += [board.error(fix), fix.get("start"), " ".join(fix["flags"]), " ".join(fix.get("excluded", ()))]
        rows.append(row)
    used = [
        at for at, name in enumerate(header) if name not in ("z", "error") or any(row[at] for row in rows)
    ]
    summary = _NOTICES.get(board.state) or f"{len(board.targets)} targets, {len(rows)} shown"
    sensors = board.status.get("sensors", {})
    if unwell := [f"{name} {each['state']}" for name, each in sensors.items() if each["state"] != "ok"]:
        summary += f"; sensors: {', '.join(unwell[:8])}"
    events = list(board.events)[-_EVENTS:]
    return Group(
        table([header[at] for at in used], [[row[at] for at in used] for row in rows]),
        Text(),
        Text(printable(summary), "bold"),
        *(Text(f"{time.strftime('%X', time.localtime(e.time))} {printable(e.text)}", "dim") for e in events),
    )


def _text(cell: Cell) -> Text:
    if isinstance(cell, str):
        return Text(printable(cell), _COLOURS.get(cell, ""))
    return Text("" if cell is None else str(cell) if isinstance(cell, int) else f"{cell:z.3f}")
