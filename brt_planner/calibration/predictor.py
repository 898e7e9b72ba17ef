"""The controller's Kalman filter on one axis, replayed over a whole log at once."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.signal import lfilter

from brt_planner.calibration.flight_log import FlightLog
from brt_planner.problem.gaussian import Array


@dataclass(frozen=True, eq=False)
class AxisModel:
    """The triple integrator that a log is compared with. Its state is (p, v, a).

    Attributes:
        is_stepped: Whether the log is of the discrete-time model itself, as in a simulation. A
            real vehicle moves in continuous time.
    """

    log: FlightLog
    is_stepped: bool

    @property
    def has_timing(self) -> bool:
        """Whether there is a delay and a lag to fit: the log has a real vehicle's commands."""
        return self.log.is_commanded and not self.is_stepped

    @property
    def A(self) -> Array:
        """The state transition matrix."""
        return np.eye(3) + self.log.dt * np.eye(3, k=1)

    @property
    def to_model(self) -> Array:
        """The map from the vehicle's state to the one that follows A and B exactly.

        The filter of poses follows the state a step later, whose position is the vehicle's own.
        """
        dt = 0.0 if self.is_stepped else self.log.dt
        if self.log.groups == 1:
            return np.array([[1, 0, 0], [0, 1, dt / 2], [0, 0, 1]])
        return np.array([[1, -dt, dt**2 / 3], [0, 1, -dt / 2], [0, 0, 1]])

    @property
    def H(self) -> Array:
        """The map from the state's error to the error of the measured entries."""
        H = np.eye(self.log.groups, 3)
        if self.log.groups == 2:  # The filter's own acceleration goes into `to_model`.
            H[:, 2] = -self.to_model[:2, 2]
        return H

    def increments(self) -> Array:
        """Return what each step adds to the measured state beyond A (N x 3 x axes)."""
        return np.asarray(self.to_model @ self.log.after - self.A @ self.to_model @ self.log.before)

    def response(self, jerks: Array, delay: float = 0.0, lag: float = 0.0) -> Array:
        """Return the increments that jerks cause, when they act late and through a lag."""
        if self.has_timing:
            delay += self.log.age or 0.0  # The steps begin at the samples, before their ticks.
        dt = self.log.dt
        early = int(np.ceil(max(-delay, 0.0) / dt))  # Steps by which the response leads its jerk.

        def step_response(times: Array) -> Array:
            t = times.clip(min=0)
            a = t + lag * np.expm1(-t / max(lag, 1e-9))
            v = t**2 / 2 - lag * a
            return np.array([t**3 / 6 - lag * v, v, a])

        times = dt * np.arange(-early, (abs(delay) + 8 * lag) / dt + 3) - delay
        pulse = self.to_model @ (step_response(times) - step_response(times - dt))
        taps = pulse[:, 1:] - self.A @ pulse[:, :-1]
        if self.is_stepped:
            taps = np.array([[0], [0], [dt]])
        parts = np.split(jerks, self.log.starts[1:])
        padded = [np.pad(part, ((0, early), (0, 0))) for part in parts]
        rows = [[lfilter(row, 1, part, axis=0)[early:] for part in padded] for row in taps]
        return np.stack([np.concatenate(row) for row in rows], axis=1)


class Predictor:
    """The steady-state filter for given noises: three σ of the process, then the measurements'.

    It works on `residuals`, the increments that the commands do not explain. These are small
    wherever the vehicle is, and so the segments of a log can be filtered as one series.
    """

    def __init__(self, model: AxisModel, deviations: Array) -> None:
        self._A = model.A
        self._H = model.H
        self._C = np.eye(model.log.groups, 3)
        self._W = np.diag(deviations[:3] ** 2)
        self._R = np.diag(deviations[3:] ** 2)
        prior = solve_discrete_are(self._A.T, self._C.T, self._W, self._R)
        gain = np.linalg.solve(self._C @ prior @ self._C.T + self._R, self._C @ prior).T
        self._cov = prior - gain @ self._C @ prior
        self._keep = np.eye(3) - gain @ self._H  # What an update leaves of the estimate's error.

    def offsets(self, residuals: Array) -> Array:
        """Return the estimate less the measured state, at the start of each step."""
        M = self._keep @ self._A
        # (zI − M)⁻¹ is its adjugate, a polynomial in M, over the characteristic polynomial.
        polynomial = np.poly(M).real
        filtered = lfilter([1.0], polynomial, residuals, axis=0)
        offsets = np.zeros_like(residuals)
        term = np.eye(3)
        for k in (1, 2, 3):
            offsets[k:] -= apply(term @ self._keep, filtered[:-k])
            term = M @ term + polynomial[k] * np.eye(3)
        return offsets

    def errors(self, offsets: Array, drift: Array, steps: int) -> Array:
        """Return the errors of predictions so many steps ahead, given the residuals' `drift`."""
        ahead = np.linalg.matrix_power(self._A, steps)
        return apply(self._H, drift) - apply(self._H @ ahead, offsets)

    def variances(self, steps: int) -> Array:
        """Return the variances that the model gives those errors, for 1 to `steps` steps ahead."""
        cov = self._cov
        found = []
        for _ in range(steps):
            cov = self._A @ cov @ self._A.T + self._W
            found.append(cov.diagonal()[: len(self._R)])
        return np.asarray(np.array(found) + self._R.diagonal())

    def innovations(self, residuals: Array) -> Array:
        """Return the errors one step ahead, in deviations."""
        errors = self.errors(self.offsets(residuals), residuals, 1)
        return np.asarray(errors / np.sqrt(self.variances(1)).T)


def apply(matrix: Array, states: Array) -> Array:
    """Return matrix · state for each step and axis. One product is faster than a stack of them."""
    return np.tensordot(matrix, states, (1, 1)).swapaxes(0, 1)
