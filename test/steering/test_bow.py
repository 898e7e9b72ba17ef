import numpy as np
import pytest
import real_loop
from scenes import box, flight, small_room

from brt_planner import Refusal, certify
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.steering.bow import Bow, bow_allowance, bow_weights, worst_bow
from brt_planner.steering.certificate import _check_obstacles
from brt_planner.steering.separation import Planes

LOOSE = {"limits": {"jerk": 1e3}, "goal__cov": 10}


def facing(normal, steps):
    return Planes(
        np.arange(steps), np.zeros(steps, int), np.tile(normal, (steps, 1)), np.zeros(steps)
    )


@pytest.mark.parametrize("lag", [0, 0.025, 0.1, 0.25])
def test_the_real_path_bows_by_the_weights_at_the_steps_and_no_more_between(lag):
    keys = small_room(model__lag=lag, model__noise=[0, 0, 0], **LOOSE)
    scenario, jerks = scenario_from_document(keys), np.random.default_rng(0).normal(0, 9, (24, 2))
    start, steps, _ = flight(scenario, [3, 3], 0, np.vstack([0 * jerks[:2], jerks]), 0)
    path = real_loop.fly(keys, start.mean, 0, steps.K, steps.v).states[:, :2, 0]
    # The real vehicle is one step ahead of the model's positions, less its lag.
    times = np.arange(len(path)) / real_loop.FINE + 1 - lag / 0.1
    lines = np.transpose([np.interp(times, np.arange(27), steps.mean[:, i]) for i in (0, 1)])
    bows, (first, weights) = path - lines, bow_weights(0.1, lag)
    assert weights.sum() == pytest.approx(bow_allowance(scenario, 1.0))
    for j in range(1, 23):
        around = steps.mean[(j + first + np.arange(len(weights))).clip(0), 4:]
        assert bows[np.isclose(times, j)][0] == pytest.approx(weights @ around, abs=1e-6)
    bow = Bow(scenario, steps.mean, np.zeros((27, 6, 6)))
    for normal in ([1.0, 0], [-0.6, 0.8]):
        allowed = np.interp(times, np.arange(26), bow.allowance(facing(normal, 26))[0])
        assert (-bows @ normal <= allowed + 1e-6)[times < 23].all()
        assert (-bows @ normal).max() > 0.7 * allowed[times < 23].max()


@pytest.mark.parametrize("lag", [0, 0.2])
def test_a_turn_toward_a_wall_costs_its_bow_and_a_turn_away_does_not(lag):
    wall = box([0, 4], [10, 5])
    scenario = scenario_from_document(small_room(wall, model__lag=lag, model__noise=0, **LOOSE))
    toward, away = (
        flight(scenario, [3, 3.69], [1, 0], 1, 0, acceleration=[0, a]) for a in (0.3, -3)
    )
    assert certify(scenario, *away).risk < 1e-9
    certify(scenario, *toward)
    needed = 0.01 / (0.1**2 / 6 + lag**2 / 2)
    for steps in (0, 1):
        near, over = (
            flight(scenario, [3, 3.69], 0, steps, 0, acceleration=[0, share * needed])
            for share in (0.999, 1.001)
        )
        certify(scenario, *near)
        certify(scenario, *over, bow=False)
        with pytest.raises(Refusal, match="too near"):
            certify(scenario, *over)


def test_a_wall_within_the_bow_of_the_last_step_alone_is_seen():
    scenario = scenario_from_document(small_room(box([0, 4], [10, 5]), model__noise=0, **LOOSE))
    for position, velocity, jerks in ([3, 3.69], 0, [[0, 70], [0, 0]]), ([3, 3.69], 0, [[0, -70]]):
        acceleration = [0, 7 * (len(jerks) == 1)]
        with pytest.raises(Refusal, match=f"step {len(jerks) - 1} comes 0.00167 m too near"):
            certify(
                scenario, *flight(scenario, position, velocity, jerks, 0, 3 * [0], acceleration)
            )


def test_the_deviation_of_the_acceleration_widens_the_bow():
    scenario = scenario_from_document(small_room(box([0, 4], [10, 5]), model__noise=0, **LOOSE))
    hover = flight(scenario, [3, 3.3], 0, 1, [0, 0.01, 0, 0, 0, 36], [0, 0, 0])
    margins = [certify(scenario, *hover, bow=bow).obstacle_margin for bow in (False, True)]
    assert margins[0] - margins[1] == pytest.approx(scenario.z_state * 6 * 0.1**2 / 6)


def test_the_allowance_is_the_mean_bow_and_z_deviations_of_it_to_the_last_position():
    scenario = scenario_from_document({"model": {"lag": 0.1}, "risk": {"control": 0.3}})
    means, covs = np.zeros((3, 6)), np.tile(0.25 * np.eye(6), (3, 1, 1))
    means[2, 4], (first, weights) = -2, bow_weights(0.1, 0.1)
    expected = 2 * weights[-first:].sum() + bow_allowance(scenario, 0.5 * scenario.z_state)
    assert Bow(scenario, means, covs).allowance(facing([1, 0], 2))[1, 1] == pytest.approx(expected)


def test_both_steps_at_a_position_see_a_wall_that_only_its_bow_comes_near():
    scenario = scenario_from_document(small_room(box([0, 4], [10, 5]), model__noise=0, **LOOSE))
    # The means stay 13.5 mm from the wall up to position 2, whose bow is 10 mm.
    still = flight(scenario, [3, 3.6865], 0, 3, [0, 1e-6, 0, 0, 0, 0], 3 * [0])
    means = still[1].mean.copy()
    means[1, 5] = 6
    covs = np.tile(still[0].cov, (4, 1, 1))
    clearance = _check_obstacles(scenario, means, covs, True)[1]
    assert clearance.per_step(clearance.slack.tail) == pytest.approx(
        [0, 2.33e-4, 2.33e-4], abs=1e-6
    )


@pytest.mark.parametrize(
    ("limits", "most"),
    [
        ({"acceleration": [4, 2], "jerk": 1}, 0.6 * 4 + 0.8 * 2),
        (
            {"jerk": 10, "state": [{"a": [0, 0, 0, 0, a, 0], "b": 1} for a in (1, -1)]},
            0.6 + 0.8 * 5,
        ),
        ({"control": [{"a": [1, 1], "b": 1}]}, 0),
    ],
)
def test_the_worst_bow_is_that_of_the_limits(limits, most):
    scenario = scenario_from_document({"limits": limits})
    assert worst_bow(scenario, facing([-0.6, 0.8], 1)) == pytest.approx([most * 0.1**2 / 6])
