"""Plans on bare scenarios, each replayed by the oracle."""

import numpy as np
import pytest
from oracle import Oracle
from scenes import at_rest, box, keys_of, rows_of, small_room, start_of

from brt_planner import Gaussian, InputError, Planner, Reason, Refusal, certify, simulate
from brt_planner.files.scenario_reader import scenario_from_document


def planner_of(keys):
    return Planner(scenario_from_document(keys))


def faults(plan, keys, goal=None):
    keys = {**keys, "goal": {**keys["goal"], "mean": [*goal, 0, 0, 0, 0]}} if goal else keys
    return Oracle(keys).plan_faults(plan)


def half_way(plan, share=0.5):
    step = len(plan.controller) // 2
    start = Gaussian(plan.controller.mean[step], share * plan.certificate.covs[step])
    return start, plan.controller.part(step, len(plan.controller))


@pytest.fixture(scope="module")
def rooms_alone(rooms):
    return Planner(rooms)


@pytest.fixture(scope="module")
def pillars():
    return planner_of(keys_of("pillars"))


def test_any_goal_is_reached_with_no_tree_and_the_same_query_gives_the_same_plan(rooms_alone):
    rows = rows_of("rooms")
    for row, other in zip(rows[:8], rows[50:], strict=False):
        goal = other["mean"][:2]
        plan = rooms_alone.plan(start_of(row), goal=[*goal, 1.5])
        assert not faults(plan, keys_of("rooms"), goal)
        assert (plan.nodes, list(plan.hold.mean[:2])) == ((), goal)
    assert np.array_equal(rooms_alone.plan(plan.start, goal=goal).controller.v, plan.controller.v)
    assert rooms_alone.tree is None


@pytest.mark.parametrize(("name", "most"), [("rooms", 0.94), ("pillars", 0.88)])
def test_flights_from_rest_are_quicker_than_those_through_a_tree(name, most, rooms_alone, pillars):
    planner = pillars if name == "pillars" else rooms_alone
    ratios = [
        len(planner.plan(at_rest(*row["mean"][:2], 0.002)).controller) / row["release_steps_narrow"]
        for row in rows_of(name)[:50]
    ]
    assert np.median(ratios) <= most


def test_a_replan_from_half_way_takes_no_longer_than_what_was_left(pillars):
    ratios = []
    for row in rows_of("pillars")[:15]:
        start, rest = half_way(pillars.plan(start_of(row)))
        plan = pillars.plan(start)
        assert not plan.certificate.recovery_steps
        assert len(pillars.plan(start, guess=rest).controller) <= len(rest)
        ratios.append(len(plan.controller) / len(rest))
    assert not faults(plan, keys_of("pillars"))
    assert np.median(ratios) <= 1.05
    assert np.percentile(ratios, 90) <= 1.25


def test_a_guess_for_another_goal_or_past_no_waypoint_is_passed_over(rooms_alone):
    start, rest = half_way(rooms_alone.plan(at_rest(14, 3)))
    assert not faults(
        rooms_alone.plan(start, goal=[13, 12], guess=rest), keys_of("rooms"), [13, 12]
    )
    plan = rooms_alone.plan(start, waypoints=[[13, 12]], guess=rest)
    assert np.linalg.norm(plan.controller.mean[plan.waypoint_steps[0], :2] - [13, 12]) <= 0.5


@pytest.mark.parametrize("motion", [[0, 3.3, 0, 0], [0, 2.8, 0, 3], [1, 0, 4.3, 0]])
def test_a_start_just_over_a_limit_returns_inside_it_and_says_so(rooms, rooms_alone, motion):
    plan = rooms_alone.plan(Gaussian([10, 2, *motion], 0.001))
    found, steps = faults(plan, keys_of("rooms")), plan.certificate.recovery_steps
    assert {fault.split()[0] for fault in found} == {"state"}
    assert max(int(fault.split()[-1]) for fault in found) + 1 == steps <= 15
    with pytest.raises(Refusal, match="is exceeded"):
        certify(rooms, plan.start, plan.controller)
    assert certify(rooms, plan.start, plan.controller, recover=True).risk == plan.certificate.risk


def test_a_start_inside_its_limits_gets_no_allowance(rooms):
    eager = planner_of(keys_of("rooms", obstacles=[], limits__velocity=3.15))
    plan = eager.plan(Gaussian([20, 5, -2.7, 0, 0, 0], 0.001), max_risk=0.5)
    with pytest.raises(Refusal, match="velocity limit"):
        certify(rooms, plan.start, plan.controller, recover=True)


def test_a_position_error_widens_the_margins_until_the_doors_are_too_narrow(rooms_alone):
    start = at_rest(22, 7.5, 0.002)
    plan = rooms_alone.plan(start, error_cov=0.12**2)
    assert not faults(plan, keys_of("rooms", error_cov=0.12**2))
    assert faults(rooms_alone.plan(start), keys_of("rooms", error_cov=0.12**2))
    with pytest.raises(Refusal, match=r"\([78]\.\d\d, 11.00\).* 2.00 m wide.*error of σ = 0.4 m"):
        rooms_alone.plan(at_rest(12, 3, 0.002), error_cov=0.4**2)


def test_a_budget_is_kept_and_a_small_one_costs_little_time(pillars):
    ratios = []
    for row in rows_of("pillars")[:10]:
        start = at_rest(*row["mean"][:2], 0.002)
        loose, strict = (pillars.plan(start, max_risk=risk) for risk in (1e-2, 1e-6))
        assert loose.certificate.risk <= 1e-2
        assert strict.certificate.risk <= 1e-6
        ratios.append(len(strict.controller) / len(loose.controller))
    assert max(ratios) <= 1.25
    assert simulate(loose.scenario, loose, 3000).failure_rate <= 1e-2


def test_a_start_near_an_obstacle_may_spend_more_of_the_budget(pillars):
    start = Gaussian([17.96, 17.82, 0.03, -0.03, 0, 0], [0.0235, 0.0235, 0.003, 0.003, 0.01, 0.01])
    plan = pillars.plan(start, max_risk=1e-2)
    assert 1e-4 < plan.certificate.step_risks[:5].sum() < plan.certificate.risk <= 1e-2


def test_a_noise_scale_plans_for_the_wider_noise(rooms, rooms_alone):
    plan = rooms_alone.plan(at_rest(12, 3), noise_scale=2)
    wider = keys_of("rooms", model__noise=[0.01, 0.04, 0.2], goal__cov=4 * rooms.goal.cov)
    assert not faults(plan, wider)
    assert np.array_equal(plan.hold.K, rooms_alone.plan(at_rest(12, 3)).hold.K)


def test_noise_that_no_gain_can_bear_is_named_and_no_gap(rooms_alone):
    with pytest.raises(Refusal, match=r"noise, taken 10\.0 times, would take all of the limits"):
        rooms_alone.plan(at_rest(12, 3), noise_scale=10)


@pytest.mark.slow
def test_a_vehicle_with_wind_lag_and_delays_stiffens_its_gain_for_the_doors():
    model = {"model__lag": 0.15, "model__command_delay": 0.08, "model__noise": [0.002, 0.01, 0.08]}
    keys = keys_of("rooms", **model, goal__cov=[0.05, 0.05, 0.2, 0.2, 1, 1])
    keys["model"]["wind"] = {"acceleration": 0.5, "time": 2}
    keys["estimator"] = {"measurement_noise": [0.02, 0.05], "delay": 0.05}
    plan = planner_of(keys).plan(at_rest(12, 3, 1e-4))
    assert (
        simulate(plan.scenario, plan, 1000).collision_rate
        <= plan.certificate.collision_risk + 0.005
    )


@pytest.mark.parametrize("tolerance", [0.5, 0.2])
def test_a_long_mission_passes_its_waypoints_in_order_without_stopping(rooms_alone, tolerance):
    points = np.array([[25.5, 12], [17.5, 11], [12, 3], [10, 8], [14, 12], [5, 12]])
    plan = rooms_alone.plan(at_rest(25, 2), waypoints=points, tolerance=tolerance, max_risk=1e-3)
    passed = plan.controller.mean[list(plan.waypoint_steps)]
    assert len(plan.controller) > 200
    assert (np.diff(plan.waypoint_steps) > 0).all()
    assert np.linalg.norm(passed[:, :2] - points, axis=1).max() <= tolerance
    speeds, accelerations = np.linalg.norm(passed[:, 2:].reshape(-1, 2, 2), axis=2).T
    # The fifth is a hairpin. Any quick flight is slow at its apex, but turns there at full tilt.
    assert np.delete(speeds, 4).min() > 1
    assert speeds[4] > 1 or accelerations[4] > 3
    assert plan.certificate.risk <= 1e-3
    assert not faults(plan, keys_of("rooms"))


def door(width):
    walls = box([5.9, 0], [6.1, 3 - width / 2]), box([5.9, 3 + width / 2], [6.1, 6])
    return small_room(*walls, limits__workspace__max=[12, 6], goal__mean=[2, 3, 0, 0, 0, 0])


@pytest.mark.slow
def test_a_door_with_centimetres_to_spare_is_flown_and_a_narrower_one_is_named():
    assert not faults(planner_of(door(0.7)).plan(at_rest(10, 1, 0.002)), door(0.7))
    words = r"gap at \([56]\.\d\d, 3.00\), between obstacles.* 0.62 m wide, .* needs 0.6[789] m"
    with pytest.raises(Refusal, match=words) as refusal:
        planner_of(door(0.62)).plan(at_rest(10, 1, 0.002))
    assert refusal.value.reason is Reason.OUT_OF_REACH


def test_a_gap_that_is_too_narrow_is_flown_round():
    keys = small_room(
        box([5, 0], [5.2, 1]), box([5, 1.66], [5.2, 4.5]), goal__mean=[4, 1.3, 0, 0, 0, 0]
    )
    plan = planner_of(keys).plan(at_rest(6.2, 1.3))
    assert plan.controller.mean[:, 1].max() > 4.5
    assert not faults(plan, keys)


@pytest.mark.slow
def test_coordinates_of_a_utm_zone_give_the_same_flight():
    flights = []
    for x, y in (0, 0), (512_345.5, 5_400_001.25):
        keys = small_room(
            box([x + 5, y], [x + 5.2, y + 4]),
            limits__workspace={"min": [x, y], "max": [x + 10, y + 6]},
            goal__mean=[x + 2, y + 2, 0, 0, 0, 0],
        )
        plan = planner_of(keys).plan(at_rest(x + 8, y + 1), max_risk=1e-3)
        flights.append(plan.controller.mean[:, :2] - [x, y])
    assert flights[1] == pytest.approx(flights[0], abs=0.02)


@pytest.mark.parametrize(
    ("options", "reason", "words"),
    [
        ({"goal": [12, 7]}, Reason.GOAL_BLOCKED, r"obstacles\[5\]"),
        ({"goal": [8.41, 5]}, Reason.GOAL_TOO_UNCERTAIN, r"obstacles\[0\]"),
        ({"waypoints": [[10, 4], [12, 7]]}, Reason.GOAL_BLOCKED, "waypoint 2 .* inside"),
        ({"waypoints": [[-1, 4]]}, Reason.GOAL_BLOCKED, "waypoint 1 .* outside"),
    ],
)
def test_a_blocked_goal_or_waypoint_is_named(rooms_alone, options, reason, words):
    with pytest.raises(Refusal, match=words) as refusal:
        rooms_alone.plan(at_rest(10, 3), **options)
    assert refusal.value.reason is reason


@pytest.mark.parametrize(
    "options",
    [
        {"goal": [1]},
        {"goal": [1, np.nan]},
        {"waypoints": [1, 2]},
        {"waypoints": [[10, 4]], "method": "paper"},
        {"tolerance": 0},
        {"error_cov": [1, 2, 3]},
        {"error_cov": -1},
        {"max_risk": 0},
        {"noise_scale": np.inf},
    ],
)
def test_wrong_arguments_are_named(rooms_alone, options):
    with pytest.raises(InputError, match=next(iter(options))):
        rooms_alone.plan(at_rest(10, 3), **options)
