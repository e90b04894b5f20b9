"""However messages are cut into batches, the fixes and the books are the same. Exact replay rests on it."""

import copy
import math
import random

import numpy as np
import pymap3d
import pytest

from tests.engines import Engine
from tests.support import HALL, circling, ranges_to, site_of
from tracker.protocol import RangeMessage
from tracker.site.frames import to_east_north_up
from tracker.site.geography import to_wgs84
from tracker.site.model import Origin, TargetKind, Zone

SENSORS = {name: (x, y, 3.0 * (x > 5)) for name, (x, y) in HALL.items()}
SITE = site_of(
    SENSORS,
    origin=Origin(-33.0, 151.0, 20.0, 40.0),
    zones={"east": Zone(((10, 0), (20, 0), (20, 15), (10, 15)))},
    targets={"t2": TargetKind(still=True)},
)


def mishaps(seed):
    """Three targets' messages of every kind, with every kind of mishap now and then."""
    chance, noise, ahead = random.Random(seed), np.random.default_rng(seed), 0.0
    for step in range(300):
        target, time = f"t{chance.randrange(3)}", step / 10
        ranges = ranges_to(circling(time, (10, 7, 1), speed=2), SENSORS, noise)
        message = RangeMessage(target, ranges, time=time + ahead, epoch=step if seed % 2 else None)
        match chance.randrange(30):
            case 0:
                yield copy.deepcopy(message)
            case 1:
                ranges |= dict.fromkeys("AB", chance.choice([0.0, 65.535, 77.7, math.nan]))
            case 2:
                message.height = 1.0
            case 3:
                message.ranges, message.arrivals = None, {k: v / 299792458 for k, v in ranges.items()}
            case 4:
                message.ranges, message.reference = None, "A"
                message.differences = {k: v - ranges["A"] for k, v in ranges.items() if k != "A"}
            case 5:
                message.positions = {"A": (0.1, 0.0)}
            case 6:
                ahead += chance.choice([-20.0, 0.0, 20.0])
            case 7:
                yield RangeMessage(target, {"A": ranges.pop("A"), "stranger": 4.0}, time=message.time)
        yield message


@pytest.mark.parametrize("seed", range(12))
def test_batches_of_any_size_give_the_same_fixes_and_books(seed):
    def served(size):
        engine, messages, fixes = Engine(SITE), list(mishaps(seed)), []
        for first in range(0, len(messages), size):
            fixes += engine.receive_all(messages[first : first + size], 0.0)
        return fixes + engine.tick(100.0), engine.counters.report(0)

    fixes, books = served(1)
    assert served(7) == served(1000) == (fixes, books)
    assert sum("track" in fix for fix in fixes) > 200


def test_targets_that_come_and_go_give_their_memory_back():
    engine = Engine(SITE)
    for visit in range(50):
        for message in mishaps(visit):
            message.target += f"-{visit}"
            engine.receive_all([message], 1000.0 * visit)
        engine.tick(1000.0 * visit + 900)
    assert len(engine.step.state.targets) == 3


@pytest.mark.parametrize("latitude", [-90, -33.5, 0, 48, 89.999])
@pytest.mark.parametrize("reach", [10, 1e4, 1e6])
def test_wgs84_is_the_inverse_of_pymap3d_s_closed_form(latitude, reach):
    origin = Origin(latitude, 179.9, 520.0, 30.0)
    for position in np.random.default_rng(0).uniform(-reach, reach, (20, 3)):
        local = pymap3d.geodetic2enu(*to_wgs84(origin, position).values(), latitude, 179.9, 520.0)
        assert local == pytest.approx(to_east_north_up(30.0) @ position, abs=1e-7)


def test_each_fix_and_track_has_its_own_wgs84():
    for fix in Engine(SITE).receive_all(mishaps(0), 0.0):
        for each in (fix, fix.get("track", {})):
            expected = to_wgs84(SITE.origin, each["position"]) if "position" in each else {}
            assert each.get("wgs84", {}) == pytest.approx(expected, abs=1e-8)
