from dataclasses import replace

import numpy as np
import pytest
from flying import plan_from, run, shifted, touches, without_planner

from brt_planner.estimation.readings import FullState
from brt_planner.flight.controller.supervisor import Supervisor
from brt_planner.flight.message import encode
from brt_planner.flight.policy import Stop
from brt_planner.flight.tick import Mode
from brt_planner.problem.status import Level

START = [12.0, 3.0]


@pytest.fixture(scope="module")
def plan(rooms_planner):
    return plan_from(rooms_planner, START)


@pytest.fixture
def alone(rooms_planner, plan):
    """A supervisor two seconds into a plan, with no planner behind it."""
    loop = without_planner(rooms_planner, START, seed=3)
    loop.follow(loop.time, plan)
    assert set(run(loop, 2).modes) == {Mode.FLYING}
    return loop


def speed(loop):
    return np.linalg.norm(loop.plant.state[2:4])


def test_the_commands_are_exactly_the_certified_law_and_then_the_hold_law(rooms_planner, plan):
    loop, law, hold = without_planner(rooms_planner, START), plan.controller, plan.hold
    loop.follow(loop.time, plan)
    record = run(loop, len(law) * 0.1 + 3)
    for k, (x, u) in enumerate(zip(record.states, record.jerks, strict=True)):
        wanted = (
            law.K[k] @ (x - law.mean[k]) + law.v[k] if k < len(law) else hold.K @ (x - hold.mean)
        )
        assert np.allclose(u, wanted.clip(-15, 15))
    assert record.modes.index(Mode.HOLDING) == len(law)
    assert record.arrived


def test_a_late_tick_does_not_shift_the_rest(rooms_planner, plan):
    loop, law = without_planner(rooms_planner, START), plan.controller
    policy, supervisor = loop.follow(loop.time, plan), loop.supervisor
    for k in (0, 1, 2, 3, 4, 7, 8, 9):
        supervisor.validator.hear(policy.start + 0.1 * k - 0.03, FullState(law.mean[k]))
        command = supervisor.tick(policy.start + 0.1 * k + (0.06 if k in (3, 7) else 0.0))
        assert np.allclose(command.jerk, law.v[k])
        assert supervisor.due == pytest.approx(policy.start + 0.1 * (k + 1))


def test_with_no_plan_it_brakes_and_hovers(paper_planner):
    loop = without_planner(paper_planner, [0, 0, 20, -12, 3, 3])
    record = run(loop, 20)
    assert (record.modes[0], record.modes[-1]) == (Mode.BRAKING, Mode.HOVERING)
    assert record.states[-100:, :2].std(axis=0).max() < 1


def test_there_is_no_command_before_the_first_estimate(rooms_planner):
    supervisor = Supervisor(rooms_planner)
    assert supervisor.tick(5.0) is None
    assert supervisor.status(5.0).level is Level.WARN


def test_far_from_its_tube_it_gives_up_the_plan_at_once(alone):
    for _ in range(3):  # No step is so large as to be a jump.
        alone.plant.state[1] -= 0.3
        record = run(alone, 0.1)
    assert record.modes[-1] is Mode.BRAKING
    assert "left its tube" in alone.supervisor.status(alone.time).message
    assert run(alone, 5).modes[-1] is Mode.HOVERING
    assert speed(alone) < 0.3


def test_a_hover_does_not_chase_an_estimate_that_jumps(rooms_planner):
    loop = without_planner(rooms_planner, START)
    run(loop, 2)
    loop.plant.fault = shifted([-7.0, 1.0])
    assert np.abs(run(loop, 5).states[:, :2] - START).max() < 0.3


def test_a_stale_estimate_is_an_error_within_half_a_second_and_the_jerk_ends(alone):
    alone.plant.fault = lambda reading: None
    assert speed(alone) > 2
    assert run(alone, 0.4).modes[-1] is Mode.BLIND
    assert alone.supervisor.status(alone.time).level is Level.ERROR
    assert alone.command.accel is None
    run(alone, 1.5)
    assert speed(alone) < 1.5  # The noise goes on, unseen.
    assert not run(alone, 5).jerks[-20:].any()
    alone.plant.fault = None
    assert run(alone, 8).modes[-1] is Mode.HOVERING
    assert alone.command.accel is not None


def test_a_stop_brakes_and_an_older_plan_cannot_undo_it(alone):
    policy = alone.supervisor.policy
    alone.supervisor.receive(alone.time, encode(Stop(alone.time)))
    assert run(alone, 0.1).modes == (Mode.BRAKING,)
    alone.supervisor.receive(alone.time, encode(policy))
    record = run(alone, 1)
    assert Mode.FLYING not in record.modes
    assert not touches(alone.supervisor.scenario, record.states)
    assert "outdated" in alone.supervisor.status(alone.time).message


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda policy: encode(policy)[:-1], "do not make a policy"),
        (lambda policy: encode(policy) * np.nan, "version"),
        (lambda policy: encode(replace(policy, issued=-5.0)), "outdated"),
        (lambda policy: encode(replace(policy, issued=2.0, start=-60.0)), "not where"),
        (lambda policy: encode(replace(policy, issued=2.0, start=2.3)), "not where"),
        (lambda policy: encode(replace(policy, issued=1.6e9, start=1.6e9)), "same clock"),
        (lambda policy: encode(replace(policy, start_cov=np.eye(6))), "exceed"),
    ],
)
def test_a_bad_message_is_refused_and_the_flight_goes_on(alone, spoil, words):
    policy = alone.supervisor.policy
    alone.supervisor.receive(alone.time, spoil(policy))
    run(alone, 0.6)
    status = alone.supervisor.status(alone.time)
    assert status.level is Level.WARN
    assert words in status.message
    assert alone.supervisor.policy is policy
    assert alone.fly().arrived


def test_a_restarted_supervisor_takes_up_the_latched_plan_at_the_right_step(alone, rooms_planner):
    message = encode(alone.supervisor.policy)
    alone.supervisor = Supervisor(rooms_planner)
    alone.supervisor.receive(alone.time, message)
    assert set(alone.fly().modes) == {Mode.FLYING, Mode.HOLDING}


def test_paused_time_changes_nothing(alone):
    now = alone.supervisor.last.time
    assert not any(alone.supervisor.tick(now) for _ in range(50))
    assert alone.supervisor.status(now).level is Level.OK
    assert set(alone.fly().modes) == {Mode.FLYING, Mode.HOLDING}


def test_time_that_runs_backwards_ends_the_plan(alone):
    alone.time -= 5
    assert run(alone, 0.3).modes[-1] is Mode.BRAKING
    assert "time ran backwards" in alone.supervisor.status(alone.time).message


def test_in_standby_nothing_winds_up(rooms_planner):
    loop = without_planner(rooms_planner, START)
    loop.supervisor.engaged = False
    record = run(loop, 3)
    assert set(record.modes) == {Mode.STANDBY}
    assert not record.jerks.any()
    assert not loop.command.accel.any()
    loop.supervisor.engaged = True
    total = np.cumsum(0.1 * run(loop, 1).jerks, axis=0)
    assert np.allclose(loop.command.accel, total[-1])


@pytest.mark.parametrize("seed", range(4))
def test_no_estimate_however_wild_gives_a_command_beyond_the_limits(alone, seed):
    random = np.random.default_rng(seed)

    def wild(reading):
        mean = reading.mean + random.normal(size=6) * 10.0 ** random.integers(-2, 4)
        mean[random.integers(6)] *= random.choice([1, 1, 1, 1, np.nan, np.inf, 1e30])
        cov = random.choice([-1, 0, 1e-3, 1e308, np.nan], size=(6, 6))
        return FullState(mean[: random.choice([6, 6, 6, 6, 4])], cov if seed % 2 else None)

    alone.plant.fault = wild
    for _ in range(60):
        run(alone, 0.1)
        assert alone.command.accel is None or np.abs(alone.command.accel).max() <= 4 + 7


def test_a_state_that_repeats_while_it_should_move_is_handed_back_until_it_changes(alone):
    frozen = alone.plant.measure()
    alone.plant.fault = lambda reading: frozen
    assert run(alone, 0.8).modes[-1] is Mode.BLIND
    assert (alone.status(alone.time).level, alone.command.accel) == (Level.ERROR, None)
    assert "repeats" in alone.status(alone.time).message
    alone.plant.fault = None
    assert run(alone, 5).modes[-1] is Mode.HOVERING


def test_it_brakes_inside_the_tube_if_the_error_is_about_to_use_up_the_clearance(rooms_planner):
    plan = plan_from(rooms_planner, [7.25, 5.0], cov=[0.008, 0.008, 1e-3, 1e-3, 1e-3, 1e-3])
    for x, mode in (7.25 - 0.33, Mode.FLYING), (7.25 + 0.33, Mode.BRAKING):
        loop = without_planner(rooms_planner, [x, 5.0])
        loop.follow(loop.time, plan)
        assert (run(loop, 0.1).modes[-1] is Mode.FLYING) == (mode is Mode.FLYING)
    assert "toward an obstacle" in loop.status(loop.time).message
