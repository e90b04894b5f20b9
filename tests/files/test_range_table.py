"""One set of ranges, saved in many ways, must read the same."""

import io
from pathlib import Path

import pytest
from structlog.testing import capture_logs

from tracker.errors import InputError
from tracker.files.range_files import read_entries
from tracker.files.read_options import ReadOptions

EXPECTED = [(0.0, "A", 1.5), (0.0, "022E", 12.25), (0.5, "A", 1.75), (0.5, "022E", 12.0)]
LONG = "time,sensor,range\n0.0,A,1.5\n0.0,022E,12.25\n0.5,A,1.75\n0.5,022E,12.0\n"


def messages(*contents, **options):
    files = {
        Path(str(n)): each if isinstance(each, bytes) else each.encode() for n, each in enumerate(contents)
    }
    entries, _ = read_entries(
        list(files),
        ["A", "022E"],
        0.5,
        ReadOptions(**options),
        lambda path: io.BufferedReader(io.BytesIO(files[path])),
    )
    return [entry.content for entry in entries]


def read(*contents, **options):
    found = messages(*contents, **options)
    rows = [(each.time - found[0].time, *item) for each in found for item in each.ranges.items()]
    return [(round(time, 4), sensor, round(value, 6)) for time, sensor, value in rows]


def wide(header, first, second, separator=","):
    rows = [header, [first, "1.5", "12.25"], [second, "1.75", "12"]]
    return "".join(separator.join(row) + "\n" for row in rows)


@pytest.mark.parametrize(
    "content",
    [
        LONG,
        LONG.replace("time,sensor,range", "Timestamp, ANCHOR, Distance (m)"),
        LONG.replace(",", "\t"),
        LONG.replace(",", " "),
        LONG.replace(",", "|"),
        LONG.replace(",", ";").replace(".", ","),
        LONG.replace("\n", "\r\n").encode("utf-8-sig"),
        LONG.replace("\n", "\r"),
        LONG.replace("0.5", "０．５"),
        LONG.replace("time,", "time,target,").replace(".0,", ".0,,").replace("0.5,", "0.5,,"),
        LONG.replace("range\n", "range\ns,-,m\n"),
        LONG.encode("utf-16"),
        LONG.encode("utf-16-be"),
        ("Messung Halle Süd, März\n\n" + LONG).encode("cp1252"),
        "sep=,\n" + LONG.replace("\n", ",,\n,,,,\n"),
        'time,sensor,range_mm\n0,A,1500\n0,="022E","12,250.0"\n0.5,A,1750\n0.5,022E,12000\n',
        "time_ms,dist_A (cm),022E Range [cm],rssi\n0,150,1225,-80\n500,175,1200,\n",
        "time,A,022E\ns,m,m\n0,1.5,12.25\n0.5,1.75,12\n0.7,,\n",
        wide(["stamp", "A", "022E"], "1767322800000000000", "1767322800500000000"),
        wide(["time", "A", "022E"], "2026-01-02T03:00:00Z", "2026-01-02T04:00:00.5+01:00"),
        wide(["time", "A", "022E"], "13/01/2026 23:59:59.75", "14/01/2026 00:00:00.25"),
        wide(["time", "A", "022E"], "23:59:59.75", "00:00:00.25", ";"),
        "t,A RTT（mm）,022E RTT（mm）\n0,1500,12250\n0.5,1750,12000\n",
        LONG.replace("sensor,range", "bssid,rttDist"),
        "time,device,mac,range\n0,p,A,1.5\n0,p,022E,12.25\n.5,p,A,1.75\n.5,p,022E,12\n",
        "t,A RSS(dBm),A RTT(mm),022E RSS(dBm),022E RTT(mm)\n0,-60,1500,-70,12250\n0.5,-60,1750,-70,12000\n",
        "t,field.dis_A,field.dis_022E\n0,1.5,12.25\n0.5,1.75,12\n0.7,-1,-1.0\n",
        "scanId,anchor,range\n700,A,1.5\n700,022E,12.25\n900,A,1.75\n900,022E,12\n",
        '[{"t": 0, "A": "1.5", "022E": 12.25},\n {"t": 0.5,\n "A": 1.75, "022E": 12}]',
        "time,A,022E\n0.5,1.75,12\n0,1.5,12.25\n",
        "time,sensor,range\n0,A,1.5\n0.5,A,1.75\n0,022E,12.25\n0.5,022E,12\n",
        "A,022E\n1.5,12.25\n1.75,12\n",
        '{"target":"tag","time":0,"ranges":{"A":1.5,"022E":12.25}}\n{"target":"tag","time":0.5,"ranges":{"A":1.75,"022E":12}}',
    ],
)
def test_as_people_save_it(content):
    assert read(content) == EXPECTED
    assert {message.target for message in messages(content)} == {"tag"}


def test_options_say_what_the_file_does_not():
    bare = "1000\t7\t1500\t12250\n1500\t7\t1750\t12000\n"
    assert read(bare, header=("time", "target", "A", "022E"), range_unit="mm", time_unit="ms") == EXPECTED
    odd = LONG.replace("time,sensor,range", "wann,wer,weit")
    assert read(odd, columns={"time": "wann", "sensor": "2", "range": "weit"}) == EXPECTED


def test_a_row_of_data_does_not_pass_for_a_header_of_numeric_ids(write):
    with pytest.raises(InputError, match="--header"):
        next(
            read_entries([write("r.csv", "2026-01-02 3:04:05,4,5,3.1\n")], ["4", "5"], 0.1, ReadOptions())[0]
        )


def test_a_wide_table_may_hold_several_targets():
    found = messages("time,A@x,A@y\n0,1,2\n")
    assert [(each.target, each.ranges) for each in found] == [("x", {"A": 1}), ("y", {"A": 2})]


def test_a_zone_without_an_offset_is_utc_and_says_so():
    with capture_logs() as logs:
        (message,) = messages("time,sensor,range\n2 Jan 2026 03:00:00 CST,A,1\n")
    assert (message.time, next(each["zone"] for each in logs if "zone" in each)) == (1767322800, "CST")
    assert messages("time,sensor,range\n2 Jan 2026 04:00:00 +0100,A,1\n")[0].time == 1767322800


def test_files_merge_by_time():
    header, *rows = LONG.splitlines(keepends=True)
    assert read(header + rows[0] + rows[2], header + rows[1] + rows[3]) == EXPECTED


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("time,sensor,range\n", "holds no ranges"),
        ("0,A,1.5\n1,A,1.6\n", "--header"),
        ("time,sensor,distance,dist\n0,A,1,2\n", "--column range="),
        ("time;sensor;range\n0;A;1,234\n", "--decimal"),
        ("time,sensor,range\n01/02/2026 10:00:00,A,1\n", "--date-order"),
        ("time,sensor,range\n160827074,A,1\n160827181,A,1\n", "--time-unit"),
        ("time,sensor,range (furlongs)\n0,A,1\n", "unit"),
        ("time,wer,range\n0,X,1\n", "no sensor column.*'wer'.*sensor=NAME"),
        ("time,wer,weit,hoch\n0,A,1,2\n", "no range column.*'weit' and 'hoch'.*range=NAME"),
        ("time,uwb A,uwb 022E,rtt A,rtt 022E\n0,1,2,3,4\n", "--column 'range="),
        ("Anchor A is at 1.5 m\nAnchor 022E is at 12.25 m\nboot\n", "--pattern"),
        ("id=A d=1.5\nid=022E d=12.25\nid=A d=1.7\n", "--pattern"),
        ('{"tag": "t", "ranges": {"A": 1}}', '"tag" should be "target"'),
        ("dwm> lec\nPOS,0,9A0B,1.00,2.00,1.00,90,x05\n", "plug in the tag"),
        (b"PK\x03\x04", "save the sheet as CSV"),
    ],
)
def test_what_is_ambiguous_stops_with_its_cause(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_skipped_rows_are_reported_with_their_lines():
    with capture_logs() as logs:
        assert read(LONG + "0.6,A,far\nsoon,A,1\n0.7,A,\n0.8,A,near\n") == EXPECTED
    assert {entry["reason"]: entry["lines"] for entry in logs if "lines" in entry} == {
        "the range is not a number": [6, 9],
        "the time is not readable": [7],
        "no range": [8],
    }


@pytest.mark.parametrize("gap", ["nan", "inf"])
@pytest.mark.parametrize("at", range(1, 7))
def test_a_gap_among_the_times_does_not_change_their_unit(gap, at):
    stamps = [gap if step == at else 1_700_000_000_000 + 500 * step for step in range(7)]
    rows = read("time,sensor,range\n" + "".join(f"{stamp},A,1.5\n" for stamp in stamps))
    assert [time for time, _, _ in rows] == [step / 2 for step in range(7) if step != at]


def test_an_unreadable_sigma_or_height_is_reported_and_its_range_is_kept():
    cells = "0.1,1.2", "low,1.2", "0.1,tall", "n/a,"
    rows = "".join(f"{step},A,1.5,{pair}\n" for step, pair in enumerate(cells))
    with capture_logs() as logs:
        found = messages(f"time,sensor,range,sigma,height\n{rows}")
    assert [each.ranges for each in found] == [{"A": 1.5}] * 4
    assert [each.sigmas for each in found] == [{"A": 0.1}, None, {"A": 0.1}, None]
    assert [each.height for each in found] == [1.2, 1.2, None, None]
    assert {entry["reason"]: entry["lines"] for entry in logs if "lines" in entry} == {
        "the sigma is not a number": [3],
        "the height is not a number": [4],
    }


def test_one_line_says_how_the_file_was_read_and_a_role_can_be_left_unfilled():
    content = "time,mac,Distance (mm),Std Dev (mm),rssi\n0,A,1500,40,-60\n0,022E,9999,40,-60\n"
    with capture_logs() as logs:
        assert messages(content)[0].sigmas["A"] == 0.04
    assert all(
        part in logs[0]["event"] for part in ("sensor = mac", "range = Distance (mm)", "--column sigma=")
    )
    (message,) = messages(content, columns={"sigma": ""}, missing=("9999",))
    assert (message.ranges, message.sigmas) == ({"A": 1.5}, None)


def test_numbered_scans_do_not_merge_when_their_sensors_differ():
    found = messages("scanId,mac,range\n5,A,1\n5,X,1\n9,022E,2\n9,Y,2\n12,A,1\n12,022E,2\n")
    assert [list(each.ranges) for each in found] == [["A", "X"], ["022E", "Y"], ["A", "022E"]]
    assert len({each.time for each in found}) == 3
