"""A scenario: the vehicle, its goal, its limits and the scene that it flies in."""

import copy
import hashlib
import json
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.problem import bounds
from brt_planner.problem.document import document_of
from brt_planner.problem.errors import InputError, needs_axes
from brt_planner.problem.estimator import Estimator
from brt_planner.problem.gaussian import (
    Array,
    Gaussian,
    Mask,
    as_array,
    as_covariance,
    as_definite,
    covariance_ratio,
    is_definite,
)
from brt_planner.problem.limits import Limits
from brt_planner.problem.loop import LoopNoise, loop_noise
from brt_planner.problem.scene.pieces import Scene
from brt_planner.problem.scene.voxels import VoxelMap
from brt_planner.problem.system import LinearSystem, Wind
from brt_planner.problem.tracks import NO_TRACKS, ForecastSettings, Tracks


@dataclass(frozen=True, eq=False)
class TreeSettings:
    """The scenario's `tree` section. None leaves the choice to the builder."""

    nodes: int | None = None
    seed: int = 0
    sample_radius: Array | None = None
    region: Array | None = None
    noise_scale: float | None = None


@dataclass(frozen=True, eq=False)
class _Fields:
    """The fields of a `Scenario`."""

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
    lag: float = 0.0
    command_delay: float = 0.0
    estimate_delay: float = 0.0
    position_error_cov: Array = field(default_factory=lambda: np.zeros(()))
    risk_flight: float | None = None
    sites: Array = field(default_factory=lambda: np.empty((0, 0)))
    forecast: ForecastSettings = field(default_factory=ForecastSettings)
    tracks: Tracks = NO_TRACKS


class Scenario(_Fields):
    """Everything that a tree and its plans are certified against.

    Each value is stored once and the rest is derived, so `dataclasses.replace` gives a consistent
    scenario, or raises `InputError`.

    Attributes:
        risk_state: ε for one state half-space or separating plane at one step.
        risk_control: ε for one control half-space at one step.
        reference_state_cov: Σ_r, where the paper's method takes its tangents, or None.
        reference_control_cov: Y_r, likewise.
        lag: Seconds of first-order lag between the commanded and the delivered acceleration.
        command_delay: Seconds that a command takes to reach the vehicle.
        estimate_delay: Seconds by which a measurement is old when the controller uses it.
        position_error_cov: Of a position error that persists and that feedback cannot see.
        risk_flight: The most that a whole flight may risk, or None.
        sites: Places to return to besides the goal: a position in each row.
        forecast: How far things that move stray from a straight line.
        tracks: Those things, at step 0 of a flight. No document or tree holds them.
    """

    def __init__(self, *args: Any, document: object = None, **kwargs: Any) -> None:
        """Check the fields. `document` is accepted for older programs, and ignored."""
        super().__init__(*args, **kwargs)
        system = self.system
        scene = self.scene
        radius = self.vehicle_radius
        own = vars(self)  # The fields are frozen.
        if own["position_error_cov"] is None:
            own["position_error_cov"] = 0.0
        self._check_ranges()
        self.check_size(self.goal, "goal.mean")
        system.check(self.horizon)
        if scene.axes != (system.axes or 2):
            raise InputError(f"the scene has {scene.axes} axes, but the model has {system.axes}")
        if not isinstance(self.sites, np.ndarray) or self.sites.flags.writeable:
            own["sites"] = _as_sites(self.sites, system.axes)
        context = system, radius, scene.map
        if (self.limits.system, self.limits.radius, self.limits.map) != context:
            own["limits"] = replace(self.limits, system=system, radius=radius, map=scene.map)
        if self.estimator and self.estimator.system is not system:
            own["estimator"] = replace(self.estimator, system=system)
        self._expand_matrices()

    def _expand_matrices(self) -> None:
        """Replace each number or diagonal by its checked, read-only matrix."""
        system = self.system
        own = vars(self)
        for name, read, size, key in (
            ("Q", as_covariance, system.n, "cost.Q"),
            ("R", as_definite, system.m, "cost.R"),
            ("reference_state_cov", as_definite, system.n, "reference.state_cov"),
            ("reference_control_cov", as_definite, system.m, "reference.control_cov"),
            ("position_error_cov", as_covariance, system.axes, "error_cov"),
        ):
            # A read-only matrix has been through here, and checking it again would slow `replace`.
            given = own[name]
            frozen = isinstance(given, np.ndarray) and not given.flags.writeable
            if given is not None and not (frozen and given.shape == (size, size)):
                own[name] = read(given, size, key)
                own[name].flags.writeable = False

    def _check_ranges(self) -> None:
        for key, risk in (("state", self.risk_state), ("control", self.risk_control)):
            if not 0 < risk <= 0.5:
                raise InputError(f"risk.{key} must be a probability in (0, 0.5], not {risk:g}")
        if self.risk_flight is not None and not 0 < self.risk_flight <= 1:
            raise InputError(
                f"risk.flight must be a probability in (0, 1], not {self.risk_flight:g}"
            )
        times = {
            "model.lag": self.lag,
            "model.command_delay": self.command_delay,
            "estimator.delay": self.estimate_delay,
        }
        most = bounds.DELAY_STEPS * self.system.dt
        for key, seconds in times.items():
            if not 0 <= seconds <= most:
                raise InputError(f"{key} must be from 0 to {most:g} seconds, not {seconds:g}")
        if not self.system.axes:
            error = np.any(self.position_error_cov)
            things = {"obstacles": len(self.scene), "tracks": len(self.tracks)}
            sizes = {"vehicle_radius": self.vehicle_radius, "error_cov": error}
            for key, value in {**things, **sizes, **times}.items():
                if value:
                    raise needs_axes(key)
        if not 0 <= self.vehicle_radius <= bounds.LARGEST_VALUE:
            raise InputError(f"vehicle_radius must be at least 0, not {self.vehicle_radius:g}")
        if (scale := self.tree.noise_scale) is not None and not 1 <= scale <= bounds.NOISE_SCALE:
            raise InputError(
                f"tree.noise_scale must be from 1 to {bounds.NOISE_SCALE}, not {scale:g}"
            )
        if self.horizon not in range(1, bounds.HORIZON + 1):
            raise InputError(f"horizon must be from 1 to {bounds.HORIZON}, not {self.horizon}")

    @cached_property
    def document(self) -> dict[str, Any]:
        """The scenario as plain JSON values, map included, from which it can be read again."""
        return document_of(self)

    @cached_property
    def fingerprint(self) -> str:
        """A digest that is equal for equal scenarios, however their files were written."""
        return hashlib.sha256(json.dumps(self.document, sort_keys=True).encode()).hexdigest()

    @cached_property
    def programs(self) -> dict[object, Any]:
        """The SDPs compiled for this very object, which are freed with it."""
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

    @property
    def delay(self) -> float:
        """Seconds from a measurement to the arrival of the command that answers it."""
        return self.estimate_delay + self.command_delay

    @cached_property
    def _noise(self) -> LoopNoise:
        return loop_noise(self.system, self.estimator, self.delay, self.lag)

    @property
    def process_cov(self) -> Array:
        """Noise per step on what is steered: the state, or its estimate or prediction."""
        return self._noise.process_cov

    @property
    def error_cov(self) -> Array:
        """What the filter, the delays and the lag add to the true state's covariance."""
        return self._noise.error_cov

    @cached_property
    def total_error_cov(self) -> Array:
        """`error_cov` and `position_error_cov` together: all that feedback cannot see."""
        total = self.error_cov.copy()
        position = self.system.position
        total[position, position] += self.position_error_cov
        return total

    @cached_property
    def target(self) -> Gaussian:
        """The belief to steer into, so that the true state ends inside `goal`.

        Raises:
            InputError: No flight could end inside `goal`.
        """
        least = self.process_cov + self.error_cov
        cov = self.goal.cov
        if not is_definite(cov):
            raise InputError("goal.cov must be positive definite: above 0 in every direction")
        needed = float(covariance_ratio(least, cov))
        if needed > 1 + 1e-9 or not is_definite(cov - self.error_cov):
            listed = ", ".join(f"{variance:.3g}" for variance in np.diag(least))
            error = " with the estimator's error" if self.estimator else ""
            error += " over the delays and the lag" if self.lag or self.delay else ""
            raise InputError(
                f"goal.cov is tighter than one step's noise{error}, whose variances are "
                f"[{listed}]: make it more than {needed:.3g} times as large"
            )
        return Gaussian(self.goal.mean, self.goal.cov - self.error_cov)

    @cached_property
    def walls(self) -> tuple[Array, Array]:
        """The state limits that bound the position alone, as unit normals and bounds."""
        state = self.limits.state
        normals = state.a[self.wall_rows, self.system.position]
        size = np.linalg.norm(normals, axis=1)
        return normals / size[:, None], state.b[self.wall_rows] / size

    @cached_property
    def wall_rows(self) -> Mask:
        """Which of the state's half-spaces are `walls`."""
        return np.asarray(~np.delete(self.limits.state.a, self.system.position, axis=1).any(axis=1))

    @cached_property
    def root_means(self) -> Array:
        """The mean of the goal, and then of a hover at each site."""
        return np.array([self.goal.mean, *map(self.system.state, self.sites)])

    def difference_from(self, other: "Scenario") -> str | None:
        """Return a key in which another scenario differs, apart from its obstacles, or None."""
        names = [each.name for each in fields(self) if each.name not in ("scene", "tracks")]
        if all(getattr(self, name) is getattr(other, name) for name in names):
            return None
        mine = self.document
        theirs = other.document
        keys = sorted((mine.keys() | theirs.keys()) - {"obstacles", "map", "voxels"})
        same_walls = np.array_equal(self.limits.state.b, other.limits.state.b)
        differing = (key for key in keys if mine.get(key) != theirs.get(key))
        return next(differing, None if same_walls else "workspace")

    def true_covs(self, covs: Array) -> Array:
        """Return the covariances of the true state, given those of what is steered."""
        return covs + self.total_error_cov

    def position_covs(self, covs: Array) -> Array:
        """Return the covariances of the true position, given those of what is steered."""
        position = self.system.position
        return covs[..., position, position] + self.total_error_cov[position, position]

    def check_size(self, belief: Gaussian, name: str) -> None:
        """Raise `InputError` unless a belief is over this scenario's state."""
        if belief.mean.size != self.system.n:
            raise InputError(
                f"{name} has {belief.mean.size} numbers, but the state has {self.system.n}"
            )

    def with_goal(self, mean: ArrayLike) -> "Scenario":
        """Return the same scenario with the goal's mean moved."""
        return replace(self, goal=Gaussian(mean, self.goal.cov))

    def with_cells(self, *cells: VoxelMap) -> "Scenario":
        """Return the scenario with these live cells in place of any earlier ones."""
        own = [each for each in self.scene.voxels if each.shape]
        return replace(self, scene=self.scene.with_voxels([*own, *cells]))

    def with_tracks(self, tracks: Tracks | None) -> "Scenario":
        """Return the scenario with these tracks in place of any earlier ones."""
        if not isinstance(tracks, Tracks | None):
            raise InputError(f"tracks must be a Tracks, not {type(tracks).__name__}")
        if not tracks and not self.tracks:
            return self
        if not self.system.axes:
            raise needs_axes("tracks")
        scenario = copy.copy(self)  # Nothing that is derived depends on them, so it is all kept.
        object.__setattr__(scenario, "tracks", tracks or NO_TRACKS)
        return scenario

    def with_noise_scale(self, scale: float) -> "Scenario":
        """Return the scenario with every noise, and the goal, `scale` times as wide.

        The filter's gain stays as it is, and so does `position_error_cov`.
        """
        if not 0 < scale <= bounds.LARGEST_VALUE:
            raise InputError(f"the noise scale must be greater than 0, not {scale:g}")
        wind = self.system.wind
        estimator = self.estimator
        wind = wind and Wind(scale * wind.acceleration, wind.time)
        system = replace(self.system, D=scale * self.system.D, wind=wind)
        if estimator:
            estimator = Estimator(system, estimator.C, scale**2 * estimator.measurement_cov)
        goal = Gaussian(self.goal.mean, scale**2 * self.goal.cov)
        return replace(self, system=system, estimator=estimator, goal=goal)


def _as_sites(value: ArrayLike, axes: int) -> Array:
    sites = as_array(value, "sites")
    if not sites.size:
        sites = np.empty((0, axes))
    elif not axes:
        raise needs_axes("sites")
    elif sites.ndim != 2 or sites.shape[1] != axes or len(sites) > bounds.SITES:
        most = bounds.SITES
        raise InputError(f"sites must be a list of up to {most} positions, each of {axes} numbers")
    sites.flags.writeable = False
    return sites
