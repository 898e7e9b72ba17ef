"""Many flights of one plan on the scenario's own linear model, all at once."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from brt_planner.parallel import Workers
from brt_planner.planning.plan import Plan
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, Gaussian, square_root
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.system import LinearSystem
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
    it has one. A lagging vehicle's states are `scenario.lag` seconds behind the plan's.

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
    if plan.scenario and plan.scenario.position_error_cov.any():  # The query brought its own.
        scenario = replace(scenario, position_error_cov=plan.scenario.position_error_cov)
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

    system, steps, loop = scenario.system, len(plan.controller), _Loop(scenario, plan.start, noise)
    states, commands = (
        np.empty((steps + 1, flights, system.n)),
        np.empty((steps, flights, system.m)),
    )
    states[0] = loop.truth()
    for k in range(steps):
        commands[k] = plan.controller.command(k, loop.steered)
        loop.step(scenario.limits.clip(commands[k]) if clip else commands[k])
        states[k + 1] = loop.truth()
    report = tally(
        scenario, states.swapaxes(0, 1), commands.swapaxes(0, 1), excused(scenario, plan)
    )
    return replace(report, samples=report.samples[:0].copy()) if first else report


class _Loop:
    """Flights of the loop of problem/loop.py.

    It is linear, so the filter's error and the noise since the last sample are kept apart from
    `steered`, the prediction on which the law acts.
    """

    def __init__(
        self, scenario: Scenario, start: Gaussian, noise: Callable[[Array], Array]
    ) -> None:
        system, estimator = scenario.system, scenario.estimator
        self._scenario, self._noise = scenario, noise
        self._lead = system.lead(scenario.lag)
        self._ahead = self._lead @ system.transition(scenario.delay)
        steps = scenario.delay / system.dt
        self._shares = np.minimum(steps - np.arange(np.ceil(steps))[::-1], 1.0)
        self._sources = _disturbances(system, noise)
        self._unsampled = deque(islice(self._sources, len(self._shares)))
        self.steered = start.mean + noise(square_root(start.cov))
        self._error = noise(square_root(estimator.error_cov if estimator else 0 * system.A))
        self._offset = noise(square_root(scenario.total_error_cov - scenario.error_cov))
        self._commanded = self._delivered = self.steered

    def truth(self) -> Array:
        """Return the true states at the time when the next command arrives."""
        unseen = np.zeros_like(self.steered)
        for share, disturbance in zip(self._shares, self._unsampled, strict=True):
            unseen = unseen @ self._scenario.system.A.T + np.sqrt(share) * disturbance
        state = self.steered + self._error @ self._ahead.T + unseen @ self._lead.T
        if self._scenario.lag:  # The commands act through the lag, and the disturbances at once.
            state = self._delivered + (state - self._commanded) @ np.linalg.inv(self._lead).T
        return np.asarray(state + self._offset)

    def step(self, commands: Array) -> None:
        """Apply commands for one step, and take in the next sample."""
        system, estimator, lag = self._scenario.system, self._scenario.estimator, self._scenario.lag
        self._unsampled.append(next(self._sources))
        innovation = error = self._error @ system.A.T + self._unsampled.popleft()
        if estimator:
            measured = error @ estimator.C.T + self._noise(square_root(estimator.measurement_cov))
            innovation = measured @ estimator.gain.T
        self._error, push = error - innovation, commands @ system.B.T
        self.steered = self.steered @ system.A.T + push + innovation @ self._ahead.T
        if lag:  # This is exact for an input that is linear between the steps.
            decay, before = np.exp(-system.dt / lag), self._commanded
            self._commanded = before @ system.A.T + push
            behind = lag / system.dt * (1 - decay) * (self._commanded - before)
            self._delivered = self._commanded - behind + decay * (self._delivered - before)


def _disturbances(system: LinearSystem, noise: Callable[[Array], Array]) -> Iterator[Array]:
    """Yield what each step adds to the state: the white noise, and the change in the wind."""
    gusts, decay = np.empty((system.n, 0)), 0.0
    if system.wind:
        gusts = system.state(0.0, 0.0, np.diag(system.wind.acceleration)).T
        decay = np.exp(-system.dt / system.wind.time)
    wind = noise(gusts)
    while True:
        wind, before = decay * wind + np.sqrt(1 - decay**2) * noise(gusts), wind
        yield noise(system.D) + wind - before
