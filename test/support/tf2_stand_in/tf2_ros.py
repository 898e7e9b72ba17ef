"""A stand-in for tf2_ros, which has no wheel. The tests that use it pass on the real one too.

As there, times are whole nanoseconds, a lookup interpolates between two samples and never beyond
them, a static link holds at all times, and time 0 is the newest that all links of a chain share.
Transforms travel one by one on `tf` and `tf_static`, as there is no `tf2_msgs` either.
"""

from collections import defaultdict

import numpy as np
from geometry_msgs.msg import Quaternion, TransformStamped, Vector3
from rclpy.qos import DurabilityPolicy, QoSProfile
from scipy.spatial.transform import Rotation

STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class TransformException(Exception):
    pass


class Buffer:
    def __init__(self):
        self.parents, self.samples, self.static = {}, defaultdict(dict), set()

    def set_transform(self, link, authority):
        shift, turn, stamp = link.transform.translation, link.transform.rotation, link.header.stamp
        values = np.array([shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w])
        self.parents[link.child_frame_id] = link.header.frame_id
        self.samples[link.child_frame_id][stamp.sec * 10**9 + stamp.nanosec] = values

    def set_transform_static(self, link, authority):
        self.static.add(link.child_frame_id)
        self.samples[link.child_frame_id].clear()
        self.set_transform(link, authority)

    def all_frames_as_yaml(self):
        entry = "{}: \n  parent: '{}'\n  broadcaster: 'default_authority'\n  rate: 10.000\n"
        return "".join(entry.format(*link) for link in self.parents.items()) or "[]"

    def lookup_transform(self, target_frame, source_frame, time):
        target, source = self.lineage(target_frame), self.lineage(source_frame)
        if target[-1] != source[-1]:
            raise TransformException("they are not part of the same tree")
        links = set(target) ^ set(source)
        newest = min((max(self.samples[each]) for each in links - self.static), default=0)
        poses = [np.eye(4), np.eye(4)]
        for side, lineage in enumerate([target, source]):
            for link in filter(links.__contains__, lineage):
                poses[side] = self.pose(link, time.nanoseconds or newest) @ poses[side]
        matrix, found = np.linalg.inv(poses[0]) @ poses[1], TransformStamped()
        x, y, z, w = Rotation.from_matrix(matrix[:3, :3]).as_quat()
        found.transform.rotation = Quaternion(x=x, y=y, z=z, w=w)
        found.transform.translation = Vector3(**dict(zip("xyz", matrix[:3, 3], strict=True)))
        return found

    def lineage(self, frame):
        return [frame, *self.lineage(self.parents[frame])] if frame in self.parents else [frame]

    def pose(self, link, time):
        samples = self.samples[link]
        time = max(samples) if link in self.static else time
        if not min(samples) <= time <= max(samples):
            raise TransformException("Lookup would require extrapolation")
        before, after = max(t for t in samples if t <= time), min(t for t in samples if t >= time)
        share = (time - before) / max(after - before, 1)
        values, matrix = (1 - share) * samples[before] + share * samples[after], np.eye(4)
        matrix[:3, :3], matrix[:3, 3] = Rotation.from_quat(values[3:]).as_matrix(), values[:3]
        return matrix


class TransformListener:
    def __init__(self, buffer, node):
        self.tf_sub = node.create_subscription(
            TransformStamped, "tf", lambda link: buffer.set_transform(link, ""), 100
        )
        self.tf_static_sub = node.create_subscription(
            TransformStamped, "tf_static", lambda m: buffer.set_transform_static(m, ""), STATIC
        )


class TransformBroadcaster:
    def __init__(self, node):
        self.pub_tf = node.create_publisher(TransformStamped, "tf", 100)

    def sendTransform(self, transform):
        self.pub_tf.publish(transform)


class StaticTransformBroadcaster(TransformBroadcaster):
    def __init__(self, node):
        self.pub_tf = node.create_publisher(TransformStamped, "tf_static", STATIC)
