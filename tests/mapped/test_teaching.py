import re

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.spatial.distance import cdist

from simulators.racks import Racks
from simulators.scenario import Rack, Target, read_scenario
from tests.mapped.store import CART, STORE, Day
from tracker.analysis.teaching.kriging import NEIGHBOURS, Field, Kernel
from tracker.files.error_map_file import map_of
from tracker.files.site_file import read_site
from tracker.site.error_map import DOUBT, HEARD, KNOWN, MEAN

AISLE = Target("cart", waypoints=((5, 2), (24, 2.2), (43, 2), (24, 1.8)), speed=1.5)


@pytest.fixture
def calibrate(command, tmp_path):
    def run(day, *words, code=0, files=None):
        out = tmp_path / "new.toml"
        files = files or [day.ranges]
        said = command(
            "tracker", "calibrate", *files, "--site", day.site_path, "--map", "--out", out, *words, code=code
        )
        return (None if code else read_site(out)), said

    return run


def test_kriging_is_the_gaussian_process_where_every_sample_is_a_neighbour():
    chance = np.random.default_rng(0)
    places = chance.uniform(0, 10, (NEIGHBOURS - 2, 2))
    wanted = chance.uniform(0, 10, (50, 2))
    errors = chance.normal(0, 1, len(places))
    noises = chance.uniform(0.01, 0.1, len(places))
    field = Field(places, errors, noises, np.arange(len(places)), np.zeros(len(places), bool))
    mean, variance = field.predict(wanted, field.nearest(wanted)[1], Kernel(4.0, 0.1))
    between = field.variance * (np.exp(-cdist(places, places) / 4) + 0.1 * np.eye(len(places))) + np.diag(
        noises
    )
    towards = field.variance * np.exp(-cdist(wanted, places) / 4)
    weights = towards @ np.linalg.inv(between)
    assert mean == pytest.approx(weights @ errors, abs=1e-4)
    assert variance == pytest.approx(1.1 * field.variance - np.sum(weights * towards, axis=1), abs=1e-4)


def test_the_map_holds_the_planted_errors_within_its_doubt_and_where_each_sensor_is_heard(taught, later):
    places = np.concatenate([path[:, 1:] for path in later.paths.values()])
    planted = Racks(STORE).excess(places, 0.0)
    planted[cdist(places, STORE.site.positions) > STORE.reach] = np.nan
    nodes = np.stack([sheet.at(places) for sheet in map_of(taught).sheets], axis=1)
    is_heard = ~np.isnan(planted)
    misses = np.abs(nodes[..., MEAN] - planted)[is_heard]
    assert np.median(planted[is_heard]) > 0.4
    assert np.median(misses) < 0.05
    assert 0.9 < np.mean(misses < 2 * np.hypot(nodes[..., DOUBT][is_heard], 0.04)) < 0.999
    assert np.mean((nodes[..., HEARD] > 0.5) == is_heard) > 0.97


def test_the_command_says_what_it_will_gain_and_gains_it(calibrate, walk, later):
    site, said = calibrate(walk, "--truth", walk.truth_path)
    before, after = later.scored(), later.scored(site)
    promised = float(re.search(r"position to fall from \S+ to (\S+) m", said.out)[1])
    assert after.rmse < 0.15 * before.rmse
    assert after.rmse / 2 < promised < 2 * after.rmse
    assert after.held > 0.94 and after.width < 5
    assert after.fix_error < 0.1 * before.fix_error
    assert after.fix_held > 0.94
    assert "problem" not in after.status
    assert later.scored(site, smooth=True).rmse < 0.85 * after.rmse


@pytest.mark.parametrize("seed", [0, 1])
def test_a_route_gains_too_and_its_own_error_stays_in_the_radius(calibrate, walk, later, seed):
    site, said = calibrate(walk, "--route", walk.route(seed))
    after = later.scored(site)
    assert "the route's own error" in said.out
    assert after.rmse < 0.6 * later.scored().rmse
    assert after.held > 0.9 and after.width < 5 and after.fix_held > 0.9


def test_a_rough_route_does_not_spoil_a_clear_site(calibrate, tmp_path):
    first = Day(tmp_path / "first", seconds=60, racks=())
    second = Day(tmp_path / "second", seconds=40, racks=(), seed=2)
    assert second.scored(calibrate(first, "--route", first.route())[0]).rmse < 1.15 * second.scored().rmse


def test_passing_obstacles_teach_nothing(calibrate, tmp_path):
    crowded = {"racks": (), "noise": replace(STORE.noise, blocked=0.25)}
    first = Day(tmp_path / "first", **crowded)
    second = Day(tmp_path / "second", seconds=20, seed=2, **crowded)
    site, said = calibrate(first, "--truth", first.truth_path)
    assert "will change no fix" in said.out
    assert np.array_equal(second.scored(site).numbers, second.scored().numbers, equal_nan=True)


def test_it_names_what_was_not_walked_and_changes_no_track_there(calibrate, tmp_path):
    first = Day(tmp_path / "first", seconds=100, targets=(AISLE,))
    far = replace(AISLE, waypoints=tuple((x, y + 18) for x, y in AISLE.waypoints))
    second = Day(tmp_path / "second", seconds=40, targets=(far,), seed=2)
    site, said = calibrate(first, "--truth", first.truth_path)
    share, y = re.search(
        r"covers (\S+)% of the site. Not covered: \S+ around \(\S+, (\S+)\)", said.out
    ).groups()
    assert 10 < float(share) < 30 and float(y) > 10
    before, after = second.scored(), second.scored(site)
    assert not any(sheet.at(after.places)[:, KNOWN].any() for sheet in map_of(site).sheets)
    assert np.median(np.abs(after.errors - before.errors)) < 0.01
    assert after.rmse == pytest.approx(before.rmse, rel=0.03)
    assert np.median(after.radii) >= np.median(before.radii)


def test_several_walks_on_clocks_of_their_own_add_up(calibrate, tmp_path):
    other = replace(AISLE, waypoints=tuple((x, y + 18) for x, y in AISLE.waypoints))
    days = [Day(tmp_path / str(at), seconds=60, targets=(each,)) for at, each in enumerate((AISLE, other))]
    truths = [word for day in days for word in ("--truth", day.truth_path)]
    site, _ = calibrate(days[0], *truths, files=[day.ranges for day in days])
    assert all(day.scored(site).rmse < 0.3 * day.scored().rmse for day in days)


def test_a_tag_s_own_delay_is_not_the_site_s(calibrate, walk, later, write):
    lines = walk.ranges.read_text().splitlines()
    delays = {"cart1": 0.4, "cart2": -0.4, "cart3": 0.0}
    cells = (line.split(",") for line in lines[1:])
    delayed = [
        f"{time},{tag},{sensor},{float(value) + delays[tag]},{epoch}"
        for time, tag, sensor, value, epoch in cells
    ]
    site, _ = calibrate(
        walk, "--truth", walk.truth_path, files=[write("delayed.csv", "\n".join([lines[0], *delayed]))]
    )
    assert later.scored(site).fix_error < 0.08


def with_racks(name):
    scenario = read_scenario(name)
    low, high = np.min(scenario.site.positions, axis=0), np.max(scenario.site.positions, axis=0)
    rows = low[1] + (high - low)[1] * np.array([0.33, 0.66])
    return {"scenario": scenario, "racks": tuple(Rack((low[0] + 2, y), (high[0] - 2, y + 0.3)) for y in rows)}


VARIED = {
    "arrival times": {"arrivals": "times"},
    "a slow tag": {"rate": 0.5, "seconds": 200},
    "polled sensors and passing obstacles": {"polling": 0.03, "noise": replace(STORE.noise, blocked=0.05)},
    "errors of metres": {
        "noise": replace(STORE.noise, sigma=0.8),
        "racks": tuple(replace(rack, excess=3.0) for rack in STORE.racks),
    },
    "a large scale": {"noise": replace(STORE.noise, scale=1.4)},
    "floors": with_racks("hospital") | {"seconds": 60},
    "a body": with_racks("robot") | {"seconds": 60},
}


@pytest.mark.parametrize("name", VARIED)
def test_other_sites_gain_with_an_honest_radius(tmp_path, name):
    site = Day(tmp_path / "first", **VARIED[name]).taught()
    second = Day(tmp_path / "second", **VARIED[name] | {"seed": 2, "seconds": 40})
    after = second.scored(site)
    assert after.rmse < 0.5 * second.scored().rmse
    assert after.held > 0.93 and after.wrong == 0
    assert after.status["error_map"]["state"] == "ok"


def test_standing_targets_gain_too(taught, tmp_path):
    standing = Day(tmp_path, seconds=60, targets=(replace(CART, speed=0, count=8),), seed=3).scored(taught)
    assert standing.rmse < 0.1 and standing.held > 0.94


def test_what_cannot_teach_is_refused_in_one_line(calibrate, walk, write, tmp_path):
    def refusal(*words):
        return calibrate(walk, *words, code=2)[1].log.splitlines()[-1]

    header, *rows = (line.split(",") for line in walk.route().read_text().splitlines())

    def route(change):
        changed = [
            ",".join(map(str, change(float(time), tag, float(x), float(y)))) for time, tag, x, y in rows
        ]
        return write("changed.csv", "\n".join([",".join(header), *changed]))

    assert "needs --truth or --route" in refusal()
    assert "matches nothing" in refusal("--route", route(lambda time, *rest: (time + 1000, *rest)))
    assert "check its times" in refusal("--route", route(lambda time, *rest: (time + 20, *rest)))
    assert "frame and its unit" in refusal(
        "--truth", route(lambda time, tag, x, y: (time, tag, 100 * x, 100 * y))
    )
    assert "too short" in refusal("--truth", walk.truth_path, "--to", 1)
    assert not list(tmp_path.glob("new.*"))
    write("new.errors", "another")
    assert "exists already" in refusal("--truth", walk.truth_path)
