import json
import math

import numpy as np
import pytest

from tests.support import HALL, KIT_SAMPLES, circling, kit_sample, ranges_to
from tracker import Tracker
from tracker.devices import pattern
from tracker.devices.kits import KITS
from tracker.devices.reader import LineFormat, Reader
from tracker.errors import InputError

LES = "AB01[0.00,0.00,2.00]=3.10 022E[6.00,-1.50,2.00]=4.20"
LEC = "DIST,2,AN0,AB01,0.00,0.00,2.00,3.10,AN1,022E,6.00,-1.50,2.00,4.20"
TREK = "mc 05 00000c1c 00001068 ffffff38 00000000 0001 fe 0000ea60 a12:0"
MAUWB = "AT+RANGE=tid:2,mask:07,seq:9,range:(310,0,420,55,0,0,0,0)"


def readings(text, target="t", **form):
    return list(Reader(target, LineFormat(**form)).take(text, is_last=True))


def parse_line(line, target):
    (reading,) = readings(line, target or "t")
    return reading.report


def messages(text, **form):
    return [each.report.message for each in readings(text, **form) if each.report and each.report.message]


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


def test_every_kit_has_a_sample():
    assert {kit.__name__.rpartition(".")[2] for kit in KITS} == {
        name.partition("-")[0] for name in KIT_SAMPLES
    }


def heard(found):
    return {sensor: pytest.approx(value) for message in found for sensor, value in message.values.items()}


@pytest.mark.parametrize("name", KIT_SAMPLES)
def test_a_sample_reads_the_same_byte_by_byte(name):
    text, expected = kit_sample(name)
    reader = Reader("t", LineFormat())
    reports = [each.report for letter in text for each in reader.take(letter)]
    assert (
        heard(each.message for each in reports if each and each.message) == heard(messages(text)) == expected
    )


@pytest.mark.parametrize("name", KIT_SAMPLES)
@pytest.mark.parametrize(
    ("before", "after", "time"),
    [
        ("14:02:07.100 -> ", "", 50527.1),
        ("[2026-01-02 03:00:00.5] COM3: ", "", 1767322800.5),
        ("2026-01-02T03:00:00Z\t", "", 1767322800),
        ("1767322800500,", "", 1767322800.5),
        ("[  12.250] \x1b[0;32m", "\x1b[0m", 12.25),
        ("17 ", " battery=3.7", None),
    ],
)
def test_what_terminals_and_owners_add(name, before, after, time):
    text, expected = kit_sample(name)
    found = messages("".join(f"{before}{line}{after}\r\n" for line in text.splitlines() if line.strip()))
    assert heard(found) == expected
    assert found[0].time == (messages(text)[0].time or (time and pytest.approx(time, abs=1e-4, rel=0)))


def test_json_in_any_layout_and_after_a_broken_object():
    one = '{"target": "t", "time": "2.5", "ranges": {"A": "3.1"}}'
    spread = one.replace(",", ",\n  ").replace("{", "{\n")
    text = f'{one}{one[:30]}{one}\n{one[:40]}\n[{spread},\n{one}]{{"data": [{one}]}}'
    assert [(each.time, each.ranges) for each in messages(text)] == 5 * [(2.5, {"A": 3.1})]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('{"tag": "t", "ranges": {"A": 1}}', '"tag" should be "target"'),
        ('{"target": "t", "distances": {"A": 1}}', '"distances" should be "ranges"'),
        ('{"target": "t", "Range": {"A": 1}}', '"Range" should be "ranges"'),
        ('{"target": "t", "ranges": [1, 2]}', "`ranges`"),
        ('{"target": "t", "time": "noon", "ranges": {"A": 1}}', "`time`"),
        ('{"links": [{"A": "1", "r": 2}]}', "`R`"),
    ],
)
def test_near_miss_json_names_the_key(text, said):
    (reading,) = readings(text)
    assert (reading.report, said in reading.detail) == (None, True)


@pytest.mark.parametrize(
    ("regex", "text", "time"),
    [
        (r"(?<sensor>\w)=(?<range>\d+)", "12:00:01 > A=310 B=420", 43201),
        (r"^(?P<time>[\d.]+) |(?P<sensor>\w):(?P<range>\d+)", "7.5 A:310 B:420 C:9999", 7.5),
        (r"ask (?P<sensor>\w)|got (?P<range>\d+)", "ask C\nask A\ngot 310\ngot 5\nask B\ngot 420", None),
    ],
)
def test_a_pattern(regex, text, time):
    found = messages(text, pattern=pattern.compiled(regex), range_unit=0.01, missing=(9999,))
    assert (heard(found), found[0].time) == ({"A": 3.1, "B": 4.2}, time)


@pytest.mark.parametrize("regex", ["(", r"(?P<sensor>\w)", r"(?P<anchor>\w)(?P<range>\d)"])
def test_a_bad_pattern_is_refused(regex):
    with pytest.raises(InputError, match="--pattern"):
        pattern.compiled(regex)


def test_a_clone_s_sos_flag_does_not_silence_it_and_its_ma_lines_give_no_baselines():
    line = "m{} {} 00000c1c 00001068 00000fa0 ffffffff 0001 {:02x} 00000000 a1:0\n"
    text = "".join(line.format("c", flag, count) for count, flag in enumerate(("00", "01", "00")))
    reports = [each.report for each in Reader("t", LineFormat()).take(text + line.format("a", "00", 3), True)]
    assert [each.message.ranges for each in reports[:3]] == [{"0": 3.1, "1": 4.2, "2": 4.0}] * 3
    assert (reports[3].baselines, "clone" in reports[3].advice) == (None, True)


def test_makerfabs_averages_give_way_to_raw_lines():
    links = '{"links":[{"A":"81","R":"9.9"}]}\n'
    found = messages(2 * ("from: 81\t Range: 3.10 m\t RX power: -70.0 dBm\n" + links) + 4 * links)
    assert [each.ranges["81"] for each in found] == [3.1, 3.1, 9.9, 9.9]


def test_makerfabs_averages_alone_get_an_honest_radius():
    chance, averages, text = np.random.default_rng(0), [np.zeros(4)] * 2, ""
    sensors = {str(k): at for k, at in enumerate(list(HALL.values())[:4])}
    for step in range(3000):
        raw = list(ranges_to(circling(step / 10), sensors, chance, 0.05).values())
        averages = [(raw + averages[0] + averages[1]) / 3, averages[0]]
        if step % 10 == 0 and step > 50:
            text += json.dumps({"links": [{"A": str(k), "R": f"{r:.1f}"} for k, r in enumerate(averages[0])]})
    engine = Tracker({"sensors": {name: {"position": list(at)} for name, at in sensors.items()}})
    fixes = [
        fix
        for second, each in enumerate(messages(text), 6)
        for fix in engine.push("t", each.ranges, sigmas=each.sigmas, time=second, complete=True)
    ]
    for estimates in (fixes, [fix["track"] for fix in fixes]):
        errors = np.array([math.dist(each["position"], circling(each["time"])) for each in estimates])
        radii = np.array([each["radius"] for each in estimates])
        assert np.mean(errors <= radii) > 0.9
        assert np.median(radii) < 4 * np.median(errors)


def qorvo(*entries):
    listed = ";\r\n\r ".join(
        f'[mac_address=0x000{at}, status="SUCCESS", distance[cm]=310{rest}, RSSI[dBm]=-70.5]'
        for at, rest in enumerate(entries, 1)
    )
    return f"SESSION_INFO_NTF: {{session_handle=2, sequence_number=7, n_measurements=1\r\n\r {listed}}}\r\n"


def degrees(angles):
    return angles and {sensor: round(math.degrees(angle), 2) for sensor, angle in angles.items()}


OWN = ", loc_az_pdoa=80.00, loc_az=30.50, loc_el_pdoa=-20.00, loc_el=-7.25"
BLOCK = '{"Block":4,"results":[{"Addr":"0x0001","Status":"Ok","D_cm":310,"LAoA_deg":%s,"RAoA_deg":%s}]}'


@pytest.mark.parametrize(
    ("text", "azimuths", "elevations"),
    [
        (qorvo(OWN), {"0x0001": 30.5}, {"0x0001": -7.25}),
        (qorvo(f"{OWN}, rmt_az=-12.00"), {"0x0001": -12}, None),
        (qorvo(OWN, ", rmt_az=5.00, rmt_el=2.00"), {"0x0002": 5}, {"0x0002": 2}),
        (qorvo(""), None, None),
        (BLOCK % ("21.00", "0.00"), {"0x0001": 21}, None),
        (BLOCK % ("21.00", "-3.00"), {"0x0001": -3}, None),
        (BLOCK % ("0.00", "0.00"), None, None),
    ],
)
def test_qorvo_s_angles_are_those_of_the_sensor(text, azimuths, elevations):
    (message,) = messages(text)
    assert message.ranges["0x0001"] == 3.1
    assert (degrees(message.azimuths), degrees(message.elevations)) == (azimuths, elevations)


def nxp(centimetres, azimuth="0.0", elevation="0.0", slot=0, is_negative=False, session=None):
    header = [f"pRangingData->sessionHandle : {session} ", "pRangingData->no_of_measurements : 1"]
    lines = [
        *header * bool(session),
        f"TWR[{slot}].nLos            : 0",
        f"TWR[{slot}].distance        : {centimetres}",
        *[f"TWR[{slot}]  Negative Distance Reported"] * is_negative,
        f"TWR[{slot}].aoa_azimuth: {azimuth}",
        f"TWR[{slot}].aoa_elevation       : {elevation}",
    ]
    return "".join(f"APP     :INFO :{line}\r\n" for line in lines)


def test_nxp_s_angles_and_signs_follow_their_distance():
    _, aimed, negative = messages(nxp(300) + nxp(310, "20.64", "-5.10") + nxp(4, is_negative=True))
    assert (degrees(aimed.azimuths), degrees(aimed.elevations)) == ({"0": -20.5}, {"0": -5})
    assert (aimed.ranges, negative.ranges, negative.azimuths) == ({"0": 3.1}, {"0": -0.04}, None)


def test_nxp_s_own_angles_are_no_sensor_s_among_several():
    found = messages("".join(nxp(300, "20.0", slot=slot) for slot in (0, 1, 0, 1)))
    assert [(*each.ranges, each.azimuths) for each in found] == [("0", None), ("1", None)] * 2


def test_nxp_s_sessions_are_told_apart():
    found = messages(nxp(300, session="0x00000001") + nxp(400, session="0x00000002"))
    assert [each.ranges for each in found] == [{"0x00000001": 3}, {"0x00000002": 4}]
