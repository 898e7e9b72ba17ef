"""New goals, flown in the whole loop."""

import numpy as np
import pytest
from flying import loop_from, run, touches

from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.flight import goal_trees as destination
from brt_planner.flight.mission import Mission
from brt_planner.flight.stack import ImmediateExecutor
from brt_planner.flight.supervisor import Mode
from brt_planner.planning.planner import Planner
from brt_planner.problem.status import Level
from brt_planner.tree.growth.build import build_tree

BEHIND_THE_WALL = np.array([7.0, 1.0, 0.0])


@pytest.fixture(scope="module")
def yard(rooms):
    """A small scene with a long wall and a closed pen, quick to build."""
    walls = [([4.9, 0], [5.1, 4.2]), ([0, 4.0], [2, 4.1]), ([1.9, 4.0], [2, 6])]
    scenario = scenario_from_document(
        {
            **rooms.document,
            "goal": {**rooms.document["goal"], "mean": [3, 1, 0, 0, 0, 0]},
            "limits": {"jerk": 15, "velocity": 3, "workspace": {"min": [0, 0], "max": [9, 6]}},
            "obstacles": [{"box": {"min": low, "max": high}} for low, high in walls],
        }
    )
    return Planner(build_tree(scenario, jobs=1))


@pytest.fixture
def loop(yard, tmp_path, monkeypatch):
    monkeypatch.setenv("BRT_CACHE", str(tmp_path))
    loop = loop_from(yard, [1.0, 2.5])
    assert run(loop, 1).modes[-1] is Mode.FLYING
    return loop


def ends_at(loop, goal):
    record = run(loop, 20)
    assert record.arrived
    assert np.allclose(record.states[-1, :2], goal[:2], atol=0.3)
    return record


def test_a_shifted_tree_turns_the_vehicle_round_without_a_stop(paper_planner):
    loop = loop_from(paper_planner, [30, 0])
    run(loop, 1.5)
    loop.mission.set_goal(np.array([20.0, 25, 0]), "map")
    record = loop.fly()
    assert set(record.modes) == {Mode.FLYING, Mode.HOLDING}
    assert np.allclose(record.states[-1, :2], [20, 25], atol=1.3)


@pytest.mark.slow
def test_a_goal_behind_a_wall_is_built_for_once_and_then_stored(loop, yard, monkeypatch):
    loop.mission.set_goal(BEHIND_THE_WALL)
    assert not touches(yard.tree.scenario, ends_at(loop, BEHIND_THE_WALL).states)
    monkeypatch.delattr(destination, "completed")
    for goal in (np.array([3.0, 1, 0]), BEHIND_THE_WALL):
        loop.mission.set_goal(goal)
        ends_at(loop, goal)


@pytest.mark.parametrize(
    ("goal", "frame", "words"),
    [
        ([5.0, 2, 0], "", "goal_blocked"),
        ([30.0, 2, 0], "", "goal_blocked"),
        ([1.0, 5, 0], "", "refused the goal"),
        ([np.nan, 2, 0], "", "finite"),
        ([3.0, 3, 0], "base_link", "frame 'base_link'"),
    ],
)
def test_a_refused_goal_is_reported_and_the_old_one_stands(loop, goal, frame, words):
    loop.mission.set_goal(np.array(goal), frame)
    ends_at(loop, [3, 1])
    status = loop.mission.status(loop.time)
    assert status.level is Level.WARN
    assert words in status.message
    assert status.values["goal"] == "3 1"


def test_a_restarted_planner_keeps_the_new_goal(loop, yard):
    goal = np.array([3.5, 3, 0])
    loop.mission.set_goal(goal)
    run(loop, 1.5)
    loop.mission = Mission(yard, ImmediateExecutor())
    loop.mission.start()
    assert not ends_at(loop, goal).policies
