"""What the planner checks by itself while no controller is heard."""

import numpy as np
import shapely
from lidar import cells_of, centres_of, least_gap
from scenes import keys_of

from brt_planner import Planner
from brt_planner.estimation.readings import FullState
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.flight.immediate import DelayedExecutor
from brt_planner.flight.planner.mission import Mission
from brt_planner.flight.policy import Stop, TimedPolicy
from brt_planner.problem.live_cells import Cloud

SIZE = (16, 9)
HALL = keys_of("rooms", obstacles=[], limits__workspace={"min": [0, 0], "max": list(SIZE)})


def test_a_plan_is_checked_against_a_map_that_came_during_its_query():
    queries = DelayedExecutor(0.1)
    mission = Mission(Planner(scenario_from_document(HALL)), queries)
    mission.go_to(np.array([[1.5, 8.0]]))
    mission.start()
    messages = []
    for step in range(24):
        now = 1 + 0.1 * step
        mission.validator.hear(now, FullState(np.array([1.5, 4.5, 0, 0, 0, 0]), 1e-3 * np.eye(6)))
        if step == 8:
            mission.go_to(np.array([[14.5, 4.5]]))
        # The pillar moves into the way of the second plan, but leaves the first one clear.
        pillar = shapely.Point(8, 7.5 if step <= 8 else 4.5).buffer(0.5)
        mission.map.hear(now, Cloud(centres_of(cells_of(pillar, SIZE)), 0.1, (0, 3)))
        queries.advance(now)
        messages += filter(None, [mission.poll(now)])
    assert [type(each) for each in messages[:3]] == [TimedPolicy, TimedPolicy, Stop]
    assert least_gap(pillar, messages[1].controller.mean) < 0.3
    assert least_gap(pillar, messages[3].controller.mean) > 0.3
