"""Things that move: what a tracker says of them, and where they may be later."""

import copy
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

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


@dataclass(frozen=True, eq=False, init=False)
class Tracks:
    """N moving things, as they were last measured. N may be 0.

    Each is a ball. With two axes it is a column of any height, and a model with two axes passes
    over the heights of tracks with three.

    Args:
        positions: N x axes, with 2 or 3 axes.
        velocities: Likewise.
        radius: One number, or N.
        cov: The tracker's error: the variance of a position and of a velocity, as one pair or N.
            Or one matrix over the position and then the velocity, or N of those.
        ids: A name for each. By default they are numbered from 0.
        age: The seconds from the measurement to the start of the flight: one number, or N.
        widening: A factor on the deviation of `ForecastSettings`: one number, or N.

    Raises:
        InputError: Names the argument that is wrong.
    """

    positions: Array
    velocities: Array
    radii: Array
    covs: Array
    ids: tuple[Hashable, ...]
    ages: Array
    widenings: Array

    def __init__(
        self,
        positions: ArrayLike,
        velocities: ArrayLike,
        radius: ArrayLike = PERSON_RADIUS,
        cov: ArrayLike = (0.0, 0.0),
        ids: Iterable[Hashable] | None = None,
        age: ArrayLike = 0.0,
        widening: ArrayLike = 1.0,
    ) -> None:
        places, motions = _as_rows(positions, "positions"), _as_rows(velocities, "velocities")
        count, axes = places.shape
        if len(motions) != count or motions.size != places.size:
            raise InputError("tracks need one velocity for each position, with as many axes")
        if count > bounds.TRACKS:
            raise InputError(f"there are {count} tracks, and the limit is {bounds.TRACKS}")
        vars(self).update(
            positions=places,
            velocities=motions.reshape(count, axes),
            radii=_for_each(radius, count, "radius", least=0.0),
            covs=_as_covs(cov, count, axes),
            ids=_as_ids(ids, count),
            ages=_for_each(age, count, "age"),
            widenings=_for_each(widening, count, "widening", least=0.0),
        )

    @staticmethod
    def of(*given: Any, **named: Any) -> "Tracks":
        """Return tracks from a user's arguments, checked."""
        return Tracks(*given, **named)

    def __len__(self) -> int:
        return len(self.positions)

    def __add__(self, other: "Tracks") -> "Tracks":
        """Return these and the others, which have other ids and as many axes."""
        if not (self and other):
            return self or other
        tracks = copy.copy(self)
        for name, mine in vars(self).items():
            theirs = vars(other)[name]
            vars(tracks)[name] = mine + theirs if name == "ids" else np.concatenate([mine, theirs])
        return tracks

    @property
    def axes(self) -> int:
        return int(self.positions.shape[1])

    def later(self, seconds: float) -> "Tracks":
        """Return the same measurements, for a flight that starts this much later."""
        tracks = copy.copy(self)
        vars(tracks)["ages"] = self.ages + seconds
        return tracks

    def widened(self, factors: Array) -> "Tracks":
        """Return the same measurements, with a further factor on each one's deviation."""
        tracks = copy.copy(self)
        vars(tracks)["widenings"] = self.widenings * factors
        return tracks

    def take(self, chosen: Indices | Mask | Sequence[int]) -> "Tracks":
        """Return some of the tracks."""
        tracks, index = copy.copy(self), np.arange(len(self))[chosen]
        for name, values in vars(self).items():
            is_ids = values is self.ids
            vars(tracks)[name] = tuple(values[at] for at in index) if is_ids else values[index]
        return tracks

    def means(self, seconds: ArrayLike) -> Array:
        """Return the expected positions (times x N x axes), at seconds from the flight's start."""
        leads = np.add.outer(seconds, self.ages)
        return np.asarray(self.positions + leads[..., None] * self.velocities)

    def position_covs(self, seconds: ArrayLike, settings: ForecastSettings) -> Array:
        """Return the covariances (times x N x axes x axes) about those."""
        lead, axes = np.add.outer(seconds, self.ages)[..., None, None], self.axes
        position, velocity = self.covs[:, :axes, :axes], self.covs[:, axes:, axes:]
        shared = self.covs[:, :axes, axes:] + self.covs[:, axes:, :axes]
        straying = self.widenings[:, None, None] ** 2 * settings.variance(lead)
        return np.asarray(position + lead * shared + lead**2 * velocity + straying * np.eye(axes))

    def widths(self, seconds: ArrayLike, settings: ForecastSettings) -> Array:
        """Return a bound (times x N) on their deviations in any direction."""
        leads, axes = np.add.outer(seconds, self.ages), self.axes
        sums = np.abs(self.covs).reshape(len(self), 2, axes, 2, axes).sum(axis=4).max(axis=2)
        shared = np.abs(leads) * (sums[:, 0, 1] + sums[:, 1, 0])
        own = sums[:, 0, 0] + shared + leads**2 * sums[:, 1, 1]
        return np.asarray(np.sqrt(own + self.widenings**2 * settings.variance(leads)))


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
    name, size = "the tracks' cov", 2 * axes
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


NO_TRACKS = Tracks([], [])
