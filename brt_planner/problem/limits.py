"""Half-space limits on the state and the control."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brt_planner.problem.gaussian import Array


@dataclass(frozen=True, eq=False)
class Bands:
    """The set lower ≤ rows·x ≤ upper, with distinct unit rows. A bound may be infinite."""

    rows: Array
    lower: Array
    upper: Array

    def __len__(self) -> int:
        return len(self.rows)


@dataclass(frozen=True, eq=False)
class HalfSpaces:
    """The set a·x ≤ b, one row for each name. There may be no rows."""

    a: Array
    b: Array
    names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.b)

    @cached_property
    def bands(self) -> Bands:
        """The same set with parallel rows merged, which halves the size of most programs."""
        leading = self.a[np.arange(len(self)), (self.a != 0).argmax(axis=1)]
        factor = np.linalg.norm(self.a, axis=1) * np.sign(leading)
        rows, band = np.unique(self.a / factor[:, None] + 0.0, axis=0, return_inverse=True)
        band, bound = band.ravel(), self.b / factor
        lower, upper = np.full(len(rows), -np.inf), np.full(len(rows), np.inf)
        np.maximum.at(lower, band[factor < 0], bound[factor < 0])
        np.minimum.at(upper, band[factor > 0], bound[factor > 0])
        return Bands(rows[::-1].copy(), lower[::-1].copy(), upper[::-1].copy())

    def box(self) -> tuple[Array, Array]:
        """Return the lower and upper bounds set by the rows that involve one entry alone."""
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = self.b[:, None] / self.a
        alone = (np.count_nonzero(self.a, axis=1) == 1)[:, None]
        lower = np.max(ratio, axis=0, where=alone & (self.a < 0), initial=-np.inf)
        upper = np.min(ratio, axis=0, where=alone & (self.a > 0), initial=np.inf)
        return lower, upper

    def half_widths(self) -> Array:
        """Return half the width of `box` for each entry: infinite where it is open."""
        lower, upper = self.box()
        return (upper - lower) / 2


@dataclass(frozen=True, eq=False)
class Limits:
    """Every limit of a scenario, as half-spaces.

    Attributes:
        state: Velocity, acceleration and general limits, and the faces of the workspace moved
            in by the vehicle's radius.
        control: Jerk and general limits.
        workspace: The min and max corners (2 x axes) as the user gave them, or None. An axis
            that is open has infinite bounds.
    """

    state: HalfSpaces
    control: HalfSpaces
    workspace: Array | None = None

    def clip(self, u: Array) -> Array:
        """Bring controls (..., m) inside the limits.

        Each entry is clipped to its own bounds. A control still outside a general half-space
        is then shrunk toward zero.
        """
        clipped = np.clip(u, *self.control.box())
        usable = self.control.b > 0
        load = clipped @ self.control.a[usable].T / self.control.b[usable]
        return np.asarray(clipped / np.max(load, axis=-1, initial=1.0, keepdims=True))
