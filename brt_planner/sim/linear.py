"""The scenario's own linear model, with its filter, wind, lag, delays and position error."""

from collections import deque

import numpy as np

from brt_planner.problem.gaussian import Array, square_root
from brt_planner.problem.scenario import Scenario


class LinearFlights:
    """Simulates the closed loop of problem/loop.py. Each array has a row for each flight.

    The loop is linear, so the true state is a sum of parts that are simulated separately: the
    prediction on which the control law acts, the filter's error, and the disturbances since the
    filter's last sample.

    Attributes:
        steered: That prediction.
        offset: The position error, which no measurement shows.
        scatter: The noise of the filter's latest measurement.
    """

    def __init__(self, scenario: Scenario, steered: Array, random: np.random.Generator) -> None:
        system = scenario.system
        estimator = scenario.estimator
        self._scenario = scenario
        self._random = random
        self.steered = self._commanded = self._delivered = steered
        self._lead = system.lead(scenario.lag)
        self._ahead = self._lead @ system.transition(scenario.delay)
        self._error = self._noise(square_root(estimator.error_cov if estimator else 0 * system.A))
        self.offset = self.scatter = np.zeros_like(steered)
        if scenario.position_error_cov.any():
            self.offset = system.state(self._noise(square_root(scenario.position_error_cov)))
        if estimator:
            self.scatter = self._noise(square_root(estimator.measurement_cov))
        self._wind = self._noise(np.diag(system.wind.acceleration)) if system.wind else None
        steps = scenario.delay / system.dt
        # The disturbances within the delay, the oldest first, and the fraction of each that counts.
        self._fractions = np.minimum(steps - np.arange(np.ceil(steps))[::-1], 1.0)
        self._unsampled = deque(self._disturbance() for _ in self._fractions)

    def truth(self) -> Array:
        """Return the true states at the time when the next command arrives."""
        unseen = np.zeros_like(self.steered)
        for fraction, disturbance in zip(self._fractions, self._unsampled, strict=True):
            unseen = unseen @ self._scenario.system.A.T + np.sqrt(fraction) * disturbance
        state = self.steered + self._error @ self._ahead.T + unseen @ self._lead.T
        if self._scenario.lag:  # The commands act through the lag, and the disturbances at once.
            state = self._delivered + (state - self._commanded) @ np.linalg.inv(self._lead).T
        return np.asarray(state + self.offset)

    def shift(self, change: Array) -> None:
        """Move the true states and their estimates by the same amount."""
        self.steered = self.steered + change
        self._commanded = self._commanded + change
        self._delivered = self._delivered + change

    def step(self, commands: Array) -> None:
        """Apply commands for one step, and take in the next sample."""
        system = self._scenario.system
        estimator = self._scenario.estimator
        lag = self._scenario.lag
        self._unsampled.append(self._disturbance())
        innovation = error = self._error @ system.A.T + self._unsampled.popleft()
        if estimator:
            self.scatter = self._noise(square_root(estimator.measurement_cov))
            innovation = (error @ estimator.C.T + self.scatter) @ estimator.gain.T
        self._error = error - innovation
        push = commands @ system.B.T
        self.steered = self.steered @ system.A.T + push + innovation @ self._ahead.T
        if lag:  # This is exact for an input that is linear between the steps.
            decay = np.exp(-system.dt / lag)
            before = self._commanded
            self._commanded = before @ system.A.T + push
            behind = lag / system.dt * (1 - decay) * (self._commanded - before)
            self._delivered = self._commanded - behind + decay * (self._delivered - before)

    def _disturbance(self) -> Array:
        """Return what a step adds to the state: the white noise, and the change in the wind."""
        system = self._scenario.system
        before = self._wind
        if system.wind is None or before is None:
            return self._noise(system.D)
        decay = np.exp(-system.dt / system.wind.time)
        gust = np.sqrt(1 - decay**2) * self._noise(np.diag(system.wind.acceleration))
        self._wind = decay * before + gust
        return self._noise(system.D) + system.state(0.0, 0.0, self._wind - before)

    def _noise(self, root: Array) -> Array:
        return self._random.standard_normal((len(self.steered), root.shape[1])) @ root.T
