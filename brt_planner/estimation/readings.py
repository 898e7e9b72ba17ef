"""The forms in which a state estimate arrives, and the repair of their covariances."""

import math
from dataclasses import dataclass, field

import numpy as np
from transforms3d.euler import quat2euler
from transforms3d.quaternions import quat2mat

from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array

#: Larger variances all mean the same: the estimator has no idea.
_LARGEST_VARIANCE = 1e6


def _unknown() -> Array:
    return np.zeros((3, 3))


@dataclass(frozen=True, eq=False)
class FullState:
    """An estimate of the whole state, in the scenario's own coordinates. Nothing is checked."""

    mean: Array
    cov: Array | None = None


@dataclass(frozen=True, eq=False)
class Odometry:
    """Pose and velocity in three dimensions, as a driver sent them. Nothing is checked.

    Attributes:
        orientation: The quaternion (w, x, y, z) that turns `child_frame` into `frame`.
        velocity: In `child_frame`, like its covariance.
        stamp: When it was measured, in seconds. Zero if unknown.
        is_pose: Whether it is a pose alone, as from motion capture. `velocity` is then not read.
    """

    position: Array
    orientation: Array
    velocity: Array
    position_cov: Array = field(default_factory=_unknown)
    velocity_cov: Array = field(default_factory=_unknown)
    stamp: float = 0.0
    frame: str = ""
    child_frame: str = "base_link"
    is_pose: bool = False

    def rotation(self) -> Array:
        """Return the matrix of `orientation`, or raise `InputError` if that is no rotation."""
        if not 0.9 < math.hypot(*self.orientation) < 1.1:
            raise InputError("its orientation is not a unit quaternion")
        return np.asarray(quat2mat(self.orientation))

    def yaw(self) -> float:
        """Return where the nose points, in radians from east. It is 0 with no orientation."""
        return float(quat2euler(self.orientation.tolist())[2])


@dataclass(frozen=True, eq=False)
class Acceleration:
    """Acceleration without gravity, in the odometry's world frame or in its child frame."""

    value: Array
    cov: Array = field(default_factory=_unknown)
    frame: str = ""


class Reset:
    """The estimator reports a reset, so the next estimate counts as a jump, however small."""


Reading = FullState | Odometry | Acceleration | Reset


@dataclass(frozen=True, eq=False)
class Sample:
    """A checked estimate: the first entries of the state, all or all but the accelerations.

    Attributes:
        is_pose: Whether the position alone was measured. The velocity is then the poses' slope,
            which serves only to start a filter and to notice a jump.
        resets: How many times the estimator had been reset by then.
    """

    time: float
    values: Array
    cov: Array
    from_odometry: bool
    is_pose: bool = False
    resets: int = 0

    @property
    def measured(self) -> int:
        """How many of the values were measured."""
        return len(self.values) // 2 if self.is_pose else len(self.values)


def repaired(cov: Array, default: Array) -> Array:
    """Return a valid covariance for whatever a driver sent.

    A variance that is zero, negative or NaN is unknown, and is taken from `default` (a
    diagonal). As in ROS, −1 in the first entry makes them all unknown. Asymmetry is averaged
    away, and negative eigenvalues are raised to zero.
    """
    known = (np.diag(cov) > 0) & (cov[0, 0] != -1)
    bounded = np.nan_to_num(cov).clip(-_LARGEST_VARIANCE, _LARGEST_VARIANCE)
    kept = np.where(np.outer(known, known), (bounded + bounded.T) / 2, 0.0)
    return positive_part(kept + np.diag(np.where(known, 0.0, default)))


def in_world(cov: Array, rotation: Array, default: Array) -> Array:
    """Return a 3 x 3 covariance repaired, rotated, and cut to the axes that `default` has."""
    axes = len(default)
    if not cov.any():
        return np.diag(default)
    variances = cov.diagonal().tolist()
    if np.count_nonzero(cov) == 3 and all(0 < each < _LARGEST_VARIANCE for each in variances):
        return np.asarray(rotation @ cov @ rotation.T)[:axes, :axes]  # There is nothing to repair.
    # Drivers mark an axis they do not use with a huge variance, which a tilt would spread.
    used = (np.arange(3) < axes) | (np.diag(cov) < _LARGEST_VARIANCE)
    if not (np.diag(cov)[used] > 0).any() or cov[0, 0] == -1:
        return np.diag(default)
    whole = repaired(np.where(np.outer(used, used), cov, 0.0), np.resize(default, 3))
    return np.asarray(rotation @ whole @ rotation.T)[:axes, :axes]


def positive_part(matrix: Array) -> Array:
    """Return a symmetric matrix with its negative eigenvalues raised to zero."""
    values, vectors = np.linalg.eigh(matrix)
    return matrix if values[0] >= 0 else np.asarray(vectors * values.clip(min=0) @ vectors.T)
