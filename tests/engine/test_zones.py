import csv
import functools
import json

import numpy as np
import pytest
from matplotlib.path import Path as Outline

from tests.motion.test_unseen_sites import run
from tests.support import HALL, ROOM, ranges_to, site_of
from tracker.engine.step import polygons as placing
from tracker.files.site_file import site_text
from tracker.site.crossings import Crossings, places_of
from tracker.site.model import Zone

DOCK = {"dock": Zone(((10, 0), (18, 0), (18, 12), (10, 12)))}


def events(fixes):
    crossings = Crossings()
    return [
        (event["event"], event["time"])
        for fix in fixes
        for event in crossings.events(fix["target"], places_of(fix), fix["time"])
    ]


def test_inside_agrees_with_matplotlib_on_a_concave_polygon():
    corners = [(0, 0), (6, 0), (6, 5), (4, 5), (4, 2), (2, 2), (3, 6), (0, 5)]
    points = np.random.default_rng(0).uniform(-1, 7, (2000, 2))
    depth = functools.partial(placing.depth.py_func, np.array([*corners, corners[-1]], float))
    assert [depth(*point) > 0 for point in points] == list(Outline(corners).contains_points(points))
    assert (depth(5, 1), depth(9, 9)) == pytest.approx((1, -5))


@pytest.mark.parametrize("noise", [0.05, 0.3])
def test_a_tag_parked_on_an_edge_for_an_hour_does_not_chatter(noise):
    chance = np.random.default_rng(1)

    def blocked(ranges, time):
        return ranges | ({"A": ranges["A"] + chance.exponential(1.0)} if time % 60 < 3 else {})

    assert len(events(run(lambda _: (10, 6), HALL, 18_000, 5, noise, spoil=blocked, zones=DOCK))) <= 1


def test_a_walk_through_is_reported_within_a_second():
    (enter, entered), (leave, left) = events(
        run(lambda time: (5 + time, 6), HALL, 160, noise=0.1, zones=DOCK)
    )
    assert (enter, leave, 5 < entered < 6, 13 < left < 14) == ("enter", "leave", True, True)


def test_a_zone_narrower_than_the_radius_can_be_entered_and_heights_count():
    square = ((4.8, 3.8), (5.2, 3.8), (5.2, 4.2), (4.8, 4.2))
    zones = {"spot": Zone(square), "low": Zone(square, (0, 1)), "high": Zone(square, (1, 3))}
    assert run(lambda _: (5, 4, 2), ROOM, 200, noise=0.1, sigma=0.3, zones=zones)[-1]["zones"] == [
        "high",
        "spot",
    ]


def test_the_report_and_the_table_hold_the_time_in_each_zone(command, write, tmp_path):
    site = write("site.toml", site_text(site_of(zones={"=loading dock": DOCK["dock"]}), []))
    rows = (
        f"{k / 10},{name},{value}\n" for k in range(160) for name, value in ranges_to((5 + k / 10, 6)).items()
    )
    ranges, out = write("r.csv", "time,sensor,range\n" + "".join(rows)), tmp_path / "fixes.csv"
    command("tracker", "replay", ranges, "--site", site, "--out", out)
    assert list(csv.DictReader(out.read_text().splitlines()))[90]["zones"] == "'=loading%20dock"
    for words in ([out], [ranges, "--site", site]):
        (row,) = json.loads(command("tracker", "zones", *words, "--json").out)
        assert row == {
            "target": "tag",
            "zone": "=loading dock",
            "visits": 1,
            "seconds": pytest.approx(8, abs=0.3),
        }
