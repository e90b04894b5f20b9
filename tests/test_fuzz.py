"""No input may crash, hang, put a NaN on the wire, or disturb another target. FUZZ=long tries harder."""

import contextlib
import io
import math
from pathlib import Path

import msgpack
from hypothesis import example, given
from hypothesis import strategies as st

from tests.engines import Engine
from tests.support import HALL, KIT_SAMPLES, ROOM, circling, is_finite, kit_sample, site_of, whole_round
from tracker import protocol
from tracker.analysis.replay import Replay
from tracker.devices import pattern
from tracker.devices.reader import LineFormat, Reader
from tracker.errors import InputError
from tracker.files.point_tables import read_truth
from tracker.files.read_options import ReadOptions
from tracker.files.site_file import read_site
from tracker.site.model import Bounds, Origin, TargetKind

extremes = st.sampled_from(
    [0, -1, 1e-300, 1e-9, 1e9, 9e14, 1e19, -1e19, 1e300, math.nan, math.inf, 2**64 - 1]
)
numbers = st.floats(0, 30) | st.floats() | extremes
anything = st.recursive(
    st.none() | st.booleans() | numbers | st.text(max_size=5) | st.binary(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.text(max_size=3) | st.integers(0, 9), inner, max_size=3)
    ),
    max_leaves=5,
)
sensors = st.sampled_from([*HALL, "stranger", "x", "y"])
plausible = st.fixed_dictionaries(
    {"target": st.sampled_from(["x", "y"]), "ranges": st.dictionaries(sensors, st.floats(0, 30) | numbers)},
    optional={
        "flight_times": st.dictionaries(sensors, numbers, max_size=2),
        "sigmas": st.dictionaries(sensors, st.sampled_from([1e-9, 0.1, 1e9])),
        "time": st.floats(0, 2) | numbers,
        "epoch": st.integers(0, 5) | st.integers(-(2**63), 2**64 - 1),
        "complete": st.booleans(),
        "height": numbers,
        "azimuths": st.dictionaries(sensors, st.floats(-4, 4) | numbers),
        "elevations": st.dictionaries(sensors, st.floats(-2, 2) | numbers, max_size=2),
        "data": st.dictionaries(st.text(max_size=3), anything, max_size=2),
        "positions": st.dictionaries(sensors, st.lists(st.floats(0, 30), min_size=2, max_size=3), max_size=2),
    },
)
twisted = st.builds(
    lambda base, key, value: base | {key: value},
    plausible,
    st.sampled_from(protocol.RangeMessage.__struct_fields__),
    anything,
)
timed = st.builds(
    lambda base, values: (
        {key: value for key, value in base.items() if key not in ("ranges", "flight_times")} | values
    ),
    plausible,
    st.fixed_dictionaries({"arrivals": st.dictionaries(sensors, st.floats(0, 1e-7) | numbers)})
    | st.fixed_dictionaries(
        {"arrival_ticks": st.dictionaries(sensors, st.integers(0, 5000) | st.integers(0, 2**64 - 1))}
    )
    | st.fixed_dictionaries({"differences": st.dictionaries(sensors, numbers), "reference": sensors}),
)
payloads = st.one_of(
    timed.map(msgpack.packb),
    plausible.map(msgpack.packb),
    plausible.map(msgpack.packb),
    twisted.map(msgpack.packb),
    st.binary(),
)
SOLID = dict(zip(HALL, ROOM.values(), strict=False))
SITES = [
    (HALL, {"tick": 1e-11, "tick_bits": 40, "targets": {"x": TargetKind(still=True)}}),
    (SOLID, {"origin": Origin(50, 8)}),
    (SOLID, {"target_height": 1.0, "bounds": Bounds((0, 0), (10, 8))}),
]


def mangled(samples):
    def edit(text, edits):
        for at, cut, insert in edits:
            at %= len(text) + 1
            text = text[:at] + insert + text[at + cut :]
        return text

    inserts = st.text(max_size=3) | st.sampled_from(
        [*',;\t"\n\r-.:{[e9 ', "nan", "1e999", "9" * 30, "\\ud800", "\x00"]
    )
    return st.builds(
        edit,
        st.sampled_from(samples),
        st.lists(st.tuples(st.integers(0, 400), st.integers(0, 4), inserts), max_size=4),
    )


@example([msgpack.packb({"target": "x", "ranges": {"A": 0.0, "B": 5.5e13}})], SITES[0])
@example([msgpack.packb({"target": "x", "ranges": {"A": -1.0, "B": -1.0}})], SITES[0])
@example(
    [msgpack.packb({"target": "x", "ranges": dict.fromkeys("ABC", 9.0), "sigmas": {"A": 1e-9}})], SITES[1]
)
@given(st.lists(payloads, max_size=25), st.sampled_from(SITES))
def test_no_message_harms_the_engine_or_a_bystander(messages, kind):
    layout, settings = kind
    engine, calm = (Engine(site_of(layout, **settings)) for _ in range(2))
    for step, payload in enumerate(messages):
        now, centre = step / 20, (5, 4, 1)[: len(layout["A"])]
        message = engine.decode(payload)
        fixes = engine.tick(now) + (engine.receive(message, now) if message else [])
        assert is_finite(protocol.decode_map(protocol.encode({"fixes": fixes})))
        own = [
            each.receive(whole_round(circling(now, centre, 2), now, None, "bystander", sensors=layout), now)
            for each in (engine, calm)
        ]
        assert own[0] == own[1]
    assert is_finite(engine.tick(100.0))
    engine.review(100.0, final=True)
    status = engine.status(100.0)
    assert is_finite(status)
    assert status["ranges"]["received"] == sum(
        status["ranges"][fate] for fate in ("used", "excluded", "rejected")
    )


@given(
    st.text()
    | mangled(
        [
            "AB01[0.00,0.00,2.00]=3.10 AB02[6.00,0.00,2.00]=4.20 le_us=900 est[1.00,2.00,1.00,90]",
            "[2026-01-02 03:04:05.678] DIST,1,AN0,AB01,0.00,0.00,2.00,3.10,POS,1.00,2.00,1.00,90",
            "mc 0f 00000c1c 00001068 00000fa0 000003e8 0001 05 0000ea60 a1:0",
            "AT+RANGE=tid:2,mask:03,seq:9,range:(310,420,0,0,0,0,0,0),ancid:(4,7,-1,-1,-1,-1,-1,-1)",
            '{"links":[{"A":"81","R":"3.1"}]}',
            '{"target": 1, "ranges": {"A": 3.1}, "time": 2, "epoch": 3}',
            *(f"12:00:01.5 -> {kit_sample(name)[0]}" for name in KIT_SAMPLES),
        ]
    ),
    st.sampled_from(
        [None, None, pattern.compiled(r"(?P<time>\S*) (?P<sensor>\w*)\W(?P<range>[^,]*),?(?P<epoch>\d*)")]
    ),
)
def test_a_device_line_is_a_valid_message_or_nothing(line, regex):
    for _, report, *_ in Reader("tag", LineFormat(regex)).take(line, is_last=True):
        if report is not None and report.message is not None:
            assert protocol.decode(protocol.encode(report.message)).target == report.message.target


TABLES = [
    "sensor,arrival,height\nA,1700000000.000000033,1\nB,1700000000.000000044,1\nC,1700000000.00000005,\n",
    "t,sensor,difference,reference,sensor_x,sensor_y\n0,B,3.4,A,20,0\n0,C,5,A,,\n0,D,2,C,0,15\n",
    '[{"t": 2, "anchor": "A", "dist": "10"},\n{"t": 1, "anchor": "B", "dist": 0}]',
    "scan,mac,rttDist\n7,A,10\n7,B,13\n8,A,65535\n8,B,13\n",
    "time,rtt_A,rtt_B,rss_A\n0,10,13,-60\n1,10,13,-60\n2,9,13,1\n0,1,2,3\n1,1,2,3\n2,1,2,3\n",
    "time,target,sensor,range\n0.0,t,A,10\n0.0,t,B,13.4\n0.0,t,C,15\n0.1,t,A,10\n",
    "Title\n\nTimestamp;A (mm);B (mm);C (mm)\n02.01.2026 03:04:05,1;10000,5;13400;15000\n",
    "stamp\tanchor\ttof_ns\tstd\tepoch\n12:00:01.5\tA\t33.3\t0.1\t7\n",
    "time,node,anchor,dist\n"
    + "".join(f"{k},n{k % 2},{name},{9 + k % 2 * n}\n" for k in range(6) for n, name in enumerate("ABCD")),
    "t,first,second,tdoa_ns\n0,A,B,11.3\n0,A,C,16.7\n0,A,D,5\n0,A,E,-3\n",
    "t,who,value\n0,A,33.3\n0,B,44.7\n0,C,50\n0,D,41\n",
    "sensor;arrival\nA;2026-01-02 03:04:05,000000033\nB;2026-01-02 03:04:05,000000044\nC;1.234,5\n",
    '{"t": 1, "tag": {"id": 7}, "seen": [{"mac": "A", "d": {"range": 10}}, {"mac": "B", "d": {"range": 9}}]}',
    '{"t": 1, "ids": ["A", "B", "C"], "distances": [10, 13.4, 15]}',
    '{"target": "t", "ranges": {"A": 10}, "time": 1}\n{"target": "t", "ranges": {"B": 13}}\n',
]
encodings = st.sampled_from(["utf-8", "utf-16", "cp1252"])


@given(st.binary() | st.builds(str.encode, mangled(TABLES), encodings, st.just("replace")))
def test_a_range_file_gives_finite_fixes_or_a_named_error(content):
    with contextlib.suppress(InputError):
        fixes = Replay([Path("fuzz")], site_of(), opener=lambda _: io.BufferedReader(io.BytesIO(content)))
        assert is_finite(protocol.decode_map(protocol.encode({"fixes": list(fixes)})))


SITE_FILES = [
    "sigma = 0.1\nbounds = { min = [0, 0], max = [9, 9] }\n[sensors]\nA = { position = [0, 0], scale=1 }\n",
    "origin = {latitude=50, longitude=8}\n[sensors]\nA = { latitude = 50.1, longitude = 8, altitude = 3 }\n",
    "unit: mm\nbase: &b {z: 2}\nanchors:\n  010: {x: 0, y: 0, <<: *b}\n  B:\n    pos: [9, 0, 2]\n",
    '{"anchors": [{"id": 1, "pose": {"x": 0, "y": 0}}, {"id": 2, "pose": {"x": 9, "y": 0}}]}',
    '{"x": {"A": 0, "B": 9}, "y": {"A": 0, "B": 1}}',
    '{"ids": [1, 2], "positions": [[0, 0], [9, 1]]}',
    ",tx,ty,qx,qy,qw\n21,0,0,0,0,1\n22,9,0,0,0,1\n",
    "Anchor;X (m);Y (m);Z\nA;0,5;0;2\nB;9;0;2\n",
]


@given(text=mangled(SITE_FILES))
def test_a_site_file_is_finite_or_a_named_error(text, tmp_path):
    (path := tmp_path / "site").write_text(text, "utf-8", "replace")
    with contextlib.suppress(InputError):
        assert is_finite(read_site(path).positions)


TRUTHS = [
    "time,who,tx,ty\n" + "".join(f"{k // 2},n{k % 2},{9 * (k % 2)},{k / 10}\n" for k in range(8)),
    '[{"t": 0, "pose": {"position": [1, 2, 3]}}, {"t": 1, "pose": {"position": [2, 2, 3]}}]',
    "- time: 0\n  pos: [1, 2]\n- time: 1\n  pos: [2, 2]\n",
]


@given(text=mangled(TRUTHS))
def test_a_truth_is_finite_or_a_named_error(text, tmp_path):
    (path := tmp_path / "truth").write_text(text, "utf-8", "replace")
    with contextlib.suppress(InputError):
        assert is_finite([each.tolist() for each in read_truth(path, ReadOptions()).values()])
