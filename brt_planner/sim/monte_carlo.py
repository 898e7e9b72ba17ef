"""Many flights of one plan on the scenario's own linear model, all at once."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from brt_planner.parallel import Workers
from brt_planner.planning.plan import Plan
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import square_root
from brt_planner.problem.scenario import Scenario
from brt_planner.sim.linear import LinearFlights
from brt_planner.sim.report import Report, combine, excused, tally

#: Flights in a batch. Each batch has a random stream of its own, whichever worker flies it.
_BATCH = 1000
#: Batches for each worker between two reports of progress.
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

    The certificate's risks hold with clipping, as in the control node, and without. If the scenario
    has an estimator, the law sees only what a Kalman filter makes of noisy measurements. Its
    wind, lag and delays are flown too, and each flight draws a position error: the plan's, if
    it has one. A lagging vehicle's states are `scenario.lag` seconds behind the plan's. The
    plan's tracks move as their forecasts say, unless the scenario has its own.

    Args:
        clip: Bring each command inside the control limits before it is applied.
        workers: Where to fly the batches. By default, in this process.
        progress: Called with the number of flights in each batch that ends.

    Raises:
        InputError: `flights` or `seed` is out of range, or the plan is for another model.
    """
    scenario = scenario_to_fly(scenario, plan, flights, seed)
    batches = [(first, min(_BATCH, flights - first)) for first in range(0, flights, _BATCH)]
    fly = partial(_fly_batch, scenario, plan, seed, clip)
    run = workers.map if workers else map
    # Workers return their results in large chunks, so short rounds keep the progress bar moving.
    size = _ROUND * (workers.jobs if workers else 1)
    rounds = (run(fly, batches[at : at + size]) for at in range(0, len(batches), size))
    return combine(chain.from_iterable(rounds), progress)


def scenario_to_fly(scenario: Scenario, plan: Plan, flights: int, seed: int) -> Scenario:
    """Check a simulation's arguments, and add the position error and tracks of the plan's query."""
    if not 1 <= flights <= bounds.FLIGHTS or seed < 0:
        raise InputError(f"flights must be from 1 to {bounds.FLIGHTS}, and the seed 0 or more")
    scenario.check_size(plan.start, "the plan's start")
    if plan.scenario and plan.scenario.position_error_cov.any():
        scenario = replace(scenario, position_error_cov=plan.scenario.position_error_cov)
    if plan.scenario and not scenario.tracks:
        scenario = scenario.with_tracks(plan.scenario.tracks)
    return scenario


def _fly_batch(
    scenario: Scenario, plan: Plan, seed: int, clip: bool, batch: tuple[int, int]
) -> Report:
    first, flights = batch
    random = np.random.default_rng([seed, first])
    system = scenario.system
    steps = len(plan.controller)
    spread = random.standard_normal((flights, system.n)) @ square_root(plan.start.cov).T
    loop = LinearFlights(scenario, plan.start.mean + spread, random)
    states = np.empty((steps + 1, flights, system.n))
    commands = np.empty((steps, flights, system.m))
    states[0] = loop.truth()
    for k in range(steps):
        commands[k] = plan.controller.command(k, loop.steered)
        loop.step(scenario.limits.clip(commands[k]) if clip else commands[k])
        states[k + 1] = loop.truth()
    report = tally(
        scenario, states.swapaxes(0, 1), commands.swapaxes(0, 1), excused(scenario, plan), random
    )
    # Only the first batch's samples are kept, so the others need not be sent back.
    return replace(report, samples=report.samples[:0].copy()) if first else report
