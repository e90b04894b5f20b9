import csv
import threading
import time

import numpy as np
import pytest
from playwright.sync_api import expect

import tracker
from simulators import Rig
from tests.display.browsing import button, landmark, landmark_on_screen, phone, pixels
from tests.mapped.store import Day
from tracker.files.site_file import site_text

TAG = "=cart, 1"
CLOCK_START = 500.0  # the tag's clock knows nothing of the date
DRAWN = "new Promise((drawn) => requestAnimationFrame(() => requestAnimationFrame(drawn)))"


class Tag:
    def __init__(self, service):
        self._began = time.monotonic()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._send, args=(service,))
        self._thread.start()

    def clock(self):
        return CLOCK_START + time.monotonic() - self._began

    def stop(self):
        self._stop.set()
        self._thread.join()

    def _send(self, service):
        rig = Rig("racks")
        with tracker.Publisher(service.ranges) as ranges:
            while not self._stop.wait(0.1):
                ranges.send(TAG, rig.ranges("t", (20, 8, 1.2), 0.0)["t"], time=self.clock(), complete=True)


def marked_middle(folder):
    """The viewer's arguments for a square of 4 m about (24, 14)."""
    return "--floor-plan", landmark(folder / "mark.png"), "--floor-extent", "22,12,26,16"


@pytest.fixture
def taught(serve, view, write, tmp_path):
    """The file of a site with a map of errors, its tracker, a viewer, and a tag that stands in it."""
    site = write("taught.toml", site_text(Day(tmp_path / "day", seconds=100).taught(), []))
    service = serve("--watch", site=site)
    viewer = view("--fixes", service.fixes, *marked_middle(tmp_path))
    tag = Tag(service)
    yield site, service, viewer, tag
    tag.stop()


def begin_walk(page):
    page.get_by_label("Find a target").tap()
    page.keyboard.type("cart")
    expect(button(page, TAG)).to_be_visible()
    page.keyboard.press("Enter")
    expect(page.locator("#sensors")).to_contain_text("A1")
    page.get_by_role("button", name="Walk").tap()
    expect(page.locator("#walk-state")).to_contain_text("0 taps")


def saved_route(page):
    with page.expect_download() as download:
        page.get_by_role("button", name="Save route").tap()
    with open(download.value.path(), newline="") as stream:
        return list(csv.DictReader(stream))


def test_a_walk_is_tapped_on_a_phone_and_the_map_s_layers_show(page, taught):
    _, _, viewer, tag = taught
    page = phone(page)
    faults = []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: request.method == "GET" or faults.append(request))
    state = page.locator("#walk-state")
    spans = []

    def tap(across, down, count):
        x, y, _, _ = landmark_on_screen(page)
        before = tag.clock()
        page.touchscreen.tap(x + across, y + down)
        spans.append((before, tag.clock()))
        expect(state).to_contain_text(count)

    page.goto(viewer.url)
    begin_walk(page)
    tap(0, 0, "1 tap.")
    tap(-90, 30, "2 taps")
    page.get_by_role("button", name="Undo").tap()
    spans.pop()
    tap(60, 0, "2 taps")
    page.reload()
    expect(state).to_contain_text("2 taps")
    expect(page.locator("#state")).to_have_text("Live")
    tap(60, 40, "3 taps")
    tag.stop()
    expect(page.locator("#targets button")).to_have_attribute("data-status", "stale")
    tap(0, 40, "is not heard now")
    page.get_by_role("button", name="End").tap()
    expect(state).to_contain_text("not saved")
    rows = saved_route(page)
    assert [row["target"] for row in rows] == [f"'{TAG}"] * 3
    (x, y), (right, level), (again, lower) = ((float(row["x"]), float(row["y"])) for row in rows)
    assert (x, y, level, again) == pytest.approx((24, 14, 14, right), abs=0.3)
    assert (right - x) / (level - lower) == pytest.approx(1.5, rel=0.05)
    for row, (before, after) in zip(rows, spans, strict=False):
        assert before - 0.5 < float(row["time_s"]) <= after
    page.get_by_role("button", name="End").tap()
    expect(state).to_be_hidden()

    def orange():
        red, _, blue = pixels(page).transpose(2, 0, 1)
        return red - blue > 40

    assert orange().mean() < 0.01
    page.get_by_label("Layer").focus()
    page.keyboard.press("ArrowDown")
    expect(page.locator("#layer-legend")).to_contain_text("Error of one fix")
    page.keyboard.press("ArrowDown")
    expect(page.locator("#layer-legend")).to_contain_text("Orange reads long")
    page.evaluate(DRAWN)
    rows, columns = np.nonzero(shaded := orange())
    assert shaded.mean() > 0.05
    assert np.median(columns) < shaded.shape[1] / 2  # sensor A1 is heard on the left,
    assert rows.max() < shaded.shape[0] / 2 + 14 * (60 / (right - x))  # and its own aisle is clear
    assert not faults


def test_the_plan_stays_under_the_finger_whatever_comes_and_goes_around_it(page, taught, view, tmp_path):
    site, service, viewer, _ = taught
    text = site.read_text()
    page = phone(page)
    state = page.locator("#walk-state")
    frames = set()

    def holds():
        frames.add(tuple(page.locator("#plan").bounding_box().values()))
        assert landmark_on_screen(page) == pytest.approx(first, abs=1)

    def tap(count):
        holds()
        page.touchscreen.tap(*first[:2])
        expect(state).to_contain_text(count)

    page.goto(viewer.url)
    begin_walk(page)
    first = landmark_on_screen(page)
    expect(page.locator("#rates")).to_contain_text("Fixes/s")
    tap("1 tap.")
    site.write_text("broken")
    expect(page.locator("#problem")).to_contain_text("not reloaded")
    tap("2 taps")
    site.write_text(text)
    expect(page.locator("#problem")).to_be_hidden()
    page.set_viewport_size({"width": 390, "height": 700})  # the browser shows its address bar
    tap("3 taps")
    viewer.stop()
    expect(page.locator("#state")).to_have_text("Viewer gone")
    holds()
    view("--fixes", service.fixes, *marked_middle(tmp_path), replacing=viewer)
    expect(page.locator("#rates")).to_contain_text("Fixes/s")
    tap("4 taps")
    assert len(frames) >= 3
    for row in saved_route(page):
        assert (float(row["x"]), float(row["y"])) == pytest.approx((24, 14), abs=0.3)

    page.set_viewport_size({"width": 1100, "height": 700})  # a screen that is turned has room for more
    page.evaluate(DRAWN)
    assert landmark_on_screen(page)[2] > 1.5 * first[2]


def test_a_tap_counts_although_a_banner_comes_while_the_finger_is_down(page, taught):
    site, _, viewer, _ = taught
    page = phone(page)
    page.goto(viewer.url)
    begin_walk(page)
    x, y, _, _ = first = landmark_on_screen(page)
    page.mouse.move(x, y)
    page.mouse.down()
    site.write_text("broken")
    expect(page.locator("#problem")).to_contain_text("not reloaded")
    page.mouse.move(x + 1, y)  # no finger is quite still
    page.mouse.up()
    page.evaluate(DRAWN)
    assert landmark_on_screen(page) == pytest.approx(first, abs=1)
    expect(page.locator("#walk-state")).to_contain_text("1 tap.")


def test_a_walk_that_is_resumed_before_the_site_is_known_shows_the_whole_site(
    page, taught, serve, view, tmp_path
):
    site, service, viewer, tag = taught
    page = phone(page)
    page.goto(viewer.url)
    begin_walk(page)
    tag.stop()
    size = landmark_on_screen(page)[2:]
    service.stop()
    view("--fixes", service.fixes, *marked_middle(tmp_path), replacing=viewer)
    page.reload()
    assert landmark_on_screen(page)[2] > 2 * size[0]  # the picture is all that is known
    serve(site=site, replacing=service)
    expect(page.locator("#sensors")).to_contain_text("A1")
    assert landmark_on_screen(page)[2:] == pytest.approx(size, abs=2)
