import json
import math
import tomllib

import numpy as np
import pytest

from tests.aiming import FACINGS, TILT, measured, site_table, walk
from tracker import Tracker
from tracker.files.site_file import site_from, site_text

EVERYTHING = "ranges", "azimuths", "elevations"


@pytest.fixture
def calibrate(command, write, tmp_path):
    def run(stated, kinds, *words, true=None, change=dict, code=0):
        chance = np.random.default_rng(0)
        times = (np.arange(300) / 5).tolist()
        sensors = (true or site_table())["sensors"]
        rounds = (change(measured(walk(time), sensors, chance, kinds, reflections=0.1)) for time in times)
        lines = (
            json.dumps({"target": "t", "time": time, **each})
            for time, each in zip(times, rounds, strict=True)
        )
        write("truth.csv", "time,x,y\n" + "".join("{},{},{}\n".format(time, *walk(time)) for time in times))
        site = write("site.toml", site_text(site_from(stated), []))
        words = [tmp_path / each if each.endswith(".csv") else each for each in words]
        out = tmp_path / "new.toml"
        done = command(
            "tracker",
            "calibrate",
            write("walk.jsonl", "\n".join(lines)),
            "--site",
            site,
            *words,
            "--out",
            out,
            code=code,
        )
        return done, None if code else tomllib.loads(out.read_text())["sensors"]

    return run


def unaimed(size=3):
    site = site_table(size=size)
    return site | {
        "sensors": {name: {"position": each["position"]} for name, each in site["sensors"].items()}
    }


@pytest.mark.parametrize(
    ("stated", "kinds", "words"),
    [
        (unaimed(), EVERYTHING, ()),
        (unaimed(), EVERYTHING[1:], ("--truth", "truth.csv")),
        (site_table(A={"facing": -170, "tilt": 40}), EVERYTHING, ("--truth", "truth.csv")),
    ],
)
def test_each_facing_and_tilt_is_found_from_any_start(calibrate, stated, kinds, words):
    _, sensors = calibrate(stated, kinds, *words)
    assert {name: each["facing"] for name, each in sensors.items()} == pytest.approx(FACINGS, abs=0.7)
    assert [each["tilt"] for each in sensors.values()] == pytest.approx([TILT] * 4, abs=0.7)


def test_a_reversed_azimuth_is_mended_by_a_sensor_that_is_upside_down(calibrate):
    def reversed_b(values):
        values["azimuths"]["B"] *= -1
        return values

    flat = site_table(size=2)
    done, sensors = calibrate(flat, EVERYTHING[:2], true=flat, change=reversed_b)
    assert "Sensor B is upside down" in done.out
    values = reversed_b(measured((5, 4), flat["sensors"], np.random.default_rng(0), EVERYTHING[:2], sigma=0))
    alone = {kind: {"B": each["B"]} for kind, each in values.items()}
    (fix,) = Tracker({"sensors": sensors}).push("t", **alone, time=0, complete=True)
    assert math.dist(fix["position"], (5, 4)) < 0.4


@pytest.mark.parametrize("kind", EVERYTHING[1:])
def test_one_reversed_kind_of_two_is_named_and_not_written(calibrate, kind):
    def reversed_b(values):
        values[kind]["B"] *= -1
        return values

    done, sensors = calibrate(site_table(), EVERYTHING, "--truth", "truth.csv", change=reversed_b)
    assert f"The {kind} of sensor B have the wrong sign" in done.out
    assert (sensors["B"]["facing"], sensors["B"]["tilt"]) == (FACINGS["B"], TILT)


def test_angles_alone_need_a_known_path(calibrate):
    done, _ = calibrate(site_table(), EVERYTHING[1:], code=2)
    assert "give --truth, --route or --at" in done.log


def test_a_layout_s_rating_is_that_of_a_range_and_a_bearing(command, write):
    site = write("site.toml", site_text(site_from(site_table("A", 2)), []))
    report = json.loads(command("tracker", "check", "--site", site, "--angle-sigma", 2, "--json").out)
    x, y = np.meshgrid(np.linspace(0, 14, 200), np.linspace(0, 10, 200))
    expected = np.hypot(0.1, math.radians(2) * np.hypot(x, y))
    assert report["horizontal_error"]["median"] == pytest.approx(np.median(expected), rel=0.03)
    assert report["warnings"] == ["with so few sensors a faulty value cannot show"]
    alone = json.loads(command("tracker", "check", "--site", site, "--angles-alone", "--json").out)
    assert alone["warnings"] == ["with so few sensors no position can be found"]
