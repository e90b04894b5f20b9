"""Seeded random robots: their tags, their odometry, and what goes wrong with those."""

import cmath
import math
from collections.abc import Iterator

import numpy as np

from scripts.trials import STEP, Chance, RangeErrors, Trial, around_walls, at, between, named, one_of
from tracker.arrays import Floats
from tracker.protocol import RangeMessage
from tracker.site.model import Body, Sensor, Site

_SECONDS = 120.0
_AIDS = {
    "wheels and gyro": 5,
    "wheels": 1,
    "gyro": 0.7,
    "none": 0.7,
    "mecanum": 1.3,
    "wheels, gyro and yaw": 1,
    "yaw": 0.5,
}
_FAULTS = {
    "none": 4,
    "parked": 1,
    "slip": 1,
    "lifted and turned": 1,
    "gyro reversed": 0.6,
    "gyro in degrees": 0.6,
    "tags swapped": 0.6,
    "sideways speed not sent": 1,
    "yaw askew": 1.5,
}


def random_body(seed: int) -> Trial:
    chance = np.random.default_rng([seed, 1])
    size = between(chance, 10, 40) * np.array([1.0, chance.uniform(0.5, 1)])
    places = around_walls(chance, int(chance.choice([4, 4, 5, 6, 8])), size)
    arms = _arms(chance)
    aids = one_of(chance, _AIDS)
    fault = one_of(chance, {name: share for name, share in _FAULTS.items() if _can_show(name, aids, arms)})
    path, motion = _drive(chance, size, aids == "mecanum", fault)
    stated = dict(arms)
    if fault == "tags swapped":
        one, other = chance.choice(list(arms), 2, replace=False).tolist()
        stated[one], stated[other] = arms[other], arms[one]
    sigma = between(chance, 0.03, 0.15)
    site = Site(
        {f"S{index}": Sensor(tuple(place)) for index, place in enumerate(places.tolist())},
        sigma=1.3 * sigma if chance.random() < 0.5 else None,
        bodies={} if "robot" in arms else {"robot": Body({k: (v.real, v.imag) for k, v in stated.items()})},
    )
    ranging = one_of(chance, {"whole rounds": 3, "with gaps": 3, "in turn": 1, "sparse": 1})
    messages = [*_ranges(chance, path, places, arms, sigma, ranging), *_odometry(chance, motion, aids, fault)]
    tags = f"{len(arms)}{', at the origin' * ('robot' in arms)}"
    traits = {"aids": aids, "fault": fault, "tags": tags, "ranges": ranging}
    return Trial(site, sorted(messages, key=lambda each: each[0]), {"robot": path}, traits)


def _arms(chance: Chance) -> dict[str, complex]:
    count = int(chance.choice([0, 1, 1, 2, 2, 3, 4]))
    length = between(chance, 0.25, 1.0)
    first = chance.uniform(0, math.tau)
    middle = complex(*chance.normal(0, 0.2, 2)) * (count > 1)
    arms = {f"tag{k}": middle + cmath.rect(length, first + math.tau * k / count) for k in range(count)}
    return arms or {"robot": 0j}


def _can_show(fault: str, aids: str, arms: dict[str, complex]) -> bool:
    """Swapped tags, and a yaw that is askew, can only show against wheels."""
    has_wheels = aids == "mecanum" or "wheels" in aids
    if fault == "tags swapped":
        return has_wheels and len(arms) > 1
    if fault == "sideways speed not sent":
        return aids == "mecanum" and len(arms) > 1
    if fault == "yaw askew":
        return has_wheels and "yaw" in aids
    if fault.startswith("gyro"):
        return aids == "mecanum" or "gyro" in aids
    return fault == "none" or has_wheels


def _drive(chance: Chance, size: Floats, is_mecanum: bool, fault: str) -> tuple[Floats, Floats]:
    """The path, and the integrals of what the wheels turn: forwards, sideways and round."""
    fastest = between(chance, 0.4, 2.0)
    sharpest = chance.uniform(0.5, 1.5)
    begins = chance.uniform(25, 60)
    ends = begins + {"parked": 50.0, "slip": chance.uniform(2, 8), "lifted and turned": 5.0}.get(fault, 0.0)
    carried = cmath.rect(chance.uniform(0.2, 0.6), chance.uniform(0, math.tau))
    spin = chance.uniform(-0.6, 0.6)
    place = goal = complex(*size / 2)
    yaw = chance.uniform(-math.pi, math.pi)
    crab = 0.0
    velocity = 0j  # in the body's frame
    turn = 0.0
    rows = []
    for time in np.arange(0.0, _SECONDS + 1.0, STEP).tolist():
        if abs(goal - place) < 1.5 * fastest / sharpest:
            goal = complex(*chance.uniform(0.15, 0.85, 2) * size)
            crab = chance.uniform(-1.5, 1.5) * is_mecanum
        bearing = cmath.phase((goal - place) / cmath.rect(1.0, yaw))
        astray = math.remainder(bearing - crab, math.tau)
        wanted = cmath.rect(fastest, bearing) if is_mecanum else fastest * max(math.cos(astray), 0.15)
        wanted_turn = min(max(1.5 * astray, -sharpest), sharpest)
        is_faulty = begins - 2.0 < time < ends and fault != "slip"
        if is_faulty and ends > begins:
            wanted = wanted_turn = 0.0
        change = wanted - velocity
        velocity += change * min(1.5 * STEP / (abs(change) + 1e-12), 1.0)
        turn += min(max(wanted_turn - turn, -3.0 * STEP), 3.0 * STEP)
        move = velocity * cmath.rect(1.0, yaw + turn * STEP / 2)
        rate = turn
        if begins < time < ends and fault == "slip":
            move = rate = turn = 0.0
        elif begins < time < ends and fault == "lifted and turned":
            move = carried
            rate = spin
        place += move * STEP
        yaw += rate * STEP
        rows.append([time, place.real, place.imag, 0.0, yaw, velocity.real, velocity.imag, turn])
    table = np.array(rows)
    return table[:, :5], np.column_stack([table[:, 0], STEP * table[:, 5:].cumsum(axis=0), table[:, 4]])


def _ranges(
    chance: Chance, path: Floats, places: Floats, arms: dict[str, complex], sigma: float, ranging: str
) -> Iterator[tuple[float, RangeMessage]]:
    is_whole = ranging in ("whole rounds", "with gaps")
    period = between(chance, 0.1, 1.0) if is_whole else between(chance, 0.2, 0.6) / len(places)
    period *= 5.0 if ranging == "sparse" else 1.0
    gaps = [(start, start + chance.uniform(1, 6)) for start in chance.uniform(15, _SECONDS, 3)]
    for tag, arm in arms.items():
        errors = RangeErrors(chance, len(places), sigma)
        for turn, time in enumerate(np.arange(chance.uniform(0, period), _SECONDS, period).tolist()):
            if ranging in ("with gaps", "sparse") and any(start < time < end for start, end in gaps):
                continue
            x, y, _, yaw = at(path, time).tolist()
            point = complex(x, y) + arm * cmath.rect(1.0, yaw)
            here = np.array([point.real, point.imag])
            distances = np.linalg.norm(here - places, axis=1)
            is_heard = chance.random(len(places)) < 0.95
            if ranging == "in turn":
                is_heard &= np.arange(len(places)) == turn % len(places)
            elif ranging == "sparse":
                is_heard &= np.arange(len(places)) == chance.choice(distances.argsort()[:3])
            blocked = (chance.random(len(places)) < 0.02) * chance.exponential(0.7, len(places))
            if ranges := named(np.abs(distances + errors.at(here) + blocked), is_heard):
                yield time, RangeMessage(tag, ranges, time=time, complete=is_whole)


def _odometry(chance: Chance, motion: Floats, aids: str, fault: str) -> Iterator[tuple[float, RangeMessage]]:
    period = float(chance.choice([0.04, 0.1, 0.2]))
    ahead = float(chance.choice([0.0, 0.0, 3.0, -1e5]))  # its clock
    wheel_scale = chance.normal(1.0, 0.02)
    gyro_bias = chance.normal(0.0, 0.003)
    gyro_scale = {"gyro reversed": -1.0, "gyro in degrees": math.degrees(1.0)}.get(fault, 1.0)
    askew = chance.uniform(0.4, math.pi) * chance.choice([-1, 1]) * (fault == "yaw askew")
    for time in np.arange(period, _SECONDS * (aids != "none"), period).tolist():
        now = at(motion, time)
        forwards, sideways, turn, _ = ((now - at(motion, time - period)) / period).tolist()
        noise = chance.normal(0, 1, 4).tolist()
        shake = 0.02 * (math.hypot(forwards, sideways) > 1e-9)
        message = RangeMessage("robot", time=time + ahead)
        if aids == "mecanum" or "wheels" in aids:
            message.speed = round(wheel_scale * forwards + shake * noise[0], 4)
        if aids == "mecanum" and fault != "sideways speed not sent":
            message.sideways_speed = round(wheel_scale * sideways + shake * noise[1], 4)
        if aids == "mecanum" or "gyro" in aids:
            message.yaw_rate = gyro_scale * (turn + gyro_bias + 0.01 * noise[2])
        if "yaw" in aids:
            message.yaw = math.remainder(now[3] + askew + 0.03 * (math.sin(time / 7) + noise[3]), math.tau)
        yield time, message
