"""Estimates and grids from ROS messages. Those of rclpy and of rosbags have the same attributes."""

from dataclasses import replace
from typing import Any

import numpy as np

from brt_planner.estimation.readings import Odometry
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scene.occupancy import OccupancyMap
from brt_planner.problem.transform import Transform


def read_pose_stamped(message: Any) -> Odometry:
    """Return a `PoseStamped` as odometry with no velocity."""
    return replace(_read_pose(message.header, message.pose), is_pose=True)


def read_odometry(message: Any) -> Odometry:
    """Return the linear parts of an `Odometry`, and its orientation."""
    return replace(
        _read_pose(message.header, message.pose.pose),
        velocity=xyz(message.twist.twist.linear),
        position_cov=linear_block(message.pose.covariance),
        velocity_cov=linear_block(message.twist.covariance),
        child_frame=message.child_frame_id,
    )


def read_grid(message: Any, threshold: float) -> OccupancyMap:
    """Return an `OccupancyGrid`, or raise `InputError` if its sizes disagree."""
    info = message.info
    cells = np.asarray(message.data, np.int8)
    if cells.size != info.width * info.height:
        raise InputError(f"it has {cells.size} cells, not {info.width} x {info.height}")
    origin = read_transform(info.origin.position, info.origin.orientation).planar()
    # The resolution comes in single precision, whose error would add up along a row.
    resolution = float(f"{info.resolution:.7g}")
    rows = cells.reshape(info.height, info.width)
    return OccupancyMap.of_values(rows, resolution, origin, threshold)


def read_transform(position: Any, rotation: Any) -> Transform:
    """Return a pose or a transform, or raise `InputError` if it is not finite."""
    return Transform.of(xyz(position), np.append(xyz(rotation), rotation.w))


def xyz(value: Any) -> Array:
    """Return a point or a vector as three numbers."""
    return np.array([value.x, value.y, value.z], float)


def seconds(stamp: Any) -> float:
    """Return a stamp in seconds."""
    return float(stamp.sec + 1e-9 * stamp.nanosec)


def linear_block(covariance: Any) -> Array:
    """Return the part of a message's 6 x 6 covariance that is not about angles."""
    return np.array(covariance, float).reshape(6, 6)[:3, :3]


def _read_pose(header: Any, pose: Any) -> Odometry:
    turn = np.append(pose.orientation.w, xyz(pose.orientation))
    stamp = seconds(header.stamp)
    return Odometry(xyz(pose.position), turn, np.zeros(3), stamp=stamp, frame=header.frame_id)
