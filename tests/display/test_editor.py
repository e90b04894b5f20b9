import tomllib

import pytest
from PIL import Image
from playwright.sync_api import expect

from tests.display.browsing import landmark, landmark_on_screen, phone, pixels
from tests.display.test_report import PGM, ROS_MAP
from tracker.files.site_file import read_site

KEPT = """# The east hall
sigma = 0.2  # as the maker states

[sensors]
A = { position = [0, 0], offset = 0.12 }  # over the door
B = { position = [20, 0], scale = 1.01 }
C = { position = [20, 15] }
D = { position = [0, 15] }

[targets."cart*"]
still = true

[zones.danger]
around = "cart*"
radius = 3
"""


class Editor:
    def __init__(self, page, url):
        self.page = page
        page.goto(url)
        page.get_by_role("link", name="Edit").click()
        expect(page.locator("#hint")).to_contain_text("Tap")

    def pixel(self, across, up):
        """From the middle of the plan."""
        box = self.page.locator("#plan").bounding_box()
        return box["x"] + box["width"] / 2 + across, box["y"] + box["height"] / 2 - up

    def click(self, across, up):
        self.page.mouse.click(*self.pixel(across, up))

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def type(self, field, text):
        """Into a field that must take the focus by itself."""
        expect(self.page.locator(field)).to_be_focused()
        self.keys(text)

    def keys(self, text):
        for letter in text:
            self.page.keyboard.press({"\t": "Tab", "\n": "Enter"}.get(letter, letter))

    def saved(self, path):
        with self.page.expect_download() as download:
            self.press("Save site file")
        download.value.save_as(path)
        return path


def test_a_site_is_drawn_on_a_picture_before_any_tracker_runs(page, view, tmp_path):
    Image.new("RGB", (400, 200), (0, 255, 0)).save(picture := tmp_path / "hall.png")
    editor = Editor(page, view("--fixes", "tcp://127.0.0.1:9").url)
    page.get_by_label("Picture").set_input_files(picture)
    expect(page.locator("#hint")).to_contain_text("two points")
    red, green, _ = pixels(page).transpose(2, 0, 1)
    width = (green - red > 80).sum(axis=1).max()
    editor.press("Save site file")
    expect(page.get_by_role("alert")).to_contain_text("no scale yet")
    editor.click(-width / 4, 0)
    editor.click(width / 4, 0)
    editor.type("#answer", "20\n")
    metre = width / 40
    editor.press("Origin")
    editor.click(-15 * metre, -5 * metre)

    editor.press("Add sensors")
    editor.click(-15 * metre, -5 * metre)
    editor.type("#name", "1A2B\t0\t0\t3\t")
    page.keyboard.press("Backspace")
    for name, across, up in (("b", 15, -5), ("<c>", 15, 5), ("slip", 0, 0)):
        editor.click(across * metre, up * metre)
        editor.type("#name", f"{name}\n")
    editor.press("Delete")
    editor.press("Draw a zone")
    for across, up in ((-10, 0), (-5, 0), (9, 9), (-5, 4)):
        editor.click(across * metre, up * metre)
        if across == 9:
            editor.press("Undo")
    editor.type("#answer", "dock\n")
    page.mouse.move(*editor.pixel(15 * metre, 5 * metre))
    page.mouse.down()
    page.mouse.move(*editor.pixel(10 * metre, 8 * metre), steps=4)
    page.mouse.up()
    page.get_by_label("Tags' height").click()
    editor.keys("1.2\t")

    site = read_site(editor.saved(tmp_path / "site.toml"))
    assert (site.plan, site.target_height) == (str(picture), 1.2)
    assert site.extent == pytest.approx((-5, -5, 35, 15), abs=0.5)
    assert (site.sensors["1A2B"].position, site.sensors["1A2B"].position_sigma) == ((0, 0, 3), None)
    assert list(site.sensors) == ["1A2B", "b", "<c>"]
    assert site.sensors["b"].position == pytest.approx((30, 0, 3), abs=0.5)
    assert site.sensors["<c>"].position == pytest.approx((25, 13, 3), abs=0.5)
    assert site.sensors["b"].position_sigma == 0.5
    assert sum(site.zones["dock"].polygon, ()) == pytest.approx((5, 5, 10, 5, 10, 9), abs=0.5)


def test_on_a_phone_the_plan_stays_put_while_the_prompt_above_it_grows(page, view, write, tmp_path):
    landmark(tmp_path / "mark.png")
    site = write("site.toml", f'plan = "mark.png"\nextent = [5, 5, 15, 10]\n{KEPT}')
    page = phone(page)
    editor = Editor(page, view("--site", site, "--fixes", "tcp://127.0.0.1:9").url)
    x, y, width, height = first = landmark_on_screen(page)
    editor.press("Draw a zone")
    tops = set()
    for across, down in ((-1, 1), (1, 1), (1, -1), (-1, -1)):
        tops.add(page.locator("#plan").bounding_box()["y"])
        page.touchscreen.tap(x + across * width / 4, y + down * height / 4)
        assert landmark_on_screen(page) == pytest.approx(first, abs=1)
    assert len(tops) > 1
    editor.type("#answer", "dock\n")
    corners = read_site(editor.saved(tmp_path / "new.toml")).zones["dock"].polygon
    assert sum(corners, ()) == pytest.approx((7.5, 6.25, 12.5, 6.25, 12.5, 8.75, 7.5, 8.75), abs=0.15)


def test_it_keeps_what_it_does_not_edit_and_writes_nothing(page, view, write, tmp_path):
    site = write("site.toml", KEPT)
    editor = Editor(page, view("--site", site, "--fixes", "tcp://127.0.0.1:9").url)
    assert editor.saved(tmp_path / "same.toml").read_text() == KEPT
    page.get_by_label("Selected").focus()
    for _ in range(2):
        page.keyboard.press("ArrowDown")
    expect(page.get_by_label("Name", exact=True)).to_have_value("B")
    page.keyboard.press("Tab")
    page.keyboard.type("A")
    page.keyboard.press("Tab")
    expect(page.get_by_role("alert")).to_contain_text("taken")
    page.keyboard.press("Shift+Tab")
    page.keyboard.press("Control+a")
    editor.keys("east\t21.5\t")
    page.get_by_label("Picture").set_input_files(
        [write("hall.yaml", ROS_MAP.format(yaw=0)), write("hall.pgm", PGM)]
    )
    expect(page.locator("#hint")).to_contain_text("where a sensor is")

    text = editor.saved(tmp_path / "new.toml").read_text()
    assert all(line in text for line in KEPT.splitlines() if not line.startswith("B ="))
    assert tomllib.loads(text)["sensors"]["east"] == {"position": [21.5, 0], "scale": 1.01}
    assert read_site(tmp_path / "new.toml").extent == (-2, -3, 22, 17)
    assert site.read_text() == KEPT
    assert {each.suffix for each in tmp_path.iterdir()} == {".toml", ".yaml", ".pgm"}
