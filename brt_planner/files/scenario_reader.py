"""Reading a scenario from a YAML file, or from the same keys as plain values."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

from brt_planner.files.fields import validate
from brt_planner.files.map_reader import EmbeddedKeys, read_nav2_map, unpack_map, warn_if_beyond
from brt_planner.files.model_reader import (
    definite,
    is_definite,
    read_estimator,
    read_system,
    spread,
)
from brt_planner.files.schema import GoalKeys, ScenarioKeys
from brt_planner.files.shipped import beside, locate
from brt_planner.files.space_reader import read_limits, read_obstacle
from brt_planner.files.text import PathLike, naming, shown
from brt_planner.files.yaml_file import read_yaml
from brt_planner.problem.errors import InputError
from brt_planner.problem.estimator import Estimator
from brt_planner.problem.gaussian import Array, Gaussian, as_covariance, covariance_ratio
from brt_planner.problem.occupancy import OccupancyMap
from brt_planner.problem.scenario import Scenario, TreeSettings
from brt_planner.problem.scene import Scene
from brt_planner.problem.system import LinearSystem

_DEFAULT_JERK = 15.0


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
    system = read_system(keys.model, keys.horizon)
    n, m = system.n, system.m
    if not system.axes:
        _refuse_positions(keys)
    elif keys.limits.jerk is None and not keys.limits.control:
        limits = keys.limits.model_copy(update={"jerk": [_DEFAULT_JERK]})
        keys = keys.model_copy(update={"limits": limits})
    estimator = read_estimator(keys.estimator, system)
    embedded, occupancy = _read_map(keys.map, Path(folder))
    obstacles = [read_obstacle(each, i, system.axes) for i, each in enumerate(keys.obstacles)]
    reference, tree = keys.reference, keys.tree
    scenario = Scenario(
        system=system,
        horizon=keys.horizon,
        goal=_read_goal(keys.goal, system, estimator),
        limits=read_limits(keys.limits, system, keys.vehicle_radius, occupancy),
        risk_state=keys.risk.state,
        risk_control=keys.risk.control,
        vehicle_radius=keys.vehicle_radius,
        scene=Scene(system.axes or 2, obstacles, occupancy),
        Q=as_covariance(keys.cost.Q, n, "cost.Q"),
        R=definite(keys.cost.R, m, "cost.R"),
        reference_state_cov=_reference(reference.state_cov, n, "reference.state_cov"),
        reference_control_cov=_reference(reference.control_cov, m, "reference.control_cov"),
        estimator=estimator,
        tree=TreeSettings(
            tree.nodes,
            tree.seed,
            _half_widths(tree.sample_radius, n, "tree.sample_radius"),
            _half_widths(tree.region, n, "tree.region"),
        ),
        document={},
    )
    if occupancy and keys.limits.workspace and not isinstance(keys.map, Mapping):
        warn_if_beyond(occupancy, keys.limits.workspace.min[:2], keys.limits.workspace.max[:2])
    scenario.document.update(_canonical(keys, scenario), **({"map": embedded} if embedded else {}))
    return scenario


def _reference(given: Any, size: int, key: str) -> Array | None:
    return None if given is None else definite(given, size, key)


def _half_widths(given: list[float] | None, size: int, key: str) -> Array | None:
    return None if given is None else spread(given, size, key)


def _refuse_positions(keys: ScenarioKeys) -> None:
    given = {
        "obstacles": keys.obstacles,
        "map": keys.map,
        "vehicle_radius": keys.vehicle_radius,
        "limits.workspace": keys.limits.workspace,
        "limits.velocity": keys.limits.velocity is not None,
        "limits.acceleration": keys.limits.acceleration is not None,
    }
    for key, value in given.items():
        if value:
            raise InputError(
                f"{key} needs model.axes: a system given as A, B and D has no position or "
                "velocity, so bound its state with limits.state"
            )


def _read_map(given: Any, folder: Path) -> tuple[dict[str, Any] | None, OccupancyMap | None]:
    if given is None:
        return None, None
    if isinstance(given, str | Path) and given:
        with naming("map"):
            given = read_nav2_map(beside(folder, str(given)))
    elif not isinstance(given, Mapping) or "blocked" not in given:
        raise InputError(f"map must be the path of a Nav2 map's YAML file, not {shown(given)}")
    keys = validate(EmbeddedKeys, given, "map")
    with naming("map"):
        return keys.model_dump(), unpack_map(keys)


def _read_goal(keys: GoalKeys, system: LinearSystem, estimator: Estimator | None) -> Gaussian:
    n = system.n
    mean = [0.0] * n if keys.mean is None else keys.mean
    if len(mean) != n:
        order = " (positions, velocities, accelerations)" if system.axes else ""
        raise InputError(f"goal.mean must be a list of {n} numbers{order}, not of {len(mean)}")
    noise = estimator.innovation_cov if estimator else system.D @ system.D.T
    error = estimator.error_cov if estimator else np.zeros((n, n))
    given = _roomy_goal(system, noise, error) if keys.cov is None else keys.cov
    cov = definite(given, n, "goal.cov")
    needed = float(covariance_ratio(noise + error, cov))
    if needed > 1 + 1e-9 or not is_definite(cov - error):
        least = ", ".join(f"{variance:.3g}" for variance in np.diag(noise + error))
        cause = "one step's noise with the estimator's error" if estimator else "one step's noise"
        raise InputError(
            f"goal.cov is tighter than {cause}, whose variances are [{least}]: make it more than "
            f"{needed:.3g} times as large"
        )
    return Gaussian(mean, cov)


def _roomy_goal(system: LinearSystem, noise: Array, error: Array) -> list[float]:
    """Return variances twice as wide as a plain LQR holds the state in, to two digits."""
    A, B = system.A, system.B
    weight = np.eye(system.m) * np.linalg.norm(B, 2) ** 2
    try:
        cost = solve_discrete_are(A, B, np.eye(system.n), weight)
        closed = A - B @ np.linalg.solve(weight + B.T @ cost @ B, B.T @ cost @ A)
        held = solve_discrete_lyapunov(closed, noise, method="bilinear") + error
    except (np.linalg.LinAlgError, ValueError) as failure:
        raise InputError("goal.cov is missing, and this model suggests no default") from failure
    variances = np.maximum(np.diag(held), 1e-3)
    variances *= 2 * max(1.0, float(covariance_ratio(held, np.diag(variances))))
    return [float(f"{variance:.2g}") for variance in variances]


def _compact(matrix: Array | None) -> Any:
    """Return the shortest way to write a symmetric matrix."""
    if matrix is None:
        return None
    diagonal = np.diag(matrix) + 0.0
    if np.count_nonzero(matrix) > np.count_nonzero(diagonal):
        return (matrix + 0.0).tolist()
    return diagonal.tolist() if np.ptp(diagonal) else float(diagonal[0])


def _canonical(keys: ScenarioKeys, scenario: Scenario) -> dict[str, Any]:
    """Return the keys in one spelling, with the defaults written out so that they stay."""
    system, estimator = scenario.system, scenario.estimator
    document = keys.model_dump(exclude_none=True, exclude={"map"})
    if system.axes:
        document["model"].update(axes=system.axes, noise=np.diag(system.D).tolist())
    else:
        document["model"].update({name: (getattr(system, name) + 0.0).tolist() for name in "ABD"})
    document["goal"] = {"mean": scenario.goal.mean.tolist(), "cov": _compact(scenario.goal.cov)}
    document["cost"] = {"Q": _compact(scenario.Q), "R": _compact(scenario.R)}
    document["reference"] = {
        name: _compact(getattr(scenario, f"reference_{name}")) for name in document["reference"]
    }
    if estimator:
        cov = _compact(estimator.measurement_cov)
        document["estimator"] = {"C": estimator.C.tolist(), "measurement_cov": cov}
    for section, names in (
        ("limits", ("jerk", "acceleration", "velocity")),
        ("tree", ("sample_radius", "region")),
    ):
        for name in names:
            if len(set(values := document[section].get(name, ()))) == 1:
                document[section][name] = values[0]
    return document
