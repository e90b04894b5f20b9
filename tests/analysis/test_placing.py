import itertools
import math

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.optimize import least_squares

import tracker
from simulators.scenario import Noise, Scenario, Target
from tests.mapped.store import STORE, Day
from tests.support import json_lines, ranges_to, site_of
from tracker.analysis.adjustment import OFFSET, Adjustment, Prior, Rounds, X, Z
from tracker.files.site_file import read_site, site_text

TWELVE = {f"S{at}": place for at, place in enumerate(itertools.product((0, 10, 20, 30), (0, 9, 18)))}
KNOWN = "S0", "S2", "S9"
TOUR = Target("t", waypoints=((3, 3), (27, 3), (15, 9), (27, 15), (3, 15), (9, 9)), speed=1.5)
NOISE = Noise(sigma=0.06, offset=0.15, offset_spread=0.04, spikes=0.01)


def roughened(site, names, metres, sigma, seed=0):
    chance = np.random.default_rng(seed)
    sensors = dict(site.sensors)
    for name in names:
        x, y, *z = sensors[name].position
        turn = chance.uniform(0, math.tau)
        place = x + metres * math.cos(turn), y + metres * math.sin(turn), *z
        sensors[name] = replace(sensors[name], position=place, position_sigma=sigma)
    return replace(site, sensors=sensors)


@pytest.fixture
def calibrate(command, write, tmp_path):
    def run(ranges, site, *words, code=0):
        out = tmp_path / "new.toml"
        path = write("given.toml", site_text(site, []))
        said = command("tracker", "calibrate", ranges, "--site", path, "--out", out, *words, code=code)
        return (None if code else read_site(out)), said

    return run


def misses(found, true):
    return {
        name: math.dist(each.position, true.sensors[name].position) for name, each in found.sensors.items()
    }


def test_the_adjustment_finds_what_scipy_does_with_every_place_as_an_unknown():
    chance = np.random.default_rng(0)
    sensors = np.array([(0, 0), (20, 0), (0, 15), (20, 15), (9, -3)], float)
    places = chance.uniform([2, 2], [18, 13], (60, 2))
    ranges = np.linalg.norm(places[:, None] - sensors, axis=2) + 0.2 + chance.uniform(-0.002, 0.002, (60, 5))
    given = np.column_stack([np.zeros(5), np.ones(5), sensors, np.zeros(5)])
    given[3:, X:Z] += 0.4
    doubts = np.zeros(given.shape)
    doubts[:, OFFSET] = 10.0
    doubts[3:, X:Z] = 10.0
    owners, columns = np.divmod(np.arange(300), 5)
    starts = np.pad(places + 0.3, ((0, 0), (0, 1)))
    free = np.tile([np.inf, np.inf, 0.0], (60, 1))
    rounds = Rounds(
        starts, np.zeros(60, int), free, False, owners, columns, ranges.ravel(), np.zeros((300, 3))
    )
    fit = Adjustment(rounds, given, np.full(5, 0.1))
    fit.solve(Prior(given, doubts))

    def residuals(unknowns):
        moved = np.vstack([sensors[:3], unknowns[5:9].reshape(2, 2)])
        return (
            np.linalg.norm(unknowns[9:].reshape(-1, 1, 2) - moved, axis=2) + unknowns[:5] - ranges
        ).ravel()

    best = least_squares(residuals, np.r_[np.zeros(5), given[3:, X:Z].ravel(), places.ravel()]).x
    assert np.r_[fit.values[:, OFFSET], fit.values[3:, X:Z].ravel()] == pytest.approx(best[:9], abs=0.003)


@pytest.mark.parametrize(
    ("seed", "changes", "source"),
    [
        (0, {}, None),
        (1, {"polling": 0.02, "reach": 22.0}, None),
        (2, {"noise": replace(NOISE, offset_spread=0.4)}, None),
        (3, {"noise": replace(NOISE, scale=1.07)}, None),
        (4, {"arrivals": "times"}, None),
        (5, {}, "--truth"),
        (6, {}, "--route"),
    ],
)
def test_rough_sensors_are_found_with_errors_that_are_honest(calibrate, tmp_path, seed, changes, source):
    day = Day(tmp_path, Scenario(site_of(TWELVE), (TOUR,), NOISE, rate=5), 90, seed=seed, **changes)
    rough = roughened(day.scenario.site, TWELVE.keys() - {*KNOWN}, 0.7, 0.7, seed)
    words = [source, day.route() if source == "--route" else day.truth_path] if source else []
    found, _ = calibrate(day.ranges, rough, "--positions", *words)
    off = misses(found, day.scenario.site)
    sigmas = np.array([each.position_sigma for name, each in found.sensors.items() if name not in KNOWN])
    errors = np.array([each for name, each in off.items() if name not in KNOWN])
    assert [off[name] for name in KNOWN] == [0, 0, 0]
    assert errors.max() < 0.12
    assert (errors < 4 * sigmas).all() and np.median(sigmas) < 0.12


def test_without_any_position_sigma_the_few_that_are_off_are_found(calibrate, tmp_path):
    day = Day(tmp_path, Scenario(site_of(TWELVE), (TOUR,), NOISE, rate=5), 90)
    moved = "S1", "S3", "S5", "S8", "S10"
    found, _ = calibrate(day.ranges, roughened(day.scenario.site, moved, 0.45, None), "--positions")
    off = misses(found, day.scenario.site)
    assert {name for name in off if off[name]} == set(moved)
    assert max(off.values()) < 0.1
    assert all(abs(each.offset - 0.15) < 0.15 for each in found.sensors.values())


def test_among_racks_the_stated_errors_show_that_a_walk_places_little(calibrate, tmp_path):
    day = Day(tmp_path, seconds=100)
    names = [name for name in STORE.site.sensors if name not in ("A1", "A4", "C1")]
    found, _ = calibrate(day.ranges, roughened(STORE.site, names, 0.7, 0.7), "--positions")
    off = misses(found, STORE.site)
    assert all(off[name] < 4 * found.sensors[name].position_sigma for name in names)


def test_a_new_sensor_is_placed_from_its_column_of_a_wide_table(calibrate, write):
    chance = np.random.default_rng(0)
    every = TWELVE | {"new": (22, 5)}
    places = [(15 + 11 * math.sin(step / 40), 9 + 6 * math.sin(step / 17)) for step in range(400)]
    rows = [[step / 5, *ranges_to(place, every, chance, 0.06).values()] for step, place in enumerate(places)]
    table = write("wide.csv", "\n".join(",".join(map(str, row)) for row in [["time", *every], *rows]))
    sensor = calibrate(table, site_of(TWELVE), "--place", "new")[0].sensors["new"]
    assert math.dist(sensor.position, every["new"]) < min(0.05, 4 * sensor.position_sigma)


def test_a_new_sensor_behind_racks_is_refused_for_that(calibrate, tmp_path):
    day = Day(tmp_path, seconds=100, racks=tuple(replace(each, excess=3.0) for each in STORE.racks))
    site = replace(
        STORE.site, sensors={name: each for name, each in STORE.site.sensors.items() if name != "B2"}
    )
    line = calibrate(day.ranges, site, "--place", "B2", code=2)[1].log.splitlines()[-1]
    assert "blocked" in line and "move a target" not in line


def test_the_live_radius_allows_for_a_position_sigma(tmp_path):
    day = Day(tmp_path, Scenario(site_of(TWELVE, sigma=0.06), (TOUR,), Noise(), rate=5, reach=14.0), 60)
    runs = [day.scored(roughened(day.scenario.site, TWELVE, 0.45, 0.32, seed)) for seed in range(4)]
    assert np.mean([each.held for each in runs]) > 0.92 and np.mean([each.fix_held for each in runs]) > 0.92
    assert np.mean([each.width for each in runs]) < 4


BLUETOOTH = {"A": (0, 0), "B": (9, 0.3), "C": (8.8, 7), "D": (0.4, 7)}


def test_a_large_scale_is_not_good_until_it_is_calibrated_without_truth(command, calibrate, tmp_path):
    walker = Target("t", waypoints=((1.5, 1.5), (7.5, 1.5), (4.5, 3.5), (7.5, 5.5), (1.5, 5.5)), speed=0.8)
    day = Day(tmp_path, Scenario(site_of(BLUETOOTH), (walker,), Noise(0.2, 0.5, scale=1.42), rate=5), 90)
    said = command("tracker", "replay", day.ranges, "--site", day.site_path)
    assert "run tracker calibrate" in said.log
    assert np.mean([fix["status"] == "good" for fix in json_lines(said.out)]) < 0.05
    found, _ = calibrate(day.ranges, day.scenario.site)
    assert [each.scale for each in found.sensors.values()] == pytest.approx([1.42] * 4, abs=0.06)
    assert day.scored(found).fix_error < 0.25


def test_with_sensors_to_spare_the_track_learns_a_large_scale_and_the_log_names_it(command, tmp_path):
    day = Day(tmp_path, Scenario(site_of(TWELVE), (TOUR,), Noise(0.2, 0.5, scale=1.42), rate=5), 60)
    assert "times the distance" in command("tracker", "replay", day.ranges, "--site", day.site_path).log
    assert np.median(day.scored().errors) < 0.3


@pytest.mark.parametrize("seed", range(3))
def test_fixes_that_a_large_scale_puts_metres_off_are_not_good(command, write, seed):
    chance = np.random.default_rng(seed)
    engine = tracker.Tracker(write("site.toml", site_text(site_of(BLUETOOTH), [])))
    true = ranges_to((6.6, 2.1), BLUETOOTH)
    rounds = ({name: chance.normal(1.42 * each + 0.5, 0.2) for name, each in true.items()} for _ in range(80))
    fixes = [engine.push("t", ranges, time=step / 5, complete=True)[0] for step, ranges in enumerate(rounds)]
    assert min(math.dist(fix["position"], (6.6, 2.1)) for fix in fixes) > 3
    assert sum(fix["status"] == "good" for fix in fixes) <= 2
