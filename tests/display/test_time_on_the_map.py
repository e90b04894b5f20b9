"""The page against `replay`, and what it shows when something stops."""

import itertools
import re
import signal

import numpy as np
import pytest
from playwright.sync_api import expect

import tracker
from tests.display.browsing import button, fact, go_to, pixels, written
from tests.support import HALL, circling, json_lines, ranges_to, site_of
from tracker.files.site_file import site_text
from tracker.site.model import Zone

DOCK = {"dock": Zone(((12, 0), (20, 0), (20, 15), (12, 15)))}


@pytest.fixture
def run(write):
    """A table of ranges to a circling cart, or to other targets, with its site."""

    def make(times, stamp=str, name="run.csv", targets=("cart",), heard=lambda _: HALL, **site):
        chance, lines = np.random.default_rng(0), ["time,target,sensor,range"]
        for time, (index, target) in itertools.product(times, enumerate(targets)):
            ranges = ranges_to(circling(time + 3 * index), heard(time), chance, 0.03)
            lines += [f"{stamp(time)},{target},{sensor},{value}" for sensor, value in ranges.items()]
        settings = write("zoned.toml", site_text(site_of(zones=DOCK, **site), []))
        return write(name, "\n".join(lines)), "--site", settings

    return make


def placed(command, *arguments):
    return [fix for fix in json_lines(command("tracker", "replay", *arguments).out) if "position" in fix]


def test_every_fix_of_a_slow_file_is_shown_at_its_own_time(page, view, run, command, write):
    times = np.random.default_rng(1).uniform(20, 40, 12).cumsum().round(2).tolist()
    files = run(times, epoch_window=5.0, lost_after=300.0)
    truth = write("truth.csv", "time,x,y\n" + "".join("{},{},{}\n".format(t, *circling(t)) for t in times))
    fixes = placed(command, *files)
    page.goto(view(*files, "--truth", truth).url + "#target=cart")
    for fix in fixes:
        expect(fact(page, "Position")).to_have_text(written(fix["position"]))
        expect(page.locator("#moment")).to_have_value(f"{fix['time']:g} s")
        page.keyboard.press(".")
    go_to(page, times[5] + 7)
    expect(fact(page, "Position")).to_have_text(written(fixes[5]["position"]))
    expect(fact(page, "95% radius")).to_contain_text("true error 0.0")
    expect(page.locator("#truth-legend")).to_be_visible()
    shown = page.evaluate(
        "import('./model.js').then(({model}) => [model.targets.get('cart').trail, model.path.track])"
    )
    assert [[point[2:4] for point in points] for points in shown] == [
        [fix["track"]["position"] for fix in some] for some in (fixes[:6], fixes)
    ]
    page.get_by_label("Previous fix").click()
    expect(page).to_have_url(re.compile(f"#t={times[5]}&target=cart$"))
    page.reload()
    expect(fact(page, "Position")).to_have_text(written(fixes[5]["position"]))
    go_to(page, "soon")
    assert "Type a time from" in page.locator("#moment").evaluate("field => field.validationMessage")


def test_an_outage_and_too_few_ranges_in_times_of_day(page, view, run, command):
    times = [step / 4 for step in (*range(12), *range(216, 280))]
    few = dict(list(HALL.items())[:1])
    files = run(
        times, lambda t: f"14:{30 + t // 60:.0f}:{t % 60:05.2f}", heard=lambda t: few if t > 60 else HALL
    )
    fixes = placed(command, *files)
    page.goto(view(*files).url + "#target=cart")
    expect(page.locator("#moment")).to_have_value("14:30:00")
    expect(page.locator("#gaps span")).to_have_attribute("title", "No fixes from 14:30:04 to 14:30:54")
    last_seen = f"{written(fixes[11]['position'])}, at 14:30:02.75"
    for time, status, sensors in (("14:30:06", "stale", "ok"), ("14:30:30", "lost", "waiting")):
        go_to(page, time)
        expect(fact(page, "Status")).to_have_text(status)
        expect(fact(page, "Last seen")).to_have_text(last_seen)
        expect(page.locator("#sensors td:nth-child(2)")).to_have_text([sensors] * len(HALL))
        expect(page.locator(f"#counts .{status}")).to_have_text(f"1 {status}")
    expect(page.locator("#zones")).not_to_contain_text("cart")
    page.locator("#event-kind").select_option("presence")
    expect(page.locator("#events button")).to_have_text(["14:30:07cart is lost", "14:30:54cart is back"])
    page.locator("#events button").last.click()
    expect(fact(page, "Position")).to_have_text(written(fixes[12]["position"]))


def test_a_place_is_last_seen_when_it_was_and_not_when_the_tag_was_last_heard(page, view, run):
    few = dict(list(HALL.items())[:1])
    files = run(
        [step / 2 for step in range(9)], heard=lambda t: few if t else HALL, targets=("cart", "other")
    )
    with open(files[0], "a") as table:
        table.writelines(f"\n{time}.5,cart,A,9" for time in range(700, 705))
    page.goto(view(*files).url + "#target=cart&t=704.5")
    expect(fact(page, "Status")).to_have_text("none")
    expect(fact(page, "Last seen")).to_contain_text(re.compile(r", at [0-4](\.5)? s"))


def test_from_invents_no_entry_and_another_viewer_brings_its_own_moment(page, view, run, command):
    start = 1_780_000_000  # 22:26:40 in Berlin
    files = run([step / 4 for step in range(160)], lambda time: start + time)
    fixes = placed(command, *files)
    entered = next(b["time"] for a, b in itertools.pairwise(fixes) if b["zones"] and not a["zones"])
    viewer = view(*files, "--from", start + 2)
    page.goto(viewer.url + "#target=cart")
    expect(fact(page, "Position")).to_have_text(written(fixes[8]["position"]))
    expect(page.locator("#moment")).to_have_value("2026-05-28 22:26:42")
    expect(page.locator("#zones")).to_contain_text("cart")
    expect(page.locator("#events span")).to_have_text(
        ["cart left dock", "cart entered dock", "cart left dock"]
    )
    page.get_by_role("button", name="cart entered dock").click()
    expect(page).to_have_url(re.compile(f"t={entered:.15g}&"))
    go_to(page, "22:26:50")
    expect(fact(page, "Position")).to_have_text(written(fixes[40]["position"]))
    view(*files, "--to", start + 30, replacing=viewer)
    expect(page.locator("#moment")).to_have_value("2026-05-28 22:26:40")


def test_a_restart_live_and_in_its_history(page, view, serve, write, tmp_path, command):
    site = write("zoned.toml", site_text(site_of(lost_after=600.0, zones=DOCK), []))
    service = serve("--record-dir", history := tmp_path / "history", site=site)
    viewer = view("--fixes", service.fixes)
    page.goto(viewer.url + "#target=cart")
    with tracker.Lockstep("cart", service.ranges, service.fixes) as rig:
        rig.step(ranges_to((16, 6)))
    expect(fact(page, "Status")).to_have_text("good")
    viewer.send_signal(signal.SIGSTOP)  # the link stalls, and does not close
    expect(page.locator("#state")).to_have_text("Viewer gone")
    expect(fact(page, "Status")).to_have_text("stale")
    viewer.send_signal(signal.SIGCONT)
    expect(fact(page, "Status")).to_have_text("good")

    service.kill()
    expect(page.locator("#state")).to_have_text("Tracker gone")
    expect(page.locator("#sensors td:nth-child(2)")).to_have_text(["unknown"] * len(HALL))
    expect(page.locator("#zones")).to_contain_text("cart (stale)")
    service = serve("--record-dir", history, site=site, replacing=service)
    told = ["the tracker restarted", "the tracker is silent", "cart entered dock"]
    expect(page.locator("#events span")).to_have_text(told)
    page.locator("#event-target").select_option("cart")
    expect(page.locator("#events span")).to_have_text(["cart is lost", "cart left dock", "cart entered dock"])
    page.locator("#event-target").select_option("")
    expect(button(page, "cart (lost)")).to_be_visible()
    with tracker.Lockstep("other", service.ranges, service.fixes) as rig:
        rig.step(ranges_to((4, 6)))
    assert service.stop() == 0

    first, last = placed(command, history)
    view(history, replacing=viewer)
    expect(fact(page, "Position")).to_have_text(written(first["position"]))
    page.get_by_role("button", name="the tracker restarted").click()
    expect(fact(page, "Status")).to_have_text("lost")
    page.locator("#scrub").press("End")
    button(page, "other").click()
    expect(fact(page, "Position")).to_have_text(written(last["position"]))


def test_a_new_viewer_keeps_the_lost_and_brings_its_own_plan_which_is_readable_in_the_dark(
    page, view, serve, write
):
    def plan(colour):
        image = '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9">'
        image += f'<rect width="9" height="9" fill="{colour}"/></svg>'
        return (
            "--fixes",
            service.fixes,
            "--floor-plan",
            write("plan.svg", image),
            "--floor-extent",
            "0,0,20,15",
        )

    def until_middle(is_wanted):
        assert any(is_wanted(np.median(pixels(page)[420:480, 400:500], axis=(0, 1))) for _ in range(200))

    service = serve(site=write("brief.toml", site_text(site_of(lost_after=0.5), [])))
    viewer = view(*plan("red"))
    page.goto(viewer.url + "#target=cart")
    with tracker.Lockstep("cart", service.ranges, service.fixes) as rig:
        rig.step(ranges_to((16, 6)))
    expect(fact(page, "Status")).to_have_text("lost")
    last_seen = fact(page, "Last seen").text_content()
    until_middle(lambda colour: colour[0] > colour[1] + 100)
    view(*plan("black"), replacing=viewer)
    until_middle(lambda colour: colour.max() < 130)
    expect(fact(page, "Last seen")).to_contain_text(last_seen[:-4])
    button(page, "Light / dark").click()
    until_middle(lambda colour: colour.min() > 130)


def test_finding_and_following_a_target_by_keyboard(page, view, run):
    names = [f"warehouse-north-{number}-forklift-of-the-late-shift" for number in (1, 12)]
    page.goto(view(*run([step / 4 for step in range(40)], targets=names)).url)
    page.locator("#filter").fill("south")
    expect(page.locator("#more")).to_have_text("No target matches.")
    page.locator("#filter").fill(" North-12 ")
    page.keyboard.press("Enter")
    expect(page.locator("#detail-name")).to_have_text(names[1])
    for name in ("follow", "zoom-in", "zoom-in"):
        page.locator(f"#{name}").press("Enter")
    go_to(page, 9)
    expect(fact(page, "Time")).to_have_text("9 s")
    page.locator("#deselect").focus()
    middle = pixels(page)
    red, green, _ = middle[middle.shape[0] // 2, middle.shape[1] // 2]
    assert green > red + 100


@pytest.mark.parametrize(("width", "height"), [(390, 780), (780, 360)])
def test_on_a_phone_the_map_the_slider_and_the_details_are_all_in_sight(page, view, run, width, height):
    page.set_viewport_size({"width": width, "height": height})
    page.goto(view(*run([step / 4 for step in range(40)])).url)
    button(page, "cart").click()
    expect(fact(page, "Position")).to_be_in_viewport(ratio=1)
    plan, slider = (page.locator(name).bounding_box() for name in ("#plan", "#scrub"))
    assert (plan["height"] > 200, slider["width"] > 340) == (True, True)
    page.locator("#tabs").get_by_role("button", name="Events").click()
    expect(page.get_by_role("button", name="cart left dock")).to_be_in_viewport(ratio=1)
