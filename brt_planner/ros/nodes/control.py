"""`brt_control_node`: the supervisor on ROS topics."""

import gc
import time

import numpy as np
from geometry_msgs.msg import Vector3Stamped
from sensor_msgs.msg import BatteryState
from std_msgs.msg import Bool, Float64, Float64MultiArray
from std_srvs.srv import Trigger

from brt_planner.flight.controller.return_events import LOW_BATTERY, ReturnEvents
from brt_planner.flight.controller.supervisor import Supervisor
from brt_planner.flight.message import encode
from brt_planner.flight.policy import TimedPolicy
from brt_planner.flight.tick import Command, Tick, encode_tick
from brt_planner.planning.planner import Planner
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array
from brt_planner.ros.frames import Frames
from brt_planner.ros.heading_topics import heading_settings
from brt_planner.ros.inputs.maps import MapInput
from brt_planner.ros.inputs.state import StateInput
from brt_planner.ros.inputs.tracks import TrackInput
from brt_planner.ros.inputs.tree import TreeSource
from brt_planner.ros.messages import (
    floats_message,
    read_floats,
    stamped_vector,
    tick_message,
)
from brt_planner.ros.node import ANY_SOURCE, IDLE_SECONDS, LATCHED, BrtNode
from brt_planner.ros.record import TrackRecord
from brt_planner.tree.tree import Tree

#: The last jerk goes out this many times, this many seconds apart. DDS may drop a message whose
#: publisher is destroyed at once, and it never resends one to a best-effort subscriber.
_LAST_REPEATS = 6
_REPEAT_SECONDS = 0.05


class ControlNode(BrtNode):
    """Publishes a command every step, from the first estimate on."""

    def __init__(self) -> None:
        super().__init__("brt_control")
        self._source = TreeSource(self)
        self._input = StateInput(self)
        frames = Frames(self)
        self._maps = MapInput(self, frames)
        self._tracks = TrackInput(self, frames)
        self._return_on = self.setting("return_on", "", "Any of planner_lost and low_battery.")
        self._low_battery = self.setting("low_battery", LOW_BATTERY, "A low charge, from 0 to 1.")
        ReturnEvents(self._return_on, self._low_battery)  # A wrong value is refused at once.
        self._heading_settings = heading_settings(self)
        self._track_record = TrackRecord(self)
        self._supervisor: Supervisor | None = None
        self._controller: Array | None = None
        self._engaged = True
        self._requested = False
        self._reported_policy: TimedPolicy | None = None
        self._jerk = self.create_publisher(Vector3Stamped, "command/jerk", 1)
        self._accel = self.create_publisher(Vector3Stamped, "command/accel", 1)
        self._heading = self.create_publisher(Float64, "command/heading", 1)
        self._ticks = self.create_publisher(Float64MultiArray, "pilot/tick", 1)
        self._reports = self.create_publisher(Float64MultiArray, "controller/report", 1)
        self._policies = self.create_publisher(Float64MultiArray, "pilot/course", LATCHED)
        self.create_subscription(Float64MultiArray, "controller", self._on_controller, LATCHED)
        self.create_subscription(Bool, "engaged", self._on_engaged, LATCHED)
        self.create_subscription(Bool, "flight_requested", self._on_requested, LATCHED)
        self.create_subscription(Float64, "look", self._on_look, ANY_SOURCE)
        self.create_subscription(BatteryState, "battery", self._on_battery, ANY_SOURCE)
        self.create_service(Trigger, "~/return", self._on_return)

    def poll(self) -> float:
        """Tick if it is time, and tell the planner what is being flown."""
        if self._supervisor is None and (tree := self._source.poll()):
            self._supervisor = self._make_supervisor(tree)
        if (supervisor := self._supervisor) is None:
            return IDLE_SECONDS
        if self._controller is not None:
            supervisor.receive(self.now(), self._controller)
            self._controller = None
        supervisor.engaged = self._engaged
        supervisor.flight_requested = self._requested
        self._tracks.poll(supervisor.map.tracks, supervisor.validator)
        now = self.now()
        if (command := supervisor.tick(now)) and (tick := supervisor.last):
            self._publish_command(command, now, supervisor.validator.frame)
            self._publish_reports(supervisor, tick)
            supervisor.seek_return(now)
        self._maps.poll(supervisor.map, supervisor.validator)
        self.report(supervisor.status(now))
        return supervisor.due - self.now()

    def close(self) -> None:
        """Send a jerk of zero, so that the vehicle does not keep applying the last one."""
        if (supervisor := self._supervisor) and supervisor.last:
            for _ in range(_LAST_REPEATS):
                self._jerk.publish(
                    stamped_vector(np.zeros(3), self.now(), supervisor.validator.frame)
                )
                time.sleep(_REPEAT_SECONDS)
        self._maps.close()

    def _make_supervisor(self, tree: Tree) -> Supervisor:
        if tree.scenario.system.m > 3:
            raise InputError("command/jerk has room for 3 controls, and this model has more")
        settings = self._input.settings
        live_map = self._maps.live_map(tree.scenario)
        heading = self._heading_settings
        supervisor = Supervisor(
            Planner(tree), settings, live_map, self._return_on, self._low_battery, heading
        )
        self._input.validator = supervisor.validator
        gc.freeze()  # A garbage collection over all of the set-up would take as long as a step.
        return supervisor

    def _publish_command(self, command: Command, now: float, frame: str) -> None:
        self._jerk.publish(stamped_vector(command.jerk, now, frame))
        if command.accel is not None:
            self._accel.publish(stamped_vector(command.accel, now, frame))
        if command.heading is not None:
            self._heading.publish(Float64(data=command.heading))

    def _publish_reports(self, supervisor: Supervisor, tick: Tick) -> None:
        if supervisor.policy and supervisor.policy is not self._reported_policy:
            self._reported_policy = supervisor.policy
            self._policies.publish(floats_message(encode(supervisor.policy)))
        self._reports.publish(floats_message(encode_tick(tick)))
        self._ticks.publish(tick_message(tick))
        self._track_record.update(supervisor, tick.time)

    def _on_controller(self, message: Float64MultiArray) -> None:
        self._controller = read_floats(message)

    def _on_engaged(self, message: Bool) -> None:
        self._engaged = message.data

    def _on_requested(self, message: Bool) -> None:
        self._requested = message.data
        # The planner repeats this message, as its heartbeat. Until the first /clock the time is 0,
        # and a heartbeat at that time would seem long past once the clock has come.
        if self._supervisor and (now := self.now()):
            self._supervisor.hear_planner(now)

    def _on_look(self, message: Float64) -> None:
        if self._supervisor:
            self._supervisor.nose.hear_look(self.now(), message.data)

    def _on_battery(self, message: BatteryState) -> None:
        if self._supervisor:
            self._supervisor.hear_battery(message.percentage)

    def _on_return(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        supervisor = self._supervisor
        refusal = supervisor.return_to_site(self.now()) if supervisor else "there is no tree yet"
        response.success = not refusal
        response.message = refusal or "the vehicle returns to the quickest site"
        return response
