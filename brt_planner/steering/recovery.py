"""How a start that is just over a velocity or acceleration limit may return inside it."""

import numpy as np

from brt_planner.problem.gaussian import Array, Gaussian, variances
from brt_planner.problem.scenario import Scenario

#: The share of a limit by which a start's mean may be over it.
MOST_EXCESS = 1 / 3
#: The allowance is whole for the first number of seconds, and has shrunk to nothing at the second.
_WHOLE_SECONDS, _LAST_SECONDS = 0.6, 1.5
#: A start is over a limit if braking with the first share of the jerk cannot keep it inside. The
#: allowance is made for braking with the second, plus the third share of the limit for feedback.
_HARD, _EASY, _SPARE = 0.85, 0.4, 0.05


def recovery_allowance(scenario: Scenario, start: Gaussian, steps: int) -> Array:
    """Return what is added to the b of each state half-space at steps 0 to T.

    It is zero unless the start cannot keep a limit on its velocity or acceleration. It follows
    from the start alone, so that whoever replays a plan derives the same.
    """
    system, limits = scenario.system, scenario.limits.state
    nothing = np.zeros((steps + 1, len(limits)))
    if not (system.axes and len(limits)):
        return nothing
    on_position, on_velocity, _ = system.split(limits.a)
    value, rate = limits.a @ start.mean, (on_velocity @ start.mean[system.acceleration]).clip(0)
    moving = ~on_position.any(axis=1) & (value + rate * _LAST_SECONDS > limits.b / 2)
    if not moving.any():
        return nothing
    covs = [start.cov, system.A @ start.cov @ system.A.T + scenario.process_cov]
    margin = scenario.z_state * np.sqrt(variances(limits.a, np.array(covs) + scenario.error_cov))
    jerk = np.abs(on_velocity) @ scenario.limits.control.half_widths().clip(1e-9, 1e9) + 1e-12
    # What an acceleration still adds to the velocity while the jerk takes it back to zero.
    hard, easy = (
        np.maximum(rate * system.dt, rate * system.dt / 2 + rate**2 / (2 * share * jerk))
        for share in (_HARD, _EASY)
    )
    # No jerk changes the velocity at step 1, but it does the acceleration.
    over = (value + margin[0] > limits.b) | (value + hard + margin[1] > limits.b) & on_velocity.any(
        axis=1
    )
    over &= moving & (value + hard > limits.b / 2)
    over &= value <= (1 + MOST_EXCESS) * limits.b
    excess = over * (value + easy + 2 * margin.max(axis=0) - (1 - _SPARE) * limits.b)
    left = (_LAST_SECONDS - system.dt * np.arange(steps + 1)) / (_LAST_SECONDS - _WHOLE_SECONDS)
    return np.asarray(left.clip(0, 1)[:, None] * excess)
