"""The last stage of a fix: the doubts that lie outside its own rows, its floor, and the books."""

import math

from tracker.compiled import Record, Records, array_of, kernel, part
from tracker.engine.records import AIMED, BY_PEER, EXCLUDED, FITTED, FIX, LEAKED, ROUND, ROW, TALLY
from tracker.engine.state import SENSOR, TARGET
from tracker.engine.step.course import keep_course
from tracker.flags import AMBIGUOUS, GOOD, HEIGHT_ALONE, NO_POSITION, UNSURE_CLOCKS, statuses_of
from tracker.quality.assessment import ALTERNATIVE, COVARIANCE, FLAG_CODE, POSITION, RADIUS, START

_ZZ = 8  # in a covariance
_statuses_of = kernel(statuses_of)


@part(array_of(SENSOR), TARGET, ROUND, array_of(ROW), FIX, TALLY)
def finish_fix(
    sensors: Records, target: Record, epoch: Record, rows: Records, fix: Record, tally: Record
) -> None:
    verdict = fix.verdict[:]
    has_position = not int(verdict[FLAG_CODE]) & NO_POSITION
    if has_position or not fix.is_carried:
        fix.first_row = epoch.first_row
        fix.rows = epoch.rows
        fix.offered = epoch.offered
    for at, row in enumerate(rows):
        if row.use != FITTED and (at < epoch.offered or row.use <= LEAKED):
            fix.lists_rows = True
        if row.use >= AIMED or row.place == BY_PEER:
            fix.has_others = True
        if at < epoch.offered and row.use > EXCLUDED:
            row.residual = math.nan
        if not fix.is_carried:
            tally.excluded += row.use == EXCLUDED or row.use == LEAKED

    storey = target.storey
    fix.likeliest_floor = storey.likeliest
    fix.floor = storey.likeliest * storey.is_sure
    fix.is_on_any_floor = storey.is_unknown
    if storey.likeliest and not math.isnan(fix.track_time):
        keep_course(storey.course, fix)
        fix.track_radius += storey.rise
        fix.track_covariance[_ZZ] += storey.rise**2 / 4
    if has_position:
        verdict[RADIUS] += storey.rise
        verdict[COVARIANCE + _ZZ] += storey.rise**2 / 4
        tally.mirrored += _cover_mirror(fix, _lone_ceiling(sensors, rows[: epoch.offered]))
        if epoch.has_unsure_clocks:
            verdict[FLAG_CODE] = int(verdict[FLAG_CODE]) & ~HEIGHT_ALONE | UNSURE_CLOCKS
        tally.starts[int(verdict[START])] += 1
    _blank_the_absent(fix)
    tally.statuses[_statuses_of(int(verdict[FLAG_CODE]))[0]] += 1


@kernel
def _blank_the_absent(fix: Record) -> None:
    verdict = fix.verdict[:]
    code = int(verdict[FLAG_CODE])
    for at in range(FLAG_CODE + 1, len(verdict)):
        if code & NO_POSITION or (ALTERNATIVE <= at < ALTERNATIVE + 3 and not code & AMBIGUOUS):
            verdict[at] = math.nan
    if math.isnan(fix.track_yaw):
        fix.track_yaw_sigma = fix.track_yaw_rate = fix.track_is_driven = math.nan


@kernel
def _lone_ceiling(sensors: Records, rows: Records) -> float:
    """The z of the level whose sensors far outnumber those of any other, or NaN."""
    ceiling = math.nan
    most = second = 0
    for row in rows:
        own = sensors[row.sensor].ceiling
        if math.isnan(own) or own == ceiling:
            continue
        count = 0
        for other in rows:
            is_heard = other.use <= EXCLUDED and not math.isnan(other.residual)
            count += is_heard and sensors[other.sensor].ceiling == own
        second = max(second, min(count, most))
        if count > most:
            ceiling = own
            most = count
    return ceiling if 2 * most > 3 * second else math.nan


@kernel
def _cover_mirror(fix: Record, ceiling: float) -> bool:
    """Without [floors], either side of such a level is possible. Returns whether there is one.

    Ranges from the others may have leaked, and then support the wrong side.
    """
    if math.isnan(ceiling):
        return False
    if not math.isnan(fix.track_time) and fix.track_covariance[_ZZ] > 0.0:
        gap = 2.0 * abs(fix.track_position[2] - ceiling)
        fix.track_radius += gap
        fix.track_covariance[_ZZ] += gap**2 / 4
    verdict = fix.verdict[:]
    if verdict[COVARIANCE + _ZZ] > 0.0:
        gap = 2.0 * abs(verdict[POSITION + 2] - ceiling)
        verdict[RADIUS] += gap
        verdict[COVARIANCE + _ZZ] += gap**2 / 4
        code = int(verdict[FLAG_CODE])
        if not code & AMBIGUOUS:
            was_good = _statuses_of(code)[0] == GOOD
            verdict[FLAG_CODE] = code | AMBIGUOUS | HEIGHT_ALONE * was_good
            verdict[ALTERNATIVE] = verdict[POSITION]
            verdict[ALTERNATIVE + 1] = verdict[POSITION + 1]
            verdict[ALTERNATIVE + 2] = 2.0 * ceiling - verdict[POSITION + 2]
    return True
