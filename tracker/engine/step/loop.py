"""The compiled loop over the rounds that have closed. Each goes through these stages, in this order:

    odometry ▶ differences ▶ floor ▶ fit ▶ track ▶ cross-check ▶ body ▶ finish

A stage reads and writes records, so a fix never depends on how many rounds were solved together.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from tracker.compiled import PARTS, Floats, Record, Records, array_of, entry, kernel, variable
from tracker.engine.records import (
    BODY_HEIGHT,
    DIFFERENCE,
    FIX,
    LOSE,
    MEASURE,
    RESTART,
    ROUND,
    ROW,
    SPEED,
    TALLY,
    TRIAL,
)
from tracker.engine.state import FLOOR, FRAME, SENSOR, SLABS, TARGET
from tracker.engine.step.body import check_body, finish_body, take_odometry, take_tag
from tracker.engine.step.course import keep_course
from tracker.engine.step.cross_check import cross_check
from tracker.engine.step.differences import join_differences
from tracker.engine.step.finish import finish_fix
from tracker.engine.step.fit import fit_round
from tracker.engine.step.floors.deciding import carry_floor, decide_floor, usable_height
from tracker.engine.step.floors.lifts import count_unheard
from tracker.engine.step.peers import pass_on, place_peers
from tracker.engine.step.prefetching import prefetch_all_but_beliefs, prefetch_belief
from tracker.engine.step.rig import move_to_origin
from tracker.engine.step.track import follow_round, screen
from tracker.engine.step.uses import OPTIONAL_PARTS
from tracker.engine.step.workspace import WORKSPACE
from tracker.flags import LOST, NONE
from tracker.motion.mapped.atlas import ATLAS, Atlas
from tracker.motion.models.kinds import HEIGHT
from tracker.quality.assessment import FLAG_CODE


@functools.cache
def load(uses: frozenset[str] = frozenset(OPTIONAL_PARTS)) -> Callable[..., None]:
    """It must not be given a site or rows that need more than these `uses`."""
    unused = {name for use, names in OPTIONAL_PARTS.items() if use not in uses for name in names}
    for name, each in PARTS.items():
        if name not in unused:
            each.load()
    return load_alone()


@functools.cache
def load_alone() -> Callable[..., None]:
    """Without its parts, so it must not be run."""
    site = array_of(SENSOR), ATLAS, array_of(FRAME, 2), array_of(FLOOR), array_of(SLABS)
    remembered = array_of(TARGET), array_of(float, 2), array_of(TALLY)
    given = array_of(ROUND), array_of(ROW), array_of(float, 2)
    return entry(_run, array_of(WORKSPACE), *site, *remembered, *given, array_of(float, 2), array_of(TARGET))


def _run(
    workspaces: Records,
    sensors: Records,
    atlas: Atlas,
    frames: Records,
    floors: Records,
    slabs: Records,
    targets: Records,
    floor_chances: Floats,
    tallies: Records,
    rounds: Records,
    all_rows: Records,
    places: Floats,
    numbers: Floats,
    snapshots: Records,
) -> None:
    """`numbers` gets the fixes. Unless `snapshots` is empty, it gets the target as each fix has left it.

    A fix that says `lost` has no snapshot.
    """
    work = workspaces[0]
    flat = numbers.reshape(numbers.size)
    for at in range(len(flat)):
        flat[at] = math.nan
    fixes = flat.view(FIX)
    made = 0
    for number, epoch in enumerate(rounds):
        upcoming = rounds[min(number + 1, len(rounds) - 1)].target
        target = targets[epoch.target]
        rows = all_rows[epoch.first_row : epoch.first_row + epoch.rows]
        others = rows[epoch.offered :]
        if epoch.action == RESTART:
            _forget(targets[epoch.target : epoch.target + 1])
        if _find(others, variable(SPEED)) >= 0:
            take_odometry(work, frames[target.kind, target.storey.likeliest], target, others)
            count_unheard(floors, target.storey, target.track.odometry, epoch.newest)
        if not epoch.seq:
            continue

        first = made
        fix = fixes[first]
        made += 1
        _begin(fix, epoch, epoch.target, epoch.seq, _value(others, variable(HEIGHT)))
        if epoch.action == LOSE:
            fix.verdict[FLAG_CODE] = LOST
            fix.time += epoch.ahead
            tallies[0].statuses[NONE] += 1
            continue
        has_differences = epoch.action == MEASURE and _find(others, variable(DIFFERENCE)) >= 0
        frame = frames[target.kind, target.storey.likeliest]
        if has_differences:
            join_differences(work, sensors, frame, target, epoch, rows)
        if epoch.action == MEASURE and len(floors):
            decide_floor(
                work,
                sensors,
                atlas,
                floors,
                slabs[0],
                frame,
                target,
                floor_chances[epoch.target],
                epoch,
                rows,
                fix.height,
            )
            fix.height = usable_height(floors, target.storey, fix.height)
            frame = frames[target.kind, target.storey.likeliest]
        if epoch.action == MEASURE and frame.has_peers:
            place_peers(sensors, targets, frame, epoch, rows)
            frame = frames[target.kind, target.storey.likeliest]
        prefetch_all_but_beliefs(targets, upcoming)
        fit_round(work, sensors, atlas, frame, target, epoch, rows, places, fix)
        if epoch.action == TRIAL:
            continue
        if work.heard:
            prefetch_belief(targets[upcoming], variable(0))
            screen(work, sensors, frame, target, epoch.now, fix)
            follow_round(work, atlas, frame, target, work.height, epoch.action == MEASURE, fix)
            prefetch_belief(targets[upcoming], variable(1))
            if not math.isnan(fix.track_time):
                cross_check(work, frame, target, fix)
            prefetch_belief(targets[upcoming], variable(2))
        if target.track.is_body:
            check_body(target, variable(0), 0j, fix, fix)
            finish_body(frame, target, False, fix)
        if frame.has_peers:
            pass_on(target, work.heard > 0, fix)
        if has_differences:
            keep_course(target.expected, fix)
            target.expected.is_known &= fix.track_good > 0.0

        if epoch.body_seq:
            body = targets[epoch.body]
            body_fix = fixes[made]
            made += 1
            _begin(body_fix, epoch, epoch.body, epoch.body_seq, _value(others, variable(BODY_HEIGHT)))
            body_fix.time = fix.time
            body_fix.is_carried = True
            if len(floors):
                carry_floor(body, target)
                body_fix.height = usable_height(floors, body.storey, body_fix.height)
            body_frame = frames[body.kind, body.storey.likeliest]
            arm = complex(epoch.arm_x, epoch.arm_y)
            is_in_doubt = take_tag(work, body, epoch, frame.origin[2] - body_frame.origin[2], fix, body_fix)
            if work.heard:
                follow_round(work, atlas, body_frame, body, body_fix.height, False, body_fix)
                check_body(body, epoch.tag_number, arm, fix, body_fix)
            finish_body(body_frame, body, is_in_doubt, body_fix)
            move_to_origin(body_fix, arm, epoch.arm_z)

        for at in range(first, made):
            slot = int(fixes[at].target)
            finish_fix(sensors, targets[slot], epoch, rows, fixes[at], tallies[0])
            fixes[at].time += epoch.ahead
            fixes[at].track_time += epoch.ahead
            fixes[at].begins_path = not targets[slot].has_path
            targets[slot].has_path = True
            if len(snapshots):
                _copy(targets[slot : slot + 1], snapshots[at : at + 1])


@kernel
def _find(rows: Records, kind: int) -> int:
    for at in range(len(rows)):
        if rows[at].kind == kind:
            return at
    return -1


@kernel
def _value(rows: Records, kind: int) -> float:
    at = _find(rows, kind)
    return float(rows[at].value) if at >= 0 else math.nan


@kernel
def _begin(fix: Record, epoch: Record, slot: int, seq: int, height: float) -> None:
    fix.target = slot
    fix.seq = seq
    fix.time = epoch.start
    fix.now = epoch.now
    fix.height = height
    fix.first_row = fix.rows = fix.offered = 0
    fix.lists_rows = fix.has_others = fix.is_carried = fix.begins_path = fix.is_on_any_floor = False
    fix.likeliest_floor = fix.floor = 0


@kernel
def _forget(targets: Records) -> None:
    """All but its kind."""
    kind = targets[0].kind
    words = targets.view(np.int64)
    for at in range(len(words)):
        words[at] = 0
    targets[0].kind = kind


@kernel
def _copy(targets: Records, copies: Records) -> None:
    words, copied = targets.view(np.int64), copies.view(np.int64)
    for at in range(len(words)):
        copied[at] = words[at]
