"""Linear dynamics with additive Gaussian noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError, needs_axes
from brt_planner.problem.gaussian import Array, as_magnitudes


@dataclass(frozen=True, eq=False)
class Wind:
    """A Gauss-Markov acceleration: its deviation on each axis in m/s², and its time in seconds."""

    acceleration: Array
    time: float

    def __post_init__(self) -> None:
        if not 0 < self.time <= bounds.LARGEST_VALUE:
            raise InputError(f"model.wind.time must be greater than 0, not {self.time:g}")


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """x⁺ = A x + B u + D w with w ~ N(0, I), one step every `dt` seconds.

    `axes` is 2 or 3 for the triple-integrator quadrotor, whose state is its positions, then its
    velocities, then its accelerations. It is 0 for any other system, which has no position.
    `wind` is a further disturbance, which is part of the state's acceleration.
    """

    A: Array
    B: Array
    D: Array
    dt: float
    axes: int = 0
    wind: Wind | None = None

    def __post_init__(self) -> None:
        if self.wind:
            if not self.axes:
                raise needs_axes("model.wind")
            sigmas = as_magnitudes(self.wind.acceleration, self.axes, "model.wind.acceleration")
            vars(self)["wind"] = Wind(sigmas, self.wind.time)

    @cached_property
    def noise_cov(self) -> Array:
        """W: white noise per step whose effect on any linear loop bounds that of D and the wind.

        The spectrum of the wind's increments peaks at 4σ²(1 − ρ)/(1 + ρ), with ρ = exp(−dt/time).
        """
        noise = self.D @ self.D.T
        if self.wind:
            peak = 4 * self.wind.acceleration**2 * np.tanh(self.dt / self.wind.time / 2)
            noise += np.diag(self.state(0.0, 0.0, peak))
        return noise

    @property
    def n(self) -> int:
        """Size of the state."""
        return int(self.B.shape[0])

    @property
    def m(self) -> int:
        """Size of the control."""
        return int(self.B.shape[1])

    @property
    def position(self) -> slice:
        """Where the position is in a state. This class alone knows the state's order."""
        return slice(0, self.axes)

    @property
    def velocity(self) -> slice:
        """Where the velocity is in a state."""
        return slice(self.axes, 2 * self.axes)

    @property
    def acceleration(self) -> slice:
        """Where the acceleration is in a state."""
        return slice(2 * self.axes, 3 * self.axes)

    @property
    def position_and_velocity(self) -> slice:
        """The entries of a state that odometry measures."""
        return slice(0, 2 * self.axes)

    def split(self, states: Array) -> tuple[Array, Array, Array]:
        """Return the positions, velocities and accelerations of states (..., n)."""
        return (
            states[..., self.position],
            states[..., self.velocity],
            states[..., self.acceleration],
        )

    def state(
        self, position: ArrayLike, velocity: ArrayLike = 0.0, acceleration: ArrayLike = 0.0
    ) -> Array:
        """Return states (..., n) from their parts: at rest, given positions alone."""
        shape = np.broadcast(position, velocity, acceleration, np.empty(self.axes)).shape
        states = np.empty((*shape[:-1], 3 * self.axes))
        states[..., self.position] = position
        states[..., self.velocity] = velocity
        states[..., self.acceleration] = acceleration
        return states

    @cached_property
    def derivative(self) -> Array:
        """The matrix that turns the quadrotor's state (p, v, a) into (v, a, 0)."""
        return np.eye(self.n, k=self.axes)

    def transition(self, seconds: float) -> Array:
        """Return the quadrotor's A to the power seconds/dt, for parts of a step too."""
        N = self.derivative
        return np.asarray(np.eye(self.n) + seconds * N + seconds * (seconds - self.dt) / 2 * N @ N)

    def lead(self, lag: float) -> Array:
        """Return the matrix that adds to a quadrotor's state `lag` times its rate of change."""
        N = self.derivative
        return np.asarray(np.eye(self.n) + lag * (N - self.dt / 2 * N @ N))

    def check(self, horizon: int) -> None:
        """Raise `InputError` unless any mean can be reached in `horizon` steps, in floats."""
        if horizon < (steps := self._steps_to_control):
            raise InputError(f"horizon must be at least {steps}, the steps that this model needs")
        growth = 1.0 if self.axes else float(np.abs(np.linalg.eigvals(self.A)).max())
        if growth > bounds.LARGEST_VALUE ** (1 / horizon):
            raise InputError(
                f"model.A grows {growth:.3g} times in a step, which over the horizon is more than "
                f"{bounds.LARGEST_VALUE:g}: shorten horizon, or the step"
            )

    @cached_property
    def _steps_to_control(self) -> int:
        """The least k at which [B, AB, …, Aᵏ⁻¹B] has full rank."""
        if self.axes:
            usual = triple_integrator(self.axes, self.dt, np.abs(np.diag(self.D)))
            if not all(np.array_equal(getattr(self, M), getattr(usual, M)) for M in "ABD"):
                raise InputError("with axes, A and B must be those of dt, and D must be diagonal")
            return 3
        # A − I spans the same spaces, and keeps its digits when dt is small.
        drift = self.A - np.eye(self.n)
        reached = np.empty((self.n, 0))
        new = self.B
        scale = np.abs(self.B).max()
        for step in range(1, self.n + 1):
            for _ in range(2):
                new = new - reached @ (reached.T @ new)
            directions, sizes, _ = np.linalg.svd(new, full_matrices=False)
            directions = directions[:, sizes > 1e-10 * scale]
            reached = np.c_[reached, directions]
            if reached.shape[1] >= self.n:
                return step
            if not directions.size:
                break
            new = drift @ directions
            scale = np.abs(drift).max()
        raise InputError(
            f"the model cannot be controlled: model.A and model.B reach only {reached.shape[1]} of "
            f"the {self.n} directions of the state"
        )

    def nearest_rest(self, state: Array) -> tuple[Array, Array]:
        """Return the equilibrium nearest to a state, and the control that keeps it."""
        balance = np.hstack([self.A - np.eye(self.n), self.B])
        point = np.append(state, np.zeros(self.m))
        point -= np.linalg.lstsq(balance, balance @ point, rcond=None)[0]
        return point[: self.n], point[self.n :]


def triple_integrator(
    axes: int, dt: float, noise: ArrayLike, wind: Wind | None = None
) -> LinearSystem:
    """Return the jerk-controlled quadrotor.

    `noise` is the standard deviation added per step to position, velocity and acceleration
    (three numbers), or to each entry of the state.
    """
    deviations = np.asarray(noise, dtype=float)
    return LinearSystem(
        A=np.eye(3 * axes) + dt * np.eye(3 * axes, k=axes),
        B=dt * np.eye(3 * axes, axes, k=-2 * axes),
        D=np.diag(np.repeat(deviations, 3 * axes // deviations.size)),
        dt=dt,
        axes=axes,
        wind=wind,
    )
