"""`brt_px4_node`: the bridge to an autopilot, through MAVROS or over PX4's own link."""

import importlib
import math
import time
from typing import Any

from geometry_msgs.msg import Vector3Stamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Bool

from brt_planner.planning.exploration.sight import bearing
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array
from brt_planner.ros.heading_topics import subscribe_to_heading
from brt_planner.ros.inputs.airframe import AirframeSource
from brt_planner.ros.messages import read_stamp, xyz
from brt_planner.ros.node import ANY_SOURCE, IDLE_SECONDS, LATCHED, BrtNode
from brt_planner.vehicle.autopilot import MIN_HEIGHT, AutopilotMonitor
from brt_planner.vehicle.offboard import PAUSE_SECONDS, PERIOD, Offboard, Stage
from brt_planner.vehicle.round_trip import MAX_ROUND_TRIP, RoundTrip


def link_class(name: str) -> Any:
    """Return the class of a link, or raise `InputError` if its messages are not installed."""
    try:
        return importlib.import_module(f"brt_planner.ros.links.{name}").Link
    except ImportError as error:
        raise InputError(
            f"link:={name} needs the package {name}_msgs, installed and sourced ({error})"
        ) from error


class Px4Node(BrtNode):
    """Passes odometry in and setpoints out. It has no client that could arm or change the mode."""

    def __init__(self) -> None:
        super().__init__("brt_px4")
        self._source = AirframeSource(self, simulated=False)
        name = self.choice("link", ("mavros", "px4"), "The link to the autopilot: mavros or px4.")
        link = link_class(name)
        prefixes = {
            "mavros": self.setting("mavros", "mavros", "The namespace of MAVROS."),
            "px4": self.setting("fmu", "fmu", "The namespace of PX4's own topics."),
        }
        self.setting("system_id", 1, "Not needed: the namespace tells the vehicles apart.")
        limit = self.non_negative(
            "max_round_trip", MAX_ROUND_TRIP, "The link's, in s. 0: not checked."
        )
        self._autopilot = AutopilotMonitor(
            RoundTrip(limit, link.TIMEOUT),
            self.setting("min_height", MIN_HEIGHT, "Metres above the ground before it streams."),
            hitl=self.setting(
                "hitl", False, "Whether FLIGHT_TERMINATION only means locked motors."
            ),
        )
        self._hold_heading = self.setting("hold_heading", True, "Whether to keep the heading.")
        self._heading: float | None = None
        self._offboard: Offboard | None = None
        self._due = 0.0
        self._is_engaged = False
        self._odometry = self.create_publisher(Odometry, "odom", 1)
        self._engaged = self.create_publisher(Bool, "engaged", LATCHED)
        self._engaged.publish(Bool(data=False))
        self._link = link(self, prefixes[name].rstrip("/"), self._autopilot, self._on_odometry)
        self.create_subscription(Vector3Stamped, "command/accel", self._on_accel, ANY_SOURCE)
        subscribe_to_heading(self, self._on_heading)

    def poll(self) -> float:
        """Send a setpoint if one is due."""
        if self._offboard is None and (tree := self._source.poll()):
            self._offboard = Offboard(self._source.airframe, tree.scenario, self._autopilot)
        if (offboard := self._offboard) is None:
            return IDLE_SECONDS
        now = self.now()
        if abs(now - self._due) > 2 * PERIOD:
            self._due = now
        if now >= self._due - 1e-6:
            self._due += PERIOD
            if (setpoint := offboard.tick(now)) is not None:
                self._send(now, setpoint)
            if self._is_engaged != (offboard.stage is Stage.ENGAGED):
                self._is_engaged = not self._is_engaged
                self._engaged.publish(Bool(data=self._is_engaged))
            self.report(offboard.status().with_warnings(*self._source.warnings()))
        return self._due - self.now()

    def close(self) -> None:
        """Stop the vehicle first, since PX4 flies the last setpoint until its timeout."""
        self._engaged.publish(Bool(data=False))
        began = self.now()
        for count, setpoint in enumerate(self._offboard.shut_down() if self._offboard else ()):
            self._send(began + count * PERIOD, setpoint)
            time.sleep(PERIOD)

    def _send(self, due: float, setpoint: Array) -> None:
        # This process may have been held up since it decided to send.
        if self.now() - due <= PAUSE_SECONDS:
            self._link.send(due, setpoint, self._heading)

    def _on_odometry(self, message: Odometry) -> None:
        if (body := self._source.read_body(message)) is None:
            return
        self._odometry.publish(message)
        if not self._autopilot.is_offboard:
            self._heading = bearing(body.attitude[:, 0]) if self._hold_heading else None
        if self._offboard:
            self._offboard.hear_body(self.now(), body)

    def _on_accel(self, message: Vector3Stamped) -> None:
        if self._offboard:
            self._offboard.hear_command(self.now(), read_stamp(message.header), xyz(message.vector))

    def _on_heading(self, heading: float) -> None:
        if self._is_engaged:
            self._heading = math.remainder(heading, math.tau)
