import numpy as np
import pytest
from oracle import Oracle
from scenes import SHARED, at_rest, box, keys_of, rows_of, small_room, start_of

from brt_planner import Gaussian, InputError, Planner, Reason, Refusal, build_tree, load_scenario
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.guidance.route.optimiser import Blockage


def planner_of(keys, **options):
    return Planner(build_tree(scenario_from_document(keys), jobs=1, **options))


@pytest.mark.parametrize("name", ["paper_box", "paper_annulus", "px4_flight"])
@pytest.mark.slow
def test_every_paper_query_has_a_plan_that_the_oracle_accepts(paper_planner, name):
    oracle, ratios = Oracle(keys_of("paper")), []
    for row in rows_of(name):
        plan = paper_planner.plan(start_of(row))
        assert not oracle.plan_faults(plan)
        assert plan.nodes[-1] == 0
        ratios.append(len(plan.controller) / row.get("fewest_steps", len(plan.controller)))
    assert min(ratios) >= 1
    assert np.median(ratios) <= 1.2


def check_scene(planner, oracle, rows):
    """A row's `stop_and_go_steps` are those of straight rest-to-rest legs under one LQR gain."""
    plans = [planner.plan(start_of(row)) for row in rows]
    assert not [fault for plan in plans[::10] for fault in oracle.plan_faults(plan)]
    pairs = zip(plans, rows, strict=True)
    assert (
        np.median([len(plan.controller) / row["stop_and_go_steps"] for plan, row in pairs]) <= 0.8
    )
    assert np.mean([plan.source == "tree" for plan in plans]) >= 0.97


def test_rooms(rooms_planner):
    check_scene(rooms_planner, Oracle(keys_of("rooms")), rows_of("rooms"))


@pytest.mark.slow
def test_three_axes_through_windows():
    keys = keys_of("windows")
    planner = Planner(build_tree(scenario_from_document(keys), jobs=1))
    check_scene(planner, Oracle(keys), rows_of("windows"))


@pytest.mark.slow
def test_a_nav2_map():
    rows = rows_of("depot")
    scenario = load_scenario(SHARED / "scenarios" / "depot.yaml")
    grid = scenario.scene.occupancy
    corners = np.argwhere(grid.blocked)[:, None, ::-1] + [[0, 0], [1, 0], [1, 1], [0, 1]]
    keys = keys_of(
        "rooms", obstacles=[], limits__workspace=None, goal__mean=[28.6, 1.6, 0, 0, 0, 0]
    )
    check_scene(Planner(build_tree(scenario, jobs=1)), Oracle(keys, 0.05 * corners), rows)


@pytest.mark.parametrize("method", ["fast", "paper"])
@pytest.mark.slow
def test_a_general_system(method):
    keys = keys_of("cart")
    planner = planner_of(keys, nodes=8, method=method)
    assert not Oracle(keys).tree_faults(planner.tree)
    for start in Gaussian([0.2, 0.3, 0], 0.005), Gaussian(planner.tree.nodes[-1].mean, 1e-3):
        assert not Oracle(keys).plan_faults(planner.plan(start, method=method))


def test_the_papers_query_hops_one_horizon_to_a_near_node(paper_planner):
    tree = paper_planner.tree
    plan = paper_planner.plan(Gaussian(tree.nodes[-1].mean + 0.1, 0.1), method="paper")
    assert plan.nodes[0] == len(tree) - 1
    assert len(plan.controller) == tree.scenario.horizon * len(plan.nodes)
    assert not Oracle(keys_of("paper")).plan_faults(plan)
    with pytest.raises(Refusal, match="10 infeasible") as refusal:
        paper_planner.plan(at_rest(200, 0), method="paper")
    assert refusal.value.reason is Reason.OUT_OF_REACH


@pytest.mark.slow
def test_least_cost_is_cheaper_and_still_certified(paper_planner, rooms_planner):
    for name, planner, start in (
        ("paper", paper_planner, at_rest(12, -8, 0.1)),
        ("rooms", rooms_planner, at_rest(10, 12)),
    ):
        quickest = planner.plan(start)
        cheapest = planner.plan(start, objective="cost", time_budget=60)
        assert cheapest.certificate.cost < 0.95 * quickest.certificate.cost
        assert not Oracle(keys_of(name)).plan_faults(cheapest)


@pytest.mark.slow
def test_the_sdp_finds_what_the_library_cannot_if_given_the_time(paper_planner, monkeypatch):
    monkeypatch.setattr("brt_planner.guidance.route.direct.library_hop", lambda *_: None)
    monkeypatch.setattr(
        "brt_planner.guidance.route.search.optimise", lambda *_: (Blockage(np.zeros(2)), 99)
    )
    start = at_rest(2, 1, 0.1)
    with pytest.raises(Refusal, match="time budget"):
        paper_planner.plan(start, time_budget=0)
    assert not Oracle(keys_of("paper")).plan_faults(paper_planner.plan(start, time_budget=60))


@pytest.mark.parametrize(
    ("mean", "cov", "reason", "words"),
    [
        ([12, 7, 0, 0, 0, 0], 1e-3, Reason.START_BLOCKED, r"inside .*obstacles\[5\]"),
        ([7.7, 5, 0, 0, 0, 0], 1e-3, Reason.START_BLOCKED, r"obstacles\[0\]"),
        ([30, 7, 0, 0, 0, 0], 1e-3, Reason.START_BLOCKED, "outside .*workspace"),
        ([7, 5, 0, 0, 0, 0], 0.1, Reason.START_TOO_UNCERTAIN, r"obstacles\[0\]"),
        (
            [7, 5, 0, 0, 0, 0],
            [0.02, 0.02, 0.9, 0.9, 0.1, 0.1],
            Reason.START_TOO_UNCERTAIN,
            "uncertain",
        ),
        ([4, 5, 5, 0, 0, 0], 1e-3, Reason.START_TOO_FAST, "velocity"),
        ([7, 5, 2.7, 0, 0, 0], 1e-3, Reason.START_TOO_FAST, "too fast to stop"),
    ],
)
def test_refusals_say_why(rooms_planner, mean, cov, reason, words):
    with pytest.raises(Refusal, match=words) as refusal:
        rooms_planner.plan(Gaussian(mean, cov))
    assert refusal.value.reason is reason


@pytest.mark.slow
def test_a_start_that_the_tree_does_not_reach_is_planned_afresh_unless_it_is_walled_off():
    planner = planner_of(small_room(box([5, 0], [5.1, 4.5])), nodes=1)
    assert planner.way_home(at_rest(8, 1)) is None
    assert planner.plan(at_rest(8, 1)).nodes == (0,)
    with pytest.raises(Refusal, match="walled off") as refusal:
        planner_of(small_room(box([5, 0], [5.1, 6])), nodes=1).plan(at_rest(8, 1))
    assert refusal.value.reason is Reason.OUT_OF_REACH


def test_an_optimiser_that_gives_up_proves_nothing():
    keys = small_room(goal__cov=[3e-5, 3e-5, 0.02, 0.02, 0.2, 0.2])
    with pytest.raises(Refusal, match="narrows the belief") as refusal:
        Planner(scenario_from_document(keys)).plan(at_rest(8, 3))
    assert refusal.value.reason is Reason.NOT_FOUND


def test_the_hold_law_keeps_the_covariance_that_it_reports(paper_planner):
    hold, oracle = paper_planner.plan(at_rest(1, 1)).hold, Oracle(keys_of("paper"))
    closed, cov = oracle.A + oracle.B @ hold.K, np.zeros((6, 6))
    for _ in range(500):
        cov = closed @ cov @ closed.T + oracle.W
    assert hold.cov == pytest.approx(cov)
    assert np.linalg.eigvalsh(cov)[-1] > 0.1  # The paper's goal can be reached, but not held.


@pytest.mark.parametrize("options", [{"method": "x"}, {"objective": "x"}, {"time_budget": -1}])
def test_wrong_options_are_named(paper_planner, options):
    with pytest.raises(InputError, match=next(iter(options))):
        paper_planner.plan(at_rest(1, 1), **options)
