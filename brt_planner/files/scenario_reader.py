"""Reading a scenario from a YAML file, or from the same keys as plain values."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

from brt_planner.files import kinds
from brt_planner.files.fields import validate
from brt_planner.files.maps.nav2 import warn_if_beyond
from brt_planner.files.maps.reader import read_map, unpack_voxels
from brt_planner.files.model_reader import read_estimator, read_system
from brt_planner.files.schema import ScenarioKeys
from brt_planner.files.shipped import locate
from brt_planner.files.space_reader import read_limits, read_obstacle
from brt_planner.files.text import PathLike
from brt_planner.files.yaml_file import read_yaml
from brt_planner.problem.errors import InputError, needs_axes
from brt_planner.problem.gaussian import (
    Array,
    Gaussian,
    as_covariance,
    as_magnitudes,
    covariance_ratio,
)
from brt_planner.problem.scenario import Scenario, TreeSettings
from brt_planner.problem.scene.occupancy import OccupancyMap
from brt_planner.problem.scene.pieces import Scene
from brt_planner.problem.tracks import ForecastSettings

_LOG = logging.getLogger(__name__)


def load_scenario(path: PathLike) -> Scenario:
    """Read a scenario file, or a shipped scenario by its name, such as "rooms".

    Raises:
        InputError: Names the file, the key and what would be right.
    """
    with kinds.reading(path, "a scenario", kinds.SCENARIO):
        file = locate(path)
        return scenario_from_document(read_yaml(file), file.parent)


def scenario_from_document(document: Mapping[str, Any], folder: PathLike = ".") -> Scenario:
    """Make a scenario from the keys of a scenario file. A map's path is relative to `folder`.

    Raises:
        InputError: Names the key and what would be right.
    """
    keys = validate(ScenarioKeys, document)
    system = read_system(keys.model)
    tree = keys.tree
    n = system.n
    mean = [0.0] * n if keys.goal.mean is None else keys.goal.mean
    if len(mean) != n:
        order = " (positions, velocities, accelerations)" if system.axes else ""
        raise InputError(f"goal.mean must be a list of {n} numbers{order}, not of {len(mean)}")
    scene = _read_scene(keys, Path(folder), system.axes)
    scenario = Scenario(
        system=system,
        horizon=keys.horizon,
        goal=Gaussian(mean, 1.0),  # The default covariance depends on all the rest.
        limits=read_limits(keys.limits, system, keys.vehicle_radius, scene),
        risk_state=keys.risk.state,
        risk_control=keys.risk.control,
        vehicle_radius=keys.vehicle_radius,
        scene=scene,
        Q=keys.cost.Q,
        R=keys.cost.R,
        reference_state_cov=keys.reference.state_cov,
        reference_control_cov=keys.reference.control_cov,
        estimator=read_estimator(keys.estimator, system),
        tree=TreeSettings(
            tree.nodes,
            tree.seed,
            _half_widths(tree.sample_radius, n, "tree.sample_radius"),
            _half_widths(tree.region, n, "tree.region"),
            tree.noise_scale,
        ),
        lag=keys.model.lag,
        command_delay=keys.model.command_delay,
        estimate_delay=keys.estimator.delay,
        position_error_cov=keys.error_cov,
        risk_flight=keys.risk.flight,
        sites=keys.sites,
        forecast=ForecastSettings(**keys.forecast.model_dump()),
    )
    cov = _default_goal_cov(scenario) if keys.goal.cov is None else keys.goal.cov
    scenario = replace(scenario, goal=Gaussian(mean, as_covariance(cov, n, "goal.cov")))
    _ = scenario.target  # Raises now, while the error can still name the file.
    _warn_of_omissions(scenario, document)
    return scenario


def _half_widths(given: list[float] | None, size: int, key: str) -> Array | None:
    return None if given is None else as_magnitudes(given, size, key)


def _read_scene(keys: ScenarioKeys, folder: Path, axes: int) -> Scene:
    if keys.map is not None and not axes:
        raise needs_axes("map")
    obstacles = [read_obstacle(each, index, axes) for index, each in enumerate(keys.obstacles)]
    voxels = [unpack_voxels(each, axes or 2) for each in keys.voxels]
    grid = None if keys.map is None else read_map(keys.map, folder, axes)
    if isinstance(grid, list):
        return Scene(axes, obstacles, None, [*grid, *voxels])
    return Scene(axes or 2, obstacles, grid, voxels)


def _warn_of_omissions(scenario: Scenario, given: Mapping[str, Any]) -> None:
    """Warn of what a user may have forgotten. A stored document has every default written out."""
    scene = scenario.scene
    corners = scenario.limits.corners
    if len(scene) and given.get("vehicle_radius") is None:
        _LOG.warning("there is no vehicle_radius, so obstacles are kept from a point")
    given_map = given.get("map", {})
    is_stored = isinstance(given_map, Mapping) and "file" not in given_map
    if corners is None or scene.map is None or is_stored:
        return
    if isinstance(scene.map, OccupancyMap):
        warn_if_beyond(scene.map, *corners[:, :2].tolist())
    elif scene.map.unknown and scenario.limits.workspace is not None:
        lost = np.abs(scenario.limits.workspace[:, : corners.shape[1]] - corners).max()
        if lost > scene.map.resolution:
            _LOG.warning("limits.workspace is cut to the map, beyond which all is unknown")


def _default_goal_cov(scenario: Scenario) -> list[float]:
    """Return twice the variances that a plain LQR holds the state to, rounded to two digits."""
    system = scenario.system
    A = system.A
    B = system.B
    weight = np.eye(system.m) * np.linalg.norm(B, 2) ** 2
    try:
        cost = solve_discrete_are(A, B, np.eye(system.n), weight)
        closed = A - B @ np.linalg.solve(weight + B.T @ cost @ B, B.T @ cost @ A)
        held = solve_discrete_lyapunov(closed, scenario.process_cov, method="bilinear")
    except (np.linalg.LinAlgError, ValueError) as failure:
        raise InputError("goal.cov is missing, and this model suggests no default") from failure
    held = held + scenario.error_cov
    variances = np.maximum(np.diag(held), 1e-3)
    variances *= 2 * max(1.0, float(covariance_ratio(held, np.diag(variances))))
    return [float(f"{variance:.2g}") for variance in variances]
