"""A published track as the stages before the fit see it, and the order statistics that they share."""

import math

from tracker.compiled import Floats, Record, kernel
from tracker.solvers.algebra import Vector, moved, vector_of


@kernel
def keep_course(course: Record, fix: Record) -> None:
    course.is_known = not math.isnan(fix.track_time)
    course.time = fix.track_time
    course.radius = fix.track_horizontal_radius
    for axis in range(3):
        course.position[axis] = fix.track_position[axis]
        course.velocity[axis] = fix.track_velocity[axis]


@kernel
def position_at(course: Record, time: float) -> Vector:
    return moved(vector_of(course.position), time - course.time, vector_of(course.velocity))


@kernel
def ranked(values: Floats, rank: int) -> float:
    """The value that would stand at this index if they were sorted."""
    found = -math.inf
    for value in values:
        below = 0
        for other in values:
            below += other < value
        if below <= rank:
            found = max(found, value)
    return found
