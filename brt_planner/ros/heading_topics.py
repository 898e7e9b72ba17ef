"""The heading's parameters, and its topics: from planner to controller, and on to the vehicle."""

import math
from collections.abc import Callable

from geometry_msgs.msg import Point, Quaternion
from std_msgs.msg import Float64

from brt_planner.estimation.ros_readings import read_transform
from brt_planner.flight.heading import HeadingSettings
from brt_planner.planning.exploration.sight import bearing
from brt_planner.problem.errors import InputError
from brt_planner.problem.transform import Transform
from brt_planner.ros.node import ANY_SOURCE, BrtNode
from brt_planner.ros.throttle import Throttle

#: The minimum seconds between two messages on `look`.
_LOOK_PERIOD = 0.04


def heading_settings(node: BrtNode) -> HeadingSettings:
    """Declare the heading's parameters, and return them."""
    default = HeadingSettings()
    return HeadingSettings(
        node.setting("heading", default.heading, "Where the nose points: hold or travel."),
        node.setting("field_of_view", default.field_of_view, "The sensor's, in degrees."),
        node.setting("max_yaw_rate", default.max_yaw_rate, "In rad/s."),
    )


def goal_heading(orientation: Quaternion, frame: Transform) -> float | None:
    """Return the heading of a pose in a frame, or None if its quaternion is zero or not finite."""
    if not any((orientation.x, orientation.y, orientation.z, orientation.w)):
        return None
    try:
        return bearing(frame.after(read_transform(Point(), orientation)).rotation[:, 0])
    except InputError:
        return None


def subscribe_to_heading(node: BrtNode, callback: Callable[[float], None]) -> None:
    """Pass each finite `command/heading` to a callback, in radians from east."""

    def on_message(message: Float64) -> None:
        if math.isfinite(message.data):
            callback(message.data)

    node.create_subscription(Float64, "command/heading", on_message, ANY_SOURCE)


class LookOutput:
    """Repeats on `look`, for the controller, where the nose should point."""

    def __init__(self, node: BrtNode) -> None:
        self._publisher = node.create_publisher(Float64, "look", 1)
        self._throttle = Throttle(_LOOK_PERIOD)
        self._was_looking = False

    def publish(self, now: float, look: float | None) -> None:
        """Send a direction, or NaN once when there is none any more."""
        if (look is not None or self._was_looking) and self._throttle.allows(now):
            self._was_looking = look is not None
            self._publisher.publish(Float64(data=math.nan if look is None else look))
