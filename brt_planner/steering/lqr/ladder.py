"""Gain scheduling: step up from gentle regulators to stiff ones as the belief narrows."""

import numpy as np

from brt_planner.problem.gaussian import Array, Indices, variances
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.lqr.gains import (
    Regulator,
    Regulators,
    control_scale,
    limit_scales,
    speed_regulators,
)

#: Steps between two choices of a regulator.
_DWELL = 3
#: The most steps under one regulator that a single product covers.
_RUN = 64
#: Steps ahead at which a regulator's use of the limits is judged.
_LOOK_AHEAD = [0, 1, 2, 3, 5, 8, 16]
#: The share of a limit that feedback may take while a belief narrows.
_USUAL_LOAD = 0.5
#: The same on the way to a stiffer regulator than usual.
_TIGHT_LOAD = 0.72
#: The most of a limit that the stiffest regulator may take once settled.
_MOST_LOAD = 0.85
#: Beyond its settled load, or the least that any would have, a regulator may take this share of
#: what is left.
_TOLERATED = 0.4
#: The usual regulator is the one that makes a flight of this many metres quickest.
_USUAL_DISTANCE = 30.0
#: Seconds of detour that each metre of clearance costs on such a flight.
_SECONDS_PER_CLEARANCE = 1.0


class GainLadder:
    """A quadrotor's gains for a flight of any length, with the covariances that they leave.

    A stiff gain on a wide belief would take all of the control limit, so each step takes the
    stiffest regulator, up to the one wanted there, whose margins stay within a share of the limits.
    A margin is `z` standard deviations of the scenario's own noise.

    Attributes:
        limits: The half-widths of the limits on p, v, a and the jerk (4 x axes).
        gains: Each regulator's K.
        covs: What each regulator settles to, from the widest position to the narrowest.
        seconds: About the time in which each corrects a position.
    """

    def __init__(self, scenario: Scenario, regulators: Regulators) -> None:
        self._scenario = scenario
        system = scenario.system
        limits = scenario.limits
        self.limits = np.array([*system.split(limits.state.half_widths()), control_scale(scenario)])
        every = regulators.graded
        choices = [*every, *speed_regulators(scenario)]
        quickest = choices[self._flight_seconds(self._sigmas(choices), scenario.z_state).argmin()]
        every = list(dict.fromkeys([*every, quickest]))
        every.sort(
            key=lambda each: np.trace(each.cov[system.position, system.position]), reverse=True
        )
        self.gains = K = np.array([each.K for each in every])
        self.covs, self._settled = np.array([each.cov for each in every]), self._sigmas(every)
        on_position, on_velocity, _ = system.split(K)
        self.seconds: Array = on_velocity.sum(axis=(1, 2)) / on_position.sum(axis=(1, 2))
        closed = system.A + system.B @ K
        maps = [np.tile(np.eye(system.n), (len(K), 1, 1))]
        noise = [0 * closed]
        for _ in range(_RUN):
            maps.append(closed @ maps[-1])
            noise.append(closed @ noise[-1] @ closed.swapaxes(1, 2) + scenario.process_cov)
        self._maps = np.stack(maps, axis=1)
        self._noise = np.stack(noise, axis=1)

        state = limits.state.bands.rows / limit_scales(limits.state)[:, None]
        state = state[np.delete(state, system.position, axis=1).any(axis=1)]
        control = limits.control.bands.rows / limit_scales(limits.control)[:, None]
        rows = np.concatenate([control @ K, np.tile(state, (len(K), 1, 1))], axis=1)[:, None]
        error = np.append(np.zeros(len(control)), variances(state, scenario.error_cov))
        ahead = rows @ self._maps[:, _LOOK_AHEAD]
        ahead[:, 0, len(control) :] = 0  # No gain changes the present state.
        self._forms = (ahead[..., None] * ahead[..., None, :]).reshape(len(K), -1, system.n**2)
        self._floor = (variances(rows, self._noise[:, _LOOK_AHEAD]) + error).reshape(len(K), -1)
        self._loads = np.sqrt((variances(rows[:, 0], self.covs) + error).max(axis=1, initial=0.0))
        self._own_z = max(scenario.z_state, scenario.z_control)
        self._own_rungs = self._rungs(self._own_z)

    def rungs(self, z: float) -> range:
        """Return the regulators that are worth wanting: the usual one, and then stiffer ones."""
        return self._own_rungs if z == self._own_z else self._rungs(z)

    def bears(self, z: float) -> bool:
        """Return whether any regulator, once settled, leaves something of the limits."""
        return bool(np.isfinite(self._flight_seconds(self._settled, z).min()))

    def _rungs(self, z: float) -> range:
        seconds = self._flight_seconds(self._settled, z)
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
            # In the midst of a correction, leaving a stiff gain can take more than keeping it.
            fitting = np.flatnonzero(loads <= allowed)
            rung = int(fitting[fitting <= max(top, fitting[0])][-1])
            run = min(_RUN if rung == top else _DWELL, changes[changes > k][0] - k)
            maps = self._maps[rung, 1 : run + 1]
            noise = self._noise[rung, 1 : run + 1]
            covs[k + 1 : k + run + 1] = maps @ covs[k] @ maps.swapaxes(1, 2) + noise
            chosen[k : k + run] = rung
            k = k + run
        return self.gains[chosen], covs

    def _sigmas(self, regulators: list[Regulator]) -> Array:
        """Return each regulator's settled deviations of p, v, a and the jerk."""
        scenario = self._scenario
        state = [np.diag(each.cov + scenario.error_cov) for each in regulators]
        control = [np.diag(each.K @ each.cov @ each.K.T) for each in regulators]
        parts = np.stack([*scenario.system.split(np.array(state)), np.array(control)], axis=1)
        return np.sqrt(parts.clip(0))

    def _flight_seconds(self, sigmas: Array, z: float) -> Array:
        """Estimate a usual flight's time within what each regulator leaves of the limits."""
        left = (self.limits - z * sigmas)[:, 1:].min(axis=2)
        speed, acceleration, jerk = left.clip(1e-9).T
        a = np.minimum(acceleration, np.cbrt(_USUAL_DISTANCE * jerk**2 / 2))
        v = np.minimum(speed, np.sqrt(_USUAL_DISTANCE * a))
        clearance = max(z, 1.0) * sigmas[:, 0].max(axis=1)
        seconds = _USUAL_DISTANCE / v + v / a + a / jerk + _SECONDS_PER_CLEARANCE * clearance
        return np.where(left.min(axis=1) > 0, seconds, np.inf)
