"""Fixes of every shape and size, as another library reads them from the wire."""

import math

import msgpack
import numpy as np
import pytest

from tests.engines import Engine
from tests.support import HALL, ROOM, ranges_to, site_of, whole_round
from tracker.flags import FLAGS
from tracker.protocol import MAX_ID_LENGTH, MAX_RANGES, RangeMessage, encode


def unpacked(fix):
    fields = msgpack.unpackb(encode(fix))
    assert fields == fix
    return fields


def ring(count, name=str):
    return {name(n): (10 * math.cos(n), 10 * math.sin(n)) for n in range(count)}


@pytest.mark.parametrize("epoch", [None, 0, -1, -(2**63), 2**64 - 1])
def test_any_round_number_comes_back(epoch):
    assert unpacked(*Engine(site_of()).receive(whole_round((8, 6), 0.0, epoch), 0.0)).get("epoch") == epoch


@pytest.mark.parametrize("count", [15, 16, MAX_RANGES])
@pytest.mark.parametrize("failed", [0, 12, 16, MAX_RANGES])
def test_the_longest_ids_on_the_most_sensors(count, failed):
    sensors, target = ring(count, lambda n: chr(0x1F300 + n) * MAX_ID_LENGTH), "🎯" * MAX_ID_LENGTH
    names = list(sensors)
    ranges = ranges_to((1, 2), sensors) | dict.fromkeys(names[:failed], math.nan)
    fix = unpacked(*Engine(site_of(sensors)).receive(RangeMessage(target, ranges, complete=True), 0.0))
    assert (fix["target"], fix["excluded"], list(fix.get("residuals", ()))) == (
        target,
        names[:failed],
        names[failed:],
    )


@pytest.mark.parametrize("sensors", [HALL, ROOM, {name: (x, 0) for name, (x, _) in HALL.items()}])
def test_fixes_of_every_shape(sensors):
    engine, chance, flags = Engine(site_of(sensors, sigma=0.1)), np.random.default_rng(0), set()
    size = len(next(iter(sensors.values())))
    for step in range(300):
        ranges = ranges_to((6, 5, 1)[:size], sensors, chance)
        ranges = {
            name: value + 9 * (chance.random() < 0.2)
            for name, value in ranges.items()
            if chance.random() < 0.7
        }
        (message,) = engine.receive(RangeMessage("tag", ranges, time=step / 10, complete=True), step / 10)
        fix = unpacked(message)
        flags |= set(fix["flags"])
        assert ("alternative" in fix) == ("ambiguous" in fix["flags"])
        assert ("position" in fix) == (fix["status"] != "none")
        for estimate in (fix, fix.get("track", {})):
            assert "position" not in estimate or np.shape(estimate["covariance"]) == (size, size)
    assert {"too_few_ranges", "high_residual", "ambiguous", "outlier_excluded"} <= flags <= set(FLAGS)


def test_differences_never_join_more_sensors_than_an_epoch_holds():
    sensors = ring(2 * MAX_RANGES)
    engine, distance, fixes = Engine(site_of(sensors)), ranges_to((1, 2), sensors), []
    names = list(sensors)
    for reference, others in [(name, ["0"]) for name in names[1:MAX_RANGES]] + [
        ("0", names[MAX_RANGES + 2 :])
    ]:
        differences = {name: distance[name] - distance[reference] for name in others}
        fixes += engine.receive(
            RangeMessage("tag", differences=differences, reference=reference, epoch=1), 0.0
        )
    for fix in map(unpacked, fixes + engine.flush()):
        assert len(fix["residuals"]) <= MAX_RANGES + 1
        assert fix["position"] == pytest.approx([1, 2], abs=1e-3)
