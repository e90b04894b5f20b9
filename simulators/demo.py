"""Simulated sensors, the service, the live map and a subscriber, as real processes."""

import collections
import contextlib
import math
import os
import subprocess
import sys
import tempfile
import time
import webbrowser
from collections.abc import Callable
from pathlib import Path

from rich.live import Live

from simulators.processes import start, start_tracker
from simulators.scenario import read_scenario
from tracker.cli.compiling import ensure_compiled
from tracker.display.board import TOPICS, Board
from tracker.display.terminal import live_view
from tracker.files.site_file import site_text
from tracker.logs import log, printable
from tracker.protocol import Json
from tracker.service import clock
from tracker.service.clients import Subscriber

_REFRESH = 0.2
_LINES = 5  # targets in each second's plain report


class Tally:
    def __init__(self) -> None:
        self.starts = collections.Counter(warm=0, ls=0, init=0)
        self.began, self._fixes, self._scored, self._squares = math.inf, 0, 0, 0.0

    def note(self, fix: Json, error: float | None) -> None:
        self.began = min(self.began, time.monotonic())
        self._fixes += 1
        self.starts.update([fix["start"]] if "start" in fix else [])
        if error is not None:
            self._scored, self._squares = self._scored + 1, self._squares + error**2

    def __str__(self) -> str:
        starts = ", ".join(f"{name} {count}" for name, count in self.starts.items())
        error = f"; true error {math.sqrt(self._squares / self._scored):.3f} m rms" if self._scored else ""
        return f"{self._fixes} fixes{error}; starts: {starts}"


def run_demo(scenario: str, duration: float, headless: bool, http: str, endpoints: list[str]) -> None:
    """`duration` counts from the first fix. `endpoints` are options of the tracker, and one that is killed
    is started again."""
    site, board, tally = read_scenario(scenario).site, Board(), Tally()
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as cleanup:
        site_path = Path(cleanup.enter_context(tempfile.TemporaryDirectory()), "site.toml")
        site_path.write_text(site_text(site, []), "utf-8")
        ensure_compiled(site)
        tracker, ready = start_tracker(cleanup, "--site", site_path, *endpoints)
        ranges, fixes = ("--ranges", ready["ranges"]), ("--fixes", ready["fixes"])
        subscriber = cleanup.enter_context(Subscriber(ready["fixes"], TOPICS))
        viewer = start(cleanup, "tracker", "view", *fixes, "--http", http, stdout=subprocess.PIPE)
        assert viewer.stdout is not None
        if not (url := cleanup.enter_context(viewer.stdout).readline().strip()):
            raise ChildProcessError("the live map did not start")
        sensors = start(
            cleanup, "simulators", "run", scenario, *ranges, "--forever", stderr=subprocess.DEVNULL
        )
        print(
            f"Live map: {url}\nRanges go to {ranges[1]}, fixes come from {fixes[1]}. Ctrl-C stops.",
            flush=True,
        )
        if not headless and _has_display():
            webbrowser.open(url)
        show = _plain_display(board) if headless or not sys.stdout.isatty() else _live_display(board, cleanup)
        while time.monotonic() < tally.began + duration:
            until = min(time.monotonic() + _REFRESH, tally.began + duration)
            while (left := until - time.monotonic()) > 0 and (received := subscriber.receive(left)):
                board.note(*received)
                if received[0].startswith("fix/"):
                    tally.note(received[1], board.error(received[1]))
            show()
            if sensors.poll() is not None or viewer.poll() is not None:
                raise ChildProcessError("the simulated sensors or the live map stopped")
            if board.state == "gone" and tracker.poll() is not None:
                log.warning("the tracker stopped; starting it again")
                tracker, _ = start_tracker(cleanup, "--site", site_path, *ranges, *fixes)
    print(tally)


def _has_display() -> bool:
    return sys.platform != "linux" or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def _live_display(board: Board, cleanup: contextlib.ExitStack) -> Callable[[], None]:
    screen = cleanup.enter_context(Live(auto_refresh=False))
    return lambda: screen.update(live_view(board, screen.console.height), refresh=True)


def _plain_display(board: Board) -> Callable[[], None]:
    told, due = 0, 0.0

    def show() -> None:
        nonlocal told, due
        lines = []
        for event in board.events_after(told):
            told = event.number
            lines.append(f"* {event.text}")
        if board.state == "live" and time.monotonic() >= due:
            due = time.monotonic() + 1.0
            lines += [
                _line(board, board.targets[name].fix_at(clock.now()))
                for name in sorted(board.targets)[:_LINES]
            ]
        for line in lines:
            print(printable(line), flush=True)

    return show


def _line(board: Board, fix: Json) -> str:
    text = f"{fix['time']:7.1f} s  {fix['target']:<10}{fix['status']:<9}"
    if "position" in fix:
        text += "".join(f"{each:z8.2f}" for each in fix["position"]) + f"  radius {fix['radius']:.2f}"
        text += "" if (error := board.error(fix)) is None else f"  error {error:.2f}"
    return " ".join([text, fix.get("start", ""), *fix["flags"]])
