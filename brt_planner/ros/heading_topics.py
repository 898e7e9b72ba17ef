"""The heading's parameters, and the topics on which it goes from planner to controller and on."""

import math

from geometry_msgs.msg import Point, Quaternion
from std_msgs.msg import Float64

from brt_planner.flight.heading import HeadingSettings, Nose
from brt_planner.planning.exploration.sight import bearing
from brt_planner.problem.errors import InputError
from brt_planner.problem.transform import Transform
from brt_planner.ros.messages import read_pose
from brt_planner.ros.node import ANY_SOURCE, BrtNode

#: The least seconds between two messages on `look`.
_LOOK_PERIOD = 0.04


def heading_settings(node: BrtNode) -> HeadingSettings:
    """Declare the heading's parameters, and return them."""
    usual = HeadingSettings()
    return HeadingSettings(
        node.setting("heading", usual.heading, "Where the nose points: hold or travel."),
        node.setting("field_of_view", usual.field_of_view, "The sensor's, in degrees."),
        node.setting("max_yaw_rate", usual.max_yaw_rate, "In rad/s."),
    )


def goal_heading(orientation: Quaternion, frame: Transform) -> float | None:
    """Return the heading of a pose in a frame, or None if its quaternion is zero or no rotation."""
    if not any((orientation.x, orientation.y, orientation.z, orientation.w)):
        return None
    try:
        return bearing(frame.after(read_pose(Point(), orientation)).rotation[:, 0])
    except InputError:
        return None


class LookOutput:
    """The planner's side: it repeats where it wants the nose, for as long as it has a wish."""

    def __init__(self, node: BrtNode) -> None:
        self.settings = heading_settings(node)
        self._publisher = node.create_publisher(Float64, "look", 1)
        self._sent = -math.inf
        self._had_wish = False

    def publish(self, now: float, look: float | None) -> None:
        """Send a direction, or NaN once when there is none any more."""
        if (look is not None or self._had_wish) and abs(now - self._sent) >= _LOOK_PERIOD:
            self._sent = now
            self._had_wish = look is not None
            self._publisher.publish(Float64(data=math.nan if look is None else look))


class HeadingTopics:
    """The controller's side: it hears `look`, and publishes `command/heading`."""

    def __init__(self, node: BrtNode) -> None:
        self.settings = heading_settings(node)
        self.nose: Nose | None = None
        self._node = node
        self._publisher = node.create_publisher(Float64, "command/heading", 1)
        node.create_subscription(Float64, "look", self._on_look, ANY_SOURCE)

    def publish(self, heading: float | None) -> None:
        """Send a command's heading, if it has one."""
        if heading is not None:
            self._publisher.publish(Float64(data=heading))

    def _on_look(self, message: Float64) -> None:
        if self.nose:
            self.nose.hear_look(self._node.now(), message.data)
