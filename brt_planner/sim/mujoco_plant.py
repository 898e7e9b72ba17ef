"""The MuJoCo quadrotor under its inner loop, as a plant for the flight loop."""

import numpy as np
from numpy.typing import ArrayLike
from transforms3d.quaternions import mat2quat

from brt_planner.estimation.readings import Odometry
from brt_planner.flight.tick import Command
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.sim.mujoco_body import MujocoBody
from brt_planner.sim.plant import start_state
from brt_planner.vehicle.airframe import Airframe, require_quadrotor
from brt_planner.vehicle.inner_loop import PERIOD
from brt_planner.vehicle.onboard import Onboard, start_motion


class MujocoPlant:
    """A rigid body that is already in the air at `start`, trimmed for the initial wind.

    It hovers until its first command. Odometry comes at 50 Hz or a little more.

    Attributes:
        body: The simulated rigid body, with the true state.
        measured: The inner loop's latest measurement of it.

    Raises:
        InputError: The scenario is not one that this plant can fly, or MuJoCo is not installed.
    """

    def __init__(
        self, scenario: Scenario, airframe: Airframe, start: ArrayLike, seed: int | list[int] = 0
    ) -> None:
        require_quadrotor(scenario)
        dt = scenario.system.dt
        steps = round(dt / PERIOD)
        if steps < 2 or abs(steps * PERIOD - dt) > 1e-9:
            raise InputError(f"the MuJoCo plant needs model.dt to be 2 or more times {PERIOD:g}")
        self.period = PERIOD * max(k for k in (1, 2, 3, 4) if steps % k == 0 and k < steps)
        self._system = scenario.system
        motion = start_motion(scenario, start_state(scenario, start))
        self.body = MujocoBody(airframe, motion, np.random.default_rng(seed))
        self._onboard = Onboard(airframe, scenario, motion[0])
        wind = airframe.drag * motion[1] - self.body.trim
        self._onboard.setpoints.begin_at(motion[2], motion[1], wind)
        self.measured = self.body.measure()
        self._command: Command | None = None

    @property
    def state(self) -> Array:
        """The true position, velocity and acceleration on the scenario's axes."""
        return self._system.state(*self.body.motion[:, : self._system.axes])

    @property
    def heading(self) -> float:
        """Where the nose truly points, in radians from east."""
        return self.body.heading

    def measure(self) -> Odometry:
        """Return the present odometry. Like MAVROS's and Gazebo's, it gives no covariance."""
        body = self.measured
        velocity = body.velocity @ body.attitude
        return Odometry(body.position, mat2quat(body.attitude), velocity, frame="map")

    def hear(self, stamp: float, accel: Array) -> None:
        """Take in a `command/accel`, stamped on the body's clock."""
        self._onboard.setpoints.hear(self.body.time, stamp, accel)

    def hear_heading(self, heading: float) -> None:
        """Take in a `command/heading`."""
        self._onboard.heading = heading

    def run_until(self, time: float) -> None:
        """Run the inner loop and the physics up to a time on the body's clock."""
        while self.body.time + PERIOD < time + 1e-6:
            self.body.step(self._onboard.rotor_speeds(self.measured))
            self.measured = self.body.measure()

    def advance(self, command: Command | None) -> None:
        """Move on by one period."""
        if command is not self._command and command and command.accel is not None:
            self.hear(self.body.time, command.accel)
        if command and command.heading is not None:
            self.hear_heading(command.heading)
        self._command = command
        self.run_until(self.body.time + self.period)
