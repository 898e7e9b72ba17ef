"""Planes that separate each step of a path from the obstacles.

The pieces of a voxel map are its cubes, merged into boxes. Each step takes a plane from its nearest
box, drops the boxes behind that plane, and repeats. So the work does not grow with the map's size.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from brt_planner.problem.gaussian import Array, Indices
from brt_planner.problem.scenario import Scenario

#: Metres by which a plane stands off its piece, so that rounding cannot split a flat wall in two.
_FLUSH = 1e-9
#: The width of each round of the search for a plane's normal, roughly in radians. Each round covers
#: the grid spacing of the one before, down to 0.02°.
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
        return np.einsum("epi,pi->ep", positions[self.ends], self.normal) - self.offset

    def variance(self, covs: Array) -> Array:
        """Return the variance (..., 2, planes) of each end along its plane's normal."""
        at_ends = covs[..., self.ends, :, :]
        across = np.einsum("...pij,pi,pj->...p", at_ends, self.normal, self.normal)
        return np.maximum(across, 0.0)


def separate(
    scenario: Scenario,
    positions: Array,
    reach: Array | float,
    covs: Array | None = None,
    allowance: Callable[[Planes], Array] | None = None,
) -> Planes:
    """Find planes for each step such that every piece within `reach` lies behind one of them.

    A plane's normal is the shortest line from its piece to the step, which is best for isotropic
    uncertainty. Given the position covariances, a plane that would break the chance constraint,
    with any further `allowance`, is rotated to fit their ellipses. The planes always bound their
    pieces. The caller must check that the path stays in front of them.
    """
    scene = scenario.scene
    path = _Path(scenario, positions, covs, allowance)
    step, piece = scene.near(positions[:-1], positions[1:], reach + scenario.vehicle_radius)
    found = [Planes(step[:0], piece[:0], np.empty((0, scene.axes)), np.empty(0))]
    if (prism := piece < scene.prisms).any():
        planes = path.planes(step[prism], piece[prism])
        found.append(_unshadowed(scenario, planes, path.fit(planes)[0]))
    if not prism.all():
        found += _among_voxels(path, step[~prism], piece[~prism], reach + scenario.vehicle_radius)
    return found[-1] if len(found) <= 2 else _joined(found)


@dataclass(frozen=True)
class _Path:
    """The arguments of `separate`."""

    scenario: Scenario
    positions: Array
    covs: Array | None
    allowance: Callable[[Planes], Array] | None

    def planes(self, step: Indices, piece: Indices) -> Planes:
        """Return the plane along the shortest line for each pair."""
        scene = self.scenario.scene
        positions = self.positions
        closest = partial(scene.closest, piece=piece)
        normal = _shortest_direction(closest, positions[step], positions[step + 1])
        return Planes(step, piece, normal, self._offset(normal, piece))

    def fit(self, planes: Planes) -> tuple[Array, Indices]:
        """Rotate, in place, the planes that break the chance constraint.

        Returns:
            Each plane's margin before that, and the indices of the planes that were rotated.
        """
        margin = planes.slack(self.positions)
        broken = planes.step[:0]
        is_clear = margin.min(axis=0) > 0  # No rotation helps if the mean touches the piece.
        if self.allowance:
            margin -= self.allowance(planes)
        if self.covs is not None:
            margin -= self.scenario.z_state * np.sqrt(planes.variance(self.covs))
            broken = np.flatnonzero(is_clear & (margin.min(axis=0) < 0))
            if len(broken):
                turned = _turn(self.scenario, planes.take(broken), self.positions, self.covs)
                planes.normal[broken] = turned
                planes.offset[broken] = self._offset(turned, planes.piece[broken])
        return margin.min(axis=0), broken

    def _offset(self, normal: Array, piece: Indices) -> Array:
        return self.scenario.scene.support(normal, piece) + self.scenario.vehicle_radius + _FLUSH


def _joined(parts: list[Planes]) -> Planes:
    columns = zip(
        *((each.step, each.piece, each.normal, each.offset) for each in parts), strict=True
    )
    return Planes(*map(np.concatenate, columns))


def _among_voxels(path: _Path, step: Indices, piece: Indices, reach: Array | float) -> list[Planes]:
    """Return planes for the boxes of a voxel map, of which a step may have hundreds in reach."""
    scene = path.scenario.scene
    positions = path.positions
    radius = path.scenario.vehicle_radius
    low = scene.low.take(piece, axis=0)
    high = scene.high.take(piece, axis=0)
    starts = positions.take(step, axis=0)
    ends = positions.take(step + 1, axis=0)
    normal = _shortest_direction(lambda at: np.minimum(np.maximum(at, low), high), starts, ends)
    sides = np.hstack([normal, np.abs(normal)])
    boxes = np.hstack([high + low, high - low]) / 2
    support = _dots(sides, boxes) + _FLUSH
    every = Planes(step, piece, normal, support + radius)
    # The gap across a plane is never more than the distance, so no box in reach is lost.
    gap = np.minimum(_dots(normal, starts), _dots(normal, ends)) - support
    left = np.flatnonzero(gap <= np.broadcast_to(reach, len(positions) - 1)[step])
    left = left[np.argsort(step[left] + np.arctan(gap[left]) / 4)]  # By step, and then by gap.
    found = []
    hider = np.empty_like(step)  # For each box, the one whose plane it lies behind.
    while len(left):
        order = left
        kept = []
        while len(left):  # Keep each step's nearest plane, drop the boxes behind it, and repeat.
            first = np.concatenate([[True], step[left[1:]] != step[left[:-1]]])
            kept.append(left[first])
            hider[left] = leader = kept[-1][first.cumsum() - 1]
            ahead = _dots(sides.take(leader, axis=0), boxes.take(left, axis=0)) > support[leader]
            left = left[ahead & ~first]
        chosen = np.concatenate(kept)
        found.append(planes := every.take(chosen))
        if len(turned := path.fit(planes)[1]):  # A rotated plane may uncover boxes.
            sides[chosen] = np.hstack([planes.normal, np.abs(planes.normal)])
            support[chosen] = planes.offset - radius
            left = order[np.isin(hider[order], chosen[turned]) & (hider[order] != order)]
            left = left[_dots(sides[hider[left]], boxes[left]) > support[hider[left]]]
    return found


def _dots(rows: Array, others: Array) -> Array:
    return np.einsum("ij,ij->i", rows, others)


def _shortest_direction(closest: Callable[[Array], Array], starts: Array, ends: Array) -> Array:
    """Return unit vectors from pieces to segments, by projecting each on the other in turn."""
    span = ends - starts
    inverse = span / (_dots(span, span) + _TINY)[:, None]
    point = starts + span / 2
    for _ in range(2):
        nearest = closest(point)
        along = _dots(nearest - starts, inverse)
        point = starts + np.minimum(np.maximum(along, 0.0), 1.0)[:, None] * span
    direction = point - closest(point)
    direction[:, 0] += _TINY  # A segment that enters its piece still gets a unit normal.
    return direction / np.sqrt(_dots(direction, direction))[:, None]


def _turn(scenario: Scenario, planes: Planes, positions: Array, covs: Array) -> Array:
    """Return the normals of greatest margin, by a pattern search of shrinking width."""
    axes = scenario.system.axes
    grid = np.linspace(-1.0, 1.0, 5)
    pattern = np.stack(np.meshgrid(*[grid] * axes), axis=-1).reshape(-1, 1, axes)
    ends = positions[planes.ends]
    end_covs = covs[planes.ends]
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
    if (planes.step[1:] > planes.step[:-1]).all():
        return planes
    left = np.lexsort((margin, planes.step))
    behind = planes.offset - scenario.vehicle_radius
    kept = []
    while len(left):
        step = planes.step[left]
        first = np.append(True, step[1:] != step[:-1])
        kept.append(left[first])
        leader = kept[-1][first.cumsum()[~first] - 1]
        left = left[~first]
        reach = scenario.scene.support(planes.normal[leader], planes.piece[left])
        left = left[reach > behind[leader]]
    return planes.take(np.concatenate(kept))
