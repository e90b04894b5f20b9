import math

import numpy as np
import pytest

import tracker
from tests.engines import Engine
from tests.support import HALL, ROOM, circling, ranges_to, site_of
from tracker.protocol import RangeMessage
from tracker.site.model import Bounds

FIELD = {name: (5 * x, 5 * y) for name, (x, y) in HALL.items()}


def follow(path, seconds, spoil=lambda ranges, time: ranges, sensors=HALL, rate=10, polling=0.0, **settings):
    """The fixes, and the errors of `position` and of `track`."""
    engine, chance, fixes = Engine(site_of(sensors, **settings)), np.random.default_rng(0), []
    for step in range(int(seconds * rate)):
        times = {name: step / rate + index * polling for index, name in enumerate(sensors)}
        ranges = {
            name: math.dist(path(times[name]), at) + chance.normal(0, 0.1) for name, at in sensors.items()
        }
        ranges = spoil(ranges, step / rate)
        for part in [{name: value} for name, value in ranges.items()] if polling else [ranges]:
            time = times[next(iter(part))]
            fixes += engine.receive(
                RangeMessage("tag", part, time=time, epoch=step, complete=not polling), time
            )

    def error(estimate):
        return math.dist(estimate["position"], path(estimate["time"])) if "position" in estimate else math.nan

    return (
        fixes,
        np.array([error(fix) for fix in fixes]),
        np.array([error(fix.get("track", {})) for fix in fixes]),
    )


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def held(fixes, errors):
    return np.mean(errors <= [fix["track"]["radius"] for fix in fixes])


def test_the_track_beats_the_fixes_and_knows_its_velocity():
    fixes, own, tracked = follow(circling, 60)
    assert rms(tracked) < 0.7 * rms(own)
    assert held(fixes, tracked) > 0.95
    assert np.median([math.hypot(*fix["track"]["velocity"]) for fix in fixes]) == pytest.approx(1, abs=0.05)


def test_position_is_never_smoothed():
    sent = []
    fixes, _, _ = follow(circling, 5, lambda ranges, _: sent.append(ranges) or ranges)
    for fix, ranges in zip(fixes, sent, strict=True):
        assert fix["position"] == pytest.approx(
            tracker.locate(list(HALL.values()), list(ranges.values())).position, abs=1e-6
        )


@pytest.mark.parametrize(("scale", "offset"), [(1.0, 0.4), (1.0, -0.3), (1.07, 0.0)])
def test_offset_and_scale_are_learnt(scale, offset):
    _, own, tracked = follow(
        circling, 120, lambda ranges, _: {k: scale * v + offset for k, v in ranges.items()}
    )
    assert rms(tracked[600:]) < 0.08 < 0.5 * rms(own[600:])


def test_an_offset_under_a_low_ceiling_does_not_hide_in_the_height():
    ceiling = {
        f"C{i}": (x, y, 3) for i, (x, y) in enumerate([(0, 0), (5, 0), (10, 0), (10, 8), (5, 8), (0, 8)])
    }
    fixes, own, tracked = follow(
        lambda time: circling(time, (5, 4, 1), 3),
        60,
        lambda ranges, _: {name: value - 0.15 for name, value in ranges.items()},
        ceiling,
        20,
        bounds=Bounds((-1, -1, 0), (11, 9, 3)),
    )
    assert rms(tracked[600:]) < 0.5 * rms(own[600:])
    assert held(fixes, tracked) > 0.9


def test_a_target_standing_for_an_hour_does_not_drift():
    offsets = dict(zip(HALL, (0.2, 0.1, 0.15, 0.25, 0.1, 0.2), strict=True))
    fixes, _, tracked = follow(
        lambda _: (3, 4), 3600, lambda ranges, _: {k: v + offsets[k] for k, v in ranges.items()}
    )
    path = np.array([fix["track"]["position"] for fix in fixes])
    assert math.dist(path[300:1500].mean(axis=0), path[-1200:].mean(axis=0)) < 0.01
    assert held(fixes, tracked) > 0.9


def test_a_spike_that_decays_is_excluded_and_not_followed():
    def spike(ranges, time):
        return ranges | {"C": ranges["C"] + (30 * (6 - time) if 5 <= time < 6 else 0)}

    fixes, _, tracked = follow(circling, 10, spike)
    assert all(fix["excluded"] == ["C"] for fix in fixes[50:60])
    assert tracked[45:70].max() < 0.2


def test_each_range_counts_at_its_own_time():
    _, own, tracked = follow(
        lambda time: (8 * time, 35), 12, sensors=FIELD, rate=5, polling=0.03, epoch_window=0.2
    )
    assert rms(tracked[15:]) < 0.15 < rms(own[15:])  # the target moves 1.2 m in a round


def test_a_drone_at_200_ranges_a_second_with_huge_spikes():
    chance = np.random.default_rng(1)
    fixes, _, tracked = follow(
        lambda time: (*circling(time, (5, 4), 2.5, 3), 1.5 + math.sin(time)),
        30,
        lambda ranges, _: {k: v + 0.15 + 500 * (chance.random() < 0.03) for k, v in ranges.items()},
        ROOM,
        25,
        0.005,
        epoch_window=0.04,
    )
    assert rms(tracked) < 0.15
    assert held(fixes, tracked) > 0.9


def test_it_carries_on_through_epochs_with_too_few_ranges():
    def one_at_a_time(ranges, time):
        return dict([list(ranges.items())[round(10 * time) % 6]]) if time >= 5 else ranges

    fixes, _, tracked = follow(circling, 20, one_at_a_time)
    assert all(fix["status"] == "none" for fix in fixes[50:])
    assert tracked[50:].max() < 0.6


def test_after_a_jump_it_owns_its_doubt_and_then_restarts():
    fixes, _, tracked = follow(lambda time: (4, 4) if time < 10 else (16, 11), 12)
    assert held(fixes[100:103], tracked[100:103]) == 1
    assert tracked[103:].max() < 0.3


def test_a_fast_target_cannot_outrun_it():
    _, _, tracked = follow(lambda time: circling(time, (50, 35), 25, 25), 20, sensors=FIELD, polling=0.015)
    assert tracked[20:].max() < 0.6


def test_bounds_and_height_are_respected():
    bounds = Bounds((2, 1), (9, 7))
    fixes, _, _ = follow(
        lambda time: (2, 2 + time / 5, 1.2), 20, sensors=ROOM, bounds=bounds, target_height=1.2
    )
    path = np.array([fix["track"]["position"] for fix in fixes])
    assert path[:, 0].min() >= 2
    assert (path[:, 2] == 1.2).all()


def test_ranges_from_a_single_round_give_a_track_at_once():
    (fix,) = Engine(site_of()).receive(RangeMessage("tag", ranges_to((8, 6)), time=3.0), 0.0)
    assert fix["track"]["position"] == pytest.approx([8, 6], abs=0.05)
    assert fix["track"]["time"] == 3.0
