from dataclasses import replace

import numpy as np
import pytest

from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.planning.goals import completed, goal_at, tree_at_hand
from brt_planner.problem.errors import InputError, Reason, Refusal
from brt_planner.tree.verify import verify_tree


def test_a_goal_is_at_rest_and_a_click_keeps_the_height(rooms):
    assert list(goal_at(rooms, np.array([1.004, 2, 9]))) == [1, 2, 0, 0, 0, 0]
    model, goal = {"axes": 3, "dt": 0.1, "noise": 0.01}, {"mean": [0, 0, 1.5, *[0] * 6]}
    space = scenario_from_document({"model": model, "goal": goal})
    assert list(goal_at(space, np.array([1.0, 2, 0]))[:3]) == [1, 2, 1.5]
    assert list(goal_at(space, np.array([1.0, 2, 3]))[:3]) == [1, 2, 3]
    with pytest.raises(InputError, match="finite"):
        goal_at(rooms, np.array([np.nan, 2, 0]))


def test_in_open_space_the_whole_tree_is_shifted(paper_tree):
    goal = np.array([7.0, -3, 0, 0, 0, 0])
    tree = tree_at_hand(paper_tree, goal)
    verify_tree(tree)
    assert (len(tree), tree.recipe.finished) == (len(paper_tree), True)
    assert np.array_equal(tree.nodes[0].mean, goal)
    assert tree_at_hand(tree, paper_tree.scenario.goal.mean, paper_tree) is paper_tree


def test_a_completed_tree_is_stored_for_the_next_time(paper_tree, tmp_path, monkeypatch):
    monkeypatch.setenv("BRT_CACHE", str(tmp_path))
    document = {**paper_tree.scenario.document, "tree": {"nodes": 4}}
    small = replace(
        paper_tree, scenario=scenario_from_document(document), nodes=paper_tree.nodes[:2]
    )
    goal = np.array([1.0, 1, 0, 0, 0, 0])
    shifted = tree_at_hand(small, goal)
    assert len(shifted) == 2
    assert len(completed(shifted, lambda step: None, jobs=1)) == 4
    assert len(tree_at_hand(small, goal)) == 4


def test_a_goal_inside_an_obstacle_is_refused(rooms_tree):
    with pytest.raises(Refusal) as refusal:
        tree_at_hand(rooms_tree, np.array([12.0, 7, 0, 0, 0, 0]))
    assert refusal.value.reason is Reason.GOAL_BLOCKED
