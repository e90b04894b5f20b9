"""The rounds of a path as they would have come if time ran backwards."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats, Record, Records
from tracker.engine.queue import Queue, pack_round
from tracker.engine.records import (
    EXCLUDED,
    FITTED,
    RETRACE,
    ROUND,
    ROW,
    SIDEWAYS_SPEED,
    SPEED,
    UNREAD,
    YAW,
    YAW_RATE,
)
from tracker.engine.table import FixTable

_NO_PLACES = np.empty((0, 3))


@dataclasses.dataclass(slots=True)
class Step:
    """One fix of a path, and what it was made from."""

    table: FixTable
    index: int
    round: Record | None  # None for a body's fix from odometry alone
    rows: Records
    places: Floats
    forward: Record
    is_carried: bool  # it is a body's, from its tag's round


class Odometry(NamedTuple):
    """As a body reported it: the means since its last report, or NaN."""

    time: float
    speed: complex  # forwards, and to the left
    yaw_rate: float
    yaw: float
    lasts: float


def odometry_in(rows: Records) -> Odometry:
    values = dict(rows[["kind", "value"]].tolist())
    speed = complex(values[SPEED], values.get(SIDEWAYS_SPEED, 0.0))
    time, lasts = rows[["time", "lasts"]][0].item()
    return Odometry(time, speed, values[YAW_RATE], values.get(YAW, math.nan), lasts)


class Piece(NamedTuple):
    """One round, with its times as they were."""

    round: bytes
    rows: bytes
    places: Floats
    is_carried: bool
    is_wanted: bool  # its last fix is the estimate for the next step, going backwards


def mirrored_path(steps: Sequence[Step]) -> Iterator[Piece]:
    """It gives an estimate for each step but the last, from the step after it."""
    return (_ranged(step, True) for step in steps[:0:-1])


def mirrored_drive(steps: Sequence[Step], reports: Sequence[Odometry]) -> Iterator[Piece]:
    """A body reverses along its path, and is asked where it is as it reaches each step but the last.

    As on the way out, a round comes once the odometry has covered the time that it spans.
    """
    timed = [(report.time, _unranged(report.time, report)) for report in _reversed(reports)]
    for later, step in zip(steps[:0:-1], steps[-2::-1], strict=True):
        if later.round is not None:
            times = later.rows["time"][later.rows["use"] != UNREAD]
            timed.append((times.min(initial=later.forward["time"]), _ranged(later, False)))
        time = float(step.forward["time"])
        timed.append((time, _unranged(time, None)))
    return (piece for _, piece in sorted(timed, key=lambda each: -each[0]))


def joined(pieces: Sequence[Piece]) -> tuple[Records, Records, Floats]:
    """Their rounds, rows and places, with every time negated.

    The path's own target is in slot zero, and a body's tags follow it.
    """
    rounds = np.frombuffer(bytearray().join(piece.round for piece in pieces), ROUND)
    rows = np.frombuffer(bytearray().join(piece.rows for piece in pieces), ROW)
    rounds["action"] = RETRACE
    rounds["body_seq"] = [piece.is_carried for piece in pieces]
    rounds["target"] = rounds["body_seq"] * (1 + rounds["tag_number"])
    rounds["body"] = rounds["ahead"] = 0
    rounds["first_row"] = np.cumsum(rounds["rows"]) - rounds["rows"]
    rounds["start"], rounds["newest"] = -rounds["newest"], -rounds["start"]
    rows["time"] *= -1
    rows["use"][rows["use"] == EXCLUDED] = FITTED
    rows["place"] = np.where(rows["place"] > 0, np.cumsum(rows["place"] > 0), rows["place"])
    return rounds, rows, np.concatenate([piece.places for piece in pieces])


def _ranged(step: Step, is_wanted: bool) -> Piece:
    assert step.round is not None
    return Piece(step.round.tobytes(), step.rows.tobytes(), step.places, step.is_carried, is_wanted)


def _unranged(time: float, report: Odometry | None) -> Piece:
    queue = Queue()
    if report is not None:
        queue.add_own(SPEED, time, report.speed.real, report.lasts)
        queue.add_own(YAW_RATE, time, report.yaw_rate)
        queue.add_own(SIDEWAYS_SPEED, time, report.speed.imag)
        queue.add_own(YAW, time, report.yaw)
    is_wanted = report is None
    packed = pack_round(RETRACE, 0, is_wanted, 0, queue.row_count, 0, time, time, 0.0, 0.0)
    return Piece(packed, queue.packed()[1].tobytes(), _NO_PLACES, False, is_wanted)


def _reversed(reports: Sequence[Odometry]) -> Iterator[Odometry]:
    """Each is told where its stretch begins and again where it ends, so that it holds for just that."""
    for at in range(len(reports) - 1, 0, -1):
        before = reports[at - 1]
        time, speed, yaw_rate, yaw, lasts = reports[at]
        yield Odometry(time, -speed, -yaw_rate, yaw, max(lasts, before.lasts))
        if time - before.time <= before.lasts:
            yield Odometry(before.time, -speed, -yaw_rate, math.nan, lasts)
