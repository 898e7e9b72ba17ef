"""The noise of a vehicle and of its odometry, by maximum likelihood from recorded flights."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from brt_planner.calibration.flight_log import Segment
from brt_planner.calibration.whiteness import Whiteness, accumulation, whiteness
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, Mask
from brt_planner.problem.system import LinearSystem, triple_integrator

#: Fewer steps than this do not tell the noises apart.
LEAST_STEPS = 100
#: No deviation is reported below this, which keeps the estimator's equations well posed.
_FLOOR = 1e-4
#: Segments are cut to this length and filtered side by side. The first steps of each only
#: start the filter, and its covariance has settled well before the last.
_PIECE, _STARTING, _SETTLING = 200, 4, 40


@dataclass(frozen=True, eq=False)
class Calibration:
    """Standard deviations for a scenario, with one column for each axis.

    Attributes:
        noise: `model.noise` (3 x axes).
        measurement_noise: `estimator.measurement_noise` (2 or 3 x axes).
        steps: The control steps that were used.
        whiteness: The most suspect correlation of the residuals.
        widening: What both noises were multiplied by because the residuals are not white.
    """

    noise: Array
    measurement_noise: Array
    steps: int
    whiteness: Whiteness
    widening: float

    def sections(self) -> dict[str, dict[str, list[float]]]:
        """Return the scenario's keys, to three digits. Two axes share their numbers."""
        return {
            "model": {"noise": _listed(self.noise)},
            "estimator": {"measurement_noise": _listed(self.measurement_noise)},
        }


def _listed(table: Array) -> list[float]:
    return [float(f"{x:.3g}") for x in (table[:, 0] if table.shape[1] == 2 else table.ravel())]


@dataclass(frozen=True, eq=False)
class _Batch:
    """Single-axis series side by side, padded to one length: T x series (x groups)."""

    jerks: Array
    measured: Array
    sensitivity: Array
    counted: Mask


def calibrate(flown: Iterable[Segment], dt: float) -> Calibration:
    """Find the noises under which the controller's Kalman filter best predicts the flights.

    The horizontal axes are fitted together, and the vertical alone. If the residuals are not
    white they add up faster than the model says, and both noises are widened to cover that.

    Raises:
        InputError: There are too few steps.
    """
    usable = [each for each in flown if len(each.jerks) > 2 * _STARTING]
    steps_with = {
        groups: sum(len(each.jerks) for each in usable if each.measured.shape[1] == groups)
        for groups in (2, 3)
    }
    groups = max(steps_with, key=steps_with.__getitem__)
    usable = [each for each in usable if each.measured.shape[1] == groups]
    if steps_with[groups] < LEAST_STEPS:
        raise InputError(
            f"only {steps_with[groups]} control steps have a good estimate, and at least "
            f"{LEAST_STEPS} are needed: record a minute or more of flight"
        )
    system, axes = triple_integrator(1, dt, [0, 0, 0]), usable[0].jerks.shape[1]
    columns, verdicts, widening = [], [], 1.0
    for chosen, name in (([0, 1], "horizontal"), ([2], "vertical"))[: axes - 1]:
        batch = _batch(usable, chosen)
        deviations = _fit(system, batch)
        residuals, _, gain, cov = _filter(system, batch, deviations)
        verdict = whiteness(residuals, batch.jerks, batch.counted)
        verdicts.append(replace(verdict, what=f"the {name} {verdict.what}"))
        if not verdict.is_white:
            factor = max(1.0, accumulation(system.A, gain, cov, residuals, batch.counted))
            deviations, widening = deviations * factor, max(widening, factor)
        columns += [deviations] * len(chosen)
    table = np.transpose(columns)
    worst = max(verdicts, key=lambda each: each.correlation / each.bound)
    return Calibration(table[:3], table[3:], steps_with[groups], worst, widening)


def _batch(flown: list[Segment], axes: list[int]) -> _Batch:
    pieces = [
        (each.jerks[cut, axis], each.measured[cut, :, axis], each.sensitivity[cut])
        for each in flown
        for first in range(0, len(each.jerks) - _STARTING, _PIECE - _STARTING)
        for cut in [slice(first, first + _PIECE)]
        for axis in axes
    ]
    lengths = np.array([len(piece[0]) for piece in pieces])
    step = np.arange(lengths.max())[:, None]
    jerks, measured, sensitivity = (
        np.stack([part[np.minimum(step[:, 0], len(part) - 1)] for part in parts], axis=1)
        for parts in zip(*pieces, strict=True)
    )
    return _Batch(jerks, measured, sensitivity, (step >= _STARTING) & (step < lengths))


def _filter(
    system: LinearSystem, batch: _Batch, deviations: Array
) -> tuple[Array, float, Array, Array]:
    """Return the residuals, their mean negative log likelihood, the gain and their covariance."""
    A, groups = system.A, batch.measured.shape[2]
    process, measurement = np.diag(deviations[:3] ** 2), np.diag(deviations[3:] ** 2)
    state, prior = np.zeros((batch.jerks.shape[1], 3)), 100 * np.eye(3)
    state[:, 2] = (batch.measured[1, :, 1] - batch.measured[0, :, 1]) / system.dt
    state[:, 2] += batch.sensitivity[0, :, 1] * batch.jerks[0]
    state[:, :groups] = batch.measured[0] + batch.sensitivity[0] * state[:, 2:]
    inputs = batch.jerks[..., None] * system.B.T
    residuals, covs = np.empty_like(batch.measured), []
    for k in range(len(residuals)):
        if k < _SETTLING:
            cov = prior[:groups, :groups] + measurement
            gain = np.linalg.solve(cov, prior[:groups]).T
            prior = A @ (prior - gain @ cov @ gain.T) @ A.T + process
        covs.append(cov)
        residuals[k] = batch.measured[k] + batch.sensitivity[k] * state[:, 2:] - state[:, :groups]
        state = (state + residuals[k] @ gain.T) @ A.T + inputs[k]
    deviance = ((residuals @ np.linalg.inv(covs)) * residuals).sum(axis=2)
    deviance += np.linalg.slogdet(covs)[1][:, None]
    return residuals, float(deviance[batch.counted].mean() / 2), np.asarray(gain, float), cov


def _fit(system: LinearSystem, batch: _Batch) -> Array:
    """Return the process and measurement deviations of greatest likelihood."""
    guess = np.array([0.005, 0.02, 0.1, 0.01, 0.03, 0.1][: 3 + batch.measured.shape[2]])
    residuals, _, _, cov = _filter(system, batch, guess)
    guess *= np.sqrt(np.mean(residuals[batch.counted] ** 2 / np.diag(cov))) + _FLOOR
    # Logarithms would be flat wherever a deviation is too small, and the search would stall.
    best = minimize(
        lambda ratios: _filter(system, batch, ratios * guess)[1],
        np.maximum(1.0, _FLOOR / guess),
        method="SLSQP",
        bounds=[(_FLOOR / each, None) for each in guess],
        options={"ftol": 1e-7, "eps": 1e-5},
    )
    return np.asarray(best.x * guess)
