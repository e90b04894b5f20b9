"""The sensors that a target hears: a slot for each, and the geometry that they give."""

import math

from tracker.compiled import Record, kernel
from tracker.motion.state import IN_EARSHOT, SLOTS, slot_place
from tracker.solvers.algebra import ORIGIN, ZERO, Symmetric, Vector, dot, minus, moved, plus_outer, scaled


@kernel
def assign_slot(target: Record, observation: Record) -> bool:
    """Keep the observation in its sensor's slot. True if the sensor is new to that slot.

    A new sensor takes a free slot, or one long out of earshot, or the shared one.
    """
    slot = oldest = 0
    while slot < target.slots and target.slot_sensor[slot] != observation.sensor:
        oldest = slot if target.slot_epoch[slot] < target.slot_epoch[oldest] else oldest
        slot += 1
    is_new = slot == target.slots
    if is_new and slot < SLOTS:
        target.slots += 1
    elif is_new and target.epochs - target.slot_epoch[oldest] > IN_EARSHOT:
        slot = oldest
    observation.slot, target.slot_sensor[slot], target.slot_epoch[slot] = (
        slot,
        observation.sensor,
        target.epochs,
    )
    if is_new or observation.time >= target.slot_time[slot]:
        repeats = not is_new and observation.range == target.slot_range[slot]
        target.repeats[slot] = target.repeats[slot] + 1 if repeats else 0
        place = target.slot_place[slot]
        place[0], place[1], place[2] = observation.x, observation.y, observation.z
        target.slot_range[slot], target.slot_time[slot] = observation.range, observation.time
        target.slot_sigma[slot] = observation.sigma
    return is_new and slot < SLOTS


@kernel
def is_recent(target: Record, slot: int) -> bool:
    return bool(target.epochs - target.slot_epoch[slot] < IN_EARSHOT)


@kernel
def take_measure(target: Record) -> None:
    """Note the size of the problem. Sensors count for longer here, so that it changes slowly."""
    count, sigma, reach, plane, squares = 0, 0.0, 0.0, 0.0, 0.0
    for slot in range(target.slots):
        if target.epochs - target.slot_epoch[slot] < 4 * IN_EARSHOT:
            z = target.slot_place[slot, 2]
            count, sigma, reach = count + 1, sigma + target.slot_sigma[slot], reach + target.slot_range[slot]
            plane, squares = plane + z, squares + z * z
    target.sigma, target.plane = sigma / count, plane / count
    target.thickness = math.sqrt(max(squares / count - target.plane**2, 0.0))
    reach = reach / count + 5.0 * target.sigma
    target.reach = reach if target.epochs < IN_EARSHOT else min(reach, 1.5 * target.reach)  # despite a spike


@kernel
def geometry(target: Record, hypothesis: Record, x: Vector) -> tuple[float, Vector, Symmetric]:
    """Σw, Σwu and Σwuuᵀ, for the directions u from the recent sensors to x and their clear shares w."""
    total, lean, information = 0.0, ORIGIN, ZERO
    for slot in range(target.slots):
        if is_recent(target, slot):
            line, weight = minus(x, slot_place(target, slot)), 1.0 - hypothesis.blocked[slot]
            direction = scaled(1.0 / (math.sqrt(dot(line, line)) + 1e-12), line)
            total, lean = total + weight, moved(lean, weight, direction)
            information = plus_outer(information, weight, direction)
    return total, lean, information
