"""One target to ArduPilot or PX4: the link, its heartbeat, and which positions are sent."""

import math
import time
import types

from tracker.bridges import mavlink_fields
from tracker.bridges.satellite import bearings, good_track, needed_origin, origin_of
from tracker.bridges.stamping import stamp_of
from tracker.bridges.wires import Kind, Wire
from tracker.errors import import_extra
from tracker.logs import log
from tracker.protocol import Json
from tracker.site.frames import has_doubtful_height
from tracker.site.model import Origin

_COMPONENT = 197  # MAV_COMP_ID_VISUAL_INERTIAL_ODOMETRY
_ONBOARD_CONTROLLER, _NOT_AN_AUTOPILOT, _ACTIVE = 18, 8, 4
_SHORTEST_GAP = 0.018  # ArduPilot ignores estimates less than 20 ms apart; a little is left for jitter
_LONGEST_GAP = 0.2  # PX4 starts to fuse only below it
_SURPRISE_SPEED = 5.0  # m/s by which the velocity may be off before a step counts as a jump
_UNNAMED = "no autopilot's heartbeat is heard. For ArduPilot, pass --autopilot ardupilot"
_AUTOPILOTS = {3: "ardupilot", 12: "px4"}  # as their heartbeats name them
_KINDS: dict[str, Kind] = {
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
        as_odometry: bool = False,
    ) -> None:
        """Without an `autopilot`, its heartbeat says which it is."""
        dialect = import_extra("pymavlink.dialects.v20.common", "mavlink")
        self._system = system
        self._autopilot = autopilot
        self._parser = dialect.MAVLink(None)
        self._parser.robust_parsing = True
        scheme, _, address = connection.partition(":")
        port, _, own_baud = connection.partition(",")
        if scheme in _KINDS:
            self._wire = Wire(_KINDS[scheme], address, baud, self._hear)
        else:
            self._wire = Wire("serial", port, int(own_baud) if own_baud.isdigit() else baud, self._hear)
        self._mav = dialect.MAVLink(types.SimpleNamespace(write=self._write), system, _COMPONENT)
        self._as_gps = as_gps
        self._as_odometry = as_odometry
        self._stated = origin
        self._geoid = geoid
        self.sent = self.dropped = self._resets = 0
        self._origin: Origin | None = None
        self._last: Json | None = None
        self._bodies: set[str] = set()
        self._started = None
        self._is_sent = False
        self._altitude = math.nan
        self._broken = False
        self._sent_at = self._beat_at = -math.inf

    def send(self, topic: str, message: Json) -> None:
        now = time.monotonic()
        if topic == "status/":
            self._note_status(message, now)
        elif not topic.startswith("fix/") or (now - self._sent_at < _SHORTEST_GAP and "position" in message):
            return
        elif self._as_gps:
            self._send_gps(message, now)
        elif self._as_odometry and (track := good_track(message)) is not None:
            self._send_odometry(message["target"], track, now)
        elif not self._as_odometry and _is_good(message):
            self._send_vision(message, now)
        else:
            self.dropped += 1
            self._broken |= message["status"] == "none" and "too_few_ranges" not in message["flags"]
            if message.get("horizontal_status") == "good" and not self._as_odometry:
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
        self._bodies.update(status["site"].get("bodies", ()))
        if now - self._beat_at > 0.5:
            self._beat_at = now
            self._mav.heartbeat_send(_ONBOARD_CONTROLLER, _NOT_AN_AUTOPILOT, 0, 0, _ACTIVE)

    def _count(self, now: float) -> None:
        if self.sent and now - self._sent_at > _LONGEST_GAP:
            log.warning(
                "autopilots need over five positions a second: pass --rate", gap=round(now - self._sent_at, 2)
            )
        self.sent += self._is_sent
        self.dropped += not self._is_sent
        self._sent_at = now

    @property
    def _heading(self) -> float:
        return self._origin.heading if self._origin else 0.0

    def _reset_counter(self, estimate: Json) -> int:
        if self._last is not None:
            self._resets += self._broken or _jumped(self._last, estimate)
        self._last = estimate
        self._broken = False
        return self._resets % 256

    def _send_vision(self, fix: Json, now: float) -> None:
        if self._autopilot is None and has_doubtful_height(fix):
            log.warning(_UNNAMED)
        fields = mavlink_fields.vision_position_estimate(fix, self._heading, self._autopilot == "ardupilot")
        self._mav.vision_position_estimate_send(**fields, reset_counter=self._reset_counter(fix))
        self._count(now)

    def _send_odometry(self, target: str, track: Json, now: float) -> None:
        if self._autopilot is None:
            log.warning(_UNNAMED)
        if "yaw" in track:
            self._bodies.add(target)
        is_ardupilot = self._autopilot == "ardupilot"
        fields = mavlink_fields.odometry(track, self._heading, is_ardupilot, target in self._bodies)
        self._mav.odometry_send(**fields, reset_counter=self._reset_counter(track))
        self._count(now)

    def _send_gps(self, fix: Json, now: float) -> None:
        track = good_track(fix)
        found = bearings(track, self._origin) if track and self._origin else None
        # A height in doubt could flip to its mirror image.
        if found is not None and (found.has_height or math.isnan(self._altitude)):
            self._altitude = found.altitude
        fields = mavlink_fields.gps_input(stamp_of(track or fix), found, self._altitude, self._geoid)
        self._mav.gps_input_send(**fields)
        if found is None:
            self.dropped += 1
        else:
            self._count(now)


def _is_good(fix: Json) -> bool:
    return bool(fix["horizontal_status" if "predicted" in fix else "status"] == "good")


def _jumped(before: Json, after: Json) -> bool:
    elapsed = after["time"] - before["time"]
    speed = math.hypot(*before.get("track", before).get("velocity", ())) + _SURPRISE_SPEED
    explained = 2 * (before["radius"] + after["radius"]) + speed * abs(elapsed)
    is_back = elapsed < 0 and "predicted" not in after
    return bool(is_back or math.dist(before["position"], after["position"]) > explained)
