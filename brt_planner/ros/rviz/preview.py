"""The scene and the growing tree, which the builder shows until the planner has a tree."""

import math
import time

from visualization_msgs.msg import Marker, MarkerArray

from brt_planner.problem.status import Level, Status
from brt_planner.ros.frames import view_frame
from brt_planner.ros.node import LATCHED, BrtNode
from brt_planner.ros.rviz.markers import tree_markers
from brt_planner.ros.rviz.pen import Pen, numbered
from brt_planner.ros.rviz.scenery import scene_markers
from brt_planner.ros.rviz.stage import Stage
from brt_planner.ros.rviz.status_board import status_marker
from brt_planner.tree.tree import Tree

#: Seconds between two pictures. Drawing a large tree holds up the build for a tenth of that.
_PERIOD = 1.5


class Preview:
    """Publishes on the planner's topic `markers`, and only while that has a subscriber."""

    def __init__(self, node: BrtNode) -> None:
        self._node = node
        self._publisher = node.create_publisher(MarkerArray, "markers", LATCHED)
        self._scene: list[Marker] | None = None
        self._shown = -math.inf

    def show(self, tree: Tree, status: Status) -> None:
        """Draw the tree so far, if a picture is due. A failure is always drawn."""
        is_due = time.monotonic() >= self._shown + _PERIOD
        is_wanted = is_due and self._publisher.get_subscription_count()
        if not tree.scenario.system.axes or not (is_wanted or status.level is Level.ERROR):
            return
        pen = Pen(view_frame(self._node), Stage.of(tree.scenario))
        if self._scene is None:
            self._scene = scene_markers(tree.scenario, pen)
        markers = [*self._scene, *tree_markers(tree, pen), status_marker({"builder": status}, pen)]
        self._publisher.publish(MarkerArray(markers=numbered(markers)))
        self._shown = time.monotonic()

    def close(self) -> None:
        """Withdraw the last picture, which a late RViz might otherwise take for the planner's."""
        self._node.destroy_publisher(self._publisher)
