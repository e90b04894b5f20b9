import contextlib
import datetime
import json
import math
import sqlite3

import numpy as np
import pytest

from tests.support import circling, json_lines, ranges_to, site_of
from tracker.analysis.selection import moment
from tracker.display.troubles import Troubles
from tracker.files.site_file import site_text
from tracker.history.heat import heat_map
from tracker.history.reading import ALWAYS, History
from tracker.history.schema import open_to_read
from tracker.site.model import TargetKind, Zone

DOCK = {"dock": Zone(((12, 0), (20, 0), (20, 15), (12, 15)))}
START = 1_780_000_000
NAME = "=cart'; DROP TABLE fixes; --"


def place(time):
    """It circles, stands from 40 s to 240 s, and circles on."""
    return circling(min(time, 40) + max(time - 240, 0))


@pytest.fixture
def replayed(command, write, tmp_path):
    """It is unheard from 260 s to 280 s."""
    chance = np.random.default_rng(0)
    times = [time for time in (np.arange(1600) / 5).tolist() if not 260 < time < 280]
    rounds = (
        {"target": NAME, "time": START + time, "ranges": ranges_to(place(time), chance=chance)}
        | {"data": {"battery": 90 - int(time // 100)}}
        for time in times
    )
    site = site_of(zones=DOCK, targets={"*": TargetKind(label="<b>Cart")})
    files = (
        write("run.jsonl", "\n".join(map(json.dumps, rounds))),
        "--site",
        write("z.toml", site_text(site, [])),
    )
    command("tracker", "replay", *files, "--out", path := tmp_path / "past.sqlite")
    return path, files


def rows(path, query):
    with contextlib.closing(sqlite3.connect(path)) as database:
        return database.execute(query).fetchall()


def test_a_moving_track_is_kept_and_a_standing_one_is_thinned(replayed, command):
    path, files = replayed
    tracks = {
        each["track"]["time"]: each["track"]
        for each in json_lines(command("tracker", "replay", *files).out)
        if "track" in each
    }
    kept = rows(path, "SELECT time, target, x, y, z, floor, radius, status FROM fixes ORDER BY time")
    for time, *rest in kept:
        track = tracks[time]
        assert rest == [
            NAME,
            *track["position"],
            None,
            None,
            track["horizontal_radius"],
            track["horizontal_status"],
        ]
    times = np.array([row[0] for row in kept]) - START
    assert np.sum((times > 5) & (times < 35)) > 0.95 * 150
    assert np.sum((times > 50) & (times < 235)) < 0.05 * 925
    assert np.diff(times).max() <= 60.2
    places = np.array([row[2:4] for row in kept])
    for time, track in tracks.items():
        between = [np.interp(time - START, times, axis) for axis in places.T]
        assert math.dist(between, track["position"]) < 2 * track["horizontal_radius"]
    assert rows(path, "SELECT sum(seconds) FROM fixes") == [(pytest.approx(299.8),)]
    assert rows(path, "SELECT label, data FROM targets") == [("<b>Cart", '{"battery":87}')]
    assert rows(path, "SELECT value FROM data ORDER BY time") == [(90,), (89,), (88,), (88,), (87,)]


@pytest.mark.parametrize("span", [(), ("--from", START + 27, "--to", START + 300)])
def test_a_history_gives_the_same_time_in_zones_as_its_ranges(replayed, command, span):
    path, files = replayed
    (own,), (solved,) = (
        json.loads(command("tracker", "zones", *each, *span, "--json").out) for each in ([path], files)
    )
    assert own == solved | {"seconds": pytest.approx(solved["seconds"], abs=1e-6)}
    assert own["visits"] > 2


def test_the_heat_is_where_the_time_was_spent(replayed):
    heat = heat_map(History(open_to_read(replayed[0])), [NAME], ALWAYS, None)
    grid = np.array(heat["rows"])
    ys, xs = (
        heat["extent"][axis] + heat["cell"] * (0.5 + each)
        for axis, each in zip((1, 0), np.indices(grid.shape), strict=True)
    )
    is_near = np.hypot(xs - place(100)[0], ys - place(100)[1]) < 0.5
    assert (grid.sum(), grid[is_near].sum()) == pytest.approx((300, 203), abs=3)


def test_a_long_path_is_sampled_evenly_and_keeps_its_gap(replayed):
    path, is_sampled = History(open_to_read(replayed[0])).path(NAME, (START + 240, math.inf), 41)
    assert is_sampled
    assert [round(row.time - START) for row in path if row.seconds is None][1:] == [280]
    assert 29 <= len(path) <= 33


def test_a_history_is_plotted_with_its_own_site(replayed, command, tmp_path):
    command("tracker", "plot", replayed[0], "--from", START + 10, "--out", tmp_path / "path.svg")
    assert "dock" in (tmp_path / "path.svg").read_text()


def test_what_is_no_history_of_this_release_is_refused_and_left_alone(replayed, command, tmp_path):
    path, files = replayed
    assert "holds no ranges" in command("tracker", "replay", path, *files[1:], code=2).log
    assert "no fixes between" in command("tracker", "zones", path, "--from", "1h", code=2).log
    assert "matches none" in command("tracker", "zones", path, "--target", "dog", code=2).log
    rows(path, "PRAGMA user_version = 2")
    rows(other := tmp_path / "other.sqlite", "CREATE TABLE fixes (time)")
    (text := tmp_path / "text.sqlite").write_text(
        "a shopping list, which is long enough to pass for a header" * 9
    )
    for each, cause in (
        (path, "needs a later release"),
        (other, "another program"),
        (text, "not a database"),
    ):
        before = each.read_bytes()
        assert cause in command("tracker", "forward", "sqlite", each, code=2).log
        assert each.read_bytes() == before
    assert "needs a later release" in command("tracker", "zones", path, code=2).log


def test_a_history_of_version_1_opens(command, request):
    path = request.path.with_name("version1.sqlite")
    (row,) = json.loads(command("tracker", "zones", path, "--json").out)
    assert (row["zone"], row["visits"], round(row["seconds"])) == ("dock", 2, 19)


def test_ages_and_weeks_are_dates():
    assert moment("7d", False).seconds == pytest.approx(
        datetime.datetime.now().timestamp() - 7 * 86400, abs=60
    )
    assert moment("90 min", True).seconds == pytest.approx(datetime.datetime.now().timestamp() - 5400, abs=60)
    since, until = (
        datetime.datetime.fromtimestamp(moment("last week", is_end).seconds) for is_end in (False, True)
    )
    assert (since.weekday(), since.time(), (until - since).days) == (
        0,
        datetime.time(),
        7,
    )
    assert 0 <= (datetime.datetime.now() - until).days < 7
    assert moment("last month", True) == moment("this month", False)


def test_an_exclusion_that_leaves_no_position_is_counted_and_told(command, write, tmp_path):
    sensors = {"A": (0, 0, 3), "B": (20, 0, 0), "C": (20, 15, 3), "D": (0, 15, 0)}
    site_file = write("high.toml", site_text(site_of(sensors), []))
    ranges = ranges_to((6, 5, 1), sensors)
    wrong = "A"
    rounds = [ranges, ranges, {wrong: 90.0, "B": ranges["B"], "C": ranges["C"]}]
    messages = [
        {"target": "t", "time": START + step, "ranges": each, "complete": True}
        for step, each in enumerate(rounds)
    ]
    source = write("ranges.jsonl", "\n".join(map(json.dumps, messages)))
    last = json_lines(command("tracker", "replay", source, "--site", site_file).out)[-1]
    assert ("position" in last, last["excluded"]) == (False, [wrong])
    told = [text for _, text in Troubles(in_detail=True).news_in(last)]
    assert f"has sensor {wrong} excluded: its range of 90.0 m does not fit the others" in told
    command("tracker", "replay", source, "--site", site_file, "--out", tmp_path / "run.sqlite")
    with contextlib.closing(sqlite3.connect(tmp_path / "run.sqlite")) as database:
        assert database.execute("SELECT sum(excluded) FROM fixes").fetchone() == (1,)
