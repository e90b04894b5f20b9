"""Links that stall, subscribers that come late, and keys that are withdrawn."""

import contextlib
import json
import math
import signal
import socket
import sys
import threading

import msgpack
import pytest
import zmq

import tracker
from tests.service.test_operating import DOCK
from tests.support import PATIENCE, first, ranges_to, site_of
from tracker.files.site_file import site_text
from tracker.service.keys import make_keys
from tracker.site.model import Zone

IN_DOCK, OUTSIDE = ranges_to((16, 6)), ranges_to((4, 6))


@pytest.fixture
def docks(write):
    return write("docks.toml", site_text(site_of(zones=DOCK, lost_after=60.0), []))


PAUSED = """
import sys, tracker, tracker.service.clients as clients
clients._QUEUE = 500
with tracker.Subscriber(sys.argv[1]) as fixes:
    print("live", flush=True)
    fixes.receive()
    sys.stdin.readline()
    while fixes.receive()[1]["target"] != "last":
        pass
print("survived")
"""


def test_a_subscriber_that_pauses_with_a_full_queue_survives(serve, spawn):
    service = serve()
    reader = spawn(sys.executable, "-c", PAUSED, service.fixes, module=False, stdin=-1)
    reader.out.wait_for("live")
    with (
        tracker.Subscriber(service.fixes, ["status/"]) as statuses,
        tracker.Lockstep("t", service.ranges, service.fixes) as rig,
    ):
        began = statuses.status["time"]
        first(statuses, lambda status: [rig.step(OUTSIDE) for _ in range(500)] and status["time"] > began + 4)
    with tracker.Lockstep("last", service.ranges, service.fixes) as rig:
        print(file=reader.stdin, flush=True)
        rig.step(OUTSIDE)
    assert (reader.wait(PATIENCE), reader.out.wait_for()) == (0, "survived\n")
    reader.stdin.close()


def test_a_subscriber_dials_again_when_its_link_stalls(serve):
    service, is_cut = serve(), threading.Event()

    def relay(source, sink, is_first):
        with source, contextlib.suppress(ConnectionError):
            while data := source.recv(65536):
                if not (is_first and is_cut.is_set()):
                    sink.sendall(data)

    def cable():
        for number in range(2):
            ends = door.accept()[0], socket.create_connection(("127.0.0.1", int(service.fixes.split(":")[2])))
            for pair in (ends, ends[::-1]):
                threading.Thread(target=relay, args=(*pair, number == 0), daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as door:
        threading.Thread(target=cable, daemon=True).start()
        with tracker.Subscriber(f"tcp://127.0.0.1:{door.getsockname()[1]}", ["state/"]) as states:
            assert first(states)["fixes"] == {}
            is_cut.set()
            with tracker.Lockstep("t", service.ranges, service.fixes) as rig:
                fix = rig.step(OUTSIDE)
            assert first(states)["fixes"] == {"t": fix}


def test_only_the_one_who_asks_gets_the_present_state(serve, write):
    service = serve(site=write("brief.toml", site_text(site_of(zones=DOCK, lost_after=0.5), [])))
    with tracker.Subscriber(service.fixes, [""]) as other, tracker.Publisher(service.ranges) as ranges:
        ranges.send("gone", IN_DOCK)
        last, lost = (first(other, lambda each: "seq" in each) for _ in range(2))
        with tracker.Subscriber(service.fixes, ["state/"]) as late:
            state = first(late)
        assert (state["fixes"], state["before_loss"]) == ({"gone": lost}, {"gone": last})
        assert 0 <= state["ages"]["gone"] < PATIENCE
        ranges.send("new", OUTSIDE)
        assert first(other, lambda each: "seq" in each or "ages" in each)["target"] == "new"


def test_an_orderly_stop_leaves_every_zone(serve, docks):
    service = serve(site=docks)
    with (
        tracker.Subscriber(service.fixes, ["zone/", "status/"]) as heard,
        tracker.Publisher(service.ranges) as out,
    ):
        out.send("t", IN_DOCK, time=5.0)
        first(heard, lambda each: each.get("event") == "enter")
        assert service.stop() == 0
        left = first(heard, lambda each: "event" in each)
        assert (left["event"], left["zone"], left["time"], first(heard)["stopped"]) == (
            "leave",
            "dock",
            5,
            True,
        )


def test_a_listener_that_outlives_a_crash_is_told_who_has_gone(serve, spawn, docks):
    service = serve(site=docks)
    listeners = [spawn("tracker", "listen", "--fixes", service.fixes, *words) for words in (["--zones"], [])]
    for each in listeners:
        each.logged("listening")
    with tracker.Publisher(service.ranges) as ranges:
        ranges.send("t", IN_DOCK)
    before = [json.loads(each.out.wait_for()) for each in listeners]
    service.kill()
    service.wait()
    serve(site=docks, replacing=service)
    after = [json.loads(each.out.wait_for()) for each in listeners]
    assert (before[0]["event"], after[0]["event"], after[0]["zone"]) == ("enter", "leave", "dock")
    assert (before[1]["flags"], after[1]["flags"], after[1]["seq"]) == ([], ["lost"], 2)


def test_many_zones_are_sent_only_when_they_are_news(serve, write):
    def site(count):
        zones = {f"Z{k}": Zone(((k, 0), (k + 1, 0), (k + 1, 1), (k, 1))) for k in range(count)}
        return write("many.toml", site_text(site_of(zones=zones), []))

    service = serve(site=site(1000))
    with tracker.Subscriber(service.fixes, ["status/"]) as statuses, zmq.Context() as context:
        with context.socket(zmq.SUB) as raw:
            raw.rcvtimeo = 1000 * PATIENCE
            raw.connect(service.fixes)
            raw.subscribe("status/")
            payloads = [raw.recv_multipart()[1] for _ in range(4)]
        assert any(len(msgpack.unpackb(each)["site"].get("zones", ())) == 1000 for each in payloads[:2])
        assert max(map(len, payloads[2:])) < 4000
        assert [len(first(statuses)["site"]["zones"]) for _ in range(4)] == [1000] * 4
        site(999)
        service.send_signal(signal.SIGHUP)
        first(statuses, lambda status: len(status["site"]["zones"]) == 999)


def test_a_withdrawn_key_stops_working_although_another_is_damaged(serve, tmp_path):
    server, secret = make_keys(tmp_path, "server")
    pairs = {name: make_keys(tmp_path / "allowed", name) for name in ("kept", "withdrawn", "damaged")}
    service = serve("--key", secret, "--allow", tmp_path / "allowed")
    pairs["withdrawn"][0].unlink()
    pairs["damaged"][0].write_text("")
    service.send_signal(signal.SIGHUP)
    service.logged("admits nobody")
    with tracker.Subscriber(service.fixes, key=pairs["kept"][1], server_key=server, timeout=PATIENCE) as kept:
        assert "damaged.key" in kept.status["key_error"]
    with tracker.Subscriber(
        service.fixes, key=pairs["withdrawn"][1], server_key=server, timeout=0
    ) as refused:
        service.logged("refused a client")
        assert (refused.receive(0), refused.status) == (None, {})


def test_a_reload_from_3d_to_2d_with_a_height_kills_nothing(serve, write, command, tmp_path):
    high = {name: (*sensor.position, 3.0) for name, sensor in site_of().sensors.items()}
    site, folder = write("live.toml", site_text(site_of(high), [])), tmp_path / "history"
    service, live = serve("--record-dir", folder, site=site), []
    with tracker.Lockstep("t", service.ranges, service.fixes) as rig:
        for sensors in (high, None, high):
            site.write_text(site_text(site_of(sensors) if sensors else site_of(), []))
            service.send_signal(signal.SIGHUP)
            service.logged("reloaded")
            ranges = ranges_to((4, 6, 1), high) if sensors else OUTSIDE
            live.append(rig.step(ranges, len(live) / 10, height=1.0))
    assert service.stop() == 0
    assert [fix["position"] for fix in live] == [pytest.approx(at) for at in ([4, 6, 1], [4, 6], [4, 6, 1])]
    fixes = command("tracker", "replay", folder).out
    *replayed, last = map(json.loads, fixes.splitlines())
    assert (replayed, last["flags"], last["at_stop"]) == (live, ["lost"], True)
    truth = write("truth.csv", "time,x,y,z\n0,4,7,1\n1,4,7,1\n")
    for source in (folder, write("fixes.jsonl", fixes)):
        report = json.loads(command("tracker", "score", source, "--truth", truth, "--json").out)
        assert report["position"]["all"]["rmse"] == pytest.approx(1)
        centre = json.loads(command("tracker", "score", source, "--json").out)["t"]["position"]["centre"]
        assert math.dist(centre, (4, 6)) < 1e-6
    command("tracker", "plot", folder, "--truth", truth, "--out", tmp_path / "run.png")
