"""Files as robots and their data sets have them, each held against where the target truly is."""

import json
import math
import re
import shlex

import numpy as np
import pytest

from tests.files.test_evidence import HERE, long, places, replay, rounds  # noqa: F401
from tests.support import HALL, json_lines, ranges_to, site_of
from tracker.files.site_file import read_site, site_text

NUMBERED = {str(number): place for number, place in enumerate(HALL.values(), 1)}
START = 1_720_000_000
ROS_1 = "%time,field.header.seq," + ",".join(
    f"field.twist.twist.{a}.{b}" for a in ("linear", "angular") for b in "xyz"
)
ROS_2 = "header.stamp.sec,header.stamp.nanosec,twist.twist.linear.x,twist.twist.angular.z"


def driven(time):
    """Straight at 1 m/s while it is ranged, and then round a bend of 4 m radius."""
    turn = max(time - 8, 0) / 4
    return 3 + min(time, 8) + 4 * math.sin(turn), 4 + 4 * (1 - math.cos(turn))


def ranged(row):
    steps = (step / 5 for step in range(41))
    return "\n".join(row(START + time, *each) for time in steps for each in ranges_to(driven(time)).items())


def wheels(row):
    return "\n".join(row(START + step // 10, step % 10 * 10**8, 0.25 * (step > 80)) for step in range(1, 111))


def plain(second, nanoseconds, turn):
    return f"{second}.{nanoseconds:09},1.0,{turn}"


NAMED = "time,tag,sensor,range\n" + ranged(lambda time, sensor, value: f"{time},rover,{sensor},{value}")
BARE = ranged(lambda *cells: ",".join(map(str, cells)))


@pytest.mark.parametrize(
    ("ranges", "odometry", "options"),
    [
        (NAMED, "time,speed,yaw_rate\n" + wheels(plain), ""),
        (
            NAMED,
            "# Time [s]    forward velocity [m/s]    angular velocity[rad/s]\n"
            + wheels(plain).replace(",", " \t "),
            "",
        ),
        (NAMED, ROS_1 + "\n" + wheels(lambda s, ns, turn: f"{s}{ns:09},0,1.0,0,0,0,0,{turn}"), ""),
        (NAMED, ROS_2 + "\n" + wheels(lambda s, ns, turn: f"{s},{ns},1.0,{turn}"), ""),
        (BARE, "time,speed,yaw_rate\n" + wheels(plain), "--header time,sensor,range"),
        (NAMED, wheels(plain), "--header time,speed,yaw_rate"),
        (BARE, wheels(plain), "--header time,sensor,range --header odom.csv:time,speed,yaw_rate"),
        (
            NAMED.replace("range", "weit"),
            "time,fahrt,dreh\n" + wheels(plain),
            "--column range=weit --column speed=fahrt --column odom.csv:yaw_rate=3",
        ),
        (NAMED.replace("range", "weit"), "time,speed,yaw_rate\n" + wheels(plain), "--column range=4"),
    ],
    ids=range(9),
)
def test_odometry_carries_the_track_round_a_bend_without_ranges(replay, write, ranges, odometry, options):
    fixes = json_lines(replay(ranges, write("odom.csv", odometry), *options.split()).out)
    track = [fix["track"] for fix in fixes if "track" in fix][-1]
    assert track["time"] > START + 10.5
    assert math.dist(track["position"], driven(track["time"] - START)) < 0.15


def test_odometry_that_can_be_of_no_use_says_so(replay, write):
    odometry = write("odom.csv", "time,speed,yaw_rate\n" + wheels(plain))
    two = NAMED + "\n" + NAMED.partition("\n")[2].replace("rover", "other")
    assert "names no target" in replay(two, odometry, code=2).log
    assert {fix["target"] for fix in json_lines(replay(two, odometry, "--target", "other").out)} == {"other"}
    log = replay(NAMED, write("odom.csv", "time,target,speed\n0.1,cart,1\n0.2,cart,1\n")).log
    assert "none of its targets has ranges" in log
    assert "do not overlap" in log


def listed(form):
    return "\n".join(
        form(time, list(ranges), list(ranges.values())) for time, _, ranges in rounds(sensors=NUMBERED)
    )


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (
            "# A trial\n# Time [s]   Anchor #   range [m]\n"
            + long("", lambda t, _, s, r: (t, s, r), sensors=NUMBERED).replace(",", " \t "),
            "",
        ),
        (
            long("", lambda t, _, s, r: (f"{t}   {s} ", f" {r}\t", " -80"), sensors=NUMBERED).replace(
                ",", "\t"
            ),
            "--header time,sensor,range,power",
        ),
        (long("time\tsensor\trange", lambda t, _, s, r: [f"{t}  {s}\t\t{r}"], sensors=NUMBERED), ""),
        (
            long(
                "time,sensor,range", lambda t, _, s, r: (f"{t:e}", f"{int(s):e}", f"{r:e}"), sensors=NUMBERED
            ),
            "",
        ),
        ("time,anchors,distance,pos\n" + listed(lambda t, s, r: f'{t},"{tuple(s)}","{r}","[0, 0, 0]"'), ""),
        ("time;ids;ranges\n" + listed(lambda t, s, r: f"{t};[{' '.join(s)}];{np.array(r)}"), ""),
        ("time,dis_arr,gyro\n" + listed(lambda t, _, r: f'{t},"{[0.0, *r]}","(0.1, 0.2, 0.3)"'), ""),
        (listed(lambda t, _, r: json.dumps({"stamp": t, "dis_arr": [0.0, *r]})), ""),
    ],
    ids=range(8),
)
def test_loose_white_space_and_lists_in_cells(replay, content, options):
    outcome = replay(content, *options.split(), sensors=NUMBERED)
    assert places(outcome) == {"tag": HERE}
    assert [fix["time"] for fix in json_lines(outcome.out)][:30] == [step / 4 for step in range(30)]


KIT = {f"AB0{number}": place for number, place in enumerate(list(HALL.values())[:4])}


@pytest.mark.parametrize(
    "wrap",
    [
        lambda time, line: f'"{line.split()}"',
        lambda time, line: f'7,{time + 0.01},"{(line + chr(13) + chr(10)).encode()}"',
        lambda time, line: f'{time + 0.01};COM3;"{line}"',
    ],
)
def test_a_kit_s_lines_in_a_table(replay, wrap):
    lines = (
        wrap(
            time,
            " ".join(
                f"{name}[{KIT[name][0]:.2f},{KIT[name][1]:.2f},0.00]={r:.2f}" for name, r in own.items()
            ),
        )
        for time, _, own in rounds(sensors=KIT)
    )
    assert places(replay("\n".join(["data", *lines]), sensors=KIT)) == {"tag": HERE}


def test_a_suggested_pattern_skips_the_coordinates_and_finds_the_unit(replay):
    lines = (
        f"anchor {name} at ({HALL[name][0]:.1f} {HALL[name][1]:.1f}) heard {round(100 * value)} away"
        for _, _, own in rounds()
        for name, value in own.items()
    )
    content = "\n".join(lines)
    options = shlex.split(re.search("--pattern .*", replay(content, code=2).log)[0])
    assert places(replay(content, *options)) == {"tag": HERE}
    assert "fit the site" not in replay(re.sub(r"heard \d+", "heard 7", content), code=2).log


def test_an_id_is_not_suggested_as_the_range(replay):
    small = {"1": (1, 0), "2": (0, 2), "3": (-3, 0), "4": (0, -4)}  # each is its own id away from the origin
    rows = "".join(f"{time},{name},{name}\n" for time in range(9) for name in small)
    assert "fit the site" not in replay("time,anchor,slot\n" + rows, sensors=small, code=2).log


def test_slow_times_with_a_point_are_seconds_where_the_site_waits_that_long(replay):
    content = long("time,sensor,range", lambda time, _, *cells: (240 * time, *cells))
    assert json_lines(replay(content, lost_after=600.0).out)[1]["time"] == 60
    assert "--time-unit" in replay(content, code=2).log


def test_a_small_value_that_sensors_take_in_turn_is_no_reading(replay):
    names = list(HALL)
    content = long(
        "time,sensor,range", lambda t, _, s, r: (t, s, 45.5 if s == names[int(4 * t) % len(names)] else r)
    )
    outcome = replay(content)
    assert "exactly 45.5 m stands for no reading" in outcome.log
    assert places(outcome) == {"tag": HERE}


def rows_of(form, first=1):
    return "\n".join(form.format(n=n, x=x, y=y) for n, (x, y) in enumerate(HALL.values(), first))


@pytest.mark.parametrize(
    ("name", "content", "first"),
    [
        ("world.dat", rows_of("{n} {x} {y}"), 1),
        ("world.dat", rows_of("{n:e}   {x:e}\t{y:e}"), 1),
        ("plain.csv", rows_of("{x},{y}"), 0),
        ("plain.csv", "x,y\n" + rows_of("{x},{y}"), 1),
        ("plain.json", json.dumps(list(HALL.values())), 5),
        ("ros.yaml", f"rate: 5\nids: {list(map(int, NUMBERED))}\n" + rows_of("anchor_{n}: [{x}, {y}]"), 1),
        ("ros.yaml", "uwb:\n  ros__parameters:\n" + rows_of("    '{n}_x': {x}\n    '{n}_y': {y}"), 1),
    ],
    ids=range(7),
)
def test_sensors_without_a_header_or_ids(command, write, name, content, first):
    sensors = {str(number): place for number, place in enumerate(HALL.values(), first)}
    ranges = write(
        "r.csv", long("time,sensor,range", lambda time, _, *cells: (time, *cells), sensors=sensors)
    )
    assert places(command("tracker", "replay", ranges, "--site", write(name, content))) == {"tag": HERE}


def test_sensors_without_ids_are_refused_where_no_ranges_can_name_them(command, write):
    assert "no ids" in command("tracker", "check", "--site", write("s.csv", rows_of("{x},{y}")), code=2).log


@pytest.mark.parametrize("ground", [0.0, 212.0, -6.0])
def test_a_floor_column_gives_floors_that_hold_their_sensors(write, ground):
    rows = (
        f"{floor}{name},{x},{y},{ground + 2.4 + 3.2 * storey + 0.01 * x},{floor},{x}"
        for storey, floor in ((2, "top"), (0, "cellar"), (1, "hall"))
        for name, (x, y) in HALL.items()
    )
    site = read_site(write("s.csv", "\n".join(["sensor,x,y,z,floor,facing", *rows])))
    assert [site.floor_at(ground + 1.0 + 3.2 * storey) for storey in range(3)] == ["cellar", "hall", "top"]
    assert all(each.facing == each.position[0] for each in site.sensors.values())


def test_a_floor_column_that_cannot_be_used_is_named(command, write):
    table = write("s.csv", "sensor,x,y,floor\n" + rows_of("{n},{x},{y},{n}"))
    assert "the floor column is not used" in command("tracker", "check", "--site", table).log
    assert site_text(read_site(table), []) == site_text(site_of(NUMBERED), [])
