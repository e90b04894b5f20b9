"""One list of sensors, and one truth, saved in many ways."""

import json

import pytest

from tracker.errors import InputError
from tracker.files.point_tables import read_truth
from tracker.files.read_options import ReadOptions
from tracker.files.site_file import read_site

PLACES = {"010": (0.0, 0.0, 0.5), "21": (7.5, 0.0, 2.5), "0x1A": (7.5, 6.0, 0.5)}
XYZ = {name: dict(zip("xyz", at, strict=True)) for name, at in PLACES.items()}


def each(form, head=""):
    return head + "".join(
        form.format(name, *at, n=number) for number, (name, at) in enumerate(PLACES.items())
    )


@pytest.mark.parametrize(
    "content",
    [
        each("{}:\n  x: {}\n  y: {}\n  z: {}\n"),
        each("  {}: [{}, {}, {}]\n", "%YAML:1.0\n---\nrate: 10\nanchors:\n"),
        each(
            "    - id: {}\n      position: {{x: {}, y: {}, z: {}}}\n",
            "node:\n ros__parameters:\n  beacons:\n",
        ),
        each("  a{n}: {{id: {}, pos: [{}, {}, {}]}}\n", "tags:\n  t: [1, 1]\n  u: [2, 2]\nanchors:\n"),
        each("  {}: {{<<: *usual, x: {}, y: {}, z: {}}}\n", "usual: &usual {z: 9}\nanchors:\n"),
        json.dumps(XYZ),
        json.dumps(PLACES, indent="\t"),
        json.dumps([{"name": name, **at} for name, at in XYZ.items()], indent=1),
        json.dumps({"sensors": {name: {"position": at} for name, at in PLACES.items()}}),
        json.dumps({"anchors": [{"uid": name, "coordinates": at} for name, at in XYZ.items()], "v": 1}),
        json.dumps({"unit": "mm", "anchors": {name: [1000 * v for v in at] for name, at in PLACES.items()}}),
        json.dumps({axis: {name: at[axis] for name, at in XYZ.items()} for axis in "xyz"}),
        json.dumps({"ids": list(PLACES), "positions": list(PLACES.values())}),
        json.dumps({"id": list(PLACES)} | {axis: [at[axis] for at in XYZ.values()] for axis in "xyz"}),
        each("{},{},{},{}\n", ",x,y,z\n"),
        each("{1},{2},{3},{0}\n", "x,y,z,\n"),
        each("{n},{},{},{},{}\n", ",Gerät,x,y,z\n"),
        each("{1};{2};{3};{0};{n}7\n", "X;Y;Z;Anchor No.;height_above_rack\n"),
        each("{} {} {} {} 0 0 0 1\n", "# anchor_id tx ty tz qx qy qz qw\n"),
        each("{},{},{},{},0,0\n", "uid,p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],v_RS_R_x,v_RS_R_y\n"),
    ],
)
def test_a_list_of_sensors(write, content):
    assert {
        name: sensor.position for name, sensor in read_site(write("anchors", content)).sensors.items()
    } == PLACES


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [{', '.join([f'*a{k}'] * 9)}]\n" for k in range(9))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (BOMB, "aliases"),
        ("a: &a [*a]\n", "cannot be read"),
        ("a: 1\n" * 900_000, "too large"),
        ("A: [0, 0]\nA: [1, 1]\n", "'A' is listed twice"),
        ("A: {x: 0, y: 0}\nB: {x: 1, y: 1}\nC: {x: 2}\n", "y of sensor 'C'"),
        ("A: [0, 0]\nB: [1, 1]\nC: [2, oops]\n", "sensor 'C'"),
        ("a: !!python/object/apply:os.getcwd []\n", "no list of places"),
        ("left: {A: [0, 0], B: [1, 1]}\nright: {C: [0, 0], D: [1, 1]}\n", "'left' and 'right'"),
        ("A: [0, 0\nB: 1\n", "line 2"),
        ("- [0, 0]\n- [1, 1]\n", "no ids"),
    ],
    ids=range(10),
)
def test_a_document_that_is_wrong_is_refused_in_one_line(write, content, words):
    with pytest.raises(InputError, match=words) as refusal:
        read_site(write("anchors.yaml", content))
    assert "\n" not in str(refusal.value)


ROWS = [(step / 2, name, x + step / 10, 2.0) for step in range(5) for name, x in (("a", 1.0), ("b", 8.0))]


@pytest.mark.parametrize(
    "content",
    [
        "time,node,tx,ty,qx,qy,qw\n" + "".join("{},{},{},{},0,0,1\n".format(*row) for row in ROWS),
        "%time,,field.pose.position.x,field.pose.position.y,field.twist.linear.x,field.twist.linear.y\n"
        + "".join("{},{},{},{},0,0\n".format(*row) for row in ROWS),
        json.dumps([{"t": t, "tag": name, "position": [x, y]} for t, name, x, y in ROWS], indent=1),
        "\n".join(json.dumps({"t": t, "who": name, "pose": {"x": x, "y": y}}) for t, name, x, y in ROWS),
        "poses:\n" + "".join("  - {{time: {}, tag: {}, x: {}, y: {}}}\n".format(*row) for row in ROWS),
    ],
    ids=range(5),
)
def test_a_truth(write, content):
    paths = read_truth(write("truth", content), ReadOptions().general())
    assert {name: path.tolist() for name, path in paths.items()} == {
        name: [[t, x, y] for t, own, x, y in ROWS if own == name] for name in "ab"
    }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("gap", ["", "nan", "NaN", "inf", "1e999"])
def test_a_gap_in_a_truth_does_not_merge_its_targets(write, gap):
    rows = [f"{k // 2},n{k % 2},{gap if k == 6 else 9 * (k % 2)},{k / 10}\n" for k in range(12)]
    paths = read_truth(write("truth", "time,who,x,y\n" + "".join(rows)), ReadOptions())
    assert {name: path[:, 1].tolist() for name, path in paths.items()} == {"n0": [0] * 5, "n1": [9] * 6}


def test_the_simulator_s_own_files_draw_no_warning_and_a_flat_score_no_empty_column(command, tmp_path):
    command("tracker-sim", "run", "hall", "--duration", 5, "--out", tmp_path)
    files = tmp_path / "ranges.csv", "--site", tmp_path / "site.toml", "--truth", tmp_path / "truth.csv"
    outcome = command("tracker", "score", *files)
    assert ("warning" in outcome.log, "RMSE" in outcome.out, "3-D" in outcome.out) == (False, True, False)
