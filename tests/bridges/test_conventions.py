"""REP 105's tree of frames, stamps, and MAVLink's ODOMETRY."""

import asyncio
import itertools
import json
import math
import os
import socket
import subprocess
import time

import numpy as np
import pytest
from aiohttp import web
from scipy.spatial.transform import Rotation

import tracker
from tests.bridges.flight import ORIGIN, SITE, Flight
from tests.bridges.test_poses import BEARING, fix  # noqa: F401
from tests.bridges.test_steady_outputs import mavlink_messages
from tests.support import PATIENCE, ranges_to
from tracker.bridges import mavlink_fields, nmea
from tracker.bridges.mavlink import MavlinkOutput
from tracker.bridges.satellite import bearings
from tracker.bridges.stamping import Stamps

SYSTEM_PYTHON = "/usr/bin/python3"
LOOK_UP = """
import json, sys, rospy, tf2_py
from geometry_msgs.msg import TransformStamped
tree = tf2_py.BufferCore(rospy.Duration(100))
transforms, stamps = json.load(sys.stdin)
for each in transforms:
    message = TransformStamped(child_frame_id=each["child_frame_id"])
    message.header.frame_id = each["header"]["frame_id"]
    message.header.stamp = rospy.Time(*each["header"]["stamp"].values())
    for part, values in each["transform"].items():
        for axis, value in values.items():
            setattr(getattr(message.transform, part), axis, value)
    tree.set_transform(message, "test")
found = [tree.lookup_transform_core("map", "base_link", rospy.Time(*stamp)).transform for stamp in stamps]
poses = [[each.translation.x, each.translation.y, each.rotation.z, each.rotation.w] for each in found]
print(json.dumps(poses))
"""


@pytest.fixture
def tf2():
    """Debian's python3-tf2, which only the system's own Python can import."""
    words = [SYSTEM_PYTHON, "-I", "-c"]
    if (
        not os.path.exists(SYSTEM_PYTHON)
        or subprocess.run([*words, "import tf2_py"], capture_output=True).returncode
    ):
        (pytest.fail if os.environ.get("REQUIRE_TOOLS") else pytest.skip)("python3-tf2 is not installed")
    return lambda *given: json.loads(
        subprocess.check_output([*words, LOOK_UP], input=json.dumps(given).encode())
    )


def true_pose(elapsed):
    angle = 0.4 * elapsed
    return 10 + 3 * math.cos(angle), 7 + 3 * math.sin(angle), angle + math.pi / 2


def own_odometry(elapsed, stamp):
    """In a frame that starts elsewhere and is turned by a radian."""
    x, y, yaw = true_pose(elapsed)
    position = dict(zip("xyz", Rotation.from_euler("z", -1).apply([x - 4, y + 2, 0]).tolist(), strict=True))
    turn = dict(zip("xyzw", Rotation.from_euler("z", yaw - 1).as_quat().tolist(), strict=True))
    return {
        "header": {"stamp": {"sec": int(stamp), "nanosec": int(stamp % 1 * 1e9)}, "frame_id": "odom"},
        "child_frame_id": "base_link",
        "pose": {"pose": {"position": position, "orientation": turn}},
        "twist": {"twist": {"linear": {"x": 1.2, "y": 0.0}, "angular": {"z": 0.4}}},
    }


def drive(spawn, service, words, ranges_clock, robot_clock, until):
    """What the robot and the forwarder have published, until there is enough of the second."""
    own, published = [], []

    async def talk(request):
        await (link := web.WebSocketResponse()).prepare(request)

        async def read():
            async for text in link:
                if (said := text.json())["op"] == "publish":
                    published.append(said)

        reading = asyncio.create_task(read())
        began = time.time()
        with tracker.Publisher(service.ranges) as ranges:
            for step in itertools.count():
                elapsed = time.time() - began
                own.append((elapsed, own_odometry(elapsed, robot_clock(began) + elapsed)))
                await link.send_json({"op": "publish", "topic": "/odom", "msg": own[-1][1]})
                if step % 4 == 0:
                    stamp = ranges_clock(began) + elapsed
                    ranges.send("robot", ranges_to(true_pose(elapsed)[:2]), time=stamp, complete=True)
                if until(published):
                    break
                await asyncio.sleep(0.025)
        reading.cancel()
        done.set()
        return link

    async def rosbridge():
        (app := web.Application()).add_routes([web.get("/", talk)])
        await (runner := web.AppRunner(app, shutdown_timeout=0.1)).setup()
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        links = "--ranges", service.ranges, "--fixes", service.fixes
        url = f"ws://127.0.0.1:{runner.addresses[0][1]}"
        spawn("tracker", "forward", "ros", url, "--odometry", "/odom", "--target", "robot", *links, *words)
        await done.wait()
        await runner.cleanup()

    done = asyncio.Event()
    asyncio.run(asyncio.wait_for(rosbridge(), PATIENCE))
    return own, published


def transforms(published):
    return [said["msg"]["transforms"][0] for said in published if said["topic"] == "/tf"]


@pytest.mark.parametrize(
    ("words", "ranges_clock", "robot_clock"),
    [
        (["--rate", 20], lambda _: 10.0, lambda now: now),
        ([], lambda now: now, lambda now: now + 3),
        (["--sim-time"], lambda _: 10.0, lambda _: 10.0),
    ],
    ids=["a device's clock", "a robot's clock ahead", "simulated time"],
)
def test_tf2_finds_the_robot_through_map_and_odom(serve, spawn, tf2, words, ranges_clock, robot_clock):
    own, published = drive(
        spawn,
        serve(),
        ["--tf", "odom", *words],
        ranges_clock,
        robot_clock,
        lambda all: len(transforms(all)) > 70,
    )
    ours = transforms(published)
    assert {(each["header"]["frame_id"], each["child_frame_id"]) for each in ours} == {("map", "odom")}
    stamps = [tuple(each["header"]["stamp"].values()) for each in ours]
    assert stamps == sorted(set(stamps))
    robot_s = [
        {
            "header": message["header"],
            "child_frame_id": "base_link",
            "transform": dict(
                zip(("translation", "rotation"), message["pose"]["pose"].values(), strict=True)
            ),
        }
        for _, message in own
    ]
    asked = [each for each in own if tuple(each[1]["header"]["stamp"].values()) <= stamps[-1]][-20:]
    found = tf2(ours + robot_s, [list(message["header"]["stamp"].values()) for _, message in asked])
    for (elapsed, _), (x, y, z, w) in zip(asked, found, strict=True):
        assert math.dist((x, y), true_pose(elapsed)[:2]) < 0.15
        assert abs(math.remainder(2 * math.atan2(z, w) - true_pose(elapsed)[2], math.tau)) < 0.15


def test_without_tf_the_topics_carry_unix_time(serve, spawn, command):
    began = time.time()
    _, published = drive(
        spawn, serve(), ["--tf", "none"], lambda _: 10.0, lambda _: 10.0, lambda all: len(all) > 20
    )
    assert not transforms(published)
    seconds = [said["msg"]["header"]["stamp"]["sec"] for said in published if "header" in said["msg"]]
    assert began - 1 < min(seconds) <= max(seconds) < time.time()
    assert "--odometry" in command("tracker", "forward", "ros", "--tf", "odom", code=2).log


def test_stamps_only_rise_until_their_clock_is_set_back():
    stamps = Stamps(is_simulated=False)

    def stamp(own, now, its_now):
        return stamps.stamped({"target": "t", "time": own, "track": {"time": own}}, now, its_now)["track"][
            "stamp"
        ]

    assert stamp(10.0, 1e9, 10.1) == pytest.approx(1e9 - 0.1, abs=1e-6, rel=0)
    assert 1e9 - 0.1 < stamp(10.05, 1e9 + 0.05, 10.4) < 1e9 - 0.099  # the offset was learnt anew
    assert stamp(0.0, 1e9 + 1, 0.0) == 1e9 + 1  # the device has restarted
    assert stamp(1.0, 1e9 - 3600, 1.0) == 1e9 - 3600


def test_mavlink_stamps_a_device_s_clock_as_unix_time(serve, spawn, write):
    service = serve(site=write("field.toml", SITE))
    with socket.socket(type=socket.SOCK_DGRAM) as autopilot, Flight(service, -1.7e9) as flight:
        autopilot.bind(("127.0.0.1", 0))
        autopilot.settimeout(PATIENCE)
        link = f"udpout:127.0.0.1:{autopilot.getsockname()[1]}"
        spawn(
            "tracker",
            "forward",
            "mavlink",
            link,
            "--target",
            "uav 1",
            "--rate",
            20,
            "--odometry",
            "--fixes",
            service.fixes,
        )
        every = mavlink_messages(lambda: autopilot.recv(999), "ODOMETRY")
        sent = list(itertools.islice((each for each in every if flight.is_settled(each.time_usec / 1e6)), 20))
    assert min(np.diff([each.time_usec for each in sent])) > 0
    assert max(math.dist((each.y, each.x), flight.east_north(each.time_usec / 1e6)) for each in sent) < 0.25


def odometry_sent(fix, autopilot, site):
    with socket.socket(type=socket.SOCK_DGRAM) as link:
        link.bind(("127.0.0.1", 0))
        link.settimeout(PATIENCE)
        output = MavlinkOutput(
            f"udpout:127.0.0.1:{link.getsockname()[1]}", 1, 1, False, ORIGIN, 0, autopilot, True
        )
        output.send("status/", {"site": site, "started": 0.0})
        output.send("fix/robot/", fix)
        output.close()
        return next(mavlink_messages(lambda: link.recv(999), "ODOMETRY"))


@pytest.mark.parametrize("has_yaw", [True, False])
@pytest.mark.parametrize("autopilot", ["ardupilot", "px4"])
def test_odometry_gives_each_autopilot_the_true_velocity(fix, autopilot, has_yaw):
    if not has_yaw:
        fix["track"] = {key: value for key, value in fix["track"].items() if "yaw" not in key}
    sent = odometry_sent(fix, autopilot, {})
    velocity = [sent.vx, sent.vy, sent.vz]
    if autopilot == "ardupilot":  # it drops any other frames
        assert (sent.frame_id, sent.child_frame_id) == (20, 12)
    else:
        assert (sent.frame_id, math.isnan(sent.q[0])) == (1, not has_yaw)
    if sent.child_frame_id == 12:
        velocity = Rotation.from_quat([*sent.q[1:], sent.q[0]]).apply(velocity)
    bearing = math.radians(BEARING)
    assert velocity == pytest.approx([math.cos(bearing), math.sin(bearing), 0], abs=0.05)
    assert (sent.pose_covariance[20] < 0.01) == has_yaw
    if has_yaw:
        assert (sent.vx, sent.vy) == pytest.approx((1, 0), abs=0.05)


def test_a_body_without_a_yaw_is_not_said_to_face_north(fix):
    fix["track"] = {key: value for key, value in fix["track"].items() if "yaw" not in key}
    assert math.isnan(odometry_sent(fix, "ardupilot", {"bodies": {"robot": {}}}).q[0])


@pytest.mark.parametrize(("degrees", "is_sent"), [(4, True), (6, False)])
def test_a_doubtful_heading_is_withheld_where_its_doubt_cannot_be_told(fix, degrees, is_sent):
    found = bearings(fix["track"] | {"yaw_sigma": math.radians(degrees)}, ORIGIN)
    assert (b"HDT" in nmea.sentences(0.0, found, 0.0)) == is_sent
    assert bool(mavlink_fields.gps_input(1.7e9, found, 0.0, 0.0)["yaw"]) == is_sent
