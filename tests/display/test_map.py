import asyncio
import itertools
import re

import aiohttp
import numpy as np
import psutil
import pytest
from playwright.sync_api import expect

import tracker
from tests.display.browsing import button
from tests.engine.test_floors import FLOORS, heard, site
from tests.support import PATIENCE, ranges_to, site_of
from tracker.files.site_file import site_from, site_text
from tracker.site.model import Zone

HOSTILE = '<img src=x onerror="window.owned=1">'


def test_the_page_against_the_running_demo(page, spawn):
    demo = spawn("simulators", "demo", "--headless")
    url = demo.out.wait_for("Live map").split()[-1]
    ranges, _ = re.findall(r"tcp://[\d.]+:\d+", demo.out.wait_for("Ranges go"))
    page.goto(url)
    expect(page.locator("#state")).to_have_text("Live")
    expect(page.locator("#side")).to_be_visible()

    button(page, "drone").click()
    position = page.locator("#facts div", has_text="Position")
    before, picture = position.text_content(), page.locator("#plan").screenshot()
    expect(position).not_to_have_text(before)
    assert page.locator("#plan").screenshot() != picture
    expect(page.locator("#residuals tr")).to_have_count(9)
    page.locator("#event-kind").select_option("exclusion")
    expect(page.locator("#events")).to_contain_text("sensor A3 excluded")
    page.locator("#event-kind").select_option("")

    with tracker.Publisher(ranges) as publisher:
        publisher.send(HOSTILE, {"A1": 9.0, "A5": 21.0, "A2": 8.0}, complete=True)
    button(page, HOSTILE).click()
    expect(page.locator("#detail-name")).to_have_text(HOSTILE)
    assert (page.locator("img").count(), page.evaluate("window.owned")) == (0, None)

    next(child for child in psutil.Process(demo.pid).children() if "--site" in child.cmdline()).kill()
    expect(page.locator("#state")).to_have_text("Tracker gone")
    expect(page.locator("#events")).to_contain_text("the tracker restarted")
    expect(page.locator("#state")).to_have_text("Live")
    assert demo.stop() == 0
    expect(page.locator("#state")).to_have_text("Viewer gone")


def test_waiting_a_floor_plan_and_picking_on_the_map(page, serve, spawn, write):
    service = serve()
    floor = write("floor.svg", '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>')
    plan = "--floor-plan", floor, "--floor-extent", "0,0,20,15"
    url = spawn("tracker", "view", "--fixes", service.fixes, "--http", 0, *plan).out.wait_for("http").strip()
    with page.expect_response("**/floor-plan?*") as response:
        page.goto(url)
    assert response.value.ok
    expect(page.locator("#notice")).to_contain_text("Waiting for ranges")
    with tracker.Lockstep("middle", service.ranges, service.fixes) as rig:
        rig.step(ranges_to((10, 7.5)) | {"B": 30.0})
    expect(button(page, "middle")).to_be_visible()
    page.locator("#plan").click()
    expect(page.locator("#detail-name")).to_have_text("middle")
    expect(page.locator("#flags")).to_contain_text("left out")
    button(page, "Light / dark").click()
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")


def test_other_origins_are_refused_and_a_slow_browser_gets_the_newest(serve, spawn):
    service = serve()
    url = spawn("tracker", "view", "--fixes", service.fixes, "--http", 0).out.wait_for("http").strip()

    async def visit():
        async with aiohttp.ClientSession(url) as session:
            for headers in (
                {"Origin": "http://elsewhere.example"},
                {"Origin": "null"},
                {"Host": "rebound.example"},
            ):
                with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
                    await session.ws_connect("/stream", headers=headers)
            async with session.ws_connect("/stream") as eager, session.ws_connect("/stream") as slow:
                await until(eager, lambda snapshot: snapshot["state"] == "waiting")
                with tracker.Lockstep("t", service.ranges, service.fixes) as rig:
                    for step in range(200):
                        rig.step(ranges_to((step / 20, 6)), step / 10)
                await until(eager, lambda snapshot: snapshot.get("selected", {}).get("seq") == 200)
                ((_, _, position, *_),) = (await until(slow, bool))["targets"]
                assert position == pytest.approx([9.95, 6])
                assert "tracker_up 1.0" in await (await session.get("/metrics")).text()
                assert (await session.get("/health")).status == 200
                service.kill()
                await until(eager, lambda snapshot: snapshot["state"] == "gone")
                assert (await session.get("/health")).status == 503

    async def until(stream, wanted):
        while True:
            await stream.send_json({"selected": "t"})
            if wanted(snapshot := await stream.receive_json()):
                return snapshot

    asyncio.run(asyncio.wait_for(visit(), PATIENCE))


def test_zones_lost_targets_a_reload_and_playback(page, serve, spawn, write, tmp_path):
    dock = {HOSTILE: Zone(((12, 0), (20, 0), (20, 15), (12, 15)))}
    site = write("zoned.toml", site_text(site_of(lost_after=1.0), []))
    service = serve("--record-dir", tmp_path / "history", "--watch", site=site)
    page.goto(spawn("tracker", "view", "--fixes", service.fixes, "--http", 0).out.wait_for("http").strip())
    expect(page.locator("#state")).to_have_text("Waiting for ranges")
    site.write_text(site_text(site_of(lost_after=1.0, zones=dock), []))
    expect(page.locator("#zones")).to_contain_text(HOSTILE)
    with tracker.Lockstep("cart", service.ranges, service.fixes) as rig:
        rig.step(ranges_to((16, 6)))
    expect(page.locator("#events")).to_contain_text(f"cart entered {HOSTILE}")
    expect(page.locator("#events")).to_contain_text(f"cart left {HOSTILE}")
    page.reload()
    button(page, "cart").click()
    expect(page.locator("#facts")).to_contain_text("Last seen16.00, 6.00 m")

    page.set_viewport_size({"width": 390, "height": 780})
    site.write_text("broken")
    expect(page.locator("#problem")).to_contain_text("not reloaded")
    alert, plan = (page.locator(name).bounding_box() for name in ("#problem", "#plan"))
    assert alert["y"] + alert["height"] <= plan["y"] + 0.5
    assert (plan["height"] > 250, service.stop()) == (True, 0)

    page.set_viewport_size({"width": 1280, "height": 720})
    page.goto(spawn("tracker", "view", tmp_path / "history", "--http", 0).out.wait_for("http").strip())
    expect(page.locator("#state")).to_have_text("Playback")
    expect(page.locator("#zones")).to_contain_text("cart")
    page.locator("#play").click()
    expect(page.locator("#events button:not(.ahead)").last).to_have_text(re.compile("cart (is lost|left)"))
    expect(page.locator("#zones")).not_to_contain_text("cart")
    expect(page.locator("#play")).to_have_text("Play")
    page.locator("#scrub").fill("0.2")
    expect(page.locator("#zones")).to_contain_text("cart")
    assert page.locator("img").count() == 0


def test_the_map_shows_one_floor_at_a_time_and_follows_a_target_upstairs(page, serve, spawn, write):
    plans = {
        name: f'<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9" id="{name}"/>' for name in FLOORS
    }
    floors = {
        name: floor | {"plan": str(write(f"{name}.svg", plans[name])), "extent": [0, 0, 20, 15]}
        for name, floor in FLOORS.items()
    }
    zones = {"near": {"around": "b*", "radius": 2}}
    service = serve(
        site=write("building.toml", site_text(site_from(site(floors=floors, zones=zones, lost_after=60)), []))
    )
    url = spawn("tracker", "view", "--fixes", service.fixes, "--http", 0).out.wait_for("http").strip()
    chance, times = np.random.default_rng(0), itertools.count()
    with tracker.Lockstep("badge", service.ranges, service.fixes) as rig:

        def stand(z):
            for _ in range(4):
                rig.step(heard((8, 6, z), chance), next(times))

        stand(1.2)
        page.goto(url)
        expect(page.locator("#storeys button")).to_have_text(["F2 (0)", "F1 (0)", "F0 (1)"])
        picture = page.locator("#plan").screenshot()
        with page.expect_response("**/floor-plan?floor=F2&*") as response:
            button(page, "F2 (0)").click()
        assert (response.value.text(), page.locator("#plan").screenshot() != picture) == (plans["F2"], True)
        button(page, "badge").click()
        expect(page.locator("#storeys [aria-pressed=true]")).to_have_text("F0 (1)")
        stand(4.7)
        expect(page.locator("#storeys [aria-pressed=true]")).to_have_text("F1 (1)")
    assert page.request.get(f"{url}floor-plan?floor=F0.svg").status == 404
