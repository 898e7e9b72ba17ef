"""Many flights of one plan on the scenario's own linear model, all at once."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from brt_planner.parallel import Workers
from brt_planner.planning.plan import Plan
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, square_root
from brt_planner.problem.scenario import Scenario
from brt_planner.sim.report import Report, combine, tally

#: Each batch has a random stream of its own, so the result does not depend on who flies it.
_BATCH = 1000
_ROUND = 32


def simulate(
    scenario: Scenario,
    plan: Plan,
    flights: int = 10_000,
    seed: int = 0,
    clip: bool = False,
    workers: Workers | None = None,
    progress: Callable[[int], object] | None = None,
) -> Report:
    """Fly a plan from random starts under random noise, and count what goes wrong.

    The certificate describes flights without clipping; the control node clips. If the scenario
    has an estimator, the law sees only what a Kalman filter makes of noisy measurements.

    Args:
        clip: Bring each command inside the control limits before it is applied.
        workers: Where to fly the batches. By default, in this process.
        progress: Called with the number of flights in each batch that ends.

    Raises:
        InputError: `flights` or `seed` is out of range, or the plan is for another model.
    """
    if not 1 <= flights <= bounds.FLIGHTS or seed < 0:
        raise InputError(f"flights must be from 1 to {bounds.FLIGHTS}, and the seed 0 or more")
    scenario.check_size(plan.start, "the plan's start")
    batches = [(first, min(_BATCH, flights - first)) for first in range(0, flights, _BATCH)]
    fly = partial(_fly_batch, scenario, plan, seed, clip)

    def reports() -> Iterator[Report]:
        # Workers return a share of a round at once, so short rounds keep the progress moving.
        size = _ROUND * (workers.jobs if workers else 1)
        for at in range(0, len(batches), size):
            for report in (workers.map if workers else map)(fly, batches[at : at + size]):
                if progress:
                    progress(report.flights)
                yield report

    return combine(reports())


def _fly_batch(
    scenario: Scenario, plan: Plan, seed: int, clip: bool, batch: tuple[int, int]
) -> Report:
    first, flights = batch
    random = np.random.default_rng([seed, first])

    def noise(root: Array) -> Array:
        return random.standard_normal((flights, root.shape[1])) @ root.T

    system, estimator, steps = scenario.system, scenario.estimator, len(plan.controller)
    states = np.empty((steps + 1, flights, system.n))
    commands = np.empty((steps, flights, system.m))
    estimate = plan.start.mean + noise(square_root(plan.start.cov))
    states[0] = estimate + noise(square_root(scenario.error_cov))
    for k in range(steps):
        commands[k] = plan.controller.command(k, estimate)
        push = (scenario.limits.clip(commands[k]) if clip else commands[k]) @ system.B.T
        states[k + 1] = states[k] @ system.A.T + push + noise(system.D)
        if estimator:
            measured = states[k + 1] @ estimator.C.T + noise(square_root(estimator.measurement_cov))
            predicted = estimate @ system.A.T + push
            estimate = predicted + (measured - predicted @ estimator.C.T) @ estimator.gain.T
        else:
            estimate = states[k + 1]
    report = tally(scenario, states.swapaxes(0, 1), commands.swapaxes(0, 1))
    return replace(report, samples=report.samples[:0].copy()) if first else report
