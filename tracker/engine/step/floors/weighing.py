"""What one round says of each floor: which sensors heard it, how its ranges fit, and any measured height."""

import math

from tracker.compiled import Record, Records, kernel
from tracker.engine.records import AIMED, BY_PEER, FITTED
from tracker.engine.step.course import position_at
from tracker.engine.step.floors.fitting import Guess, fit_floor
from tracker.engine.step.floors.slabs import marginalise, weigh_hearing
from tracker.motion.mapped.atlas import Atlas, expect, sheet_for
from tracker.motion.models.kinds import SHARES_OFFSET
from tracker.quality.uncertainty import SIGMAS_IN_RADIUS
from tracker.solvers.algebra import ZERO

_HAND = 1.2  # metres above the floor, where the site does not say,
_HAND_DOUBT = 0.2  # give or take this share of the storey
_SLAB = 0.5  # metres below the next floor, in which no target is
_STATED_DOUBT = 0.01  # metres
_HEIGHT_DOUBT = 1.0  # metres by which a measured height may be off, as a barometer's is
_HEIGHT_COST = 3.0  # the most that it counts against a floor in a second, since its error lasts
_UNSEEN_MOVE = 1.0  # metres a second, since the last track
_ANYWHERE = 10.0  # metres from the middle of the sensors that hear a target
_UNHEARD_OF = 25.0  # the cost of its hearing, over the best floor's, from which a floor is not fitted


@kernel
def take_paths(work: Record, sensors: Records, target: Record, rows: Records) -> int:
    """Fill and count the round's calibrated lengths. A sensor that gave only an angle has NaN for one."""
    learnt = target.fix_variance or 1.0
    shared = target.track.calibration
    count = 0
    for row in rows:
        is_length = (
            row.use == FITTED and abs(row.value) < 1e12 and (SHARES_OFFSET[row.kind] or row.value >= 0.0)
        )
        is_angle = row.use == AIMED and count < len(work.paths)
        for path in work.paths[: count * is_angle]:
            is_angle &= path.sensor != row.sensor
        if (is_length or is_angle) and row.place != BY_PEER:
            sensor = sensors[row.sensor]
            path = work.paths[count]
            path.x, path.y, path.z = sensor.place
            path.sensor = row.sensor
            path.floor = sensor.floor
            length = ((row.value - sensor.offset) / sensor.scale - shared.offset) / (1.0 + shared.scale)
            path.length = length if is_length else math.nan
            widening = 1.0 if row.sigma or sensor.sigma_stated else learnt
            path.variance = widening * (row.sigma or sensor.sigma) ** 2 + sensor.misplacement
            count += 1
    return count


@kernel
def weigh_round(
    paths: Records,
    sensors: Records,
    atlas: Atlas,
    floors: Records,
    slabs: Record,
    frame: Record,
    storey: Record,
    time: float,
    height: float,
    has_offset: bool,
) -> None:
    """Set each floor's `news`, which is −2 ln of its likelihood, and its posterior chances of the slabs."""
    x, y, flat = _whereabouts(paths, storey.course, time)
    _count_in_reach(paths, sensors, floors, x, y)
    if len(atlas.sheets) and flat < 1.0:
        _take_off_mapped_errors(paths, sensors, atlas, frame, storey, x, y)
    least = math.inf
    for at, floor in enumerate(floors):
        weigh_hearing(floors, at + 1, floor.leaks[:])
        floor.news = marginalise(slabs.leaks[:], floor.leaks[:])
        least = min(least, floor.news)
    best_fit = math.inf
    for at, floor in enumerate(floors):
        floor.misfit = math.nan
        if floor.news < least + _UNHEARD_OF or at + 1 == storey.likeliest:
            z, upright = _usual_height(floor, frame, math.nan if storey.doubts_height else height)
            guess = Guess((x, y, z), flat, upright)
            _fit_each_delay(paths, floor, at + 1, slabs, guess, has_offset)
            best_fit = min(best_fit, floor.misfit)
    for floor in floors:
        floor.news += best_fit if math.isnan(floor.misfit) else floor.misfit
        if not math.isnan(height):
            z, upright = _usual_height(floor, frame, math.nan)
            floor.news += min((height - z) ** 2 / (upright + _HEIGHT_DOUBT**2), _HEIGHT_COST)


@kernel
def _fit_each_delay(
    paths: Records, floor: Record, number: int, slabs: Record, guess: Guess, has_offset: bool
) -> None:
    lengths = 0
    for path in paths:
        lengths += not math.isnan(path.length)
    cost = 0.0
    z = guess.place[2]
    lowest = math.inf
    for kind in range(len(floor.delays)):
        if lengths and (kind == 0 or floor.heard < len(paths)):
            cost, z = fit_floor(paths[:lengths], number, kind, guess, has_offset)
        floor.delays[kind] = -cost / 2.0
        if cost < lowest:
            lowest = cost
            floor.z = z
    floor.misfit = marginalise(slabs.delays[:], floor.delays[:])


@kernel
def _usual_height(floor: Record, frame: Record, measured: float) -> tuple[float, float]:
    """The z of a target on this floor, and its variance."""
    storey = floor.high - floor.low
    if floor.low <= measured <= floor.high - _SLAB:
        return measured, _HEIGHT_DOUBT**2
    if math.isnan(frame.height):
        return floor.low + min(_HAND, storey / 2.0), (_HAND_DOUBT * storey) ** 2
    return floor.low + frame.height, _STATED_DOUBT**2


@kernel
def _whereabouts(paths: Records, course: Record, time: float) -> tuple[float, float, float]:
    """x and y, and the variance of each."""
    lag = time - course.time
    doubt = math.hypot(course.radius / SIGMAS_IN_RADIUS, _UNSEEN_MOVE * lag)
    if course.is_known and doubt < _ANYWHERE:
        x, y, _ = position_at(course, course.time + min(max(lag, -1.0), 1.0))
        return x, y, max(doubt, _STATED_DOUBT) ** 2
    x = y = 0.0
    for path in paths:
        x += path.x / len(paths)
        y += path.y / len(paths)
    return x, y + _STATED_DOUBT, _ANYWHERE**2  # off the line of two sensors, where no range has a slope


@kernel
def _count_in_reach(paths: Records, sensors: Records, floors: Records, x: float, y: float) -> None:
    """Those that are no further across the plan than one that has heard the target."""
    for floor in floors:
        floor.heard = floor.in_reach = 0
    furthest = 0.0
    for path in paths:
        floors[path.floor - 1].heard += 1
        furthest = max(furthest, (path.x - x) ** 2 + (path.y - y) ** 2)
    for sensor in sensors:
        if (sensor.place[0] - x) ** 2 + (sensor.place[1] - y) ** 2 <= furthest and sensor.floor:
            floors[sensor.floor - 1].in_reach += 1


@kernel
def _take_off_mapped_errors(
    paths: Records, sensors: Records, atlas: Atlas, frame: Record, storey: Record, x: float, y: float
) -> None:
    """Those of the floor that it has been on."""
    place = x - frame.origin[0], y - frame.origin[1], storey.course.position[2]
    for path in paths:
        sheet = sheet_for(atlas, sensors[path.sensor], storey.likeliest)
        if sheet and path.floor == storey.likeliest:
            path.length -= expect(atlas, sheet, place, ZERO, 0.0).mean
