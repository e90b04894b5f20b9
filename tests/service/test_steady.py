"""Prediction and lateness, on a simulated clock."""

import math
import socket
import threading

import numpy as np
import pytest

import tracker
from tests.motion.test_unseen_sites import run
from tests.support import HALL, PATIENCE, circling, ranges_to
from tracker.service.steady import Steady
from tracker.service.target_clock import TargetClock

NOW = 1.8e9


@pytest.mark.parametrize("ahead", [0.25, 1.0])
def test_the_grown_radius_holds(ahead):
    predicted = [tracker.predict(fix, fix["time"] + ahead) for fix in run(circling, HALL, 600, 2, 0.1)[10:]]
    errors = np.array([math.dist(each["position"], circling(each["time"])) for each in predicted])
    radii = np.array([each["horizontal_radius"] for each in predicted])
    assert np.mean(errors < radii) > 0.93
    assert np.median(radii) < 4 * np.median(errors)


@pytest.mark.parametrize(("fix_rate", "speed"), [(2, 1), (100, 1), (2, 4), (2, 0.5)])
def test_any_feed_at_any_pace_comes_out_steadily_and_on_time(fix_rate, speed):
    def path(time):
        return 2 + 2 * time, 6

    fixes, steady, errors = run(path, HALL, 8 * fix_rate, fix_rate, 0.02), Steady(20), []
    for tick in range(int(8000 / speed)):
        simulated = speed * tick / 1000
        while fixes and fixes[0]["time"] <= simulated:
            steady.take(fixes.pop(0), NOW + tick / 1000, {})
        for _, message in steady.messages(NOW + tick / 1000, {}):
            errors += [math.dist(message["position"], path(simulated))] if simulated > 4 else []
    assert (len(errors), max(errors) < 0.25) == (pytest.approx(80 / speed, abs=1), True)


@pytest.mark.parametrize("zero", [NOW, 500.0])
def test_what_queued_in_an_outage_is_stale_and_what_follows_is_not(zero):
    clock = TargetClock()
    fresh = [clock.note(zero + k / 10, NOW + (max(k, 60) if k >= 20 else k) / 10, 0.1) for k in range(80)]
    assert [k for k in range(80) if not fresh[k]] in (list(range(20, 54)), list(range(20, 55)))


def test_a_slow_simulation_is_never_late_and_a_skewed_clock_only_at_first():
    slow, skewed = TargetClock(), TargetClock()
    assert all(slow.note(k / 20, NOW + k, 0.1) for k in range(50))
    assert [skewed.note(NOW + k - 20, NOW + k, 0.1) for k in range(9)] == [False] * 5 + [True] * 4


def test_a_link_that_goes_dead_is_noticed_and_its_queue_is_not_delivered(serve):
    service, is_up, links = serve(), threading.Event(), []

    def relay(source, sink, is_alive):
        with source:
            while data := source.recv(65536):
                if is_alive():
                    sink.sendall(data)

    def cable():
        for number in range(2):
            near = door.accept()[0]
            far = socket.create_connection(("127.0.0.1", int(service.ranges.rpartition(":")[2])))
            links.append(number)
            for ends in ((near, far), (far, near)):
                threading.Thread(
                    target=relay, args=(*ends, lambda n=number: n or is_up.is_set()), daemon=True
                ).start()

    is_up.set()
    with socket.create_server(("127.0.0.1", 0)) as door, tracker.Subscriber(service.fixes) as fixes:
        door.settimeout(PATIENCE)
        threading.Thread(target=cable, daemon=True).start()
        with tracker.Publisher(f"tcp://127.0.0.1:{door.getsockname()[1]}") as ranges:
            is_up.clear()
            for sent in range(10 * PATIENCE):
                ranges.send("t", ranges_to((8, 6)), epoch=sent, complete=True)
                if (received := fixes.receive(0.1)) is not None:
                    break
    assert (links, received[1]["epoch"] > 10, received[1]["epoch"] >= sent - 3) == ([0, 1], True, True)
