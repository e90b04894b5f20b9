"""A robot's own odometry, from a ROS 2 topic to the tracker."""

from tracker.protocol import Json
from tracker.service.clients import Publisher


class RosOdometry:
    KIND = "nav_msgs/msg/Odometry"

    def __init__(self, topic: str, target: str, publisher: Publisher) -> None:
        self.topic, self._target, self._publisher = "/" + topic.lstrip("/"), target, publisher

    def hear(self, message: Json) -> None:
        """Raises KeyError or TypeError if it is of another kind."""
        twist, stamp = message["twist"]["twist"], message["header"]["stamp"]
        self._publisher.send(
            self._target,
            speed=twist["linear"]["x"],
            sideways_speed=twist["linear"].get("y"),
            yaw_rate=twist["angular"]["z"],
            time=stamp["sec"] + stamp["nanosec"] / 1e9 or None,
        )
