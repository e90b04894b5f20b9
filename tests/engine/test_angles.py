import math

import numpy as np
import pytest
from scipy.optimize import least_squares

from tests.aiming import measured, site_table, true_angles, walk
from tracker import Tracker
from tracker.engine.columns import columns_of
from tracker.engine.engine import Engine
from tracker.engine.messages import messages_of
from tracker.files.site_file import site_from
from tracker.protocol import RangeMessage

RANGES, AZIMUTHS, ELEVATIONS = ("ranges",), ("azimuths",), ("elevations",)
LAYOUTS = {
    "one sensor": ("A", 2, RANGES + AZIMUTHS),
    "two azimuths": ("AB", 2, AZIMUTHS),
    "one locator": ("A", 3, AZIMUTHS + ELEVATIONS),
    "locators": ("ABCD", 3, AZIMUTHS + ELEVATIONS),
    "everything": ("ABCD", 3, RANGES + AZIMUTHS + ELEVATIONS),
}


def run(site, kinds, seed=0, seconds=30, rate=10, true=None, change=dict, **noise):
    tracker = Tracker(site)
    chance = np.random.default_rng(seed)
    fixes = []
    for time in np.arange(seconds * rate) / rate:
        values = measured(walk(time, seed), (true or site)["sensors"], chance, kinds, **noise)
        fixes += tracker.push("t", **change(values), time=time)
    return tracker, fixes


def errors_of(estimates, seed):
    return np.array([math.dist(each["position"][:2], walk(each["time"], seed)[:2]) for each in estimates])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_first_fix_is_the_least_squares_fit_and_has_its_covariance(layout):
    names, size, kinds = LAYOUTS[layout]
    site = site_table(names, size) | {"sigma": 0.1}
    for seed in range(10):
        point = walk(0, seed)
        values = measured(point, site["sensors"], np.random.default_rng(seed), kinds, sigma=0.01)

        def residuals(x, values=values):
            for name, sensor in site["sensors"].items():
                azimuth, elevation = true_angles((*x, 1.0), sensor)
                if "ranges" in values:
                    yield (values["ranges"][name] - math.dist((*x, 1.0)[:size], sensor["position"])) / 0.1
                yield (values["azimuths"][name] - azimuth) * math.cos(elevation) / 0.09
                if "elevations" in values:
                    yield (values["elevations"][name] - elevation) / 0.09

        best = least_squares(lambda x, each=residuals: list(each(x)), point[:2], bounds=([0, 0], [14, 10]))
        (fix,) = Tracker(site).push("t", **values, time=0, complete=True)
        expected = np.linalg.inv(best.jac.T @ best.jac)
        gap = np.subtract(fix["position"][:2], best.x)
        assert gap @ np.linalg.solve(expected, gap) < 0.05**2
        assert not fix["certified"]
        if layout != "one locator":  # whose doubt is as large as the room, and is held to that
            assert np.array(fix["covariance"])[:2, :2] == pytest.approx(expected, abs=0.1 * expected.max())


@pytest.mark.parametrize("layout", sorted(LAYOUTS.keys() - {"one locator"}))
def test_the_radii_hold_whatever_the_noise_and_the_rate(layout):
    names, size, kinds = LAYOUTS[layout]
    shares = {"position": [], "track": []}
    for seed, (sigma, rate) in enumerate([(0.02, 10), (0.04, 2), (0.04, 25), (0.1, 10)]):
        _, fixes = run(site_table(names, size), kinds, seed, rate=rate, sigma=sigma, reflections=0.01)
        settled = fixes[5 * rate :]
        for kind, estimates in (("position", settled), ("track", [fix["track"] for fix in settled])):
            shares[kind] += list(
                errors_of(estimates, seed) / [each["horizontal_radius"] for each in estimates]
            )
    for own in shares.values():
        assert np.mean(np.less(own, 1)) > 0.9
        assert np.median(own) > 0.2


@pytest.mark.parametrize("layout", ["one sensor", "two azimuths"])
def test_noise_and_reflections_seldom_interrupt_a_good_track(layout):
    names, size, kinds = LAYOUTS[layout]
    statuses = []
    for seed in range(3):
        _, fixes = run(site_table(names, size), kinds, seed, sigma=0.03, reflections=0.05)
        statuses += [fix["track"]["horizontal_status"] for fix in fixes[50:]]
    assert statuses.count("degraded") < 0.01 * len(statuses)


@pytest.mark.parametrize("stamp_step", [0.025, 0.05])
def test_errors_that_last_make_the_track_neither_jump_nor_lag(stamp_step):
    """Locators smooth their angles, and may report them more often than their clocks tick."""
    site = site_table(size=2)
    ratios = []
    for seed in range(3):
        tracker = Tracker(site)
        chance = np.random.default_rng(seed)
        errors = chance.normal(0, 0.1, len(site["sensors"]))
        fixes = []
        for step in range(1600):
            time = step // round(40 * stamp_step) * stamp_step
            errors = 0.99 * errors + chance.normal(0, 0.1 * math.sqrt(1 - 0.99**2), len(errors))
            true = [true_angles(walk(time, seed), each)[0] for each in site["sensors"].values()]
            azimuths = dict(zip(site["sensors"], true + errors, strict=True))
            fixes += tracker.push("t", azimuths=azimuths, time=time, epoch=step, complete=True)
        tracks = [fix["track"] for fix in fixes[200:]]
        own = errors_of(tracks, seed)
        assert np.linalg.norm(np.diff([each["position"] for each in tracks], axis=0), axis=1).max() < 0.3
        assert np.mean(own < [each["horizontal_radius"] for each in tracks]) > 0.9
        ratios.append(np.linalg.norm(own) / np.linalg.norm(errors_of(fixes[200:], seed)))
    assert np.mean(ratios) < 1.15


def test_a_second_angle_that_contradicts_the_track_is_believed():
    site = site_table("A", 2)
    tracker, _ = run(site, RANGES + AZIMUTHS, seconds=10, sigma=0.02, reflections=0)
    chance = np.random.default_rng(1)
    radii = []
    for time in (10.0, 10.1):
        values = measured(walk(time), site["sensors"], chance, RANGES + AZIMUTHS, sigma=0.02, reflections=0)
        values["azimuths"]["A"] += 0.5
        (fix,) = tracker.push("t", **values, time=time)
        radii.append(fix["track"]["horizontal_radius"])
    jump = math.dist(fix["position"], fix["track"]["position"])
    assert radii[0] < jump / 3
    assert radii[1] > jump


def test_a_reflection_is_excluded_and_named():
    site = site_table(size=2)
    tracker, _ = run(site, AZIMUTHS, seconds=10)
    values = measured(walk(10), site["sensors"], np.random.default_rng(1), AZIMUTHS, sigma=0.01)
    values["azimuths"]["C"] += 0.7
    (fix,) = tracker.push("t", **values, time=10)
    assert (fix["excluded_angles"], fix["flags"]) == (["C"], ["outlier_excluded"])
    assert fix["azimuth_residuals"]["C"] == pytest.approx(0.7, abs=0.05)
    assert errors_of([fix, fix["track"]], 0).max() < 0.3


def test_angles_without_a_facing_change_nothing():
    aimed = site_table()
    plain = aimed | {
        "sensors": {name: {"position": each["position"]} for name, each in aimed["sensors"].items()}
    }
    both = RANGES + AZIMUTHS
    tracker, with_angles = run(plain, both, seconds=3, true=aimed)
    assert with_angles == run(plain, RANGES, seconds=3, true=aimed)[1] == run(aimed, RANGES, seconds=3)[1]
    assert tracker.status()["rejected"] == {"no_facing": 120}


def test_angles_in_messages_of_their_own_join_their_round():
    site = site_table("AB", 2)
    apart = Tracker(site)
    chance = np.random.default_rng(0)
    fixes = []
    for time in np.arange(50) / 10:
        for kind, values in measured(walk(time), site["sensors"], chance).items():
            for name, value in values.items():
                fixes += apart.push("t", **{kind: {name: value}}, time=time, complete=False)
    assert len(fixes) == 50
    assert all(fix["residuals"].keys() == fix["azimuth_residuals"].keys() == {"A", "B"} for fix in fixes)


def test_the_columns_say_of_angles_what_the_messages_do():
    site = site_table()
    engine = Engine(site_from(site))
    chance = np.random.default_rng(0)
    for time in np.arange(60) / 10:
        values = measured(walk(time), site["sensors"], chance, LAYOUTS["everything"][2], reflections=0.1)
        engine.receive([RangeMessage("t", time=time, complete=True, **values)], time)
    table = engine.solve()
    columns = columns_of(table)
    fixes = messages_of(table)
    assert columns["excluded_angles"] == [fix.get("excluded_angles", []) for fix in fixes]
    assert any(columns["excluded_angles"])
    for key in ("azimuth_residuals", "elevation_residuals"):
        assert [dict(zip(columns["angle_sensors"], row, strict=True)) for row in columns[key]] == [
            fix[key] for fix in fixes
        ]


def scaled(factor, kinds=AZIMUTHS, names="ABCD"):
    def change(values):
        for kind in kinds:
            values[kind] = {
                name: each * (factor if name in names else 1) for name, each in values[kind].items()
            }
        return values

    return change


def restated(facing):
    return {name: {"facing": facing(each["facing"])} for name, each in site_table()["sensors"].items()}


MISTAKES = {
    "degrees": ({}, scaled(180 / math.pi), "look like degrees"),
    "sign": ({}, scaled(-1), "azimuths seem to have the wrong sign"),
    "one sign": ({}, scaled(-1, names="B"), "sensor B seem"),
    "facing": ({"C": {"facing": -100}}, dict, "sensor C would fit a `facing` of about -1"),
    "backwards": ({"A": {"facing": -160}}, dict, "sensor A would fit a `facing` of about"),
    "compass": (restated(lambda facing: 90 - facing), dict, "compass bearing"),
    "clockwise": (restated(lambda facing: -facing), dict, "looks clockwise"),
    "radians": (restated(math.radians), dict, "looks like radians"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
@pytest.mark.parametrize(
    ("size", "kinds"),
    [(2, AZIMUTHS), (2, RANGES + AZIMUTHS), (3, AZIMUTHS + ELEVATIONS), (3, RANGES + AZIMUTHS)],
)
def test_a_mistake_in_the_angles_is_said_in_words(mistake, size, kinds):
    changes, change, text = MISTAKES[mistake]
    true = site_table(size=size)
    for seed in range(2):
        tracker, _ = run(
            site_table(size=size, **changes), kinds, seed, 60, 5, true=true, change=change, reflections=0.03
        )
        assert text in tracker.status().get("problem", ""), seed


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("sigma", [0.03, 0.15])
def test_noise_and_reflections_are_no_mistake(layout, sigma):
    names, size, kinds = LAYOUTS[layout]
    for seed in range(2):
        tracker, _ = run(site_table(names, size), kinds, seed, sigma=sigma, reflections=0.1)
        assert "problem" not in tracker.status()
