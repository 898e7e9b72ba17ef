"""The shipped RViz configuration, with its camera and its grid fitted to a stage."""

import itertools
from typing import Any

import numpy as np
import yaml

from brt_planner.files.shipped import share_folder
from brt_planner.problem.gaussian import Array
from brt_planner.ros.rviz.stage import Stage

#: The tangents of half of RViz's field of view, across and up, in the window that it opens with.
_HALF_VIEW = np.tan(np.radians(45) / 2) * np.array([1.3, 1.0])
#: The camera stands this many times as far away as it must, which leaves a border.
_BORDER = 1.04
#: The minimum pixels between two lines of the grid. Its cells are 1, 10 or 100 m.
_GRID_PIXELS = 15


def fitted_view(stage: Stage) -> dict[str, Any]:
    """Return the document of `plan.rviz` with all of a stage, and its status, in sight."""
    view: dict[str, Any] = yaml.safe_load((share_folder() / "config" / "plan.rviz").read_text())
    camera = view["Visualization Manager"]["Views"]["Current"]
    whole = stage.with_caption
    middle = (whole.low + whole.high) / 2
    camera["Focal Point"] = _named(*middle)
    camera["Distance"] = _distance(whole.high - middle, camera["Pitch"])

    cell = 10.0 ** max(np.ceil(np.log10(_GRID_PIXELS * stage.pixel)), 0)
    grid = display_of(view, "Grid")
    grid["Cell Size"] = float(cell)
    grid["Offset"] = _named(*cell * np.round(middle[:2] / cell), stage.low[2])
    return view


def display_of(view: dict[str, Any], name: str) -> dict[str, Any]:
    """Return the settings of a display."""
    return next(each for each in view["Visualization Manager"]["Displays"] if each["Name"] == name)


def _distance(half_size: Array, pitch: float) -> float:
    """Return how far from a box's middle a camera sees all of it, looking along y and down."""
    corners = np.array(list(itertools.product((-1, 1), repeat=3))) * half_size
    right = np.array([1, 0, 0])
    up = np.array([0, np.sin(pitch), np.cos(pitch)])
    on_screen = np.abs(corners @ np.array([right, up]).T)
    nearer = corners @ np.cross(right, up)
    return float(_BORDER * ((on_screen / _HALF_VIEW).max(axis=1) + nearer).max())


def _named(*position: float) -> dict[str, float]:
    return dict(zip("XYZ", map(float, position), strict=True))
