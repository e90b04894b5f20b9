"""One target to ArduPilot or PX4, as VISION_POSITION_ESTIMATE in north, east, down, or as GPS_INPUT."""

import math
import time
import types

import numpy as np

from tracker.bridges.satellite import SATELLITES, bearings, good_track, needed_origin, origin_of, unix_time
from tracker.bridges.wires import Wire
from tracker.errors import import_extra
from tracker.logs import log
from tracker.protocol import Json
from tracker.site.frames import (
    NORTH_EAST_DOWN,
    compass_bearing,
    has_doubtful_height,
    motion_of,
    to_east_north_up,
)
from tracker.site.model import Origin

_COMPONENT = 197  # MAV_COMP_ID_VISUAL_INERTIAL_ODOMETRY
_ONBOARD_CONTROLLER, _NOT_AN_AUTOPILOT, _ACTIVE = 18, 8, 4
_SHORTEST_GAP = 0.018  # ArduPilot ignores estimates less than 20 ms apart; a little is left for jitter
_LONGEST_GAP = 0.2  # PX4 starts to fuse only below it
_UNKNOWN_ANGLE = math.pi**2  # a variance
_UNMEASURED = 5.0  # metres of vertical accuracy, for a height that the site only assumes
_SURPRISE_SPEED = 5.0  # m/s by which the velocity may be off before a step counts as a jump
_GPS_EPOCH, _LEAP_SECONDS, _WEEK_MS = 315964800, 18, 604_800_000
# ArduPilot reads an ignored value as zero, so no flag may come and go, and the altitude is never ignored.
_IGNORE_CLIMB = 16
_AUTOPILOTS = {3: "ardupilot", 12: "px4"}  # as their heartbeats name them
_KINDS = {
    "udpout": "udp",
    "udpbcast": "udp",
    "udpin": "udp-server",
    "udp": "udp-server",
    "tcp": "tcp",
    "tcpin": "tcp-server",
}


class MavlinkOutput:
    def __init__(
        self,
        connection: str,
        baud: int,
        system: int,
        as_gps: bool,
        origin: Origin | None,
        geoid: float,
        autopilot: str | None,
    ) -> None:
        """Without an `autopilot`, its heartbeat says which it is."""
        dialect = import_extra("pymavlink.dialects.v20.common", "mavlink")
        self._parser, self._system, self._autopilot = dialect.MAVLink(None), system, autopilot
        self._parser.robust_parsing = True
        scheme, _, address = connection.partition(":")
        port, _, own_baud = connection.partition(",")
        if scheme in _KINDS:
            self._wire = Wire(_KINDS[scheme], address, baud, self._hear)
        else:
            self._wire = Wire("serial", port, int(own_baud) if own_baud.isdigit() else baud, self._hear)
        self._mav = dialect.MAVLink(types.SimpleNamespace(write=self._write), system, _COMPONENT)
        self._as_gps, self._stated, self._geoid = as_gps, origin, geoid
        self.sent = self.dropped = self._resets = 0
        self._origin: Origin | None = None
        self._last: Json | None = None
        self._started, self._is_sent, self._altitude = None, False, math.nan
        self._broken, self._sent_at, self._beat_at = False, -math.inf, -math.inf

    def send(self, topic: str, message: Json) -> None:
        now = time.monotonic()
        if topic == "status/":
            self._note_status(message, now)
        elif not topic.startswith("fix/") or (now - self._sent_at < _SHORTEST_GAP and "position" in message):
            return
        elif self._as_gps:
            self._send_gps(message, now)
        elif message["horizontal_status" if "predicted" in message else "status"] == "good":
            self._send_vision(message, now)
        else:
            self.dropped += 1
            self._broken |= message["status"] == "none" and "too_few_ranges" not in message["flags"]
            if message.get("horizontal_status") == "good":
                log.warning(
                    "fixes are withheld only because their height is in doubt: pass --rate"
                    " 20 to send the track"
                )
            else:
                log.warning(
                    "a fix is in doubt, so it is not sent", flags=message["flags"], total=self.dropped
                )

    def close(self) -> None:
        self._wire.close()

    def _write(self, data: bytes) -> None:
        self._is_sent = self._wire.send(data)

    def _hear(self, data: bytes) -> None:
        for said in (self._parser.parse_buffer(data) or ()) if self._autopilot is None else ():
            is_beat = said.get_type() == "HEARTBEAT" and said.get_srcSystem() == self._system
            if is_beat and said.autopilot in _AUTOPILOTS and self._autopilot is None:
                self._autopilot = _AUTOPILOTS[said.autopilot]
                log.info("the autopilot has named itself", autopilot=self._autopilot, always=True)

    def _note_status(self, status: Json, now: float) -> None:
        self._origin = (needed_origin if self._as_gps else origin_of)(status, self._stated)
        self._broken |= self._started != status["started"]
        self._started = status["started"]
        if now - self._beat_at > 0.5:
            self._beat_at = now
            self._mav.heartbeat_send(_ONBOARD_CONTROLLER, _NOT_AN_AUTOPILOT, 0, 0, _ACTIVE)

    def _count(self, now: float) -> None:
        if self.sent and now - self._sent_at > _LONGEST_GAP:
            log.warning(
                "autopilots need over five positions a second: pass --rate", gap=round(now - self._sent_at, 2)
            )
        self.sent, self.dropped, self._sent_at = (
            self.sent + self._is_sent,
            self.dropped + (not self._is_sent),
            now,
        )

    def _send_vision(self, fix: Json, now: float) -> None:
        if self._last is not None:
            self._resets += self._broken or _jumped(self._last, fix)
        self._last, self._broken = fix, False
        position, covariance = north_east_down(fix, self._origin.heading if self._origin else 0.0)
        pose = np.diag([0.0, 0.0, 0.0, *[_UNKNOWN_ANGLE] * 3])
        pose[:3, :3] = covariance
        if self._autopilot == "ardupilot" and has_doubtful_height(fix):  # it adds z's variance to x's and y's
            pose[2, :] = pose[:, 2] = 0.0
            pose[2, 2] = (pose[0, 0] + pose[1, 1]) / 2
        elif self._autopilot is None and has_doubtful_height(fix):
            log.warning("no autopilot's heartbeat is heard. For ArduPilot, pass --autopilot ardupilot")
        angles, track = [math.nan] * 3, good_track(fix) or {}
        if "yaw" in track:  # a body is taken to be level, with roll and pitch as doubtful as before
            bearing = compass_bearing(track["yaw"], self._origin.heading if self._origin else 0.0)
            angles, pose[5, 5] = (
                [0.0, 0.0, math.remainder(math.radians(bearing), math.tau)],
                track["yaw_sigma"] ** 2,
            )
            if self._autopilot == "ardupilot":  # it sums the angles' variances too
                pose[3, 3] = pose[4, 4] = 0.0
        microseconds = round(max(fix["time"], 0.0) * 1e6) % 2**64
        self._mav.vision_position_estimate_send(
            microseconds, *position, *angles, pose[np.triu_indices(6)].tolist(), self._resets % 256
        )
        self._count(now)

    def _send_gps(self, fix: Json, now: float) -> None:
        track = good_track(fix)
        unix = unix_time(track or fix)
        week, week_ms = divmod(round(1000 * (unix - _GPS_EPOCH + _LEAP_SECONDS)), _WEEK_MS)
        header = round(unix * 1e6), 0, _IGNORE_CLIMB, week_ms, week
        if track is None or self._origin is None:
            self.dropped += 1
            self._mav.gps_input_send(
                *header, 0, 0, 0, np.nan_to_num(self._altitude - self._geoid), *[0.0] * 8, 0
            )
            return
        found = bearings(track, self._origin)
        down = found.motion.turned(NORTH_EAST_DOWN)
        if found.has_height or math.isnan(self._altitude):  # one in doubt could flip to its mirror image
            self._altitude = found.altitude
        self._mav.gps_input_send(
            *header,
            *(3, round(found.latitude * 1e7), round(found.longitude * 1e7), self._altitude - self._geoid),
            *(found.hdop, found.hdop, *down.velocity.tolist()),
            math.sqrt(down.velocity_covariance[:2, :2].trace() / 2),
            found.horizontal_sigma,
            math.hypot(math.sqrt(down.covariance[2, 2]), found.altitude - self._altitude) or _UNMEASURED,
            SATELLITES,
            0
            if found.heading is None
            else round(100 * found.heading) or 36000,  # zero means that it is unknown
        )
        self._count(now)


def north_east_down(fix: Json, heading: float) -> tuple[list[float], list[list[float]]]:
    """A height that was not measured gets the horizontal variance: ArduPilot sums all three."""
    position, covariance, *_ = motion_of(fix).turned(NORTH_EAST_DOWN @ to_east_north_up(heading))
    covariance[2, 2] = covariance[2, 2] or covariance.trace() / 2
    return position.tolist(), covariance.tolist()


def _jumped(before: Json, after: Json) -> bool:
    elapsed = after["time"] - before["time"]
    speed = math.hypot(*before.get("track", {}).get("velocity", ())) + _SURPRISE_SPEED
    explained = 2 * (before["radius"] + after["radius"]) + speed * abs(elapsed)
    is_back = elapsed < 0 and "predicted" not in after
    return bool(is_back or math.dist(before["position"], after["position"]) > explained)
