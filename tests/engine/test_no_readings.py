import numpy as np
import pytest
from structlog.testing import capture_logs

from tests.engine.test_feeds import drive
from tests.support import HALL, circling, ranges_to
from tracker.protocol import RangeMessage


def rounds(path, spoil, one_by_one=False):
    chance = np.random.default_rng(0)
    for step in range(40):
        ranges = ranges_to(path(step / 10), chance=chance, sigma=0.02) | spoil(step)
        for part in [{name: ranges[name]} for name in ranges] if one_by_one else [ranges]:
            yield step / 10, RangeMessage("tag", part, time=step / 10)


@pytest.mark.parametrize("marker", [0.0, 100.0, 65.535, 655.35, 65535.0, 99.99])
@pytest.mark.parametrize("one_by_one", [False, True])
def test_a_marker_is_no_range_and_is_named_once(marker, one_by_one):
    with capture_logs() as logs:
        fixes, status = drive(rounds(circling, lambda _: dict.fromkeys("DEF", marker), one_by_one), HALL)
    assert [fix["position"] for fix in fixes] == [
        pytest.approx(circling(k / 10), abs=0.15) for k in range(40)
    ]
    assert (status["ranges"]["used"] + status["ranges"]["excluded"], fixes[5]["excluded"]) == (
        240,
        list("DEF"),
    )
    assert [f"{marker:g} m" in each["event"] for each in logs] == [True]


def test_any_value_that_sensors_share_and_the_rest_rule_out_becomes_a_marker():
    fixes, _ = drive(rounds(circling, lambda _: dict.fromkeys("DEF", 77.0)), HALL)
    assert all(set(fix["residuals"]) == set("ABC") for fix in fixes[1:])


def test_a_true_zero_stays_a_range_where_zero_is_also_a_marker():
    fixes, _ = drive(rounds(lambda _: HALL["A"], lambda _: {"A": 0.0, "C": 0.0}), HALL)
    assert all(set(fix["residuals"]) == set("ABDEF") for fix in fixes)


def test_a_round_number_that_is_a_real_range_stays():
    far = {name: (100 * x, 100 * y) for name, (x, y) in {"A": (1, 0), "B": (0, 2), "C": (-1.5, 0)}.items()}
    fixes, _ = drive([(k, RangeMessage("tag", ranges_to((0, 0), far), time=k)) for k in range(9)], far)
    assert all(len(fix["residuals"]) == 3 for fix in fixes)
