"""Frames are packed here field by field, in the order of the maker's published structures."""

import math
import struct

import numpy as np
import pytest

from tests.support import circling, json_lines, ranges_to, site_of
from tracker.devices.framing import Framer
from tracker.devices.reader import LineFormat, Reader
from tracker.files.site_file import site_text

NODE, ANCHOR, TAG = 0, 1, 2
RANGES = {0: 3.1, 2: 70.25}


def millimetres(metres):
    return round(1000 * metres).to_bytes(3, "little", signed=True)


def summed(frame):
    return frame + bytes([sum(frame) % 256])


def sized(mark, body):
    return summed(struct.pack("<BBH", 0x55, mark, len(body) + 5) + body)


def tag_frame_0(ranges, time=60_000):
    distances = b"".join(millimetres(ranges.get(slot, 0)) for slot in range(8))
    return summed(struct.pack("<4B18x24s62xII4xH5x", 0x55, 1, 7, TAG, distances, 5, time, 4950))


def anchor_frame_0(tags):
    slots = [
        struct.pack("<BB9x8H", tag, TAG, *(round(100 * ranges.get(slot, 0)) for slot in range(8)))
        for tag, ranges in tags.items()
    ]
    return (
        b"\x55\x00"
        + b"".join(slots).ljust(810, b"\xff")
        + struct.pack("<67xI4xHI3B", 5, 4950, 60_000, 0, 3, 0xEE)
    )


def node_frame_2(ranges):
    nodes = b"".join(struct.pack("<BB3s8x", ANCHOR, at, millimetres(each)) for at, each in ranges.items())
    return sized(4, struct.pack("<BBI92xI10xHB", TAG, 7, 60_000, 5, 4950, len(ranges)) + nodes)


def node_frame_3(ranges, role=TAG, others=ANCHOR, mark=5, id_format="B"):
    nodes = b"".join(
        struct.pack(f"<B{id_format}3s2x", others, at, millimetres(m)) for at, m in ranges.items()
    )
    return sized(mark, struct.pack(f"<B{id_format}II4xHB", role, 7, 5, 60_000, 4950, len(ranges)) + nodes)


def node_frame_4(tags):
    body = struct.pack("<BBII4xHB", ANCHOR, 0, 5, 60_000, 5000, len(tags))
    for tag, ranges in tags.items():
        body += struct.pack("<B2xBB", tag, 99, len(ranges))
        body += b"".join(bytes([at]) + millimetres(each) for at, each in ranges.items())
    return sized(6, body)


def readings(data, size=1):
    framer = Framer()
    reader = Reader("any", LineFormat())
    for at in range(0, len(data), size):
        is_last = at + size >= len(data)
        yield from reader.take(framer.take(data[at : at + size], is_last).decode(errors="replace"), is_last)


def heard(data, size=1):
    return [each.report.message for each in readings(data, size) if each.report and each.report.message]


@pytest.mark.parametrize(
    "frame",
    [
        tag_frame_0(RANGES),
        node_frame_2(RANGES),
        node_frame_3(RANGES),
        node_frame_4({7: RANGES}),
        node_frame_3(RANGES, mark=8, id_format="I"),
    ],
    ids=["tag 0", "node 2", "node 3", "node 4", "node 5"],
)
def test_a_tag_s_round(frame):
    (message,) = heard(frame)
    assert (message.target, message.ranges, message.time) == ("T7", {"0": 3.1, "2": 70.25}, 60.0)
    assert (message.complete, message.data) == (True, {"battery_voltage": 4.95})


@pytest.mark.parametrize("pack", [anchor_frame_0, node_frame_4])
def test_a_console_reports_every_tag(pack):
    found = heard(pack({0: RANGES, 5: {1: 2.0}}))
    assert {each.target: each.ranges for each in found} == {"T0": {"0": 3.1, "2": 70.25}, "T5": {"1": 2.0}}
    assert {each.time for each in found} == {60.0}


def test_an_anchor_lists_tags_and_a_node_its_peers():
    found = heard(node_frame_3(RANGES, ANCHOR, TAG) + node_frame_3(RANGES, NODE, NODE))
    assert [(each.target, each.ranges, each.complete) for each in found] == [
        ("T0", {"7": 3.1}, False),
        ("T2", {"7": 70.25}, False),
        ("N7", {"N0": 3.1, "N2": 70.25}, True),
    ]


@pytest.mark.parametrize("size", [1, 7, 128, 5000])
def test_noise_and_damage_cost_only_the_frames_that_they_touch(size):
    chance = np.random.default_rng(0)
    frames = [tag_frame_0({0: 1.0 + count}) for count in range(40)]
    frames[10] = frames[10][:50]
    frames[20] = frames[20][:23] + b"\x99" + frames[20][24:]
    data = b"".join(
        chance.bytes(9) + b"\x55\x04\xff\x01" * (at == 30) + each for at, each in enumerate(frames)
    )
    assert [each.ranges["0"] - 1 for each in heard(data, size)] == [n for n in range(40) if n not in (10, 20)]


def test_a_count_beyond_the_frame_and_a_protocol_without_ranges_are_named():
    frame = bytearray(node_frame_3(RANGES)[:-1])
    frame[20] = 9
    short, positions = readings(summed(bytes(frame)) + sized(3, bytes(30)))
    assert "count of nodes" in short.detail
    assert "Node_Frame2" in positions.report.advice


def test_text_passes_the_framer_unchanged():
    text = b"UWB U\nU\tU\x00 ok U"
    framer = Framer()
    assert b"".join(framer.take(bytes([each])) for each in text) + framer.take(b"", True) == text


def test_a_binary_capture_replays(command, write):
    sensors = {"0": (0, 0), "1": (20, 0), "2": (20, 15), "3": (0, 15)}
    frames = (
        tag_frame_0({int(name): each for name, each in ranges_to(circling(ms / 1000), sensors).items()}, ms)
        for ms in range(0, 12_000, 20)
    )
    site = write("site.toml", site_text(site_of(sensors), []))
    fixes = json_lines(
        command("tracker", "replay", write("log.dat", b"".join(frames)[40:]), "--site", site).out
    )
    misses = [math.dist(fix["position"], circling(fix["time"])[:2]) for fix in fixes if "position" in fix]
    assert (len(misses), max(misses) < 0.01) == (599, True)
