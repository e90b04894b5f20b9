"""What each release promised still holds. A folder here is named after the release that wrote its files.

The files are never written again: a surface may grow, and nothing in them may change.
"""

import csv
import gzip
import itertools
import json
import math
import urllib.parse
import urllib.request
from pathlib import Path

import pytest

from tests.released import surface, traffic
from tests.support import json_lines
from tracker.files.site_file import read_site

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))
BUILDING = Path(__file__).parent / "304cf27/building"


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def promised(release):
    return json.loads((release / "surface.json").read_text("utf-8"))


@pytest.fixture
def recorded(release):
    """One recording, or a folder of them."""
    return next(path for path in (release / "run.rec", release / "history") if path.exists())


def takes_all_that(now, then):
    same = all(now[key] == then[key] for key in ("is_flag", "default"))
    as_many = now["nargs"] in (then["nargs"], -1) and now["multiple"] >= then["multiple"]
    return (
        same and as_many and now["required"] <= then["required"] and {*now["choices"]} >= {*then["choices"]}
    )


def test_every_command_and_option_remains(promised):
    today = surface.commands()
    for name, then in promised["commands"].items():
        now = today[name]
        for flag, option in then["options"].items():
            assert takes_all_that(now["options"][flag], option), (name, flag)
        for argument, earlier in itertools.zip_longest(now["arguments"], then["arguments"]):
            assert takes_all_that(argument, earlier) if earlier else not argument["required"], name
        assert not [
            flag for flag, new in now["options"].items() if new["required"] and flag not in then["options"]
        ]


def test_every_function_and_class_takes_what_it_took(promised):
    today = surface.library()
    for name, then in promised["library"].items():
        now = today[name]
        if then is None:
            assert now is None, name
            continue
        by_position = [each for each in then if "POSITIONAL" in each[1]]
        assert now[: len(by_position)] == by_position, name
        assert [each for each in then if each not in now] == [], name
        assert [
            each for each in now if each not in then and each[2] is None and "VAR" not in each[1]
        ] == [], name


def test_every_message_key_and_metric_remains(release, promised, serve, tmp_path):
    service = serve("--record", tmp_path / "run.rec", "--metrics", "0", site=release / "site.toml")
    messages = traffic.play(service)
    for kind, then in promised["messages"].items():
        today = {key: value for message in messages[kind] for key, value in surface.keys(message).items()}
        assert {key: today.get(key) for key in then} == then
    with urllib.request.urlopen(service.ready["metrics"].rstrip("/") + "/metrics") as reply:
        kinds = {line for line in reply.read().decode().splitlines() if line.startswith("# TYPE")}
    assert kinds >= set(promised["metrics"])


def test_a_stored_site_file_opens_whole(release):
    site = read_site(release / "site.toml")
    assert (site.sigma, site.epoch_window, site.target_height, site.lost_after) == (0.05, 0.2, 1.2, 1.5)
    assert (site.propagation_speed, site.false_alarm_rate) == (343, 0.002)
    assert (site.bounds.min, site.bounds.max) == ((-30, -30, 0), (50, 45, 2.5))
    assert (site.origin.latitude, site.origin.longitude, site.origin.altitude) == (-33.5, -70.25, 520)
    assert site.origin.heading == 30
    assert (site.sensors["B"].offset, site.sensors["B"].scale, site.sensors["B"].sigma) == (0.25, 1.01, 0.08)
    assert [site.sensors[name].position for name in traffic.SENSORS] == list(traffic.SENSORS.values())
    assert site.sensors['Süd "1"'].position == pytest.approx((0, 0, 4), abs=1e-6)


def test_stored_zones_targets_and_ticks_open_whole():
    site = read_site(Path(__file__).parent / "7b7a406/site.toml")
    assert (site.tick, site.tick_bits) == (1e-6, 32)
    assert (site.kind_of("fork1").height, site.kind_of("buoy").still) == (2.1, True)
    assert {name: (len(zone.polygon), zone.z) for name, zone in site.zones.items()} == {
        "dock": (4, (0, 2.5)),
        "east side": (3, None),
    }


def test_a_stored_recording_gives_the_positions_that_were_published(release, recorded, command):
    replayed = command("tracker", "replay", recorded, "--site", release / "site.toml")
    assert "cut short" not in replayed.log
    now = {(fix["target"], fix["seq"]): fix for fix in json_lines(replayed.out)}
    with open(release / "fixes.csv", encoding="utf-8") as stream:
        then = {(row["target"], int(row["seq"])): row for row in csv.DictReader(stream)}
    assert now.keys() == then.keys()
    for key, row in then.items():
        assert (now[key]["time"], now[key]["status"]) == (float(row["time"]), row["status"])
        position = [float(row[axis]) for axis in "xyz" if row[axis]]
        assert now[key].get("position", []) == pytest.approx(position, abs=1e-4)
        assert now[key].get("zones", []) == list(map(urllib.parse.unquote, row.get("zones", "").split()))


def test_the_fixes_table_keeps_its_columns_and_still_opens(release, recorded, command, tmp_path):
    out = tmp_path / "fixes.csv"
    command("tracker", "replay", recorded, "--site", release / "site.toml", "--out", out)
    now, then = (path.read_text("utf-8").splitlines()[0] for path in (out, release / "fixes.csv"))
    assert now.startswith(then)  # a script may count columns
    scatter = json.loads(command("tracker", "score", release / "fixes.csv", "--json").out)
    assert scatter["cart/1"]["position"]["centre"] == pytest.approx(traffic.PLACE)


def test_stored_bodies_floors_references_and_moving_zones_open_whole():
    site = read_site(BUILDING / "site.toml")
    assert site.bodies["robot"].tags == {"front": (0.4, 0, 0.2), "back": (-0.4, 0.1, 0.2)}
    assert {name: floor.z for name, floor in site.floors.items()} == {"ground": (0, 4), "upper": (4, 8)}
    assert site.references == {"sync": (9, 7, 2.5)}
    assert site.zones["dock"].floor == "ground"
    assert (site.zones["danger"].around, site.zones["danger"].radius) == ("robot", 2.5)


def test_a_stored_building_gives_the_fixes_that_were_published(command):
    """A later track may be better, so it need only lie within the radius that was published."""
    published = json_lines(gzip.decompress((BUILDING / "published.jsonl.gz").read_bytes()).decode())
    replayed = json_lines(command("tracker", "replay", BUILDING / "run.rec").out)
    same = "target", "seq", "epoch", "time", "status", "flags", "excluded", "floor", "zones", "around"
    for now, then in zip(replayed, [each for each in published if "seq" in each], strict=True):
        assert list(map(now.get, same)) == list(map(then.get, same))
        assert surface.keys(now).items() >= surface.keys(then).items()
        # A body's position is its tag's, moved along the track's yaw.
        within = 0.01 if now["target"] == "robot" else 1e-4
        assert now.get("position") == pytest.approx(then.get("position"), abs=within)
        if track := then.get("track"):
            assert math.dist(now["track"]["position"], track["position"]) < track["radius"]
