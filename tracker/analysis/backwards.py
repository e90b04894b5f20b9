"""The engine's own filter, run backwards in time over one target's path."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from tracker.arrays import Floats, Record, Records
from tracker.engine.records import EXCLUDED, FITTED, FIX_WIDTH, RETRACE, ROUND, ROW, TALLY
from tracker.engine.state import FLOOR_COST, TARGET
from tracker.engine.step import loop
from tracker.engine.step.workspace import workspace
from tracker.engine.table import FixTable, Trace, records_of
from tracker.motion.dynamics.velocity import AGILITIES
from tracker.motion.state import EMISSION, VELOCITY
from tracker.site.model import Site

SIZE = EMISSION  # the states before this are position and velocity
_FORGETTING = 10.0  # times the variance of the path's end, from which the backward filter starts
_CHUNK = 128  # rounds in one call, each of which leaves a whole copy of the target

# An estimate over all models, in the track's own frame.
MOTION = np.dtype(
    [("time", float), ("mean", float, SIZE), ("covariance", float, (SIZE, SIZE)), ("agility", float)]
)


@dataclasses.dataclass(slots=True)
class Step:
    """One fix of a path, and what it was made from."""

    table: FixTable
    index: int
    round: Record
    rows: Records
    places: Floats
    forward: Record


def motions_of(targets: Records, frames: Records) -> Records:
    tracks = targets["track"]
    chances = tracks["beliefs"]["chance"]
    means = tracks["beliefs"]["mean"][..., :SIZE]
    motions = np.zeros(len(targets), MOTION)
    motions["time"] = tracks["time"]
    motions["mean"] = np.einsum("nk,nki->ni", chances, means)
    apart = means - motions["mean"][:, None]
    spread = tracks["beliefs"]["covariance"][..., :SIZE, :SIZE] + apart[..., None] * apart[..., None, :]
    motions["covariance"] = np.einsum("nk,nkij->nij", chances, spread)
    moves = ~frames["setting"]["still"][targets["kind"], 0]
    motions["agility"] = tracks["agility"] * (chances @ AGILITIES) * moves
    return motions


def retrace(steps: Sequence[Step], newest: Records, site: Site, trace: Trace) -> Records:
    """For each step, the estimate from all later ones, on the mirrored clock. Its time is NaN without any.

    `newest` holds the target as the last step left it.
    """
    targets = np.frombuffer(bytearray(newest.tobytes()), TARGET)
    _turn_round(targets[0], trace.frames)
    site_arrays = workspace(site), trace.sensors.copy(), trace.frames, np.zeros((0, 2))
    remembered = targets, np.zeros((1, 0), FLOOR_COST), np.zeros(1, TALLY)
    found = [np.zeros(1, MOTION)]
    found[0]["time"] = math.nan
    later_first = steps[:0:-1]
    for first in range(0, len(later_first), _CHUNK):
        rounds, rows, places = _mirrored(later_first[first : first + _CHUNK])
        fixes = np.empty((len(rounds), FIX_WIDTH))
        snapshots = np.empty(len(rounds), TARGET)
        loop.load()(*site_arrays, *remembered, rounds, rows, places, fixes, snapshots)
        found.append(motions_of(snapshots, trace.frames))
        found[-1]["time"][np.isnan(records_of(fixes)["track_time"])] = math.nan
    return np.concatenate(found)[::-1]


def _turn_round(target: Record, frames: Records) -> None:
    """It knows the ranges' errors, but has all but forgotten the path."""
    track = target["track"]
    beliefs = track["beliefs"]
    track["time"] *= -1
    track["slots"]["time"] *= -1
    track["looks_used"] *= frames["setting"]["still"][target["kind"], 0]
    target["watches"]["repeats"] = target["watches"]["is_frozen"] = 0
    beliefs["mean"][:, VELOCITY:SIZE] *= -1
    beliefs["covariance"][:, VELOCITY:SIZE] *= -1
    beliefs["covariance"][:, :, VELOCITY:SIZE] *= -1
    beliefs["covariance"][:, :SIZE, :SIZE] *= _FORGETTING


def _mirrored(steps: Sequence[Step]) -> tuple[Records, Records, Floats]:
    """Their rounds, rows and places, with every time negated."""
    rounds = np.frombuffer(bytearray().join(step.round.tobytes() for step in steps), ROUND)
    rows = np.frombuffer(bytearray().join(step.rows.tobytes() for step in steps), ROW)
    rounds["action"] = RETRACE
    rounds["target"] = rounds["body_seq"] = rounds["ahead"] = 0
    rounds["first_row"] = np.cumsum(rounds["rows"]) - rounds["rows"]
    rounds["start"], rounds["newest"] = -rounds["newest"], -rounds["start"]
    rows["time"] *= -1
    rows["use"][rows["use"] == EXCLUDED] = FITTED
    rows["place"] = np.cumsum(rows["place"] > 0) * (rows["place"] > 0)
    return rounds, rows, np.concatenate([step.places for step in steps])
