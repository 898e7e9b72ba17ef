"""A scenario's LQR regulators, from gentle to stiff, and their finite-horizon gain schedules."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are

from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, covariance_ratio, max_sigma, variances
from brt_planner.problem.limits import HalfSpaces
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.system import LinearSystem
from brt_planner.steering.controller import settled_cov

#: Position bandwidths of the quadrotor's regulators, in rad/s. Neighbours are close enough to
#: switch between in flight.
_BANDWIDTHS = (0.1, 0.35, 0.6, 0.85, 1.1, 1.33, 1.6, 1.88, 2.2, 2.57, 3, 3.46, 4, 4.7, 5.5, 6.6, 8)
#: Regulators made for speed have these bandwidths, with these factors on the velocity's weight.
_SPEED_BANDWIDTHS = (1.6, 2.2, 3.0, 4.0, 4.8)
_SPEED_FACTORS = (10, 30, 100, 300, 1000)
#: For other systems: factors on the goal's inverse covariance, which is the weight on the state.
_STIFFNESSES = np.logspace(-6, 2, 9)
#: Schedules aim at these fractions of the goal's covariance. The smaller one serves wider starts.
_GOAL_FRACTIONS = (0.96, 0.8)
#: Length of the hop on which those schedules are fitted.
_FITTED_STEPS = 40
#: A factor on the terminal cost, for schedules that narrow a wide start whatever the goal.
_STIFF_END = 10
#: The fraction of any limit that the cruising regulator's margins may take.
_CRUISE_LOAD = 0.22
#: The same for the tightest regulator, which must still leave the means enough to move.
_TIGHT_LOAD = 0.6
#: In a noisy vehicle the tightest may take twice what the cruising one may, up to this fraction.
_MOST_LOAD = 0.82


@dataclass(frozen=True, eq=False)
class Regulator:
    """A fixed LQR gain, and its steady state.

    Attributes:
        weight: The stage cost on the state.
        value: The cost to go.
        cov: The steady covariance of the steered state.
        state_sigmas: The steady standard deviation of each entry of the true state.
        control_sigmas: Likewise of the control.
        load: The greatest fraction of a limit's half-width that z standard deviations take.
        clearance: z standard deviations of the true position, in metres. 0 with no position.
    """

    K: Array
    weight: Array
    value: Array
    cov: Array
    state_sigmas: Array
    control_sigmas: Array
    load: float
    clearance: float


def limit_scales(limits: HalfSpaces) -> Array:
    """Return a size for each band: its half-width, or its one bound's distance from zero."""
    bands = limits.bands
    half = (bands.upper - bands.lower) / 2
    one_sided = np.minimum(np.abs(bands.upper), np.abs(bands.lower))
    return np.where(np.isfinite(half), half, np.maximum(one_sided, 1.0)).clip(1e-9)


def control_scale(scenario: Scenario) -> Array:
    """Return a large value for each control: its limit, or where it has none a stand-in."""
    limits = scenario.limits.control
    system = scenario.system
    with np.errstate(divide="ignore"):
        along = limit_scales(limits)[:, None] / np.abs(limits.bands.rows)
    scale = along.min(axis=0, initial=np.inf)
    # An open control is scaled by what moves the state ten goal widths in one step.
    widths = np.sqrt(np.diag(scenario.goal.cov))[:, None]
    stand_in = 10 / np.abs(system.B / widths).max(axis=0).clip(1e-9)
    return np.where(np.isfinite(scale), scale, stand_in)


class Regulators:
    """A scenario's regulators.

    Attributes:
        fine: All of them, gentlest first.
        coarse: Those that differ enough to be worth choosing between.
        cruising: The stiffest that leaves most of each limit to the means.
        tightest: The stiffest that still lets the means move.

    Raises:
        InputError: No gain stabilises the system.
    """

    def __init__(self, scenario: Scenario) -> None:
        if scenario.system.axes:
            weights = [_quadrotor_weight(scenario, bandwidth) for bandwidth in _BANDWIDTHS]
        else:
            weights = [each * np.linalg.inv(scenario.goal.cov) for each in _STIFFNESSES]
        self.fine = list(_regulators(scenario, weights))
        self.coarse = self.fine[::2] if scenario.system.axes else self.fine
        if not self.coarse:
            raise InputError("the system cannot be controlled: no feedback gain stabilises it")
        allowed = max(_CRUISE_LOAD, 1.3 * min(each.load for each in self.coarse))
        self.cruising = [each for each in self.coarse if each.load <= allowed][-1]
        allowed = max(_TIGHT_LOAD, min(2 * allowed, _MOST_LOAD), self.cruising.load)
        self.tightest = [each for each in self.coarse if each.load <= allowed][-1]


def speed_regulators(scenario: Scenario) -> Iterator[Regulator]:
    """Yield a quadrotor's regulators that hold the velocity tightly, and so may fly faster."""
    grid = itertools.product(_SPEED_BANDWIDTHS, _SPEED_FACTORS)
    return _regulators(scenario, [_quadrotor_weight(scenario, *each) for each in grid])


def _quadrotor_weight(scenario: Scenario, bandwidth: float, on_velocity: float = 1.0) -> Array:
    """Return Bryson's weights, with the position's set by a bandwidth."""
    system = scenario.system
    _, velocity, acceleration = system.split(scenario.limits.state.half_widths() ** -2.0)
    position = bandwidth**6 / control_scale(scenario) ** 2
    return np.diag(system.state(position, on_velocity * velocity, acceleration))


def _control_weight(scenario: Scenario) -> Array:
    """Return Bryson's weight on the control."""
    return np.diag(control_scale(scenario) ** -2.0)


def _regulators(scenario: Scenario, weights: list[Array]) -> Iterator[Regulator]:
    """Yield the regulator for each weight on the state, if its Riccati equation has a solution."""
    system = scenario.system
    R = _control_weight(scenario)
    for weight in weights:
        try:
            value = solve_discrete_are(system.A, system.B, weight, R)
        except (np.linalg.LinAlgError, ValueError):
            continue
        K = _riccati_step(system, weight, R, value)[0]
        cov = settled_cov(scenario, K)
        sigma = float(max_sigma(scenario.position_covs(cov))) if system.axes else 0.0
        yield Regulator(
            K=K,
            weight=weight,
            value=value,
            cov=cov,
            state_sigmas=np.sqrt(np.diag(cov + scenario.error_cov).clip(0)),
            control_sigmas=np.sqrt(np.diag(K @ cov @ K.T).clip(0)),
            load=_load(scenario, K, cov),
            clearance=scenario.z_state * sigma,
        )


def schedules(scenario: Scenario, regulators: Regulators, steps: int) -> Array:
    """Return finite-horizon gain schedules (count x steps x m x n).

    A gain depends only on the steps to go, so the last T gains are the schedule of a T-step hop.
    Each regulator gives its fixed gain, and schedules that stiffen at the end to reach the goal's
    covariance, which may be too small to hold.
    """
    usable = regulators.coarse[: regulators.coarse.index(regulators.tightest) + 2]
    weights = [each.weight for each in usable] * 2
    ends = [factor * each.value for factor in (1, _STIFF_END) for each in usable]
    for fraction in _GOAL_FRACTIONS:
        goal = fraction * scenario.target.cov
        loose = [each for each in usable if covariance_ratio(each.cov, goal) > 1]
        weights += [each.weight for each in loose]
        ends += list(_terminal_weights(scenario, loose, goal)) if loose else []
    weight = np.array(weights)
    value = np.array(ends)
    gains = []
    R = _control_weight(scenario)
    for _ in range(steps):
        K, value = _riccati_step(scenario.system, weight, R, value)
        gains.append(K)
    return np.stack(gains[::-1], axis=1)


def _riccati_step(system: LinearSystem, Q: Array, R: Array, value: Array) -> tuple[Array, Array]:
    """Return the gain and the cost to go one step earlier. Leading axes are a batch."""
    A = system.A
    B = system.B
    K = np.asarray(-np.linalg.solve(R + B.T @ value @ B, B.T @ value @ A), float)
    closed = A + B @ K
    return K, Q + K.swapaxes(-1, -2) @ R @ K + closed.swapaxes(-1, -2) @ value @ closed


def _terminal_weights(scenario: Scenario, loose: list[Regulator], goal: Array) -> Array:
    """Return the least terminal weights under which regulators end with Σ_T ⪯ goal.

    What such a weight adds to the cost to go is that constraint's multiplier Λ. It maximises the
    Lagrange dual, which is the LQR cost less tr(Λ·goal), and has the gradient Σ_T − goal.

    With k steps to go, Λ adds (Fᵏ)ᵀ Λ Φ_k to the cost to go, where F is the regulator's closed loop
    and G_k its Gramian. Φ_k = (I + G_k Λ)⁻¹ Fᵏ carries a deviation from there to the end.
    """
    from scipy.optimize import minimize  # Slow to import, and only planning needs it.

    system = scenario.system
    value = np.array([each.value for each in loose])
    whiten = np.linalg.inv(np.linalg.cholesky(goal))
    closed = system.A + system.B @ np.array([each.K for each in loose])
    powers = np.array([np.linalg.matrix_power(closed, k) for k in range(_FITTED_STEPS + 1)])
    effects = powers @ system.B
    control_cost = _control_weight(scenario) + system.B.T @ value @ system.B
    terms = effects @ np.linalg.inv(control_cost) @ effects.swapaxes(-1, -2)
    gramians = terms.cumsum(axis=0) - terms
    # Each step adds its noise, and the flight starts with the goal's covariance.
    added = np.array([*[scenario.process_cov] * _FITTED_STEPS, goal])[:, None]

    def multiplier(root: Array) -> Array:
        return whiten.T @ root @ root.swapaxes(1, 2) @ whiten

    def negative_dual(flat: Array) -> tuple[float, Array]:
        root = flat.reshape(value.shape)
        extra = multiplier(root)
        onward = np.linalg.solve(np.eye(system.n) + gramians @ extra, powers)
        to_go = value + powers.swapaxes(-1, -2) @ extra @ onward
        dual = np.sum(to_go * added) - np.sum(extra * goal)
        final = np.sum(onward @ added @ onward.swapaxes(-1, -2), axis=0)
        excess = whiten @ (final - goal) @ whiten.T
        # The quartic term keeps Λ finite when the goal is out of reach.
        penalty = 1e-4 * root @ root.swapaxes(1, 2)
        loss = np.sum(penalty @ root * root) / 2 - dual
        return float(loss), (2 * (penalty - excess) @ root).ravel()

    first = np.tile(0.3 * np.eye(system.n), (len(loose), 1, 1)).ravel()
    options = {"maxfun": 150, "maxcor": 30, "gtol": 2e-4}
    found = minimize(negative_dual, first, jac=True, method="L-BFGS-B", options=options)
    return value + multiplier(found.x.reshape(value.shape))


def _load(scenario: Scenario, K: Array, cov: Array) -> float:
    """Return the greatest fraction of a limit that the margins of a steady state take."""
    state = scenario.limits.state
    control = scenario.limits.control
    fractions = [
        z * np.sqrt(variances(limits.bands.rows, each)) / limit_scales(limits)
        for limits, z, each in (
            (state, scenario.z_state, cov + scenario.error_cov),
            (control, scenario.z_control, K @ cov @ K.T),
        )
    ]
    return float(np.concatenate(fractions).max(initial=0.0))
