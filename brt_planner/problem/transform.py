"""Rigid transforms between frames."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, as_array

#: Two transforms are alike if their shifts differ by less than this, in metres.
_ALIKE_SHIFT = 0.01
#: Their rotations must also differ by less than this, in radians: the same shift at 20 m.
_ALIKE_TURN = 5e-4
#: The most that a frame which should be level may tilt, in radians.
_LARGEST_TILT = 0.1


@dataclass(frozen=True, eq=False)
class Transform:
    """Takes points of a source frame into a target frame: the source's pose in the target."""

    translation: Array = field(default_factory=lambda: np.zeros(3))
    rotation: Array = field(default_factory=lambda: np.eye(3))

    @staticmethod
    def of(translation: ArrayLike, turn: ArrayLike) -> "Transform":
        """Return the transform with a turn of (yaw), (yaw, pitch, roll) or (qx, qy, qz, qw).

        A quaternion of zeros, as in a message that nobody filled in, is no turn.

        Raises:
            InputError: A value is not finite.
        """
        shift = as_array(translation, "its position")
        angles = as_array(turn, "its orientation")
        if not angles.any():
            return Transform(shift)
        if len(angles) == 4:
            return Transform(shift, Rotation.from_quat(angles / np.abs(angles).max()).as_matrix())
        yaw_pitch_roll = np.append(angles, (0, 0))[:3]
        return Transform(shift, Rotation.from_euler("ZYX", yaw_pitch_roll).as_matrix())

    @staticmethod
    def of_planar(x: float, y: float, yaw: float) -> "Transform":
        """Return a transform within the plane, or raise `InputError` if it is not finite."""
        return Transform.of([x, y, 0], [yaw])

    def __call__(self, points: Array) -> Array:
        """Return points (..., 3) of the source frame in the target frame."""
        return np.asarray(points @ self.rotation.T + self.translation)

    def after(self, first: "Transform") -> "Transform":
        """Return the transform that applies `first`, and then this one."""
        return Transform(self(first.translation), self.rotation @ first.rotation)

    def is_like(self, other: "Transform") -> bool:
        """Whether the two differ too little to matter."""
        moved = np.abs(self.translation - other.translation).max()
        turned = np.abs(self.rotation - other.rotation).max()
        return bool(moved < _ALIKE_SHIFT and turned < _ALIKE_TURN)

    def planar(self) -> tuple[float, float, float]:
        """Return its x, y and yaw.

        Raises:
            InputError: It is far from level.
        """
        if (tilt := np.arccos(min(self.rotation[2, 2], 1.0))) > _LARGEST_TILT:
            raise InputError(f"it is tilted by {np.degrees(tilt):.0f}° from the world frame")
        x, y, _ = self.translation
        return x, y, np.arctan2(self.rotation[1, 0], self.rotation[0, 0])
