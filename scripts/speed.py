"""The tracker's speed beside SciPy, GTSAM and a bare relay, in one run: python -m scripts.speed

Each figure is a median of many short repeats, taken in turn with its peer's so that both meet the same noise.
"""

import contextlib
import itertools
import math
import subprocess
import time
import tracemalloc
from collections.abc import Callable, Iterator

import numpy as np
from msgspec.structs import replace
from scipy.optimize import least_squares

import tracker
from scripts import load
from scripts.load import ROOM, SIGMA, Frames, Link
from scripts.tables import print_markdown
from simulators.processes import start
from simulators.rig import Rig
from simulators.scenario import read_scenario
from simulators.simulation import Simulation
from tracker import logs, protocol
from tracker.arrays import Floats
from tracker.batches import with_arrays
from tracker.cli.compiling import ensure_compiled
from tracker.engine.engine import Engine
from tracker.engine.messages import messages_of
from tracker.errors import import_extra
from tracker.protocol import RangeMessage
from tracker.service.loop import calm_the_collector
from tracker.site.model import Floor, Sensor, Site, TargetKind, Zone

REPEATS, SHORT_REPEATS = 15, 80
IN_FLIGHT = 500  # fixes in flight, far fewer than would be shed
Timer = Callable[[], float]  # microseconds for one fix


def scipy_fix(ranges: Floats, first: Floats, method: str = "trf") -> Floats:
    def slopes(x: Floats) -> Floats:
        return np.asarray((x - ROOM) / np.linalg.norm(x - ROOM, axis=1)[:, None])

    fit = least_squares(lambda x: np.linalg.norm(x - ROOM, axis=1) - ranges, first, slopes, method=method)
    return np.asarray(fit.x)


def gtsam_solver() -> Callable[[Floats, Floats], Floats]:
    gtsam = import_extra("gtsam", "bench")
    noise, fixed, values = (
        gtsam.noiseModel.Isotropic.Sigma(1, SIGMA),
        gtsam.NonlinearFactorGraph(),
        gtsam.Values(),
    )
    for key, place in enumerate(ROOM, 1):
        fixed.add(gtsam.PriorFactorPoint3(key, place, gtsam.noiseModel.Isotropic.Sigma(3, 1e-6)))
        values.insert(key, place)

    def solve(ranges: Floats, first: Floats) -> Floats:
        graph, initial = gtsam.NonlinearFactorGraph(fixed), gtsam.Values(values)
        initial.insert(0, first)
        for key, value in enumerate(ranges.tolist(), 1):
            graph.add(gtsam.RangeFactor3(0, key, value, noise))
        return np.asarray(gtsam.LevenbergMarquardtOptimizer(graph, initial).optimize().atPoint3(0))

    return solve


def timer(work: Callable[[], object], fixes: int, clock: Callable[[], float] = time.process_time) -> Timer:
    def run() -> float:
        began = clock()
        work()
        return 1e6 * (clock() - began) / fixes

    return run


def in_turn(timers: dict[str, Timer], repeats: int = REPEATS) -> dict[str, float]:
    """Each one's usual share of a round, times the usual round. The first rounds only warm up."""
    rounds = np.array([[run() for run in timers.values()] for _ in range(repeats * 5 // 4)][-repeats:])
    totals = rounds.sum(axis=1, keepdims=True)
    return dict(zip(timers, np.median(rounds / totals, axis=0) * np.median(totals), strict=True))


def served_timer(link: Link, messages: Iterator[Frames], fixes: int, per_fix: int = 1) -> Timer:
    def run() -> float:
        groups = [list(itertools.islice(messages, IN_FLIGHT * per_fix)) for _ in range(fixes // IN_FLIGHT)]
        began = link.cpu
        for group in groups:
            for frames in group:
                link.send(frames)
            for _ in range(IN_FLIGHT):
                last = link.receive()
        assert "track" in protocol.decode_map(last)
        return 1e6 * (link.cpu - began) / fixes

    return run


def batched_timer(link: Link, batches: Iterator[Frames], fixes: int) -> Timer:
    """One batch is in flight at a time."""

    def run() -> float:
        sent = list(itertools.islice(batches, fixes // load.ROUNDS_IN_BATCH))
        began = link.cpu
        for frames in sent:
            link.send(frames)
            last = link.receive()
        cost = 1e6 * (link.cpu - began) / fixes
        columns = with_arrays(protocol.decode_map(last))
        assert (
            np.isfinite(columns["track_position"]).all() and len(columns["targets"]) == load.ROUNDS_IN_BATCH
        )
        return cost

    return run


def served_timers(cleanup: contextlib.ExitStack) -> dict[str, Timer]:
    def served(site: Site, fixes: int = 20_000, whole: bool = True, with_sigmas: bool = False) -> Timer:
        messages = load.traffic(200, 10**6, whole=whole, with_sigmas=with_sigmas)
        return served_timer(cleanup.enter_context(load.served(site)), messages, fixes, 1 if whole else 8)

    def batched(site: Site, with_sigmas: bool = False) -> Timer:
        link = cleanup.enter_context(load.served(site, protocol.FIXES_TOPIC))
        return batched_timer(link, load.batches(with_sigmas), 40_000)

    return {
        "Served in batches of 200": batched(load.site_of()),
        "Served in batches, an ordinary site": batched(load.ordinary_site(), with_sigmas=True),
        "Served, whole rounds": served(load.site_of()),
        "Served, an ordinary site": served(load.ordinary_site(), with_sigmas=True),
        "Served, 1,000 zones": served(load.site_of(zones=(40, 25))),
        "Served, one range a message": served(load.site_of(), 5000, whole=False),
    }


def report_cost() -> None:
    firsts = load.positions(100_000, 0)
    ranges = load.ranges_to(load.positions(100_000, 1), np.random.default_rng(0))
    few = list(zip(ranges[:500], firsts[:500], strict=True))
    solvers: dict[str, Callable[..., object]] = {
        "SciPy `least_squares`": scipy_fix,
        'SciPy, `method="lm"`': lambda row, first: scipy_fix(row, first, "lm"),
        "GTSAM": gtsam_solver(),
        "`locate`": lambda row, first: tracker.locate(ROOM, row, SIGMA, first).position,
    }
    ours = tracker.locate_many(ROOM, ranges, SIGMA, firsts, exclude_outliers=False).position[:500]
    for name, solve in list(solvers.items())[:3]:
        if (gap := np.abs(np.array([solve(*problem) for problem in few]) - ours).max()) > 2e-3:
            raise SystemExit(f"{name} disagrees by {gap} m")
        print(f"{name} agrees with the tracker to {1000 * gap:.2g} mm")

    def each(solve: Callable[..., object]) -> Timer:
        return timer(lambda: list(itertools.starmap(solve, few)), len(few))

    def many(workers: int) -> Timer:
        def work() -> object:
            return tracker.locate_many(ROOM, ranges, SIGMA, firsts, workers=workers)

        return timer(work, len(ranges), time.perf_counter)

    with contextlib.ExitStack() as cleanup:
        costs = in_turn(
            {name: each(solve) for name, solve in solvers.items()}
            | {"`locate_many`": many(1), "`locate_many`, 2 workers (wall)": many(2)}
            | served_timers(cleanup)
        )
    peers = list(costs.values())[:3]
    print_markdown(
        ("One warm 3-D fix from 8 ranges", "µs of CPU", "× SciPy", "× SciPy lm", "× GTSAM"),
        [(name, f"{cost:.1f}", *(f"{peer / cost:.1f}" for peer in peers)) for name, cost in costs.items()],
    )


def engine_timer(site: Site, messages: Iterator[RangeMessage], count: int, fixes: int) -> Timer:
    """Without the sockets, for `count` messages that give this many fixes."""
    engine = Engine(site)

    def answer(group: list[RangeMessage]) -> int:
        engine.receive(group, group[0].time or 0.0)
        return len(messages_of(engine.solve()))

    def run() -> float:
        groups = [list(itertools.islice(messages, 50)) for _ in range(count // 50)]
        calm_the_collector()  # as the service does
        return timer(lambda: list(map(answer, groups)), fixes)()

    return run


def report_bodies() -> None:
    """For each round of a tag, in the engine alone. The odometry comes twice in each round of the body's."""
    scenario = read_scenario("robot")
    scenario = replace(scenario, outages=(), rate=10.0)

    def timed(site: Site, with_motion: bool) -> Timer:
        rig, arms = Rig("robot"), scenario.site.bodies["robot"]
        path = Simulation(scenario).paths["robot"]

        def messages() -> Iterator[RangeMessage]:
            for step in itertools.count():
                at = np.array(step / 20)
                pose = path.at(at).tolist(), step / 20, float(path.yaws(at))
                if with_motion and (motion := rig.odometry("robot", *pose)):
                    yield RangeMessage("robot", time=step / 20, **motion)
                for tag, ranges in (
                    rig.ranges("robot", pose[0], 0.0, pose[2]).items() if step % 2 == 0 else ()
                ):
                    yield RangeMessage(tag, ranges, time=step / 20, complete=True)

        return engine_timer(site, messages(), 200 * (len(arms.tags) + 2 * with_motion), 200 * len(arms.tags))

    costs = in_turn(
        {
            "Three tags apart": timed(replace(scenario.site, bodies={}), False),
            "As a body": timed(scenario.site, False),
            "With odometry": timed(scenario.site, True),
        },
        SHORT_REPEATS,
    )
    print_ratios("µs of CPU for a tag's round", costs)


def report_clocks() -> None:
    """For each fix of a tag, in the engine alone. It includes the beacons, which are a tenth as many."""
    places = {f"A{k}": (15.0 * (k % 20), 15.0 * (k // 20), 5.0) for k in range(200)}
    beacons = {f"sync{k}": (30.0 * (k % 10) + 7, 30.0 * (k // 10) + 7, 5.0) for k in range(50)}
    chance, tick, light = np.random.default_rng(0), 1 / (499.2e6 * 128), 299792458.0
    tags = {f"t{k}": (*chance.uniform(10, [275, 125]).tolist(), 1.0) for k in range(500)}
    site = Site({name: Sensor(at) for name, at in places.items()}, target_height=1.0, tick=tick, tick_bits=40)

    def messages(senders: dict[str, tuple[float, ...]], drift: float) -> Iterator[RangeMessage]:
        clocks = dict(zip(places, (drift * chance.uniform(-1, 1, (200, 2)) * [1e5, 1]).tolist(), strict=True))
        heard = {
            name: sorted((math.dist(at, place), sensor) for sensor, place in places.items())[
                : 8 if name in tags else 16
            ]
            for name, at in senders.items()
        }
        for turn, name in enumerate(itertools.cycle(senders)):
            time, stamps = 0.1 * turn / len(senders), {}
            for distance, sensor in heard[name]:
                seconds = (
                    time
                    + chance.normal(distance, 0.05) / light
                    + clocks[sensor][0]
                    + clocks[sensor][1] * time
                )
                stamps[sensor] = round(seconds / tick) % 2**40
            yield RangeMessage(name, arrival_ticks=stamps, time=time, complete=True)

    free = replace(site, targets={name: TargetKind(position=at) for name, at in beacons.items()})
    costs = in_turn(
        {
            "200 synchronised clocks": engine_timer(site, messages(tags, 0.0), 1000, 1000),
            "200 free clocks": engine_timer(free, messages(beacons | tags, 2e-5), 1100, 1000),
        },
        SHORT_REPEATS,
    )
    print_ratios("µs of CPU for a fix", costs)


def report_buildings() -> None:
    """In the engine alone, for 2,000 targets that hear eight sensors. On floors, a tenth hear a leak."""
    ordinary, chance = load.ordinary_site(), np.random.default_rng(0)
    corners = [np.array([30.0 * (room % 13), 0.0, 7.0 * (room // 13)]) for room in range(250)]
    places = np.vstack([ROOM + corner + [0, 0, 0.5] for corner in corners]).tolist()
    spread = replace(ordinary, sensors={f"A{k}": Sensor(tuple(at)) for k, at in enumerate(places[:104])})
    tower = replace(
        ordinary,
        sensors={f"A{k}": Sensor(tuple(at)) for k, at in enumerate(places)},
        floors={f"F{k}": Floor((7.0 * k, 7.0 * k + 7)) for k in range(20)},
    )

    def messages(rooms: int) -> Iterator[RangeMessage]:
        for step in itertools.count():
            for target, row in enumerate(load.ranges_to(load.positions(2000, step), chance).tolist()):
                first = 8 * (target % rooms)
                ranges = {f"A{first + index}": value for index, value in enumerate(row)}
                if first >= 104 and chance.random() < 0.1:
                    ranges[f"A{first - 104}"] = row[0] + 5.0
                name, sigmas = f"{'fork' if target < 200 else 'tag'}{target}", dict.fromkeys(ranges, SIGMA)
                yield RangeMessage(name, ranges, sigmas=sigmas, time=step * load.PERIOD, complete=True)

    moving = replace(spread, zones=spread.zones | {"danger": Zone(around="fork*", radius=0.5)})
    sites = {
        "An ordinary site": (spread, 13),
        "20 floors, 2,000 sensors": (tower, 250),
        "200 moving zones": (moving, 13),
    }
    timers = {name: engine_timer(site, messages(rooms), 2000, 2000) for name, (site, rooms) in sites.items()}
    print_ratios("µs of CPU for a fix", in_turn(timers, SHORT_REPEATS))


def report_peers() -> None:
    """In the engine alone. Each target hears eight fixed sensors, or else four and eight peers."""
    chance = np.random.default_rng(0)
    plain = load.site_of()
    sensors = list(plain.sensors)
    with_peers = replace(plain, targets={"*": TargetKind(peer=True)})

    def messages(count: int, fixed: int, peers: int) -> Iterator[RangeMessage]:
        for step in itertools.count():
            places = load.positions(count, step)
            for target, row in enumerate(load.ranges_to(places, chance).tolist()):
                ranges = dict(zip(sensors[:fixed], row, strict=False))
                for other in ((target + 1 + each) % count for each in range(peers)):
                    ranges[f"t{other}"] = chance.normal(math.dist(places[target], places[other]), SIGMA)
                yield RangeMessage(f"t{target}", ranges, time=step * load.PERIOD, complete=True)

    def timed(site: Site, count: int, fixed: int, peers: int) -> Timer:
        return engine_timer(site, messages(count, fixed, peers), 2000, 2000 * (fixed + peers))

    timers = {
        "200 plain targets": timed(plain, 200, 8, 0),
        "200 peers": timed(with_peers, 200, 4, 8),
        "2,000 peers": timed(with_peers, 2000, 4, 8),
    }
    print_ratios("µs of CPU for a range", in_turn(timers))


def print_ratios(measure: str, costs: dict[str, float]) -> None:
    first = next(iter(costs.values()))
    rows = [(name, f"{cost:.1f}", f"{cost / first:.2f}") for name, cost in costs.items()]
    print_markdown(("In the engine", measure, "Ratio"), rows)


def report_latency() -> None:
    with contextlib.ExitStack() as cleanup:
        relay = start(cleanup, "scripts.relay", stdout=subprocess.PIPE)
        assert relay.stdout is not None
        ranges, fixes = (relay.stdout.readline().strip() for _ in range(2))
        links = {"Relay": load.linked(cleanup, relay.pid, ranges, fixes, b"")}
        links["Tracker"] = cleanup.enter_context(load.served(load.site_of()))
        delays: dict[str, list[float]] = {name: [] for name in links}
        messages = load.traffic(100, 10**6)
        for _ in range(80):
            block = list(itertools.islice(messages, 250))
            for name, link in links.items():
                began = time.perf_counter()
                for index, frames in enumerate(block):
                    time.sleep(max(began + index / 1000 - time.perf_counter(), 0))
                    sent = time.perf_counter()
                    link.send(frames)
                    link.receive()
                    delays[name].append(1e6 * (time.perf_counter() - sent))
    relayed, ours = (np.percentile(each[1000:], (50, 99)) for each in delays.values())
    print_markdown(
        ("Send to receipt at 1,000 fixes a second", "Relay, µs", "Tracker, µs", "Ratio"),
        [
            (name, f"{peer:.0f}", f"{own:.0f}", f"{own / peer:.2f}")
            for name, peer, own in zip(("Median", "99th percentile"), relayed, ours, strict=True)
        ],
    )


def report_scaling() -> None:
    cases = {"1,000 targets, 8 sensors": (1000, 1), "10,000 targets": (10_000, 1), "80 sensors": (1000, 10)}
    with contextlib.ExitStack() as cleanup:
        timers = {}
        for name, (targets, rooms) in cases.items():
            link = cleanup.enter_context(load.served(load.site_of(rooms)))
            timers[name] = served_timer(link, load.traffic(targets, 10**6, rooms), 20_000)
        costs = in_turn(timers)
    first = next(iter(costs.values()))
    rows = [(name, cost / 8, f"{cost / first:.2f}") for name, cost in costs.items()]
    print_markdown(("Served", "µs of CPU for a range", "Ratio"), rows)
    engine, messages = Engine(load.site_of()), list(load.traffic(2000, 6))
    tracemalloc.start()
    for _, payload in messages:
        engine.receive([protocol.decode(payload)], 0.0)
        engine.solve()
    print(f"A target takes {tracemalloc.get_traced_memory()[0] / 2000 / 1000:.1f} kB.")


if __name__ == "__main__":
    logs.configure()
    ensure_compiled()
    report_cost()
    report_bodies()
    report_clocks()
    report_buildings()
    report_peers()
    report_latency()
    report_scaling()
