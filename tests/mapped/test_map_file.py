import shutil
import zlib
from pathlib import Path

import msgpack
import numpy as np
import pytest
from msgspec.structs import replace

import tracker
from simulators import Rig
from tests.mapped.store import STORE
from tests.support import first, json_lines
from tracker.errors import InputError
from tracker.files import error_map_file
from tracker.files.error_map_file import MAGIC, decode_map, encode_map, map_of
from tracker.files.site_file import read_site, site_text
from tracker.site.error_map import MEAN


@pytest.fixture
def installed(taught, write):
    """A site file, and the map that it names by a relative path."""
    path = write("taught.toml", site_text(replace(taught, error_map="taught.errors"), []))
    return path, write("taught.errors", taught.error_map_content.content)


def rewrapped(content, change):
    """By the format's description, with a sound checksum."""
    envelope = msgpack.unpackb(content[len(MAGIC) :])
    body = msgpack.unpackb(envelope["body"])
    change(body)
    packed = msgpack.packb(body)
    return MAGIC + msgpack.packb(envelope | {"crc": zlib.crc32(packed), "body": packed})


def test_another_program_can_read_it_from_the_description(taught):
    envelope = msgpack.unpackb(taught.error_map_content.content[len(MAGIC) :])
    sheet = msgpack.unpackb(envelope["body"])["sheets"][0]
    counts = np.frombuffer(zlib.decompress(sheet["nodes"]), "<i2").reshape(5, *sheet["shape"])
    assert envelope["version"] == 1
    assert counts[0] * sheet["unit"] == pytest.approx(map_of(taught).sheets[0].nodes[..., MEAN], abs=1e-5)


def test_a_map_of_version_1_still_opens():
    """It was taught from a simulated aisle of the `racks` scenario."""
    folder = Path(__file__).with_name("version1")
    rig = Rig("racks")
    places = [(8 + step / 2, 2.0, 1.2) for step in range(60)]
    engine = tracker.Tracker(folder / "site.toml")
    rounds = (rig.ranges("cart", place, 0.0)["cart"] for place in places)
    fixes = [
        engine.push("cart", ranges, time=step / 2, complete=True)[0] for step, ranges in enumerate(rounds)
    ]
    assert (
        np.median(
            [
                np.linalg.norm(np.subtract(fix["position"], place))
                for fix, place in zip(fixes, places, strict=True)
            ]
        )
        < 0.12
    )


SPOILT = {
    "no such map": lambda content: b"\x80\x04" + content,
    "cut short": lambda content: content[: len(content) // 2],
    "damaged": lambda content: content[:5000] + bytes([content[5000] ^ 1]) + content[5001:],
    "newer tracker": lambda content: MAGIC + msgpack.packb({"version": 2, "other": []}),
    "too large": lambda content: rewrapped(
        content, lambda body: body["sheets"][0].update(shape=[30_000, 30_000])
    ),
    "is damaged": lambda content: rewrapped(
        content, lambda body: body["sheets"][0].update(nodes=zlib.compress(bytes(10**7)))
    ),
    "another site": lambda content: rewrapped(
        content, lambda body: body.update(sensors=dict.fromkeys(body["sensors"], (1, 1, 6)))
    ),
}


@pytest.mark.parametrize("cause", SPOILT)
def test_a_bad_file_is_refused_in_one_line(installed, command, cause):
    site, errors = installed
    errors.write_bytes(SPOILT[cause](errors.read_bytes()))
    (line,) = command("tracker", "check", "--site", site, code=2).log.splitlines()
    assert cause in line and "taught.errors" in line


def test_a_missing_or_endless_file_is_refused(installed, monkeypatch):
    site, errors = installed
    monkeypatch.setattr(error_map_file, "MOST_BYTES", 1000)
    with pytest.raises(InputError, match="too large"):
        read_site(site)
    errors.unlink()
    with pytest.raises(InputError, match=r"error_map: cannot read .*taught\.errors"):
        read_site(site)


def test_no_flipped_byte_gets_past_the_reader(taught):
    content = taught.error_map_content.content
    for at in [*range(120), *np.random.default_rng(0).integers(len(content), size=100)]:
        with pytest.raises(InputError):
            decode_map(content[:at] + bytes([content[at] ^ 0x55]) + content[at + 1 :])


@pytest.mark.parametrize("option", ["--record", "--record-dir"])
def test_watch_reloads_it_and_a_recording_replays_exactly_without_the_file(
    installed, serve, command, taught, tmp_path, option
):
    site, errors = installed
    halved = map_of(taught)._replace(sheets=map_of(taught).sheets[::2])
    service = serve("--watch", option, recording := tmp_path / "run.rec", site=site)
    rig = Rig("racks")
    live = []

    def drive(count):
        for _ in range(count):
            live.append(link.step(rig.ranges("cart", (8 + len(live) / 2, 8.0, 1.2), 0.0)["cart"]))

    with (
        tracker.Lockstep("cart", service.ranges, service.fixes) as link,
        tracker.Subscriber(service.fixes, ["status/"]) as statuses,
    ):
        drive(20)
        digest = first(statuses)["error_map"]["digest"]
        errors.write_bytes(b"half written")
        assert "no such map" in first(statuses, lambda status: "site_error" in status)["site_error"]
        drive(10)
        errors.write_bytes(encode_map(halved))
        status = first(statuses, lambda status: status["error_map"]["digest"] != digest)
        assert len(status["error_map"]["without"]) == len(STORE.site.sensors) // 2
        drive(20)
    assert service.stop() == 0
    assert np.median([abs(fix["position"][1] - 8) for fix in live[:30]]) < 0.2
    errors.unlink()
    moved = shutil.move(recording, tmp_path / "moved.rec")
    replayed = json_lines(command("tracker", "replay", moved).out)
    assert [fix for fix in replayed if "lost" not in fix["flags"]] == live
