"""A scenario as a stream of messages, in the order in which they arrive."""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from simulators.angles import Aiming
from simulators.noise import FreeClocks, Pose, Sensing, odometry_reading, on_body
from simulators.paths import Path
from simulators.scenario import Odometry, Scenario
from tracker.arrays import Floats
from tracker.protocol import ARRIVAL_CYCLE, MEASUREMENTS, RangeMessage, Truth

_BLOCK = 20  # rounds whose positions are worked out at once


class Arrival(NamedTuple):
    time: float
    order: int
    sender: str | None  # a sensor, or None for the truth, the odometry and the peers
    message: RangeMessage | Truth


Sent = tuple[float, str | None, RangeMessage | Truth]  # when it arrives, its sender and itself


class Simulation:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self._chance = scenario, np.random.default_rng(scenario.seed)
        self.paths = {
            name: Path(target, scenario.site_for(name), scenario.duration, self._chance)
            for target in scenario.targets
            for name in target.names
        }
        free = replace(scenario.site.at_height(None), bounds=None)  # those are the targets'
        self._carriers = {
            each.name: Path(each, free, scenario.duration, self._chance) for each in scenario.carriers
        }
        self._tags = {tag: (name, arm) for name in self.paths for tag, arm in scenario.tags_of(name).items()}
        self._driven = set(filter(scenario.has_odometry, self.paths))
        self.sensing = Sensing(scenario, len(self._tags), self._chance)
        self._clocks, chance = None, np.random.default_rng([scenario.seed, 2])
        if scenario.clocks is not None and scenario.arrivals in ("times", "ticks"):
            self._clocks = FreeClocks(scenario.clocks, scenario.site.sensors, chance)
        self._aiming = scenario.angles and Aiming(
            scenario.angles, scenario.site, np.random.default_rng([scenario.seed, 4])
        )
        self._peers = [tag for tag in self._tags if scenario.peer_reach and scenario.site.kind_of(tag).peer]
        self._peer_chance = np.random.default_rng([scenario.seed, 5])

    def arrivals(self, duration: float) -> Iterator[Arrival]:
        return iter(
            heapq.merge(
                self.motion(duration),
                self._beacons(duration),
                self._ranging(duration),
                key=lambda each: each.time,
            )
        )

    def _beacons(self, duration: float) -> Iterator[Arrival]:
        """References are mounted in clear view, so their paths are never blocked."""
        scenario, site = self.scenario, self.scenario.site
        if self._clocks is None or scenario.clocks is None or not (names := list(site.references)):
            return
        clear = replace(scenario, noise=replace(scenario.noise, blocked=0.0))
        sensing = Sensing(clear, 1, np.random.default_rng([scenario.seed, 3]))
        sensing.offsets, places = self.sensing.offsets, np.array(site.positions)
        for turn in itertools.count():
            if (time := round(turn / len(names) / scenario.clocks.beacon_rate, 6)) >= duration:
                return
            number, name = turn // len(names), names[turn % len(names)]
            ranges = sensing.measure(np.linalg.norm(places - site.references[name], axis=1)[None], time)[0]
            for sensor, metres in zip(site.sensors, ranges.tolist(), strict=True):
                if not math.isnan(metres):
                    message = self._message(name, sensor, metres, time, (sensor, metres))
                    message.epoch = number if scenario.numbered else None
                    yield Arrival(time, 0, sensor, message)

    def motion(self, duration: float) -> Iterator[Arrival]:
        """With the true poses of the bodies, which their tags' rounds do not carry."""
        scenario, chance = self.scenario, np.random.default_rng([self.scenario.seed, 1])
        bodies = [name for name in self.paths if name in self._driven or name in scenario.site.bodies]
        dt, before = 1.0 / (scenario.odometry or Odometry()).rate, dict[str, Pose]()
        for time in itertools.takewhile(
            lambda time: bodies and time < duration, (round(k * dt, 6) for k in itertools.count())
        ):
            for name in bodies:
                point, yaw = (
                    self.paths[name].at(np.array(time)).tolist(),
                    float(self.paths[name].yaws(np.array(time))),
                )
                yield Arrival(time, 0, None, Truth(name, time, point, yaw))
                pose = complex(*point[:2]), yaw
                if scenario.odometry is not None and name in self._driven and name in before:
                    speed, yaw_rate = odometry_reading(scenario.odometry, before[name], pose, dt, chance)
                    message = RangeMessage(
                        name, time=time, speed=round(speed, 4), yaw_rate=round(yaw_rate, 5)
                    )
                    yield Arrival(time, 0, None, message)
                before[name] = pose

    def _ranging(self, duration: float) -> Iterator[Arrival]:
        in_transit: list[Arrival] = []
        order = itertools.count()
        for start, sent in self.rounds(duration):
            while in_transit and in_transit[0].time < start:
                yield heapq.heappop(in_transit)
            for time, sender, message in sent:
                heapq.heappush(in_transit, Arrival(time, next(order), sender, message))
        yield from sorted(in_transit)

    def rounds(self, duration: float) -> Iterator[tuple[float, list[Sent]]]:
        scenario, site, names = self.scenario, self.scenario.site, list(self._tags)
        sensors, places = list(site.sensors), np.array(site.positions)
        lags = np.arange(len(sensors)) * scenario.polling
        turns = np.arange(len(names)) / len(names) / scenario.rate  # targets take turns within a period
        for first in itertools.count(0, _BLOCK):
            starts = np.arange(first, first + _BLOCK) / scenario.rate
            times = (turns[:, None, None] + starts[:, None] + np.r_[lags, lags.mean()]).round(6)
            points = np.array([self._place(tag, own) for tag, own in zip(names, times, strict=True)])
            lines = points[:, :, :-1] - places
            for name, path in self._carriers.items():
                column = sensors.index(name)
                lines[:, :, column] = points[:, :, column] - path.at(times[:, :, column])
            distances = np.linalg.norm(lines, axis=3)
            for index, start in enumerate(starts.tolist()):
                if start >= duration:
                    return
                ranges, stamps = (
                    self.sensing.measure(distances[:, index], start, points[:, index, -1]),
                    times[:, index].tolist(),
                )
                delays = self._chance.exponential(scenario.noise.delay, ranges.shape).tolist()
                angles = self._aiming.measure(lines[:, index]).tolist() if self._aiming else None
                number = first + index if scenario.numbered else None
                sent: list[Sent] = []
                for row, name in enumerate(names):
                    if name not in self._driven:
                        truth = Truth(name, stamps[row][-1], points[row, index, -1].tolist())
                        sent.append((stamps[row][0], None, truth))
                    readings = zip(sensors, ranges[row].tolist(), stamps[row], delays[row], strict=False)
                    heard = [each for each in readings if not math.isnan(each[1])]
                    for sensor, metres, time, delay in heard[scenario.arrivals == "differences" :]:
                        message = self._message(name, sensor, metres, time, heard[0][:2])
                        message.epoch = number
                        if angles is not None:
                            self._add_angles(message, sensor, *angles[row][sensors.index(sensor)])
                        if message.sensors:
                            sent.append((time + delay, sensor, message))
                    if name in self._peers and (between := self._peer_ranges(name, stamps[row][-1])):
                        message = RangeMessage(name, between, time=stamps[row][-1], epoch=number)
                        sent.append((stamps[row][-1], None, message))
                yield start, sent

    def _add_angles(self, message: RangeMessage, sensor: str, azimuth: float, elevation: float) -> None:
        if self.scenario.angles is not None and self.scenario.angles.alone:
            for key in MEASUREMENTS:
                setattr(message, key, None)
        if not math.isnan(azimuth):
            message.azimuths = {sensor: round(azimuth, 4)}
        if not math.isnan(elevation):
            message.elevations = {sensor: round(elevation, 4)}

    def _peer_ranges(self, tag: str, time: float) -> dict[str, float]:
        """To the peers before it, so that each pair is measured once in a round."""
        scenario = self.scenario
        noise = scenario.noise
        chance = self._peer_chance
        sigma = scenario.site.sigmas[0] if noise.sigma is None else noise.sigma
        own = self._place(tag, np.array([time]))
        ranges = {}
        for other in self._peers[: self._peers.index(tag)]:
            distance = float(np.linalg.norm(self._place(other, np.array([time])) - own))
            if distance < scenario.peer_reach and chance.random() >= noise.dropouts:
                excess = chance.exponential(noise.blocked_excess) * (chance.random() < noise.blocked)
                ranges[other] = round(max(chance.normal(distance + excess, sigma), 0.0), 4)
        return ranges

    def _place(self, tag: str, times: Floats) -> Floats:
        path, arm = self.paths[self._tags[tag][0]], self._tags[tag][1]
        return on_body(path.at(times), path.yaws(times), arm) if any(arm) else path.at(times)

    def _message(
        self, target: str, sensor: str, metres: float, time: float, first: tuple[str, float]
    ) -> RangeMessage:
        """`first` is the round's first sensor and its range."""
        scenario, site, message = self.scenario, self.scenario.site, RangeMessage(target, time=time)
        seconds = metres / site.propagation_speed
        seconds += self._clocks.ahead(sensor, time) if self._clocks else 0.0
        if scenario.arrivals == "differences":
            message.differences, message.reference = {sensor: round(metres - first[1], 4)}, first[0]
        elif scenario.arrivals == "ticks" and site.tick is not None:
            ticks = round(time / site.tick) + round(seconds / site.tick)
            message.arrival_ticks = {sensor: ticks % 2 ** (site.tick_bits or 64)}
        elif scenario.arrivals:
            message.arrivals = {sensor: time % ARRIVAL_CYCLE + seconds}
        elif scenario.flight_times:
            message.flight_times = {sensor: seconds}
        else:
            message.ranges = {sensor: round(metres, 4)}
        if sensor in self._carriers:
            message.positions = {
                sensor: tuple(self._carriers[sensor].at(np.array([time]))[0].round(4).tolist())
            }
        return message
