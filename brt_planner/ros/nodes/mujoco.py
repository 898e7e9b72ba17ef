"""`brt_mujoco_node`: the MuJoCo quadrotor and its inner loop, stepped in the node's time."""

from geometry_msgs.msg import Vector3Stamped
from nav_msgs.msg import Odometry

from brt_planner.problem.status import Level, Status
from brt_planner.ros.heading_topics import subscribe_to_heading
from brt_planner.ros.inputs.airframe import AirframeSource
from brt_planner.ros.inputs.simulation import frame_setting
from brt_planner.ros.messages import odometry_message, read_stamp, vector, xyz
from brt_planner.ros.node import ANY_SOURCE, IDLE_SECONDS, BrtNode
from brt_planner.sim.mujoco_plant import MujocoPlant

#: After a stall longer than this many seconds, the simulator skips the lost time.
_MOST_BEHIND = 1.0


class MujocoNode(BrtNode):
    """Publishes noisy odometry and follows the commands. It hovers when there are none."""

    def __init__(self) -> None:
        super().__init__("brt_mujoco")
        self._source = AirframeSource(self)
        self._seed = self.non_negative("seed", 0, "Seed of the gusts and the noise.")
        self._frame = frame_setting(self)
        self._plant: MujocoPlant | None = None
        self._epoch = 0.0  # The node's time when the body's was zero.
        self._due = 0.0
        self._odometry = self.create_publisher(Odometry, "odom", 1)
        self.create_subscription(Vector3Stamped, "command/accel", self._on_accel, ANY_SOURCE)
        subscribe_to_heading(self, self._on_heading)

    def poll(self) -> float:
        """Bring the physics up to the present, and publish odometry if it is due."""
        if self._plant is None and (tree := self._source.poll()):
            source = self._source
            self._plant = MujocoPlant(
                tree.scenario, source.airframe, source.start(tree), self._seed
            )
        if (plant := self._plant) is None:
            return IDLE_SECONDS
        if self._catch_up(plant) >= self._due - 1e-6:
            self._due = plant.body.time + plant.period
            message = odometry_message(plant.measure(), self._epoch + plant.body.time)
            message.header.frame_id = self._frame or "map"
            message.twist.twist.angular = vector(plant.measured.angular_velocity)
            self._odometry.publish(message)
            values = {"state": " ".join(f"{x:.3f}" for x in plant.state)}
            self.report(Status(Level.OK, "flying", values).with_warnings(*self._source.warnings()))
        return self._epoch + self._due - self.now()

    def _catch_up(self, plant: MujocoPlant) -> float:
        """Run the physics up to the present, and return the body's time."""
        if not 0 <= self.now() - self._epoch - plant.body.time + 1e-3 <= _MOST_BEHIND:
            self._epoch = self.now() - plant.body.time
        plant.run_until(self.now() - self._epoch)
        return plant.body.time

    def _on_heading(self, heading: float) -> None:
        if self._plant:
            self._plant.hear_heading(heading)

    def _on_accel(self, message: Vector3Stamped) -> None:
        if self._plant:
            self._catch_up(self._plant)
            self._plant.hear(read_stamp(message.header) - self._epoch, xyz(message.vector))
