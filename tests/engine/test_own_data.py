import csv

import pytest

from tests.engines import Engine
from tests.support import HALL, ranges_to, site_of
from tracker import InputError, Tracker, predict
from tracker.devices.battery import battery_in
from tracker.protocol import RangeMessage

SITE = {"sensors": {name: {"position": at} for name, at in HALL.items()}}
RANGES = ranges_to((8, 6))


def test_a_fix_has_the_newest_value_of_each_key_until_its_target_is_reset_or_forgotten():
    tracker = Tracker(SITE)
    assert tracker.push("t", data={"battery": 80, "mode": "idle"}, time=0) == []
    (first,) = tracker.push("t", RANGES, time=0.1)
    first["data"]["battery"] = 0
    (second,) = tracker.push("t", RANGES, time=0.2, data={"mode": None, "alarm": True})
    assert second["data"] == predict(second, 0.3)["data"] == {"battery": 80, "alarm": True}
    (lost,) = tracker.tick(10)
    assert (lost["flags"], lost["data"]) == (["lost"], second["data"])
    assert tracker.push("t", data={"battery": 5}, time=11) == tracker.tick(30) == []
    columns = tracker.push_many(["t", "u"], [list(RANGES.values())] * 2, sensors=RANGES, times=31)
    assert columns["data"] == [{"battery": 5, "alarm": True}, {}]
    assert "data" not in tracker.push("t", RANGES, time=32, reset=True)[0]
    tracker.push("t", data={"battery": 5}, time=32)
    tracker.tick(1000)
    assert "data" not in tracker.push("t", RANGES, time=1001)[0]


@pytest.mark.parametrize("data", [[1], {"a": {"b": 1}}, {"a": b"x"}, {"note": "x" * 1000}, {1: 2}])
def test_bad_data_is_refused_and_costs_no_ranges(data):
    engine = Engine(site_of())
    kept = {"serial": "y" * 30}
    engine.receive(RangeMessage("t", data=kept), 0.0)
    (fix,) = engine.receive(RangeMessage("t", dict(RANGES), data=data), 0.0)
    assert (fix["status"], fix["data"], engine.status(0.0)["rejected"]) == ("good", kept, {"bad_data": 1})
    tracker = Tracker(SITE)
    tracker.push("t", data=kept)
    with pytest.raises(InputError, match="data"):
        tracker.push("t", RANGES, data=data)


@pytest.mark.parametrize("order", [1, -1])
def test_a_label_hides_no_other_setting_and_follows_a_reload(order):
    sensors = {name: {"position": (*at, 3.0)} for name, at in HALL.items()}
    targets = dict([("4f2a", {"label": "Forklift 3"}), ("*", {"height": 2.0})][::order])
    tracker = Tracker({"sensors": sensors, "targets": targets})
    (fix,) = tracker.push("4f2a", RANGES)
    assert (fix["label"], fix["position"][2]) == ("Forklift 3", 2.0)
    tracker.change_site({"sensors": sensors, "targets": {"*": {"height": 2.0}}})
    (fix,) = tracker.push("4f2a", RANGES)
    assert ("label" in fix, fix["start"]) == (False, "warm")


def test_a_label_stays_text_in_a_spreadsheet(command, write, site_file, tmp_path):
    site = write("labelled.toml", site_file.read_text() + '\n[targets.2]\nlabel = "=1+1"\n')
    site.write_text(site.read_text().replace("A =", '"0" =').replace("B =", '"1" =').replace("C =", '"2" ='))
    log = write("kit.log", "AT+RANGE=tid:2,mask:07,seq:5,range:(1000,1342,1500,0,0,0,0,0),batt:81\n")
    command("tracker", "replay", log, "--site", site, "--out", tmp_path / "fixes.csv")
    (row,) = csv.DictReader((tmp_path / "fixes.csv").read_text().splitlines())
    assert (row["label"], row["data"]) == ("'=1+1", '{"battery":81}')


@pytest.mark.parametrize(
    ("text", "data"),
    [
        ("batt:81,room:lab", {"battery": 81}),
        ('{"battery_level": "7"}', {"battery": 7}),
        ("Battery = 55.5 %", {"battery": 55.5}),
        ("battery=3.7", {"battery_voltage": 3.7}),
        ("VBAT: 3712", {"battery_voltage": 3.712}),
        ("bat=4V", {"battery_voltage": 4}),
        ("acrobat=4 batch=2", None),
    ],
)
def test_a_printed_battery_level(text, data):
    assert battery_in(text) == data
