"""Conversion between ROS messages and the values of the flight code."""

from array import array

import numpy as np
from builtin_interfaces.msg import Duration, Time
from geometry_msgs.msg import (
    AccelWithCovarianceStamped,
    Point,
    PoseStamped,
    Quaternion,
    Twist,
    Vector3,
    Vector3Stamped,
)
from geometry_msgs.msg import Transform as TransformMessage
from nav_msgs.msg import Odometry as OdometryMessage
from nav_msgs.msg import Path
from std_msgs.msg import Float64MultiArray, Header
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from brt_planner.estimation import ros_readings
from brt_planner.estimation.readings import Acceleration, Odometry
from brt_planner.estimation.ros_readings import xyz as xyz
from brt_planner.estimation.validator import OTHER_CLOCK
from brt_planner.flight.policy import TimedPolicy
from brt_planner.flight.tick import Tick, decode_tick
from brt_planner.problem.gaussian import Array
from brt_planner.problem.system import LinearSystem


def header(seconds: float, frame: str) -> Header:
    """Return a header. With no frame known, the world is called `map`."""
    return Header(stamp=Time(**_split(seconds)), frame_id=frame or "map")


def read_stamp(header: Header) -> float:
    """Return a header's time in seconds."""
    return ros_readings.seconds(header.stamp)


def measurement_time(header: Header, now: float) -> float:
    """Return a header's time, or `now` if the stamp is zero or from another clock."""
    stamp = read_stamp(header)
    return stamp if stamp and 0 <= now - stamp < OTHER_CLOCK else now


def point(values: Array) -> Point:
    """Return up to three numbers as a point."""
    return Point(**_named(values))


def vector(values: Array) -> Vector3:
    """Return up to three numbers as a vector."""
    return Vector3(**_named(values))


def stamped_vector(values: Array, seconds: float, frame: str) -> Vector3Stamped:
    """Return up to three numbers as a stamped vector."""
    return Vector3Stamped(header=header(seconds, frame), vector=vector(values))


def floats_message(values: Array) -> Float64MultiArray:
    """Return an array as a flat list, by rows."""
    return Float64MultiArray(data=array("d", np.asarray(values, float).tobytes()))


def read_floats(message: Float64MultiArray) -> Array:
    """Return the numbers of a flat list."""
    return np.array(message.data, float)


def tick_message(tick: Tick) -> Float64MultiArray:
    """Return a tick as its time, its mode, its policy's start and its state."""
    return floats_message(np.append([tick.time, tick.mode, tick.policy_start], tick.state))


def read_report(message: Float64MultiArray, size: int) -> Tick | None:
    """Return the tick in a report, or None if it is not one for a state of this size."""
    return decode_tick(read_floats(message), size)


def odometry_message(odometry: Odometry, seconds: float) -> OdometryMessage:
    """Return odometry as a message with this stamp."""
    message = OdometryMessage(
        header=header(seconds, odometry.frame), child_frame_id=odometry.child_frame
    )
    message.pose.pose.position = point(odometry.position)
    w, x, y, z = map(float, odometry.orientation)
    message.pose.pose.orientation = Quaternion(w=w, x=x, y=y, z=z)
    message.twist.twist.linear = vector(odometry.velocity)
    message.pose.covariance = np.pad(odometry.position_cov, (0, 3)).ravel()
    message.twist.covariance = np.pad(odometry.velocity_cov, (0, 3)).ravel()
    return message


def read_acceleration(message: AccelWithCovarianceStamped) -> Acceleration:
    """Return the linear part of an acceleration message."""
    cov = ros_readings.linear_block(message.accel.covariance)
    return Acceleration(xyz(message.accel.accel.linear), cov, message.header.frame_id)


def trajectory_message(
    policy: TimedPolicy, system: LinearSystem, frame: str
) -> MultiDOFJointTrajectory:
    """Return the means of a policy, stamped with its start."""
    points = [
        MultiDOFJointTrajectoryPoint(
            transforms=[TransformMessage(translation=vector(p))],
            velocities=[Twist(linear=vector(v))],
            accelerations=[Twist(linear=vector(a))],
            time_from_start=Duration(**_split(k * policy.dt)),
        )
        for k, (p, v, a) in enumerate(map(system.split, policy.controller.mean))
    ]
    return MultiDOFJointTrajectory(
        header=header(policy.start, frame), joint_names=["base_link"], points=points
    )


def path_message(policy: TimedPolicy, system: LinearSystem, frame: str) -> Path:
    """Return the mean positions of a policy, each stamped with its time."""
    path = Path(header=header(policy.start, frame))
    for k, mean in enumerate(policy.controller.mean):
        pose = PoseStamped(header=header(policy.start + k * policy.dt, frame))
        pose.pose.position = point(mean[system.position])
        path.poses.append(pose)
    return path


def _named(values: Array) -> dict[str, float]:
    return dict(zip("xyz", map(float, values), strict=False))


def _split(seconds: float) -> dict[str, int]:
    sec, nanosec = divmod(round(max(seconds, 0.0) * 1e9), 10**9)
    return {"sec": sec, "nanosec": nanosec}
