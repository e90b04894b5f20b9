import numpy as np
import pymap3d
import pytest

import tracker
from tests.support import ranges_to, site_of
from tracker.errors import InputError
from tracker.files.site_file import read_site, site_text
from tracker.site.geography import to_wgs84
from tracker.site.model import Origin

TOML = '[sensors]\n022E = { position = [0.5, 0] }\n"Tür 1" = { position = [10, -2.25] }\n'
TABLE = "sensor,x,y\n022E,0.5,0\nTür 1,10,-2.25\n"


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.toml", TOML),
        ("a.toml", TOML.replace("\n", "\r\n").encode("utf-8-sig")),
        ("a.toml", TOML.encode("utf-16")),
        ("a.toml.txt", TOML.encode("cp1252")),
        ("a.csv", TABLE),
        ("a.csv", "Anchors, hall 2\n\nID;X (cm);Y (cm)\n022E;50,0;0\n;;\nTür 1;1000;-225\n".encode("cp1252")),
        ("a.txt", TABLE.replace(",", "\t").encode("utf-16")),
    ],
)
def test_however_it_was_saved(write, name, content):
    assert read_site(write(name, content)) == site_of({"022E": (0.5, 0), "Tür 1": (10, -2.25)})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("sigmaa = 1\n" + TOML, "did you mean 'sigma'"),
        (TOML + "B = { positon = [1, 2] }", "did you mean 'position'"),
        (TOML + "sigma = 1", "above [sensors]"),
        (TOML + "B = { position = [1, 2, 3] }", "all 2-D or all 3-D"),
        (TOML + "B = { position = [1, nan] }", "sensor 'B'"),
        ("sigma = -1\n" + TOML, "sigma"),
        ("target_height = 1\n" + TOML, "3-D"),
        ("bounds = { min = [5, 0], max = [1, 9] }\n" + TOML, "min must be below max"),
        ("sigma = 1", "[sensors]"),
        ("[sensors\n", "not valid TOML"),
    ],
)
def test_a_wrong_site_gets_one_line(command, write, content, cause):
    (line,) = command("tracker", "run", "--site", write("bad.toml", content), code=2).log.splitlines()
    assert cause in line


def test_a_spreadsheets_total_row_is_no_sensor(command, write):
    assert (
        "line 4"
        in command("tracker", "check", "--site", write("a.csv", TABLE + "Total,10.5,-2.25"), code=2).log
    )


def test_every_key_survives_being_written(write):
    text = """sigma = 0.2\nepoch_window = 1\ntarget_height = 1.4\npropagation_speed = 343\nlost_after = 9
    false_alarm_rate = 0.01\nbounds = { min = [0, 0, 0], max = [9, 9, 2] }
    origin = { latitude = 50, longitude = 8, altitude = 100, heading = 30 }
    [sensors]
    "a\\"b" = { position = [0, 0, 2], sigma = 0.3, offset = 0.1, scale = 1.01 }
    G = { latitude = 50.0001, longitude = 8, altitude = 103 }"""
    site = read_site(write("full.toml", text))
    assert read_site(write("again.toml", site_text(site, ["a remark"]))) == site


def test_geographic_sensors_give_geographic_fixes(serve, write):
    places = {
        "A": (49.8773, 8.6545, 150),
        "B": (49.8773, 8.6551, 158),
        "C": (49.8777, 8.6551, 150),
        "D": (49.8777, 8.6545, 160),
    }
    rows = "".join(f"{name},{a},{b},{c}\n" for name, (a, b, c) in places.items())
    service, where = serve(site=write("geo.csv", f"name,lat,lon,alt\n{rows}")), (49.87745, 8.65471, 152.0)
    earth = {name: pymap3d.geodetic2ecef(*at) for name, at in places.items()}
    with tracker.Lockstep("t", service.ranges, service.fixes) as rig:
        fix = rig.step(ranges_to(pymap3d.geodetic2ecef(*where), earth))
    assert list(fix["wgs84"]) == list(fix["track"]["wgs84"]) == ["latitude", "longitude", "altitude"]
    assert (np.abs(np.subtract(list(fix["wgs84"].values()), where)) < (1e-9, 1e-9, 1e-4)).all()


def test_a_heading_of_90_points_y_east():
    found = to_wgs84(Origin(0, 0, heading=90), (0, 111.3195))
    assert found == pytest.approx({"latitude": 0, "longitude": 0.001}, abs=1e-8)


def test_targets_are_read_in_order_and_written_back(write):
    text = (
        '[sensors]\nA = { position = [0, 0, 3] }\n[targets."z*"]\nheight = 2.1\n[targets."*"]\nstill = true\n'
    )
    site = read_site(write("site.toml", text))
    assert [(kind.height, kind.still) for kind in map(site.kind_of, ("zed", "Zed"))] == [
        (2.1, False),
        (None, True),
    ]
    again = read_site(write("again.toml", site_text(site, [])))
    assert (again, list(again.targets)) == (site, ["z*", "*"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[targets.a]\nheigth = 1", "did you mean 'height'"),
        ("[targets]\nstill = true", "under a pattern"),
        ("[targets.a]\nstill = 3", "targets 'a'"),
        ("[targets.a]\nheight = 1", "needs 3-D"),
    ],
)
def test_a_bad_target_is_refused_with_its_cause(write, text, cause):
    with pytest.raises(InputError, match=cause):
        read_site(write("site.toml", "[sensors]\nA = { position = [0, 0] }\n" + text))
