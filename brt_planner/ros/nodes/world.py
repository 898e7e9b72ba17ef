"""`brt_world_node`: writes the Gazebo world of the builder's tree, and ends."""

from pathlib import Path

from brt_planner.ros.inputs.airframe import AirframeSource
from brt_planner.ros.node import IDLE_SECONDS, BrtNode
from brt_planner.sim.sdf import write_world


class WorldNode(BrtNode):
    """The world waits for the tree, which holds the scene and suggests the start."""

    def __init__(self) -> None:
        super().__init__("brt_world")
        self._source = AirframeSource(self)
        self._path = Path(self.setting("world", "world.sdf", "The file to write.")).expanduser()

    def poll(self) -> float:
        """Write the world once the tree is there."""
        if tree := self._source.poll():
            start = self._source.start_position(tree)
            write_world(self._path, tree.scenario, self._source.airframe, start)
            self.get_logger().info(f"wrote {self._path}")
            raise SystemExit(0)
        return IDLE_SECONDS
