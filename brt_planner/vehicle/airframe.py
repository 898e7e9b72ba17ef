"""A rigid-body quadrotor, as the inner loop and the simulators need it, and its file."""

from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from brt_planner.files.fields import NonNegative, Positive, Section, Vector, validate
from brt_planner.files.shipped import share_folder
from brt_planner.files.text import PathLike, naming
from brt_planner.files.yaml_file import read_yaml
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario

GRAVITY = 9.80665
#: Front right, rear left, front left, rear right: PX4's order. +1 turns anticlockwise from above.
SPINS = np.array([1.0, 1.0, -1.0, -1.0])
_CORNERS = np.array([[1.0, -1.0], [-1.0, 1.0], [1.0, 1.0], [-1.0, -1.0]]) / np.sqrt(2)
#: The minimum thrust, as a fraction of the weight. With less the rotors cannot steer.
_MIN_LIFT = 0.2
#: The minimum thrust-to-weight ratio that leaves a margin for control.
_MIN_THRUST_TO_WEIGHT = 1.2
#: A moment of inertia cannot exceed the sum of the other two. A flat body's measured one may, by
#: up to this factor.
_INERTIA_TOLERANCE = 1.25


def _three(values: list[float]) -> list[float]:
    if len(values) != 3:
        raise InputError(f"must be 3 numbers (x, y, z), not {len(values)}")
    return values


def _three_non_negative(values: list[float]) -> list[float]:
    if min(values, default=0.0) < 0:
        raise InputError(f"must be 0 or more, not {min(values):g}")
    return _three(values * 3 if len(values) == 1 else values)


Triple = Annotated[Vector, AfterValidator(_three)]


class Rotor(Section):
    """Thrust = thrust_coefficient·ω², torque = torque_ratio·thrust, and ω lags its command."""

    radius: Positive
    thrust_coefficient: Positive
    max_speed: Positive
    torque_ratio: Positive = 0.016
    lag: Positive = 0.02


class Wind(Section):
    """A steady wind, and gusts that are correlated over `gust_time` seconds."""

    mean: Triple = Field(default=[0.0, 0.0, 0.0])
    gust: Annotated[Vector, AfterValidator(_three_non_negative)] = Field(default=[0.0, 0.0, 0.0])
    gust_time: Positive = 3.0


class OdometryNoise(Section):
    """Standard deviations of white noise on each simulated sample."""

    position: NonNegative = 0.0
    velocity: NonNegative = 0.0
    attitude: NonNegative = 0.0
    angular_velocity: NonNegative = 0.0


class Airframe(Section):
    """A quadrotor in X layout. `config/airframe.yaml` explains each key."""

    mass: Positive
    inertia: Triple
    arm_length: Positive
    rotor: Rotor
    drag: NonNegative = 0.0
    vertical_drag: NonNegative = 0.0
    attitude_lag: Annotated[Positive, Field(le=1)] = 0.15
    max_tilt_degrees: Annotated[Positive, Field(le=80)] = 45.0
    wind: Wind = Field(default_factory=Wind)
    odometry_noise: OdometryNoise = Field(default_factory=OdometryNoise)

    @property
    def rotor_positions(self) -> Array:
        """Each rotor's (x, y) in the body frame."""
        return np.asarray(self.arm_length * _CORNERS)

    @property
    def rigid_inertia(self) -> Array:
        """The nearest moments of inertia that a rigid body can have, which simulators need."""
        return np.minimum(self.inertia, 0.999 * (sum(self.inertia) - np.array(self.inertia)))

    @property
    def max_thrust(self) -> float:
        """The maximum thrust of one rotor, in newtons."""
        return self.rotor.thrust_coefficient * self.rotor.max_speed**2

    @property
    def hover_speed(self) -> float:
        """The rotor speed that carries the weight, in rad/s."""
        return float(np.sqrt(self.mass * GRAVITY / 4 / self.rotor.thrust_coefficient))

    @property
    def drags(self) -> Array:
        """The deceleration for each m/s along x, y and z, in 1/s."""
        return np.array([self.drag, self.drag, self.vertical_drag])

    @cached_property
    def max_slope(self) -> float:
        """The greatest ratio of horizontal to vertical thrust."""
        return float(np.tan(np.radians(self.max_tilt_degrees)))

    def reachable(self, accel: Array) -> Array:
        """Limit an acceleration to the maximum tilt and thrust. Its vertical part has priority."""
        limit = 4 * self.max_thrust / self.mass
        lift = min(max(accel[2] + GRAVITY, _MIN_LIFT * GRAVITY), limit)
        sideways = min(lift * self.max_slope, (limit**2 - lift**2) ** 0.5)
        scale = sideways / max((accel[0] ** 2 + accel[1] ** 2) ** 0.5, sideways, 1e-12)
        return np.array([accel[0] * scale, accel[1] * scale, lift - GRAVITY])

    def shortfalls(self, scenario: Scenario) -> list[str]:
        """Return, in words, each way in which a scenario asks more than this airframe can do."""
        require_quadrotor(scenario)
        system = scenario.system
        found = []
        span = self.arm_length + self.rotor.radius
        if len(scenario.scene) and span > scenario.vehicle_radius + 1e-9:
            found.append(
                f"the airframe reaches {span:.3g} m from its centre, but vehicle_radius is "
                f"{scenario.vehicle_radius:g}"
            )
        bounds = np.zeros((2, 3))
        bounds[:, : system.axes] = np.array(scenario.limits.state.box())[:, system.acceleration]
        corners = [np.append(np.abs(bounds[:, :2]).max(axis=0), up) for up in bounds[:, 2]]
        if not all(np.isfinite(at).all() and np.allclose(self.reachable(at), at) for at in corners):
            level = self.reachable(np.array([1e3, 1e3, 0.0]))[0]
            found.append(
                "limits.acceleration allows more than the airframe's tilt and thrust give: "
                f"{level:.3g} m/s² on both axes at once in level flight, and less in a descent"
            )
        return found


def require_quadrotor(scenario: Scenario) -> None:
    """Raise `InputError` unless a scenario's model is the triple integrator."""
    if not scenario.system.axes:
        raise InputError("an airframe needs a scenario with model.axes, not one with A and B")


def load_airframe(path: PathLike | None = None) -> Airframe:
    """Read an airframe file, or the shipped one.

    Raises:
        InputError: Names the file, the key and what would be right.
    """
    path = path or share_folder() / "config" / "airframe.yaml"
    with naming(path):
        airframe = validate(Airframe, read_yaml(path))
        _check_flies(airframe)
    return airframe


def _check_flies(airframe: Airframe) -> None:
    least, middle, most = sorted(airframe.inertia)
    if least <= 0 or most > _INERTIA_TOLERANCE * (least + middle):
        raise InputError("inertia must be above 0, with no entry above the other two together")
    lift = 4 * airframe.max_thrust / (airframe.mass * GRAVITY)
    if lift < _MIN_THRUST_TO_WEIGHT:
        raise InputError(
            f"the rotors lift {lift:.2g} times the weight, and control needs "
            f"{_MIN_THRUST_TO_WEIGHT}: check mass (kg), rotor.thrust_coefficient and "
            "rotor.max_speed (rad/s)"
        )
