"""How long questions to a week's history take, beside an hour's: python -m scripts.history

Thirty tags move all the time and give a fix a second, so nothing is thinned. The week takes about 2 GB.
"""

import contextlib
import json
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable
from pathlib import Path

from scripts.tables import print_markdown
from simulators.processes import start
from tracker.history.schema import open_to_write

TAGS = 30
START = 1_780_012_800
_VISIT = 300  # seconds from one to the next
_FIXES = """
WITH RECURSIVE steps (step) AS (SELECT 0 UNION ALL SELECT step + 1 FROM steps WHERE step + 1 < :seconds)
INSERT INTO fixes
SELECT :start + step, target, 0.1 * abs((step + 20 * rowid) % 600 - 300), 0.1 * abs(step % 410 - 205),
    NULL, NULL, 0.25, 'good', nullif(min(step, 1), 0), step % 500 = 0, step % 97 = 0, NULL
FROM steps CROSS JOIN targets
"""


def fill(database: sqlite3.Connection, seconds: int) -> None:
    """In the order of time, as a live writer leaves the pages."""
    names = [f"tag{number}" for number in range(TAGS)]
    zones = {f"zone{k}": {"polygon": [[k, 0], [k + 1, 0], [k + 1, 9]]} for k in range(5)}
    with database:
        database.execute(
            "INSERT INTO sites VALUES (0, ?)", [json.dumps({"site": {"zones": zones}, "sensors": {}})]
        )
        database.executemany(
            "INSERT INTO targets (target, time) VALUES (?, ?)", [(each, START + seconds) for each in names]
        )
        database.execute(_FIXES, {"start": START, "seconds": seconds})
        for at in range(START, START + seconds, _VISIT):
            visits = [(name, f"zone{at // _VISIT % 5}", at, at + 100) for name in names]
            database.executemany(
                "INSERT INTO visits (target, zone, began, ended) VALUES (?, ?, ?, ?)", visits
            )


def seconds_of(work: Callable[[], object]) -> float:
    def once() -> float:
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    return statistics.median(once() for _ in range(3))


def viewer(cleanup: contextlib.ExitStack, path: Path) -> str:
    process = start(cleanup, "tracker", "view", path, "--http", "0", stdout=subprocess.PIPE)
    assert process.stdout is not None
    return str(process.stdout.readline().strip())


def measure(seconds: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as cleanup:
        path = Path(folder, "history.sqlite")
        with contextlib.closing(open_to_write(path)) as database:
            database.execute("PRAGMA cache_size = -2000000")
            fill(database, seconds)
        print(f"{TAGS * seconds:,} fixes take {path.stat().st_size / 1e6:,.0f} MB.")

        def asking(question: str) -> Callable[[], object]:
            return lambda: urllib.request.urlopen(url + question).read()

        def opening() -> None:
            urllib.request.urlopen(viewer(cleanup, path) + f"api/targets?at={START + seconds // 2}").read()

        zones = [sys.executable, "-m", "tracker", "zones", str(path), "--target", "tag7"]
        url = viewer(cleanup, path)
        works = {
            "Opening it in `view`": opening,
            "One tag's visits": asking("api/visits?target=tag7"),
            "One tag's path for an hour": asking(f"api/path?target=tag7&from={START + seconds - 3600}"),
            "The page's whole past of one tag": asking("past?target=tag7"),
            "The page's whole past of all tags": asking("past"),
            "A heat map of all tags": asking("api/heat"),
            "`tracker zones` for one tag, with Python's start": lambda: subprocess.check_output(zones),
        }
        return {name: seconds_of(work) for name, work in works.items()}


if __name__ == "__main__":
    hour = measure(3600)
    week = measure(7 * 86400)
    rows = [(name, f"{hour[name]:.2f}", f"{week[name]:.2f}") for name in week]
    print_markdown(("Seconds", "An hour's history", "A week's"), rows)
