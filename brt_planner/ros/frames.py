"""The poses of other frames in the world frame: from a parameter, or from tf2 if it is there."""

import importlib
import re
from typing import Any, Generic, TypeVar

import numpy as np
from geometry_msgs.msg import TransformStamped
from rclpy.time import Time
from std_msgs.msg import Header

from brt_planner.estimation.ros_readings import read_transform
from brt_planner.estimation.validator import WORLD_FRAMES, EstimateValidator
from brt_planner.files.text import number
from brt_planner.problem.errors import InputError
from brt_planner.problem.transform import Transform
from brt_planner.ros.messages import header
from brt_planner.ros.node import BrtNode, in_namespace, take_queued

#: Matches a frame and its parent in tf2's list of frames. A YAML parser would take milliseconds.
_LINK = re.compile(r"^(.+): *\n +parent: '(.*)'", re.MULTILINE)

_Item = TypeVar("_Item")


class Frames:
    """Finds where the frame of a goal or a map lies in the frame of the odometry."""

    def __init__(self, node: BrtNode) -> None:
        description = "Fixed poses in the world frame: 'FRAME x y z yaw', with ';' between them."
        self._fixed = fixed_transforms(node.setting("transforms", "", description))
        self._view = view_frame(node)
        self._fixed[self._view] = Transform()
        self._node = node
        self._announced = ""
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

    def pose(self, source: Header, world: EstimateValidator) -> tuple[Transform, bool]:
        """Return the pose of a message's frame, and whether that frame moves with the vehicle.

        Such a frame is looked up at the message's stamp, and its data should stay where it was
        then. Any other is looked up at the latest time, and its data should follow its corrections.

        Raises:
            InputError: Neither the parameter nor tf2 has the frame's pose.
        """
        name = source.frame_id.lstrip("/")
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
            return Transform(), False
        take_queued(self._listener.tf_sub)  # A busy node's callbacks can be seconds behind.
        parents = dict(_LINK.findall(self._buffer.all_frames_as_yaml()))
        is_on_vehicle = _moves_with_vehicle(name, world.child_frame, world.frame, parents)
        when = Time.from_msg(source.stamp) if is_on_vehicle else Time()
        try:
            found = self._buffer.lookup_transform(world.frame, name, when)
        except self._tf2.TransformException as error:
            raise InputError(f"tf2 cannot take '{name}' into '{world.frame}': {error}") from error
        return read_transform(found.transform.translation, found.transform.rotation), is_on_vehicle

    def for_markers(self, world: str) -> str:
        """Return the name of the world frame that RViz can draw in at once.

        RViz drops markers that come before their transform, and its fixed frame needs none.
        """
        return self._view if self.has_tf2 else world

    def announce(self, world: str) -> None:
        """Tell tf2, and so RViz, that the view frame is the world frame. If unknown, `map`."""
        world = world or "map"
        if self._tf2 is None or world == self._announced:
            return
        if self._broadcaster:  # It keeps the first transform that it is given for each child.
            self._node.destroy_publisher(self._broadcaster.pub_tf)
        self._broadcaster = self._tf2.StaticTransformBroadcaster(self._node)
        link = TransformStamped(header=header(self._node.now(), world), child_frame_id=self._view)
        link.transform.rotation.w = 1.0
        self._announced = world
        self._broadcaster.sendTransform(link)


class TransformQueue(Generic[_Item]):
    """Queues messages until their transforms come, since a message is usually the newer."""

    def __init__(self, node: BrtNode, frames: Frames, seconds: float) -> None:
        self._node = node
        self._frames = frames
        self._seconds = seconds
        # Each item with its header and the time at which it came, oldest first.
        self._queue: list[tuple[_Item, Header, float]] = []

    def __len__(self) -> int:
        return len(self._queue)

    def add(self, item: _Item, source: Header) -> None:
        """Queue an item. Of those that are overdue, only the newest is kept."""
        while len(self._queue) > 1 and self._is_overdue(1):
            del self._queue[0]
        self._queue.append((item, source, self._node.now()))

    def clear(self) -> None:
        """Drop every item."""
        self._queue.clear()

    def pop_newest(self, world: EstimateValidator) -> tuple[_Item, Transform, bool] | None:
        """Pop the newest item whose frame is known, and drop the older ones.

        Returns:
            The item and its `Frames.pose`, or None if all still wait.

        Raises:
            InputError: No item's frame is known, and the oldest is overdue. It is dropped.
        """
        for index, (item, source, _) in reversed(list(enumerate(self._queue))):
            try:
                pose, is_on_vehicle = self._frames.pose(source, world)
            except InputError:
                if index == 0 and (self._is_overdue(0) or not self._frames.has_tf2):
                    del self._queue[0]
                    raise
            else:
                del self._queue[: index + 1]
                return item, pose, is_on_vehicle
        return None

    def _is_overdue(self, index: int) -> bool:
        return abs(self._node.now() - self._queue[index][2]) > self._seconds


def view_frame(node: BrtNode) -> str:
    """Return an alias of the world frame, which RViz can use before the real name is known."""
    return in_namespace(node, "brt_world")


def _moves_with_vehicle(frame: str, vehicle: str, world: str, parents: dict[str, str]) -> bool:
    """Whether a link that moves the vehicle lies between a frame and the world frame.

    Args:
        vehicle: The odometry's child. If tf2 does not link it to the world frame, any link may
            move it, except those above the world frame.
        parents: Each frame's parent in tf2. A link is named by its child.
    """
    from_frame, from_vehicle, from_world = (
        _lineage(each, parents) for each in (frame, vehicle, world)
    )
    moving = from_vehicle ^ from_world if from_vehicle & from_world else set(parents) - from_world
    # The link from `map` to `odom` corrects the estimate, whichever of them is the world frame.
    corrections = {name for name in moving if name.rpartition("/")[2] in WORLD_FRAMES}
    return bool((from_frame ^ from_world) & (moving - corrections))


def _lineage(frame: str, parents: dict[str, str]) -> set[str]:
    """Return a frame and all its ancestors. tf2 accepts links that make a loop."""
    found = set()
    while frame not in found:
        found.add(frame)
        frame = parents.get(frame, frame)
    return found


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
