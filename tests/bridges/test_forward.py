import json
import math
import queue
import socket
import threading

import numpy as np
import paho.mqtt.client as paho
import pytest
from pymavlink.dialects.v20 import common

import tracker
from tests.support import PATIENCE, ROOM, find_tool, ranges_to, site_of
from tracker.bridges.mavlink_fields import north_east_down
from tracker.files.site_file import site_text


def test_mqtt_keeps_its_topics_and_survives_the_broker(serve, spawn, write):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    settings = write("broker.conf", f"listener {port} 127.0.0.1\nallow_anonymous true\nlog_dest stderr\n")
    mosquitto, service = find_tool("mosquitto"), serve()
    forwarder = spawn("tracker", "forward", "mqtt", f"127.0.0.1:{port}", "--fixes", service.fixes)
    for target, level in (("a/b+#", "a%2Fb%2B%23"), ("Tür\x00", "Tür%00")):
        broker = spawn(mosquitto, "-c", settings, module=False)
        broker.log.wait_for("running")
        heard, linked = queue.Queue(), threading.Event()
        client = paho.Client(paho.CallbackAPIVersion.VERSION2, userdata=(heard, linked))
        client.on_message = lambda _, own, message: (
            own[1].set() if "status" in message.topic else own[0].put(message)
        )
        client.connect("127.0.0.1", port)
        client.subscribe("tracker/#")
        client.loop_start()
        assert linked.wait(PATIENCE)
        with tracker.Lockstep(target, service.ranges, service.fixes) as rig:
            fix = rig.step(ranges_to((8, 6)))
        while (message := heard.get(timeout=PATIENCE)).topic != f"tracker/fix/{level}":
            assert json.loads(message.payload)["flags"] == ["lost"]
        assert json.loads(message.payload) == fix
        client.disconnect()
        client.loop_stop()
        broker.stop()
    assert forwarder.stop() == 0


def test_mavlink_sends_good_fixes_only_in_north_east_down(serve, spawn, write):
    service = serve(site=write("room.toml", site_text(site_of(ROOM), [])))
    with (
        socket.socket(type=socket.SOCK_DGRAM) as autopilot,
        tracker.Lockstep("uav", service.ranges, service.fixes) as rig,
    ):
        autopilot.bind(("127.0.0.1", 0))
        autopilot.settimeout(PATIENCE)
        link = f"udpout:127.0.0.1:{autopilot.getsockname()[1]}"
        spawn(
            "tracker", "forward", "mavlink", link, "--target", "uav", "--sim-time", "--fixes", service.fixes
        )

        def next_of(kind):
            while (message := common.MAVLink(None).parse_buffer(autopilot.recv(1000))[0]).get_type() != kind:
                assert message.get_type() == "HEARTBEAT"
            return message

        def fly(point, time, sensors=ROOM):
            next_of("HEARTBEAT")
            return rig.step(ranges_to(point, sensors), time)

        fix, sent = fly((2, 5, 1), 1.0), next_of("VISION_POSITION_ESTIMATE")
        assert (sent.usec, sent.x, sent.y, sent.z) == pytest.approx((1e6, 5, 2, -1))
        (xx, xy, xz), (_, yy, yz), (_, _, zz) = fix["covariance"]
        assert [sent.covariance[at] for at in (0, 1, 2, 6, 7, 11)] == pytest.approx(
            [yy, xy, -yz, xx, -xz, zz], abs=1e-8
        )
        assert math.isnan(sent.yaw)
        assert fly((2.1, 5, 1), 1.1, dict(list(ROOM.items())[:3]))["status"] == "degraded"
        fly((2.2, 5, 1), 1.2)
        smooth = next_of("VISION_POSITION_ESTIMATE")
        fly((8, 2, 2), 1.3)
        jumped = next_of("VISION_POSITION_ESTIMATE")
    assert (smooth.y, smooth.reset_counter, jumped.reset_counter) == pytest.approx((2.2, 0, 1))


def test_a_turned_flat_site_maps_to_north_east_down():
    position, covariance = north_east_down({"position": [1, 2], "covariance": [[1, 0], [0, 3]]}, 90)
    assert position == pytest.approx([-1, 2, 0])
    assert np.array(covariance) == pytest.approx(np.diag([1, 3, 2]))
