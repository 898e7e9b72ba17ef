"""The airframe's nodes as separate processes over real DDS, on a clock that waits for them."""

import signal
import sys
import time
from xml.etree import ElementTree

import numpy as np
import pytest
from graph import graph as graph
from graph import values_of
from scipy.spatial.transform import Rotation

# isort: split
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped, Vector3Stamped
from links import EPOCH, Lockstep, Mavros, Px4Link, mavros, start_bridge
from nav_msgs.msg import Odometry
from sensor_msgs.msg import BatteryState
from std_msgs.msg import Empty, Float64, Float64MultiArray

from brt_planner.problem.errors import InputError
from brt_planner.ros.messages import header, point, stamped_vector, vector, xyz
from brt_planner.ros.nodes.px4 import link_class
from brt_planner.sim.mujoco_body import MujocoBody
from brt_planner.vehicle.airframe import load_airframe

pytestmark = pytest.mark.slow

AIRFRAME = load_airframe()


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


def test_px4_is_streamed_to_flown_and_handed_back(graph, rooms, rooms_tree_file, monkeypatch):
    start_bridge(graph, monkeypatch, tree=str(rooms_tree_file), system_id=1)
    for name in ("planner", "control"):
        graph.start(name, tree=str(rooms_tree_file), use_sim_time=True)
    graph.until_says("px4", "waiting for the autopilot's odometry")
    link = Mavros(graph, [6.0, 5.0, 2.0])
    px4, batteries = link.px4, graph.listen(BatteryState, "battery")
    px4.body.yaw = 1.0

    # The stream comes first, and an early start sets nothing off.
    link.until(lambda: link.says("px4", "switch to offboard") and link.says("planner", "ready"))
    link.until(lambda: link.says("control", "standing by"))
    # The planner may discover the controller later. A tick in standby is the first with no return.
    link.until(lambda: values_of(graph.statuses["planner"][-1])["way_home"] == "no")
    link.publish("mavros/state", mavros.State())  # As when it starts. This is not the ground.
    link.run(0.3)
    assert link.says("px4", "switch to offboard")
    assert not graph.call("brt_planner/start").success
    assert px4.mode == "POSCTL"
    assert not graph.node.get_client_names_and_types_by_node("brt_px4", f"/{graph.namespace}")

    assert px4.request_offboard()
    link.until(lambda: link.says("control", "hovering"))
    assert np.abs(np.array(link.path) - [6, 5, 2]).max() < 0.5

    assert graph.call("brt_planner/start").success
    link.until(lambda: link.says("control", "holding the goal"))
    arrival = link.path[-1]
    assert arrival == pytest.approx([*rooms.goal.mean[:2], 2], abs=0.4)
    assert (px4.mode, px4.body.yaw) == ("OFFBOARD", pytest.approx(1, abs=0.05))
    assert np.median(np.diff(link.streamed)) == pytest.approx(0.02, abs=1e-4)
    assert batteries[-1].percentage == 0.5
    link.until(lambda: link.publish("command/heading", Float64(data=1.3)) or px4.body.yaw > 1.2)

    link.withheld, failed = {"odometry"}, link.now
    link.until(lambda: px4.mode == "AUTO.LOITER")
    assert link.streamed[-1] < failed + 1
    assert graph.until_says("px4", "handed back").level == DiagnosticStatus.ERROR
    assert px4.body.position == pytest.approx(arrival, abs=1)

    link.withheld, count = set(), len(link.streamed)
    link.run(1.5)
    px4.delay = 0.1
    link.run(1.0)  # Or the new mode's heartbeat may come before the first slow round trip.
    px4.choose("POSCTL")
    link.until(lambda: link.says("px4", "round trip is 0.20 s"))
    link.run(1.2)
    assert (len(link.streamed), px4.resumed) == (count, 0)
    px4.delay = 0.0
    link.until(lambda: link.says("px4", "switch to offboard"))


def test_px4_is_flown_over_its_own_link(graph, rooms_tree_file, monkeypatch):
    start_bridge(graph, monkeypatch, tree=str(rooms_tree_file), link="px4")
    graph.until_says("px4", "waiting for the autopilot's odometry")
    link = Px4Link(graph, [6.0, 5.0, 2.0], gust=0.0, drift=0.0)
    px4, odometry = link.px4, graph.listen(Odometry, "odom")
    resets, batteries = graph.listen(Empty, "odom/reset"), graph.listen(BatteryState, "battery")
    px4.body.yaw = 1.0

    def command():
        link.publish("command/accel", stamped_vector(np.array([1.0, -0.5]), link.now, "map"))
        link.publish("command/heading", Float64(data=2.0))

    link.until(lambda: link.streamed)
    link.run(0.2)
    assert px4.request_offboard()
    link.until(lambda: command() or px4.body.velocity[0] > 1.5)
    assert px4.body.velocity / px4.body.velocity[0] == pytest.approx([1, -0.5, 0], abs=0.15)
    assert (px4.body.yaw, link.intruded) == (pytest.approx(2, abs=0.1), 0)

    assert not resets
    link.resets += 1
    link.until(lambda: command() or resets)
    pose, turn = odometry[-1].pose, odometry[-1].pose.pose.orientation
    attitude = Rotation.from_quat([*xyz(turn), turn.w])
    assert xyz(pose.pose.position) == pytest.approx(px4.body.position, abs=0.4)
    assert attitude.as_euler("ZYX")[0] == pytest.approx(2, abs=0.1)
    assert attitude.apply([0, 0, 1]) == pytest.approx(px4.body.axis, abs=0.03)
    twist = xyz(odometry[-1].twist.twist.linear)
    assert attitude.apply(twist) == pytest.approx(px4.body.velocity, abs=0.3)
    assert pose.covariance[[0, 7, 14]] == pytest.approx([0.02, 0.01, 0.03])
    assert batteries[-1].percentage == 0.5

    px4.hears = False
    link.until(lambda: command() or link.says("px4", "in a failsafe (AUTO_LOITER)"))


def test_a_link_without_its_messages_names_the_package(monkeypatch):
    monkeypatch.setitem(sys.modules, "px4_msgs.msg", None)
    with pytest.raises(InputError, match="link:=px4 needs the package px4_msgs"):
        link_class("px4")


def test_the_mujoco_node_flies_to_the_goal_nose_first(graph, rooms, rooms_tree_file):
    settings = {"tree": str(rooms_tree_file), "use_sim_time": True}
    graph.start("mujoco", start=[6, 5], **settings)
    graph.start("planner", heading="travel", **settings)
    graph.start("control", heading="travel", **settings)
    clock = Lockstep(graph)
    odometry = graph.listen(Odometry, "odom")
    streams = [
        (clock.stream(Odometry, "odom"), 0.04),
        (clock.stream(Vector3Stamped, "command/jerk"), 0.12),
    ]

    def until_planner_says(words):
        graph.until(lambda: clock.tick(clock.now + 0.02, streams) or clock.says("planner", words))

    goal = PoseStamped(header=header(0, "map"))
    goal.pose.position = point(rooms.goal.mean[:2])
    goal.pose.orientation.z = -1.0  # With a w of 1, that is south.
    until_planner_says("ready")
    graph.deliver("goal_pose", goal)
    assert graph.call("brt_planner/start").success
    until_planner_says("at the goal")
    turns = [each.pose.pose.orientation for each in odometry]
    yaws = Rotation.from_quat([[*xyz(turn), turn.w] for turn in turns]).as_euler("ZYX")[:, 0]
    assert yaws.min() < -2.2  # The course is south-west.
    assert yaws[-1] == pytest.approx(-np.pi / 2, abs=0.2)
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
    headings = graph.node.create_publisher(Float64, "command/heading", 1)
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
            headings.publish(Float64(data=0.5))
            commands.publish(stamped_vector(np.array([0.0, 2.0]), EPOCH + body.time, "map"))
        step()
    assert body.motion[1] == pytest.approx([0, 1.9, 0], abs=0.5)
    assert body.heading == pytest.approx(0.5, abs=0.15)
    assert len(relayed) == pytest.approx(50, abs=3)
    assert graph.end("inner_loop", signal.SIGTERM) == 0
