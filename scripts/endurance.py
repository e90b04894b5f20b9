"""Bounded runs of the real processes under strain: python -m scripts.endurance {overload,soak,replay}"""

import collections
import contextlib
import itertools
import subprocess
import tempfile
import time
from pathlib import Path

import click
import msgspec
import numpy as np
import psutil

from scripts import load
from scripts.tables import print_markdown
from simulators.processes import start
from simulators.scenario import read_scenario
from simulators.simulation import Simulation
from tracker import Subscriber, logs, protocol
from tracker.files.site_file import site_text
from tracker.protocol import RANGE_TOPIC, Json, RangeMessage


class _Stamp(msgspec.Struct):
    target: str
    time: float


@click.group(help=__doc__)
def main() -> None:
    logs.configure()


def megabytes(process: psutil.Process) -> int:
    return round(process.memory_info().rss / 1e6)


def books(link: load.Link) -> str:
    with Subscriber(link.fixes) as subscriber:
        status: Json = subscriber.status
    ranges = status["ranges"]
    missing = ranges["received"] - sum(ranges[fate] for fate in ("used", "excluded", "rejected", "waiting"))
    return f"Ranges: {ranges}; {missing} unaccounted for. Rejected: {status['rejected']}"


@main.command()
def overload() -> None:
    """Measures the capacity, offers three times that for 20 s, then a third of it."""
    rounds = itertools.cycle([(topic, protocol.decode(data)) for topic, data in load.traffic(200, 250)])
    decode = msgspec.msgpack.Decoder(_Stamp).decode
    with load.served(load.site_of()) as link:

        def send(count: int) -> None:
            for topic, message in itertools.islice(rounds, count):
                message.time, message.epoch = time.monotonic(), None
                link.send((topic, protocol.encode(message)))

        def offer(rate: float, seconds: float) -> list[object]:
            began, sent, ages, memory = time.monotonic(), 0, [], megabytes(link.process)
            heard, longest = collections.defaultdict[str, float](lambda: began), 0.0
            while (now := time.monotonic()) < began + seconds:
                send(due := min(int((now - began) * rate) - sent, 2000))
                sent, memory = sent + due, max(memory, megabytes(link.process))
                link.inlet.poll(0 if due > 50 else 2)
                for payload in link.waiting():
                    fix, now = decode(payload), time.monotonic()
                    ages.append(now - fix.time)
                    longest, heard[fix.target] = max(longest, now - heard[fix.target]), now
            longest = max(longest, now - min(heard.values()))
            rates = (f"{count / seconds:,.0f}" for count in (sent, len(ages)))
            return [*rates, *np.percentile(ages, (50, 100)).tolist(), longest, len(heard), memory]

        began = time.monotonic()
        for _ in range(100):
            send(500)
            for _ in range(500):
                link.receive()
        capacity = 50_000 / (time.monotonic() - began)
        print(f"Capacity: {capacity:,.0f} fixes a second")
        phases = {"3 × capacity, 10 s": (3, 10), "10 s more": (3, 10), "⅓ capacity, 2 s": (1 / 3, 2)}
        phases["5 s more"] = 1 / 3, 5
        print_markdown(
            ("Load", "Sent/s", "Fixes/s", "Median age, s", "Oldest, s", "Longest gap, s", "Targets", "MB"),
            ([name, *offer(factor * capacity, seconds)] for name, (factor, seconds) in phases.items()),
        )
        print(books(link))


@main.command()
@click.option("--fixes", default=1_000_000, show_default=True)
def soak(fixes: int) -> None:
    """The warehouse scenario, faults and all, as fast as the service answers."""
    scenario = read_scenario("warehouse")
    sent = (each.message for each in Simulation(scenario).arrivals(np.inf) if each.sender)
    marker = protocol.topic(RANGE_TOPIC, "tag"), protocol.encode(RangeMessage("tag", {}, complete=True))
    with load.served(scenario.site, b"fix/") as link:
        count, memory = 0, {}
        while count < fixes:
            for message in itertools.islice(sent, 1000):
                link.send((protocol.topic(RANGE_TOPIC, message.target), protocol.encode(message)))
            link.send(marker)
            while msgspec.msgpack.decode(link.receive(), type=_Stamp).target != "tag":
                count += 1
            memory[f"{min(count * 5 // fixes + 1, 5) * fixes // 5:,}"] = megabytes(link.process)
        print_markdown(("Fixes", *memory), [("MB", *memory.values())])
        print(books(link))


@main.command()
@click.option("--rows", default=10_000_000, show_default=True)
def replay(rows: int) -> None:
    """Replays a generated table, and watches the memory."""
    with contextlib.ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        (folder / "site.toml").write_text(site_text(load.site_of(), []))
        with open(folder / "ranges.csv", "w") as table:
            table.write("time,target,sensor,range\n")
            for _, payload in load.traffic(50, rows // 400):
                each = protocol.decode(payload)
                cells = (each.ranges or {}).items()
                table.writelines(
                    f"{each.time:.1f},{each.target},{name},{value:.3f}\n" for name, value in cells
                )
        words = "replay", folder / "ranges.csv", "--site", folder / "site.toml"
        child, memory = start(cleanup, "tracker", *words, stdout=subprocess.PIPE), {}
        for count, _ in enumerate(child.stdout or ()):
            if (count + 1000) % (rows // 40) == 0:
                memory[f"{8 * (count + 1000):,}"] = megabytes(psutil.Process(child.pid))
        print_markdown(("Rows", *memory), [("MB", *memory.values())])


if __name__ == "__main__":
    main()
