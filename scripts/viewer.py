"""How the map copes with a long history and with many targets: python -m scripts.viewer

It needs Chromium. Each case stands beside a small one from the same run.
"""

import contextlib
import itertools
import shutil
import statistics
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from playwright.sync_api import Page, sync_playwright

from scripts import load
from scripts.tables import print_markdown
from simulators.processes import start
from tracker import logs, protocol
from tracker.files.recording import Change, Recorder

TARGETS = 10  # in a history, each with a fix a second
MIDNIGHT = 1_780_012_800.0
_UNTIL_DRAWN = """async ([action, value]) => {
  const { model } = await import("./model.js"); const frame = () => new Promise(requestAnimationFrame); const
  [began, field] = [performance.now(), document.getElementById(action === "seek" ? "scrub" : "filter")];
  field.value = value; field.dispatchEvent(action === "seek" ? new Event("input") : new
  KeyboardEvent("keydown", { key: "Enter" })); const isDone = () => (action === "seek" ? Math.abs(model.now -
  model.span[0] - value) < 0.01 : model.fix?.target === value); while (!isDone()) await frame(); await
  frame(); return performance.now() - began;
}"""


@contextlib.contextmanager
def viewed(page: Page, *arguments: object) -> Iterator[None]:
    with contextlib.ExitStack() as cleanup:
        viewer = start(cleanup, "tracker", "view", *arguments, "--http", "0", stdout=subprocess.PIPE)
        assert viewer.stdout is not None
        page.goto(viewer.stdout.readline().strip() + "#target=tag0")
        page.locator("#targets button").first.wait_for()
        yield


def record(path: Path, seconds: int) -> None:
    recorder = Recorder(path, Change(load.ordinary_site(), 0.0, MIDNIGHT))
    for index, (_, payload) in enumerate(load.traffic(TARGETS, seconds)):
        message = protocol.decode(payload)
        message.time = MIDNIGHT + index / TARGETS
        recorder.add(message.time, protocol.encode(message))
    recorder.close()


def seeking(page: Page, seconds: int) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        record(path := Path(folder, "history.rec"), seconds)
        began = time.monotonic()
        with viewed(page, path):
            print(f"{TARGETS * seconds:,} fixes opened in {time.monotonic() - began:.0f} s.")
            moments = np.random.default_rng(0).integers(1, seconds - 1, 30).tolist()
            return [page.evaluate(_UNTIL_DRAWN, ["seek", moment]) for moment in moments]


def selecting(page: Page, targets: int) -> list[float]:
    """Live, with two fixes a second for each."""
    with load.served(load.ordinary_site()) as link:
        messages, is_done = load.traffic(targets, 10**6), threading.Event()

        def feed() -> None:
            while not is_done.wait(0.05):
                for frames in itertools.islice(messages, targets // 10):
                    link.send(frames)

        feeder = threading.Thread(target=feed)
        feeder.start()
        try:
            with viewed(page, "--fixes", link.fixes):
                page.wait_for_timeout(12_000)  # until the trails are whole
                return [page.evaluate(_UNTIL_DRAWN, ["select", f"tag{k % 10}"]) for k in range(1, 31)]
        finally:
            is_done.set()
            feeder.join()


if __name__ == "__main__":
    logs.configure()
    with sync_playwright() as playwright:
        opened = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        pairs = [
            {"A seek in ten minutes": seeking(opened, 600), "A seek in a day": seeking(opened, 86400)},
            {f"Selecting one of {count:,} live targets": selecting(opened, count) for count in (10, 1000)},
        ]
    rows = []
    for pair in pairs:
        small = statistics.median(next(iter(pair.values())))
        for name, times in pair.items():
            median = statistics.median(times)
            rows.append((name, f"{median:.0f}", f"{max(times):.0f}", f"{median / small:.1f}"))
    print_markdown(("Until it is drawn", "Median, ms", "Slowest, ms", "Ratio"), rows)
