import contextlib
import itertools
import json
import re
import signal
import socket

import numpy as np
import psutil
import pytest

import tracker
from simulators.scenario import Noise, Scenario, Target, built_in_names, read_scenario
from simulators.simulation import Simulation
from tests.engines import Engine
from tests.support import HALL, PATIENCE, distances, first, json_lines, site_of
from tracker import protocol
from tracker.display.board import Board


# The ship's one range an epoch gives no `position`, and the racks' errors are far above their noise.
@pytest.mark.parametrize("name", sorted(set(built_in_names()) - {"ship", "racks"}))
def test_each_scenario_is_tracked_to_its_noise(command, tmp_path, name):
    scenario = read_scenario(name)
    command("tracker-sim", "run", name, "--duration", 40 / scenario.rate, "--out", tmp_path)
    files = tmp_path / "ranges.csv", "--site", tmp_path / "site.toml", "--truth", tmp_path / "truth.csv"
    report = json.loads(command("tracker", "score", *files, "--json").out)["position"]
    assert report["good"]["median"] < 1.5 * scenario.site.sigmas[0]
    assert report["good"]["fixes"] > 0.9 * report["all"]["fixes"]


def test_a_seed_repeats_and_another_differs(command, tmp_path):
    for folder, seed in (("a", 1), ("b", 1), ("c", 2)):
        command("tracker-sim", "run", "--duration", 1, "--seed", seed, "--out", tmp_path / folder)
    a, b, c = ((tmp_path / folder / "ranges.csv").read_text() for folder in "abc")
    assert a == b != c


def test_errors_come_as_often_as_asked():
    noise = Noise(offset=0.3, spikes=0.05, dropouts=0.1, delay=0.05)
    simulation = Simulation(Scenario(site_of(), (Target("t", waypoints=((8, 6),)),), noise))
    sent = [each.message for each in simulation.arrivals(300) if each.sender]
    errors = np.array(
        [value - distances((8, 6), HALL[name]) for each in sent for name, value in each.ranges.items()]
    )
    assert len(sent) / 18_000 == pytest.approx(0.9, abs=0.01)
    assert np.mean(errors > 2) == pytest.approx(0.05, abs=0.01)
    assert (errors[errors < 2].mean(), errors[errors < 2].std()) == pytest.approx((0.3, 0.1), abs=0.005)
    assert any(later.epoch < earlier.epoch for earlier, later in itertools.pairwise(sent))


def test_a_path_stops_and_jumps():
    target = Target("t", waypoints=((2, 2), (18, 2), (18, 13), (2, 13)), stops=((5, 4),), jumps=((20, 15),))
    points = Simulation(Scenario(site_of(), (target,))).paths["t"].at(np.arange(300) / 10)
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    assert steps[60:90].max() < 1e-9
    assert np.flatnonzero(steps > 0.15).tolist() == [199]


def test_a_wrong_scenario_names_its_fault(command, write):
    text = '[site.sensors]\nA = { position = [0, 0] }\n[[targets]]\nname = "t"\nsped = 1\n'
    assert "did you mean 'speed'" in command("tracker-sim", "run", write("s.toml", text), code=2).log


def test_the_demos_first_minute_shows_every_fault():
    scenario, board, told = read_scenario("demo"), Board(), set()
    engine, second = Engine(scenario.site), 0
    for now, _, sender, message in Simulation(scenario).arrivals(60):
        for fix in engine.tick(now) + (engine.receive(message, now) if sender else []):
            board.note("fix/", protocol.decode_map(protocol.encode(fix)))
        if now > second:
            second += 1
            engine.review(now)
            board.note("status/", engine.status(now) | {"started": 0})
            told.update(event.text for event in board.events)
    for text in ("sensor A3 excluded", "A7 is silent", "A7 is back"):
        assert any(text in event for event in told)
    assert not any("region R" in event for event in told)
    assert all(engine.status(now)["fixes_by_start"].values())


def test_the_demo_uses_all_three_starts(spawn):
    demo = spawn("simulators", "demo", "--headless", "--duration", 3)
    assert demo.wait(PATIENCE) == 0
    error, *starts = re.search(
        r"true error ([\d.]+) m rms; starts: warm (\d+), ls (\d+), init (\d+)", demo.out.all()
    ).groups()
    assert float(error) < 0.3
    assert all(map(int, starts))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_demo_leaves_no_process_behind(spawn, number):
    demo = spawn("simulators", "demo", "--headless")
    demo.out.wait_for("radius")
    children = psutil.Process(demo.pid).children(recursive=True)
    assert len(children) == 3
    demo.send_signal(number)
    demo.wait(PATIENCE)
    _, alive = psutil.wait_procs(children, 10)
    assert [child for child in alive if child.status() != psutil.STATUS_ZOMBIE] == []


def test_play_gives_a_live_service_the_fixes_that_replay_gives(command, serve, spawn, tmp_path):
    (tmp_path / "s.toml").write_text(
        "[site]\nepoch_window = 5\n[site.sensors]\n"
        + "".join(f"{name} = {{ position = {list(at)} }}\n" for name, at in HALL.items())
        + '[[targets]]\nname = "t"\n'
    )
    command("tracker-sim", "run", tmp_path / "s.toml", "--duration", 5, "--out", folder := tmp_path / "run")
    offline = json_lines(
        command("tracker", "replay", folder / "ranges.csv", "--site", folder / "site.toml").out
    )
    service = serve(site=folder / "site.toml")
    with tracker.Subscriber(service.fixes) as fixes:
        spawn("simulators", "play", folder / "ranges.csv", "--ranges", service.ranges, "--speed", 10)
        assert [first(fixes) for _ in range(50)] == offline


def test_a_site_file_is_a_scenario_with_one_moving_target(command, site_file, tmp_path):
    command("tracker-sim", "run", site_file, "--duration", 5, "--out", folder := tmp_path / "run")
    first, *_, last = command(
        "tracker", "replay", folder / "ranges.csv", "--site", site_file
    ).out.splitlines()
    assert json.loads(last)["position"] != pytest.approx(json.loads(first)["position"], abs=0.5)


def test_the_ship_stays_on_the_surface_and_its_moving_is_no_reload():
    scenario, board = read_scenario("ship"), Board()
    engine = Engine(scenario.site)
    board.note("status/", engine.status(0.0) | {"started": 0})
    for now, _, sender, message in Simulation(scenario).arrivals(60):
        if sender:
            engine.receive(message, now)
            board.note("status/", engine.status(now) | {"started": 0})
    assert (board.status["sensors"]["ship"]["position"][2], list(board.events)) == (-4, [])


def test_the_demo_takes_its_ports(spawn):
    with contextlib.ExitStack() as held:
        probes = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
        http, ranges, fixes = (probe.getsockname()[1] for probe in probes)
    ports = "--http", http, "--ranges", f"tcp://127.0.0.1:{ranges}", "--fixes", f"tcp://127.0.0.1:{fixes}"
    demo = spawn("simulators", "demo", "--headless", "--duration", 0.1, *ports)
    assert re.findall(r"127.0.0.1:(\d+)", demo.out.all()) == [str(http), str(ranges), str(fixes)]
