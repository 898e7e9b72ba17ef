"""The stand-in autopilot on the topics of MAVROS, or on PX4's own, with a clock that waits.

The real messages are used where they are installed.
"""

import importlib
import os
import sys
import time
from pathlib import Path

import numpy as np
from autopilot import Autopilot
from geometry_msgs.msg import Vector3Stamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import BatteryState

from brt_planner.ros.messages import header, point, read_stamp, vector, xyz

STAND_INS = Path(__file__).parent / "link_stand_ins"
#: Last on the path, and packages with no `__init__`, so that an installed package wins.
sys.path.append(str(STAND_INS))
mavros, px4 = (importlib.import_module(f"{name}_msgs.msg") for name in ("mavros", "px4"))

EPOCH = 100.0
MAV_STATES = {"STANDBY": 3, "ACTIVE": 4, "CRITICAL": 5, "FLIGHT_TERMINATION": 8}
NAV_STATES = {"POSCTL": 2, "AUTO.LOITER": 4, "OFFBOARD": 14}


def start_bridge(graph, monkeypatch, **parameters):
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONPATH", str(STAND_INS), prepend=os.pathsep)
        graph.start("px4", use_sim_time=True, **parameters)


def ned(enu):
    return [float(enu[1]), float(enu[0]), -float(enu[2])]


class Lockstep:
    """Publishes /clock, and lets no stream that is running fall behind it."""

    def __init__(self, graph):
        self.graph, self.now = graph, EPOCH
        self._clock = graph.node.create_publisher(Clock, "/clock", 1)

    def stream(self, kind, topic, qos=100):
        """Return a list that gains the time of each message."""
        times = []
        self.graph.node.create_subscription(
            kind, topic, lambda message: times.append(read_stamp(message.header)), qos
        )
        return times

    def tick(self, now, streams):
        """`streams` pairs lists of times with their periods. One may stop for good."""
        before, self.now = self.now, now
        self._clock.publish(Clock(clock=header(now, "").stamp))
        self.graph.executor.spin_once(timeout_sec=0.002)
        for times, period in streams:
            if times and before - times[-1] < period - 1e-4:
                deadline = time.monotonic() + 1.5
                while now - times[-1] > period - 1e-4 and time.monotonic() < deadline:
                    self.graph.executor.spin_once(timeout_sec=0.02)

    def says(self, name, words):
        return any(words in status.message for status in self.graph.statuses[name][-1:])


class Link(Lockstep):
    """Either link.

    Attributes:
        streamed: The time of each setpoint.
        withheld: The kinds of report that are not published.
    """

    def __init__(self, graph, position, **options):
        super().__init__(graph)
        self.px4, self.withheld, self.path = Autopilot(position, **options), set(), []
        self.streamed, self.jerks = [], self.stream(Vector3Stamped, "command/jerk")
        self._publishers = {}

    def publish(self, topic, message):
        if topic not in self._publishers:
            node, kind = self.graph.node, type(message)
            self._publishers[topic] = node.create_publisher(kind, topic, qos_profile_sensor_data)
        self._publishers[topic].publish(message)

    def step(self):
        self.px4.run_until(self.px4.body.time + 0.02)
        self.path.append(self.px4.body.position)
        for kind, value in self.px4.reports():
            if kind not in self.withheld:
                getattr(self, f"send_{kind.replace(' ', '_')}")(value)
        self.tick(EPOCH + self.px4.body.time, [(self.streamed, 0.02), (self.jerks, 0.12)])

    def until(self, condition):
        self.graph.until(lambda: self.step() or condition())

    def run(self, seconds):
        end = self.now + seconds
        self.until(lambda: self.now >= end)

    def _listen(self, kind, topic, callback):
        self.graph.node.create_subscription(kind, topic, callback, qos_profile_sensor_data)


class Mavros(Link):
    def __init__(self, graph, position, **options):
        super().__init__(graph, position, **options)
        self._listen(mavros.PositionTarget, "mavros/setpoint_raw/local", self._on_target)

    def send_odometry(self, sample):
        """The twist is in the body frame, and there is no covariance."""
        stamp = header(EPOCH + sample["stamp"], "map")
        message = Odometry(header=stamp, child_frame_id="base_link")
        message.pose.pose.position = point(sample["position"])
        turn = message.pose.pose.orientation
        turn.w, turn.x, turn.y, turn.z = sample["attitude"].tolist()
        attitude = Rotation.from_quat(np.roll(sample["attitude"], -1))
        message.twist.twist.linear = vector(attitude.inv().apply(sample["velocity"]))
        self.publish("mavros/local_position/odom", message)

    def send_heartbeat(self, heartbeat):
        mode, state, armed = heartbeat
        fields = {"mode": mode, "system_status": MAV_STATES[state], "armed": armed}
        self.publish("mavros/state", mavros.State(connected=True, **fields))
        self.publish("mavros/battery", BatteryState(percentage=0.5))

    def send_landed(self, is_landed):
        self.publish("mavros/extended_state", mavros.ExtendedState(landed_state=2 - is_landed))

    def send_round_trip(self, seconds):
        message = mavros.TimesyncStatus(round_trip_time_ms=1e3 * seconds)
        self.publish("mavros/timesync_status", message)

    def _on_target(self, target):
        # A position or a velocity would add PX4's own feedback.
        assert (target.coordinate_frame, target.type_mask & ~1024) == (1, 0b1000_0011_1111)
        self.streamed.append(read_stamp(target.header))
        heading = None if target.type_mask & 1024 else target.yaw
        self.px4.hear_setpoint(xyz(target.acceleration_or_force), heading)


class Px4Link(Link):
    """Its clock is an hour ahead of ours.

    Attributes:
        intruded: The setpoints that came while another mode was flying, which PX4 would obey.
    """

    AHEAD = 3600.0

    def __init__(self, graph, position, **options):
        super().__init__(graph, position, **options)
        self.resets = self.intruded = 0
        self._listen(px4.OffboardControlMode, "fmu/in/offboard_control_mode", self._on_mode)
        self._listen(px4.TrajectorySetpoint, "fmu/in/trajectory_setpoint", self._on_setpoint)

    def send_odometry(self, sample):
        yaw, pitch, roll = Rotation.from_quat(np.roll(sample["attitude"], -1)).as_euler("ZYX")
        attitude = Rotation.from_euler("ZYX", [np.pi / 2 - yaw, -pitch, roll])
        stamp = round(1e6 * (self.AHEAD + self.now))
        message = px4.VehicleOdometry(
            timestamp=stamp,
            timestamp_sample=stamp - 4000,
            position=ned(sample["position"]),
            velocity=ned(sample["velocity"]),
            q=np.roll(attitude.as_quat(), 1).tolist(),
            position_variance=[0.01, 0.02, 0.03],
            velocity_variance=[0.04, 0.04, 0.04],
            reset_counter=self.resets,
        )
        self.publish("fmu/out/vehicle_odometry", message)

    def send_heartbeat(self, heartbeat):
        mode, state, armed = heartbeat
        status = px4.VehicleStatus(
            nav_state=NAV_STATES[mode], arming_state=1 + armed, failsafe=state == "CRITICAL"
        )
        version = "_v1" if hasattr(status, "MESSAGE_VERSION") else ""
        self.publish(f"fmu/out/vehicle_status{version}", status)
        self.publish("fmu/out/battery_status", px4.BatteryStatus(connected=True, remaining=0.5))

    def send_landed(self, is_landed):
        flags = px4.EstimatorStatusFlags(cs_in_air=not is_landed)
        self.publish("fmu/out/estimator_status_flags", flags)

    def send_round_trip(self, seconds):
        message = px4.TimesyncStatus(source_protocol=2, round_trip_time=round(1e6 * seconds))
        self.publish("fmu/out/timesync_status", message)

    def _on_mode(self, mode):
        assert (mode.position, mode.velocity, mode.acceleration) == (False, False, True)
        assert abs(mode.timestamp / 1e6 - self.AHEAD - self.now) < self.AHEAD / 10
        self.streamed.append(self.now)
        self.px4.hear_setpoint(self.px4.setpoint, self.px4.heading)

    def _on_setpoint(self, setpoint):
        assert np.isnan([setpoint.position, setpoint.velocity]).all()
        self.intruded += self.px4.mode != "OFFBOARD"
        self.px4.hear_setpoint(np.array(ned(setpoint.acceleration)), np.pi / 2 - setpoint.yaw)
