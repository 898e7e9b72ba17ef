"""Things that move: what a tracker says of them, and where they may be later."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, Indices, Mask, as_array, as_covariance

#: Metres from a person's centre to the outside of an arm.
PERSON_RADIUS = 0.3


@dataclass(frozen=True)
class ForecastSettings:
    """The scenario's `forecast` section. The defaults are fitted to people who walk.

    After t seconds, a thing has left its straight line by a deviation of
    √((velocity·t)² + (acceleration·t²/2)²) along each axis, besides the tracker's own error.

    Attributes:
        velocity: In m/s.
        acceleration: In m/s².
        horizon: The seconds, from the start of a flight, for which its certificate counts tracks.
    """

    velocity: float = 0.252
    acceleration: float = 0.11
    horizon: float = 1.5

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 <= value <= bounds.LARGEST_VALUE:
                raise InputError(f"forecast.{name} must be 0 or more, not {value:g}")

    def variance(self, seconds: Array) -> Array:
        """Return the square of that deviation."""
        return (self.velocity * seconds) ** 2 + (self.acceleration * seconds**2 / 2) ** 2


@dataclass(frozen=True, eq=False)
class Tracks:
    """N moving things, as they were last measured. Make them with `Tracks.of`.

    Each is a ball. With two axes it is a column of any height, and a model with two axes ignores
    the heights of tracks with three.

    Attributes:
        covs: The tracker's error in each, over the position and then the velocity.
        ages: The seconds from each measurement to the start of the flight.
        widenings: A factor for each on the deviation of `ForecastSettings`.
    """

    positions: Array
    velocities: Array
    radii: Array
    covs: Array
    ids: tuple[Hashable, ...]
    ages: Array
    widenings: Array

    @staticmethod
    def of(
        positions: ArrayLike,
        velocities: ArrayLike,
        radius: ArrayLike = PERSON_RADIUS,
        cov: ArrayLike = (0.0, 0.0),
        ids: Iterable[Hashable] | None = None,
        age: ArrayLike = 0.0,
        widening: ArrayLike = 1.0,
    ) -> "Tracks":
        """Check what a tracker says. `radius`, `age` and `widening` are each one number, or N.

        Args:
            positions: N x axes, with 2 or 3 axes. N may be 0.
            velocities: Likewise.
            cov: The variance of a position and of a velocity, as one pair or N. Or one matrix
                over the position and then the velocity, or N of those.
            ids: A name for each. By default they are numbered from 0.

        Raises:
            InputError: Names the argument that is wrong.
        """
        places = _as_rows(positions, "positions")
        motions = _as_rows(velocities, "velocities")
        count, axes = places.shape
        if len(motions) != count or motions.size != places.size:
            raise InputError("tracks need one velocity for each position, with as many axes")
        if count > bounds.TRACKS:
            raise InputError(f"there are {count} tracks, and the limit is {bounds.TRACKS}")
        return Tracks(
            positions=places,
            velocities=motions.reshape(count, axes),
            radii=_for_each(radius, count, "radius", least=0.0),
            covs=_as_covs(cov, count, axes),
            ids=_as_ids(ids, count),
            ages=_for_each(age, count, "age"),
            widenings=_for_each(widening, count, "widening", least=0.0),
        )

    def __len__(self) -> int:
        return len(self.positions)

    def __add__(self, other: "Tracks") -> "Tracks":
        """Return these and the others, which have other ids and as many axes."""
        if not (self and other):
            return self or other
        return Tracks(
            positions=np.concatenate([self.positions, other.positions]),
            velocities=np.concatenate([self.velocities, other.velocities]),
            radii=np.concatenate([self.radii, other.radii]),
            covs=np.concatenate([self.covs, other.covs]),
            ids=self.ids + other.ids,
            ages=np.concatenate([self.ages, other.ages]),
            widenings=np.concatenate([self.widenings, other.widenings]),
        )

    @property
    def axes(self) -> int:
        return int(self.positions.shape[1])

    def later(self, seconds: float) -> "Tracks":
        """Return the same measurements, for a flight that starts this much later."""
        return replace(self, ages=self.ages + seconds)

    def widened(self, factors: Array) -> "Tracks":
        """Return the same measurements, with a further factor on each one's deviation."""
        return replace(self, widenings=self.widenings * factors)

    def take(self, chosen: Indices | Mask | Sequence[int]) -> "Tracks":
        """Return some of the tracks."""
        index = np.arange(len(self))[chosen]
        return Tracks(
            positions=self.positions[index],
            velocities=self.velocities[index],
            radii=self.radii[index],
            covs=self.covs[index],
            ids=tuple(self.ids[at] for at in index.tolist()),
            ages=self.ages[index],
            widenings=self.widenings[index],
        )

    def means(self, seconds: ArrayLike) -> Array:
        """Return the expected positions (times x N x axes), at seconds from the flight's start."""
        leads = np.add.outer(seconds, self.ages)
        return np.asarray(self.positions + leads[..., None] * self.velocities)

    def distances(self, position: Array) -> Array:
        """Return the metres from a position to each centre, along the axes that both have."""
        axes = min(self.axes, len(position))
        return np.linalg.norm(self.means(0.0)[:, :axes] - position[:axes], axis=1)

    def position_covs(self, seconds: ArrayLike, settings: ForecastSettings) -> Array:
        """Return the covariances (times x N x axes x axes) of the positions about `means`."""
        lead = np.add.outer(seconds, self.ages)[..., None, None]
        axes = self.axes
        position = self.covs[:, :axes, :axes]
        velocity = self.covs[:, axes:, axes:]
        shared = self.covs[:, :axes, axes:] + self.covs[:, axes:, :axes]
        straying = self.widenings[:, None, None] ** 2 * settings.variance(lead)
        return np.asarray(position + lead * shared + lead**2 * velocity + straying * np.eye(axes))

    def widths(self, seconds: ArrayLike, settings: ForecastSettings) -> Array:
        """Return a bound (times x N) on their deviations in any direction."""
        leads = np.add.outer(seconds, self.ages)
        position, shared, velocity = self._largest_variances
        own = position + np.abs(leads) * shared + leads**2 * velocity
        return np.asarray(np.sqrt(own + self.widenings**2 * settings.variance(leads)))

    @cached_property
    def _largest_variances(self) -> tuple[Array, Array, Array]:
        """Bounds on each track's blocks of `covs`: the position's, both mixed, the velocity's."""
        axes = self.axes
        sums = np.abs(self.covs).reshape(-1, axes) @ np.ones(axes)
        most = sums.reshape(-1, 2, axes, 2).transpose(2, 1, 3, 0).copy().max(axis=0)
        return most[0, 0], most[0, 1] + most[1, 0], most[1, 1]


def _as_rows(value: ArrayLike, name: str) -> Array:
    rows = as_array(value, f"the tracks' {name}")
    if rows.shape == (0,):
        return rows.reshape(0, 2)
    if rows.ndim != 2 or rows.shape[1] not in (2, 3):
        raise InputError(f"the tracks' {name} must be a list of rows, each of 2 or 3 numbers")
    return rows


def _for_each(value: ArrayLike, count: int, name: str, least: float = -np.inf) -> Array:
    given = as_array(value, f"the tracks' {name}")
    if given.shape not in ((), (1,), (count,)):
        raise InputError(f"the tracks' {name} must be one number or a list of {count}")
    if (given < least).any():
        raise InputError(f"the tracks' {name} must be {least:g} or more, not {given.min():g}")
    return np.full(count, given)


def _as_covs(value: ArrayLike, count: int, axes: int) -> Array:
    name = "the tracks' cov"
    size = 2 * axes
    given = as_array(value, name)
    if not count:
        return np.empty((0, size, size))
    if given.shape in ((), (2,), (count, 2)):
        if (given < 0).any():
            raise InputError(f"{name} must be 0 or more, not {given.min():g}")
        diagonals = np.repeat(np.broadcast_to(given, (count, 2)), axes, axis=1)
        return np.asarray(diagonals[:, :, None] * np.eye(size))
    if given.shape == (size, size):
        return np.tile(as_covariance(given, size, name), (count, 1, 1))
    if given.shape == (count, size, size):
        return np.array([as_covariance(each, size, name) for each in given])
    raise InputError(
        f"{name} must be the variance of a position and of a velocity, or a {size}x{size} matrix: "
        "once, or for each track"
    )


def _as_ids(ids: Iterable[Hashable] | None, count: int) -> tuple[Hashable, ...]:
    try:
        names = tuple(range(count) if ids is None else ids)
        if len(names) == len(set(names)) == count:
            return names
    except TypeError:
        pass
    raise InputError(f"the tracks' ids must be {count} different names or numbers")


NO_TRACKS = Tracks.of([], [])
