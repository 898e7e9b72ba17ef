"""A scenario as the plain values of its file, in a canonical form."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.problem.gaussian import Array
from brt_planner.problem.scene.obstacles import Obstacle
from brt_planner.problem.tracks import ForecastSettings

if TYPE_CHECKING:
    from brt_planner.problem.scenario import Scenario


def document_of(scenario: "Scenario") -> dict[str, Any]:
    """Return the scenario's keys, with the defaults written out so that a stored tree keeps them.

    Fingerprints are digests of this, so the form must never change, and a key that is newer
    than the first tree format is left out at its default.
    """
    system = scenario.system
    limits = scenario.limits
    scene = scenario.scene
    tree = scenario.tree
    estimator = scenario.estimator
    forecast = scenario.forecast
    quadrotor = {"axes": system.axes, "noise": _plain(np.diag(system.D))}
    matrices = {name: _plain(getattr(system, name)) for name in "ABD"}
    wind = system.wind
    error = scenario.position_error_cov
    return _present(
        model=_present(
            dt=float(system.dt),
            **(quadrotor if system.axes else matrices),
            wind=wind and {"acceleration": _vector(wind.acceleration), "time": float(wind.time)},
            lag=float(scenario.lag) or None,
            command_delay=float(scenario.command_delay) or None,
        ),
        horizon=int(scenario.horizon),
        goal={"mean": _plain(scenario.goal.mean), "cov": _matrix(scenario.goal.cov)},
        limits=_present(
            **{key: _vector(getattr(limits, key)) for key in ("jerk", "acceleration", "velocity")},
            workspace=None if limits.corners is None else _box(limits.corners),
            state=[{"a": _plain(a), "b": _plain(b)} for a, b in limits.state_rows],
            control=[{"a": _plain(a), "b": _plain(b)} for a, b in limits.control_rows],
        ),
        risk=_present(
            state=float(scenario.risk_state),
            control=float(scenario.risk_control),
            flight=scenario.risk_flight and float(scenario.risk_flight),
        ),
        vehicle_radius=_plain(scenario.vehicle_radius),
        obstacles=[{obstacle.kind: _shape(obstacle)} for obstacle in scene.obstacles],
        map=scene.occupancy and scene.occupancy.packed,
        voxels=[each.packed for each in scene.voxels] or None,
        cost={"Q": _matrix(scenario.Q), "R": _matrix(scenario.R)},
        reference=_present(
            state_cov=_matrix(scenario.reference_state_cov),
            control_cov=_matrix(scenario.reference_control_cov),
        ),
        estimator=_present(
            C=estimator and _plain(estimator.C),
            measurement_cov=estimator and _matrix(estimator.measurement_cov),
            delay=float(scenario.estimate_delay) or None,
        ),
        error_cov=_matrix(error) if error.any() else None,
        sites=_plain(scenario.sites) if len(scenario.sites) else None,
        forecast=None if forecast == ForecastSettings() else _numbers(forecast),
        tree=_present(
            nodes=tree.nodes and int(tree.nodes),
            seed=int(tree.seed),
            sample_radius=_vector(tree.sample_radius),
            region=_vector(tree.region),
            noise_scale=tree.noise_scale and float(tree.noise_scale),
        ),
    )


def _numbers(settings: ForecastSettings) -> dict[str, float]:
    return {name: float(value) for name, value in vars(settings).items()}


def _present(**keys: Any) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}


def _plain(values: ArrayLike) -> Any:
    return (np.asarray(values, float) + 0.0).tolist()  # The sum turns −0.0 into 0.0.


def _vector(values: ArrayLike | None) -> Any:
    if values is None:
        return None
    return _plain(values) if np.ptp(values) else _plain(np.ravel(values)[0])


def _matrix(matrix: Array | None) -> Any:
    if matrix is None:
        return None
    full = np.count_nonzero(matrix) > np.count_nonzero(np.diag(matrix))
    return _plain(matrix) if full else _vector(np.diag(matrix))


def _box(corners: Array) -> dict[str, Any]:
    return {"min": _plain(corners[0]), "max": _plain(corners[1])}


def _shape(obstacle: Obstacle) -> Any:
    if obstacle.kind == "circle":
        return {"center": _plain(obstacle.points[0]), "radius": float(obstacle.radius)}
    return _box(obstacle.points) if obstacle.kind == "box" else _plain(obstacle.points)
