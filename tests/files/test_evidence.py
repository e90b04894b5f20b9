"""Tables whose names leave something open, which the site and the values settle."""

import datetime
import io
import json
import math
import re
import shlex
import unicodedata
from decimal import Decimal

import numpy as np
import pytest

import tracker
from tests.support import HALL, KIT_SAMPLES, circling, json_lines, kit_sample, ranges_to, site_of
from tracker.devices.reader import LineFormat, Reader
from tracker.files.site_file import site_text

HERE, THERE, LIGHT = (6.0, 4.0), (13.0, 9.0), 299792458.0


def rounds(places=(HERE,), count=30, sensors=HALL):
    """The time, the target's number and the ranges. The targets take turns."""
    chance = np.random.default_rng(0)
    for step in range(count):
        yield step / 4, step % len(places), ranges_to(places[step % len(places)], sensors, chance, 0.03)


def long(header, row, **more):
    lines = (row(time, tag, *each) for time, tag, ranges in rounds(**more) for each in ranges.items())
    return "\n".join([header, *(",".join(map(str, cells)) for cells in lines)])


@pytest.fixture
def replay(command, write):
    def run(content, *options, code=0, sensors=HALL, **site):
        settings = write("own.toml", site_text(site_of(sensors, **site), []))
        return command("tracker", "replay", write("input", content), "--site", settings, *options, code=code)

    return run


def places(outcome, tolerance=0.2):
    """Each target's place, if all of its fixes agree on it."""
    found = {}
    for fix in json_lines(outcome.out):
        if "position" in fix:
            near = [place for place in (HERE, THERE) if math.dist(place, fix["position"]) < tolerance]
            assert near == [found.setdefault(fix["target"], *near or [None])]
    return found


@pytest.mark.parametrize(
    "content",
    [
        long("time,node,anchor,dist", lambda t, k, s, r: (t, k, s, r), places=(HERE, THERE)),
        long(
            "time,Transmitter,mac,anchor,dist", lambda t, k, s, r: (t, k, f"m{k}", s, r), places=(HERE, THERE)
        ),
        long("time,node,anchor,dist", lambda t, k, s, r: (t, k, s, r), places=(HERE, THERE)) + "\n,,,\n",
        long("time,,anchor,dist", lambda t, k, s, r: (t - k / 4, k, s, r), places=(HERE, THERE)),
        long("time,who,anchor,arrival", lambda t, k, s, r: (t, k, s, t + r / LIGHT), places=(HERE, THERE)),
        "\n".join(
            [f"time,who,{','.join(HALL)}"]
            + [",".join(map(str, (t, k, *each.values()))) for t, k, each in rounds((HERE, THERE))]
        ),
    ],
    ids=range(6),
)
def test_an_unused_column_that_splits_the_rows_into_steady_targets_names_them(replay, content):
    assert places(replay(content)) == {"0": HERE, "1": THERE}
    assert {fix["target"] for fix in json_lines(replay(content, "--column", "target=").out)} == {"tag"}


def test_tags_whose_single_ranges_are_mixed_are_told_apart(replay):
    rows = long("", lambda t, k, s, r: (t - k / 4, k, s, r), places=(HERE, THERE)).split()
    rows.sort(key=lambda row: (float(row.split(",")[0]), row.split(",")[2]))
    assert places(replay("\n".join(["time,node,anchor,dist", *rows]))) == {"0": HERE, "1": THERE}


def test_two_columns_that_split_the_rows_differently_are_a_question(replay):
    content = long(
        "time,node,both,anchor,dist", lambda t, k, s, r: (t, k, int(4 * t) % 4, s, r), places=(HERE, THERE)
    )
    assert "'node' and 'both' could each name them" in replay(content, code=2).log


@pytest.mark.parametrize("speed", [0, 1, 20])
@pytest.mark.parametrize("share", [0.2, 0.5])
def test_a_flag_for_blocked_paths_a_channel_or_a_signal_strength_is_no_target(replay, speed, share):
    chance, lines = np.random.default_rng(1), ["time,anchor,dist,nlos,channel,rssi"]
    for step in range(60):
        for name, value in ranges_to(circling(step / 4, speed=speed), HALL, chance, 0.03).items():
            is_blocked = chance.random() < share
            value += is_blocked * chance.uniform(0.5, 3)
            lines.append(f"{step / 4},{name},{value},{is_blocked},{step % 2},{-60 - int(value)}")
    assert {fix["target"] for fix in json_lines(replay("\n".join(lines)).out)} == {"tag"}


@pytest.mark.parametrize("name", ["estimated_range", "value"])
def test_raw_stamps_do_not_win_over_a_sensor_and_a_range_column(replay, name):
    sensors = {str(number): place for number, place in enumerate(HALL.values(), 1)}
    content = long(
        f"time,no,t1,t2,t3,t4,{name}",
        lambda t, _, s, r: (t, s, *[int(4e8 + 1e7 * r)] * 4, r),
        sensors=sensors,
    )
    if name == "value":
        assert "--column range=value" in replay(content, sensors=sensors, code=2).log
    else:
        assert places(replay(content, sensors=sensors)) == {"tag": HERE}


def differences(header, scale=1.0, is_chain=False):
    lines = [header]
    for time, _, ranges in rounds():
        for before, name in zip(ranges, list(ranges)[1:], strict=False):
            base = before if is_chain else "A"
            lines.append(f"{time},{base},{name},{scale * (ranges[name] - ranges[base])}")
    return "\n".join(lines)


@pytest.mark.parametrize(
    "content",
    [
        differences("time,first,second,tdoa_value"),
        differences("time,first,second,range_diff_m", -1.0),
        differences("time,idA,idB,distanceDiff", is_chain=True),
        differences("time,ref,anchor,tdoa (ns)", 1e9 / LIGHT),
    ],
    ids=range(4),
)
def test_differences_are_read_as_such_whichever_id_is_the_reference(replay, content):
    assert places(replay(content), 0.3) == {"tag": HERE}


@pytest.mark.parametrize(
    ("content", "role", "site"),
    [
        (differences("time,first,second,value", -1.0), "difference", {}),
        (differences("time,first,second,tdoa", 1e9 / LIGHT), "difference", {}),
        (long("time,anchor,value", lambda t, _, s, r: (t, s, r)), "range", {}),
        (
            long("time,anchor,delay", lambda t, _, s, r: (t, s, r / 0.343)),
            "flight_time",
            {"propagation_speed": 343},
        ),
        (long("time,anchor,lag (ns)", lambda t, _, s, r: (t, s, 1e9 * r / LIGHT)), "flight_time", {}),
        (
            long("time,anchor,heard", lambda t, _, s, r: (t, s, t + r / 343)),
            "arrival",
            {"propagation_speed": 343},
        ),
    ],
    ids=range(6),
)
def test_a_refusal_offers_the_kind_that_fits(replay, content, role, site):
    offered = re.search(r"fit the site with (.*?)(, or with|$)", replay(content, code=2, **site).log)[1]
    assert shlex.split(offered)[1].startswith(f"{role}=")
    assert places(replay(content, *shlex.split(offered), **site), 0.3) == {"tag": HERE}


@pytest.mark.parametrize(
    ("change", "words", "site"),
    [
        (lambda r, all: r - min(all), "would as distance differences", {}),
        (lambda r, all: r - all[0], "would as distance differences", {}),
        (lambda r, all: (r - min(all)) / 0.343, "arrival times, in milliseconds", {"propagation_speed": 343}),
        (lambda r, _: r / 0.343, "flight times in milliseconds", {"propagation_speed": 343}),
        (lambda r, _: r / 0.343, "flight times of sound in air in milliseconds", {}),
        (lambda r, _: r / 1490, "flight times of sound in water in seconds", {}),
        (lambda r, _: 2 * r, "round trip", {}),
        (lambda r, _: r / 1000, "positions look like millimetres", {}),
    ],
)
@pytest.mark.parametrize("sigma", [None, 0.1])
def test_ranges_that_would_fit_as_another_kind_are_named_and_not_sent_to_calibrate(
    replay, change, words, site, sigma
):
    lines = [
        f"{time},{name},{change(value, list(ranges.values()))}"
        for time, _, ranges in rounds(count=60)
        for name, value in ranges.items()
    ]
    log = replay("\n".join(["time,sensor,range", *lines]), sigma=sigma, **site).log
    assert (words in log, "calibrate" in log) == (True, False), log


@pytest.mark.parametrize(("scale", "noise", "heard"), [(1.07, 0.1, "ABCDEF"), (1.0, 0.3, "ABCD")])
def test_ranges_that_are_only_poor_are_not_taken_for_another_kind(replay, scale, noise, heard):
    chance, sensors = np.random.default_rng(1), {name: HALL[name] for name in heard}
    content = long(
        "time,sensor,range",
        lambda t, _, s, r: (t, s, chance.normal(scale * r, noise)),
        places=[(10, 7)],
        count=400,
        sensors=sensors,
    )
    assert "would as" not in replay(content, sigma=0.1, sensors=sensors).log


def test_an_id_is_the_same_however_its_accents_or_its_number_are_written(replay):
    composed, combining = (unicodedata.normalize(form, "Wägeli") for form in ("NFC", "NFD"))
    sensors = dict(zip(["12", "14", "17.0", combining, "E", "F"], HALL.values(), strict=True))
    heard = {"12": "12.0", "14": "14.0", "17.0": "17", combining: composed}
    content = long(
        "time,target,anchor,range",
        lambda t, _, s, r: (t, combining if s in "EF" else composed, heard.get(s, s), r),
        sensors=sensors,
    )
    fixes = json_lines(replay(content, "--target", combining, sensors=sensors).out)
    assert [(fix["target"], list(fix["residuals"])) for fix in fixes] == [(composed, list(sensors))] * 30
    live = tracker.Tracker({"sensors": {name: {"position": at} for name, at in HALL.items()}})
    names = [
        live.push(name, ranges_to(HERE), time=len(name) % 2, complete=True)[0]["target"]
        for name in (composed, combining)
    ]
    assert names == [composed] * 2


def dated(seconds):
    moment = datetime.datetime(2026, 3, 8, 23, 59, 57) + datetime.timedelta(seconds=int(seconds))
    return moment, f"{seconds % 1:.12f}"[2:]


@pytest.mark.parametrize(
    "written",
    [
        lambda at: "{:%Y-%m-%d %H:%M:%S}.{}".format(*dated(at)),
        lambda at: "{:%Y-%m-%dT%H:%M:%S}.{}+01:00".format(*dated(at)),
        lambda at: '"{:%d.%m.%Y %H:%M:%S},{}"'.format(*dated(at)),
        lambda at: "{:%H:%M:%S}.{}".format(*dated(at)),
        lambda at: f'"{at + 1_700_000_000:,.12f}"',
        lambda at: f'"{at + 1_700_000_000:,.12f}"'.translate(str.maketrans(",.", ".,")),
        lambda at: f'"{at + 1_700_000_000:,.12f}"'.translate(str.maketrans(",.", "\u202f,")),
        lambda at: f"{at + 1_700_000_000:,.12f}".replace(",", "'"),
    ],
)
def test_arrivals_keep_every_digit_of_a_date_or_a_grouped_number(replay, written):
    outcome = replay(long("sensor,arrival", lambda t, _, s, r: (s, written(Decimal(t) + Decimal(r / LIGHT)))))
    assert (places(outcome), len(json_lines(outcome.out))) == ({"tag": HERE}, 30)


@pytest.mark.parametrize(
    "records",
    [
        lambda t, own: [{"time": t, "sensor": s, "range": r, "radio": {"rssi": -70}} for s, r in own.items()],
        lambda t, own: [
            {"t": t, "anchor": {"id": s}, "uwb": {"distance_mm": 1000 * r}} for s, r in own.items()
        ],
        lambda t, own: [{"ts": t, "seen": [{"mac": s, "dist": r, "rssi": -70} for s, r in own.items()]}],
        lambda t, own: [
            {"meta": {"time": t}, "data": {"anchors": [{"id": s, "range": r} for s, r in own.items()]}}
        ],
        lambda t, own: [{"t": t, "anchors": {s: {"range": r, "rssi": -70} for s, r in own.items()}}],
        lambda t, own: [{"t": t, "rssi": dict.fromkeys(own, -70), "distances": own}],
        lambda t, own: [{"t": t, "ids": list(own), "distances": list(own.values())}],
    ],
)
@pytest.mark.parametrize("form", ["lines", "array", "wrapped"])
def test_nested_json(replay, records, form):
    every = [record for time, _, ranges in rounds() for record in records(time, ranges)]
    whole = every if form == "array" else {"version": 2, "log": every}
    outcome = replay("\n".join(map(json.dumps, every)) if form == "lines" else json.dumps(whole, indent=1))
    assert (places(outcome), [fix["time"] for fix in json_lines(outcome.out)]) == (
        {"tag": HERE},
        [step / 4 for step in range(30)],
    )


def test_whole_seconds_are_believed_only_where_the_site_says_that_the_feed_is_slow(replay):
    content = long("time,sensor,range", lambda t, _, s, r: (96 * t, s, r))
    assert json_lines(replay(content, epoch_window=20.0, lost_after=99.0).out)[1]["time"] == 24
    assert "--time-unit" in replay(content, epoch_window=0.2, code=2).log


@pytest.mark.parametrize("name", KIT_SAMPLES)
def test_fields_after_a_kit_s_ranges_change_nothing(name):
    def read(text):
        return [each.report.message for each in Reader("t", LineFormat()).take(text, True) if each.report]

    text = kit_sample(name)[0]
    longer = (
        re.sub(r"(?m)(?<=[\w)\]])(?<!OK)(?=\r?$)", ",temp:21,room:lab", text)
        if "{" not in text
        else text + ",a:1"
    )
    assert list(filter(None, read(longer))) == list(filter(None, read(text))) != []


def saved(save):
    save(stream := io.BytesIO(), np.ones((3, 3)))
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"#ROSBAG V2.0\nE\0\0\0", "rostopic echo"),
        (b"\x89MCAP0\r\n", "ros2 topic echo"),
        (b"SQLite format 3\0", "ros2 topic echo"),
        (b"MATLAB 5.0 MAT-file, Platform", "writetable"),
        (b"MATLAB 7.3 MAT-file, Platform", "writetable"),
        (saved(np.save), "numpy.savetxt"),
        (saved(np.savez), "numpy.savetxt"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (b"PAR1\x15\x04", "read_parquet"),
        (np.random.default_rng(0).bytes(3000), "is not text"),
    ],
    ids=range(10),
)
def test_a_binary_file_is_named_in_one_line(replay, command, write, content, words):
    for log in (
        replay(content, code=2).log,
        command("tracker", "check", "--site", write("s", content), code=2).log,
    ):
        assert (words in log.splitlines()[-1], log.isascii(), "\\x" in log) == (True, True, False)
