import asyncio
import functools
import http.server
import socket
import threading
import urllib.parse

import aiohttp
import pytest
from playwright.sync_api import expect

import tracker
from tests.support import PATIENCE, ROOT, ranges_to, site_of
from tracker.display.events import Event, EventStore, Filter
from tracker.files.site_file import site_text
from tracker.site.model import Zone

ODD = "bay 1/<b>ü?"


def visiting(url, visit):
    async def run():
        async with aiohttp.ClientSession(url) as session:
            await visit(session)

    asyncio.run(asyncio.wait_for(run(), PATIENCE))


async def until(stream, wanted):
    while not wanted(received := await stream.receive_json()):
        pass
    return received


def test_the_routes_give_the_newest_fix_and_never_an_old_one_as_current(view, serve, write):
    dock = {"dock": Zone(((12, 0), (20, 0), (20, 15), (12, 15)))}
    site = write("zoned.toml", site_text(site_of(lost_after=600.0, zones=dock), []))
    service = serve(site=site)
    with tracker.Lockstep(ODD, service.ranges, service.fixes) as rig:
        fix = rig.step(ranges_to((16, 6)))

    async def visit(session):
        async def get(path):
            return await (await session.get(f"/api/{path}")).json()

        async with session.ws_connect("/api/stream") as stream:
            await until(stream, lambda each: each["message"] == fix)
        assert (await get("targets"), await get("targets/" + urllib.parse.quote(ODD, safe=""))) == (
            {ODD: fix},
            fix,
        )
        assert (await session.get("/api/targets/nobody")).status == 404
        assert (await session.post("/api/targets")).status == 405
        assert (await session.get("/api/targets?at=1")).status == 400
        async with session.ws_connect("/api/stream") as stream:
            status, first = await stream.receive_json(), await stream.receive_json()
            assert (status["topic"], first["topic"][:4], first["message"]) == ("status/", "fix/", fix)
            assert "stale" not in await get("status")
            service.kill()
            stale = (await until(stream, lambda each: each["topic"] == first["topic"]))["message"]
            assert (stale["status"], stale["flags"], "position" in stale) == ("none", ["stale"], False)
            assert (await get("targets"), (await get("status"))["stale"]) == ({ODD: stale}, True)
            serve(site=site, replacing=service)
            left = await until(stream, lambda each: each["topic"].startswith("zone/"))
            assert (left["message"]["event"], (await get("targets"))[ODD]["flags"]) == ("leave", ["lost"])

    visiting(view("--fixes", service.fixes).url, visit)


def test_a_playback_is_stale_unless_a_moment_is_named(view, write, site_file):
    rows = [f"{time},{name},{value}" for time in (1, 2) for name, value in ranges_to((4 * time, 6)).items()]

    async def visit(session):
        now, then = [await (await session.get(f"/api/targets/tag{at}")).json() for at in ("", "?at=1.5")]
        assert (now["flags"], then["position"]) == (["stale"], pytest.approx([4, 6]))

    visiting(view(write("r.csv", "\n".join(["time,sensor,range", *rows])), "--site", site_file).url, visit)


def test_a_client_that_stops_reading_is_dropped_and_the_others_miss_nothing(view, serve):
    service = serve()
    viewer = view("--fixes", service.fixes)
    slow = socket.socket()
    slow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    slow.connect(("127.0.0.1", viewer.port))
    headers = (
        "Upgrade: websocket",
        "Connection: Upgrade",
        "Sec-WebSocket-Version: 13",
        f"Sec-WebSocket-Key: {'A' * 22}==",
    )
    slow.sendall("\r\n".join(["GET /api/stream HTTP/1.1", "Host: 127.0.0.1", *headers, "", ""]).encode())

    async def visit(session):
        async with session.ws_connect("/api/stream") as stream:
            await until(stream, lambda each: each["topic"] == "status/")
            with tracker.Publisher(service.ranges) as publisher:
                for step in range(3000):
                    publisher.send("t", ranges_to((5, 6)), time=step / 10, complete=True)
                    fix = await until(
                        stream, lambda each: each["topic"] == "fix/t/" and "position" in each["message"]
                    )
                    assert fix["message"]["seq"] == step + 1
            for _ in range(6):  # seconds
                await until(stream, lambda each: each["topic"] == "status/")

    with slow:
        visiting(viewer.url, visit)
        slow.settimeout(PATIENCE)
        received = b"".join(iter(lambda: slow.recv(1 << 16), b""))
    assert (received.startswith(b"HTTP/1.1 101"), 0 < received.count(b"fix/t/") < 3000) == (True, True)


def test_the_example_page_works_from_an_origin_that_is_allowed_and_only_from_there(
    page, view, serve, command
):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=ROOT / "docs/guides")
    service = serve()
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as pages:
        threading.Thread(target=pages.serve_forever, daemon=True).start()
        origin = f"http://127.0.0.1:{pages.server_port}"
        url = view("--fixes", service.fixes, "--allow-origin", origin.upper() + "/").url
        page.goto(f"{origin}/positions.html?viewer={url}")
        pages.shutdown()
    with tracker.Lockstep(ODD, service.ranges, service.fixes) as rig:
        rig.step(ranges_to((16, 6)))
    expect(page.locator("#targets td")).to_have_text([ODD, "good", "16.00, 6.00"])
    assert page.evaluate("url => fetch(url + 'api/targets/x').then(answer => answer.status)", url) == 404
    for path, sender in (("api/targets", "http://127.0.0.1:1"), ("api/targets", "null"), ("metrics", origin)):
        assert page.request.get(url + path, headers={"Origin": sender}).status == 403
    assert "such as http://localhost:3000" in command("tracker", "view", "--allow-origin", "*", code=2).log


def test_routine_events_never_push_out_the_others():
    store = EventStore(most=100)
    store.add(Event(1, 0.0, "a entered dock", "zone", "a", "dock"))
    for number in range(2, 3001):
        store.add(Event(number, number, "excluded", "exclusion", "a"))

    def found(time=4000.0, **wanted):
        return [event[0] for event in store.around(time, Filter(**wanted))["events"]]

    assert (found(), found(zone="dock", target="a"), found(target="b")) == ([1], [1], [])
    assert found(0.0, kind="exclusion") == list(range(2901, 3001))


def test_a_subscriber_in_asyncio_lets_other_tasks_run_and_loses_nothing_when_cancelled(serve):
    service = serve()

    async def main():
        async with tracker.Subscriber(service.fixes) as subscriber:
            assert await subscriber.receive_async(0.01) is None
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(subscriber.receive_async(), 0.01)

            async def first_three():
                fixes = aiter(subscriber)
                return [(await anext(fixes))[1]["seq"] for _ in range(3)]

            reading = asyncio.create_task(first_three())
            with tracker.Publisher(service.ranges) as publisher:
                for step in range(3):
                    await asyncio.sleep(0)
                    publisher.send("t", ranges_to((5, 6)), time=step, complete=True)
            assert await reading == [1, 2, 3]

    asyncio.run(asyncio.wait_for(main(), PATIENCE))


def test_an_allowed_host_is_answered_and_a_stop_closes_the_streams(view, serve):
    service = serve()
    viewer = view("--fixes", service.fixes, "--allow-host", "Tracker.example")

    async def visit(session):
        assert (await session.get("/metrics", headers={"Host": "tracker.example:8080"})).status == 200
        refusal = await session.get("/metrics", headers={"Host": "other.example:8080"})
        assert (refusal.status, "--allow-host other.example" in await refusal.text()) == (403, True)
        async with session.ws_connect("/api/stream") as stream:
            await until(stream, lambda said: said["topic"] == "status/")
            with tracker.Lockstep("two\nlines", service.ranges, service.fixes) as rig:
                rig.step(ranges_to((16, 6)))
            await until(stream, lambda said: said["topic"].startswith("fix/"))
            assert (await (await session.get("/api/targets/two%0Alines")).json())["target"] == "two\nlines"
            await asyncio.to_thread(viewer.stop)
            while (last := await stream.receive()).type == aiohttp.WSMsgType.TEXT:
                pass
            assert (last.type, last.data) == (aiohttp.WSMsgType.CLOSE, aiohttp.WSCloseCode.GOING_AWAY)

    visiting(viewer.url, visit)
