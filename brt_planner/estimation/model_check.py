"""Whether the innovations, and the tracking errors that they cause, are as the model predicts."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from brt_planner.estimation.observer import FlownLoop
from brt_planner.problem.estimator import Estimator
from brt_planner.problem.gaussian import Array, variances
from brt_planner.problem.scenario import Scenario

#: The time constant of the running mean squares, in seconds.
_WINDOW = 2.5
#: The noise is widened if tracking errors are this many times their predicted size. They change
#: slowly, so a window holds few independent ones, and chance alone takes them far from 1.
_TRACKING_ALONE = 2.1
#: It is also widened if innovations, of which a window holds many, and tracking errors both pass
#: these. Innovations alone may be harmless scatter of the samples.
_INNOVATIONS, _TRACKING = 1.5, 1.3
#: The widened noise is this many times what was measured, and at least this much wider than before.
_RESERVE = 1.25
#: The time constant, in seconds, with which the noise narrows again.
_FORGETTING = 8.0
#: One innovation counts for at most this many times the recent ones: a single kick is no new noise.
_OUTLIER = 4.0
#: Deviations (m, m/s, m/s²) too small to matter in any scenario, and so added to each prediction.
_NEGLIGIBLE = (0.003, 0.01, 0.03)
#: Seconds to which the samples' age is rounded. It scatters by as much with the odometry's rate.
_AGE_STEP = 0.03
#: Near the ground, gusts are about this share of a steady wind and last about so many seconds.
_TURBULENCE, _GUST_SECONDS = 0.3, 3.0
#: The most by which gusts that are only expected widen the noise. Beyond it they are soon measured.
_MOST_EXPECTED = 2.0


@dataclass(frozen=True, eq=False)
class _Prediction:
    """Variances of the corrections and of the errors, and each error over the certified one."""

    corrections: Array
    errors: Array
    scales: Array


class ModelCheck:
    """Measures how much larger the noise is than the scenario says.

    The filter's corrections drive a copy of the hold loop. Its state is the tracking error that
    they cause, free of a plan's start and of braking, and is compared with the model's prediction.

    Args:
        K: The hold law's gain.

    Attributes:
        excess: The factor by which the noise is taken to exceed the model's: 1 while it fits.
        cause: What does not fit, or "".
    """

    def __init__(self, scenario: Scenario, K: Array) -> None:
        system = scenario.system
        self.excess, self.cause = 1.0, ""
        self._scenario, self._closed = scenario, system.A + system.B @ K
        self._watched = np.vstack([np.eye(system.n), K])
        self._size = system.axes or 1
        negligible = (
            system.state(*_NEGLIGIBLE)
            if system.axes
            else 0.03 * np.sqrt(np.diag(scenario.goal.cov))
        )
        self._floor = np.diag(negligible**2)
        self._predictions: dict[tuple[Estimator | None, int], _Prediction] = {}
        self._late, self._gusts = 0, 1.0
        self._prediction = self._predict(FlownLoop(scenario.estimator, 0.0))
        self._error = np.zeros(system.n)
        self._corrections, self._errors = np.ones(system.n), np.ones(len(self._watched))

    @property
    def noise_scale(self) -> float:
        """The factor on the scenario's noise for which a certificate describes this flight.

        Beside the excess, it covers gusts, a filter or a delay that the scenario does not describe.
        """
        return max(self.excess, self._gusts) * float(self._prediction.scales.max())

    def expect_gusts(self, disturbance: Array) -> None:
        """Allow for the gusts of the wind that a hover leans into, if the scenario has a `wind`.

        Measuring them takes seconds, by which time a plan for calm air is among the obstacles.
        """
        system = self._scenario.system
        if system.wind:
            gusts = _TURBULENCE * float(np.linalg.norm(disturbance[:2]))
            modelled = np.diag(system.noise_cov)[system.acceleration][:2].mean()
            needed = np.sqrt(2 * gusts**2 * system.dt / _GUST_SECONDS / max(modelled, 1e-12))
            if not 1 / _RESERVE**2 < needed / self._gusts < _RESERVE:
                self._gusts = float(np.clip(needed, 1.0, _MOST_EXPECTED))

    def expect(self, loop: FlownLoop) -> None:
        """Take note of the filter that is running, and of its samples' age."""
        self._prediction = self._predict(loop)

    def update(self, correction: Array) -> None:
        """Take one tick's correction to the state."""
        prediction, dt = self._prediction, self._scenario.system.dt
        usual = np.sqrt(prediction.corrections * self._corrections.clip(1.0))
        correction = correction.clip(-_OUTLIER * usual, _OUTLIER * usual)
        self._error = self._closed @ self._error + correction
        weight = dt / max(_WINDOW, 10 * dt)
        self._corrections += weight * (correction**2 / prediction.corrections - self._corrections)
        self._errors += weight * (
            (self._watched @ self._error) ** 2 / prediction.errors - self._errors
        )
        # An error counts by how much of the present margin it uses.
        errors = self._errors * (prediction.scales / prediction.scales.max()) ** 2
        innovations, tracking = self._pooled(self._corrections), self._pooled(errors)
        ratio = tracking.max() / self.excess
        if ratio > _TRACKING_ALONE or (
            ratio > _TRACKING and innovations.max() > _INNOVATIONS * self.excess
        ):
            self.excess = float(max(_RESERVE * tracking.max(), np.sqrt(errors.max())))
            self.cause = self._likely_cause(innovations)
        elif ratio < 1 / _RESERVE:
            self.excess *= 1 - dt / _FORGETTING
            if self.excess < _RESERVE:
                self.excess, self.cause = 1.0, ""

    def _pooled(self, mean_squares: Array) -> Array:
        """Return root mean squares over the axes: of position, velocity and so on."""
        return np.asarray(np.sqrt(mean_squares.reshape(-1, self._size).mean(axis=1)))

    def _likely_cause(self, innovations: Array) -> str:
        if not self._scenario.system.axes:
            return "disturbances"
        if innovations.argmax() == 0:
            return "noisy or drifting positions"
        return "wind, lag, delay or a noisy twist"

    def _predict(self, loop: FlownLoop) -> _Prediction:
        scenario = self._scenario
        # An age near the edge between two roundings must not flip between them.
        steps = (loop.age - scenario.estimate_delay) / _AGE_STEP
        if not self._late - 0.5 < steps < self._late + 1:
            self._late = max(int(steps), 0)
        key = loop.estimator, self._late
        if key not in self._predictions:
            flown = self._flown(loop.estimator, scenario.estimate_delay + self._late * _AGE_STEP)
            ratios = self._held_variances(flown, true=True) / self._held_variances(
                scenario, true=True
            )
            self._predictions[key] = _Prediction(
                np.diag(flown.process_cov + self._floor),
                self._held_variances(flown, true=False),
                np.sqrt(ratios.round(6).clip(1.0)),
            )
        return self._predictions[key]

    def _flown(self, estimator: Estimator | None, age: float) -> Scenario:
        """Return the scenario of the loop that flies. With no filter here, the user runs it."""
        scenario, estimator = self._scenario, estimator or self._scenario.estimator
        if estimator is scenario.estimator:
            return replace(scenario, estimate_delay=age) if scenario.system.axes else scenario
        assert estimator is not None
        return replace(scenario, system=estimator.system, estimator=estimator, estimate_delay=age)

    def _held_variances(self, scenario: Scenario, *, true: bool) -> Array:
        """Return the hold loop's variances of state and control, for the estimate or the truth."""
        cov = solve_discrete_lyapunov(self._closed, scenario.process_cov) + self._floor
        held = variances(self._watched, cov)
        held[: len(cov)] += true * np.diag(scenario.error_cov)
        return held
