import copy

import numpy as np
import pytest
from msgspec.structs import replace

import tracker
from simulators import Rig
from tests.mapped.store import STORE, Day
from tracker.files.site_file import site_text


def test_emptied_racks_are_noticed_and_the_site_returns_to_the_untaught_errors(taught, tmp_path):
    day = Day(tmp_path, seconds=100, seed=2, racks=())
    plain, after = day.scored(), day.scored(taught)
    is_late = after.fixes["time"] > 50
    assert after.status["error_map"]["state"] == "stale"
    assert "out of date" in after.status["problem"]
    assert np.median(after.errors[is_late]) < 1.2 * np.median(plain.errors)
    assert np.median(after.radii[is_late]) < 1.3 * np.median(plain.radii)
    assert after.held > 0.93 and after.wrong == 0


def test_one_rack_that_has_gone_is_named_and_the_rest_of_the_map_still_gains(taught, tmp_path):
    day = Day(tmp_path, seconds=200, seed=2, racks=STORE.racks[1:])
    after = day.scored(taught)
    areas = after.status["error_map"]["stale"]
    assert areas and all(area["sensor"].startswith("A") or area["near"][1] < 8 for area in areas)
    assert after.rmse < 0.6 * day.scored().rmse


@pytest.mark.parametrize("noise", [{"blocked": 0.15}, {"offset": 0.4}, {"sigma": 0.3}])
def test_a_crowd_or_another_tag_does_not_make_it_stale(taught, tmp_path, noise):
    after = Day(tmp_path, seconds=100, seed=2, noise=replace(STORE.noise, **noise)).scored(taught)
    assert after.status["error_map"]["stale_share"] < 0.03
    assert after.status["error_map"]["state"] == "ok"


def drive(engine, rig, start, count=160):
    """Up and down one aisle."""
    fixes = []
    for step in range(count):
        place = 8 + 32 * (1 - abs(step % 80 / 40 - 1)), 8.0, 1.2
        fixes += engine.push(
            "cart", rig.ranges("cart", place, 0.0)["cart"], time=start + step / 2, complete=True
        )
    return fixes


def test_what_it_has_noticed_outlasts_silence_a_copy_and_a_reload_but_not_a_new_start(taught, write):
    path = write("taught.toml", site_text(taught, []))
    engine = tracker.Tracker(path)
    drive(engine, Rig(write("empty.toml", "sigma = 0.06\n" + site_text(STORE.site, []))), 0.0)
    noticed = engine.status()["error_map"]
    assert noticed["state"] == "stale"
    engine.tick(5000.0)
    engine.change_site(
        write("zoned.toml", path.read_text() + "[zones.dock]\npolygon = [[0, 0], [5, 0], [5, 4]]\n")
    )
    assert copy.deepcopy(engine).status()["error_map"] == engine.status()["error_map"]
    assert engine.status()["error_map"]["stale_share"] == pytest.approx(noticed["stale_share"], abs=0.05)
    assert tracker.Tracker(path).status()["error_map"]["state"] == "ok"


def test_it_is_trusted_again_when_the_racks_are_back(taught, write):
    engine = tracker.Tracker(write("taught.toml", site_text(taught, [])))
    drive(engine, Rig(write("empty.toml", "sigma = 0.06\n" + site_text(STORE.site, []))), 0.0)
    fixes = drive(engine, Rig("racks"), 80.0, 400)
    assert engine.status()["error_map"]["state"] == "ok"
    assert np.median([abs(fix["track"]["position"][1] - 8) for fix in fixes[-80:]]) < 0.08


def test_a_sensor_that_is_moved_or_added_loses_only_its_own_part(taught, tmp_path):
    sensors = taught.sensors | {"B2": replace(taught.sensors["B2"], position=(18.0, 14.0, 6.0))}
    sensors["new"] = replace(sensors["B3"], position=(24.0, 8.0, 6.0))
    changed = replace(taught, sensors=sensors)
    day = Day(tmp_path, seconds=60, seed=2, site=replace(changed, error_map=None, error_map_content=None))
    after = day.scored(changed)
    assert after.status["error_map"]["without"] == ["B2", "new"]
    assert after.rmse < 0.25 * day.scored().rmse and after.held > 0.93
