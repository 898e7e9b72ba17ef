"""Flights among a mapper's cells. The vehicle, the scanner and the distances are the test's own."""

import numpy as np
import pytest
import shapely
from lidar import Lidar, cells_of, centres_of, least_gap, solids_of
from point_mass import PointMass, fly
from scenes import box, keys_of

from brt_planner import FlightStack, InputError, Planner
from brt_planner.estimation.readings import FullState
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.flight.immediate import ImmediateExecutor
from brt_planner.flight.planner.mission import Mission
from brt_planner.flight.policy import Stop, TimedPolicy
from brt_planner.problem.live_cells import Cloud
from brt_planner.problem.scene.occupancy import OccupancyMap
from brt_planner.problem.transform import Transform

SIZE, RADIUS = (16, 9), 0.3
HALL = keys_of("rooms", obstacles=[], limits__workspace={"min": [0, 0], "max": list(SIZE)})
NOTHING = np.zeros((90, 160), np.int8)
NOISE = {"kicks": (0.003, 0.012, 0.06), "noise": (0.002, 0.005)}


@pytest.fixture(scope="module")
def hall():
    return Planner(scenario_from_document(HALL))


def leaving(planner, start=(1.5, 4.5), goal=(14.5, 4.5), **options):
    stack = FlightStack(planner, **options)
    stack.go_to(goal)
    stack.start()
    return stack, PointMass(list(start), **NOISE)


def as_grid(cells):
    return lambda stack, vehicle: stack.grid(vehicle.time, cells, resolution=0.1, origin=(0, 0))


def as_cloud(cells):
    return lambda stack, vehicle: stack.obstacles(vehicle.time, centres_of(cells), resolution=0.1)


def is_at(vehicle, *place):
    return np.linalg.norm(vehicle.position[:2] - place) < 0.3


@pytest.mark.parametrize("form", [as_grid, as_cloud])
def test_a_pillar_that_appears_ahead_is_flown_round(hall, form):
    stack, vehicle = leaving(hall)
    fly(stack, vehicle, 2, mapper=form(NOTHING))
    pillar = shapely.Point(vehicle.position[0] + 5.5, 4.5).buffer(0.5)
    log = fly(stack, vehicle, 10, "holding", form(cells_of(pillar, SIZE)))
    assert is_at(vehicle, 14.5, 4.5)
    assert least_gap(pillar, log.positions) > RADIUS
    assert (log.worst, log.status.values["plans"]) == (1, "2")
    assert ("the rest counts as free" in log.status.message) == (form is as_cloud)


def test_a_cell_that_rides_inside_the_vehicle_is_named_and_does_not_stop_it(hall):
    def propeller(stack, vehicle):
        stack.obstacles(vehicle.time, [0.1 * (vehicle.position // 0.1) + (0.25, 0.05, 0.05)])

    stack, vehicle = leaving(hall, goal=(6, 4.5))
    log = fly(stack, vehicle, 5, "holding", propeller)
    assert is_at(vehicle, 6, 4.5)
    assert (log.status.level, log.status.values["plans"]) == (1, "1")
    assert "inside the vehicle's body" in log.status.message


def test_with_confirm_maps_specks_on_the_path_cost_nothing_and_a_thin_post_still_counts(hall):
    post = shapely.box(9, 4.5, 9.1, 4.6)

    def specks(stack, vehicle):
        cells = cells_of(post, SIZE) * (vehicle.time > 1)
        if vehicle.time > 0:
            cells[42 + vehicle.steps // 10 % 2, int(10 * vehicle.position[0]) + 10] = 100
        stack.grid(vehicle.time, cells)

    stack, vehicle = leaving(hall, confirm_maps=2)
    log = fly(stack, vehicle, 9, "holding", specks)
    assert is_at(vehicle, 14.5, 4.5)
    assert least_gap(post, log.positions) > RADIUS
    assert log.status.values["plans"] == "2"


def test_a_change_that_leaves_the_plan_clear_does_not_replace_it(hall):
    stack, vehicle = leaving(hall)
    for x in range(2, 15):
        cells = cells_of(shapely.Point(x, 7).buffer(0.5), SIZE)
        log = fly(stack, vehicle, 0.6, mapper=as_cloud(cells))
        assert log.worst == 0
    assert (log.status.mode, log.status.values["plans"]) == ("holding", "1")


def test_the_controller_alone_brakes_for_a_wall_and_takes_no_plan_through_it(hall):
    stack, vehicle = leaving(hall)
    fly(stack, vehicle, 2)
    plan, stack.mission, wall = stack.plan, None, shapely.box(9, 0, 9.2, 9)
    log = fly(stack, vehicle, 4, mapper=as_cloud(cells_of(wall, SIZE)))
    assert (log.status.mode, log.worst) == ("hovering", 1)
    assert "too near the map's blocked cells" in log.status.message
    assert least_gap(wall, log.positions) > 1

    stack, vehicle = FlightStack(hall), PointMass(plan.start.mean[:2])
    fly(stack, vehicle, 1, mapper=as_cloud(cells_of(wall, SIZE)))
    stack.follow(vehicle.time, plan)
    assert (
        "refused a controller message: with the present map"
        in fly(stack, vehicle, 1).status.message
    )
    assert is_at(vehicle, 1.5, 4.5)


def test_a_planner_with_no_controller_withdraws_a_plan_that_is_blocked(hall):
    mission, messages = Mission(hall, ImmediateExecutor()), []
    mission.go_to(np.array([[14.5, 4.5]]))
    mission.start()
    for step in range(8):
        now, y = 1 + 0.1 * step, 7.5 if step < 6 else 4.5
        mission.validator.hear(now, FullState(np.array([1.5, 4.5, 0, 0, 0, 0]), 1e-3 * np.eye(6)))
        pillar = shapely.Point(8, y).buffer(0.5)
        mission.map.hear(now, Cloud(centres_of(cells_of(pillar, SIZE)), 0.1, (0, 3)))
        messages += filter(None, [mission.poll(now)])
    assert [type(each) for each in messages] == [TimedPolicy, Stop, TimedPolicy]
    assert least_gap(pillar, messages[-1].controller.mean) > RADIUS


@pytest.mark.parametrize("ahead", [0.8, 0.0])
def test_a_wall_that_comes_too_late_gets_the_hardest_stop_and_an_error(hall, ahead):
    stack, vehicle = leaving(hall)
    fly(stack, vehicle, 3)
    x = vehicle.position[0] + ahead
    log = fly(stack, vehicle, 0.4, mapper=as_cloud(cells_of(shapely.box(x, 0, x + 1, 9), SIZE)))
    assert log.statuses[0].level == 2
    assert "no stop keeps clear" in log.statuses[0].message
    assert log.commands[0].jerk[0] == pytest.approx(-15)
    assert log.commands[-1].accel[0] < -3.5


def test_a_stop_that_a_new_map_blocks_is_replaced(hall):
    stack, vehicle = leaving(hall)
    fly(stack, vehicle, 3)
    stack.stop()
    fly(stack, vehicle, 0.2)
    end = stack.supervisor.policy.goal[:2]
    post = shapely.Point(np.add(end, [0.35, 0.2])).buffer(0.1)
    log = fly(stack, vehicle, 3, mapper=as_cloud(cells_of(post, SIZE)))
    assert least_gap(post, log.positions) > RADIUS


@pytest.mark.parametrize(
    ("mapper", "words"),
    [
        (None, "the map is stale"),
        (as_grid(NOTHING[0]), "refused the map: its cells must be rows"),
        (as_grid([[0, 0], [0]]), "refused the map"),
        (lambda stack, v: stack.grid(v.time, NOTHING, origin=(np.nan, 0)), "must be finite"),
        (lambda stack, v: stack.grid(v.time, NOTHING, origin=(40, 0)), "outside the map"),
    ],
)
def test_without_a_good_map_it_stops_and_goes_on_when_one_returns(hall, mapper, words):
    stack, vehicle = leaving(hall)
    fly(stack, vehicle, 1.6, mapper=as_grid(NOTHING))
    log = fly(stack, vehicle, 5, mapper=mapper)
    assert (log.status.mode, log.status.level) == ("hovering", 2)
    assert words in log.status.message
    assert vehicle.position[0] < 10
    assert fly(stack, vehicle, 8, "holding", as_grid(NOTHING)).status.level == 0
    assert is_at(vehicle, 14.5, 4.5)


@pytest.mark.parametrize(("timeout", "mode"), [(0, "holding"), (2, "hovering")])
def test_a_map_that_comes_once_is_stale_only_on_request(hall, timeout, mode):
    stack, vehicle = leaving(hall, map_timeout=timeout)
    stack.grid(0, NOTHING)
    assert fly(stack, vehicle, 9).status.mode == mode


@pytest.mark.slow
def test_it_backs_out_of_a_dead_end_and_every_plan_ends_at_rest_in_what_was_seen(hall):
    sides = [box([4, 2], [12, 2.2]), box([4, 6.8], [12, 7]), box([11.8, 2], [12, 7])]
    trap = solids_of({"obstacles": sides})
    lidar, plans = Lidar(cells_of(trap, SIZE), reach=4), set()

    def mapper(stack, vehicle):
        if stack.plan and stack.plan not in plans:
            plans.add(stack.plan)
            means = stack.plan.controller.mean
            y, x = 0.1 * (np.array(np.nonzero(lidar.seen)) + 0.5)
            assert least_gap(shapely.multipoints(np.c_[x, y]), means) > RADIUS + 0.05
            assert np.abs(means[-1, 2:]).max() < 1e-9
        lidar(stack, vehicle)

    stack, vehicle = leaving(hall)
    log = fly(stack, vehicle, 40, "holding", mapper)
    assert is_at(vehicle, 14.5, 4.5)
    assert least_gap(trap, log.positions) > RADIUS
    assert shapely.box(7, 2, 12, 7).intersects(shapely.linestrings(log.positions[:, :2]))
    assert len(plans) > 10


def test_if_the_planner_dies_while_exploring_the_vehicle_stops_in_known_space(hall):
    (stack, vehicle), lidar = leaving(hall), Lidar(NOTHING, reach=4)
    assert fly(stack, vehicle, 2, mapper=lidar).status.values["phase"] in ("exploring", "sent")
    stack.mission, seen = None, lidar.seen.copy()
    log = fly(stack, vehicle, 5, mapper=as_grid(seen))
    assert (log.status.mode, log.worst) == ("hovering", 0)
    assert vehicle.position[0] < 0.1 * np.flatnonzero(seen[45] == 0).max() - RADIUS


@pytest.mark.slow
@pytest.mark.parametrize("is_rest_known", [True, False])
def test_it_goes_round_what_it_can_never_see(hall, is_rest_known):
    patch = shapely.box(7, 2, 9, 7)
    hidden, lidar = cells_of(patch, SIZE) > 0, Lidar(NOTHING, reach=4)

    def mapper(stack, vehicle):
        as_grid(np.where(hidden, -1, NOTHING if is_rest_known else lidar.scan(vehicle.position)))(
            stack, vehicle
        )

    stack, vehicle = leaving(hall)
    log = fly(stack, vehicle, 40, "holding", mapper)
    assert is_at(vehicle, 14.5, 4.5)
    assert least_gap(patch, log.positions) > RADIUS
    assert any(each.values.get("reason") == "unknown_space" for each in log.statuses)


@pytest.mark.slow
def test_waypoints_in_unknown_space_are_passed_in_order(hall):
    (stack, vehicle), points = leaving(hall), [[8, 7.5], [12, 2], [3, 2]]
    stack.go_to(*points)
    log = fly(stack, vehicle, 30, "holding", Lidar(NOTHING, reach=4))
    misses = np.linalg.norm(log.positions[:, None, :2] - points, axis=2)
    assert misses.min(axis=0).max() < 0.55
    assert (np.diff(misses.argmin(axis=0)) > 0).all()


@pytest.mark.slow
def test_with_no_workspace_it_reaches_a_goal_beyond_a_grid_that_grows():
    keys = {**HALL, "limits": {"jerk": 15, "acceleration": 4, "velocity": 3}}
    wall = shapely.box(7, 0, 7.2, 6)
    lidar = Lidar(cells_of(wall, SIZE), reach=4)
    lidar.truth[[0, -1]] = lidar.truth[:, [0, -1]] = 100

    def mapper(stack, vehicle):
        y, x = np.nonzero(lidar.scan(vehicle.position) >= 0)
        seen = lidar.seen[y.min() : y.max() + 1, x.min() : x.max() + 1]
        stack.grid(vehicle.time, seen, origin=(0.1 * x.min(), 0.1 * y.min()))

    stack, vehicle = leaving(scenario_from_document(keys))
    log = fly(stack, vehicle, 40, "holding", mapper)
    assert is_at(vehicle, 14.5, 4.5)
    assert least_gap(wall, log.positions) > RADIUS


class FanLidar:
    """Sees 15° above and below the level, in a hall with one column. Its cells are 0.2 m wide."""

    def __init__(self):
        self.centres = 0.2 * (np.indices((70, 35, 15)).reshape(3, -1).T + 0.5)
        self.solid = np.linalg.norm(self.centres[:, :2] - (7, 3.5), axis=1) < 0.6
        self.seen = np.zeros(len(self.centres), bool)

    def __call__(self, stack, vehicle):
        rays, column = self.centres - vehicle.position, (7, 3.5) - vehicle.position[:2]
        reach = np.linalg.norm(rays[:, :2], axis=1) + 1e-9
        along = (rays[:, :2] @ column / reach).clip(0, reach)
        passes = np.linalg.norm(rays[:, :2] * (along / reach)[:, None] - column, axis=1) > 0.6
        in_fan = (np.abs(rays[:, 2]) < np.tan(np.radians(15)) * reach) & (reach < 8)
        self.seen |= in_fan & (passes | self.solid)
        occupied, free = (self.centres[self.seen & each] for each in (self.solid, ~self.solid))
        stack.obstacles(vehicle.time, occupied, resolution=0.2, free=free)


@pytest.mark.slow
def test_a_sensor_with_blind_cones_needs_a_box_round_the_start_and_no_more():
    keys = keys_of("windows", obstacles=[], limits__workspace__max=[14, 7, 3])
    planner = Planner(scenario_from_document(keys).with_goal([12, 3.5, 1.5, *[0] * 6]))
    stack, vehicle = leaving(planner, (2, 3.4, 1.5), (12, 3.5, 1.5))
    fly(stack, vehicle, 1.5, mapper=FanLidar())
    assert stack.plan is None
    box = [[0, 1, 0.5], [4.6, 6, 2.5]]
    stack, vehicle = leaving(planner, (2, 3.4, 1.5), (12, 3.5, 1.5), known_free=box)
    log = fly(stack, vehicle, 20, until="holding", mapper=FanLidar())
    assert is_at(vehicle, 12, 3.5)
    assert np.linalg.norm(log.positions[:, :2] - (7, 3.5), axis=1).min() > 0.5 + RADIUS


@pytest.mark.parametrize("box", [[0, 0, 1], [1, 1, 0, 2], [0, 0, np.inf, 1], [0, 0, 0, 1, 1, 1]])
def test_a_known_free_that_is_no_box_of_this_model_is_refused(hall, box):
    with pytest.raises(InputError, match="known_free"):
        FlightStack(hall, known_free=box)


def test_in_a_turned_grid_it_takes_the_known_door_and_does_not_try_the_grids_edge():
    keys = {**HALL, "limits": {"jerk": 15, "acceleration": 4, "velocity": 3}}
    wall = shapely.box(5, 0, 5.2, 9) | shapely.box(5, 11, 5.2, 12)
    grid = OccupancyMap.of_values(cells_of(wall, (12, 12)), 0.1, (0, 0, 0), 65)
    turn = Transform.of_planar(0, 0, 0.5)
    start, goal = turn(np.array([[2.0, 3, 0], [9, 3, 0]]))[:, :2]
    mission = Mission(Planner(scenario_from_document(keys)), ImmediateExecutor())
    mission.map.hear(1, grid, turn)
    mission.go_to(goal[None])
    mission.start()
    for now in 1 + 0.1 * np.arange(6):
        mission.validator.hear(now, FullState(np.pad(start, (0, 4)), 1e-3 * np.eye(6)))
        mission.poll(now)
    in_grid = mission.plan.controller.mean[:, :2] @ turn.rotation[:2, :2]
    assert np.allclose(in_grid[-1], (9, 3))
    assert least_gap(wall, in_grid) > RADIUS
