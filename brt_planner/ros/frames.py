"""The poses of other frames in the world frame: from a parameter, or from tf2 if it is there."""

import importlib
from typing import Any

import numpy as np
import yaml
from geometry_msgs.msg import TransformStamped
from rclpy.time import Time

from brt_planner.estimation.validator import EstimateValidator
from brt_planner.files.text import number
from brt_planner.problem.errors import InputError
from brt_planner.problem.transform import Transform
from brt_planner.ros.messages import header, read_pose
from brt_planner.ros.node import BrtNode

#: Another name for the world frame, which RViz can be given before that frame's name is known.
VIEW_FRAME = "brt_world"


class Frames:
    """Finds where the frame of a goal or a map lies in the frame of the odometry."""

    def __init__(self, node: BrtNode) -> None:
        description = "Fixed poses in the world frame: 'FRAME x y z yaw', with ';' between them."
        self._fixed = fixed_transforms(node.setting("transforms", "", description))
        self._view = f"{node.get_namespace()}/{VIEW_FRAME}".lstrip("/")
        self._fixed[self._view] = Transform()
        self._node, self._announced = node, ""
        try:
            self._tf2: Any = importlib.import_module("tf2_ros")
        except ImportError:
            self._tf2 = None
        else:
            self._buffer = self._tf2.Buffer()
            self._listener = self._tf2.TransformListener(self._buffer, node)
        self._broadcaster: Any = None

    @property
    def has_tf2(self) -> bool:
        """Whether a transform that is missing now may still come."""
        return self._tf2 is not None

    def pose(self, frame: str, stamp: float, world: EstimateValidator) -> tuple[Transform, bool]:
        """Return a frame's pose, and whether a later correction of that frame should move its data.

        A frame on the vehicle is taken where it was at `stamp`, and any other where it is now.

        Raises:
            InputError: Nothing says where the frame is.
        """
        name = frame.lstrip("/")
        if name in self._fixed and name != world.frame:
            return self._fixed[name], False
        try:
            world.check_frame(name)
        except InputError as error:
            if self._tf2 is None or not world.frame:
                raise InputError(
                    f"{error}: install tf2_ros, or give its pose in the parameter 'transforms'"
                ) from error
        else:
            return Transform(), True
        rides = self._descends(name, world.child_frame)
        try:
            found = self._buffer.lookup_transform(world.frame, name, Time(seconds=stamp * rides))
        except self._tf2.TransformException as error:
            raise InputError(f"tf2 cannot take '{name}' into '{world.frame}': {error}") from error
        return read_pose(found.transform.translation, found.transform.rotation), not rides

    def announce(self, world: str) -> None:
        """Tell tf2, and so RViz, that the view frame is the world frame."""
        if self._tf2 is None or world == self._announced:
            return
        if self._broadcaster:  # It keeps the first transform that it is given for each child.
            self._node.destroy_publisher(self._broadcaster.pub_tf)
        self._broadcaster = self._tf2.StaticTransformBroadcaster(self._node)
        link = TransformStamped(header=header(self._node.now(), world), child_frame_id=self._view)
        link.transform.rotation.w, self._announced = 1.0, world
        self._broadcaster.sendTransform(link)

    def _descends(self, frame: str, ancestor: str) -> bool:
        links = dict(yaml.load(self._buffer.all_frames_as_yaml(), yaml.BaseLoader) or {})
        while frame != ancestor and frame in links:
            frame = links.pop(frame)["parent"]
        return frame == ancestor


def fixed_transforms(text: str) -> dict[str, Transform]:
    """Return the poses that the parameter `transforms` gives, by frame.

    Raises:
        InputError: An entry is not a name with x y z and then yaw, yaw pitch roll, or qx qy qz qw.
    """
    found = {}
    for name, *words in filter(None, (each.replace(",", " ").split() for each in text.split(";"))):
        try:
            values = np.array([number(word) for word in words])
            if len(values) not in (4, 6, 7):
                raise InputError(f"must be 4, 6 or 7 numbers, not {len(values)}")
            found[name.strip("/:")] = Transform.of(values[:3], values[3:])
        except InputError as error:
            raise InputError(
                f"the parameter 'transforms' needs 'FRAME x y z yaw', in metres and radians: "
                f"what follows '{name}' {error}"
            ) from error
    return found
