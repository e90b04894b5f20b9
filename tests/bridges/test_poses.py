"""A body's yaw in every output, on a site whose y axis points 30° east of north."""

import asyncio
import json
import math
import socket

import numpy as np
import pynmea2
import pytest
from aiohttp import web
from scipy.spatial.transform import Rotation

import tracker
from tests.bridges.flight import ORIGIN
from tests.bridges.test_steady_outputs import mavlink_messages
from tests.support import PATIENCE, first, ranges_to, site_of
from tracker.bridges import nmea
from tracker.bridges.mavlink import MavlinkOutput
from tracker.bridges.ros_messages import publications
from tracker.bridges.satellite import bearings
from tracker.files.site_file import site_text

YAW, BEARING = math.radians(150), 330.0  # 60° to the left of the y axis


@pytest.fixture
def fix(write):
    engine = tracker.Tracker(write("site.toml", site_text(site_of(origin=ORIGIN), [])))
    for time in np.arange(0, 8, 0.1):
        ranges = ranges_to((15 + time * math.cos(YAW), 4 + time * math.sin(YAW)))
        (last,) = engine.push("robot", ranges, speed=1.0, yaw_rate=0.0, time=time, complete=True)
    return last


def test_ros_gets_the_orientation_and_a_twist_in_the_body_s_frame(fix):
    found = {topic.rpartition("/")[2]: message for topic, _, message in publications(fix, ORIGIN)}
    turns = [found[key]["pose"]["pose"]["orientation"] for key in ("pose", "odometry")]
    for turn in (*turns, found["tf"]["transforms"][0]["transform"]["rotation"]):
        assert Rotation.from_quat([turn[key] for key in "xyzw"]).as_euler("zyx") == pytest.approx(
            [YAW, 0, 0], abs=0.02
        )
    assert list(found["odometry"]["twist"]["twist"]["linear"].values()) == pytest.approx([1, 0, 0], abs=0.03)
    assert found["odometry"]["pose"]["covariance"][35] == fix["track"]["yaw_sigma"] ** 2


def test_nmea_has_a_heading_that_agrees_with_its_course(fix):
    lines = nmea.sentences(0.0, bearings(fix["track"], ORIGIN), 0.0).decode().split()
    _, moving, heading, _ = (pynmea2.parse(line, check=True) for line in lines)
    assert (float(heading.heading), moving.true_course) == pytest.approx((BEARING, BEARING), abs=1.5)


@pytest.mark.parametrize("kind", ["VISION_POSITION_ESTIMATE", "GPS_INPUT"])
def test_mavlink_counts_the_yaw_clockwise_from_north(fix, kind):
    with socket.socket(type=socket.SOCK_DGRAM) as autopilot:
        autopilot.bind(("127.0.0.1", 0))
        autopilot.settimeout(PATIENCE)
        output = MavlinkOutput(
            f"udpout:127.0.0.1:{autopilot.getsockname()[1]}", 1, 1, kind == "GPS_INPUT", ORIGIN, 0, None
        )
        output.send("status/", {"site": {}, "started": 0.0})
        output.send("fix/robot/", fix)
        sent = next(mavlink_messages(lambda: autopilot.recv(999), kind))
        output.close()
    assert (sent.yaw / 100 if kind == "GPS_INPUT" else math.degrees(sent.yaw) % 360) == pytest.approx(
        BEARING, abs=1.5
    )


def test_a_ros_odometry_topic_drives_the_track(serve, spawn):
    service = serve()

    async def talk(request):
        await (link := web.WebSocketResponse()).prepare(request)
        assert await link.receive_json() == {
            "op": "subscribe",
            "topic": "/odom",
            "type": "nav_msgs/msg/Odometry",
        }
        with tracker.Lockstep("robot", service.ranges, service.fixes) as rig:
            rig.step(ranges_to((8, 6)), 100.0, speed=1.0)
        twist = {"twist": {"linear": {"x": 1.0}, "angular": {"z": 0.0}}}
        message = {"header": {"stamp": {"sec": 100, "nanosec": 400_000_000}}, "twist": twist}
        await link.send_str(json.dumps({"op": "publish", "topic": "/odom", "msg": message}))
        async for _ in link:
            pass
        return link

    async def rosbridge(fixes):
        (app := web.Application()).add_routes([web.get("/", talk)])
        await (runner := web.AppRunner(app, shutdown_timeout=0.1)).setup()
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        words = (
            "--odometry",
            "odom",
            "--target",
            "robot",
            "--ranges",
            service.ranges,
            "--fixes",
            service.fixes,
        )
        spawn("tracker", "forward", "ros", f"ws://127.0.0.1:{runner.addresses[0][1]}", *words)
        found = await asyncio.to_thread(first, fixes, lambda fix: fix["seq"] == 2)
        await runner.cleanup()
        return found

    with tracker.Subscriber(service.fixes) as fixes:
        coasting = asyncio.run(asyncio.wait_for(rosbridge(fixes), PATIENCE))
    assert (coasting["status"], coasting["track"]["time"]) == ("none", pytest.approx(100.4))
