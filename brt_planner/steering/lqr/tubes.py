"""The margins that each gain schedule needs along a hop, and the choice among the schedules."""

from dataclasses import dataclass

import numpy as np

from brt_planner.problem.gaussian import Array, Indices, variances
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.controller import transitions
from brt_planner.steering.lqr.gains import limit_scales

#: A tube may fill this fraction of the end's covariance, so that rounding cannot fail it.
_FITS = 1 - 1e-6
#: A cautious choice's penalty for each unit of ln(position variance), as a fraction of the limits.
_CAUTION = 0.2


@dataclass(frozen=True, eq=False)
class Tube:
    """Gains for T steps, and the margins (z standard deviations) that the means must keep.

    Attributes:
        control_margin: T x control bands.
        state_margin: (T+1) x state bands.
    """

    K: Array
    control_margin: Array
    state_margin: Array


class Tubes:
    """All schedules for hops of one length.

    With its gains fixed, Σ_k = Φ_k Σ_0 Φ_kᵀ + N_k. The maps Φ_k and the noise N_k are stored
    projected onto each limit, so that one product gives every margin of every schedule.
    """

    def __init__(self, scenario: Scenario, gains: Array) -> None:
        system = scenario.system
        limits = scenario.limits
        count, steps = gains.shape[:2]
        maps, noise = transitions(scenario, gains)

        # Rows, each times its z: the control bands (none at the last step), then the state's.
        padded = np.concatenate([gains, np.zeros_like(gains[:, :1])], axis=1)
        control = scenario.z_control * limits.control.bands.rows @ padded
        state = scenario.z_state * limits.state.bands.rows
        self._maps = np.concatenate([control @ maps, state @ maps], axis=2)
        self._noise = np.concatenate(
            [variances(control, noise), variances(state, scenario.true_covs(noise))], axis=2
        )
        self._controls = control.shape[2]
        scales = np.append(limit_scales(limits.control), limit_scales(limits.state))
        self._weights = np.tile(1 / scales / (steps + 1), steps + 1)
        widths = [each.upper - each.lower for each in (limits.control.bands, limits.state.bands)]
        self._half_widths = np.tile(np.concatenate(widths) / 2, (steps + 1, 1))
        self._half_widths[0, self._controls :] = np.inf  # No gain changes the start's state.
        self._position_maps = maps[:, :, system.position].reshape(count, -1, system.n)
        self._position_noise = np.einsum("gkii->g", scenario.position_covs(noise))
        self._final_maps = maps[:, -1].copy()
        self._final_noise = noise[:, -1].copy()
        self._gains = gains

    def fitting(self, root: Array, whiten: Array) -> Indices:
        """Return the schedules that take Σ_0 = root·rootᵀ inside Σ_end = (whitenᵀ·whiten)⁻¹."""
        moved = self._final_maps @ root
        final = whiten @ (moved @ moved.swapaxes(1, 2) + self._final_noise) @ whiten.T
        # The diagonal and the row sums bound the largest eigenvalue, which decides most cases.
        widest = np.abs(final).sum(axis=2).max(axis=1)
        unsure = (widest >= _FITS) & (final.diagonal(axis1=1, axis2=2).max(axis=1) < _FITS)
        if unsure.any():
            widest[unsure] = np.linalg.eigvalsh(final[unsure])[:, -1]
        return np.flatnonzero(widest < _FITS)

    def best(
        self, root: Array, among: Indices, headroom: float, cautious: bool = False
    ) -> Tube | None:
        """Return the tube that leaves the means the most of each limit, or None if none leaves any.

        Args:
            root: A square root of Σ_0.
            among: The schedules to choose from.
            headroom: A factor on every standard deviation.
            cautious: Also favour a small position variance, as near obstacles.
        """
        maps = self._maps[among]
        moved = (maps.reshape(-1, len(root)) @ root).reshape(maps.shape)
        margins = np.sqrt(np.einsum("...i,...i", moved, moved) + self._noise[among])
        score = margins.reshape(len(among), -1) @ self._weights
        margins *= headroom
        if cautious:
            variance = ((self._position_maps[among] @ root) ** 2).sum(axis=(1, 2))
            score += _CAUTION * np.log(variance + self._position_noise[among] + 1e-30)
        score[(margins >= self._half_widths).any(axis=(1, 2))] = np.inf
        choice = score.argmin()
        if score[choice] == np.inf:
            return None
        margin = margins[choice]
        split = self._controls
        return Tube(self._gains[among[choice]], margin[:-1, :split], margin[:, split:])
