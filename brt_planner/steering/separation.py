"""Planes that separate each step of a path from the obstacles."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from brt_planner.problem.gaussian import Array, Indices
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.scene import Scene

#: Planes stand this far off their piece, so that rounding cannot split a flat wall in two.
_FLUSH = 1e-9
#: In radians, roughly. Each round searches the gap left by the last, down to 0.02°.
_TURN_WIDTHS = 0.6 * 0.4 ** np.arange(9)
_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class Planes:
    """Both ends of step `step[i]` must keep normal[i]·position ≥ offset[i].

    The offset includes the vehicle's radius. Plane i touches the scene's piece `piece[i]`.
    """

    step: Indices
    piece: Indices
    normal: Array
    offset: Array

    def __len__(self) -> int:
        return len(self.step)

    @property
    def ends(self) -> Indices:
        """The two times (2 x planes) at which each plane holds."""
        return self.step + np.array([[0], [1]])

    def take(self, chosen: Indices) -> "Planes":
        """Return some of the planes."""
        return Planes(
            self.step[chosen], self.piece[chosen], self.normal[chosen], self.offset[chosen]
        )

    def slack(self, positions: Array) -> Array:
        """Return the distance (2 x planes) of each end in front of its plane."""
        return np.asarray(np.einsum("epi,pi->ep", positions[self.ends], self.normal) - self.offset)

    def variance(self, covs: Array) -> Array:
        """Return the variance (..., 2, planes) of each end across its plane."""
        at_ends = covs[..., self.ends, :, :]
        across = np.einsum("...pij,pi,pj->...p", at_ends, self.normal, self.normal)
        return np.asarray(np.maximum(across, 0.0))


def separate(
    scenario: Scenario,
    positions: Array,
    reach: Array | float,
    covs: Array | None = None,
    allowance: Callable[[Planes], Array] | None = None,
) -> Planes:
    """Find planes for each step such that every piece within `reach` lies behind one of them.

    A plane faces along the shortest line from its piece to the step, which is best for round
    uncertainty. Given the position covariances, a plane that would break the chance constraint,
    with any further `allowance`, is turned to fit their ellipses. The planes always bound their
    pieces; whether the path keeps in front of them is for the caller to check.
    """
    scene, radius = scenario.scene, scenario.vehicle_radius
    step, piece = scene.near(positions[:-1], positions[1:], reach + radius)
    if not len(step):
        return Planes(step, piece, np.empty((0, scene.axes)), np.empty(0))
    normal = _shortest_direction(scene, positions[step], positions[step + 1], piece)
    planes = Planes(step, piece, normal, scene.support(normal, piece) + radius + _FLUSH)
    margin = planes.slack(positions)
    if allowance:
        margin -= allowance(planes)
    if covs is not None:
        margin -= scenario.z_state * np.sqrt(planes.variance(covs))
        broken = np.flatnonzero(margin.min(axis=0) < 0)
        if len(broken):
            turned = _turn(scenario, planes.take(broken), positions, covs)
            planes.normal[broken] = turned
            planes.offset[broken] = scene.support(turned, piece[broken]) + radius + _FLUSH
    return _unshadowed(scenario, planes, margin.min(axis=0))


def _shortest_direction(scene: Scene, starts: Array, ends: Array, piece: Indices) -> Array:
    """Return unit vectors from pieces to segments, by projecting each on the other in turn."""
    span = ends - starts
    inverse = span / (np.einsum("ij,ij->i", span, span) + _TINY)[:, None]
    point = starts + span / 2
    for _ in range(2):
        nearest = scene.closest(point, piece)
        along = np.einsum("ij,ij->i", nearest - starts, inverse).clip(0.0, 1.0)
        point = starts + along[:, None] * span
    direction = point - scene.closest(point, piece)
    direction[:, 0] += _TINY  # A segment that enters its piece still gets a unit normal.
    return np.asarray(direction / np.sqrt(np.einsum("ij,ij->i", direction, direction))[:, None])


def _turn(scenario: Scenario, planes: Planes, positions: Array, covs: Array) -> Array:
    """Return the normals of greatest margin, by a pattern search of shrinking width."""
    axes = scenario.system.axes
    grid = np.linspace(-1.0, 1.0, 5)
    pattern = np.stack(np.meshgrid(*[grid] * axes), axis=-1).reshape(-1, 1, axes)
    ends, end_covs = positions[planes.ends], covs[planes.ends]
    normal = planes.normal
    for width in _TURN_WIDTHS:
        trial = normal + width * pattern
        trial /= np.linalg.norm(trial, axis=-1, keepdims=True)
        variance = np.einsum("tpi,epij,tpj->etp", trial, end_covs, trial).clip(0.0)
        front = np.einsum("tpi,epi->etp", trial, ends) - scenario.z_state * np.sqrt(variance)
        margin = front.min(axis=0) - scenario.scene.support(trial, planes.piece)
        normal = trial[margin.argmax(axis=0), np.arange(len(planes))]
    return normal


def _unshadowed(scenario: Scenario, planes: Planes, margin: Array) -> Planes:
    """Keep each step's tightest plane, drop the pieces wholly behind it, and repeat."""
    left = np.lexsort((margin, planes.step))
    behind = planes.offset - scenario.vehicle_radius
    kept = []
    while len(left):
        step = planes.step[left]
        first = np.append(True, step[1:] != step[:-1])
        kept.append(left[first])
        leader, left = kept[-1][first.cumsum()[~first] - 1], left[~first]
        reach = scenario.scene.support(planes.normal[leader], planes.piece[left])
        left = left[reach > behind[leader]]
    return planes.take(np.concatenate(kept))
