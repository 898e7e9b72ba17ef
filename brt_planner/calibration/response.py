"""How a vehicle answers its commands: how late, how slowly, how strongly and against what drag."""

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
        drag: The deceleration for each m/s that the setpoints do not make up for, in 1/s.
        vertical_drag: The same for climbing and sinking. Zero with two axes.
        defects: The increments that none of these explain.
    """

    lateness: float
    lag: float
    gain: float
    drag: float
    vertical_drag: float
    defects: Array

    @property
    def delay(self) -> float:
        """The pure delay, in seconds."""
        return max(self.lateness - self.lag, 0.0)


def fit_response(model: AxisModel, deviations: Array, *, timing: bool) -> Response:
    """Return the response that leaves the least innovations in the controller's filter.

    Feedback does not bias that criterion. A scenario has no gain and no drag, but they are fitted
    so that they do not pass for a lag. Without `timing`, the delay and the lag are zero.
    """
    horizontal = _Regression(model, deviations, slice(2))
    times = np.zeros(2)  # The delay and the lag.
    if timing:
        options = {"bounds": _BOUNDS, "x_scale": 0.05, "ftol": 1e-5, "max_nfev": 25}
        times = least_squares(
            lambda x: horizontal.solve(x)[0], _FIRST_GUESS, loss="soft_l1", f_scale=2, **options
        ).x
    sizes = horizontal.gain_and_drag(times)
    vertical_drag = 0.0
    if model.log.jerks.shape[1] == 3:
        _, vertical_drag = _Regression(model, deviations, slice(2, 3)).gain_and_drag(times)
    lag = float(min(times[1], times.sum()))
    return Response(
        lateness=float(times.sum()),
        lag=lag if lag >= _LEAST_LAG else 0.0,
        gain=sizes[0],
        drag=sizes[1],
        vertical_drag=vertical_drag,
        defects=horizontal.defects(times, sizes),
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
        self._follow(self._increments - model.response(self._jerks))

    def gain_and_drag(self, times: Array) -> Array:
        """Return the gain and the drag, from a filter that has been told of them."""
        for _ in range(_REFINEMENTS):
            self._follow(self.defects(times, self.solve(times)[1]))
        return self.solve(times)[1]

    def solve(self, times: Array) -> tuple[Array, Array]:
        """Return the innovations that are left, and the gain and the drag."""
        causes = np.c_[self._innovations(self._model.response(self._jerks, *times)), self._dragged]
        sizes = np.linalg.lstsq(causes, self._measured, rcond=1e-6)[0]
        return self._measured - causes @ sizes, np.asarray(sizes, float)

    def defects(self, times: Array, sizes: Array) -> Array:
        """Return the increments that these leave unexplained."""
        commanded = self._model.response(self._jerks, *times)
        return np.asarray(self._increments - sizes[0] * commanded - sizes[1] * self._drag)

    def _follow(self, defects: Array) -> None:
        """Take drag as a jerk against the filter's acceleration, which is free of coming noise."""
        log = self._model.log
        offsets = self._predictor.offsets(defects)
        accel = log.before[:, 2, self._axes] + offsets[:, 2] + log.dt * self._jerks / 2
        self._drag = self._model.response(-accel)
        self._dragged = self._innovations(self._drag)

    def _innovations(self, defects: Array) -> Array:
        return self._predictor.innovations(defects)[self._used].ravel()
