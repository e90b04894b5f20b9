"""The fields of the three MAVLink messages that can carry a position, by the names that pymavlink takes."""

import math

import numpy as np

from tracker.arrays import Floats
from tracker.bridges.satellite import SATELLITES, Bearings, good_track
from tracker.bridges.stamping import stamp_of
from tracker.protocol import Json
from tracker.site.frames import (
    NORTH_EAST_DOWN,
    compass_bearing,
    has_doubtful_height,
    motion_of,
    to_east_north_up,
)

_UNKNOWN_ANGLE = math.pi**2  # a variance
_UNKNOWN_RATE = 100.0  # a variance, of a climb or a turn that is not measured
_UNMEASURED = 5.0  # metres of vertical accuracy, for a height that the site only assumes
_GPS_EPOCH = 315964800
_LEAP_SECONDS = 18
_WEEK_MS = 604_800_000
# ArduPilot reads an ignored value as zero, so no flag may come and go, and the altitude is never ignored.
_IGNORE_CLIMB = 16
_NO_GPS_FIX = 0
_GPS_FIX_3D = 3
_LOCAL_NED = 1
_BODY_FRD = 12
_LOCAL_FRD = 20
_VISION_ESTIMATOR = 2  # PX4 fuses no other kind but VIO


def north_east_down(fix: Json, heading: float) -> tuple[list[float], list[list[float]]]:
    """A height that was not measured gets the horizontal variance: ArduPilot sums all three."""
    position, covariance, *_ = motion_of(fix).turned(NORTH_EAST_DOWN @ to_east_north_up(heading))
    covariance[2, 2] = covariance[2, 2] or covariance.trace() / 2
    return position.tolist(), covariance.tolist()


def vision_position_estimate(fix: Json, heading: float, is_ardupilot: bool) -> Json:
    track = good_track(fix) or {}
    yaw = _yaw(track, heading)
    level = math.nan if math.isnan(yaw) else 0.0
    place, covariance = _pose(fix, track, heading, is_ardupilot)
    return place | {
        "usec": _microseconds(fix),
        "roll": level,
        "pitch": level,
        "yaw": yaw,
        "covariance": covariance,
    }


def odometry(track: Json, heading: float, is_ardupilot: bool, is_body: bool) -> Json:
    """ArduPilot takes a velocity only in the body's frame, and turns it back by the attitude.

    So a plain tag is said to face north, with no weight. A body without a yaw is not, since its yaw is fused.
    """
    yaw = _yaw(track, heading)
    if math.isnan(yaw) and is_ardupilot and not is_body:
        yaw = 0.0
    has_attitude = not math.isnan(yaw)
    to_body = to_east_north_up(math.degrees(yaw) if has_attitude else 0.0)
    motion = motion_of(track).turned(to_body @ NORTH_EAST_DOWN @ to_east_north_up(heading))
    twist = _UNKNOWN_RATE * np.eye(6)
    twist[:3, :3] = motion.velocity_covariance
    if has_doubtful_height(track) or not twist[2, 2]:
        twist[2, 2] = _UNKNOWN_RATE
    place, covariance = _pose(track, track, heading, is_ardupilot)
    return place | {
        "time_usec": _microseconds(track),
        "frame_id": _LOCAL_FRD if is_ardupilot else _LOCAL_NED,
        "child_frame_id": _BODY_FRD if has_attitude or is_ardupilot else _LOCAL_NED,
        "q": [math.cos(yaw / 2), 0.0 * yaw, 0.0 * yaw, math.sin(yaw / 2)],
        **dict(zip(("vx", "vy", "vz"), motion.velocity.tolist(), strict=True)),
        "rollspeed": math.nan,
        "pitchspeed": math.nan,
        "yawspeed": -track.get("yaw_rate", math.nan),
        "pose_covariance": covariance,
        "velocity_covariance": _upper_triangle(twist),
        "estimator_type": _VISION_ESTIMATOR,
    }


def gps_input(unix: float, found: Bearings | None, held_altitude: float, geoid: float) -> Json:
    week, week_ms = divmod(round(1000 * max(unix - _GPS_EPOCH + _LEAP_SECONDS, 0.0)), _WEEK_MS)
    fields: Json = {
        "time_usec": round(unix * 1e6),
        "gps_id": 0,
        "ignore_flags": _IGNORE_CLIMB,
        "time_week_ms": week_ms,
        "time_week": week,
        "alt": 0.0 if math.isnan(held_altitude) else held_altitude - geoid,
    }
    if found is None:
        unknown = "lat lon hdop vdop vn ve vd speed_accuracy horiz_accuracy vert_accuracy satellites_visible"
        return fields | dict.fromkeys(unknown.split(), 0) | {"fix_type": _NO_GPS_FIX}
    down = found.motion.turned(NORTH_EAST_DOWN)
    vertical_sigma = math.hypot(math.sqrt(down.covariance[2, 2]), found.altitude - held_altitude)
    return fields | {
        "fix_type": _GPS_FIX_3D,
        "lat": round(found.latitude * 1e7),
        "lon": round(found.longitude * 1e7),
        "hdop": found.hdop,
        "vdop": found.hdop,
        **dict(zip(("vn", "ve", "vd"), down.velocity.tolist(), strict=True)),
        "speed_accuracy": math.sqrt(down.velocity_covariance[:2, :2].trace() / 2),
        "horiz_accuracy": found.horizontal_sigma,
        "vert_accuracy": vertical_sigma or _UNMEASURED,
        "satellites_visible": SATELLITES,
        "yaw": 0 if found.heading is None else round(100 * found.heading) or 36000,  # zero means unknown
    }


def _pose(estimate: Json, track: Json, heading: float, is_ardupilot: bool) -> tuple[Json, list[float]]:
    """A body is taken to be level, and its roll and pitch are not measured."""
    position, covariance = north_east_down(estimate, heading)
    pose = _UNKNOWN_ANGLE * np.eye(6)
    pose[:3, :3] = covariance
    if is_ardupilot and has_doubtful_height(estimate):  # it adds z's variance to x's and y's
        pose[2, :] = pose[:, 2] = 0.0
        pose[2, 2] = (pose[0, 0] + pose[1, 1]) / 2
    if "yaw" in track:
        pose[5, 5] = track["yaw_sigma"] ** 2
        if is_ardupilot:  # it sums the angles' variances too
            pose[3, 3] = pose[4, 4] = 0.0
    return dict(zip("xyz", position, strict=True)), _upper_triangle(pose)


def _yaw(track: Json, heading: float) -> float:
    """In radians clockwise from north, or NaN."""
    if "yaw" not in track:
        return math.nan
    return math.remainder(math.radians(compass_bearing(track["yaw"], heading)), math.tau)


def _microseconds(estimate: Json) -> int:
    return round(max(stamp_of(estimate), 0.0) * 1e6) % 2**64


def _upper_triangle(covariance: Floats) -> list[float]:
    return list(covariance[np.triu_indices(6)].tolist())
