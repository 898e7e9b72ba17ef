"""A scenario: the vehicle, its goal, its limits and the scene that it flies in."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.problem.errors import InputError
from brt_planner.problem.estimator import Estimator
from brt_planner.problem.gaussian import Array, Gaussian
from brt_planner.problem.limits import Limits
from brt_planner.problem.scene import Scene
from brt_planner.problem.system import LinearSystem


@dataclass(frozen=True, eq=False)
class TreeSettings:
    """The scenario's `tree` section. None leaves the choice to the builder."""

    nodes: int | None = None
    seed: int = 0
    sample_radius: Array | None = None
    region: Array | None = None


@dataclass(frozen=True, eq=False)
class Scenario:
    """Everything that a tree and its plans are certified against.

    Attributes:
        risk_state: ε for one state half-space or separating plane at one step.
        risk_control: ε for one control half-space at one step.
        reference_state_cov: Σ_r, where the paper's method takes its tangents, or None.
        reference_control_cov: Y_r, likewise.
        document: The scenario as plain JSON values, map included, from which it can be read again.
    """

    system: LinearSystem
    horizon: int
    goal: Gaussian
    limits: Limits
    risk_state: float
    risk_control: float
    vehicle_radius: float
    scene: Scene
    Q: Array
    R: Array
    reference_state_cov: Array | None
    reference_control_cov: Array | None
    estimator: Estimator | None
    tree: TreeSettings
    document: dict[str, Any] = field(repr=False)
    _origin: "Scenario | None" = field(default=None, init=False, repr=False)

    @property
    def unmoved(self) -> "Scenario":
        """The scenario before any `with_goal`: the key for caches that no goal position affects."""
        return self._origin or self

    @cached_property
    def fingerprint(self) -> str:
        """A digest that is equal for equal scenarios, however their files were written."""
        return hashlib.sha256(json.dumps(self.document, sort_keys=True).encode()).hexdigest()

    @cached_property
    def programs(self) -> dict[object, Any]:
        """The SDPs compiled for this very object, which last as long as its user holds it."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "programs"}

    @cached_property
    def z_state(self) -> float:
        """Standard deviations kept from a state limit or an obstacle: Φ⁻¹(1 − ε)."""
        return -NormalDist().inv_cdf(self.risk_state)

    @cached_property
    def z_control(self) -> float:
        """Standard deviations kept from a control limit."""
        return -NormalDist().inv_cdf(self.risk_control)

    @cached_property
    def process_cov(self) -> Array:
        """Noise per step on what is steered: the state, or its estimate given an estimator."""
        if self.estimator:
            return self.estimator.innovation_cov
        return self.system.D @ self.system.D.T

    @cached_property
    def error_cov(self) -> Array:
        """What the true state's covariance has beyond the steered one: zero with no estimator."""
        return self.estimator.error_cov if self.estimator else np.zeros_like(self.system.A)

    @cached_property
    def target(self) -> Gaussian:
        """The belief to steer into, so that the true state ends inside `goal`."""
        return Gaussian(self.goal.mean, self.goal.cov - self.error_cov)

    @cached_property
    def walls(self) -> tuple[Array, Array]:
        """The state limits that bound the position alone, as unit normals and bounds."""
        state, axes = self.limits.state, self.system.axes
        mine = ~state.a[:, axes:].any(axis=1)
        size = np.linalg.norm(state.a[mine], axis=1)
        return state.a[mine, :axes] / size[:, None], state.b[mine] / size

    def position_covs(self, covs: Array) -> Array:
        """Return the covariances of the true position, given those of what is steered."""
        axes = self.system.axes
        return covs[..., :axes, :axes] + self.error_cov[:axes, :axes]

    def check_size(self, belief: Gaussian, name: str) -> None:
        """Raise `InputError` unless a belief is over this scenario's state."""
        if belief.mean.size != self.system.n:
            raise InputError(
                f"{name} has {belief.mean.size} numbers, but the state has {self.system.n}"
            )

    def with_goal(self, mean: ArrayLike) -> "Scenario":
        """Return the same scenario with the goal's mean moved."""
        size = self.system.n
        if np.shape(mean) != (size,):
            raise InputError(f"the goal's mean must be a list of {size} numbers")
        goal = Gaussian(mean, self.goal.cov)
        written = {**self.document["goal"], "mean": (goal.mean + 0.0).tolist()}
        moved = replace(self, goal=goal, document={**self.document, "goal": written})
        object.__setattr__(moved, "_origin", self.unmoved)
        return moved
