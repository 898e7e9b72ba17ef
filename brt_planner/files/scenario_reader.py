"""Reading a scenario from a YAML file, or from the same keys as plain values."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

from brt_planner.files.fields import validate
from brt_planner.files.map_reader import EmbeddedKeys, read_nav2_map, unpack_map, warn_if_beyond
from brt_planner.files.model_reader import read_estimator, read_system
from brt_planner.files.schema import ScenarioKeys
from brt_planner.files.shipped import beside, locate
from brt_planner.files.space_reader import read_limits, read_obstacle
from brt_planner.files.text import PathLike, naming, shown
from brt_planner.files.yaml_file import read_yaml
from brt_planner.problem.errors import InputError, needs_axes
from brt_planner.problem.gaussian import (
    Array,
    Gaussian,
    as_covariance,
    as_magnitudes,
    covariance_ratio,
)
from brt_planner.problem.occupancy import OccupancyMap
from brt_planner.problem.scenario import Scenario, TreeSettings
from brt_planner.problem.scene import Scene


def load_scenario(path: PathLike) -> Scenario:
    """Read a scenario file, or a shipped scenario by its name, such as "rooms".

    Raises:
        InputError: Names the file, the key and what would be right.
    """
    with naming(path):
        file = locate(path)
        return scenario_from_document(read_yaml(file), file.parent)


def scenario_from_document(document: Mapping[str, Any], folder: PathLike = ".") -> Scenario:
    """Make a scenario from the keys of a scenario file. A map's path is relative to `folder`.

    Raises:
        InputError: Names the key and what would be right.
    """
    keys = validate(ScenarioKeys, document)
    system, tree = read_system(keys.model), keys.tree
    mean = [0.0] * system.n if keys.goal.mean is None else keys.goal.mean
    if len(mean) != (n := system.n):
        order = " (positions, velocities, accelerations)" if system.axes else ""
        raise InputError(f"goal.mean must be a list of {n} numbers{order}, not of {len(mean)}")
    if keys.map is not None and not system.axes:
        raise needs_axes("map")
    occupancy = _read_map(keys.map, Path(folder))
    obstacles = [read_obstacle(each, i, system.axes) for i, each in enumerate(keys.obstacles)]
    scenario = Scenario(
        system=system,
        horizon=keys.horizon,
        goal=Gaussian(mean, 1.0),  # The default covariance depends on all the rest.
        limits=read_limits(keys.limits, system, keys.vehicle_radius, occupancy),
        risk_state=keys.risk.state,
        risk_control=keys.risk.control,
        vehicle_radius=keys.vehicle_radius,
        scene=Scene(system.axes or 2, obstacles, occupancy),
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
        ),
        lag=keys.model.lag,
        command_delay=keys.model.command_delay,
        estimate_delay=keys.estimator.delay,
        position_error_cov=keys.error_cov,
        risk_flight=keys.risk.flight,
    )
    cov = _default_goal_cov(scenario) if keys.goal.cov is None else keys.goal.cov
    scenario = replace(scenario, goal=Gaussian(mean, as_covariance(cov, n, "goal.cov")))
    _ = scenario.target  # Raises now, while the error can still name the file.
    if occupancy and keys.limits.workspace and not isinstance(keys.map, Mapping):
        warn_if_beyond(occupancy, keys.limits.workspace.min[:2], keys.limits.workspace.max[:2])
    return scenario


def _half_widths(given: list[float] | None, size: int, key: str) -> Array | None:
    return None if given is None else as_magnitudes(given, size, key)


def _read_map(given: Any, folder: Path) -> OccupancyMap | None:
    if given is None:
        return None
    if isinstance(given, str | Path) and given:
        with naming("map"):
            return read_nav2_map(beside(folder, str(given)))
    if not isinstance(given, Mapping) or "blocked" not in given:
        raise InputError(f"map must be the path of a Nav2 map's YAML file, not {shown(given)}")
    keys = validate(EmbeddedKeys, given, "map")
    with naming("map"):
        return unpack_map(keys)


def _default_goal_cov(scenario: Scenario) -> list[float]:
    """Return variances twice as wide as a plain LQR holds the state in, to two digits."""
    system, A, B = scenario.system, scenario.system.A, scenario.system.B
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
