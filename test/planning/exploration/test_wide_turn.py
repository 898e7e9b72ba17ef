"""The path that swings wide of a bend."""

import numpy as np
import pytest
import shapely
from scenes import box, small_room

from brt_planner import Planner
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.planning.exploration.wide_turn import wide_turn

ROOM = 0.5
SHADOW = [3.0, 0.0], [10.0, 3.1]
#: The last step of the route that has that room.
END = 5


def path_past(*boxes, speed=2.5):
    """Return the path for a route along y = 3, which runs into these boxes."""
    known = scenario_from_document(small_room(*(box(*each) for each in boxes)))
    means = np.zeros((30, 6))
    means[:, :3] = np.c_[1.2 + 0.25 * np.arange(30), np.full(30, 3), np.full(30, speed)]
    return wide_turn(known, Planner(known).setup.kinematics, means, END, ROOM)


def test_it_gets_past_the_routes_end_on_the_free_side():
    path = path_past(SHADOW)
    shadow = shapely.box(*SHADOW[0], *SHADOW[1])
    assert path[0] == pytest.approx([1.2, 3])
    assert path[-1, 0] > 4
    assert shadow.distance(shapely.Point(path[-1])) >= ROOM
    assert shadow.distance(shapely.LineString(path)) >= 0.3


def test_there_is_none_before_a_wall_or_for_a_slow_vehicle():
    assert path_past(([3.0, 0.0], [10.0, 6.0])) is None
    assert path_past(SHADOW, speed=0.3) is None
