"""Half-space limits on the state and the control."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.problem.errors import InputError, needs_axes
from brt_planner.problem.gaussian import Array, as_magnitudes
from brt_planner.problem.scene.occupancy import OccupancyMap
from brt_planner.problem.scene.voxels import VoxelMap
from brt_planner.problem.system import LinearSystem

#: Half-spaces aᵀx ≤ b, as pairs (a, b).
Rows = tuple[tuple[tuple[float, ...], float], ...]
#: One half-space, as a, b and its name in messages.
_Named = tuple[Array, float, str]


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
        band = band.ravel()
        bound = self.b / factor
        lower = np.full(len(rows), -np.inf)
        upper = np.full(len(rows), np.inf)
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
        return self._half_widths.copy()

    @cached_property
    def _half_widths(self) -> Array:
        lower, upper = self.box()
        return (upper - lower) / 2


@dataclass(frozen=True, eq=False)
class Limits:
    """A scenario's limits as the user gave them, and the named half-spaces that follow.

    Attributes:
        radius: The vehicle's. A scenario keeps this, `system` and `map` equal to its own.
        corners: The workspace's min and max, as two rows. By default it is the map's extent, and it
            never reaches beyond a map whose unknown space is blocked.
        state: Velocity, acceleration and general limits, and the faces of the workspace moved
            in by the vehicle's radius.
        control: Jerk and general limits.
        workspace: The min and max corners (2 x axes), infinite on an open axis, or None.
    """

    system: LinearSystem
    radius: float
    map: OccupancyMap | VoxelMap | None
    jerk: ArrayLike | None = None
    acceleration: ArrayLike | None = None
    velocity: ArrayLike | None = None
    corners: Array | None = None
    state_rows: Rows = ()
    control_rows: Rows = ()
    state: HalfSpaces = field(init=False)
    control: HalfSpaces = field(init=False)
    workspace: Array | None = field(init=False)

    def __post_init__(self) -> None:
        system = self.system
        units = np.eye(system.n)
        workspace = self._workspace()
        state = [
            *self._symmetric("velocity", units[system.velocity]),
            *self._symmetric("acceleration", units[system.acceleration]),
            *_general(self.state_rows, "limits.state", system.n),
            *(() if workspace is None else self._faces(workspace)),
        ]
        control = self._symmetric("jerk", np.eye(system.m))
        control += _general(self.control_rows, "limits.control", system.m)
        vars(self).update(
            state=_stack(state, system.n, "state"),
            control=_stack(control, system.m, "control"),
            workspace=workspace,
        )

    def clip(self, u: Array) -> Array:
        """Bring controls (..., m) inside the limits.

        Each entry is clipped to its own bounds. A control still outside a general half-space
        is then shrunk toward zero.
        """
        clipped = np.clip(u, *self.control.box())
        usable = self.control.b > 0
        load = clipped @ self.control.a[usable].T / self.control.b[usable]
        return np.asarray(clipped / np.max(load, axis=-1, initial=1.0, keepdims=True))

    def _symmetric(self, name: str, units: Array) -> list[_Named]:
        if (given := getattr(self, name)) is None:
            return []
        if not len(units):
            raise needs_axes(f"limits.{name}")
        sizes = as_magnitudes(given, len(units), f"limits.{name}", zero=False)
        labels = "xyz" if self.system.axes else [f"u[{index}]" for index in range(len(units))]
        return [
            (sign * unit, size, f"the {name} limit of {size:g} in {mark}{label}")
            for unit, size, label in zip(units, sizes, labels, strict=False)
            for sign, mark in ((1, "+"), (-1, "-"))
        ]

    def _workspace(self) -> Array | None:
        """Return the workspace's corners: those given, or else the map's."""
        given = self.corners
        if given is None and self.map is not None:
            given = self.map.extent
        if given is None:
            return None
        if given.shape[1] > self.system.axes:
            raise needs_axes("limits.workspace")
        corners = np.c_[given, [-np.inf, np.inf]][:, : self.system.axes]
        if isinstance(self.map, VoxelMap) and self.map.unknown and self.map.extent is not None:
            corners = corners.clip(*self.map.extent)
        if (corners[1] - corners[0] <= 2 * self.radius).any():
            raise InputError(f"the workspace is too narrow for a vehicle_radius of {self.radius:g}")
        return corners

    def _faces(self, workspace: Array) -> list[_Named]:
        """Return the workspace's faces, or a rotated map's edges, moved in by the radius."""
        radius = self.radius
        units = self.system.state(np.eye(self.system.axes))
        if self.corners is None and isinstance(self.map, OccupancyMap) and self.map.origin[2]:
            outline = self.map.corners()
            along = np.roll(outline, -1, axis=0) - outline
            outward = along[:, ::-1] * (1, -1) / np.linalg.norm(along, axis=1, keepdims=True)
            sides = ("bottom", "right", "top", "left")
            return [
                (a @ units[:2], a @ at - radius, f"the map's {side} edge")
                for a, at, side in zip(outward, outline, sides, strict=True)
            ]
        return [
            (sign * unit, sign * at - radius, f"the workspace's face {name} = {at:g}")
            for unit, ends, name in zip(units, workspace.T, "xyz", strict=False)
            for sign, at in zip((-1, 1), ends, strict=True)
            if np.isfinite(at)
        ]


def _general(rows: Rows, key: str, size: int) -> list[_Named]:
    for index, (a, _) in enumerate(rows):
        if len(a) != size:
            raise InputError(f"{key}[{index}].a must have {size} numbers, not {len(a)}")
        if not any(a):
            raise InputError(f"{key}[{index}].a must not be all zero")
    return [(np.array(a), b, f"{key}[{index}]") for index, (a, b) in enumerate(rows)]


def _stack(rows: list[_Named], size: int, kind: str) -> HalfSpaces:
    a = np.reshape([row[0] for row in rows], (-1, size)) + 0.0
    spaces = HalfSpaces(a, np.array([row[1] for row in rows]), tuple(row[2] for row in rows))
    lower, upper = spaces.box()
    if (lower >= upper).any():
        entry = int(np.argmax(lower >= upper))
        raise InputError(
            f"limits.{kind} leaves no room: entry {entry} must be at least {lower[entry]:g} and "
            f"at most {upper[entry]:g}"
        )
    return spaces
