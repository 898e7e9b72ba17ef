"""`brt_sim_node`: the scenario's own noisy model, stepped in the node's time."""

import math

from geometry_msgs.msg import PoseStamped, Vector3Stamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Float64MultiArray

from brt_planner.files.scenario_reader import load_scenario
from brt_planner.flight.tick import Command
from brt_planner.problem.status import Level, Status
from brt_planner.ros.heading_topics import subscribe_to_heading
from brt_planner.ros.inputs.simulation import frame_setting, start_setting
from brt_planner.ros.inputs.tree import TreeSource
from brt_planner.ros.messages import floats_message, odometry_message, xyz
from brt_planner.ros.node import ANY_SOURCE, IDLE_SECONDS, BrtNode
from brt_planner.sim.plant import ModelPlant, default_start
from brt_planner.tree.tree import root_alone

#: After a stall longer than this many steps, the simulator skips the lost time.
_MOST_BEHIND = 10


class SimNode(BrtNode):
    """Publishes the state once a step. The vehicle stands still until its first command."""

    def __init__(self) -> None:
        super().__init__("brt_sim")
        self._source = TreeSource(self)
        self._start = start_setting(self)
        world = self.setting("world", "", "The true scene, to start in. If empty: the scenario's.")
        self._world = root_alone(load_scenario(world)) if world else None
        self._seed = self.non_negative("seed", 0, "Seed of the noise.")
        self._frame = frame_setting(self)
        self._plant: ModelPlant | None = None
        self._command: Command | None = None
        self._controls = 0
        self._estimate_delay = 0.0
        self._due = -math.inf
        self._mean = self.create_publisher(Float64MultiArray, "state/mean", 1)
        self._cov = self.create_publisher(Float64MultiArray, "state/covariance", 1)
        self._odometry = self.create_publisher(Odometry, "odom", 1)
        self._pose = self.create_publisher(PoseStamped, "pose", 1)
        self.create_subscription(Vector3Stamped, "command/jerk", self._on_jerk, ANY_SOURCE)
        subscribe_to_heading(self, self._on_heading)

    def poll(self) -> float:
        """Take a step if one is due."""
        if self._plant is None and (tree := self._source.poll()):
            start = self._start or default_start(self._world or tree)
            self._plant = ModelPlant(tree.scenario, start, self._seed)
            self._controls = tree.scenario.system.m
            self._estimate_delay = tree.scenario.estimate_delay
        if (plant := self._plant) is None:
            return IDLE_SECONDS
        now = self.now()
        if not -2 <= (now - self._due) / plant.period <= _MOST_BEHIND:
            self._due = now
        if now >= self._due - 1e-6:
            self._due += plant.period
            plant.advance(self._command)
            self._publish(plant, now)
        return self._due - self.now()

    def _publish(self, plant: ModelPlant, now: float) -> None:
        reading = plant.measure()
        if reading.cov is not None:
            self._cov.publish(floats_message(reading.cov))
        self._mean.publish(floats_message(reading.mean))
        if odometry := plant.odometry():
            message = odometry_message(odometry, now - self._estimate_delay)
            message.header.frame_id = self._frame or "map"
            if odometry.is_pose:
                self._pose.publish(PoseStamped(header=message.header, pose=message.pose.pose))
            else:
                self._odometry.publish(message)
        words = "flying" if self._command else "standing still until the first command"
        state = " ".join(f"{x:.3f}" for x in plant.state)
        self.report(Status(Level.OK, words, {"state": state, "heading": f"{plant.heading:.3f}"}))

    def _on_heading(self, heading: float) -> None:
        if self._plant:
            self._plant.heading = heading

    def _on_jerk(self, message: Vector3Stamped) -> None:
        jerk = xyz(message.vector)[: self._controls]
        if self._plant and all(map(math.isfinite, jerk)):
            self._command = Command(jerk, None)
