"""Ranges between targets. A peer counts as a sensor at its track's place, with its track's doubt.

No error may return to its source as evidence. So evidence flows along a graph without cycles, as routes do in
the Babel protocol. A target's rank is its number of hops from the fixed sensors, and its fix, its radius and
its status rest on peers of a lower rank. It may raise its rank only by a peer whose link to the fixed sensors
is newer than any that it has passed on itself. So a group that has lost them cannot hold itself up.

A range to any other peer is an echo. It pulls at the filter, which brings a group near to its joint fit.

All of this is forgotten with the track. A peer that has been silent for a few periods is not used.
"""

import math

from tracker import timing
from tracker.compiled import Record, Records, array_of, kernel, part
from tracker.engine.records import BY_PEER, FITTED, FIX, ROUND, ROW, SET_ASIDE, TRACKED
from tracker.engine.state import FRAME, SENSOR, TARGET
from tracker.engine.step.course import keep_course, position_at
from tracker.engine.step.floors.deciding import move_to_floor
from tracker.motion import tuning
from tracker.motion.models.kinds import IS_SIGHTING
from tracker.motion.state import SLOTS
from tracker.quality.uncertainty import SIGMAS_IN_RADIUS
from tracker.solvers.algebra import TINY, applied, dot, minus, vector_of

_PERIODS = 3.0  # for which a peer's track and its link to the fixed sensors count,
_LEAST_LAPSE = 1.0  # or these seconds
_SHARED = 0.3  # of a peer's variance, which the other peers have too
_HIGHEST = 64  # rank
_agrees = kernel(timing.agrees)


@part(array_of(SENSOR), array_of(TARGET), FRAME, ROUND, array_of(ROW))
def place_peers(sensors: Records, targets: Records, frame: Record, epoch: Record, rows: Records) -> None:
    """Give each range to a peer that peer's place and doubt, or set it aside."""
    target = targets[epoch.target]
    own = target.peer
    for row in rows:
        if row.place == BY_PEER:
            _note_neighbour(own, sensors[row.sensor].slot)
    _rank(targets, target, frame, epoch, _fixed_sensors(target, rows))
    evidence = 0
    for row in rows:
        if row.place == BY_PEER and row.use in (FITTED, TRACKED):
            other = targets[sensors[row.sensor].slot]
            if _is_current(target, other, epoch):
                _stand_in(row, sensors[row.sensor], other.peer, own, epoch.now)
                row.is_echo = not (other.peer.is_good and other.peer.rank < own.rank)
            else:
                row.use = SET_ASIDE
        evidence += _is_sighting(row) and not row.is_echo and 0.0 <= row.value < math.inf
    # An echo without the states of its lasting error would seem to average out.
    room = SLOTS - evidence if evidence and own.course.is_known else 0
    echoes = 0
    for row in rows:
        echoes += row.is_echo > 0.0
    for row in rows:
        if row.is_echo:
            # As in covariance intersection. Otherwise the group would hold its shared error in place.
            if own.rank == 1:
                row.sigma = math.sqrt(row.sigma**2 + echoes * row.lasting)
            row.use = TRACKED if room > 0 else SET_ASIDE
            room -= 1


@kernel
def _is_sighting(row: Record) -> bool:
    return bool(row.kind >= 0 and IS_SIGHTING[row.kind] and row.use != SET_ASIDE)


@kernel
def _note_neighbour(own: Record, slot: int) -> None:
    oldest = 0
    for at, neighbour in enumerate(own.neighbours):
        if neighbour.slot == slot + 1:
            oldest = at
            break
        oldest = at if neighbour.round < own.neighbours[oldest].round else oldest
    own.neighbours[oldest].slot = slot + 1
    own.neighbours[oldest].round = own.rounds + 1


@kernel
def _fixed_sensors(target: Record, rows: Records) -> int:
    """How many values from them it has now, or has lately had."""
    track = target.track
    now = lately = 0
    for row in rows:
        now += _is_sighting(row) and row.place != BY_PEER
    for look in track.looks[: track.looks_used]:
        is_recent = track.epochs - look.epoch < tuning.LOOK_EPOCHS and not look.is_void
        lately += is_recent and not look.shared and target.peer.idle < tuning.LOOK_EPOCHS
    return max(now, lately)


@kernel
def _is_current(target: Record, other: Record, epoch: Record) -> bool:
    peer = other.peer
    lapse = max(_PERIODS * peer.period, _LEAST_LAPSE)
    is_current = epoch.now - peer.now < lapse and epoch.now - peer.anchored_at < lapse * peer.rank
    is_on_its_floor = other.storey.likeliest == target.storey.likeliest or not target.storey.likeliest
    return bool(peer.course.is_known and peer.rank > 0 and is_current and is_on_its_floor)


@kernel
def _rank(targets: Records, target: Record, frame: Record, epoch: Record, fixed: int) -> None:
    """One more than the lowest rank up to which its neighbours give it two values to spare."""
    own = target.peer
    own.rounds += 1
    if fixed >= frame.unknowns:
        own.rank = 1 if fixed > frame.unknowns else 2
        own.anchored_at = epoch.now
        return
    rank = 0
    count = fixed
    anchored_at = math.inf
    while count < frame.unknowns + 2:
        lowest = _HIGHEST
        for neighbour in own.neighbours:
            if _may_lead(targets, target, neighbour, epoch) and targets[neighbour.slot - 1].peer.rank > rank:
                lowest = min(lowest, targets[neighbour.slot - 1].peer.rank)
        if lowest == _HIGHEST:
            break
        rank = lowest
        for neighbour in own.neighbours:
            if _may_lead(targets, target, neighbour, epoch) and targets[neighbour.slot - 1].peer.rank == rank:
                leader = targets[neighbour.slot - 1]
                count += 1
                anchored_at = min(anchored_at, leader.peer.anchored_at)
                if not target.storey.likeliest:
                    move_to_floor(target, leader.storey.likeliest)
    if rank:
        own.rank = rank + 1
        own.anchored_at = max(own.anchored_at, anchored_at) if own.has_been_anchored else anchored_at
    own.has_been_anchored |= own.rank > 0


@kernel
def _may_lead(targets: Records, target: Record, neighbour: Record, epoch: Record) -> bool:
    own = target.peer
    if not neighbour.slot or own.rounds - neighbour.round >= tuning.LOOK_EPOCHS:
        return False
    other = targets[neighbour.slot - 1]
    is_feasible = not own.rank or other.peer.rank < own.rank or other.peer.anchored_at > own.anchored_at
    return bool(is_feasible and other.peer.is_good and _is_current(target, other, epoch))


@kernel
def _stand_in(row: Record, sensor: Record, peer: Record, own: Record, now: float) -> None:
    course = peer.course
    lag = row.time - course.time
    if not _agrees(lag, -own.period, now - peer.now + peer.period, timing.TRANSIT + own.period):
        lag = now - peer.now  # the two are on different clocks
    place = position_at(course, course.time + lag)
    row.x, row.y, row.z = place
    xx, xy, xz, yy, yz, zz = peer.covariance
    flat = (course.radius / SIGMAS_IN_RADIUS) ** 2
    line = minus(vector_of(own.course.position), place)
    along = dot(line, applied((xx, xy, xz, yy, yz, zz), line)) / (dot(line, line) + TINY)
    row.lasting = max(along, TINY) if own.course.is_known else flat
    row.shared = _SHARED * flat
    drift = peer.speed_variance * lag**2 + peer.agility * abs(lag) ** 3 / 3.0
    row.sigma = math.sqrt((row.sigma or sensor.sigma) ** 2 + drift)


@part(TARGET, bool, FIX)
def pass_on(target: Record, has_heard: bool, fix: Record) -> None:
    """Keep its track for the others."""
    own = target.peer
    own.idle = 0 if has_heard else own.idle + 1
    if math.isnan(fix.track_time):
        return
    if own.course.is_known:
        gap = abs(fix.now - own.now)
        own.period += (min(gap, _PERIODS * own.period + _LEAST_LAPSE) - own.period) / tuning.LOOK_EPOCHS
    keep_course(own.course, fix)
    own.now = fix.now
    own.is_good = fix.track_good > 0.0
    own.agility = fix.track_agility
    own.speed_variance = (fix.track_velocity_sigma[0] ** 2 + fix.track_velocity_sigma[1] ** 2) / 2.0
    for at, cell in enumerate((0, 1, 2, 4, 5, 8)):  # the upper triangle
        own.covariance[at] = fix.track_covariance[cell]
