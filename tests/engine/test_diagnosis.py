"""The log says once what is probably wrong, and the status points at the sensor."""

import re

import numpy as np
import pytest
from structlog.testing import capture_logs

from tests.engines import Engine
from tests.support import HALL, behind_racks, circling, ranges_to, site_of
from tracker.protocol import RangeMessage


def run(spoil, sensors=HALL, sigma=0.1, stated=None):
    engine, chance, fixes = Engine(site_of(sensors, sigma=stated)), np.random.default_rng(0), []
    with capture_logs() as logs:
        for step in range(300):
            time = step / 10
            ranges = spoil(ranges_to(circling(time), chance=chance, sigma=sigma), time)
            fixes += engine.receive(RangeMessage("tag", ranges, time=time, complete=True), time)
            if step % 10 == 9:
                engine.review(time)
    status = engine.status(time)
    unwell = {name: each["state"] for name, each in status["sensors"].items() if each["state"] != "ok"}
    return fixes, status, unwell, [entry["event"] for entry in logs]


def test_a_healthy_site_logs_nothing():
    _, status, unwell, said = run(lambda ranges, _: ranges)
    assert (unwell, said) == ({}, [])
    for sensor in status["sensors"].values():
        assert sensor["rate"] == pytest.approx(10, abs=0.1)
        assert abs(sensor["bias"]) < 0.04 < sensor["spread"] < 0.12


def test_degrees_typed_as_metres():
    degrees = {"A": (49.8773, 8.6545), "B": (49.8772, 8.6547), "C": (49.8772, 8.6548)}
    fixes, _, _, (said,) = run(lambda *_: {"A": 14.0, "B": 10.0, "C": 15.0}, degrees)
    assert all(fix["status"] != "good" for fix in fixes)
    assert "tiny" in said
    assert "degrees" in said


@pytest.mark.parametrize(("factor", "unit"), [(1000, "millimetres"), (100, "centimetres")])
def test_ranges_in_another_unit(factor, unit):
    fixes, status, _, (said,) = run(
        lambda ranges, _: {name: factor * value for name, value in ranges.items()}
    )
    assert all(fix["status"] != "good" for fix in fixes)
    assert unit in said == status["problem"]


def test_ranges_in_feet():
    _, _, _, (said,) = run(lambda ranges, _: {name: value / 0.3048 for name, value in ranges.items()})
    assert "feet" in said


def test_two_ids_swapped():
    _, _, unwell, (said,) = run(lambda ranges, _: ranges | {"A": ranges["C"], "C": ranges["A"]})
    assert unwell == {"A": "swapped", "C": "swapped"}
    assert "A and C look swapped" in said


def test_a_frozen_sensor():
    fixes, _, unwell, (said,) = run(lambda ranges, time: ranges | ({"B": 8.7} if time > 1 else {}))
    assert unwell == {"B": "frozen"}
    assert "B looks frozen" in said
    assert all(fix["excluded"] == ["B"] for fix in fixes[50:200])


def test_a_moved_sensor():
    _, status, unwell, (said,) = run(lambda ranges, time: ranges | ranges_to(circling(time), {"D": (-2, 17)}))
    assert unwell == {"D": "suspect"}
    assert "D" in said
    assert "moved" in said
    assert status["sensors"]["D"]["bias"] > 2


def test_a_silent_sensor():
    _, status, unwell, (said,) = run(
        lambda ranges, time: {k: v for k, v in ranges.items() if k != "E" or time < 10}
    )
    assert unwell == {"E": "silent"}
    assert "E is silent" in said
    assert status["sensors"]["E"]["silence"] == pytest.approx(20)


def test_a_sensor_with_no_target_near_it_is_not_silent():
    far = {"G": (200, 0), "H": (200, 15)}
    _, _, unwell, said = run(lambda ranges, _: ranges, HALL | far)
    assert (unwell, said) == (dict.fromkeys(far, "waiting"), [])


@pytest.mark.parametrize("seed", range(4))
def test_obstacles_are_not_taken_for_sensors_that_have_moved(seed):
    lengthened = behind_racks(seed)
    *_, said = run(lambda ranges, time: lengthened(ranges, circling(time)), sigma=0.06)
    assert not [each for each in said if "has moved" in each or "have moved" in each]


def test_a_common_offset_is_not_blamed_on_one_sensor():
    _, _, unwell, (said,) = run(lambda ranges, _: {name: value + 0.3 for name, value in ranges.items()})
    assert unwell == {}
    assert re.search(r"all ranges read about 0\.[23]\d m long", said)


def test_sigma_too_small():
    _, _, _, (said,) = run(lambda ranges, _: ranges, sigma=0.5, stated=0.1)
    assert "sigma is too small" in said
    assert run(lambda ranges, _: ranges, sigma=0.5)[3] == []  # left out, it is learnt


@pytest.mark.parametrize("stated", [None, 0.5])
@pytest.mark.parametrize("offset", [5, 25])
def test_a_large_common_offset_is_named_as_one(offset, stated):
    _, _, unwell, (said,) = run(
        lambda ranges, _: {k: v + offset for k, v in ranges.items()}, sigma=0.5, stated=stated
    )
    assert unwell == {}
    assert float(re.search(r"all ranges read about (\S+) m long", said)[1]) == pytest.approx(offset, abs=0.4)


def test_absurd_ranges_are_listed_and_counted_for_their_sensor():
    values = [-4.0, -4500.0, 65535.0, float("nan")]
    fixes, status, _, _ = run(lambda ranges, time: ranges | {"C": values[round(10 * time) % 4]})
    assert all("C" in fix["excluded"] for fix in fixes)
    assert (status["sensors"]["C"]["excluded"], status["sensors"]["C"]["invalid"]) == (300, 225)


@pytest.mark.parametrize(
    ("heard", "how"), [("{}", "case"), ("0x{}", "0x"), ("00{}", "leading zeros"), ("n{}", "")]
)
def test_ids_that_do_not_match_are_named(heard, how):
    def respelt(ranges, _):
        return {
            heard.format(name.lower() if how == "case" else name): value for name, value in ranges.items()
        }

    _, status, _, said = run(respelt)
    assert "expects A, B" in status["problem"]
    assert f"come from {status['unknown_sensors'][0]}," in status["problem"]
    assert (f"differ only in {how}:" in status["problem"], said.count(status["problem"])) == (bool(how), 1)


def test_a_neighbour_s_sensor_is_no_problem():
    assert "problem" not in run(lambda ranges, _: ranges | {"next door": 30.0})[1]


@pytest.mark.parametrize("sigma", [0.5, 2.0])
def test_a_noisy_kit_is_not_blamed_for_the_fixes_made_before_its_sigma_was_learnt(sigma):
    engine, chance = Engine(site_of()), np.random.default_rng(0)
    for step in range(10):
        for target in range(60):
            ranges = ranges_to(circling(target + step / 10), chance=chance, sigma=sigma)
            engine.receive(RangeMessage(str(target), ranges, time=step / 10, complete=True), step / 10)
    engine.review(1.0)
    assert "problem" not in engine.status(1.0)
