"""Findings about a mapper: space that it shows as free without having seen it, and its floor."""

from collections.abc import Iterator

import numpy as np

from brt_planner.doctor.capture import CLOUD, GRID, Capture, Finding, Topic
from brt_planner.flight.live_map import FLOOR_SHARE, PROJECTED_MAP, MapSettings
from brt_planner.problem.status import Level

_SET_BAND = "Keep the mapper's occupancy_min_z and occupancy_max_z just below and above the flight."


def map_findings(capture: Capture) -> Iterator[Finding]:
    """Yield a warning for each map that may mislead the planner."""
    grids = capture.of_kind(GRID)
    for topic in grids:
        yield from _grid_findings(topic)
    tells_free_space = grids or any("free_cells" in name for name in capture.names)
    for topic in () if tells_free_space else capture.of_kind(CLOUD):
        text = "it holds occupied cells alone, so unseen space counts as free"
        remedy = "Give the nodes a grid too, or with three axes the mapper's free_cells."
        yield Finding(Level.WARN, topic.name, text, remedy)


def _grid_findings(topic: Topic) -> Iterator[Finding]:
    cells = np.asarray(topic.messages[-1].data, np.int8)
    seen = cells[cells >= 0]
    from_octomap = any("octomap" in each.node for each in topic.publishers)
    if from_octomap or topic.is_called(PROJECTED_MAP):
        text = "a column is free if any height in it is, so unseen space may show as free"
        yield Finding(Level.WARN, topic.name, text, _SET_BAND)
        if len(seen) and np.mean(seen >= MapSettings.threshold) > FLOOR_SHARE:
            text = "so much of it is occupied that it may hold the floor or the ceiling"
            yield Finding(Level.WARN, topic.name, text, _SET_BAND)
    elif len(seen) == len(cells):
        text = "no cell is unknown, so unseen space may show as free"
        remedy = "Set track_unknown_space in a Nav2 costmap. A complete map needs nothing."
        yield Finding(Level.WARN, topic.name, text, remedy)
