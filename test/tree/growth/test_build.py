from dataclasses import replace

import numpy as np
import pytest
from oracle import Oracle
from scenes import at_rest, box, keys_of, small_room, smaller

from brt_planner import (
    Gaussian,
    InputError,
    Planner,
    Reason,
    Refusal,
    build_tree,
    certify,
    in_brs,
    max_covar,
)
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.tree.verify import verify_tree


def means_of(tree):
    return np.array([node.mean for node in tree.nodes])


@pytest.mark.slow
def test_rooms_is_covered_by_certified_edges_that_keep_their_speed(built_rooms_tree):
    assert built_rooms_tree.coverage.share >= 0.98
    assert not Oracle(keys_of("rooms")).tree_faults(built_rooms_tree)
    passed = sorted({node.parent for node in built_rooms_tree.nodes[1:]} - {0})
    assert np.median(np.abs(means_of(built_rooms_tree)[passed, 2:4]).max(axis=1)) > 2


@pytest.fixture(scope="module")
def built_paper_tree(paper):
    return build_tree(paper, nodes=8, jobs=1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rooms", "paper"])
def test_no_node_could_be_wider(name, request):
    tree, oracle = request.getfixturevalue(f"built_{name}_tree"), Oracle(keys_of(name))
    for node in tree.nodes[1 :: 1 + len(tree) // 25]:
        parent = tree.nodes[node.parent]
        with pytest.raises(Refusal):
            certify(tree.scenario, Gaussian(node.mean, 1.05 * node.cov), node.edge, parent.belief)
        # Beside an obstacle the certificate also keeps the bow, and the oracle does not.
        wider = (1.3 if name == "rooms" else 1.05) * node.cov
        assert oracle.faults(node.mean, wider, node.edge.K, node.edge.v, (parent.mean, parent.cov))


@pytest.mark.slow
def test_fast_edges_beat_the_papers_optimum(paper, built_paper_tree):
    nodes = built_paper_tree.nodes
    gains = [
        np.linalg.eigvalsh(node.cov)[0]
        / max_covar(paper, node.mean, nodes[node.parent].belief)[0].cov[0, 0]
        for node in nodes[1:]
    ]
    assert np.median(gains) >= 1.15


@pytest.mark.slow
def test_the_papers_edges_leave_room_if_asked_to():
    tree = build_tree(
        scenario_from_document(keys_of("paper", tree__noise_scale=1.3)),
        method="paper",
        nodes=4,
        jobs=1,
    )
    plan = Planner(tree).plan(Gaussian(tree.nodes[-1].mean, 0.01), method="paper", noise_scale=1.3)
    assert len(plan.nodes) > 1
    assert not Oracle(keys_of("paper", model__noise=[0.13] * 3, goal__cov=0.169)).plan_faults(plan)


@pytest.mark.slow
def test_the_papers_method_among_obstacles():
    keys = small_room(box([3, 2], [3.2, 4]))
    tree = build_tree(scenario_from_document(keys), method="paper", nodes=5, jobs=1)
    assert len(tree) == 5
    assert not Oracle(keys).tree_faults(tree)
    plan = Planner(tree).plan(Gaussian(tree.nodes[-1].mean, 1e-3), method="paper")
    assert not Oracle(keys).plan_faults(plan)


@pytest.mark.slow
def test_a_noisy_vehicle_gets_through_a_door_with_little_room():
    keys = small_room(
        box([5, 0], [5.1, 3.5]),
        box([5, 5.1], [5.1, 6]),
        model__noise=[0.02, 0.05, 0.3],
        goal__cov=[0.05, 0.05, 0.1, 0.1, 0.6, 0.6],
    )
    tree = build_tree(scenario_from_document(keys), jobs=1)
    assert not Oracle(keys).plan_faults(Planner(tree).plan(at_rest(8, 1.5)))


@pytest.mark.slow
def test_a_fast_vehicle_that_turns_slowly_gets_through_a_long_maze():
    walls = [box([3 * i, 3 * (i % 2)], [3 * i + 0.1, 6 + 3 * (i % 2)]) for i in range(1, 10)]
    keys = small_room(
        *walls,
        limits__workspace={"min": [0, 0], "max": [30, 9]},
        limits__velocity=4.3,
        limits__acceleration=3.7,
        goal__mean=[1, 3, 0, 0, 0, 0],
        model__noise=[0.007, 0.028, 0.14],
    )
    tree = build_tree(scenario_from_document(keys), jobs=1)
    assert tree.coverage.share >= 0.98
    assert not Oracle(keys).plan_faults(Planner(tree).plan(at_rest(28.5, 4.5)))


@pytest.mark.slow
def test_an_interrupted_or_extended_build_gives_the_same_tree(paper):
    whole, kept = build_tree(paper, method="paper", nodes=10, jobs=1), []

    def interrupt(progress):
        kept.append(progress.tree)
        if len(progress.tree) >= 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        build_tree(paper, method="paper", nodes=10, jobs=1, progress=interrupt)
    assert not kept[-1].recipe.finished
    for part in kept[-1], build_tree(paper, method="paper", nodes=7, jobs=1):
        resumed = build_tree(paper, nodes=10, jobs=1, resume=part)
        assert np.array_equal(means_of(resumed), means_of(whole))
        assert resumed.recipe == whole.recipe
    other = build_tree(paper, method="paper", nodes=10, seed=1, jobs=1)
    assert not np.array_equal(means_of(other), means_of(whole))


@pytest.mark.parametrize(
    ("obstacles", "reason", "words"),
    [
        ([box([1, 2], [2, 4])], Reason.GOAL_BLOCKED, r"obstacles\[0\]"),
        ([box([1.81, 2], [2, 4])], Reason.GOAL_TOO_UNCERTAIN, r"obstacles\[0\]"),
        (
            [box([0, 2], [2.5, 2.1]), box([0, 3.9], [2.5, 4]), box([2.4, 2], [2.5, 4])],
            Reason.GOAL_WALLED_OFF,
            "walled off",
        ),
    ],
)
def test_a_bad_goal_is_refused_with_its_reason(obstacles, reason, words):
    with pytest.raises(Refusal, match=words) as refusal:
        build_tree(scenario_from_document(small_room(*obstacles)))
    assert refusal.value.reason is reason


@pytest.mark.slow
def test_a_sealed_room_is_reported_apart_from_the_gaps():
    coverage = build_tree(
        scenario_from_document(small_room(box([6, 0], [6.1, 6]))), nodes=2, jobs=1
    ).coverage
    assert (coverage.enclosed == (coverage.starts[:, 0] > 6)).all()
    assert coverage.share >= 0.98
    assert "walled off" in str(coverage)


def test_verify_names_the_node_that_fails(paper_tree):
    verify_tree(paper_tree)
    for index, change in (
        (3, {"cov": 2 * paper_tree.nodes[3].cov}),
        (2, {"parent": 5}),
        (0, {"cov": np.eye(6)}),
    ):
        nodes = list(paper_tree.nodes)
        nodes[index] = replace(nodes[index], **change)
        with pytest.raises(Refusal, match=f"node {index}"):
            verify_tree(replace(paper_tree, nodes=tuple(nodes)))


@pytest.mark.slow
def test_what_reaches_a_randcovar_node_reaches_its_maxcovar_twin(paper):
    twin = build_tree(paper, method="paper", nodes=6, jobs=1)
    rival = build_tree(paper, edges="randcovar", nodes=6, jobs=1)
    assert np.array_equal(means_of(rival), means_of(twin))
    assert not Oracle(keys_of("paper")).tree_faults(rival)
    rng, verdicts = np.random.default_rng(0), []
    for index in range(1, 6):
        assert np.linalg.eigvalsh(rival.nodes[index].cov)[0] <= twin.nodes[index].cov[0, 0]
        for scale in np.geomspace(0.2, 12, 9):
            belief = Gaussian(twin.nodes[index].mean + rng.uniform(-1, 1, 6), scale)
            verdicts.append([in_brs(tree, belief, 1, index) for tree in (rival, twin)])
    assert [True, False] not in verdicts
    assert all(verdict in verdicts for verdict in ([True, True], [False, True], [False, False]))


@pytest.mark.slow
def test_a_trees_brs_is_the_union_over_its_nodes(paper_tree):
    index = int(np.argmax(paper_tree.depths()))
    node, depth = paper_tree.nodes[index], paper_tree.depths()[index]
    belief = Gaussian(node.mean, smaller(np.random.default_rng(0), node.cov))
    assert in_brs(paper_tree, belief, 0, index)
    assert not in_brs(paper_tree, belief, 0)
    assert in_brs(paper_tree, Gaussian(node.mean, 0.1), depth)
    assert not in_brs(paper_tree, at_rest(500, 0), 2)


@pytest.mark.parametrize("options", [{"nodes": 0}, {"seed": -1}, {"method": "x"}, {"jobs": 0}])
def test_wrong_arguments_are_named(paper, options):
    with pytest.raises(InputError, match=next(iter(options))):
        build_tree(paper, **options)


@pytest.mark.slow
def test_a_vehicle_with_no_noise_gets_branches():
    keys = small_room(box([5, 0], [5.1, 4]), model__noise=[0, 0, 0])
    tree = build_tree(scenario_from_document(keys), jobs=1)
    verify_tree(tree)
    plan = Planner(tree).plan(at_rest(9, 1, 0), method="tree")
    assert plan.hop_steps < len(plan.controller)
    assert not Oracle(keys).plan_faults(plan)
