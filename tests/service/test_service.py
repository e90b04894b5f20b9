"""`tracker run` as a process, over real sockets."""

import json
import math
import os
import re
import signal
import socket
import sys
import urllib.request

import msgpack
import pytest
import zmq

import tracker
from tests.support import HALL, PATIENCE, ROOT, first, is_finite, json_lines, ranges_to, site_of
from tracker.files.site_file import site_text


@pytest.fixture
def linked(serve):
    service = serve()
    with (
        tracker.Subscriber(service.fixes, ["fix/", "status/"]) as fixes,
        tracker.Publisher(service.ranges) as ranges,
    ):
        yield service, ranges, fixes


def next_fix(subscriber):
    return first(subscriber, lambda message: "seq" in message)


def test_each_start_is_used_for_its_reason(linked):
    _, ranges, fixes = linked
    journey = [((8, 6), "ls"), ((8.1, 6), "warm"), ((19, 14), "ls"), ((19, 14.1), "warm"), ((20, 15), "init")]
    for step, (point, start) in enumerate(journey):
        ranges.send("tag", ranges_to(point), time=step, complete=True)
        fix = next_fix(fixes)
        assert (fix["start"], fix["seq"], fix["status"]) == (start, step + 1, "good")
        assert fix["position"] == pytest.approx(point, abs=1e-6)
    assert fix["flags"] == ["outside_region"]
    assert set(fix) == {
        *["v", "target", "seq", "time", "status", "flags", "position", "covariance", "radius", "start"],
        *["iterations", "certified", "residuals", "rms", "excluded", "track"],
        *["horizontal_status", "horizontal_radius"],
    }


def test_the_very_first_message_arrives(serve):
    service = serve()
    with tracker.Subscriber(service.fixes) as fixes:
        for attempt in range(20):
            with tracker.Publisher(service.ranges) as ranges:
                ranges.send(f"tag{attempt}", ranges_to((8, 6)))
            assert first(fixes)["target"] == f"tag{attempt}"


def test_a_client_that_is_never_closed_neither_hangs_nor_loses_its_message(serve, spawn):
    service = serve()
    script = f"""import gc, tracker
cycle = [tracker.Publisher({service.ranges!r})]
cycle[0].send("tag", dict(A=5.0), complete=True)
cycle.append(cycle)
del cycle
gc.collect()"""
    with tracker.Subscriber(service.fixes) as fixes:
        assert spawn(sys.executable, "-c", script, module=False).wait(PATIENCE) == 0
        assert first(fixes)["target"] == "tag"


def test_separate_sensors_flight_times_and_a_deadline(linked):
    service, _, fixes = linked
    sensors = [tracker.Publisher(service.ranges) for _ in range(4)]
    for sensor, (name, metres) in zip(sensors, ranges_to((8, 6)).items(), strict=False):
        sensor.send(7, flight_times={name: metres / 299792458}, epoch=3)
    fix = next_fix(fixes)
    for sensor in sensors:
        sensor.close()
    assert (fix["target"], fix["epoch"], sorted(fix["residuals"])) == ("7", 3, list("ABCD"))
    assert fix["position"] == pytest.approx([8, 6])


def test_it_connects_to_a_publisher_that_binds(serve, tmp_path):
    service = serve("--connect", endpoint := f"ipc://{tmp_path}/sensor")
    with tracker.Subscriber(service.fixes) as fixes, tracker.Publisher(endpoint, bind=True) as ranges:
        ranges.send("tag", ranges_to((8, 6)))
        assert first(fixes)["status"] == "good"


def test_a_topic_matches_one_target_only(linked):
    service, ranges, _ = linked
    with tracker.Subscriber(service.fixes, ["fix/tag1/"]) as fixes:
        for target in ("tag10", "tag1/x", "tag1"):
            ranges.send(target, ranges_to((8, 6)))
        assert first(fixes)["target"] == "tag1"


def test_bad_messages_are_counted_by_reason_and_skipped(linked):
    service, ranges, fixes = linked
    bad = {
        "malformed": b"\xc1",
        "invalid": {"target": "tag", "ranges": [1, 2]},
        "no_ranges": {"target": "tag"},
        "unsupported_version": {"target": "tag", "ranges": {"A": 1}, "v": 2},
        "id_too_long": {"target": "x" * 129, "ranges": {"A": 1}},
        "unknown_sensor": {"target": "tag", "ranges": {"\x1b[2J": 1}},
        "too_many_ranges": {"target": "tag", "ranges": {str(n): 1 for n in range(257)}},
        "too_large": b"\x80" * 70_000,
    }
    for message in bad.values():
        ranges.publish(b"range/tag/", message)
    with zmq.Context() as context, context.socket(zmq.XPUB) as raw:
        raw.connect(service.ranges)
        raw.recv(), raw.recv()
        raw.send(b"range/tag/")
        status = first(fixes, lambda message: len(message.get("rejected", ())) == 9)
    assert status["rejected"] == dict.fromkeys([*bad, "bad_frames"], 1)
    ranges.publish(
        b"range/tag/", {"target": "tag", "ranges": ranges_to((8, 6)) | {"A": math.nan}, "new_key": 1}
    )
    fix = next_fix(fixes)
    assert (fix["status"], fix["excluded"], is_finite(fix), is_finite(status)) == ("good", ["A"], True, True)
    assert service.stop() == 0
    assert all("event" in entry for entry in json_lines(service.log.all()))


def test_a_flood_of_faults_does_not_flood_the_log(linked):
    service, ranges, fixes = linked
    for number in range(3000):
        ranges.send("tag", {f"stranger{number}": 1.0})
    first(fixes, lambda status: status["rejected"].get("unknown_sensor") == 3000)
    service.stop()
    assert service.log.all().count("unknown_sensor") <= 4


def test_a_silent_target_is_reported_lost(serve, write):
    service = serve(site=write("brief.toml", site_text(site_of(lost_after=0.3), [])))
    with tracker.Subscriber(service.fixes) as fixes, tracker.Publisher(service.ranges) as ranges:
        ranges.send("tag", ranges_to((8, 6)))
        assert [first(fixes)["flags"] for _ in range(2)] == [[], ["lost"]]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_closes_open_epochs_and_stops_cleanly(serve, write, number):
    service = serve(site=write("slow.toml", site_text(site_of(epoch_window=500), [])))
    with (
        tracker.Subscriber(service.fixes, ["fix/", "status/"]) as fixes,
        tracker.Publisher(service.ranges) as ranges,
    ):
        ranges.send("tag", dict(list(ranges_to((8, 6)).items())[:4]))
        first(fixes, lambda status: status["received"] == 1)
        service.send_signal(number)
        assert next_fix(fixes)["status"] == "good"
    assert (service.wait(PATIENCE), service.out.all()) == (0, "")


def test_a_port_in_use_gets_one_line(serve, spawn, site_file):
    second = spawn(
        "tracker", "run", "--site", site_file, "--ranges", serve().ranges, "--fixes", "tcp://127.0.0.1:*"
    )
    assert second.wait(PATIENCE) == 2
    (line,) = second.log.all().splitlines()
    assert "already in use" in line


def test_metrics_health_and_readiness(serve, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(path := str(tmp_path / "notify"))
        service = serve("--metrics", "0", env=os.environ | {"NOTIFY_SOCKET": path})
        systemd.settimeout(PATIENCE)
        while (state := systemd.recv(100)).startswith(b"EXTEND_TIMEOUT_USEC="):  # on a slow machine
            pass
        assert state == b"READY=1"
    with (
        tracker.Subscriber(service.fixes, ["status/"]) as statuses,
        tracker.Publisher(service.ranges) as ranges,
    ):
        ranges.send("secret-tag", ranges_to((8, 6)))
        ranges.publish(b"range/x/", b"")
        first(statuses, lambda status: status["received"] == 2)
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    text = direct.open(service.ready["metrics"] + "metrics").read().decode()
    for line in (
        "tracker_messages_total 2.0",
        'tracker_rejected_total{reason="malformed"} 1.0',
        'tracker_fixes_total{status="good"} 1.0',
        'tracker_starts_total{start="ls"} 1.0',
        'tracker_latency_seconds_bucket{le="+Inf"} 1.0',
        'tracker_sensor_silence_seconds{sensor="A"}',
    ):
        assert line in text
    assert "secret-tag" not in text
    health = json.load(direct.open(service.ready["metrics"] + "health"))
    assert (health["status"], health["sensors"]) == ("ok", dict.fromkeys(HALL, "ok"))


def test_listen_prints_json_lines_in_a_pipe(linked, spawn):
    service, ranges, _ = linked
    listener = spawn("tracker", "listen", "--fixes", service.fixes, "--target", "b", "--count", 1)
    listener.logged("listening")
    for target in "ab":
        ranges.send(target, ranges_to((8, 6)))
    assert listener.wait(PATIENCE) == 0
    assert [fix["target"] for fix in json_lines(listener.out.all())] == ["b"]


def test_listen_draws_a_table_on_a_terminal_with_ids_as_text(linked, spawn):
    service, ranges, _ = linked
    screen, terminal = os.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120", "LINES": "30"}
    listener = spawn("tracker", "listen", "--fixes", service.fixes, stdout=terminal, env=environment)
    os.close(terminal)
    shown = b""
    while b"8.000" not in shown:
        ranges.send("[red]\x1b]0;x", ranges_to((8, 6)), complete=True)
        shown += os.read(screen, 65536)
    assert rb"[red]\x1b]0;x" in shown
    assert listener.stop() == 0
    os.close(screen)


def test_the_protocol_pages_publisher_and_subscriber_work(serve, spawn, write):
    page = (ROOT / "docs" / "protocol.md").read_text()
    publisher, subscriber = re.findall(r"```python\n(import .*?zmq.*?)```", page, re.DOTALL)
    service = serve()
    scripts = []
    for source in (subscriber, publisher):
        assert len(source.strip().splitlines()) <= 10
        assert "tracker" not in re.sub("#.*", "", source)
        source = source.replace("tcp://127.0.0.1:5556", service.ranges).replace(
            "tcp://127.0.0.1:5557", service.fixes
        )
        scripts.append(write(f"example{len(scripts)}.py", source))
    reader = spawn(sys.executable, "-u", scripts[0], module=False)
    reader.out.wait_for("live")
    assert spawn(sys.executable, scripts[1], module=False).wait(PATIENCE) == 0
    assert re.match(r"tag1 good \[(8\.00|7\.99)\d*, (6\.00|5\.99)", reader.out.wait_for("tag1"))


def test_integer_ids_and_plain_msgpack_are_understood(serve, write):
    numbered = dict(zip(("1", "022E", "1151", "4"), HALL.values(), strict=False))
    service = serve(site=write("ids.toml", site_text(site_of(numbered), [])))
    heard = {
        int(name) if name.isdigit() else name: metres for name, metres in ranges_to((8, 6), numbered).items()
    }
    with tracker.Subscriber(service.fixes) as fixes, tracker.Publisher(service.ranges) as ranges:
        ranges.publish(b"range/9/", msgpack.packb({"target": 9, "ranges": heard}))
        topic, payload = fixes.receive_raw(PATIENCE)
    assert (topic, list(msgpack.unpackb(payload)["residuals"])) == (b"fix/9/", list(numbered))
