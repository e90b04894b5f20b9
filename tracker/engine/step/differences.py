"""Differences between pairs of sensors become arrivals: each sensor's distance, but for one constant.

The pairs are the edges of a graph, and the distances are potentials on its largest connected part.
"""

import math

from tracker.compiled import Record, Records, array_of, kernel, part
from tracker.engine.records import DIFFERENCE, FITTED, ROUND, ROW, SET_ASIDE
from tracker.engine.state import FRAME, SENSOR, TARGET
from tracker.engine.step.course import position_at, ranked
from tracker.engine.step.workspace import WORKSPACE
from tracker.motion.state import HIDDEN
from tracker.solvers.algebra import TINY, Vector, separation, vector_of

_FAULTY = 5.0  # times a sigma or the usual miss, whichever is larger
_SETTLED = 1e-26  # of the first squared remainder


@part(WORKSPACE, array_of(SENSOR), FRAME, TARGET, ROUND, array_of(ROW))
def join_differences(
    work: Record, sensors: Records, frame: Record, target: Record, epoch: Record, rows: Records
) -> None:
    """The offered rows get their values. Those that are set aside are for the references that join in."""
    end = epoch.offered
    while end < len(rows) and rows[end].kind == DIFFERENCE:
        if not abs(rows[end].value) < 1e12:
            rows[end].value = math.nan
        end += 1
    pairs = rows[epoch.offered : end]
    if target.expected.is_known:
        x, y, z = position_at(target.expected, epoch.start)
        _drop_faulty(work, sensors, pairs, (x, y, 0.0 if frame.setting.height == HIDDEN else z))
    first_node, end_node = _largest_group(work.nodes[:], pairs)
    nodes = work.nodes[first_node:end_node]
    _close_loops(nodes, pairs)

    offered = rows[: epoch.offered]
    joined = 0
    for row in offered:
        joined += row.use == FITTED
    for node in nodes:
        for at, row in enumerate(offered):
            if row.sensor == node.sensor and at < joined:
                row.value = node.potential
            elif row.sensor == node.sensor:
                first = offered[joined]
                row.sensor, first.sensor = first.sensor, row.sensor
                row.place, first.place = first.place, row.place
                first.value = node.potential
                first.use = FITTED
                joined += 1
                break
    for row in offered[joined:]:
        row.use = SET_ASIDE


@kernel
def _drop_faulty(work: Record, sensors: Records, pairs: Records, x: Vector) -> None:
    """Those few that a good track at x rules out, unless all have one reference.

    With one reference a faulty pair spoils one sensor, which the fix finds by itself. In a chain it would
    shift every sensor beyond it, and look like a move.
    """
    count = 0
    reference = -1
    is_chain = False
    for pair in pairs:
        if not math.isnan(pair.value):
            is_chain |= count > 0 and pair.reference != reference
            reference = pair.reference
            expected = _range_to(sensors[pair.sensor], x) - _range_to(sensors[pair.reference], x)
            pair.residual = work.numbers[count] = abs(pair.value - expected)
            count += 1
    if is_chain:
        misses = work.numbers[:count]
        usual = (ranked(misses, (count - 1) // 2) + ranked(misses, count // 2)) / 2.0
        for pair in pairs:
            if not pair.residual < _FAULTY * max(work.largest_sigma, usual):
                pair.value = math.nan


@kernel
def _range_to(sensor: Record, x: Vector) -> float:
    return float(sensor.scale * separation(x, vector_of(sensor.place)) + sensor.offset)


@kernel
def _find(nodes: Records, sensor: int) -> int:
    for at in range(len(nodes)):
        if nodes[at].sensor == sensor:
            return at
    return -1


@kernel
def _largest_group(nodes: Records, pairs: Records) -> tuple[int, int]:
    """Where its nodes begin and end. The breadth-first search gives each a potential."""
    count = best = best_end = 0
    for seed in pairs:
        if math.isnan(seed.value) or _find(nodes[:count], seed.reference) >= 0:
            continue
        first = known = count
        nodes[count].sensor = seed.reference
        nodes[count].potential = 0.0
        count += 1
        while known < count:
            for pair in pairs:
                is_forward = pair.reference == nodes[known].sensor
                if math.isnan(pair.value) or not (is_forward or pair.sensor == nodes[known].sensor):
                    continue
                other = pair.sensor if is_forward else pair.reference
                if _find(nodes[:count], other) < 0:
                    nodes[count].sensor = other
                    nodes[count].potential = nodes[known].potential + (
                        pair.value if is_forward else -pair.value
                    )
                    count += 1
            known += 1
        if count - first > best_end - best:
            best, best_end = first, count
    return best, best_end


@kernel
def _close_loops(nodes: Records, pairs: Records) -> None:
    """Where pairs close a loop they are averaged: least squares, by conjugate gradients on the Laplacian."""
    for node in nodes:
        node.remainder = 0.0
    edges = 0
    for pair in pairs:
        head, tail = _find(nodes, pair.sensor), _find(nodes, pair.reference)
        if head >= 0 and tail >= 0 and head != tail and not math.isnan(pair.value):
            miss = pair.value - (nodes[head].potential - nodes[tail].potential)
            nodes[head].remainder += miss
            nodes[tail].remainder -= miss
            edges += 1
    if edges < len(nodes):
        return

    squared = mean = 0.0
    for node in nodes:
        node.direction = node.remainder
        squared += node.remainder**2
        mean += node.potential / len(nodes)
    settled = _SETTLED * squared + TINY
    for _ in range(2 * len(nodes)):
        if squared < settled:
            break
        curvature = _apply_laplacian(nodes, pairs)
        if not curvature > squared / len(nodes) ** 2:  # only rounding is left, and it shifts them all alike
            break
        before = squared
        squared = 0.0
        for node in nodes:
            node.potential += before / curvature * node.direction
            node.remainder -= before / curvature * node.product
            squared += node.remainder**2
        for node in nodes:
            node.direction = node.remainder + squared / before * node.direction
    for node in nodes:
        node.potential -= mean


@kernel
def _apply_laplacian(nodes: Records, pairs: Records) -> float:
    """Set each product to Ld for the directions d, and return dᵀLd."""
    for node in nodes:
        node.product = 0.0
    curvature = 0.0
    for pair in pairs:
        head, tail = _find(nodes, pair.sensor), _find(nodes, pair.reference)
        if head >= 0 and tail >= 0 and not math.isnan(pair.value):
            gap = nodes[head].direction - nodes[tail].direction
            nodes[head].product += gap
            nodes[tail].product -= gap
            curvature += gap * gap
    return curvature
