"""Gain scheduling: step up from gentle regulators to stiff ones as the belief narrows."""

import numpy as np

from brt_planner.problem.gaussian import Array, Indices, variances
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.system import LinearSystem
from brt_planner.steering.controller import transitions
from brt_planner.steering.lqr.gains import (
    Regulator,
    Regulators,
    control_scale,
    limit_scales,
    speed_regulators,
)

#: Steps between two choices of a regulator, until the wanted one is reached.
_DWELL = 3
#: The most steps under one regulator whose covariances are propagated in one matrix product.
_RUN = 64
#: The steps ahead at which a regulator's load is checked before switching to it.
_LOOK_AHEAD = [0, 1, 2, 3, 5, 8, 16]
#: The load allowed while a belief narrows. A load is the fraction of a limit that margins take.
_USUAL_LOAD = 0.5
#: The load allowed on the way to a stiffer regulator than the usual one.
_TIGHT_LOAD = 0.72
#: The greatest steady load of a regulator that is worth using.
_MOST_LOAD = 0.85
#: Where a high load is unavoidable, this fraction of the rest of the limit is allowed on top.
_TOLERATED = 0.4
#: The usual regulator is the one that makes a flight of this many metres quickest.
_USUAL_DISTANCE = 30.0
#: Seconds of detour that each metre of clearance costs on such a flight.
_SECONDS_PER_CLEARANCE = 1.0


class GainLadder:
    """A quadrotor's gains for a flight of any length, and the covariances under them.

    Each rung is a regulator, and higher rungs are stiffer. A stiff gain on a wide belief would
    saturate the control, so each step takes the highest rung, up to the wanted one, whose load is
    allowed. Margins are `z` standard deviations under the scenario's own noise.

    Attributes:
        limits: The half-widths of the limits on p, v, a and the jerk (4 x axes).
        gains: Each rung's K.
        covs: Each rung's steady covariance, from the widest position to the narrowest.
        seconds: Each rung's approximate time constant for a position error.
    """

    def __init__(self, scenario: Scenario, regulators: Regulators) -> None:
        system = scenario.system
        half_widths = system.split(scenario.limits.state.half_widths())
        self.limits = np.array([*half_widths, control_scale(scenario)])
        choices = [*regulators.fine, *speed_regulators(scenario)]
        seconds = self._flight_seconds(_sigmas(system, choices), scenario.z_state)
        quickest = choices[seconds.argmin()]
        position = system.position
        rungs = sorted(
            dict.fromkeys([*regulators.fine, quickest]),
            key=lambda each: -np.trace(each.cov[position, position]),
        )
        self.gains = np.array([each.K for each in rungs])
        self.covs = np.array([each.cov for each in rungs])
        self._sigmas = _sigmas(system, rungs)
        on_position, on_velocity, _ = system.split(self.gains)
        self.seconds: Array = on_velocity.sum(axis=(1, 2)) / on_position.sum(axis=(1, 2))
        held = np.repeat(self.gains[:, None], _RUN, axis=1)
        self._maps, self._noise = transitions(scenario, held)
        self._tabulate_loads(scenario)
        self._own_z = max(scenario.z_state, scenario.z_control)
        self._own_rungs = self._rungs(self._own_z)

    def _tabulate_loads(self, scenario: Scenario) -> None:
        """Prepare each rung's loads at z = 1: the steady ones, and those ahead of any Σ.

        The squared loads ahead are affine in Σ: `_forms` · vec(Σ) + `_floor`.
        """
        system = scenario.system
        limits = scenario.limits
        count = len(self.gains)
        state = limits.state.bands.rows / limit_scales(limits.state)[:, None]
        state = state[np.delete(state, system.position, axis=1).any(axis=1)]
        control = limits.control.bands.rows / limit_scales(limits.control)[:, None]
        rows = np.concatenate([control @ self.gains, np.tile(state, (count, 1, 1))], axis=1)[
            :, None
        ]
        error = np.append(np.zeros(len(control)), variances(state, scenario.error_cov))
        ahead = rows @ self._maps[:, _LOOK_AHEAD]
        ahead[:, 0, len(control) :] = 0  # No gain changes the present state.
        self._forms = (ahead[..., None] * ahead[..., None, :]).reshape(count, -1, system.n**2)
        self._floor = (variances(rows, self._noise[:, _LOOK_AHEAD]) + error).reshape(count, -1)
        self._loads = np.sqrt((variances(rows[:, 0], self.covs) + error).max(axis=1, initial=0.0))

    def rungs(self, z: float) -> range:
        """Return the rungs that are worth using: the usual one, and then stiffer ones."""
        return self._own_rungs if z == self._own_z else self._rungs(z)

    def has_usable_rung(self, z: float) -> bool:
        """Return whether any rung's steady margins fit within the limits."""
        return bool(np.isfinite(self._flight_seconds(self._sigmas, z).min()))

    def _rungs(self, z: float) -> range:
        seconds = self._flight_seconds(self._sigmas, z)
        usual = int(seconds.argmin() if np.isfinite(seconds.min()) else self._loads.argmin())
        return range(usual, np.flatnonzero(z * self._loads <= _MOST_LOAD).max(initial=usual) + 1)

    def climb(self, cov: Array, wanted: Indices, usual: int, z: float) -> tuple[Array, Array]:
        """Return K (T x m x n) and Σ_0 … Σ_T, from Σ_0 and the regulator wanted at each step."""
        steps = len(wanted)
        k = 0
        rung = 0
        chosen = np.empty(steps, np.intp)
        covs = np.empty((steps + 1, *cov.shape))
        covs[0] = cov
        changes = np.append(np.flatnonzero(np.diff(wanted)) + 1, steps)
        while k < steps:
            top = wanted[k]
            known = slice(max(top, rung) + 1)
            squares = self._forms[known] @ covs[k].ravel() + self._floor[known]
            loads = z * np.sqrt(squares.max(axis=1, initial=0.0))
            least = max(z * self._loads[top], loads.min())
            allowed = max(
                _TIGHT_LOAD if top > usual else _USUAL_LOAD, least + _TOLERATED * abs(1 - least)
            )
            # During a correction, leaving a stiff gain can cost more load than keeping it.
            fitting = np.flatnonzero(loads <= allowed)
            rung = int(fitting[fitting <= max(top, fitting[0])][-1])
            run = min(_RUN if rung == top else _DWELL, changes[changes > k][0] - k)
            maps = self._maps[rung, 1 : run + 1]
            noise = self._noise[rung, 1 : run + 1]
            covs[k + 1 : k + run + 1] = maps @ covs[k] @ maps.swapaxes(1, 2) + noise
            chosen[k : k + run] = rung
            k += run
        return self.gains[chosen], covs

    def _flight_seconds(self, sigmas: Array, z: float) -> Array:
        """Estimate a usual flight's time within what each regulator leaves of the limits."""
        left = (self.limits - z * sigmas)[:, 1:].min(axis=2)
        speed, acceleration, jerk = left.clip(1e-9).T
        a = np.minimum(acceleration, np.cbrt(_USUAL_DISTANCE * jerk**2 / 2))
        v = np.minimum(speed, np.sqrt(_USUAL_DISTANCE * a))
        clearance = max(z, 1.0) * sigmas[:, 0].max(axis=1)
        seconds = _USUAL_DISTANCE / v + v / a + a / jerk + _SECONDS_PER_CLEARANCE * clearance
        return np.where(left.min(axis=1) > 0, seconds, np.inf)


def _sigmas(system: LinearSystem, regulators: list[Regulator]) -> Array:
    """Return the steady standard deviations of p, v, a and the jerk (regulators x 4 x axes)."""
    return np.array(
        [[*system.split(each.state_sigmas), each.control_sigmas] for each in regulators]
    )
