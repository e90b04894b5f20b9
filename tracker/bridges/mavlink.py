"""One target's good fixes to ArduPilot or PX4, as VISION_POSITION_ESTIMATE in north, east, down."""

import math
import os
import time

import numpy as np

from tracker.errors import InputError, import_extra
from tracker.logs import log
from tracker.protocol import Json
from tracker.site.geography import turned

_COMPONENT = 197  # MAV_COMP_ID_VISUAL_INERTIAL_ODOMETRY
_ONBOARD_CONTROLLER, _NOT_AN_AUTOPILOT, _ACTIVE = 18, 8, 4
_SHORTEST_GAP = 0.018  # ArduPilot ignores estimates less than 20 ms apart; a little is left for jitter
_LONGEST_GAP = 0.2  # PX4 stops fusing beyond it
_UNKNOWN_ANGLE = math.pi**2  # a variance
_SURPRISE_SPEED = 5.0  # m/s by which the velocity may be off before a step counts as a jump


class MavlinkOutput:
    def __init__(self, connection: str, baud: int, system: int) -> None:
        os.environ["MAVLINK20"] = "1"  # covariance and reset counter exist only in MAVLink 2
        mavutil = import_extra("pymavlink.mavutil", "mavlink")
        if os.path.isfile(connection):  # pymavlink would read it as a log, or run it
            raise InputError(f"{connection} is a file, not a link to an autopilot")
        try:
            self._link = mavutil.mavlink_connection(
                connection, baud, system, _COMPONENT, dialect="common", autoreconnect=True
            )
        except (OSError, ValueError, OverflowError) as error:
            raise InputError(f"cannot open {connection}: {error}") from None
        self.sent = self.dropped = self._resets = 0
        self._heading, self._started = 0.0, None
        self._last: Json | None = None
        self._broken, self._sent_at, self._beat_at = False, -math.inf, -math.inf

    def send(self, topic: str, message: Json) -> None:
        now = time.monotonic()
        while self._link.recv_msg() is not None:  # a udpin link learns its peer by reading
            pass
        if topic == "status/":
            self._note_status(message, now)
        elif message["status"] == "good" and self._started is not None:
            if now - self._sent_at >= _SHORTEST_GAP:
                self._send_position(message, now)
        else:
            self.dropped += 1
            self._broken |= "lost" in message["flags"]
            log.warning("a fix is in doubt, so it is not sent", flags=message["flags"], total=self.dropped)

    def close(self) -> None:
        self._link.close()

    def _note_status(self, status: Json, now: float) -> None:
        self._heading = status["site"].get("origin", {}).get("heading", 0.0)
        self._broken |= self._started != status["started"]
        self._started = status["started"]
        if now - self._beat_at > 0.5:
            self._beat_at = now
            self._link.mav.heartbeat_send(_ONBOARD_CONTROLLER, _NOT_AN_AUTOPILOT, 0, 0, _ACTIVE)

    def _send_position(self, fix: Json, now: float) -> None:
        if self._last is not None:
            self._resets += self._broken or _jumped(self._last, fix)
            if now - self._sent_at > _LONGEST_GAP:
                log.warning("autopilots need five good fixes a second", gap=round(now - self._sent_at, 2))
        self._last, self._broken, self._sent_at = fix, False, now
        position, covariance = north_east_down(fix, self._heading)
        pose = np.diag([0.0, 0.0, 0.0, *[_UNKNOWN_ANGLE] * 3])
        pose[:3, :3] = covariance
        microseconds = round(max(fix["time"], 0.0) * 1e6) % 2**64
        self._link.mav.vision_position_estimate_send(
            microseconds, *position, *[math.nan] * 3, pose[np.triu_indices(6)].tolist(), self._resets % 256
        )
        self.sent += 1


def north_east_down(fix: Json, heading: float) -> tuple[list[float], list[list[float]]]:
    """A height that was not measured gets the horizontal variance: ArduPilot sums all three."""
    (x_east, x_north), (y_east, y_north) = turned(1.0, 0.0, heading), turned(0.0, 1.0, heading)
    rotation = np.array([[x_north, y_north, 0], [x_east, y_east, 0], [0, 0, -1]])[:, : len(fix["position"])]
    covariance = rotation @ np.array(fix["covariance"]) @ rotation.T
    covariance[2, 2] = covariance[2, 2] or covariance.trace() / 2
    return (rotation @ fix["position"]).tolist(), covariance.tolist()


def _jumped(before: Json, after: Json) -> bool:
    elapsed = after["time"] - before["time"]
    speed = math.hypot(*before.get("track", {}).get("velocity", ())) + _SURPRISE_SPEED
    explained = 2 * (before["radius"] + after["radius"]) + speed * elapsed
    return bool(elapsed < 0 or math.dist(before["position"], after["position"]) > explained)
