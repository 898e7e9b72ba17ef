"""The route through unknown space is kept from leg to leg, until a map blocks it."""

import pytest
import shapely
from lidar import cells_of, least_gap
from scenes import keys_of

from brt_planner import Gaussian, Planner
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.guidance.router import Router
from brt_planner.planning.exploration.explorer import Explorer
from brt_planner.problem.live_cells import placed
from brt_planner.problem.scene.occupancy import OccupancyMap
from brt_planner.problem.transform import Transform

SIZE, GOAL = (16, 9), (14.5, 4.5)
POST = shapely.box(4, 4, 4.5, 5)


@pytest.fixture(scope="module")
def hall():
    keys = keys_of("rooms", obstacles=[], limits__workspace={"min": [0, 0], "max": list(SIZE)})
    return Planner(scenario_from_document(keys))


@pytest.mark.parametrize(
    ("seen", "goal", "is_kept"),
    [
        (POST | shapely.box(8, 0, 8.2, 1), GOAL, True),
        (POST | shapely.box(8, 2, 8.2, 7), GOAL, False),
        (POST, (14.5, 1), False),
    ],
    ids=["a wall aside", "a wall across", "another goal"],
)
def test_a_route_is_sought_anew_only_if_it_no_longer_serves(hall, monkeypatch, seen, goal, is_kept):
    def cells(solids, sight):
        values = cells_of(solids, SIZE)
        values[:, 10 * sight :] = -1
        return placed(
            OccupancyMap.of_values(values, 0.1, (0, 0, 0), 65), hall.scenario, Transform()
        )

    explorer, searches, route = Explorer(hall), [], Router.route
    first = explorer.plan(cells(POST, 8), Gaussian([1.5, 4.5, 0, 0, 0, 0], 0.002), goal=GOAL)
    monkeypatch.setattr(Router, "route", lambda *given: searches.append(1) or route(*given))
    start = Gaussian(first.controller.mean[10], first.certificate.covs[10])
    means = explorer.plan(cells(seen, 11), start, goal=goal).controller.mean
    assert (not searches) == is_kept
    assert first.controller.mean[-1, 0] < means[-1, 0] < 11 - 0.3
    assert least_gap(seen, means) > 0.3
