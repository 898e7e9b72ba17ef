"""Gain scheduling: step up from gentle regulators to stiff ones as the belief narrows."""

from functools import partial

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

#: Steps between two choices of a regulator, and the longest run that one product covers.
_DWELL, _RUN = 3, 64
#: Steps ahead at which a regulator's use of the limits is judged.
_LOOK_AHEAD = [0, 2, 4, 8, 16]
#: A regulator may always take this factor more of a limit than it does when settled, or than the
#: most frugal one would.
_TOLERATED = 1.2
#: The usual regulator is the best for a flight of this many metres, on which each metre of
#: clearance that it needs costs this many seconds.
_USUAL_DISTANCE, _SECONDS_PER_CLEARANCE = 20.0, 1.5


class GainLadder:
    """Gains for a flight of any length, with the covariances that they leave.

    A stiff gain on a wide belief would take all of the control limit, so each step takes the
    stiffest regulator, up to the one wanted there, whose margins stay within a share of the limits.

    Attributes:
        covs: What each regulator settles to, from the widest position to the narrowest.
        loads: The greatest share of a limit that one standard deviation takes, once settled.
    """

    def __init__(self, scenario: Scenario, regulators: Regulators) -> None:
        system, limits = scenario.system, scenario.limits
        seconds = partial(_flight_seconds, scenario)
        quickest = min([regulators.cruising, *speed_regulators(scenario)], key=seconds)
        every = sorted(
            dict.fromkeys([*regulators.every, quickest]),
            key=lambda each: (-each.clearance, each.load),
        )
        self._quickest = every.index(quickest)
        self._K = K = np.array([each.K for each in every])
        self.covs = np.array([each.cov for each in every])
        closed = system.A + system.B @ K
        maps, noise = [np.tile(np.eye(system.n), (len(K), 1, 1))], [0 * closed]
        for _ in range(_RUN):
            maps.append(closed @ maps[-1])
            noise.append(closed @ noise[-1] @ closed.swapaxes(1, 2) + scenario.process_cov)
        self._maps, self._noise = np.stack(maps, axis=1), np.stack(noise, axis=1)

        state = limits.state.bands.rows / limit_scales(limits.state)[:, None]
        state = state[np.delete(state, system.position, axis=1).any(axis=1)]
        control = limits.control.bands.rows / limit_scales(limits.control)[:, None]
        rows = np.concatenate([control @ K, np.tile(state, (len(K), 1, 1))], axis=1)[:, None]
        ahead = rows @ self._maps[:, _LOOK_AHEAD]
        ahead[:, 0, len(control) :] = 0  # No gain changes the present state.
        self._forms = (ahead[..., None] * ahead[..., None, :]).reshape(len(K), -1, system.n**2)
        self._floor = variances(rows, self._noise[:, _LOOK_AHEAD]).reshape(len(K), -1)
        settled = variances(rows[:, 0], self.covs)
        self.loads: Array = np.sqrt(settled.max(axis=1, initial=0.0))

    def rungs(self, usual_load: float, tight_load: float) -> tuple[int, int]:
        """Return the regulators to want as a rule and in tight places, within these `loads`."""
        allowed = max(usual_load, _TOLERATED * self.loads.min())
        usual = np.flatnonzero(self.loads <= allowed)
        stiff = np.flatnonzero(self.loads <= max(tight_load, allowed))[-1]
        return int(usual[usual <= max(self._quickest, usual[0])][-1]), int(stiff)

    def climb(self, cov: Array, wanted: Indices, load: Array) -> tuple[Array, Array]:
        """Return K (T x m x n) and Σ_0 … Σ_T.

        Args:
            cov: Σ_0.
            wanted: For each step, the index of the regulator to use if the belief allows it.
            load: For each step, the share of a limit that one standard deviation may take.
        """
        steps, k = len(wanted), 0
        chosen, covs = np.empty(steps, np.intp), np.empty((steps + 1, *cov.shape))
        covs[0] = cov
        changes = np.append(np.flatnonzero(np.diff(wanted)) + 1, steps)
        while k < steps:
            top = wanted[k]
            squares = self._forms[: top + 1] @ covs[k].ravel() + self._floor[: top + 1]
            loads = np.sqrt(squares.max(axis=1, initial=0.0))
            allowed = max(load[k], _TOLERATED * max(self.loads[top], loads.min()))
            rung = np.flatnonzero(loads <= allowed)[-1]
            run = min(_RUN if rung == top else _DWELL, changes[changes > k][0] - k)
            maps, noise = self._maps[rung, 1 : run + 1], self._noise[rung, 1 : run + 1]
            covs[k + 1 : k + run + 1] = maps @ covs[k] @ maps.swapaxes(1, 2) + noise
            chosen[k : k + run], k = rung, k + run
        return self._K[chosen], covs


def _flight_seconds(scenario: Scenario, regulator: Regulator) -> float:
    """Estimate a usual flight's time within what a regulator leaves of the limits."""
    K, cov = regulator.K, regulator.cov
    state = scenario.z_state * np.sqrt(np.diag(cov + scenario.error_cov))
    _, speed, acceleration = scenario.system.split(scenario.limits.state.half_widths() - state)
    jerk = control_scale(scenario) - scenario.z_control * np.sqrt(np.diag(K @ cov @ K.T))
    if min(speed.min(), acceleration.min(), jerk.min()) <= 0:
        return np.inf
    a = min(acceleration.min(), np.cbrt(_USUAL_DISTANCE * jerk.min() ** 2 / 2))
    v = min(speed.min(), np.sqrt(_USUAL_DISTANCE * a))
    return float(
        _USUAL_DISTANCE / v + v / a + a / jerk.min() + _SECONDS_PER_CLEARANCE * regulator.clearance
    )
