"""Fits a vehicle's model to a flight log, and cross-validates it.

The delay and the lag are fitted first. The noises are then fitted to the residuals. Last, the
acceleration's noise is split into gusts and white noise.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from brt_planner.calibration.flight_log import FlightLog
from brt_planner.calibration.noise import HORIZONS, Gusts, PredictionErrors, fit_gusts, floors
from brt_planner.calibration.predictor import AxisModel
from brt_planner.calibration.response import Response, fit_response
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.problem.gaussian import Array, covariance_ratio
from brt_planner.steering.lqr.gains import Regulators

_HORIZONTAL = [0, 1]
_VERTICAL = [2]
#: Each of this many parts of the log is held out in turn.
_PARTS = 3
#: A log can be of the discrete-time model only if it has one sample a step, within this fraction.
_RATE_TOLERANCE = 0.1
#: Coverage is the fraction of the errors within this many σ, which is 95% for a correct model.
_BAND = 1.96
#: With no commands, the tilt is used in their place if the gain fitted to it is in this range.
_TILT_GAINS = (0.7, 1.3)
#: The acceleration's noise in 0.1 s, in m/s², if there are no commands: a scenario's default.
_GUESSED_NOISE = 0.1
#: The minimum noise of the acceleration in 0.1 s, gusts included, in m/s². Margins fitted to dead
#: calm would be used up by the first draught, before the monitor could notice it.
_LEAST_WITH_GUSTS = 0.075
#: The goal's variances (m², m²/s², m²/s⁴) and the limits of the shipped scenarios.
_USUAL_GOAL = (0.01, 0.02, 0.2)
_USUAL_LIMITS = {"jerk": 15.0, "acceleration": 4.0, "velocity": 3.0}


@dataclass(frozen=True, eq=False)
class Calibration:
    """A vehicle's model. Tables have one column for each axis.

    Attributes:
        noise: `model.noise` (3 x axes), without the gusts.
        measurement_noise: `estimator.measurement_noise` (1 to 3 x axes).
        gusts: For each axis, or none if the log cannot show them.
        coverage: For each held-out part, the fraction of errors in the model's 95% band: one
            step ahead, and one to two seconds ahead (parts x 2). Empty with no commands.
    """

    model: AxisModel
    response: Response
    noise: Array
    measurement_noise: Array
    gusts: list[Gusts]
    coverage: Array

    def sections(self) -> dict[str, dict[str, Any]]:
        """Return the scenario's keys that the log shows. The x and y axes share their numbers."""
        log = self.model.log
        model: dict[str, Any] = {"axes": self.noise.shape[1]} if log.is_commanded else {}
        model |= {"dt": log.dt, "noise": _listed(self.noise)}
        measured = _listed(self.measurement_noise)
        if log.groups == 1:
            # A number for each of three axes would be read as position, velocity and acceleration.
            measured = [max(measured)]
        estimator: dict[str, Any] = {"measurement_noise": measured}
        if self.model.has_timing:
            model["lag"] = round(self.response.lag, 3)
            model["command_delay"] = round(self.response.delay, 3)
        if not self.model.is_stepped and log.age is not None:
            estimator["delay"] = round(log.age, 3)
        if self.gusts:
            sizes = _listed(np.array([[each.acceleration for each in self.gusts]]))
            time = float(f"{self.gusts[0].time:.2g}")
            model["wind"] = {"acceleration": sizes if len(sizes) > 1 else sizes[0], "time": time}
        sections = {"model": model, "estimator": estimator}
        if log.is_commanded:
            sections |= _goal_section(sections)
        return sections


def _listed(table: Array) -> list[float]:
    """Return a table's entries to three digits: one for each row if it has two axes."""
    entries = table[:, 0] if table.shape[1] == 2 else table.ravel()
    return [float(f"{each:.3g}") for each in entries]


def _goal_section(sections: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Return a goal that the vehicle can hold, if it cannot hold the usual one."""
    scenario = scenario_from_document({**sections, "goal": {"cov": 1e6}, "limits": _USUAL_LIMITS})
    regulators = Regulators(scenario)
    usual = scenario.system.state(*_USUAL_GOAL)
    if covariance_ratio(regulators.tightest.cov + scenario.error_cov, np.diag(usual)) <= 1:
        return {}
    held = regulators.cruising.cov + scenario.error_cov
    wider = np.maximum(usual, np.diag(held))
    wider = np.maximum(usual, 1.1 * covariance_ratio(held, np.diag(wider)) * wider)
    return {"goal": {"cov": [float(f"{each:.2g}") for each in wider]}}


def calibrate(log: FlightLog) -> Calibration:
    """Fit the response to commands, and then noises that cover the residuals.

    The horizontal axes are fitted together, and the vertical alone. Drag and a wrong gain are not
    in a scenario's model, so the noise covers them.
    """
    could_be_stepped = abs(log.samples_per_step - 1) < _RATE_TOLERANCE and log.is_commanded
    models = [AxisModel(log.unbiased(), is_stepped=False)]
    if could_be_stepped:
        models.append(AxisModel(log, is_stepped=True))
    _, model, response, guess = min(map(_first_fit, models), key=lambda each: each.misfit)
    if not log.is_commanded:
        return _without_commands(model, response)
    residuals = model.increments() - model.response(log.jerks, response.delay, response.lag)
    columns = []
    coverage = []
    gusts: list[Gusts] = []
    axis_groups = [_HORIZONTAL] if residuals.shape[2] == 2 else [_HORIZONTAL, _VERTICAL]
    for axes in axis_groups:
        errors = PredictionErrors(model, residuals[..., axes])
        deviations = errors.fit(guess)
        coverage += [_held_out(errors, deviations)] * len(axes)
        if not model.is_stepped:
            unexplained = response.residuals if axes is _HORIZONTAL else residuals[..., axes]
            found = fit_gusts(model, unexplained, gusts[0].time if gusts else None)
            deviations, found = _split_off_gusts(model, deviations, found)
            gusts += [found] * len(axes)
        columns += [deviations] * len(axes)
    table = np.transpose(columns)
    return Calibration(model, response, table[:3], table[3:], gusts, np.mean(coverage, axis=0))


class _FirstFit(NamedTuple):
    misfit: float
    model: AxisModel
    response: Response
    deviations: Array


def _first_fit(model: AxisModel) -> _FirstFit:
    """Fit the response and the one-step noises in turn, since each depends on the other."""
    deviations = 4 * floors(model)
    for _ in range(2):
        response = fit_response(model, deviations)
        errors = PredictionErrors(model, response.residuals, horizons=())
        deviations = errors.fit(deviations)
    return _FirstFit(errors.misfit(deviations), model, response, deviations)


def _held_out(errors: PredictionErrors, guess: Array) -> Array:
    """Return the coverage of each part of the log by the noises that are fitted to the rest."""
    log = errors.model.log
    coverage = []
    counted = np.cumsum(log.origins(round(HORIZONS[-1] / log.dt)))
    parts = np.minimum(counted * _PARTS // counted[-1], _PARTS - 1)
    for part in range(_PARTS):
        scores = errors.scores(errors.fit(guess, parts != part), parts == part)
        inside = {ahead: np.mean(np.abs(each) <= _BAND) for ahead, (each, _) in scores.items()}
        far = [share for ahead, share in inside.items() if ahead * log.dt >= 1]
        coverage.append([inside[1], np.mean(far)])
    return np.array(coverage)


def _split_off_gusts(model: AxisModel, deviations: Array, gusts: Gusts) -> tuple[Array, Gusts]:
    """Divide the acceleration's noise between the gusts and the rest, which keeps its floor."""
    total = max(deviations[2], _LEAST_WITH_GUSTS * model.log.noise_factor) ** 2
    of_gusts = gusts.step_variance(model.log.dt)
    if of_gusts > total:
        gusts = Gusts(gusts.acceleration * float(total / of_gusts) ** 0.5, gusts.time)
        of_gusts = total
    rest = deviations.copy()
    rest[2] = max(np.sqrt(total - of_gusts), floors(model)[2])
    return rest, gusts


def _without_commands(model: AxisModel, response: Response) -> Calibration:
    """Fit the odometry's noise, and the gusts too if the tilt explains the acceleration."""
    guessed = _GUESSED_NOISE * model.log.noise_factor
    gusts = []
    if _TILT_GAINS[0] < response.gain < _TILT_GAINS[1]:
        deviations = PredictionErrors(model, response.residuals).fit()
        deviations, found = _split_off_gusts(
            model, deviations, fit_gusts(model, response.residuals)
        )
        deviations[2] = max(deviations[2], guessed)
        gusts = [found] * 2
    else:  # The pilot's own jerks look like noise on the acceleration.
        deviations = PredictionErrors(model, model.increments(), horizons=()).fit()
        deviations[2] = guessed
    table = np.c_[deviations, deviations]
    return Calibration(model, response, table[:3], table[3:], gusts, np.empty((0, 2)))
