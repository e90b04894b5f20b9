"""Zones that move with their targets, judged by the closest point of approach.

At each of a target's fixes the carriers' tracks are brought to that moment. It enters if the two may come
within the radius before its next fix, allowing for both their radii, so an entry is early rather than late.
It leaves at twice that allowance, so that noise causes no chatter. A carrier's circle goes when it is lost.
"""

import math

from tracker import timing
from tracker.compiled import Record, kernel, record

_OLDEST = 2.0  # seconds beyond its own period for which a carrier's track is carried on
_LONGEST_PERIOD = 25.0  # seconds: a longer gap between two fixes was an outage
_SWERVE = 0.5  # of the way that a track is carried, by which it may be out
_SLACK = 0.05  # of a circle's radius, beyond the allowance, before a target leaves
_agrees = kernel(timing.agrees)

CIRCLE = record(
    carrier=int,  # its slot, or -1 once that is forgotten
    radius=float,
    only=int,  # the floor that the zone belongs to, or zero
    time=float,  # NaN while it is nowhere. This and the rest are of the carrier's newest track
    now=float,
    period=float,
    place=complex,
    velocity=complex,
    doubt=float,
    floor=float,
)


@kernel
def period_of(fix: Record, before: float) -> float:
    """`before` is the time of the target's last track."""
    period = fix.track_time - before
    return float(period) if 0.0 < period < _LONGEST_PERIOD else 0.0


@kernel
def carry(circle: Record, fix: Record, period: float) -> None:
    circle.time = fix.track_time
    circle.now = fix.now
    circle.period = period
    circle.place = complex(fix.track_position[0], fix.track_position[1])
    circle.velocity = complex(fix.track_velocity[0], fix.track_velocity[1])
    circle.doubt = fix.track_horizontal_radius
    circle.floor = fix.likeliest_floor


@kernel
def is_within(fix: Record, period: float, circle: Record, was_within: bool) -> bool:
    is_on_its_floor = circle.floor == fix.likeliest_floor and (not circle.only or circle.only == circle.floor)
    if math.isnan(circle.time) or not is_on_its_floor:
        return False
    age = fix.track_time - circle.time
    waited = fix.now - circle.now
    if not _agrees(age, -period, max(waited, circle.period) + period, timing.TRANSIT):
        age = waited  # the two are on different clocks
    age = max(min(age, circle.period + _OLDEST), -_OLDEST)
    apart = complex(fix.track_position[0], fix.track_position[1]) - circle.place - age * circle.velocity
    closing = complex(fix.track_velocity[0], fix.track_velocity[1]) - circle.velocity
    squared_speed = closing.real**2 + closing.imag**2
    most = 4.0 * circle.radius + 2.0 * period * math.sqrt(squared_speed)
    if not (abs(apart.real) < most and abs(apart.imag) < most):
        return False
    soonest = min(max(-(apart * closing.conjugate()).real / (squared_speed + 1e-30), 0.0), period)
    gap = abs(apart + soonest * closing) - circle.radius
    doubt = fix.track_horizontal_radius + circle.doubt + _SWERVE * abs(age * circle.velocity)
    doubt = min(doubt, circle.radius)  # or a track in doubt would be in every zone
    return bool(gap < (2.0 * doubt + _SLACK * circle.radius if was_within else doubt))
