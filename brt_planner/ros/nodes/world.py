"""`brt_world_node`: writes the Gazebo world of the builder's tree, and ends."""

from pathlib import Path

from brt_planner.files.atomic import write_atomically
from brt_planner.files.text import naming
from brt_planner.ros.airframe_source import AirframeSource
from brt_planner.ros.node import IDLE_SECONDS, BrtNode
from brt_planner.sim.sdf import world_sdf
from brt_planner.vehicle.onboard import start_motion


class WorldNode(BrtNode):
    """The world waits for the tree, which holds the scene and suggests the start."""

    def __init__(self) -> None:
        super().__init__("brt_world")
        self._source = AirframeSource(self)
        self._path = Path(self.setting("world", "world.sdf", "The file to write.")).expanduser()

    def poll(self) -> float:
        """Write the world once the tree is there."""
        if tree := self._source.poll():
            start = start_motion(tree.scenario, self._source.start(tree))[0]
            text = world_sdf(tree.scenario, self._source.airframe, start)
            with naming(self._path):
                write_atomically(self._path, [text.encode()])
            self.get_logger().info(f"wrote {self._path}")
            raise SystemExit(0)
        return IDLE_SECONDS
