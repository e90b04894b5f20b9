"""Overload, stalls, restarts, and several trackers on one feed."""

import itertools
import json
import signal

import numpy as np
import pytest
import zmq

import tracker
from scripts import load
from tests.engines import Engine
from tests.support import PATIENCE, circling, first, ranges_to, whole_round
from tracker import protocol
from tracker.files.site_file import site_text
from tracker.service.backlog import MAX_LAG, Backlog


@pytest.mark.parametrize("whole", [True, False])
def test_at_three_times_capacity_the_backlog_stays_young_and_fair(whole):
    """On a simulated clock: each tick 300 messages come and 100 can be solved."""
    engine, messages = Engine(load.site_of()), load.traffic(200, 10**6, whole=whole)
    backlog, served, ages = Backlog(engine, None), {}, []
    for now in np.arange(600) / 100:
        for _, payload in itertools.islice(messages, 300):
            backlog.add(now, [payload])
        backlog.shed_if_behind(now)
        for _ in range(100):
            if backlog:
                arrival, (payload,) = backlog.take()
                ages.append(now - arrival)
                for fix in engine.receive(engine.decode(payload), arrival):
                    if fix["status"] == "good":
                        served[fix["target"]] = now
    assert max(ages) < 3 * MAX_LAG
    assert len(served) == 200
    assert min(served.values()) > now - 3 * MAX_LAG
    assert engine.counters.rejected["shed"] > 100_000


def test_a_flooded_service_accounts_for_every_range_and_recovers(serve, write):
    service = serve(site=write("room.toml", site_text(load.site_of(), [])))
    spoiled = [
        protocol.encode(
            protocol.RangeMessage(f"tag{n}", {f"A{j}": 3.0 + (j * n) % 17 for j in range(8)}, complete=True)
        )
        for n in range(200)
    ]
    with (
        tracker.Subscriber(service.fixes, ["status/"]) as statuses,
        tracker.Publisher(service.ranges) as ranges,
    ):
        for payload in spoiled * 300:
            ranges.publish(b"range/tag/", payload)
        status = first(statuses, lambda status: status["received"] == 60_000)
    books = status["ranges"]
    assert status["rejected"]["shed"] > 0
    assert books["received"] == 480_000 == books["used"] + books["excluded"] + books["rejected"]
    with tracker.Lockstep("after", service.ranges, service.fixes) as rig:
        assert (
            rig.step(ranges_to((5, 5, 2), {f"A{j}": at for j, at in enumerate(load.ROOM)}))["status"]
            == "good"
        )


def test_a_stalled_subscriber_harms_nobody_and_sees_its_gap(serve):
    service, total = serve(), 45_000
    with zmq.Context() as context, context.socket(zmq.SUB) as stalled:
        stalled.rcvhwm, stalled.rcvbuf, stalled.rcvtimeo, stalled.linger = 1, 4096, 1000 * PATIENCE, 0
        stalled.connect(service.fixes)
        stalled.subscribe(b"fix/")
        stalled.subscribe(b"status/")
        stalled.recv_multipart()
        with tracker.Subscriber(service.fixes) as fixes, tracker.Publisher(service.ranges) as ranges:
            for batch in range(0, total, 500):
                for step in range(batch, batch + 500):
                    ranges.publish(b"range/tag/", whole_round((8, 6), step / 10))
                assert [first(fixes)["seq"] for _ in range(500)] == list(range(batch + 1, batch + 501))
            seen, steps = [0], itertools.count(total)  # a repeated round would be dropped as a copy
            while seen[-1] <= total:
                if not stalled.poll(20):
                    ranges.publish(b"range/tag/", whole_round((8, 6), next(steps) / 10))
                elif "seq" in (message := protocol.decode_map(stalled.recv_multipart()[1])):
                    seen.append(message["seq"])
    assert max(np.diff(seen)) > 1000


def test_sensors_subscribers_and_the_tracker_restart_in_any_order(serve, spawn, command, write):
    site = write("hall.toml", command("tracker-sim", "site", "hall").out)
    service = serve(site=site)
    starters = {
        "sensors": lambda: spawn("simulators", "run", "hall", "--forever", "--ranges", service.ranges),
        "listener": lambda: spawn("tracker", "listen", "--fixes", service.fixes),
        "tracker": lambda: serve(site=site, replacing=service),
    }
    running = {"tracker": service, "sensors": starters["sensors"](), "listener": starters["listener"]()}
    for victims in (["tracker"], ["sensors"], ["listener"], ["sensors", "listener", "tracker"]):
        for name in victims:
            running[name].send_signal(signal.SIGKILL)
            running[name].wait()
        for name in victims:
            running[name] = starters[name]()
        fresh, printed = [], running["listener"].out.seen

        def reaches_the_listener(fix, fresh=fresh, printed=printed):
            fresh += [fix] * (fix["status"] == "good")
            return len(fresh) > 10 and any(json.loads(line) in fresh for line in printed[-1:])

        with tracker.Subscriber(service.fixes, timeout=PATIENCE) as fixes:
            first(fixes, reaches_the_listener)


def test_two_trackers_that_share_a_feed_give_the_same_fixes_as_one(serve, tmp_path):
    feed = f"ipc://{tmp_path}/feed"
    services = [serve("--connect", feed, *share) for share in ((), ("--targets", "a"), ("--targets", "b"))]
    subscribers = [tracker.Subscriber(service.fixes) for service in services]
    chance, names = np.random.default_rng(0), ("a1", "b1", "a2", "b2")
    with zmq.Context() as context, context.socket(zmq.XPUB) as publisher:
        publisher.bind(feed)
        publisher.rcvtimeo, awaited = 1000 * PATIENCE, {b"\x01range/", b"\x01range/a", b"\x01range/b"}
        while awaited:
            awaited.discard(publisher.recv())
        for step, name in itertools.product(range(50), names):
            message = whole_round(circling(step / 10), step / 10, target=name, chance=chance)
            publisher.send_multipart([f"range/{name}/".encode(), protocol.encode(message)])
        one, a, b = (
            [first(each) for _ in range(n)] for each, n in zip(subscribers, (200, 100, 100), strict=True)
        )
    for subscriber in subscribers:
        subscriber.close()
    assert (a, b) == (one[0::2], one[1::2])
