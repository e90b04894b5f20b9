"""Each output, with the real consumer or its decoder: 2 Hz in, 20 Hz out, and within 0.25 m."""

import asyncio
import datetime
import itertools
import json
import math
import os
import queue
import socket
import subprocess
import time

import numpy as np
import paho.mqtt.client as paho
import pynmea2
import pytest
from aiohttp import web
from pymavlink.dialects.v20 import common
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

import tracker
from tests.bridges.flight import AXES, MASTS, SITE, VELOCITY, Flight
from tests.feeds.test_feed import Device
from tests.support import PATIENCE, find_tool, json_lines, ranges_to
from tracker.bridges import nmea
from tracker.bridges.ros_messages import plain_name
from tracker.bridges.satellite import Bearings
from tracker.site.frames import Motion

EAST, NORTH = VELOCITY[:2] @ AXES
NAME = plain_name("uav 1")


@pytest.fixture
def service(serve, write):
    return serve(site=write("field.toml", SITE))


@pytest.fixture
def forward(spawn, service):
    return lambda *words: spawn("tracker", "forward", *words, "--fixes", service.fixes)


def steady(flight, stream, count=30):
    """The first messages once the track has settled, as (time, message). They must be about 50 ms apart."""
    found = list(itertools.islice((each for each in stream if flight.is_settled(each[0])), count))
    assert np.median(np.diff([when for when, _ in found])) == pytest.approx(0.05, abs=0.012)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.mark.parametrize("ahead", [0, -1.7e9])
def test_listen_predicts_on_any_clock_and_then_says_that_there_is_no_position(service, spawn, ahead):
    listener = spawn("tracker", "listen", "--fixes", service.fixes, "--rate", 20)
    lines = map(json.loads, iter(listener.out.wait_for, None))
    with Flight(service, ahead) as flight:
        for when, each in steady(flight, ((each["time"] - ahead, each) for each in lines)):
            assert math.dist(each["position"][:2], flight.at(when)[:2]) < 0.25
            assert (each["horizontal_status"], each["status"]) == ("good", "degraded")
            assert flight.miss(when, each["wgs84"]["latitude"], each["wgs84"]["longitude"]) < 0.25
    coasting = list(itertools.takewhile(lambda each: "position" in each, lines))
    assert 1.3 < coasting[-1]["age"] <= 1.5
    assert (
        coasting[-1]["horizontal_radius"]
        > coasting[-10]["horizontal_radius"]
        > coasting[-20]["horizontal_radius"]
    )
    assert next(lines)["status"] == "none"


def test_nmea_through_a_real_gpsd(service, forward, spawn):
    source = forward("nmea", "tcp://127.0.0.1:0", "--target", "uav 1", "--rate", 20, "--geoid", 28).logged(
        "listening"
    )
    port = free_port()
    spawn(
        find_tool("gpsd"), "-N", "-n", "-b", "-D", 3, "-S", port, f"tcp://{source['address']}", module=False
    ).log.wait_for("running with")
    with socket.create_connection(("127.0.0.1", port), PATIENCE) as client, Flight(service) as flight:
        client.sendall(b'?WATCH={"enable":true,"json":true}\n')
        reports = map(json.loads, client.makefile())
        whole = (
            each
            for each in reports
            if each["class"] == "TPV" and {"lat", "speed", "track", "time"} <= each.keys()
        )
        timed = {}
        for each in whole:
            if flight.is_settled(when := datetime.datetime.fromisoformat(each["time"]).timestamp()):
                timed[when] = each
            if len(timed) == 30:
                break
        for when, each in steady(flight, timed.items()):
            assert flight.miss(when, each["lat"], each["lon"]) < 0.25
            assert (each["speed"], each["track"]) == (pytest.approx(2, abs=0.3), pytest.approx(83.1, abs=10))
            assert each["altHAE"] - each["altMSL"] == pytest.approx(28)
        flight.land()
        assert any(each["class"] == "TPV" and each["mode"] < 2 for each in reports)


def test_nmea_carries_a_rounded_minute_and_turns_the_ellipse():
    along = np.outer(*[[math.sin(0.5), math.cos(0.5), 0]] * 2)
    motion = Motion(np.zeros(3), 0.01 * np.eye(3) + 0.24 * along, np.array([-1e-9, 1.0, 0]), np.eye(3))
    lines = nmea.sentences(
        86399.999, Bearings(-9.9999999999, -100.00005, -4321.5, motion, True), -28.5
    ).decode()
    gga, rmc, gst = (pynmea2.parse(line, check=True) for line in lines.splitlines())
    assert (gga.lat, gga.lon, gga.altitude + float(gga.geo_sep)) == ("1000.000000", "10000.003000", -4321.5)
    assert (rmc.datetime.timestamp(), rmc.true_course, rmc.longitude) == (86400, 0, pytest.approx(-100.00005))
    assert (gst.std_dev_major, gst.std_dev_minor, gst.orientation) == (0.5, 0.1, 28.6)
    assert max(map(len, lines.splitlines(keepends=True))) <= 82


def test_nmea_needs_an_origin_and_names_the_targets_that_are_heard(serve, spawn):
    plain = serve()
    with socket.socket(type=socket.SOCK_DGRAM) as plotter, tracker.Publisher(plain.ranges) as ranges:
        plotter.bind(("127.0.0.1", 0))
        plotter.settimeout(PATIENCE)
        words = (
            "tracker",
            "forward",
            "nmea",
            f"udp://127.0.0.1:{plotter.getsockname()[1]}",
            "--fixes",
            plain.fixes,
        )
        spawn(*words, "--target", "boat").log.wait_for("--origin")
        forwarder = spawn(*words, "--target", "boat", "--origin", "-10,-20")
        assert pynmea2.parse(plotter.recv(999).decode().split()[0]).gps_qual == 0
        ranges.send("Boat", ranges_to((8, 6)))
        assert forwarder.logged("has not been heard")["targets_heard"] == "Boat"


def mavlink_messages(read, kind):
    parser = common.MAVLink(None)
    while True:
        yield from (each for each in parser.parse_buffer(read()) or () if each.get_type() == kind)


def test_mavlink_sends_the_track_with_its_height_in_doubt_and_survives_a_reboot(service, forward):
    with socket.create_server(("127.0.0.1", 0)) as autopilot, Flight(service) as flight:
        autopilot.settimeout(PATIENCE)
        forward("mavlink", f"tcp:127.0.0.1:{autopilot.getsockname()[1]}", "--target", "uav 1", "--rate", 20)
        for _ in range(2):
            with autopilot.accept()[0] as link:
                sent = mavlink_messages(lambda link=link: link.recv(4096), "VISION_POSITION_ESTIMATE")
                for when, each in steady(flight, ((each.usec / 1e6, each) for each in sent), 15):
                    assert math.dist((each.y, each.x), flight.east_north(when)) < 0.25
                    assert (each.z, each.covariance[11] > 2) == (pytest.approx(-1, abs=0.5), True)


def test_the_default_says_what_to_pass_when_only_height_is_in_doubt(service, forward, tmp_path):
    with Flight(service):
        assert "--rate" in forward("mavlink", tmp_path / "unplugged", "--target", "uav 1").log.wait_for(
            "height"
        )


def test_gps_input_on_a_serial_port_that_is_unplugged(service, forward, tmp_path):
    device = Device(port := tmp_path / "ttyACM0")
    forwarder = forward("mavlink", port, "--target", "uav 1", "--rate", 20, "--gps-input", "--geoid", 28)
    with Flight(service) as flight:
        device.expect(b"\xfd")
        device.unplug()
        forwarder.logged("no link")
        device = Device(port)
        sent = mavlink_messages(lambda: os.read(device.end, 4096), "GPS_INPUT")
        for when, each in steady(flight, ((each.time_usec / 1e6, each) for each in sent)):
            assert flight.miss(when, each.lat / 1e7, each.lon / 1e7) < 0.25
            assert (each.vn, each.ve) == pytest.approx((NORTH, EAST), abs=0.3)
            assert each.alt == pytest.approx(521 - 28, abs=each.vert_accuracy)
            assert 604800 * each.time_week + each.time_week_ms / 1000 == pytest.approx(
                when - 315964782, abs=0.01, rel=0
            )
            assert (each.fix_type, each.ignore_flags, each.satellites_visible >= 6, each.hdop < 2.5) == (
                3,
                16,
                True,
                True,
            )
    assert any(each.fix_type == 0 for each in sent)
    device.unplug()


def conforms(store, kind, message):
    """Exactly the fields of the official definition, each of its type and length."""

    def fits(node, detail, value):
        if node.name == "NAME":
            return conforms(store, detail, value)
        if node.name == "BASE":
            return type(value) is (str if detail[0] == "string" else float if "float" in detail[0] else int)
        return detail[1] in (0, len(value)) and all(fits(*detail[0], each) for each in value)

    fields = dict(store.fielddefs[kind][1])
    return fields.keys() == message.keys() and all(
        fits(*fields[name], value) for name, value in message.items()
    )


def test_rosbridge_gets_official_messages_also_after_it_restarts(service, forward):
    store, links = get_typestore(Stores.ROS2_JAZZY), []

    async def rosbridge():
        async def talk(request):
            link, kinds, heard = web.WebSocketResponse(), {}, {}
            await link.prepare(request)
            async for text in link:
                if (said := text.json())["op"] == "advertise":
                    kinds[said["topic"]] = said["type"]
                elif (
                    said["op"] == "publish"
                    and "marks" not in said["topic"]
                    and flight.is_settled(time.time())
                ):
                    heard.setdefault(said["topic"], []).append((kinds[said["topic"]], said["msg"]))
                if len(heard.get("/tf", ())) == 20:
                    break
            await done.put(heard)
            return link

        app, done = web.Application(), asyncio.Queue()
        app.add_routes([web.get("/", talk)])
        await (runner := web.AppRunner(app, shutdown_timeout=0.1)).setup()
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        forward("ros", f"ws://127.0.0.1:{runner.addresses[0][1]}", "--rate", 20)
        links.extend([await done.get(), await done.get()])
        await runner.cleanup()

    with Flight(service) as flight:
        asyncio.run(asyncio.wait_for(rosbridge(), PATIENCE))
    heard = links[1]
    assert set(heard) == {"/tf", *(f"/tracker/{NAME}/{each}" for each in ("pose", "odometry", "fix"))}
    assert all(conforms(store, *each) for messages in heard.values() for each in messages)

    def stamped(topic):
        for _, message in heard[f"/tracker/{NAME}/{topic}"]:
            yield message["header"]["stamp"]["sec"] + message["header"]["stamp"]["nanosec"] / 1e9, message

    for when, each in steady(flight, stamped("odometry"), 15):
        assert math.dist(list(each["pose"]["pose"]["position"].values())[:2], flight.at(when)[:2]) < 0.25
        assert list(each["twist"]["twist"]["linear"].values())[:2] == pytest.approx(VELOCITY[:2], abs=0.3)
    assert max(flight.miss(when, each["latitude"], each["longitude"]) for when, each in stamped("fix")) < 0.25


def test_a_bag_reads_back(command, write, tmp_path):
    rows = (
        f"{k},7,{name},{value}\n" for k in range(9) for name, value in ranges_to((5 + k, 4, 1), MASTS).items()
    )
    words = (
        "tracker",
        "replay",
        write("r.csv", "time,tag,sensor,range\n" + "".join(rows)),
        "--site",
        write("s.toml", SITE),
    )
    last = json_lines(command(*words).out)[-1]
    command(*words, "--out", bag := tmp_path / "run.mcap")
    with AnyReader([bag]) as reader:
        newest = {link.topic: reader.deserialize(data, link.msgtype) for link, _, data in reader.messages()}
    pose, located = newest["/tracker/id_7/pose"], newest["/tracker/id_7/fix"]
    assert (pose.header.stamp.sec, pose.pose.pose.position.x) == (8, last["position"][0])
    assert pose.pose.covariance.reshape(6, 6)[:2, :2].tolist() == [row[:2] for row in last["covariance"][:2]]
    assert newest["/tf"].transforms[0].transform.translation.y == last["track"]["position"][1]
    turned = AXES.T @ np.array(last["track"]["covariance"])[:2, :2] @ AXES
    assert located.position_covariance.reshape(3, 3)[:2, :2] == pytest.approx(turned)
    assert (located.latitude, newest["/tracker/id_7/odometry"].child_frame_id) == (
        last["track"]["wgs84"]["latitude"],
        "id_7",
    )


def subscribed(port, topics):
    heard, client = queue.Queue(), paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_message = lambda *parts: heard.put((parts[2].topic, parts[2].payload.decode()))
    client.connect("127.0.0.1", port)
    client.subscribe(topics)
    client.loop_start()
    return iter(lambda: heard.get(timeout=PATIENCE), None)


def test_mqtt_and_home_assistant(service, forward, broker):
    port = broker().port
    forwarder, everything = (
        forward("mqtt", f"127.0.0.1:{port}", "--home-assistant", "--rate", 20),
        subscribed(port, "#"),
    )
    forwarder.logged("connected")
    with Flight(service) as flight:
        heard = []
        fixes = (json.loads(each[1]) for each in everything if not heard.append(each) and "/fix/" in each[0])
        for when, each in steady(flight, ((each["time"], each) for each in fixes)):
            assert math.dist(each["position"][:2], flight.at(when)[:2]) < 0.25
    topic, config = next(subscribed(port, "homeassistant/#"))
    assert topic == f"homeassistant/device_tracker/tracker/{NAME}/config"
    config = json.loads(config)
    told = {
        key: [text for topic, text in heard if topic == config[f"{key}_topic"]]
        for key in ("state", "json_attributes")
    }
    assert (told["state"][-1], len(told["state"]) <= 2, len(told["json_attributes"]) <= 3) == (
        "pad",
        True,
        True,
    )
    assert {"latitude", "longitude", "gps_accuracy"} <= json.loads(told["json_attributes"][-1]).keys()
    assert {json.loads(text)["zone"] for topic, text in heard if "/zone/" in topic} == {"pad", "field"}
    assert (config["state_topic"], "not_home") in everything
    availability = subscribed(port, config["availability_topic"])
    assert next(availability)[1] == "online"
    forwarder.kill()
    assert next(availability)[1] == "offline"


def test_mqtt_says_when_tls_failed_and_takes_a_private_authority(forward, broker, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [find_tool("openssl"), *request.split(), "-keyout", key, "-out", certificate],
        check=True,
        capture_output=True,
    )
    address = f"mqtts://127.0.0.1:{broker(f'certfile {certificate}', f'keyfile {key}').port}"
    assert "--ca-file" in forward("mqtt", address).log.wait_for("TLS failed")
    forward("mqtt", address, "--ca-file", certificate).logged("connected to the broker")


def test_no_forwarder_passes_on_what_queued_during_an_outage(service, forward, broker):
    port = broker().port
    forwarder, heard = forward("mqtt", f"127.0.0.1:{port}"), subscribed(port, "tracker/#")
    next(heard)
    with tracker.Publisher(service.ranges) as ranges:
        for number, age in enumerate([4, 3, 2, 1.5, 0]):
            ranges.send(
                "uav", ranges_to((8, 6, 1), MASTS), time=time.time() - age, epoch=number, complete=True
            )
    assert json.loads(next(text for topic, text in heard if "/fix/" in topic))["epoch"] == 4
    forwarder.logged("stale")


def test_the_loop_closes_on_predictions_despite_a_delay(spawn):
    rig = spawn("simulators", "steer", "--rate", 20, "--delay", 0.1)
    for _ in range(2):
        assert float(rig.out.wait_for("truly").split()[-3]) < 0.5
