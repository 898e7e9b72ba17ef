from dataclasses import replace

import numpy as np
import pytest
from flying import Vehicle, loop_from, run, shifted, touches
from network import RESUMING, Network

from brt_planner.estimation.readings import FullState
from brt_planner.flight.controller.supervisor import Supervisor
from brt_planner.flight.immediate import DelayedExecutor, ImmediateExecutor
from brt_planner.flight.planner.mission import Mission
from brt_planner.flight.policy import TimedPolicy
from brt_planner.flight.tick import Mode
from brt_planner.problem.status import Level
from brt_planner.sim.loop import Loop

START = [14.0, 3.0]


@pytest.fixture
def under_way(rooms_planner):
    loop = loop_from(rooms_planner, START)
    assert run(loop, 2).modes[-1] is Mode.FLYING
    return loop


def arrives(loop, goal=(3, 3)):
    record = loop.fly()
    assert record.arrived
    assert np.linalg.norm(record.states[-1, :2] - goal) < 0.35
    assert np.diff(record.times).max() < 0.151
    return record


def test_nothing_leaves_before_start_or_after_stop(rooms_planner):
    loop = loop_from(rooms_planner, START)
    loop.mission = Mission(rooms_planner, ImmediateExecutor())
    loop.go_to([3.0, 3])
    assert np.abs(run(loop, 5).states[:, :2] - START).max() < 0.3
    assert "~/start" in loop.mission.status(loop.time).message
    loop.mission.start()
    assert run(loop, 2).modes[-1] is Mode.FLYING
    loop.mission.stop()
    record = run(loop, 6)
    assert not record.policies
    assert record.modes[-1] is Mode.HOVERING
    loop.mission.start()
    arrives(loop)


@pytest.mark.parametrize("delay", [0.0, 0.1, 0.7])
def test_a_plan_starts_where_the_vehicle_will_be(paper_planner, delay):
    loop = loop_from(paper_planner, [-20, 10, 15, -20])
    loop._queries = DelayedExecutor(delay)
    loop.mission = Mission(paper_planner, loop._queries)
    loop.start()
    record = loop.fly()
    (policy,) = record.policies
    miss = record.states[np.abs(record.times - policy.start).argmin()] - policy.controller.mean[0]
    assert policy.issued < policy.start
    assert (np.abs(miss) < 4 * np.sqrt(np.diag(policy.start_cov))).all()
    assert record.arrived


@pytest.mark.parametrize("period", [0.1, 0.05, 0.02])
def test_a_continuous_vehicle_with_odometry_alone_arrives(rooms, rooms_planner, period):
    record = arrives(Loop(rooms_planner, Vehicle(rooms, [22.0, 7.5], period=period)))
    assert len(record.policies) == 1
    assert not touches(rooms, record.states)


def test_a_stop_that_ends_against_a_wall_backs_away_and_flies_on(rooms, rooms_planner):
    arrives(Loop(rooms_planner, Vehicle(rooms, [14.45, 6.0, 2.2, 0])))


@pytest.mark.slow
def test_undisturbed_flights_need_one_plan_each(rooms, rooms_planner):
    for seed in range(3):
        loop = loop_from(rooms_planner, START, seed)
        record = arrives(loop)
        assert len(record.policies) + len(run(loop, 10).policies) == 1
        assert not touches(rooms, record.states)


@pytest.mark.parametrize("kick", [[0.6, 0, 0, 0], [0, 0, 1.2, 0], [1.0, -1.0, 0, -1]])
def test_a_vehicle_thrown_out_of_its_tube_gets_one_new_plan(under_way, kick):
    under_way.plant.state[:4] += kick
    assert len(arrives(under_way).policies) == 1


def test_an_estimate_that_jumps_gets_one_new_plan_even_at_the_goal(under_way):
    arrives(under_way)
    under_way.plant.fault = shifted([1.5, 1.0])
    assert len(run(under_way, 8).policies) == 1
    assert np.allclose(under_way.plant.state[:2], [1.5, 2.0], atol=0.2)


def test_glitches_and_short_gaps_need_no_new_plan(under_way):
    nan = FullState(np.full(6, np.nan))
    faults = iter([shifted([3.0]), None, None, lambda _: nan, lambda _: None, None] * 5)
    for under_way.plant.fault in faults:
        assert not run(under_way, 0.1).policies
    assert "NaN" in under_way.mission.status(under_way.time).message
    assert not arrives(under_way).policies


def test_an_estimate_that_keeps_jumping_does_not_make_the_plans_flap(under_way):
    plans = 0
    for turn in range(40):
        under_way.plant.fault = shifted([0.8 * (turn % 2)])
        plans += len(run(under_way, 0.5).policies)
    assert 2 <= plans <= 7


def test_with_no_plan_to_be_had_it_hovers_says_why_and_tries_again(under_way):
    under_way.plant.fault = lambda reading: replace(reading, cov=9 * np.eye(6))
    under_way.mission.stop()
    run(under_way, 0.2)
    under_way.mission.start()
    assert run(under_way, 4).modes[-1] is Mode.HOVERING
    status = under_way.mission.status(under_way.time)
    assert (status.level, status.values["reason"]) == (Level.WARN, "start_too_uncertain")
    assert "covariance is worse" in status.message
    under_way.plant.fault = None
    arrives(under_way)


def test_the_flight_goes_on_after_a_stale_spell(under_way):
    under_way.plant.fault = lambda reading: None
    assert not run(under_way, 1).policies
    assert under_way.mission.status(under_way.time).level is Level.ERROR
    under_way.plant.fault = None
    assert len(arrives(under_way).policies) == 1


@pytest.mark.parametrize("leap", [-1.5, -1e4, 30.0, 1.6e9])
def test_time_may_leap_either_way(under_way, leap):
    under_way.time += leap
    assert len(arrives(under_way).policies) == 1


def test_a_restarted_planner_leaves_a_good_plan_alone(under_way, rooms_planner):
    under_way.mission = None
    run(under_way, 1)
    under_way.mission = Mission(rooms_planner, ImmediateExecutor())
    under_way.mission.start()
    assert not arrives(under_way).policies


def test_a_restarted_controller_gets_a_new_plan(under_way, rooms):
    under_way.supervisor = Supervisor(rooms)
    assert len(arrives(under_way).policies) == 1


def test_no_plan_is_made_until_the_pilots_policy_is_known(under_way, rooms, monkeypatch):
    under_way.supervisor = Supervisor(rooms)
    monkeypatch.setattr(under_way.mission, "hear_policy", lambda policy: None)
    assert not run(under_way, 3).policies


def test_a_late_controller_gets_a_plan_though_its_policy_is_heard_before_its_ticks(rooms_planner):
    loop = loop_from(rooms_planner, START)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loop.mission, "hear_tick", lambda now, tick: None)
        patch.setattr(loop.supervisor, "receive", lambda now, message: None)
        run(loop, 0.8)
    assert (loop.mission.plans, loop.supervisor.mode) == (1, Mode.HOVERING)
    assert len(arrives(loop).policies) == 1


def test_a_vehicle_that_is_taken_over_must_be_started_again(under_way):
    under_way.supervisor.engaged = False
    run(under_way, 0.2)
    assert not under_way.start()
    under_way.supervisor.engaged = True
    assert not run(under_way, 4).policies
    assert under_way.start()
    arrives(under_way)


@pytest.mark.parametrize("autostart", [False, True])
def test_only_autostart_outlasts_a_standby_before_the_first_plan(rooms_planner, autostart):
    loop = loop_from(rooms_planner, START)
    loop.mission.start(autostart=autostart)
    loop.supervisor.engaged = False
    run(loop, 0.5)
    loop.supervisor.engaged = True
    assert len(run(loop, 1).policies) == autostart


def test_it_plans_with_no_controller_running(rooms_planner):
    mission, orders = Mission(rooms_planner, ImmediateExecutor()), []
    mission.start()
    for now in np.arange(0, 1, 0.1):
        mission.validator.hear(now, FullState(np.array([*START, 0, 0, 0, 0])))
        orders.append(mission.poll(now))
    (policy,) = filter(None, orders)
    assert isinstance(policy, TimedPolicy)
    assert np.allclose(policy.controller.mean[0, :2], START)


@pytest.mark.parametrize("seed", range(4))
def test_any_run_of_faults_ends_at_the_goal(paper, paper_planner, seed):
    random, loop = np.random.default_rng(seed), loop_from(paper_planner, [25, -20], seed)
    for fault in random.integers(7, size=8):
        loop.plant.fault = {0: lambda reading: None, 1: shifted(random.normal(0, 5, 2))}.get(fault)
        if fault == 2:
            loop.time += random.normal(0, 50)
        elif fault == 3:
            loop.supervisor = Supervisor(paper)
        elif fault == 4:
            loop.mission = Mission(paper_planner, ImmediateExecutor(), settings=RESUMING)
            loop.mission.start()
        elif fault == 5:
            loop.supervisor.receive(loop.time, random.normal(size=random.integers(300)))
        elif fault == 6:
            loop.plant.state[2:4] += random.normal(0, 5, 2)
        run(loop, random.uniform(0.2, 1.5))
    loop.plant.fault = None
    assert run(loop, 25).arrived
    assert np.linalg.norm(loop.plant.state[:2]) < 2


@pytest.mark.parametrize("seed", range(16))
def test_nodes_may_start_in_any_order_and_messages_come_late_or_never(paper_planner, seed):
    network = Network(paper_planner, [60, -40], seed)
    for start in network.random.permutation([network.start_planner, network.start_control]):
        start()
        network.run(network.random.uniform(0, 3))
    for _ in range(network.random.integers(5)):
        network.upset()
        network.run(network.random.uniform(0, 1))

    def both_say_arrived():
        words = network.mission.status(network.time).message
        return network.supervisor.mode is Mode.HOLDING and words.startswith("at the goal")

    assert network.run(40, until=both_say_arrived)
    assert np.linalg.norm(network.plant.state[:2]) < 2
