"""`tracker feed` between a pretended device and a running service."""

import json
import os
import select
import socket
import subprocess
import time
import tty

import pytest
import zmq

import tracker
from tests.support import KIT_SAMPLES, PATIENCE, first, json_lines, kit_sample, ranges_to, site_of
from tracker import protocol
from tracker.devices.report import Report
from tracker.feeds.prompting import Starter
from tracker.feeds.site_notes import SiteNotes
from tracker.files.site_file import read_site, site_text

ANCHORS = {"AB01": (0, 0, 2), "022E": (6, 0, 0.5), "1151": (6, 5, 2), "0CA8": (0, 5, 0.5)}
NUMBERED = {str(slot): at for slot, at in enumerate(ANCHORS.values())}
POINT = (2, 3, 1)


def lec():
    parts = [
        f"AN{slot},{name},{x:.2f},{y:.2f},{z:.2f},{ranges_to(POINT, ANCHORS)[name]:.2f}"
        for slot, (name, (x, y, z)) in enumerate(ANCHORS.items())
    ]
    return f"DIST,4,{','.join(parts)}\r\n".encode()


def mauwb(sequence):
    centimetres = ",".join(str(round(100 * value)) for value in ranges_to(POINT, NUMBERED).values())
    slots = f"range:({centimetres},0,0,0,0),ancid:(0,1,2,3,-1,-1,-1,-1)"
    return f"AT+RANGE=tid:3,mask:0F,seq:{sequence},{slots}\r\n".encode()


class Device:
    """The far end of a pseudo-terminal, plugged in at `path`."""

    def __init__(self, path):
        self.end, self._port = os.openpty()
        tty.setraw(self._port)
        self._path = path
        path.symlink_to(os.ttyname(self._port))

    def expect(self, text):
        heard = b""
        while text not in heard:
            assert select.select([self.end], [], [], PATIENCE)[0], heard
            heard += os.read(self.end, 100)

    def unplug(self):
        self._path.unlink()
        os.close(self.end)
        os.close(self._port)


@pytest.fixture
def kit(serve, write, spawn):
    service = serve(site=write("kit.toml", site_text(site_of(ANCHORS | NUMBERED), [])))
    with tracker.Subscriber(service.fixes) as fixes:

        def located():
            fix = first(fixes, lambda fix: "lost" not in fix["flags"])
            assert fix["position"] == pytest.approx(POINT, abs=0.05)
            return fix

        yield (
            lambda *words, **pipes: spawn("tracker", "feed", *words, "--ranges", service.ranges, **pipes),
            located,
        )


def test_a_silent_dwm1001_is_started_and_found_again_after_an_unplug(kit, tmp_path):
    start_feed, located = kit
    device = Device(port := tmp_path / "ttyACM0")
    feed = start_feed(port, "--write-site", tmp_path / "found.toml", "--target", "cart")
    device.expect(b"\r\r")
    os.write(device.end, b"DWM1001 TWR Real Time Location System\r\ndwm> ")
    device.expect(b"lec\r")
    os.write(device.end, b"lec\r\n" + lec()[:30] + b"\xff\r\n" + lec()[:50])
    os.write(device.end, lec()[50:])
    assert located()["target"] == "cart"
    device.unplug()
    feed.logged("no link")
    device = Device(port)
    feed.logged("reading")
    os.write(device.end, lec())
    located()
    assert feed.stop() == 0
    device.unplug()
    counts = json_lines(feed.log.all())[-1]
    assert (counts["published"], counts["skipped"], counts["reconnections"]) == (2, 3, 1)
    assert read_site(tmp_path / "found.toml") == site_of(ANCHORS)


def test_a_site_that_the_user_has_edited_is_not_written_over(tmp_path):
    notes = SiteNotes(path := tmp_path / "found.toml")
    notes.note(Report(positions={"AB01": (0, 0, 2)}))
    notes.note(Report(positions={"022E": (6, 0, 2)}))
    path.write_text(edited := "target_height = 1\n" + path.read_text())
    notes.note(Report(positions={"1151": (6, 5, 2)}))
    assert path.read_text() == edited
    assert list(read_site(path).sensors) == ["AB01", "022E"]


def test_a_silent_mauwb_is_started(kit, tmp_path):
    start_feed, located = kit
    device = Device(tmp_path / "ttyUSB0")
    start_feed(tmp_path / "ttyUSB0")
    device.expect(b"AT+SETRPT=1\r\n")
    os.write(device.end, b"OK\r\n" + mauwb(5))
    assert located()["epoch"] == 5
    device.unplug()


def test_a_device_that_streams_is_never_written_to():
    written = []
    starter = Starter(written.append, 0.0)
    for tenth in range(1, 1000):
        if tenth % 10 == 0:
            starter.heard_report(tenth / 10)
        starter.step(tenth / 10, prompted=True)
    assert written == []


def test_tcp_reconnects(kit):
    start_feed, located = kit
    with socket.create_server(("127.0.0.1", 0)) as bridge:
        bridge.settimeout(PATIENCE)
        start_feed(f"tcp://127.0.0.1:{bridge.getsockname()[1]}", "--listen-only")
        for sequence in (1, 2):
            with bridge.accept()[0] as stream:
                stream.sendall(mauwb(sequence))
                assert located()["epoch"] == sequence


def test_udp_takes_a_datagram_without_a_line_end(kit):
    start_feed, located = kit
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        address = probe.getsockname()
    start_feed(f"udp://127.0.0.1:{address[1]}").logged("reading")
    links = ",".join(
        f'{{"A":"{name}","R":"{value:.2f}"}}' for name, value in ranges_to(POINT, ANCHORS).items()
    )
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.sendto(f'{{"links":[{links}]}}'.encode(), address)
    assert located()["target"] == "tag"


def test_a_trek1000_on_standard_input_also_feeds_a_survey(kit, command, tmp_path):
    start_feed, located = kit
    feed = start_feed("-", "--write-baselines", tmp_path / "between.csv", stdin=subprocess.PIPE)
    slots = " ".join(f"{round(1000 * value):08x}" for value in ranges_to(POINT, NUMBERED).values())
    with feed.stdin:
        feed.stdin.write("ma 07 00000000 00000fa0 00000bb8 00001388 0001 00 0000ea60 a0:0\n")
        feed.stdin.write(f"mc 0f {slots} 0001 07 0000ea60 a4:0")
    assert (located()["target"], feed.wait(PATIENCE)) == ("4", 0)
    command("tracker", "survey", tmp_path / "between.csv", "--out", tmp_path / "surveyed.toml")
    assert read_site(tmp_path / "surveyed.toml").positions == [(0, 0), (4, 0), (0, 3)]


def test_a_device_log_replays(command, write):
    site, log = (
        write("kit.toml", site_text(site_of(ANCHORS), [])),
        write("putty.log", b"boot\r\n" + 3 * lec()),
    )
    fixes = json_lines(command("tracker", "replay", log, "--site", site, "--interval", 0.5).out)
    assert [(fix["time"], fix["status"]) for fix in fixes] == [(0, "good"), (0.5, "good"), (1, "good")]


@pytest.fixture
def tap(spawn):
    """Starts a feed whose messages come to the test."""
    with zmq.Context() as context, context.socket(zmq.SUB) as inlet:
        inlet.rcvtimeo = 1000 * PATIENCE
        inlet.subscribe("range/")
        endpoint = f"tcp://127.0.0.1:{inlet.bind_to_random_port('tcp://127.0.0.1')}"

        def start(*words):
            feed = spawn("tracker", "feed", *words, "--ranges", endpoint)
            # No line is used up, since MQTT's own thread may say "subscribed" before this.
            while not (opened := [line for line in feed.log.seen if '"reading"' in line]):
                assert feed.poll() is None, feed.log.all()
                inlet.poll(10)  # a SUB socket that binds subscribes only while it is used
            feed.address = json.loads(opened[0])["source"]
            return feed

        yield start, lambda: protocol.decode(inlet.recv_multipart()[1])


def test_every_kit_through_a_serial_port(tap, tmp_path):
    start, receive = tap
    for name in sorted(KIT_SAMPLES, key=lambda name: name != "trek1000-clone"):
        if name == "trek1000-clone":  # first, before a real mask has been seen
            device, began = Device(tmp_path / "tty"), time.time()
            start(tmp_path / "tty", "--listen-only")
        (text, expected), heard = kit_sample(name), {}
        os.write(device.end, text.replace("\n", "\r\n").encode())
        while len(heard) < len(expected):
            heard |= (message := receive()).values
        assert heard == pytest.approx(expected), name
        assert began < message.time < time.time() or name in (
            "trek1000",
            "esp_ftm",
            "micromodem",
            "linktrack",
        )
    device.unplug()


def test_a_ryuw122_is_polled_past_a_module_that_is_out_of_reach(tap, tmp_path):
    (start, receive), device = tap, Device(tmp_path / "tty")
    start(tmp_path / "tty", "--poll", "FAR00001", "--poll", "NEAR0001")
    for _ in range(2):
        device.expect(b"AT+ANCHOR_SEND=FAR00001,1,R\r\n")
        device.expect(b"AT+ANCHOR_SEND=NEAR0001,1,R\r\n")
        os.write(device.end, b"+OK\r\n+ANCHOR_RCV=NEAR0001,0,,250 cm\r\n")
        assert receive().ranges == {"NEAR0001": 2.5}
    device.unplug()


def test_a_dwm1001_listener_is_told_to_plug_in_the_tag(tap, tmp_path):
    device = Device(tmp_path / "tty")
    feed = tap[0](tmp_path / "tty")
    os.write(device.end, b"POS,0,9A0B,1.00,2.00,1.00,90,x05\r\ndwm> ")
    feed.logged("plug in the tag")
    assert not select.select([device.end], [], [], 2.5)[0]  # longer than a start command takes to come
    device.unplug()


def test_many_boards_connect_and_each_is_a_target(tap):
    start, receive = tap
    host, port = start("tcp-listen://127.0.0.1:0").address.split(":")
    with socket.create_connection((host, port)) as one, socket.create_connection((host, port)) as other:
        one.sendall(b'{"links":[{"A":"81","R":"1.5"}]}{"links":[{"A":"81",')
        assert receive().target == host
        other.sendall(b'{"links":[{"A":"81","R":"7.0"}]}')
        assert ((message := receive()).target, message.ranges) == (f"{host}-2", {"81": 7})
        one.sendall(b'"R":"1.6"}]}')
        assert ((message := receive()).target, message.ranges) == (host, {"81": 1.6})


def test_mqtt_topics_name_the_target_and_can_hold_the_sensor(tap, broker):
    from paho.mqtt import publish

    start, receive = tap
    port = broker().port
    publish.single("uwb/old/A", "9.0", retain=True, port=port)
    regex = r"uwb/(?P<target>\w+)/(?P<sensor>\w+) (?P<range>[\d.]+)"
    start(f"mqtt://127.0.0.1:{port}/uwb/#", "--pattern", regex).logged("subscribed")
    publish.single("uwb/cart/A", "3.5", port=port)
    assert ((message := receive()).target, message.ranges) == ("cart", {"A": 3.5})
    start(f"mqtt://127.0.0.1:{port}/boards/+/json").logged("subscribed")
    publish.single("boards/dog/json", '{"links":[{"A":"81","R":"2.0"}]}', port=port)
    assert receive().target == "dog"


def test_a_piped_log_loses_nothing(serve, spawn, write):
    service, ranges = serve(), str(ranges_to((8, 6)) | {"A": 25.0}).replace("'", '"')
    log = write(
        "log", "".join(f'{{"target": "t", "time": {k}, "ranges": {ranges}}}\n' for k in range(20_000))
    )
    with tracker.Subscriber(service.fixes, ["status/"]) as statuses, open(log) as lines:
        assert spawn("tracker", "feed", "-", "--ranges", service.ranges, stdin=lines).wait(PATIENCE) == 0
        status = first(statuses, lambda status: status["received"] == 20_000)
    assert (status["fixes"], status["rejected"]) == (20_000, {})
