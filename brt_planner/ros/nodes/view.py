"""`brt_view_node`: runs RViz, with a camera that fits the scene."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml
from ament_index_python.packages import PackageNotFoundError, get_package_prefix

from brt_planner.files.scenario_reader import load_scenario
from brt_planner.planning.provide import DEFAULT_SCENARIO
from brt_planner.problem.errors import InputError, needs_axes
from brt_planner.problem.scenario import Scenario
from brt_planner.ros.frames import view_frame
from brt_planner.ros.node import IDLE_SECONDS, BrtNode
from brt_planner.ros.processes import stop_all
from brt_planner.ros.rviz.camera import display_of, fitted_view
from brt_planner.ros.rviz.stage import Stage
from brt_planner.tree.storage.file import load_tree

#: Seconds that RViz gets to close. After five, `ros2 launch` would kill this node but not RViz.
_CLOSING_SECONDS = 4.0
#: A mapper's voxels are drawn at this fraction of their side, so that the flight shows among them.
_VOXEL_SCALE = 0.2


class ViewNode(BrtNode):
    """RViz's camera can only be set in its file, so this writes one. The two end together."""

    def __init__(self) -> None:
        super().__init__("brt_view")
        view = fitted_view(self._stage())
        # RViz's Map display shows a warning until it gets a grid.
        grid, cloud = (display_of(view, name) for name in ("Live map", "Live obstacles"))
        grid["Enabled"] = self.setting("use_map", False, "Show a mapper's grid.")
        side = self.setting("resolution", 0.1, "The side of an obstacle cell, in metres.")
        cloud["Size (m)"] = _VOXEL_SCALE * side
        self._folder = tempfile.TemporaryDirectory()
        path = Path(self._folder.name) / "plan.rviz"
        path.write_text(yaml.safe_dump(view, sort_keys=False))
        # RViz gets this node's namespace, remappings and clock too.
        command = [_rviz(), "-d", str(path), "-f", view_frame(self), *sys.argv[1:]]
        self._process = subprocess.Popen(command)

    def poll(self) -> float:
        """End if RViz has."""
        if (status := self._process.poll()) is not None:
            raise SystemExit(status)
        return IDLE_SECONDS

    def close(self) -> None:
        """Close RViz."""
        stop_all([self._process], _CLOSING_SECONDS)
        self._folder.cleanup()

    def _stage(self) -> Stage:
        scenario = self._scenario()
        if not scenario.system.axes:
            raise needs_axes("a view")
        stage = Stage.of(scenario)
        if start := self.numbers("start", "A position to keep in sight."):
            stage = stage.including(np.array(start[: scenario.system.axes]))
        if world := self.setting("world", "", "Another scenario to keep in sight."):
            other = Stage.of(load_scenario(world))
            stage = stage.including(other.low, other.high)
        return stage

    def _scenario(self) -> Scenario:
        name = self.setting("scenario", "", "A scenario file, or the name of a shipped one.")
        tree = Path(self.setting("tree", "", "A tree file, in place of a scenario.")).expanduser()
        if tree.is_file() and not name:
            return load_tree(tree, verify=False).scenario
        return load_scenario(name or DEFAULT_SCENARIO)


def _rviz() -> str:
    try:
        return str(Path(get_package_prefix("rviz2")) / "lib" / "rviz2" / "rviz2")
    except (PackageNotFoundError, OSError) as error:
        raise InputError("RViz is not installed: it is the ROS package rviz2") from error
