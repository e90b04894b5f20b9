import pytest

from tracker.devices.lines import parse_line

LES = "AB01[0.00,0.00,2.00]=3.10 022E[6.00,-1.50,2.00]=4.20"
LEC = "DIST,2,AN0,AB01,0.00,0.00,2.00,3.10,AN1,022E,6.00,-1.50,2.00,4.20"
TREK = "mc 05 00000c1c 00001068 ffffff38 00000000 0001 fe 0000ea60 a12:0"
MAUWB = "AT+RANGE=tid:2,mask:07,seq:9,range:(310,0,420,55,0,0,0,0)"


@pytest.mark.parametrize(
    "line", [LES, LEC, f"dwm> {LES} le_us=900 est[1.00,2.00,-1.00,90]", f"{LEC},POS,1.00,2.00,1.00,90\r"]
)
def test_dwm1001(line):
    report = parse_line(line, "mine")
    assert (report.message.target, report.message.complete) == ("mine", True)
    assert report.message.ranges == {"AB01": 3.1, "022E": 4.2}
    assert report.positions == {"AB01": (0, 0, 2), "022E": (6, -1.5, 2)}


def test_trek1000():
    message = parse_line(TREK, "").message
    assert (message.target, message.ranges, message.epoch, message.time) == (
        "12",
        {"0": 3.1, "2": -0.2},
        254,
        60,
    )
    assert parse_line(TREK.replace("0000ea60", "00000000"), "").message.time is None
    assert parse_line(TREK.replace("mc", "mr"), "").message is None
    between = parse_line("ma 07 00000000 00001388 00000fa0 00000bb8 0001 00 0000ea60 a0:0", "")
    assert between.baselines == {("0", "1"): 5.0, ("0", "2"): 4.0, ("1", "2"): 3.0}


def test_mauwb():
    old = parse_line(f"{MAUWB},rssi:(-77.00,0.00,-80.00,0.00,0.00,0.00,0.00,0.00)", "").message
    new = parse_line(f"{MAUWB},ancid:(4,5,9,-1,-1,-1,-1,-1)", "").message
    assert (old.target, old.epoch, old.ranges, new.ranges) == (
        "2",
        9,
        {"0": 3.1, "2": 4.2},
        {"4": 3.1, "9": 4.2},
    )


def test_makerfabs_json():
    assert parse_line('{"links":[{"A":"81","R":"3.1"},{"A":"82","R":"0.0"}]}', "t").message.ranges == {
        "81": 3.1
    }
    assert parse_line('{"links":[]}', "t").message is None


@pytest.mark.parametrize(
    "line",
    [
        "dwm> lec",
        LES[:-1],
        LEC[:-1],
        LEC[:35],
        LES[:30] + LEC,
        TREK[:40],
        TREK + TREK,
        MAUWB,
        '{"links":[{"A"',
    ],
)
def test_a_cut_or_spliced_line_is_refused(line):
    assert parse_line(line, "t") is None
