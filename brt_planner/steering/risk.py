"""A bound on the chance that a flight crosses any of its half-spaces.

Failures at neighbouring steps are correlated, so the sum of their tail probabilities counts one
failure many times. Instead each crossing A is paired with an earlier one B, and Σ P(A and not B)
is also a bound. In whitened coordinates, A and B are half-spaces at some angle to each other.
Rotating B until it is parallel to A sweeps a probability of at most angle/2π · exp(−β²/2), at β
standard deviations. Shifting it onto A then adds the difference of their tails.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from brt_planner.problem.gaussian import Array, Indices, Mask
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.system import LinearSystem
from brt_planner.steering.separation import Planes

#: Half-spaces within this angle of each other, in radians, differ only by rounding.
_SAME_ANGLE = 1e-6
#: Obstacles get planes out to this many standard deviations beyond the chance constraint, or beyond
#: the risk budget if that is stricter. All obstacles further out share one tail bound.
_FURTHER_SIGMAS = 4.0


def searched_sigmas(scenario: Scenario) -> float:
    """Return the standard deviations within which an obstacle or a track gets a plane."""
    return float(max(scenario.z_state, -ndtri(scenario.risk_flight or 1.0))) + _FURTHER_SIGMAS


@dataclass(frozen=True, eq=False)
class Slack:
    """The distances of Gaussian means inside their half-spaces, and their standard deviations."""

    mean: Array
    sigma: Array

    @cached_property
    def beta(self) -> Array:
        """The slack in standard deviations: infinite for a value with no variance."""
        return _ratio(self.mean, self.sigma, np.inf)

    @cached_property
    def tail(self) -> Array:
        """The chance of crossing each half-space."""
        return ndtr(-self.beta)

    def without(self, excused: Mask) -> "Slack":
        """Return a copy in which the excused entries have infinite slack, and so no risk."""
        return Slack(np.where(excused, np.inf, self.mean), self.sigma)


@dataclass(frozen=True, eq=False)
class Clearance:
    """A flight's obstacle planes, and the slack at their ends (2 x planes) less the bow.

    Attributes:
        bow_sigma: The part of `slack.sigma` that is the bow's.
        far: For each step, the chance of touching any obstacle that has no plane.
    """

    planes: Planes
    slack: Slack
    bow_sigma: Array
    far: Array

    @cached_property
    def bowed(self) -> Array:
        """A bound on the chance that the bow's noise crosses a plane that the position does not."""
        ratio = _ratio(self.bow_sigma, self.slack.sigma - self.bow_sigma, np.inf)
        angle = np.where(ratio < 1, np.arcsin(np.minimum(ratio, 1.0)), np.pi)
        return np.minimum(_swept(angle, self.slack.beta), self.slack.tail)

    def per_step(self, crossings: Array) -> Array:
        """Return each step's risk, given a chance for each end of each plane."""
        chances = (crossings + self.bowed).sum(axis=0)
        return np.bincount(self.planes.step, chances, len(self.far)) + self.far


@dataclass(frozen=True, eq=False)
class Exposure:
    """All the constraints of a certified flight. Its risks are computed on first use.

    Attributes:
        walls: Which of the state's half-spaces bound the position alone.
        recovering: The entries of `state` that are not counted.
        exact: Whether the covariances are exact. With wind or lag they are only upper bounds,
            which say nothing of the correlation between steps, so the tails are simply added.
        track_risks: The chance of touching a track during each step, or None with no tracks.
    """

    system: LinearSystem
    control_rows: Array
    state_rows: Array
    walls: Mask
    exact: bool
    K: Array
    covs: Array
    true_covs: Array
    state: Slack
    recovering: Mask
    control: Slack
    clearance: Clearance | None
    track_risks: Array | None

    @cached_property
    def collisions(self) -> Array:
        """What each of the times 0 to T adds to the bound for obstacles, walls and tracks.

        The covariances are invalid once a command saturates, so saturation counts too.
        """
        if self.clearance is None and self.track_risks is None and not self.walls.any():
            return np.zeros(len(self.covs))
        return self._contacts + self._clippings

    @cached_property
    def failures(self) -> Array:
        """What each of the times 0 to T adds to the bound for all constraints."""
        motion = self._state_crossings[:, ~self.walls].sum(axis=1)
        return self._contacts + self._clippings + motion

    @cached_property
    def _contacts(self) -> Array:
        """What each time adds to the chance of touching a wall, an obstacle or a track."""
        added = self._state_crossings[:, self.walls].sum(axis=1)
        if self.clearance:
            steps = self.clearance.per_step(self._plane_crossings(self.clearance))
            added[-len(steps) :] += steps
        if self.track_risks is not None:
            added[-len(self.track_risks) :] += self.track_risks
        return added

    @cached_property
    def _clippings(self) -> Array:
        """What each time adds to the chance that a command saturates."""
        added = np.zeros(len(self.covs))
        rows = self.control_rows @ self.K
        closed = self.system.A + self.system.B @ self.K
        lagged = ((rows[1:] @ (closed @ self.covs[:-1])[:-1]) * rows[:-1]).sum(axis=2)
        added[:-1] += self._first_crossings(self.control, lagged).sum(axis=1)
        return added

    @cached_property
    def _lagged_covs(self) -> Array:
        """Cov(x_{k+1}, x_k) of the true state. Feedback acts on the steered part alone."""
        system = self.system
        return system.A @ self.true_covs[:-1] + system.B @ self.K @ self.covs[:-1]

    @cached_property
    def _state_crossings(self) -> Array:
        lagged = ((self.state_rows @ self._lagged_covs) * self.state_rows).sum(axis=2)
        return self._first_crossings(self.state.without(self.recovering), lagged)

    def _first_crossings(self, slack: Slack, lagged: Array) -> Array:
        """Bound the chance of being beyond each half-space at a step, but not the one before."""
        correlation = _ratio(lagged, slack.sigma[1:] * slack.sigma[:-1], 0.0)
        later = self._beyond_alone(slack.beta[1:], slack.beta[:-1], correlation)
        return np.concatenate([slack.tail[:1], later])

    def _plane_crossings(self, clearance: Clearance) -> Array:
        """Pair each plane's second end with its first, and its first with the step before."""
        planes = clearance.planes
        beta = clearance.slack.beta
        position = self.system.position
        sigma = clearance.slack.sigma - clearance.bow_sigma
        before = _most_alike_before(planes)
        covs = self.true_covs[planes.step, position, position]
        shared = np.einsum("pi,pij,pj->p", planes.normal, covs, planes.normal[before])
        correlation = _ratio(shared, sigma[0] * sigma[1, before], 0.0)
        earlier = np.where(before >= 0, beta[1, before], np.inf)
        first = self._beyond_alone(beta[0], earlier, correlation)
        if not len(self.K):  # With no steps, both ends are the start.
            return np.array([first, np.zeros_like(first)])
        lagged = self._lagged_covs[planes.step, position, position]
        shared = np.einsum("pi,pij,pj->p", planes.normal, lagged, planes.normal)
        correlation = _ratio(shared, sigma[0] * sigma[1], 0.0)
        return np.array([first, self._beyond_alone(beta[1], beta[0], correlation)])

    def _beyond_alone(self, beta: Array, earlier: Array, correlation: Array) -> Array:
        """Bound P(X > beta and Y ≤ earlier), for standard normals with this correlation."""
        tail = ndtr(-beta)
        angle = np.arccos(correlation.clip(-1.0, 1.0))
        moved = np.maximum(tail - ndtr(-earlier), 0.0)
        alone = np.minimum(moved + _swept(angle, np.maximum(beta, earlier)), tail)
        return alone if self.exact else np.where(angle < _SAME_ANGLE, alone, tail)


def _swept(angle: Array, beta: Array) -> Array:
    """Bound the probability swept by rotating a half-space that is `beta` deviations away."""
    return angle / (2 * np.pi) * np.exp(-(beta**2) / 2)


def _ratio(above: Array, below: Array, otherwise: float) -> Array:
    return np.divide(above, below, np.full(above.shape, otherwise), where=below > 0)


def _most_alike_before(planes: Planes) -> Indices:
    """Return for each plane the previous step's plane with the nearest normal, or −1."""
    order = np.argsort(planes.step, kind="stable")
    first, last = (np.searchsorted(planes.step[order], planes.step - back) for back in (1, 0))
    at = first[:, None] + np.arange((last - first).max(initial=1))
    others = order[np.minimum(at, last[:, None] - 1)]
    best = np.einsum("pi,poi->po", planes.normal, planes.normal[others]).argmax(axis=1)
    return np.where(last > first, others[np.arange(len(planes)), best], -1)
