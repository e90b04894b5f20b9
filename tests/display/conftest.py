import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import PATIENCE, find_tool

OWN = "http://127.0.0.1:", "blob:http://127.0.0.1:"
QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
)


@pytest.fixture
def page():
    chromium, faults = find_tool("chromium"), []
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=[*QUIET.split(), "--disable-sync"]
        )
        opened = browser.new_page(timezone_id="Europe/Berlin")
        opened.on("pageerror", lambda error: faults.append(error))
        opened.on("request", lambda request: request.url.startswith(OWN) or faults.append(request))
        yield opened
        browser.close()
    assert not faults


@pytest.fixture
def view(spawn):
    """Starts `tracker view` on a free port, or on that of the one that it is `replacing`."""

    def start(*arguments, replacing=None):
        if replacing is not None:
            replacing.stop()
        child = spawn("tracker", "view", *arguments, "--http", replacing.port if replacing else 0)
        child.url = child.out.wait_for("http").strip()
        child.port = int(child.url.rstrip("/").rpartition(":")[2])
        return child

    return start
