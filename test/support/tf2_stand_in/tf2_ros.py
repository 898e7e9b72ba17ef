"""A stand-in for tf2_ros, which has no wheel. Its names and rules are those of ros2/geometry2.

Transforms travel one by one on `tf` and `tf_static`, as there is no `tf2_msgs` either. A lookup
takes the nearest sample and does not interpolate.
"""

from collections import defaultdict

import numpy as np
from geometry_msgs.msg import Quaternion, TransformStamped, Vector3
from rclpy.qos import DurabilityPolicy, QoSProfile
from scipy.spatial.transform import Rotation


class TransformException(Exception):
    pass


class Buffer:
    def __init__(self):
        self.parents, self.samples = {}, defaultdict(dict)

    def set_transform(self, link):
        shift, turn, matrix = link.transform.translation, link.transform.rotation, np.eye(4)
        matrix[:3, :3] = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_matrix()
        matrix[:3, 3] = shift.x, shift.y, shift.z
        self.parents[link.child_frame_id], stamp = link.header.frame_id, link.header.stamp
        self.samples[link.child_frame_id][stamp.sec + 1e-9 * stamp.nanosec] = matrix

    def all_frames_as_yaml(self):
        entries = (f"{child}: \n  parent: '{parent}'\n" for child, parent in self.parents.items())
        return "".join(entries) or "[]"

    def lookup_transform(self, target_frame, source_frame, time):
        (root, target), (other, source) = (
            self.from_root(frame, 1e-9 * time.nanoseconds) for frame in (target_frame, source_frame)
        )
        if root != other:
            raise TransformException("they are not part of the same tree")
        matrix, found = np.linalg.inv(target) @ source, TransformStamped()
        x, y, z, w = Rotation.from_matrix(matrix[:3, :3]).as_quat()
        found.transform.rotation = Quaternion(x=x, y=y, z=z, w=w)
        found.transform.translation = Vector3(**dict(zip("xyz", matrix[:3, 3], strict=True)))
        return found

    def from_root(self, frame, time):
        matrix = np.eye(4)
        while frame in self.parents:
            times = np.array(list(self.samples[frame]))
            if time > times.max() + 1e-6:
                raise TransformException("Lookup would require extrapolation into the future")
            at = times[np.abs(times - time).argmin()] if time else times.max()
            matrix, frame = self.samples[frame][at] @ matrix, self.parents[frame]
        return frame, matrix


class TransformListener:
    def __init__(self, buffer, node):
        node.create_subscription(TransformStamped, "tf", buffer.set_transform, 100)


class StaticTransformBroadcaster:
    def __init__(self, node):
        qos = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.pub_tf = node.create_publisher(TransformStamped, "tf_static", qos)

    def sendTransform(self, transform):
        self.pub_tf.publish(transform)
