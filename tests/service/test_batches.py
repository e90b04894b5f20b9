"""`batch/` in and `fixes/` out, on real sockets."""

import contextlib
import math

import msgpack
import numpy as np
import pytest
import zmq

import tracker
from tests.engines import Engine
from tests.support import HALL, PATIENCE, as_messages, circling, first, json_lines, ranges_to, site_of
from tracker.batches import Batch, decode_batch
from tracker.files.site_file import site_text
from tracker.protocol import MAX_BATCH_BYTES, MAX_BATCH_ROUNDS, BatchPayload, encode
from tracker.service import outlet, present
from tracker.service.backlog import Backlog
from tracker.site.model import Zone

SITE = site_of(zones={"east": Zone(((10, 0), (20, 0), (20, 15), (10, 15)))})


def batch_of(targets, time):
    ranges = [list(ranges_to(circling(time + number)).values()) for number in range(len(targets))]
    return Batch(list(targets), list(HALL), np.full(len(targets), float(time)), np.array(ranges))


def send(publisher, batch):
    publisher.send_many(batch.targets, batch.ranges, sensors=batch.sensors, times=batch.times)


def collected(subscriber, count):
    fixes = []
    while len(fixes) < count:
        message = first(subscriber)
        fixes += as_messages(message) if "targets" in message else [message]
    return fixes


def test_both_forms_say_the_same_whichever_way_the_ranges_came_and_replay_exactly(
    serve, write, tmp_path, command
):
    service = serve("--record", recorded := tmp_path / "run.rec", site=write("s.toml", site_text(SITE, [])))
    targets = [f"t{number}" for number in range(300)]
    with (
        tracker.Subscriber(service.fixes, ["fixes/"]) as columns,
        tracker.Subscriber(service.fixes, ["fix"]) as singles,
        tracker.Subscriber(service.fixes, ["fix/t7/", "zone/t7/"]) as one,
        tracker.Publisher(service.ranges) as publisher,
    ):
        for step in range(3):
            send(publisher, batch_of(targets, step / 10))
            publisher.send("polled", ranges_to((8, 6)), time=step / 10, epoch=step)
        publisher.send("t7", ranges_to((3, 3)), time=0.0, complete=True, reset=True)
        published = collected(singles, 904)
        assert collected(columns, 904) == published
        own = collected(one, 6)
    assert [each.get("event", each.get("seq")) for each in own] == [1, "enter", 2, 3, 4, "leave"]
    assert published[-1]["track"]["position"] == pytest.approx([3, 3], abs=0.01)
    service.stop()
    assert json_lines(command("tracker", "replay", recorded).out)[:904] == published
    assert json_lines(command("tracker", "replay", recorded, "--target", "t7").out)[:4] == [
        each for each in own if "seq" in each
    ]

    again = serve(site=write("s.toml", site_text(SITE, [])))
    with tracker.Subscriber(again.fixes) as singles:
        command("tracker-sim", "play", recorded, "--ranges", again.ranges, "--speed", "100")
        assert collected(singles, 904) == published


def test_with_only_pyzmq_and_msgpack_a_bad_batch_is_counted_and_the_next_one_served(serve):
    good = {"targets": ["a", 7], "sensors": [*HALL], "times": np.array([1.0, math.nan]).tobytes(), "new": 1}
    good["ranges"] = np.array([list(ranges_to((8, 6)).values())] * 2).tobytes()
    many = MAX_BATCH_ROUNDS + 1
    bad = [
        ("malformed", b"\xc1"),
        ("malformed", [1, 2]),
        ("invalid", good | {"ranges": good["ranges"][:-8]}),
        ("invalid", good | {"ranges": [1.0] * 12}),
        ("invalid", good | {"sigmas": b"x"}),
        ("invalid", good | {"times": None}),
        ("invalid", good | {"times": np.array([1.0, math.inf]).tobytes()}),
        ("invalid", good | {"sensors": [*"ABCDEA"]}),
        ("invalid", good | {"targets": ["a", ""]}),
        ("invalid", {"target": "a", "ranges": {"A": 1.0}}),
        ("id_too_long", good | {"targets": ["a", "b" * 129]}),
        ("unsupported_version", good | {"v": 2}),
        ("no_ranges", good | {"targets": [], "times": b"", "ranges": b""}),
        ("too_many_ranges", good | {"sensors": [*range(300)], "ranges": np.ones(600).tobytes()}),
        ("too_large", good | {"targets": ["a"] * many, "times": bytes(8 * many), "ranges": bytes(48 * many)}),
        ("too_large", good | {"padding": bytes(MAX_BATCH_BYTES)}),
    ]
    service = serve()
    with (
        zmq.Context() as context,
        context.socket(zmq.SUB) as inlet,
        tracker.Publisher(service.ranges) as publisher,
    ):
        inlet.rcvtimeo = 1000 * PATIENCE
        inlet.connect(service.fixes)
        inlet.subscribe("fixes/")
        inlet.subscribe("status/")
        inlet.recv_multipart()
        for _, message in [*bad, (None, good)]:
            publisher.publish(b"batch/", message if isinstance(message, bytes) else msgpack.packb(message))
        while (frames := inlet.recv_multipart())[0] != b"fixes/":
            pass
        fixes, status = msgpack.unpackb(frames[1]), msgpack.unpackb(inlet.recv_multipart()[1])
    assert (fixes["targets"], fixes["status"]) == (["a", "7"], ["good", "good"])
    assert np.frombuffer(fixes["position"], "<f8") == pytest.approx([8, 6, 8, 6])
    assert np.frombuffer(fixes["time"], "<f8") == pytest.approx([1.0, status["time"]], abs=5)
    reasons = [reason for reason, _ in bad]
    assert status["rejected"] == {reason: reasons.count(reason) for reason in reasons}


def test_a_tracker_with_a_share_of_the_targets_takes_and_records_only_their_rows(serve, tmp_path, command):
    service = serve("--targets", "a", "--record", recorded := tmp_path / "run.rec")
    with tracker.Subscriber(service.fixes) as subscriber, tracker.Publisher(service.ranges) as publisher:
        for targets in (["b1"], ["a1", "b2", "a2"], ["a3"]):
            send(publisher, batch_of(targets, 0))
        published = collected(subscriber, 3)
        service.stop()
        published += collected(subscriber, 3)
    assert [fix["target"] for fix in published] == ["a1", "a2", "a3"] * 2
    assert json_lines(command("tracker", "replay", recorded).out) == published


def test_the_simulator_sends_batches_and_refuses_a_scenario_that_cannot_be(serve, write, command):
    service = serve(site=write("s.toml", command("tracker-sim", "site", "hall").out))
    words = "--batches", "--ranges", service.ranges, "--duration", "2", "--speed", "20"
    with tracker.Subscriber(service.fixes, ["fixes/", "truth/"]) as subscriber:
        command("tracker-sim", "run", "hall", *words)
        truth = first(subscriber, lambda each: "target" in each and each["time"] > 1)
        fixes = as_messages(first(subscriber, lambda each: "targets" in each and each["time"].max() > 1))
    (fix,) = (
        each
        for each in fixes
        if each["target"] == truth["target"] and abs(each["time"] - truth["time"]) < 0.02
    )
    assert math.dist(fix["position"], truth["position"]) < 0.5
    assert "cannot be sent in batches" in command("tracker-sim", "run", "tdoa", *words, code=2).log


def test_a_publisher_cuts_what_is_too_large_for_one_message():
    for rounds, sensors in ((25_000, 6), (3000, 1000)):
        ranges = np.full((rounds, sensors), math.nan)
        batch = Batch(
            ["é" * 128] * rounds, [*map(str, range(sensors))], np.arange(rounds * 1.0), ranges, ranges
        )
        payloads = [piece.encoded() for piece in batch.pieces()]
        assert max(map(len, payloads)) <= MAX_BATCH_BYTES
        assert np.array_equal(np.concatenate([decode_batch(each).times for each in payloads]), batch.times)


def test_overload_keeps_each_target_s_newest_rows_and_records_the_rest():
    engine, recorded = Engine(SITE), []
    backlog = Backlog(engine, lambda *entry: recorded.append(entry))
    targets = [f"t{number}" for number in range(800)]
    engine.receive_batch(batch_of(targets, 0), 0.0)
    engine.solve()
    for step in (1, 2, 3):
        backlog.add(step / 10, [BatchPayload(batch_of(targets[: 800 - 100 * step], step).encoded())])
    backlog.shed_if_behind(1.0)
    while backlog:
        arrival, payloads = backlog.take()
        engine.receive_payloads(payloads, arrival)
    newest = {
        name: 3.0 if number < 500 else 2.0 if number < 600 else 1.0
        for number, name in enumerate(targets[:700])
    }
    assert [(fix["target"], fix["time"]) for fix in engine.flush()] == sorted(
        newest.items(), key=lambda each: each[1]
    )
    books = engine.status(1.0)
    assert (books["rejected"], books["ranges"]["rejected"], books["received"]) == ({"shed": 1100}, 6600, 2600)
    assert [(len(decode_batch(entry[1]).targets), *entry[2:]) for entry in recorded] == [
        (500, "batch", "shed"),
        (600, "batch", "shed"),
    ]


@contextlib.contextmanager
def linked():
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket, context.socket(zmq.SUB) as subscriber:
        socket.xpub_verbose, subscriber.rcvtimeo = True, 1000 * PATIENCE
        socket.bind("inproc://fixes")
        subscriber.connect("inproc://fixes")
        yield outlet.Outlet(socket), subscriber


def test_a_fix_is_built_only_in_the_forms_that_are_subscribed_to_from_the_very_next_one(monkeypatch):
    engine, built = Engine(site_of()), []
    for name in ("messages_of", "columns_of"):
        real = getattr(outlet, name)
        monkeypatch.setattr(
            outlet, name, lambda table, f=real: built.append((f.__name__, len(table))) or f(table)
        )
    plan = [
        ("subscribe", "status/", []),
        ("subscribe", "fixes/", [("columns_of", 3)]),
        ("subscribe", "fix/a", [("messages_of", 2), ("columns_of", 3)]),
        ("unsubscribe", "fixes/", [("messages_of", 2), ("columns_of", 3)]),  # which is read after the next
        ("subscribe", "", [("messages_of", 3)]),
        ("unsubscribe", "fix/a", [("messages_of", 3)]),
        ("unsubscribe", "", [("messages_of", 3)]),
        ("subscribe", "zone/", []),
    ]
    with linked() as (sender, subscriber):
        for step, (action, prefix, expected) in enumerate(plan):
            getattr(subscriber, action)(prefix)
            engine.receive_batch(batch_of(["a1", "a2", "b"], step), step)
            built.clear()
            sender.add(engine.solve(), 0.0)
            sender.flush()
            assert set(built) <= set(expected) if action == "unsubscribe" else built == expected


def test_the_state_holds_fixes_that_nobody_had_subscribed_to_in_bounded_memory(monkeypatch):
    monkeypatch.setattr(present, "_HELD_BESIDES", 0)
    engine, twin, newest = Engine(site_of(lost_after=50)), Engine(site_of(lost_after=50)), {}
    first_fixes = {}
    with linked() as (sender, subscriber):
        for step in range(60):
            targets = ["busy", *{0: ["gone"], 20: ["sleepy"]}.get(step, [])]
            for each in (engine, twin):
                each.receive_batch(batch_of(targets, step), step)
            sender.add(engine.solve(), step)
            newest |= {fix["target"]: fix for fix in twin.tick(step)}
            first_fixes.setdefault("gone", newest["gone"])
            super(Engine, engine).tick(step)
            sender.add(engine.solve(), step)
            assert sender._present._held <= 9
        subscriber.subscribe("state/me")
        sender.has_newcomer()
        sender.answer(60.0)
        state = msgpack.unpackb(subscriber.recv_multipart()[1])
    assert encode(state["fixes"]["sleepy"]) == encode(newest["sleepy"])
    assert (state["fixes"], state["before_loss"]) == (newest, first_fixes)
    assert state["ages"] == {"busy": 1.0, "gone": 10.0, "sleepy": 40.0}
