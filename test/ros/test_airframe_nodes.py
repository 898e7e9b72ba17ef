"""The airframe's nodes as separate processes over real DDS, on a clock that waits for them."""

import signal
import time
from xml.etree import ElementTree

import numpy as np
import pytest
from autopilot import Autopilot
from graph import graph as graph
from scipy.spatial.transform import Rotation

# isort: split
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Vector3Stamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import MultiDOFJointTrajectory

from brt_planner.ros.messages import header, point, read_stamp, stamped_vector, vector, xyz
from brt_planner.sim.mujoco_body import MujocoBody
from brt_planner.vehicle.airframe import load_airframe

pytestmark = pytest.mark.slow

AIRFRAME = load_airframe()
EPOCH = 100.0
ACCEL = Vector3Stamped, "setpoint_accel/accel"
TRAJECTORY = MultiDOFJointTrajectory, "setpoint_trajectory/local"


def odometry_of(body):
    """As MAVROS and Gazebo send it: the twist in the body frame, and no covariance."""
    state = body.measure()
    message = Odometry(header=header(EPOCH + body.time, "map"), child_frame_id="base_link")
    message.pose.pose.position = point(state.position)
    turn = message.pose.pose.orientation
    turn.x, turn.y, turn.z, turn.w = Rotation.from_matrix(state.attitude).as_quat().tolist()
    message.twist.twist.linear = vector(state.attitude.T @ state.velocity)
    message.twist.twist.angular = vector(state.angular_velocity)
    return message


def odometry_from(sample):
    """The same for the stand-in autopilot's vehicle."""
    message = Odometry(header=header(EPOCH + sample["stamp"], "map"), child_frame_id="base_link")
    message.pose.pose.position = point(sample["position"])
    turn = message.pose.pose.orientation
    turn.w, turn.x, turn.y, turn.z = sample["attitude"].tolist()
    attitude = Rotation.from_quat(np.roll(sample["attitude"], -1))
    message.twist.twist.linear = vector(attitude.inv().apply(sample["velocity"]))
    return message


class Lockstep:
    """Publishes /clock, and lets no stream that is running fall behind it."""

    def __init__(self, graph):
        self.graph, self.now = graph, EPOCH
        self._clock = graph.node.create_publisher(Clock, "/clock", 1)

    def tick(self, now, streams):
        """`streams` pairs lists of stamped messages with their periods. One may stop for good."""
        before, self.now = self.now, now
        self._clock.publish(Clock(clock=header(now, "").stamp))
        self.graph.executor.spin_once(timeout_sec=0.002)
        for heard, period in streams:
            if heard and before - read_stamp(heard[-1].header) < period - 1e-4:
                deadline = time.monotonic() + 1.5
                while (
                    now - read_stamp(heard[-1].header) > period - 1e-4
                    and time.monotonic() < deadline
                ):
                    self.graph.executor.spin_once(timeout_sec=0.02)

    def says(self, name, words):
        return any(words in status.message for status in self.graph.statuses[name][-1:])


class Mavros(Lockstep):
    """MAVROS's topics, QoS and heartbeat report, in front of the stand-in autopilot."""

    def __init__(self, graph, position, **options):
        super().__init__(graph)
        node, qos = graph.node, qos_profile_sensor_data
        self.px4, self.sensing, self.path = Autopilot(position, **options), True, []
        self.setpoints = []
        for kind, topic in (ACCEL, TRAJECTORY):
            node.create_subscription(kind, f"mavros/{topic}", self.setpoints.append, qos)
        self.jerks = graph.listen(Vector3Stamped, "command/jerk")
        self._odometry = node.create_publisher(Odometry, "mavros/local_position/odom", qos)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 1)
        self._taken = 0

    def step(self):
        if len(self.setpoints) > self._taken:
            self._taken = len(self.setpoints)
            self.px4.hear_setpoint(*self._read(self.setpoints[-1]))
        self.px4.run_until(self.px4.body.time + 0.02)
        self.path.append(self.px4.body.position)
        if self.sensing and len(self.path) % 5 in (0, 2, 4):  # 30 Hz, as PX4's default
            self._odometry.publish(odometry_from(self.px4.body.measure()))
        if report := self.px4.report():
            reports = [
                self._heartbeat(1, report),
                self._heartbeat(2, {**report, "Mode": "OFFBOARD"}),
            ]
            self._diagnostics.publish(DiagnosticArray(status=reports))
        self.tick(EPOCH + self.px4.body.time, [(self.setpoints, 0.02), (self.jerks, 0.12)])

    def until(self, condition):
        self.graph.until(lambda: self.step() or condition())

    def run(self, seconds):
        end = self.now + seconds
        self.until(lambda: self.now >= end)

    def _read(self, message):
        if isinstance(message, Vector3Stamped):
            return xyz(message.vector), None
        (only,) = message.points
        (pose,) = only.transforms
        # A position or a velocity would add PX4's own feedback.
        assert np.isnan(xyz(pose.translation)).all()
        assert not only.velocities
        return xyz(only.accelerations[0].linear), 2 * np.arctan2(pose.rotation.z, pose.rotation.w)

    def _heartbeat(self, system, report):
        values = [KeyValue(key=key, value=value) for key, value in report.items()]
        name, hardware = "mavros: Heartbeat", f"uas:///uas{system}"
        return DiagnosticStatus(name=name, hardware_id=hardware, values=values)


def test_px4_is_streamed_to_flown_and_handed_back(graph, rooms, rooms_tree_file):
    settings = {"tree": str(rooms_tree_file), "use_sim_time": True}
    for name in ("px4", "planner", "control"):
        graph.start(name, **settings)
    graph.until_says("px4", "waiting for the autopilot's odometry")
    mavros = Mavros(graph, [6.0, 5.0, 2.0])
    px4 = mavros.px4
    px4.body.yaw = 1.0

    # The stream comes first, and another vehicle's mode or an early start sets nothing off.
    mavros.until(
        lambda: mavros.says("px4", "switch to offboard") and mavros.says("planner", "ready")
    )
    mavros.until(lambda: mavros.says("control", "standing by"))
    mavros.run(0.3)
    assert not graph.call("brt_planner/start").success
    assert px4.mode == "POSCTL"
    assert not graph.node.get_client_names_and_types_by_node("brt_px4", f"/{graph.namespace}")

    assert px4.request_offboard()
    mavros.until(lambda: mavros.says("control", "hovering"))
    mavros.run(1.5)
    assert np.abs(np.array(mavros.path) - [6, 5, 2]).max() < 0.8

    assert graph.call("brt_planner/start").success
    mavros.until(lambda: mavros.says("control", "holding the goal"))
    path = np.array(mavros.path)
    assert path[-1] == pytest.approx([*rooms.goal.mean[:2], 2], abs=0.4)
    assert px4.mode == "OFFBOARD"
    assert px4.body.yaw == pytest.approx(1, abs=0.05)
    assert np.median(
        np.diff([read_stamp(each.header) for each in mavros.setpoints])
    ) == pytest.approx(0.02, abs=1e-4)

    mavros.sensing, failed = False, mavros.now
    mavros.until(lambda: px4.mode == "AUTO.LOITER")
    assert read_stamp(mavros.setpoints[-1].header) < failed + 1
    assert graph.until_says("px4", "handed back").level == DiagnosticStatus.ERROR
    assert px4.body.position == pytest.approx(path[-1], abs=1)

    mavros.sensing, count = True, len(mavros.setpoints)
    mavros.run(3.5)
    assert (len(mavros.setpoints), px4.resumed) == (count, 0)
    px4.choose("POSCTL")
    mavros.until(lambda: mavros.says("px4", "switch to offboard"))


def test_ardupilot_gets_accelerations_alone_and_engages_in_guided_mode(graph, rooms_tree_file):
    for name in ("px4", "control"):
        graph.start(name, tree=str(rooms_tree_file), use_sim_time=True)
    graph.until_says("px4", "waiting for the autopilot's odometry")
    mavros = Mavros(graph, [6.0, 5.0, 2.0], firmware="ArduPilot")
    mavros.until(lambda: mavros.says("px4", "switch to offboard") and mavros.jerks)
    mavros.px4.choose("GUIDED")
    mavros.until(lambda: mavros.says("px4", "following the controller"))
    assert {type(each) for each in mavros.setpoints} == {Vector3Stamped}


def test_the_mujoco_node_flies_to_the_goal(graph, rooms, rooms_tree_file):
    settings = {"tree": str(rooms_tree_file), "use_sim_time": True}
    graph.start("mujoco", start=[6, 5], **settings)
    graph.start("planner", autostart=True, **settings)
    graph.start("control", **settings)
    clock = Lockstep(graph)
    odometry, jerks = graph.listen(Odometry, "odom"), graph.listen(Vector3Stamped, "command/jerk")
    streams = [(odometry, 0.04), (jerks, 0.12)]
    graph.until(lambda: clock.tick(clock.now + 0.02, streams) or clock.says("control", "holding"))
    assert xyz(odometry[0].pose.pose.position) == pytest.approx([6, 5, 1.5], abs=0.3)
    end = xyz(odometry[-1].pose.pose.position)
    assert end == pytest.approx([*rooms.goal.mean[:2], 1.5], abs=0.4)


def test_the_world_is_written_and_the_inner_loop_takes_off_in_it(graph, rooms_tree_file, tmp_path):
    settings = {"tree": str(rooms_tree_file), "start": [6, 5]}
    graph.start("world", world=str(tmp_path / "my world.sdf"), **settings)
    world = graph.processes.pop("world")
    graph.start("inner_loop", **settings)
    assert world.wait(60) == 0
    pose = ElementTree.parse(tmp_path / "my world.sdf").findtext(
        "world/model[@name='quadrotor']/pose"
    )
    motion = np.zeros((3, 3))
    motion[0] = np.array(pose.split()[:3], float)
    body = MujocoBody(AIRFRAME, motion, np.random.default_rng(0))

    vehicle = graph.node.create_publisher(Odometry, "vehicle/odom", 1)
    commands = graph.node.create_publisher(Vector3Stamped, "command/accel", 1)
    speeds = graph.listen(Float64MultiArray, "command/rotor_speeds")
    relayed = graph.listen(Odometry, "odom")
    graph.until_says("inner_loop", "waiting for vehicle/odom")

    def step():
        """The publishing goes on until it is answered, as a simulator's does."""
        speeds.clear()
        while not speeds:
            vehicle.publish(odometry_of(body))
            deadline = time.monotonic() + 0.5
            graph.until(lambda deadline=deadline: speeds or time.monotonic() > deadline)
        body.step(np.array(speeds[-1].data))
        assert body.time < 10

    while not relayed:
        step()
    assert xyz(relayed[0].pose.pose.position) == pytest.approx([6, 5, 1.5], abs=0.12)
    for k in range(200):
        if k % 20 == 0:
            commands.publish(stamped_vector(np.array([0.0, 2.0]), EPOCH + body.time, "map"))
        step()
    assert body.motion[1] == pytest.approx([0, 1.9, 0], abs=0.5)
    assert len(relayed) == pytest.approx(50, abs=3)
    assert graph.end("inner_loop", signal.SIGTERM) == 0
