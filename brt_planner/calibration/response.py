"""How a vehicle answers its commands: how late, how slowly, how strongly and against what drag."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from brt_planner.calibration.predictor import AxisModel, Predictor
from brt_planner.problem.gaussian import Array

#: Bounds on the delay and on the lag, in seconds. A negative delay shows too much lead.
_BOUNDS = ([-0.15, 0.0], [0.6, 0.5])
#: A shorter lag, in seconds, cannot be told from a delay, and is counted as one.
_LEAST_LAG = 0.03


@dataclass(frozen=True, eq=False)
class Response:
    """The horizontal response.

    Attributes:
        lateness: The delay and the lag together, in seconds. Negative if the vehicle is early.
        lag: The part of it that is a first-order lag.
        gain: The acceleration that the vehicle gives for each unit that is commanded.
        drag: The deceleration for each m/s that the setpoints do not make up for, in 1/s.
        defects: The increments that none of these explain.
    """

    lateness: float
    lag: float
    gain: float
    drag: float
    defects: Array

    @property
    def delay(self) -> float:
        """The pure delay, in seconds."""
        return max(self.lateness - self.lag, 0.0)


def fit_response(model: AxisModel, deviations: Array, *, timing: bool) -> Response:
    """Return the response with the least innovations. Feedback does not bias that criterion.

    A scenario has no gain and no drag. They are fitted so that they do not pass for a lag.
    Without `timing`, the delay and the lag are zero.
    """
    log, predictor = model.log, Predictor(model, deviations)
    increments, jerks, used = model.increments()[..., :2], log.jerks[:, :2], log.origins(1)

    def innovations(defects: Array) -> Array:
        return predictor.innovations(defects)[used].ravel()

    # Drag is a jerk against the acceleration. The filter's own is free of the coming noise.
    offsets = predictor.offsets(increments - model.response(jerks))
    drag = model.response(-(log.before[:, 2, :2] + offsets[:, 2] + log.dt * jerks / 2))
    measured, dragged = innovations(increments), innovations(drag)

    def solve(times: Array) -> tuple[Array, Array]:
        causes = np.c_[innovations(model.response(jerks, *times)), dragged]
        sizes = np.linalg.lstsq(causes, measured, rcond=1e-6)[0]
        return measured - causes @ sizes, np.asarray(sizes, float)

    times = np.zeros(2)
    if timing:
        options = {"bounds": _BOUNDS, "x_scale": 0.05, "ftol": 1e-5, "max_nfev": 25}
        times = least_squares(
            lambda x: solve(x)[0], [0.03, 0.05], loss="soft_l1", f_scale=2, **options
        ).x
    gain, slowing = solve(times)[1]
    defects = increments - gain * model.response(jerks, *times) - slowing * drag
    lag = float(min(times[1], times.sum()))
    return Response(float(times.sum()), lag if lag >= _LEAST_LAG else 0.0, gain, slowing, defects)
