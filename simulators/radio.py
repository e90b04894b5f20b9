"""A simulation as the lines that a radio prints."""

import collections
import contextlib
import os
from collections.abc import Callable, Iterator

import serial

from simulators.publishing import paced
from simulators.simulation import Simulation
from tracker.errors import InputError
from tracker.logs import log
from tracker.protocol import RangeMessage
from tracker.site.model import Site

Round = dict[int, float]  # each sensor's range, by its place in the site


def dwm1001_line(site: Site, tag: int, count: int, time: float, ranges: Round) -> str:
    """Its `lec` stream has the four nearest anchors."""
    places, nearest = site.positions, sorted(ranges, key=ranges.__getitem__)[:4]
    anchors = (
        f",AN{slot},{at:04X}," + ",".join(f"{each:z.2f}" for each in (*(*places[at], 0.0)[:3], ranges[at]))
        for slot, at in enumerate(nearest)
    )
    return f"DIST,{len(nearest)}{''.join(anchors)}"


def trek1000_line(site: Site, tag: int, count: int, time: float, ranges: Round) -> str:
    slots = range(4 if len(site.sensors) <= 4 else 8)
    values = " ".join(f"{min(round(1000 * ranges.get(at, 0.0)), 2**31 - 1):08x}" for at in slots)
    mask, clock = sum(1 << at for at in ranges), round(1000 * time) % 2**32
    return f"mc {mask:02x} {values} {count % 65536:04x} {count % 256:02x} {clock:08x} a{tag}:0"


KITS = {"dwm1001": (dwm1001_line, "{:04X}"), "trek1000": (trek1000_line, "{}")}  # and how each names a sensor


def lines(simulation: Simulation, kit: str, duration: float) -> Iterator[tuple[float, str]]:
    """With their times. A DWM1001 is one tag, so it takes the scenario's first."""
    scenario, site = simulation.scenario, simulation.scenario.site
    is_plain = not (scenario.arrivals or scenario.flight_times or scenario.angles or scenario.peer_reach)
    if not is_plain or (kit == "trek1000" and len(site.sensors) > 8):
        raise InputError("a radio needs a scenario with plain ranges, and a TREK1000 at most eight sensors")
    tags = [tag for name in simulation.paths for tag in scenario.tags_of(name)][
        : 1 if kit == "dwm1001" else None
    ]
    sensors, counts = list(site.sensors), collections.Counter[str]()
    rounds: dict[str, tuple[int | None, float, Round]] = {}
    for time, _, _, message in simulation.arrivals(duration):
        if isinstance(message, RangeMessage) and message.ranges and message.target in tags:
            tag, number = message.target, message.epoch
            if tag in rounds and (number or 0) > (rounds[tag][0] or 0):
                counts[tag] += 1
                yield time, KITS[kit][0](site, tags.index(tag), counts[tag], *rounds.pop(tag)[1:])
            own = rounds.setdefault(tag, (number, message.time or 0.0, {}))
            if number == own[0]:
                own[2].update((sensors.index(name), value) for name, value in message.ranges.items())


@contextlib.contextmanager
def _port(path: str | None, baud: int) -> Iterator[Callable[[bytes], object]]:
    if path is not None:
        try:
            port = serial.Serial(path, baud)
        except (serial.SerialException, ValueError) as error:
            raise InputError(f"cannot open {path}: {error}") from None
        with port:
            yield port.write
        return
    import tty

    own, other = os.openpty()
    tty.setraw(other)
    os.set_blocking(own, False)

    def write(data: bytes) -> None:
        with contextlib.suppress(BlockingIOError):  # like a radio, it neither waits for a reader nor obeys it
            os.write(own, data)
            os.read(own, 4096)

    print(os.ttyname(other), flush=True)
    with open(own, "wb", 0), open(other, "wb", 0):
        yield write


def broadcast(simulation: Simulation, kit: str, duration: float, path: str | None, baud: int) -> None:
    names = {name: KITS[kit][1].format(at) for at, name in enumerate(simulation.scenario.site.sensors)}
    log.info("the sensors have these ids on the line", ids=names)
    with _port(path, baud) as write:
        for _, line in paced(lines(simulation, kit, duration), lambda each: each[0], 1.0):
            write(f"{line}\r\n".encode())
