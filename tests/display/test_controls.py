"""Every control by real keys and taps, and what the page shows of troubles, floors, angles and the past."""

import itertools
import json
import math
import re
import signal
import time

import numpy as np
import pytest
from playwright.sync_api import expect

import tracker
from tests.display.browsing import button, fact, go_to, pixels, written
from tests.support import HALL, circling, json_lines, ranges_to, site_of
from tracker.files.site_file import site_text
from tracker.site.model import TargetKind, Zone

DOCK = {"dock": Zone(((12, 0), (20, 0), (20, 15), (12, 15)))}
LABEL = "<b>Forklift 3"
START = 1_780_000_000  # 22:26:40 in Berlin


def model(page, expression):
    return page.evaluate(
        f"import('./model.js').then((own) => {{ const {{model}} = own; return {expression}; }})"
    )


def drawn(page):
    """The texts of the next frame."""
    return page.evaluate(
        """new Promise((done) => {
            const texts = [];
            const pen = document.getElementById("plan").getContext("2d");
            pen.fillText = (text, ...rest) => {
                texts.push(text);
                CanvasRenderingContext2D.prototype.fillText.call(pen, text, ...rest);
            };
            dispatchEvent(new Event("resize"));
            requestAnimationFrame(() => requestAnimationFrame(() => done(texts)));
        })"""
    )


@pytest.fixture
def troubled(write):
    """A forklift with one long range at 10 s, and only one range from 20 s to 22 s. And a sound cart."""
    chance = np.random.default_rng(0)
    lines = []
    for moment, (index, target) in itertools.product(np.arange(160) / 4, enumerate(["4f2a", "cart"])):
        ranges = ranges_to(circling(moment + 3 * index), chance=chance, sigma=0.03)
        if not index and moment == 10:
            ranges["B"] += 4
        if not index and 20 <= moment < 22:
            ranges = {"A": ranges["A"]}
        message = {"target": target, "time": START + moment, "ranges": ranges, "complete": True}
        lines.append(json.dumps(message | ({} if index else {"data": {"battery": 71, "note": "<i>"}})))
    site = site_of(zones=DOCK, targets={"4f2a": TargetKind(label=LABEL)})
    return write("run.jsonl", "\n".join(lines)), "--site", write("zoned.toml", site_text(site, []))


@pytest.fixture
def scenario(command, view, tmp_path):
    def start(name, seconds):
        command("tracker-sim", "run", name, "--duration", seconds, "--out", tmp_path)
        return view(tmp_path / "ranges.csv", "--site", tmp_path / "site.toml").url

    return start


def test_the_whole_page_is_reached_and_worked_by_the_keyboard(page, view, troubled):
    page.goto(view(*troubled).url)
    expect(button(page, LABEL)).to_be_visible()
    keys = page.keyboard

    def tab_to(name):
        for _ in range(60):
            keys.press("Tab")
            if page.evaluate("document.activeElement.id") == name:
                return
        pytest.fail(f"Tab does not reach {name}")

    tab_to("filter")
    keys.type("lift 3.,")
    expect(page.locator("#more")).to_have_text("No target matches.")
    for key in ("Backspace", "Backspace", "Enter"):
        keys.press(key)
    expect(page.locator("#detail-name")).to_have_text(LABEL)
    expect(fact(page, "Id")).to_have_text("4f2a")
    expect(page.locator("#data dd")).to_have_text(["71", "<i>"])
    expect(page.locator("#visits button")).to_have_count(2)

    controls = "a, button, input, select, [tabindex]"
    page.evaluate(
        "window.reached = new Set(); addEventListener('focusin', (each) => reached.add(each.target))"
    )
    for _ in range(page.locator(controls).count() + 2):
        keys.press("Tab")
    unreached = f"""[...document.querySelectorAll('{controls}')]
        .filter((each) => each.offsetParent && !reached.has(each)).map((each) => each.outerHTML)"""
    assert page.evaluate(unreached) == []

    tab_to("past-span")
    keys.press("End")
    expect(page.locator("#past-from")).to_be_visible()
    keys.press("Tab")
    keys.type("22:27:00")
    keys.press("Tab")
    expect(page.locator("#visits button")).to_have_count(1)
    tab_to("event-kind")
    keys.type("Excl")
    expect(page.locator("#events span")).to_have_text(
        [re.compile(f"{LABEL} has sensor B excluded: it reads 4")]
    )
    for key in ("Tab", "Tab", "Tab", "Enter"):
        keys.press(key)
    expect(page.locator("#residuals tr", has_text="excluded")).to_contain_text("B")
    tab_to("layer")
    keys.press("ArrowDown")
    expect(page.locator("#layer-legend")).to_contain_text(f"Time spent by {LABEL}")
    tab_to("later")
    keys.press("Space")
    expect(page.locator("#moment")).to_have_value("2026-05-28 22:26:50.25")
    tab_to("moment")
    keys.type("22:26:39")
    keys.press("Enter")
    assert "Type a time from" in page.locator("#moment").evaluate("field => field.validationMessage")
    tab_to("speed")
    keys.press("End")
    tab_to("play")
    keys.press("Enter")
    expect(page.locator("#moment")).to_have_value("2026-05-28 22:27:19.75")
    keys.press("Escape")
    expect(page.locator("#detail")).to_be_hidden()


def test_the_marks_lead_to_the_bad_moments(page, view, troubled):
    page.goto(view(*troubled).url)
    page.locator("#marks .exclusion").click()
    expect(page.locator("#detail-name")).to_have_text(LABEL)
    expect(fact(page, "Time")).to_have_text("2026-05-28 22:26:50")
    expect(page.locator("#visits button")).to_have_count(2)
    ((_, _, *place),) = [each for each in model(page, "model.path.marks") if each[0] == "exclusion"]
    assert math.dist(place[:2], circling(10)) < 0.2
    go_to(page, "22:27:01")
    expect(fact(page, "Status")).to_have_text("none")
    expect(page.locator("#residuals td")).to_have_text(["A", re.compile(r"\d+\.\d\d"), "–", "heard"])


@pytest.mark.parametrize(
    ("name", "with_site"), [("fixes.csv", True), ("fixes.jsonl", False), ("past.sqlite", False)]
)
def test_saved_fixes_and_a_history_are_played_as_they_are(
    page, view, troubled, command, tmp_path, name, with_site
):
    fixes = [each for each in json_lines(command("tracker", "replay", *troubled).out) if "label" in each]
    command("tracker", "replay", *troubled, "--out", tmp_path / name)
    url = view(tmp_path / name, *troubled[1:] * with_site).url
    page.goto(f"{url}#target=4f2a&t={START + 30}")
    shown = fixes[120]["track"] if name.endswith("sqlite") else fixes[120]
    expect(fact(page, "Position")).to_have_text(written(shown["position"]))
    expect(fact(page, "Zones")).to_have_text("dock")
    expect(page.locator("#data dd")).to_have_text(["71", "<i>"])
    expect(page.locator("#marks .exclusion")).to_have_count(1)
    expect(page.locator("#events span").last).to_have_text(f"{LABEL} left dock")
    (total,) = json.loads(command("tracker", "zones", *troubled, "--target", "4f2a", "--json").out)
    expect(page.locator("#totals td")).to_have_text([LABEL, "dock", "2", f"{total['seconds']:.0f} s"])

    def get(question):
        return page.request.get(f"{url}api/{question}").json()

    assert get("visits?target=4f2a")["totals"] == [total]
    points = get(f"path?target=4f2a&from={START + 5}&to={START + 6}")["points"]
    assert [[each["x"], each["y"]] for each in points] == [each["track"]["position"] for each in fixes[20:25]]
    assert get("heat")["seconds"] == pytest.approx(2 * 39.75, abs=0.1)
    assert "an age such as 7d" in get("visits?from=soon")["error"]


def test_after_a_stall_a_silent_tag_has_its_true_age_and_its_past_is_at_hand(
    page, view, serve, spawn, write, tmp_path
):
    service = serve(site=write("zoned.toml", site_text(site_of(zones=DOCK, lost_after=600.0), [])))
    spawn("tracker", "forward", "sqlite", path := tmp_path / "past.sqlite", "--fixes", service.fixes).logged(
        "forwarding"
    )
    page.goto(view("--fixes", service.fixes, "--history", path).url + "#target=cart")
    expect(page.locator("#state")).to_have_text("Waiting for ranges")
    with tracker.Publisher(service.ranges) as publisher:
        service.send_signal(signal.SIGSTOP)
        for ago in np.arange(12, 10, -0.1):
            publisher.send("cart", ranges_to((16, 6)), time=time.time() - ago)
        service.send_signal(signal.SIGCONT)
        expect(fact(page, "Status")).to_have_text("stale")
        expect(fact(page, "Age")).to_have_text(re.compile(r"^[1-5]\d s"))
        expect(button(page, "cart")).to_have_attribute("data-note", re.compile(r"^[1-5]\d s"))
    page.locator("#past-span").select_option("days")
    expect(page.locator("#visits button")).to_contain_text("and still there")


def test_a_link_and_follow_keep_to_the_target_s_floor(page, view, command, write, tmp_path):
    command("tracker-sim", "run", "hospital", "--duration", 60, "--out", tmp_path)
    zone = "\n[zones.store]\npolygon = [[0, 0], [9, 0], [9, 5]]\nz = [0, 3]\n"
    site = write("more.toml", (tmp_path / "site.toml").read_text() + zone)
    page.goto(view(tmp_path / "ranges.csv", "--site", site).url + "#target=porter&floor=second&t=2")
    expect(button(page, "ground")).to_have_attribute("aria-pressed", "true")
    assert "store" in drawn(page)
    assert page.request.get(page.url.partition("#")[0] + "floor-plan?floor=ground").ok
    expect(page.locator("#zones tr", has_text="store").locator("td").last).to_have_text("ground")
    expect(page.locator("#sensors tr", has_text="F3").locator("td").last).to_have_text("first")
    expect(button(page, "bed")).to_have_attribute("data-note", re.compile("^first"))
    button(page, "first").click()
    texts = drawn(page)
    assert ("store" in texts, "ward" in texts, "near_bed" in texts) == (False, True, True)
    page.locator("#follow").click()
    expect(button(page, "ground")).to_have_attribute("aria-pressed", "true")
    go_to(page, 50)
    expect(button(page, "first")).to_have_attribute("aria-pressed", "true")


def test_a_body_shows_its_heading_and_its_zone_and_a_pinch_does_not_end_follow(page, scenario):
    page.goto(scenario("robot", 30) + "#target=robot&t=10")
    expect(fact(page, "Heading")).to_have_text(re.compile(r"-?\d+° from x, ± \d+°"))
    assert {"robot", "keep_clear", "front"} & set(drawn(page)) == {"robot", "keep_clear"}
    assert model(page, "model.floor") == [0, 0, 20, 15]
    for verb, is_occupied in (("entered", True), ("left", False)):
        page.get_by_role("button", name=f"walker {verb} keep_clear").first.click()
        expect(page.locator("#zones td").nth(1)).to_have_text("walker" if is_occupied else "–")
        assert model(page, "own.circles()[0].isOccupied") == is_occupied

    page.locator("#follow").click()
    touch = page.context.new_cdp_session(page)
    for kind, xs in (
        ("touchStart", [300]),
        ("touchMove", [290]),
        ("touchStart", [290, 400]),
        ("touchMove", [250, 450]),
        ("touchEnd", [450]),
        ("touchMove", [150]),
        ("touchEnd", []),
    ):
        points = [{"x": x, "y": 300, "id": int(x >= 400)} for x in xs]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    assert model(page, "model.isFollowing")
    page.mouse.move(300, 300)
    page.mouse.down()
    page.mouse.move(400, 300, steps=5)
    page.mouse.up()
    expect(page.locator("#follow")).to_have_attribute("aria-pressed", "false")


def test_bearings_point_where_the_sensors_measured(page, scenario, tmp_path):
    page.goto(scenario("angles", 3) + "#target=walker&t=2")
    expect(page.locator("#angle-residuals tr")).to_have_count(2)
    angles = model(page, "import('./measurements.js').then(({anglesOf}) => anglesOf(model.fix))")
    rows = [
        line.split(",")
        for line in (tmp_path / "ranges.csv").read_text().splitlines()
        if line.startswith("2.000")
    ]
    measured = [math.degrees(float(row[-1])) + facing for row, facing in zip(rows, (35, 145), strict=True)]
    shown = [math.degrees(math.atan2(*each["sighted"][1::-1])) for each in angles]
    assert shown == pytest.approx(measured, abs=0.01)


def test_a_peer_s_links_are_drawn(page, scenario):
    page.goto(scenario("peers", 3) + "#t=2")
    expect(button(page, "crew3")).to_be_visible()

    def green():
        red, green, _ = pixels(page).transpose(2, 0, 1)
        return np.sum(green > red + 60)

    before = green()
    button(page, "crew3").click()
    expect(fact(page, "Peers")).to_contain_text("crew1")
    assert green() > before + 100


def test_fit_holds_the_selected_path(page, view, write, site_file):
    rounds = ({"target": "t", "time": step, "ranges": ranges_to((10 + step, 7), HALL)} for step in range(30))
    page.goto(
        view(write("away.jsonl", "\n".join(map(json.dumps, rounds))), "--site", site_file).url + "#target=t"
    )
    expect(page.locator("#past-note")).to_contain_text("No visits")
    page.locator("#fit").click()
    assert max(float(text) for text in drawn(page) if re.fullmatch(r"\d+", text)) >= 35


def test_on_a_narrow_phone_the_time_box_keeps_its_seconds(page, view, troubled):
    page.set_viewport_size({"width": 320, "height": 640})
    page.goto(view(*troubled).url + f"#t={START + 1.125}")
    expect(page.locator("#moment")).to_have_value("2026-05-28 22:26:41.125")
    assert page.locator("#moment").evaluate("field => field.scrollWidth <= field.clientWidth")
    expect(page.locator("#moment")).to_be_in_viewport(ratio=1)
