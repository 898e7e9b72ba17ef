"""Flights through the tree, against the optimiser's own and the oracle."""

from dataclasses import replace

import numpy as np
import pytest
from oracle import Oracle
from scenes import at_rest, box, keys_of, rows_of, small_room, start_of

from brt_planner import (
    Gaussian,
    InputError,
    Planner,
    Reason,
    Refusal,
    build_tree,
    load_scenario,
    load_tree,
    save_tree,
)
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.problem.scene.voxels import voxels_of_grid
from brt_planner.steering.lqr.timed_means import TimedProgram

pytestmark = pytest.mark.slow

WALL = box([5, 0], [5.1, 4])


@pytest.fixture(scope="module")
def planner(built_rooms_tree):
    return Planner(built_rooms_tree)


def assert_ends_in_stored_edges(plan, tree):
    assert plan.source == "tree"
    assert [tree.nodes[node].parent for node in plan.nodes] == [*plan.nodes[1:], None]
    for name in "Kv":
        stored = np.concatenate([getattr(tree.nodes[node].edge, name) for node in plan.nodes])
        flown = getattr(plan.controller, name)
        assert np.array_equal(flown[len(flown) - len(stored) :], stored)


def test_starts_at_rest_fly_stored_edges_nearly_as_quickly_as_the_optimiser(planner):
    oracle, ratios, stored = Oracle(keys_of("rooms")), [], []
    for index, row in enumerate(rows_of("rooms")[:50]):
        plan, route = planner.plan(start_of(row)), planner.plan(start_of(row), method="route")
        assert_ends_in_stored_edges(plan, planner.tree)
        assert (route.source, route.nodes) == ("route", (0,))
        assert index % 10 or not oracle.plan_faults(plan)
        ratios.append(len(plan.controller) / len(route.controller))
        stored.append(1 - plan.hop_steps / len(plan.controller))
    assert np.median(ratios) <= 1.05
    assert np.median(stored) > 0.5


def test_states_in_flight_to_other_goals_have_a_way_home(planner):
    starts, found = [start_of(row) for row in rows_of("rooms")[:16]], []
    for start, other in zip(starts[:8], starts[8:], strict=True):
        flight = planner.plan(start, goal=other.mean[:2])
        assert (flight.source, flight.nodes) == ("route", ())
        beliefs = map(Gaussian, flight.controller.mean[5::12], flight.certificate.covs[5::12])
        found += map(planner.way_home, beliefs)
    assert np.mean([plan is not None for plan in found]) >= 0.9
    assert not [
        f for plan in found[::8] if plan for f in Oracle(keys_of("rooms")).plan_faults(plan)
    ]


def test_the_default_headroom_serves_an_uncalibrated_vehicle(planner):
    cov = 1.6**2 * np.array([0.01, 0.01, 0.02, 0.02, 0.2, 0.2])
    noise = [0.008, 0.032, 0.16]
    oracle = Oracle(keys_of("rooms", model__noise=noise, goal__cov=cov, error_cov=0.05**2))
    for place in (22, 7.5), (25, 12), (12, 3), (17.5, 9):
        plan = planner.plan(at_rest(*place, 0.002), noise_scale=1.6, error_cov=0.05**2)
        assert_ends_in_stored_edges(plan, planner.tree)
        assert len(plan.nodes) > 2
        assert not oracle.plan_faults(plan)


def test_beyond_its_headroom_the_optimiser_answers(planner):
    start, error = at_rest(22, 7.5, 0.002), 0.15**2
    assert planner.plan(start, error_cov=error).source == "route"
    with pytest.raises(Refusal, match="no hop onto the tree"):
        planner.plan(start, error_cov=error, method="tree")


def test_a_search_beyond_the_headroom_is_short(planner, monkeypatch):
    solves, solve = [], TimedProgram.solve
    monkeypatch.setattr(TimedProgram, "solve", lambda *given: solves.append(1) or solve(*given))
    assert planner.way_home(at_rest(22, 7.5, 0.002), noise_scale=2.5) is None
    assert not solves
    assert planner.way_home(at_rest(22, 7.5, 0.002), error_cov=0.15**2) is None
    assert 0 < len(solves) < 20


def test_branches_share_their_way_to_the_root(built_rooms_tree):
    tree = built_rooms_tree
    leaves = set(range(len(tree))) - {node.parent for node in tree.nodes}
    assert sum(node.parent == 0 for node in tree.nodes) < 0.7 * len(leaves)


def test_without_headroom_the_flights_are_the_optimisers():
    tree = build_tree(scenario_from_document(small_room(WALL, tree__noise_scale=1)), jobs=1)
    planner, starts = Planner(tree), [at_rest(x, y, 0.002) for x in (6, 7.5, 9) for y in (1, 3, 5)]
    extra = [
        len(planner.plan(start, method="tree").controller)
        - len(planner.plan(start, method="route").controller)
        for start in starts
    ]
    assert np.median(extra) <= 1


def test_a_door_too_narrow_for_the_headroom_still_gets_branches():
    keys = small_room(box([5, 0], [5.1, 2.55]), box([5, 3.45], [5.1, 6]))
    planner = Planner(build_tree(scenario_from_document(keys), jobs=1))
    plan = planner.plan(at_rest(9, 1, 0.002))
    assert plan.source == "tree" and plan.hop_steps < len(plan.controller)
    assert not Oracle(keys).plan_faults(plan)


def test_one_look_up_finds_the_quickest_site(tmp_path):
    keys = small_room(WALL, sites=[[9, 1], [6, 5]])
    save_tree(build_tree(scenario_from_document(keys), jobs=1), tmp_path / "sites.brt")
    planner, places = Planner(load_tree(tmp_path / "sites.brt")), [[1.5, 3], [9, 1], [6, 5]]
    for place, root in ((2, 1), 0), ((6, 1), 1), ((9, 3), 1), ((4, 4.5), 2), ((8, 5.2), 2):
        start = at_rest(*place, 0.002)
        plan = planner.way_home(start)
        steps = [len(planner.plan(start, goal=each, method="route").controller) for each in places]
        assert plan.nodes[-1] == np.argmin(steps) == root
        assert_ends_in_stored_edges(plan, planner.tree)
        assert plan.hold.mean[:2].tolist() == places[root]
        goal = {**keys["goal"], "mean": [*places[root], 0, 0, 0, 0]}
        assert not Oracle({**keys, "goal": goal}).plan_faults(plan)
        assert planner.plan(start, method="tree").nodes[-1] == 0


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"sites": [[5, 2]]}, Refusal, r"sites\[0\] is inside an obstacle"),
        ({"sites": [[1, 2, 3]]}, InputError, "sites must be a list"),
        ({"tree__noise_scale": 0.5}, InputError, "tree.noise_scale must be from 1"),
    ],
)
def test_a_bad_site_or_headroom_is_named(change, error, words):
    with pytest.raises(error, match=words):
        build_tree(scenario_from_document(small_room(WALL, **change)))


def test_a_new_obstacle_on_a_branch_is_flown_round(planner):
    start = at_rest(17.5, 9, 0.002)
    before = planner.plan(start)
    corner = before.controller.mean[-12, :2] - 0.3
    cells = voxels_of_grid(np.ones((6, 6), bool), 0.1, corner)
    after = planner.in_scene(planner.scenario.with_cells(cells)).plan(start)
    keys = keys_of("rooms")
    keys["obstacles"].append(box(corner.tolist(), (corner + 0.6).tolist()))
    assert Oracle(keys).plan_faults(before)
    assert not Oracle(keys).plan_faults(after)


def test_a_tree_of_the_first_release_is_flown_too(rooms_planner):
    plan = rooms_planner.plan(at_rest(22, 7.5))
    assert len(plan.nodes) > 2
    assert_ends_in_stored_edges(plan, rooms_planner.tree)


def test_the_method_tree_says_what_it_cannot_serve(planner):
    start = at_rest(12, 3)
    for asked, goal, words in (
        (planner, [5, 5], "own goal"),
        (Planner(planner.scenario), None, "no tree"),
    ):
        with pytest.raises(Refusal, match=words) as refusal:
            asked.plan(start, method="tree", goal=goal)
        assert refusal.value.reason is Reason.OUT_OF_REACH


def test_an_equal_scenario_is_the_same_vehicle(planner):
    assert planner.in_scene(load_scenario("rooms")).plan(at_rest(12, 3)).source == "tree"
    with pytest.raises(InputError, match="another horizon"):
        planner.in_scene(replace(load_scenario("rooms"), horizon=10))


def test_a_long_flight_takes_as_long_with_a_finer_step():
    seconds = []
    for dt in 0.1, 0.02:
        noise = np.sqrt(dt / 0.1) * np.array([0.005, 0.02, 0.1])
        keys = keys_of("rooms", model__dt=dt, model__noise=noise.tolist())
        plan = Planner(scenario_from_document(keys)).plan(at_rest(22, 7.5, 0.002))
        seconds.append(dt * len(plan.controller))
    assert seconds[1] <= 1.02 * seconds[0]


def test_an_interrupted_build_gives_the_same_branches():
    scenario, kept = scenario_from_document(small_room(WALL)), []
    whole = build_tree(scenario, jobs=1, progress=lambda step: kept.append(step.tree))
    resumed = build_tree(scenario, jobs=1, resume=kept[len(kept) // 3])
    assert 1 < len(kept[len(kept) // 3]) < len(whole)
    assert np.array_equal([n.mean for n in resumed.nodes], [n.mean for n in whole.nodes])
    assert len(build_tree(scenario, jobs=1, resume=whole, nodes=len(whole) + 5)) == len(whole) + 5
