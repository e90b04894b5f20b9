"""The engine's own filter, run backwards in time over one target's path."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from tracker.analysis.mirroring import Odometry, Step, joined, mirrored_drive, mirrored_path
from tracker.arrays import Record, Records
from tracker.engine.records import FIX_WIDTH, TALLY
from tracker.engine.state import FLOOR, SLABS, TARGET
from tracker.engine.step import loop
from tracker.engine.step.uses import uses_of
from tracker.engine.step.workspace import workspace
from tracker.engine.table import Trace, records_of
from tracker.motion.dynamics.velocity import AGILITIES
from tracker.motion.state import HEADING, TURN, VELOCITY
from tracker.site.model import Site

_MOTION_STATES = VELOCITY + 3  # the position and the velocity
_STATES = [*range(_MOTION_STATES), HEADING, HEADING + 1]
SIZE = len(_STATES)
AIM = _STATES.index(HEADING)
_FORGETTING = 10.0  # times the variance of the path's end, from which the backward filter starts
_CHUNK = 128  # rounds in one call, each of which leaves a whole copy of the target

# An estimate over all models, in the track's own frame.
MOTION = np.dtype(
    [
        ("time", float),
        ("mean", float, SIZE),
        ("covariance", float, (SIZE, SIZE)),
        ("agility", float),
        ("wheels", float, (2, 2)),  # times the heading, it gives the part that is not in the velocity
        ("is_driven", bool),
        ("steers_by_course", bool),
        ("is_tracked", bool),  # its fix has a track,
        ("is_good", bool),  # and that is horizontally good
    ]
)


def motions_of(targets: Records, fixes: Records, frames: Records) -> Records:
    tracks = targets["track"]
    odometry = tracks["odometry"]
    chances = tracks["beliefs"]["chance"]
    is_used = (np.arange(SIZE) < AIM) | tracks["is_body"][:, None]
    means = tracks["beliefs"]["mean"][..., _STATES] * is_used[:, None]
    motions = np.zeros(len(targets), MOTION)
    motions["time"] = tracks["time"]
    motions["mean"] = np.einsum("nk,nki->ni", chances, means)
    apart = means - motions["mean"][:, None]
    motions["mean"][:, 0] += targets["rig"]["shift"].real
    motions["mean"][:, 1] += targets["rig"]["shift"].imag
    own = tracks["beliefs"]["covariance"][(..., *np.ix_(_STATES, _STATES))]
    spread = np.einsum("nk,nkij->nij", chances, own + apart[..., None] * apart[..., None, :])
    motions["covariance"] = spread * is_used[:, None] * is_used[:, :, None]
    moves = ~frames["setting"]["still"][targets["kind"], 0]
    motions["agility"] = tracks["agility"] * (chances @ AGILITIES) * moves
    forwards, left = odometry["speed"].real, odometry["speed"].imag
    motions["wheels"] = np.array([[forwards, -left], [left, forwards]]).transpose(2, 0, 1)
    motions["is_driven"] = odometry["has_speed"]
    motions["steers_by_course"] = (
        odometry["has_gyro"] & ~(odometry["has_speed"] | odometry["has_yaw"]) & (tracks["span"] == 0.0)
    )
    motions["is_tracked"] = ~np.isnan(fixes["track_time"])
    motions["is_good"] = fixes["track_good"] > 0.0
    return motions


def retrace(
    steps: Sequence[Step], reports: Sequence[Odometry], newest: Mapping[int, bytes], site: Site, trace: Trace
) -> tuple[Records, Record]:
    """For each step, the estimate from all later ones, on the mirrored clock. And the path's frame.

    `newest` holds the records of the target and its tags, as the last steps left them.
    """
    given = (newest.get(number, bytes(TARGET.itemsize)) for number in range(max(newest) + 1))
    targets = np.frombuffer(bytearray().join(given), TARGET)
    for target in targets:
        _turn_round(target, trace.frames)
    no_floors = np.zeros(0, FLOOR), np.zeros(1, SLABS)
    site_arrays = workspace(site), trace.sensors.copy(), trace.atlas, trace.frames, *no_floors
    remembered = targets, np.zeros((len(targets), 0)), np.zeros(1, TALLY)
    pieces = mirrored_drive(steps, reports) if targets[0]["track"]["is_body"] else mirrored_path(steps)
    run = loop.load(uses_of(site) | ({"bodies"} if targets["track"]["is_body"].any() else set()))
    found = [np.zeros(1, MOTION)]
    while chunk := list(itertools.islice(pieces, _CHUNK)):
        rounds, rows, places = joined(chunk)
        ends = np.cumsum((rounds["seq"] > 0) + rounds["body_seq"])
        fixes = np.empty((ends[-1], FIX_WIDTH))
        snapshots = np.empty(ends[-1], TARGET)
        run(*site_arrays, *remembered, rounds, rows, places, fixes, snapshots)
        wanted = ends[[piece.is_wanted for piece in chunk]] - 1
        found.append(motions_of(snapshots, records_of(fixes), trace.frames)[wanted])
    return np.concatenate(found)[::-1], trace.frames[targets[0]["kind"], targets[0]["storey"]["likeliest"]]


def _turn_round(target: Record, frames: Records) -> None:
    """It knows the ranges' errors, but has all but forgotten the path. A body goes into reverse."""
    track = target["track"]
    beliefs = track["beliefs"]
    odometry = track["odometry"]
    marks = target["rig"]["marks"]
    track["time"] *= -1
    track["heard_at"] *= -1
    track["slots"]["time"] *= -1
    track["looks"]["time"] *= -1
    track["looks_used"] *= frames["setting"]["still"][target["kind"], 0]
    target["watches"]["repeats"] = target["watches"]["is_frozen"] = 0
    target["ruts"]["count"] = 0
    rates = [*range(VELOCITY, _MOTION_STATES), *[TURN] * bool(track["is_body"])]
    beliefs["mean"][:, rates] *= -1
    beliefs["covariance"][:, rates] *= -1
    beliefs["covariance"][:, :, rates] *= -1
    beliefs["covariance"][:, :_MOTION_STATES, :_MOTION_STATES] *= _FORGETTING
    odometry["speed"] *= -1
    odometry["yaw_rate"] *= -1
    odometry["until"] = track["time"] + odometry["until"] - odometry["told"]
    odometry["told"] = odometry["pose"]["time"] = track["time"]
    odometry["poses_used"] = 0
    target["rig"]["check"]["lasts"] = -1.0  # its chords begin again
    marks["time"] *= -1
    marks["velocity"] *= -1
    marks["out_of_place"] = marks["time"]
