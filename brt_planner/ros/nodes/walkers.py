"""`brt_walkers_node`: simulated people, as a tracker would publish them."""

import numpy as np
from nav_msgs.msg import Odometry as OdometryMessage

from brt_planner.estimation.readings import Odometry
from brt_planner.files.scenario_reader import load_scenario
from brt_planner.problem import bounds
from brt_planner.problem.status import Level, Status
from brt_planner.ros.inputs.simulation import frame_setting
from brt_planner.ros.messages import odometry_message
from brt_planner.ros.node import BrtNode
from brt_planner.sim.walkers import COUNT, RATE, TRACKER_COV, Sighting, Walkers

#: The identity quaternion, with which the twist is in the world frame.
_UPRIGHT = np.array([1.0, 0.0, 0.0, 0.0])


class WalkersNode(BrtNode):
    """Publishes a message on `tracks` for each walker. `Walkers.at` its stamp is the truth."""

    def __init__(self) -> None:
        super().__init__("brt_walkers")
        scenario = load_scenario(self.setting("scenario", "people", "Whose workspace they cross."))
        count = self.setting("walkers", COUNT, "How many are in view.")
        seed = self.non_negative("seed", 0, "Seed of their paths and of the tracker's error.")
        self._frame = frame_setting(self)
        self._walkers = Walkers(scenario, count, seed)
        self._tracks = self.create_publisher(OdometryMessage, "tracks", bounds.TRACKS)

    def poll(self) -> float:
        """Publish if a measurement is due."""
        now = self.now()
        if seen := self._walkers.tracked(now):
            self._publish(now, seen)
            self.report(Status(Level.OK, "walking"))
        return -self.now() % (1 / RATE)

    def _publish(self, now: float, seen: Sighting) -> None:
        position_cov, velocity_cov = (variance * np.eye(3) for variance in TRACKER_COV)
        for name, position, velocity in zip(seen.ids, seen.positions, seen.velocities, strict=True):
            track = Odometry(
                position,
                _UPRIGHT,
                velocity,
                position_cov,
                velocity_cov,
                frame=self._frame,
                child_frame=name,
            )
            self._tracks.publish(odometry_message(track, now))
