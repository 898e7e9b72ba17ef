"""`brt_control_node`: the pilot on ROS topics."""

import time

import numpy as np
from geometry_msgs.msg import Vector3Stamped
from std_msgs.msg import Bool, Float64MultiArray

from brt_planner.flight.course import Course
from brt_planner.flight.message import encode
from brt_planner.flight.pilot import Pilot
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array
from brt_planner.ros.messages import floats_message, read_floats, stamped_vector, tick_message
from brt_planner.ros.node import IDLE_SECONDS, LATCHED, BrtNode
from brt_planner.ros.state_input import StateInput
from brt_planner.ros.tree_source import TreeSource
from brt_planner.tree.tree import Tree

#: The last jerk goes out this many times, this many seconds apart. DDS may drop a message whose
#: publisher is destroyed at once, and it never resends one to a best-effort subscriber.
_FAREWELLS, _FAREWELL_SECONDS = 6, 0.05


class ControlNode(BrtNode):
    """Publishes a command every step, from the first estimate on."""

    def __init__(self) -> None:
        super().__init__("brt_control")
        self._source = TreeSource(self)
        self._input = StateInput(self)
        self._pilot: Pilot | None = None
        self._order: Array | None = None
        self._engaged = True
        self._told: Course | None = None
        self._jerk = self.create_publisher(Vector3Stamped, "command/jerk", 1)
        self._accel = self.create_publisher(Vector3Stamped, "command/accel", 1)
        self._ticks = self.create_publisher(Float64MultiArray, "pilot/tick", 1)
        self._courses = self.create_publisher(Float64MultiArray, "pilot/course", LATCHED)
        self.create_subscription(Float64MultiArray, "controller", self._on_order, LATCHED)
        self.create_subscription(Bool, "engaged", self._on_engaged, LATCHED)

    def poll(self) -> float:
        """Tick if it is time, and tell the planner what is being flown."""
        if self._pilot is None and (tree := self._source.poll()):
            self._pilot = self._make_pilot(tree)
        if (pilot := self._pilot) is None:
            return IDLE_SECONDS
        if self._order is not None:
            pilot.receive(self.now(), self._order)
            self._order = None
        pilot.engaged, now = self._engaged, self.now()
        if (command := pilot.tick(now)) and pilot.last:
            self._jerk.publish(stamped_vector(command.jerk, now, pilot.intake.frame))
            if command.accel is not None:
                self._accel.publish(stamped_vector(command.accel, now, pilot.intake.frame))
            if pilot.course and pilot.course is not self._told:
                self._told = pilot.course
                self._courses.publish(floats_message(encode(pilot.course)))
            self._ticks.publish(tick_message(pilot.last))
        self.report(pilot.status(now))
        return pilot.due - self.now()

    def close(self) -> None:
        """Leave no jerk standing."""
        if (pilot := self._pilot) and pilot.last:
            for _ in range(_FAREWELLS):
                self._jerk.publish(stamped_vector(np.zeros(3), self.now(), pilot.intake.frame))
                time.sleep(_FAREWELL_SECONDS)

    def _make_pilot(self, tree: Tree) -> Pilot:
        if tree.scenario.system.m > 3:
            raise InputError("command/jerk has room for 3 controls, and this model has more")
        pilot = Pilot(tree.scenario, self._input.settings)
        self._input.intake = pilot.intake
        return pilot

    def _on_order(self, message: Float64MultiArray) -> None:
        self._order = read_floats(message)

    def _on_engaged(self, message: Bool) -> None:
        self._engaged = message.data
