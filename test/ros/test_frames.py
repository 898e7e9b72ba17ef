"""Goals and maps in other frames. Messages are handed to the callbacks, on a clock of our own."""

import time as clock
from contextlib import suppress
from unittest.mock import Mock

import numpy as np
import pytest
from graph import graph as graph

# isort: split
from geometry_msgs.msg import PoseStamped
from mapper import cloud_message, stamped
from nav_msgs.msg import Path
from scenes import keys_of
from transforms import link
from transforms import tf2_ros as tf2_ros

from brt_planner import InputError, Planner
from brt_planner.estimation.readings import Odometry
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.flight.immediate import ImmediateExecutor
from brt_planner.flight.planner.mission import Mission
from brt_planner.ros.frames import Frames
from brt_planner.ros.inputs import maps, route

#: A time of today's size, at which a float no longer holds nanoseconds.
EPOCH = 1.8e9


@pytest.fixture(scope="module")
def hall():
    return Planner(scenario_from_document(keys_of("rooms", obstacles=[])))


class Rig:
    """A planner's inputs, and a vehicle that passes (2, 0) at 1 m/s along x."""

    def __init__(self, planner, child="imu_link", world="odom"):
        self.time, self.callbacks = 0.0, {}
        node = Mock(now=lambda: EPOCH + self.time, get_namespace=lambda: "/")
        node.setting = lambda name, default, _: name == "use_obstacles" or default
        node.numbers.return_value = ()
        node.get_publishers_info_by_topic.return_value = []
        node.create_subscription = self.subscribe
        frames = Frames(node)
        self.buffer = frames._buffer
        self.routes, self.maps = (
            route.RouteInput(node, frames),
            maps.MapInput(node, frames),
        )
        self.mission = Mission(planner, ImmediateExecutor())
        odometry = Odometry(np.ones(3), np.eye(4)[0], np.zeros(3), frame=world, child_frame=child)
        self.mission.validator.hear(EPOCH, odometry)
        for name, x in ("imu_link", 0.1), ("lidar", 0.5):
            self.buffer.set_transform_static(link("base_link", name, x=x), "")
        self.locate(0.0)

    def subscribe(self, kind, topic, callback, *_, **__):
        self.callbacks[topic] = callback
        return Mock(**{"qos_profile.depth": 0})

    def locate(self, time, drift=0.0):
        self.buffer.set_transform(link("odom", "base_link", EPOCH + time, 2 + time), "")
        self.buffer.set_transform(link("map", "odom", EPOCH + time, drift), "")

    def send_goal(self, frame, x, stamp=None):
        goal = PoseStamped(header=stamped(frame, EPOCH + self.time if stamp is None else stamp))
        goal.pose.position.x, goal.pose.position.y = float(x), 5.0
        self.callbacks["goal_pose"](goal)

    def send_cloud(self, frame, x, stamp=None):
        cloud = cloud_message(np.array([[x, 5.0, 1.0]]), frame, EPOCH + self.time)
        cloud.header.stamp = stamp or cloud.header.stamp
        self.callbacks["obstacles"](cloud)

    def poll(self):
        self.routes.poll(self.mission)
        self.maps.poll(self.mission.map, self.mission.validator)

    @property
    def goal(self):
        return pytest.approx(self.mission.routes.wanted.goal[0], abs=1e-4)

    @property
    def obstacle(self):
        (cells,) = self.mission.map.cells.occupied
        return pytest.approx((cells.low[0, 0] + cells.high[0, 0]) / 2, abs=1e-4)

    @property
    def map_fault(self):
        message = self.mission.map.status(EPOCH + self.time).message
        return message if "refused" in message else ""


@pytest.fixture
def rig_of(hall, tf2_ros, monkeypatch):
    for module in (maps, route):
        monkeypatch.setattr(module, "_PERIOD", 0.0)
    return lambda *words: Rig(hall, *words)


@pytest.mark.parametrize("world", ["odom", "map"])
@pytest.mark.parametrize("child", ["imu_link", "base_link", "not_in_tf2", ""])
def test_what_came_in_a_frame_on_the_vehicle_stays_where_it_was(rig_of, child, world):
    rig = rig_of(child, world)
    rig.send_goal("base_link", 2, stamp=0)
    rig.send_cloud("lidar", 4)
    for time in (0.0, 1.0, 2.0):
        rig.locate(time)
        rig.poll()
        assert (rig.goal, rig.obstacle) == (4, 6.5)


@pytest.mark.parametrize(("world", "other", "way"), [("odom", "map", -1), ("map", "odom", 1)])
def test_what_came_in_a_frame_on_the_ground_follows_its_corrections(rig_of, world, other, way):
    rig = rig_of("imu_link", world)
    rig.send_goal(other, 5)
    rig.send_cloud(other, 8)
    for time in (0.0, 1.0, 2.0):
        rig.locate(time, drift=time / 2)
        rig.poll()
        assert (rig.goal, rig.obstacle) == (5 + way * time / 2, 8 + way * time / 2)


def test_a_path_that_is_repeated_while_its_frame_drifts_keeps_what_was_passed(rig_of):
    rig, path = rig_of(), Path(poses=[PoseStamped() for _ in range(3)])
    for x, each in enumerate(path.poses, 4):
        each.pose.position.x, each.pose.position.y = float(x), 5.0
    for time, drift in (0.0, 0.0), (1.0, 0.05), (2.0, 0.5):
        rig.locate(time, drift)
        path.header = stamped("map", EPOCH + time)
        rig.callbacks["waypoints"](path)
        rig.poll()
        if not time:
            rig.mission.routes.advance(np.array([[3.5, 5], [4.2, 5]]), 0.3)
    assert (rig.goal, rig.mission.routes.wanted.numbers) == (5.5, (2,))


@pytest.mark.parametrize("late", [0.025, 0.15, 0.4])
def test_streams_of_clouds_and_goals_wait_for_transforms_that_lag_them(rig_of, late):
    rig = rig_of("base_link")
    for step in range(80):
        rig.time = step / 40
        rig.locate(max(rig.time - late, 0))
        if step % 4 == 0:  # Each shows a place further on, so the result tells which was taken.
            rig.send_cloud("lidar", 4)
            rig.send_goal("base_link", 2)
        rig.poll()
        assert not rig.map_fault + rig.mission.routes.refusal
    newest = np.floor(10 * (rig.time - late)) / 10
    assert (rig.goal, rig.obstacle) == (4 + newest, 6.5 + newest)


def test_a_start_waits_for_the_goals_before_it_and_not_for_the_end_of_a_stream(rig_of):
    rig, undecided = rig_of("base_link"), []
    for step in range(1, 10):
        rig.time = step / 10
        rig.locate(max(rig.time - 0.25, 0))
        rig.send_goal("base_link", 2)
        if step == 4:
            rig.routes.mark()
        rig.poll()
        undecided.append(rig.routes.is_undecided)
    assert undecided[3:] == [True] * 3 + [False] * 3


def test_a_cloud_stamped_exactly_like_the_newest_transform_is_placed_at_once(rig_of):
    rig = rig_of("base_link")
    for step in range(1, 20):
        rig.time = step / 10
        moved = link("odom", "base_link", EPOCH + rig.time, step)
        moved.header.stamp.nanosec += 13 * step
        rig.buffer.set_transform(moved, "")
        rig.send_cloud("lidar", 0, moved.header.stamp)
        rig.poll()
        assert rig.obstacle == step + 0.5


def test_what_waits_in_vain_is_refused_and_a_map_is_taken_when_its_transform_comes(rig_of):
    rig = rig_of("base_link")
    rig.time = 0.1
    rig.send_goal("base_link", 2)
    rig.send_cloud("lidar", 4)
    rig.poll()
    assert not rig.map_fault + rig.mission.routes.refusal
    rig.time = 1.2
    rig.poll()
    assert "would require extrapolation" in rig.map_fault
    assert "tf2 cannot take 'base_link' into 'odom'" in rig.mission.routes.refusal
    rig.locate(1.2)
    rig.poll()
    assert (rig.map_fault, rig.obstacle, rig.goal) == ("", 6.6, 3)


def test_a_node_that_was_too_busy_to_read_tf_catches_up_at_the_lookup(graph, tf2_ros):
    graph.node.setting = lambda name, default, _: default
    frames, links = Frames(graph.node), tf2_ros.TransformBroadcaster(graph.node)
    world = Mock(frame="odom", child_frame="base_link", **{"check_frame.side_effect": InputError})
    graph.until(links.pub_tf.get_subscription_count)
    for step in range(50):
        links.sendTransform(link("odom", "base_link", EPOCH + step, step))
    pose, deadline = None, clock.monotonic() + 60
    while pose is None and clock.monotonic() < deadline:  # No callback runs.
        with suppress(InputError):
            pose, _ = frames.pose(stamped("base_link", EPOCH + 49), world)
    assert pose.translation[0] == 49
