"""Which floor a target is on: a Bayes filter over the floors, from which sensors hear it and how they fit.

Each floor has a cost, which is −2 ln of its odds against the best. A range that has come through a slab is
rarely heard and reads long, so it counts against a floor less than one of that floor's own that does not fit.
A target's costs fade with silence. They are forgotten with its track, and when the floors change.
"""

import math

from tracker.compiled import Floats, Record, Records, array_of, kernel, part
from tracker.engine.records import FITTED, LEAKED, ROUND, ROW, SET_ASIDE, TRACKED
from tracker.engine.state import FLOOR_COST, FRAME, SENSOR, TARGET
from tracker.engine.step.course import position_at, ranked
from tracker.engine.step.workspace import WORKSPACE
from tracker.motion.mapped.atlas import ATLAS, Atlas, expect, sheet_for
from tracker.motion.models.kinds import IS_SIGHTING, SHARES_OFFSET
from tracker.motion.tuning import LONG_COST, SHORT_COST
from tracker.quality.uncertainty import SIGMAS_IN_RADIUS
from tracker.solvers.algebra import ZERO, separation, vector_of

_SURE = 8.0  # the cost of a floor that is ruled out,
_MOST = 20.0  # and the most that is held against one
_HEARD_THROUGH = 4.0  # the cost of being heard from another floor,
_LONG_THROUGH = 2.0  # and of then reading long
_LASTS = 1.0  # seconds for which errors last, so that more rounds in it are no more evidence
_FADES = 60.0  # seconds
_HAND = 1.2  # metres above the floor, where the site does not say,
_HAND_DOUBT = 0.7  # give or take this
_UNSEEN_MOVE = 0.3  # metres a second, since the last track
LEAK = 1.0  # metres by which a range through a slab reads long, give or take as much
_PLAIN_ROUNDS = 4  # of which one is weighed even if the floor's own sensors are in a large majority


@part(
    WORKSPACE,
    array_of(SENSOR),
    ATLAS,
    array_of(float, 2),
    FRAME,
    TARGET,
    array_of(FLOOR_COST),
    ROUND,
    array_of(ROW),
    float,
)
def decide_floor(
    work: Record,
    sensors: Records,
    atlas: Atlas,
    floors: Floats,
    frame: Record,
    target: Record,
    costs: Records,
    epoch: Record,
    rows: Records,
    height: float,
) -> None:
    """`floors` has the lowest and the highest z of each. A measured `height` decides."""
    storey = target.storey
    offered = rows[: epoch.offered]
    heard, foreign = _count(sensors, offered, storey.likeliest)
    is_due = heard > 0
    if is_due and math.isnan(height):
        is_due = not _is_plain(storey, heard, foreign)
    if is_due:
        measured = _floor_at(floors, height)
        if measured:
            costs[0].floor = measured
            costs[0].cost = 0.0
            storey.costs_used = 1
        else:
            _weigh(work, sensors, atlas, floors, frame, storey, costs, offered, epoch.newest)
        best = possible = 0
        for at in range(storey.costs_used):
            best = at if costs[at].cost < costs[best].cost else best
            possible += costs[at].cost < _SURE
        storey.is_sure = possible == 1
        if storey.costs_used:
            move_to_floor(target, costs[best].floor)
        heard, foreign = _count(sensors, offered, storey.likeliest)
    if foreign:
        _handle_leaks(sensors, storey, rows, heard - foreign)


@kernel
def move_to_floor(target: Record, floor: int) -> None:
    """What was heard on the last floor says nothing about the place on this one."""
    if floor != target.storey.likeliest:
        target.storey.likeliest = floor
        target.track.looks_used = 0
        target.has_path = False


@kernel
def carry_floor(body: Record, tag: Record) -> None:
    if tag.storey.likeliest and (tag.storey.is_sure or not body.storey.likeliest):
        move_to_floor(body, tag.storey.likeliest)
    body.storey.is_sure = tag.storey.is_sure


@kernel
def _floor_at(floors: Floats, z: float) -> int:
    for at in range(len(floors)):
        if floors[at, 0] <= z <= floors[at, 1]:
            return at + 1
    return 0


@kernel
def _count(sensors: Records, rows: Records, floor: int) -> tuple[int, int]:
    """The sensors that were heard, and those of them that are on other floors."""
    heard = foreign = 0
    for row in rows:
        if row.use == FITTED:
            heard += 1
            foreign += sensors[row.sensor].floor != floor
    return heard, foreign


@kernel
def _is_plain(storey: Record, heard: int, foreign: int) -> bool:
    storey.skipped = (storey.skipped + 1) % _PLAIN_ROUNDS
    return bool(storey.is_sure and 3 * foreign < heard and not (foreign and storey.skipped == 0))


@kernel
def _is_evidence(row: Record) -> bool:
    return bool(row.use == FITTED and abs(row.value) < 1e12)


@kernel
def _weigh(
    work: Record,
    sensors: Records,
    atlas: Atlas,
    floors: Floats,
    frame: Record,
    storey: Record,
    costs: Records,
    rows: Records,
    time: float,
) -> None:
    height = frame.height
    used = storey.costs_used
    has_evidence = False
    for row in rows:
        if _is_evidence(row):
            has_evidence = True
            is_new = True
            for known in costs[:used]:
                is_new &= known.floor != sensors[row.sensor].floor
            if is_new:
                costs[used].floor = sensors[row.sensor].floor
                costs[used].cost = _MOST
                used += 1
    if not has_evidence:
        return

    elapsed = abs(time - storey.weighed_at) if storey.is_weighed else math.inf
    least = math.inf
    for each in costs[:used]:
        z = floors[each.floor - 1, 0] + (_HAND if math.isnan(height) else height)
        news = _cost(work, sensors, atlas, frame, storey.course, rows, time, each.floor, z)
        each.cost = math.exp(-elapsed / _FADES) * each.cost + min(elapsed / _LASTS, 1.0) * news
        least = min(least, each.cost)
    storey.costs_used = 0
    for each in costs[:used]:
        if each.cost - least < _MOST:
            costs[storey.costs_used].floor = each.floor
            costs[storey.costs_used].cost = each.cost - least
            storey.costs_used += 1
    storey.weighed_at = time
    storey.is_weighed = True


@kernel
def _cost(
    work: Record,
    sensors: Records,
    atlas: Atlas,
    frame: Record,
    course: Record,
    rows: Records,
    time: float,
    floor: int,
    z: float,
) -> float:
    """Of one round, if the target is on this floor and at this z."""
    cost = 0.0
    for row in rows:
        cost += _HEARD_THROUGH * (_is_evidence(row) and sensors[row.sensor].floor != floor)
    lag = time - course.time
    if not course.is_known or abs(lag) > _FADES:
        return cost

    x, y, _ = position_at(course, time)
    count = 0
    for row in rows:
        if _is_evidence(row):
            sensor = sensors[row.sensor]
            distance = separation((x, y, z), vector_of(sensor.place))
            work.numbers[count] = (row.value - sensor.offset) / sensor.scale - distance
            if sheet := 0 if row.place else sheet_for(atlas, sensor, floor):
                place = x - frame.origin[0], y - frame.origin[1], z
                work.numbers[count] -= expect(atlas, sheet, place, ZERO, 0.0).mean
            count += 1
    errors = work.numbers[:count]
    shared = ranked(errors, (count - 1) // 2) if SHARES_OFFSET[rows[0].kind] else 0.0
    doubt = math.hypot(course.radius / SIGMAS_IN_RADIUS, _UNSEEN_MOVE * lag)
    count = 0
    for row in rows:
        if _is_evidence(row):
            sensor = sensors[row.sensor]
            distance = separation((x, y, z), vector_of(sensor.place))
            upright = _HAND_DOUBT * math.isnan(frame.height) * (z - sensor.place[2]) / (distance + doubt)
            error = errors[count] - shared
            most = SHORT_COST if error < 0.0 else LONG_COST if sensor.floor == floor else _LONG_THROUGH
            cost += min(error**2 / (sensor.sigma**2 + doubt**2 + upright**2), most)
            count += 1
    return cost


@kernel
def _handle_leaks(sensors: Records, storey: Record, rows: Records, own: int) -> None:
    """The other floors' sensors are left out and listed, unless even a leak would add to the track."""
    is_short = own < 3 + SHARES_OFFSET[rows[0].kind]
    needs_leaks = is_short and not (storey.course.is_known and storey.course.radius < LEAK)
    for row in rows:
        if row.use == FITTED and sensors[row.sensor].floor != storey.likeliest:
            if needs_leaks:
                row.value -= LEAK
                row.sigma = math.hypot(row.sigma or sensors[row.sensor].sigma, LEAK)
            else:
                row.use = LEAKED
        elif row.use == TRACKED and IS_SIGHTING[row.kind] and not needs_leaks:
            is_fitted = False
            for other in rows:
                is_fitted |= other.use == FITTED and other.sensor == row.sensor
            row.use = TRACKED if is_fitted else SET_ASIDE
