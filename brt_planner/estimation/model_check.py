"""Whether the innovations, and the tracking errors that they cause, are as the model predicts."""

from dataclasses import dataclass, replace

import numpy as np

from brt_planner.problem.estimator import Estimator
from brt_planner.problem.gaussian import Array, variances
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.controller import settled_cov

#: The time constant of the running mean squares, in seconds.
_WINDOW = 2.5
#: The noise is widened if tracking errors are this many times their predicted size. They change
#: slowly, so a window holds few independent ones, and chance alone takes their ratio far from 1.
_TRACKING_RATIO = 2.1
#: This smaller ratio is enough if the innovations, of which a window holds many, confirm it.
_CONFIRMED_TRACKING_RATIO = 1.3
#: The innovations confirm it at this ratio. On their own they may be harmless scatter.
_INNOVATION_RATIO = 1.5
#: The widened noise is this many times what was measured, and at least this much wider than before.
_RESERVE = 1.25
#: The time constant, in seconds, with which the noise narrows again.
_FORGETTING = 8.0
#: An innovation is clipped to this many times the recent ones, so that one kick is not noise.
_OUTLIER = 4.0
#: An excess is put down to late ticks if more than this fraction of the window's were late.
_LATE_TICKS = 0.02
#: Deviations (m, m/s, m/s²) too small to matter in any scenario, and so added to each prediction.
_NEGLIGIBLE = (0.003, 0.01, 0.03)
#: The same for a model with no axes, as a fraction of the goal's deviations.
_NEGLIGIBLE_OF_GOAL = 0.03
#: The samples' age is rounded to this many seconds, since it varies by as much between ticks.
_AGE_STEP = 0.03
#: Near the ground, gusts are about this fraction of a steady wind.
_TURBULENCE = 0.3
#: They last about this many seconds.
_GUST_SECONDS = 3.0
#: Gusts that are only expected widen the noise by at most this. Stronger ones are soon measured.
_MOST_EXPECTED = 2.0


@dataclass(frozen=True, eq=False)
class _Prediction:
    """What the model predicts for the filter and the delay that are being flown.

    Attributes:
        corrections: The variances of the filter's corrections.
        errors: The variances of the tracking error, in the state and then in the control.
        scales: The standard deviation of each of those errors over the scenario's own.
    """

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
    """

    def __init__(self, scenario: Scenario, K: Array) -> None:
        system = scenario.system
        self._scenario = scenario
        self._K = K
        self._closed = system.A + system.B @ K
        self._watched = np.vstack([np.eye(system.n), K])
        self._group_size = system.axes or 1
        of_goal = _NEGLIGIBLE_OF_GOAL * np.sqrt(np.diag(scenario.goal.cov))
        self._floor = np.diag((system.state(*_NEGLIGIBLE) if system.axes else of_goal) ** 2)
        self._predictions: dict[tuple[Estimator | None, int], _Prediction] = {}
        self._extra_age = 0  # Beyond the scenario's delay, in units of `_AGE_STEP`.
        self.expect(scenario.estimator, 0.0)
        self.reset()

    def reset(self) -> None:
        """Forget all that was measured."""
        n = self._scenario.system.n
        self.excess = 1.0
        self._gust_scale = 1.0
        self._late_fraction = 0.0
        self._advice = ""
        self._error = np.zeros(n)
        # Running mean squares, each over its predicted variance.
        self._corrections = np.ones(n)
        self._errors = np.ones(len(self._watched))

    @property
    def noise_scale(self) -> float:
        """The factor on the scenario's noise for which a certificate describes this flight.

        Beside the excess, it covers gusts, a filter or a delay that the scenario does not describe.
        """
        return max(self.excess, self._gust_scale) * float(self._prediction.scales.max())

    def expect_gusts(self, disturbance: Array) -> None:
        """Allow for the gusts of a steady wind, given in m/s², if the scenario has a `wind`.

        Measuring them takes seconds, by which time a plan for calm air is among the obstacles.
        """
        system = self._scenario.system
        if system.wind:
            gusts = _TURBULENCE * float(np.linalg.norm(disturbance[:2]))
            modelled = np.diag(system.noise_cov)[system.acceleration][:2].mean()
            needed = np.sqrt(2 * gusts**2 * system.dt / _GUST_SECONDS / max(modelled, 1e-12))
            if not 1 / _RESERVE**2 < needed / self._gust_scale < _RESERVE:
                self._gust_scale = float(np.clip(needed, 1.0, _MOST_EXPECTED))

    def expect(self, estimator: Estimator | None, age: float) -> None:
        """Take the filter that runs (None for the user's own), and its samples' usual age."""
        # The rounding has hysteresis, so that an age near a boundary does not flip back and forth.
        steps = (age - self._scenario.estimate_delay) / _AGE_STEP
        if not self._extra_age - 0.5 < steps < self._extra_age + 1:
            self._extra_age = max(int(steps), 0)
        key = estimator or self._scenario.estimator, self._extra_age
        if key not in self._predictions:
            self._predictions[key] = self._predict(*key)
        self._prediction = self._predictions[key]

    def update(self, correction: Array, *, is_late: bool) -> None:
        """Take one tick's correction to the state, and whether that tick ran late."""
        prediction = self._prediction
        dt = self._scenario.system.dt
        usual = np.sqrt(prediction.corrections * self._corrections.clip(1.0))
        correction = correction.clip(-_OUTLIER * usual, _OUTLIER * usual)
        self._error = self._closed @ self._error + correction
        weight = dt / max(_WINDOW, 10 * dt)
        self._corrections += weight * (correction**2 / prediction.corrections - self._corrections)
        squares = (self._watched @ self._error) ** 2 / prediction.errors
        self._errors += weight * (squares - self._errors)
        self._late_fraction += weight * (is_late - self._late_fraction)
        # An error counts by how much of the present margin it uses.
        errors = self._errors * (prediction.scales / prediction.scales.max()) ** 2
        innovations = self._pooled(self._corrections)
        tracking = self._pooled(errors)
        ratio = tracking.max() / self.excess
        is_confirmed = innovations.max() > _INNOVATION_RATIO * self.excess
        if ratio > (_CONFIRMED_TRACKING_RATIO if is_confirmed else _TRACKING_RATIO):
            self.excess = float(max(_RESERVE * tracking.max(), np.sqrt(errors.max())))
            self._advice = self._advise(innovations)
        elif ratio < 1 / _RESERVE:
            self.excess *= 1 - dt / _FORGETTING
            if self.excess < _RESERVE:
                self.excess = 1.0

    def complaint(self) -> str:
        """Return the message about the excess, with its likeliest cause."""
        return f"tracking error is {self.excess:.1f} times the model's{self._advice}"

    def _pooled(self, mean_squares: Array) -> Array:
        """Return root mean squares over the axes: of position, velocity and so on."""
        return np.asarray(np.sqrt(mean_squares.reshape(-1, self._group_size).mean(axis=1)))

    def _advise(self, innovations: Array) -> str:
        if self._late_fraction > _LATE_TICKS:
            return " after late ticks"
        if self._scenario.system.axes and innovations.argmax() == 0:
            return " (noisy or drifting positions), so calibrate"
        return " (wind, lag, delay or a noisy estimate), so calibrate"

    def _predict(self, estimator: Estimator | None, extra_age: int) -> _Prediction:
        flown = scenario = self._scenario
        if scenario.system.axes:
            age = scenario.estimate_delay + extra_age * _AGE_STEP
            system = estimator.system if estimator else scenario.system
            flown = replace(scenario, system=system, estimator=estimator, estimate_delay=age)
        steered, true = self._held_variances(flown)
        ratios = (true / self._held_variances(scenario)[1]).round(6).clip(1.0)
        return _Prediction(np.diag(flown.process_cov + self._floor), steered, np.sqrt(ratios))

    def _held_variances(self, scenario: Scenario) -> tuple[Array, Array]:
        """Return the hold loop's variances of state and control, as estimated and in truth."""
        cov = settled_cov(scenario, self._K) + self._floor
        held = variances(self._watched, cov)
        return held, held + np.pad(np.diag(scenario.error_cov), (0, scenario.system.m))
