"""Where the vehicle will be when a new plan starts."""

import numpy as np

from brt_planner.flight.policy import TimedPolicy
from brt_planner.flight.supervisor import Tick
from brt_planner.problem.gaussian import Array, Gaussian
from brt_planner.problem.scenario import Scenario


def forecast(
    scenario: Scenario, tick: Tick, cov: Array, policy: TimedPolicy | None, time: float
) -> Gaussian:
    """Return the belief at `time`, from N(tick.state, cov), if the supervisor keeps to `policy`.

    With no policy the vehicle coasts.
    """
    system, mean = scenario.system, tick.state
    for ahead in range(round((time - tick.time) / system.dt)):
        closed, u = system.A, np.zeros(system.m)
        if policy:
            k = max(policy.step(tick.time), 0) + ahead
            closed = system.A + system.B @ policy.gain(k)
            u = scenario.limits.clip(policy.command(k, mean))
        mean = system.A @ mean + system.B @ u
        cov = closed @ cov @ closed.T + scenario.process_cov
    return Gaussian(mean, (cov + cov.T) / 2)
