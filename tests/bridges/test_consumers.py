"""What each consumer makes of our messages, by stand-ins that behave as the real ones are known to."""

import asyncio
import json
import math
import socket
import time

import paho.mqtt.publish
import pytest
from aiohttp import web
from pymavlink.dialects.v20 import common

import tracker
from tests.bridges.flight import MASTS, SITE, Flight
from tests.bridges.test_steady_outputs import mavlink_messages, subscribed
from tests.support import PATIENCE, ranges_to


@pytest.fixture
def service(serve, write):
    return serve(site=write("field.toml", SITE))


@pytest.mark.parametrize(("kind", "words"), [(3, []), (12, []), (8, ["--autopilot", "ardupilot"])])
def test_a_doubtful_height_does_not_spoil_ardupilot_s_horizontal_error(service, spawn, kind, words):
    with socket.socket(type=socket.SOCK_DGRAM) as autopilot, Flight(service) as flight:
        autopilot.bind(("127.0.0.1", 0))
        autopilot.settimeout(PATIENCE)
        link, own = f"udpout:127.0.0.1:{autopilot.getsockname()[1]}", common.MAVLink(None, 1, 1)
        spawn(
            "tracker",
            "forward",
            "mavlink",
            link,
            "--target",
            "uav 1",
            "--rate",
            20,
            "--fixes",
            service.fixes,
            *words,
        )
        autopilot.sendto(own.heartbeat_encode(2, kind, 0, 0, 4).pack(own), autopilot.recvfrom(999)[1])
        sent = mavlink_messages(lambda: autopilot.recv(999), "VISION_POSITION_ESTIMATE")
        settled = (each for each in sent if flight.is_settled(each.usec / 1e6))
        variances = [[next(settled) for _ in range(5)][-1].covariance[at] for at in (0, 6, 11)]
    assert variances[2] > 2 if kind == 12 else math.sqrt(sum(variances)) < 0.8


def test_home_assistant_learns_of_a_tag_that_vanished_while_no_forwarder_ran(service, spawn, broker):
    port = broker().port
    config = {"name": "ghost", "unique_id": "tracker_ghost", "device": {"name": "ghost"}}
    for topic, payload in (
        ("homeassistant/device_tracker/tracker/ghost/config", json.dumps(config)),
        ("tracker/home/ghost/state", "pad"),
    ):
        paho.mqtt.publish.single(topic, payload, 1, True, "127.0.0.1", port)
    everything, retained = subscribed(port, "#"), {}
    spawn("tracker", "forward", "mqtt", f"127.0.0.1:{port}", "--home-assistant", "--fixes", service.fixes)
    while retained.get("tracker/home/ghost/state") != "not_home":
        retained.update([next(everything)])
    attributes = json.loads(retained["tracker/home/ghost/attributes"])
    assert attributes == {"zones": [], "latitude": None, "longitude": None}
    device, sensor = (
        json.loads(retained[f"homeassistant/{kind}/tracker/ghost/config"])
        for kind in ("device_tracker", "sensor")
    )
    assert (device["name"], device["unique_id"], device["device"]["name"]) == (None, "tracker_ghost", "ghost")
    assert sensor["state_topic"] == "tracker/home/ghost/state"


def test_a_refused_subscription_is_an_error(serve, spawn):
    with socket.create_server(("127.0.0.1", 0)) as door:
        door.settimeout(PATIENCE)
        feed = spawn(
            "tracker", "feed", f"mqtt://127.0.0.1:{door.getsockname()[1]}/uwb/#", "--ranges", serve().ranges
        )
        with door.accept()[0] as link:
            link.recv(999)
            link.sendall(b"\x20\x02\x00\x00")
            link.sendall(b"\x90\x03" + link.recv(999)[2:4] + b"\x80")
            assert feed.logged("subscri")["event"].startswith("the broker refused the subscription")


def test_a_slow_rosbridge_gets_fresh_messages_and_a_refused_topic_is_named(service, spawn):
    """It takes 400 messages a second, queues without limit, refuses /tf, and says nothing of either."""
    lags, forwarders = {}, []

    async def talk(request):
        link, queue, subscribed = web.WebSocketResponse(), asyncio.Queue(), set()
        await link.prepare(request)

        async def work():
            while said := await queue.get():
                if said["op"] != "publish":
                    (subscribed.add if said["op"] == "subscribe" else subscribed.discard)(said["topic"])
                elif said["topic"] != "/tf":
                    await asyncio.sleep(0.0025)
                    if said["topic"] in subscribed:
                        await link.send_json(said)
                    if stamp := said["msg"].get("header", {}).get("stamp"):
                        lags[said["topic"].split("/")[2]] = (
                            time.time() - stamp["sec"] - stamp["nanosec"] / 1e9
                        )

        worker = asyncio.create_task(work())
        async for text in link:
            queue.put_nowait(text.json())
        worker.cancel()
        return link

    async def rosbridge():
        (app := web.Application()).add_routes([web.get("/", talk)])
        await (runner := web.AppRunner(app, shutdown_timeout=0.1)).setup()
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        url = f"ws://127.0.0.1:{runner.addresses[0][1]}"
        forwarders.append(spawn("tracker", "forward", "ros", url, "--fixes", service.fixes))
        await asyncio.to_thread(forwarders[0].logged, "connected")
        with tracker.Publisher(service.ranges) as ranges:
            for _ in range(100):  # three times what it can take
                for tag in range(20):
                    ranges.send(f"t{tag}", ranges_to((8, 6, 1), MASTS), complete=True)
                await asyncio.sleep(0.05)
        await runner.cleanup()

    asyncio.run(asyncio.wait_for(rosbridge(), PATIENCE))
    assert (len(lags), max(lags.values()) < 1.0) == (20, True)
    assert forwarders[0].logged("topics_glob")["topics"] == "/tf"
    assert any("cannot keep up" in line for line in forwarders[0].log.seen)
