"""Grouping, through the engine and on its own clock."""

import math

import numpy as np
import pytest

from tests.engines import Engine
from tests.support import HALL, ranges_to, site_of, whole_round
from tracker.engine.targets import FORGET_AFTER
from tracker.protocol import RangeMessage
from tracker.site.model import Sensor, Site

POINT = (8, 6)


class Rig:
    def __init__(self, **options):
        self.engine, self.now, self.fixes = Engine(site_of(), **options), 0.0, []

    def send(self, sensors, time=None, epoch=None, target="tag", complete=False):
        """One message for each sensor, a millisecond apart. Returns the fixes that they closed."""
        made = []
        for name in sensors:
            ranges = {name: ranges_to(POINT)[name] + 1e-6 * self.now}
            made += self.engine.receive(
                RangeMessage(target, ranges, None, None, time, epoch, complete), self.now
            )
            self.fixes += self.engine.tick(self.now)
            self.now += 0.001
        self.fixes += made
        return made

    def wait(self, seconds):
        self.now += seconds
        self.fixes += (made := self.engine.tick(self.now))
        return made

    def books(self):
        status = self.engine.status(self.now)
        ranges = status["ranges"]
        assert ranges["received"] == sum(ranges[fate] for fate in ("used", "excluded", "rejected", "waiting"))
        return status["rejected"]


@pytest.fixture
def rig():
    made = Rig()
    yield made
    made.books()


def heard(fix):
    return "".join(sorted(fix["residuals"]))


def test_an_epoch_closes_as_its_last_sensor_reports(rig):
    assert rig.send("ABCDE", 0.0) == []
    (fix,) = rig.send("F", 0.06)
    assert (heard(fix), fix["seq"], fix["time"], "epoch" in fix) == ("ABCDEF", 1, pytest.approx(0.01), False)


def test_an_epoch_closes_on_its_deadline_without_another_message(rig):
    rig.send("ABCD", 0.0)
    assert rig.wait(0.05) == []
    assert rig.engine.next_due == pytest.approx(0.12)
    assert heard(*rig.wait(0.1)) == "ABCD"


def test_a_complete_mark_closes_it_at_once(rig):
    rig.send("ABC", 0.0, 7)
    (fix,) = rig.send("D", 0.0, 7, complete=True)
    assert (heard(fix), fix["epoch"]) == ("ABCD", 7)


@pytest.mark.parametrize("numbered", [False, True])
def test_a_dead_sensor_soon_stops_delaying_and_is_taken_back(rig, numbered):
    prompt = []
    for step in range(30):
        prompt.append(
            len(rig.send("ABCDE" if 5 <= step < 20 else "ABCDEF", step / 2, step if numbered else None))
        )
        rig.wait(0.494)
    assert prompt[10:] == [1] * 20
    assert [heard(fix) for fix in rig.fixes[22:]] == ["ABCDEF"] * 8
    assert [fix["seq"] for fix in rig.fixes] == list(range(1, 31))


def test_a_repeating_sensor_starts_the_next_epoch(rig):
    rig.send("ABCD", 0.0)
    assert heard(*rig.send("A", 0.02)) == "ABCD"


def test_numbered_rounds_overlap_and_come_out_in_order(rig):
    for epoch in range(3):
        rig.send("ABC", epoch / 100, epoch)
    for epoch in range(3):
        rig.send("DEF", epoch / 100, epoch)
    assert [(fix["epoch"], heard(fix)) for fix in rig.fixes] == [(epoch, "ABCDEF") for epoch in range(3)]


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize(
    "numbers", [[253, 254, 255, 0, 1, 2], [500, 501, 502, 0, 1, 2], [*range(6), *range(6)], [65535, 0, 1]]
)
def test_round_numbers_wrap_and_restart(rig, numbers, timed):
    for step, epoch in enumerate(numbers):
        rig.send(HALL, step / 2 if timed else None, epoch)
        rig.wait(0.494)
    assert [fix["epoch"] for fix in rig.fixes] == numbers


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize("step_back", [0.35, 5, 7200])
def test_a_clock_that_steps_back_does_not_stall(rig, numbered, step_back):
    for step in range(40):
        rig.send(HALL, 1e4 + step / 10 - step_back * (step >= 20), step if numbered else None)
        rig.wait(0.094)
    assert len(rig.fixes) >= 37
    assert all(heard(fix) == "ABCDEF" for fix in rig.fixes[-14:])
    assert rig.fixes[-1]["track"]["time"] == pytest.approx(1e4 + 3.9 - step_back)


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize("wrong", "ACF")
@pytest.mark.parametrize("hours", [-3, 3])
def test_one_clock_hours_off_does_not_stall(rig, numbered, wrong, hours):
    for step in range(40):
        for name in HALL:
            rig.send(name, 1e5 + step / 5 + 3600 * hours * (name == wrong), step if numbered else None)
        rig.wait(0.194)
    last = rig.fixes[-25:]
    assert all(fix["status"] == "good" and len(heard(fix)) >= 5 for fix in last)
    assert [fix["time"] - 1e5 for fix in last] == pytest.approx(
        [step / 5 for step in range(15, 40)],
        abs=1e-3,  # the odd one out is timed by its arrival
    )


def test_late_and_duplicate_ranges_are_counted(rig):
    rig.send("ABCDE", 0.0, 1)
    rig.engine.receive(RangeMessage("tag", {"A": ranges_to(POINT)["A"]}, time=0.0, epoch=1), rig.now)
    rig.wait(0.2)
    rig.send("F", 0.0, 1)
    assert rig.books() == {"duplicate": 1, "late": 1}
    assert len(rig.fixes) == 1


def test_a_silent_target_is_lost_once_and_then_forgotten(rig):
    rig.send(HALL, 0.0)
    (lost,) = rig.wait(5.1)
    assert (lost["status"], list(lost["flags"]), lost["seq"], "position" in lost) == (
        "none",
        ["lost"],
        2,
        False,
    )
    assert rig.wait(60) == []
    assert rig.send(HALL, 65.0)[0]["seq"] == 3
    assert len(rig.wait(200)) == 1  # it has been seen to sleep for a minute, so it is given three
    rig.wait(FORGET_AFTER)
    assert rig.engine.next_due == math.inf
    assert rig.send(HALL, 700.0)[0]["seq"] == 1


def test_open_epochs_are_bounded(rig):
    made = [rig.engine.receive(RangeMessage("tag", {"A": 5.0}, epoch=epoch), 0.0) for epoch in range(65)]
    assert not any(made[:64])
    assert made[64][0]["epoch"] == 0
    assert rig.engine.status(0.0)["closed_early"] == 1


def test_a_restart_that_looks_like_late_ranges_costs_at_most_two_rounds(rig):
    for epoch in [*range(4), *range(6)]:
        rig.send(HALL, None, epoch)
        rig.wait(0.094)
    assert [fix["epoch"] for fix in rig.fixes][-4:] == [2, 3, 4, 5]


def test_a_flood_of_ids_cannot_evict_an_established_target():
    rig = Rig(max_targets=50)
    for step in range(200):
        rig.send(HALL, step / 10)
        for newcomer in range(20):
            rig.send("A", target=f"{step}.{newcomer}")
        rig.wait(0.074)
    assert [fix["seq"] for fix in rig.fixes if fix["target"] == "tag"] == list(range(1, 201))
    assert len(rig.engine.targets.live) <= 50
    assert rig.books()["too_many_targets"] > 3000


@pytest.mark.parametrize(
    "times", [np.arange(50) / 1000, np.arange(50) * 100.0, [0.0] * 50, [*range(25), *range(25)]]
)
def test_every_complete_round_gets_exactly_one_fix(rig, times):
    for step, time in enumerate(times):
        (fix,) = rig.engine.receive(whole_round(POINT, float(time), step % 25), 0.0)
        assert (fix["time"], fix["epoch"], fix["status"]) == (time, step % 25, "good")


def test_flight_times_sigmas_and_calibration_apply():
    site = Site(
        {name: Sensor(at, offset=0.5, scale=1.1) for name, at in HALL.items()}, propagation_speed=1500
    )
    flights = {name: (1.1 * metres + 0.5) / 1500 for name, metres in ranges_to(POINT).items()}
    (plain,) = Engine(site).receive(RangeMessage("tag", flight_times=flights), 0.0)
    (vague,) = Engine(site).receive(RangeMessage("tag", None, flights, dict.fromkeys(HALL, 0.2)), 0.0)
    assert plain["position"] == pytest.approx(POINT)
    assert vague["radius"] == pytest.approx(2 * plain["radius"])
