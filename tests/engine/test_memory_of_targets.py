"""What the engine remembers of a target lapses when it should."""

import heapq
import math
from unittest import mock

import numpy as np
import pytest

from tests.engines import Engine
from tests.support import HALL, ranges_to, site_of, whole_round
from tracker.protocol import RangeMessage

CEILING = {name: (*at, 3.0 + 2 * (name in "AC")) for name, at in HALL.items()}


@pytest.mark.parametrize("shift", [30.0, 8 * 3600.0])
def test_a_forklift_that_works_shifts_is_lost_as_soon_on_every_day(shift):
    engine = Engine(site_of())
    for day in range(3):
        for now in 86400 * day + np.arange(0, shift, 1.5)[-400:]:
            engine.receive(whole_round((8, 6), now), now)
        assert [fix["flags"] for fix in engine.tick(now + 5.1)] == [["lost"]]
        engine.tick(now + 7200)


def test_a_sleepy_tag_does_not_keep_a_dead_sensor_ok():
    engine = Engine(site_of())
    for now in (0.0, 600.0, 1200.0):
        engine.receive(whole_round((3, 3), now, target="sleepy"), now)
    for now in np.arange(1200.0, 1215, 0.5):
        engine.receive(whole_round((8, 6), now, sensors={k: HALL[k] for k in "ABCDF"}), now)
        engine.review(now)
    status = engine.status(now)
    assert status["site"]["lost_after"] > 600
    assert {k: each["state"] for k, each in status["sensors"].items() if each["state"] != "ok"} == {
        "E": "silent"
    }


@pytest.mark.parametrize("stamp", [None, 1.7e9, 50.0, -1e6])
def test_a_height_is_used_and_then_lapses_whatever_its_clock(stamp):
    engine, heights = Engine(site_of(CEILING)), []
    engine.receive(RangeMessage("t", height=1.0, time=stamp), 1.7e9)
    for second in range(12):
        ranges = ranges_to((8, 6, 1.5), CEILING)
        (fix,) = engine.receive(RangeMessage("t", ranges, time=50.0 + second, complete=True), 1.7e9 + second)
        heights.append(round(fix["position"][2], 6))
    assert (set(heights[:5]), set(heights[7:])) == ({1.0}, {1.5})


def test_an_outage_of_the_height_does_not_make_the_next_one_last():
    engine = Engine(site_of(CEILING))
    for now in (0.0, 0.5, 1.0, 100.0):
        engine.receive(RangeMessage("t", height=1.0, time=now), now)
    (fix,) = engine.receive(
        RangeMessage("t", ranges_to((8, 6, 1.5), CEILING), time=110.0, complete=True), 110.0
    )
    assert fix["position"][2] == pytest.approx(1.5)


def test_targets_are_lost_in_one_order_however_often_the_engine_is_asked():
    def order(asking):
        engine, chance = Engine(site_of()), np.random.default_rng(0)
        for now in range(4):
            for target in chance.permutation(20):
                engine.receive(whole_round((8, 6), target=str(target)), float(now))
                assert not asking or engine.next_due > now
        return [fix["target"] for fix in engine.tick(60.0)]

    assert order(True) == order(False)
    assert len(order(True)) == 20


@pytest.mark.parametrize("lost_after", [0.5, 5.0, 60.0])
def test_whoever_ticks_when_the_engine_says_hears_of_each_loss_on_time(lost_after):
    chance = np.random.default_rng(0)
    engine = Engine(site_of(lost_after=lost_after))
    heard_at = {}
    delays = []
    for now in [*np.cumsum(chance.exponential(lost_after / 10, 600)).tolist(), math.inf]:
        while (due := engine.next_due) < now:
            delays += [due - heard_at.pop(fix["target"]) for fix in engine.tick(due)]
        if now < math.inf:
            name = str(chance.integers(8))
            engine.receive(whole_round((8, 6), target=name), now)
            heard_at[name] = now
    assert len(delays) > 100
    assert not heard_at
    assert delays == pytest.approx([lost_after] * len(delays))


def test_asking_what_is_due_does_not_go_through_all_targets_after_each_round():
    engine = Engine(site_of())
    with mock.patch.object(heapq, "heapreplace", wraps=heapq.heapreplace) as reorder:
        for step in range(100):
            for target in range(10):
                engine.receive(whole_round((8, 6), target=str(target)), step / 10)
            assert engine.next_due > step / 10
    assert 10 <= reorder.call_count <= 30
