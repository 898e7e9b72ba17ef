"""Identifies a vehicle's response to its commands: the delay, the lag, the gain and the drag."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from brt_planner.calibration.predictor import AxisModel, Predictor
from brt_planner.problem.gaussian import Array

#: Bounds on the delay and on the lag, in seconds. A negative delay shows too much lead.
_BOUNDS = ([-0.15, 0.0], [0.6, 0.5])
#: The search starts at this delay and this lag, in seconds.
_FIRST_GUESS = (0.03, 0.05)
#: A shorter lag, in seconds, cannot be told from a delay, and is counted as one.
_LEAST_LAG = 0.03
#: Passes that refine the drag. With none it comes out a fifth too low.
_REFINEMENTS = 2


@dataclass(frozen=True, eq=False)
class Response:
    """The horizontal response, and the vertical's drag.

    Attributes:
        lateness: The delay and the lag together, in seconds. Negative if the vehicle is early.
        lag: The part of it that is a first-order lag.
        gain: The acceleration that the vehicle gives for each unit that is commanded.
        drag: The deceleration for each m/s that the setpoints do not compensate, in 1/s.
        vertical_drag: The same for climbing and sinking. Zero with two axes.
        residuals: The increments that none of these explain.
    """

    lateness: float
    lag: float
    gain: float
    drag: float
    vertical_drag: float
    residuals: Array

    @property
    def delay(self) -> float:
        """The pure delay, in seconds."""
        return max(self.lateness - self.lag, 0.0)


def fit_response(model: AxisModel, deviations: Array) -> Response:
    """Return the response that minimises the innovations of the controller's filter.

    Feedback does not bias that criterion. A scenario has no gain and no drag, but they are fitted
    so that they are not mistaken for a lag.
    """
    horizontal = _Regression(model, deviations, slice(2))
    times = np.zeros(2)  # The delay and the lag.
    if model.has_timing:
        options = {"bounds": _BOUNDS, "x_scale": 0.05, "ftol": 1e-5, "max_nfev": 25}
        times = least_squares(
            lambda x: horizontal.solve(x)[0], _FIRST_GUESS, loss="soft_l1", f_scale=2, **options
        ).x
    gain, drag = horizontal.gain_and_drag(times)
    vertical_drag = 0.0
    if model.log.jerks.shape[1] == 3:
        _, vertical_drag = _Regression(model, deviations, slice(2, 3)).gain_and_drag(times)
    lag = float(min(times[1], times.sum()))
    return Response(
        lateness=float(times.sum()),
        lag=lag if lag >= _LEAST_LAG else 0.0,
        gain=gain,
        drag=drag,
        vertical_drag=vertical_drag,
        residuals=horizontal.residuals(times, gain, drag),
    )


class _Regression:
    """The gain and the drag of some axes, by least squares, for a given delay and lag."""

    def __init__(self, model: AxisModel, deviations: Array, axes: slice) -> None:
        log = model.log
        self._model = model
        self._predictor = Predictor(model, deviations)
        self._increments = model.increments()[..., axes]
        self._jerks = log.jerks[:, axes]
        self._axes = axes
        self._used = log.origins(1)
        self._measured = self._innovations(self._increments)
        self._update_drag(self._increments - model.response(self._jerks))

    def gain_and_drag(self, times: Array) -> Array:
        """Return the gain and the drag, refined by putting them into the filter."""
        for _ in range(_REFINEMENTS):
            self._update_drag(self.residuals(times, *self.solve(times)[1]))
        return self.solve(times)[1]

    def solve(self, times: Array) -> tuple[Array, Array]:
        """Return the innovations that are left, and the gain and the drag."""
        commanded = self._innovations(self._model.response(self._jerks, *times))
        regressors = np.c_[commanded, self._drag_innovations]
        fitted = np.linalg.lstsq(regressors, self._measured, rcond=1e-6)[0]
        return self._measured - regressors @ fitted, np.asarray(fitted, float)

    def residuals(self, times: Array, gain: float, drag: float) -> Array:
        """Return the increments that this response leaves unexplained."""
        commanded = self._model.response(self._jerks, *times)
        return np.asarray(self._increments - gain * commanded - drag * self._drag)

    def _update_drag(self, residuals: Array) -> None:
        """Model unit drag as a jerk against the filtered acceleration.

        Unlike the measured acceleration, that is uncorrelated with the step's own noise.
        """
        log = self._model.log
        offsets = self._predictor.offsets(residuals)
        accel = log.before[:, 2, self._axes] + offsets[:, 2] + log.dt * self._jerks / 2
        self._drag = self._model.response(-accel)
        self._drag_innovations = self._innovations(self._drag)

    def _innovations(self, residuals: Array) -> Array:
        return self._predictor.innovations(residuals)[self._used].ravel()
