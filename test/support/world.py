"""A vehicle outside the nodes, on DDS."""

import numpy as np
from flying import Vehicle
from geometry_msgs.msg import Vector3Stamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock

from brt_planner.flight.tick import Command
from brt_planner.ros.messages import header, odometry_message, xyz


class World:
    """An outside vehicle with best-effort odometry, and the /clock that it lives by.

    The clock all but stops while a command is overdue, so a loaded machine cannot spoil a flight.
    """

    def __init__(self, graph, scenario, start):
        self.vehicle, self.states = Vehicle(scenario, start, noise=0), []
        self.time, self.sensing = 100.0, True
        self.jerks = graph.listen(Vector3Stamped, "command/jerk")
        self.clock = graph.node.create_publisher(Clock, "/clock", 1)
        self.odometry = graph.node.create_publisher(Odometry, "odom", qos_profile_sensor_data)
        self.timer = graph.node.create_timer(0.01, self.step)

    def step(self):
        jerk, self.vehicle.period = np.zeros(self.vehicle.axes), 0.02
        if self.jerks:
            stamp = self.jerks[-1].header.stamp
            age = self.time - stamp.sec - 1e-9 * stamp.nanosec
            jerk = xyz(self.jerks[-1].vector)[: len(jerk)] * (age < 0.2)
            self.vehicle.period = 0.0005 if age > 0.099 else 0.02
        self.vehicle.advance(Command(jerk, None))
        self.time += self.vehicle.period
        self.states.append(self.vehicle.state)
        self.clock.publish(Clock(clock=header(self.time, "").stamp))
        if self.sensing:
            self.odometry.publish(odometry_message(self.vehicle.measure(), self.time))

    def is_at(self, *position):
        return np.allclose(self.vehicle.state[:2], position, atol=0.5)
