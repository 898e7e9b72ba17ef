"""Fits the smallest noises that cover a vehicle's prediction errors, from one step to two seconds.

Real odometry comes out of a filter, so its errors from one step to the next are small and
correlated, and a one-step likelihood would put the noise near zero. Here the controller's filter
predicts each measurement through the recorded commands, and its variance must cover the errors at
every horizon.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize, nnls

from brt_planner.calibration.predictor import AxisModel, Predictor, apply
from brt_planner.problem.gaussian import Array, Mask

#: The prediction horizons in seconds, in addition to one step. The in-flight monitor tests
#: one step, and feedback takes up to two seconds to undo an error.
HORIZONS = (0.2, 0.3, 0.5, 0.8, 1.3, 2.0)
#: The minimum noise in 0.1 s on position, velocity and acceleration (m, m/s, m/s²). One quiet bag
#: does not justify less, and with less the filter would ignore its measurements.
_PROCESS_FLOOR = np.array([0.002, 0.01, 0.05])
#: The minimum noise on the measurement of each.
_MEASUREMENT_FLOOR = np.array([0.002, 0.005, 0.02])
#: The loss grows with this power of an error's excess over the model. A likelihood has 1, and
#: would leave half of the horizons uncovered.
_EXCESS_POWER = 4
#: An error counts as at most this many σ, so that a single glitch does not set the noise.
_LARGEST_SCORE = 5.0
#: The time differences over which the wind's change is measured, in seconds.
_WIND_SPANS = np.geomspace(0.3, 6.0, 10)
#: The correlation times that are tried for it, in seconds.
_WIND_TIMES = np.geomspace(0.5, 8.0, 13)
#: Short flights hardly show that time, so the fit has a prior at this one, in seconds.
_USUAL_WIND_TIME = 3.0
#: The prior is log-normal, and this factor on the time is one σ of it.
_WIND_TIME_FACTOR = 1.5


def floors(model: AxisModel) -> Array:
    """Return the minimum standard deviations: three of the process, then the measurements'."""
    process = _PROCESS_FLOOR * model.log.noise_factor
    return np.append(process, _MEASUREMENT_FLOOR[: model.log.groups])


def _stride(ahead: int) -> int:
    """Return the steps between the predictions used. Long ones that start nearby are correlated."""
    return 1 + ahead // 4


class PredictionErrors:
    """The errors that the controller's filter makes on a log, for any noises.

    Args:
        residuals: The increments that the commands do not explain, on axes that share their noise.
    """

    def __init__(
        self, model: AxisModel, residuals: Array, horizons: tuple[float, ...] = HORIZONS
    ) -> None:
        self.model = model
        self._residuals = residuals
        steps = {1, *(max(1, round(seconds / model.log.dt)) for seconds in horizons)}
        self._drifts = {}
        drift = np.zeros_like(residuals)
        for ahead in range(1, max(steps) + 1):
            drift = apply(model.A, drift) + np.roll(residuals, 1 - ahead, axis=0)
            if ahead in steps:
                origins = np.flatnonzero(model.log.origins(ahead))
                origins = origins[:: _stride(ahead)]
                self._drifts[ahead] = origins, drift[origins]

    def scores(self, deviations: Array, part: Mask | None = None) -> dict[int, tuple[Array, Array]]:
        """Return, by steps ahead, the normalised errors (groups x count) and the variances."""
        predictor = Predictor(self.model, deviations)
        offsets = predictor.offsets(self._residuals)
        variances = predictor.variances(max(self._drifts))
        found = {}
        for ahead, (origins, drift) in self._drifts.items():
            errors = predictor.errors(offsets[origins], drift, ahead)
            errors = errors if part is None else errors[part[origins]]
            if len(errors):
                flat = errors.swapaxes(0, 1).reshape(errors.shape[1], -1)
                found[ahead] = flat / np.sqrt(variances[ahead - 1, :, None]), variances[ahead - 1]
        return found

    def misfit(self, deviations: Array) -> float:
        """Return the mean negative log likelihood of the one-step errors, less a constant."""
        scores, variances = self.scores(deviations)[1]
        return float((scores**2).mean(axis=1).sum() + np.log(variances).sum()) / 2

    def fit(self, guess: Array | None = None, part: Mask | None = None) -> Array:
        """Return the deviations that just cover the errors at every horizon."""
        least = floors(self.model)
        guess = 3 * least if guess is None else guess
        guess = np.maximum(guess * np.sqrt(np.median(self._ratios(guess, part)[0])), least)

        def loss(factors: Array) -> float:
            ratios, variances = self._ratios(factors * guess, part)
            # The logarithm of the common factor on all variances that would cover the errors.
            excess = np.log((ratios**_EXCESS_POWER).mean()) / _EXCESS_POWER
            return float(np.log(variances).mean() + excess + excess**2)

        # The variables are factors, not their logarithms, in which the loss would be flat
        # wherever a deviation is too small to matter.
        bounds = [(floor, None) for floor in least / guess]
        options = {"ftol": 2e-5, "eps": 1e-4, "maxiter": 40}
        found = minimize(loss, np.ones_like(guess), method="SLSQP", bounds=bounds, options=options)
        best = guess * found.x
        worst_ratio = self._ratios(best, part)[0].max()
        return np.asarray(best * np.sqrt(max(worst_ratio, 1.0)))

    def _ratios(self, deviations: Array, part: Mask | None) -> tuple[Array, Array]:
        """Return each error's variance as a multiple of the model's, and the model's own."""
        ratios = []
        variances = []
        for ahead, (scores, variance) in self.scores(deviations, part).items():
            squares = scores**2
            mean = squares.mean(axis=1, keepdims=True)
            # Margins are kept against the tails, so match the fourth moment if that asks for more.
            tails = np.sqrt((np.minimum(squares, _LARGEST_SCORE**2 * mean) ** 2).mean(axis=1) / 3)
            standard_error = np.sqrt(2 * ahead / _stride(ahead) / scores.shape[1])
            ratios.append(np.maximum(mean[:, 0], tails) * (1 + standard_error) + 1e-12)
            variances.append(variance)
        return np.array(ratios), np.array(variances)


@dataclass(frozen=True)
class Gusts:
    """A Gauss-Markov acceleration: its deviation in m/s², and its correlation time in seconds."""

    acceleration: float
    time: float

    def step_variance(self, dt: float) -> float:
        """Return what a scenario adds for it to the acceleration's variance in each step."""
        return float(4 * self.acceleration**2 * np.tanh(dt / self.time / 2))


def fit_gusts(model: AxisModel, residuals: Array, time: float | None = None) -> Gusts:
    """Return the gusts that best explain how the unexplained acceleration changes over time.

    Over t seconds their change has the variance 2σ²(1 − exp(−t/T)), to which noise adds a constant.
    """
    log = model.log
    total = np.cumsum(residuals[:, 2], axis=0)
    spans = []
    changes = []
    weights = []
    for steps in np.unique(np.ceil(_WIND_SPANS / log.dt).astype(int)):
        if len(origins := np.flatnonzero(log.origins(steps + 1))):
            spans.append(steps * log.dt)
            changes.append(np.mean((total[origins + steps] - total[origins]) ** 2) + 1e-12)
            # Spans overlap, within one length and between the lengths, so each counts for little.
            weights.append(np.sqrt(len(origins) / steps / len(_WIND_SPANS)))
    fits = []
    for each in _WIND_TIMES if time is None else [time]:
        shapes = np.c_[-2 * np.expm1(-np.array(spans) / each), np.ones(len(spans))]
        (variance, _), misfit = nnls(shapes * np.divide(weights, changes)[:, None], weights)
        unusual = np.log(each / _USUAL_WIND_TIME) / np.log(_WIND_TIME_FACTOR)
        fits.append((misfit**2 + unusual**2, Gusts(float(np.sqrt(variance)), float(each))))
    return min(fits, key=lambda fit: fit[0])[1]
