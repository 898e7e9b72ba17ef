"""A simulated quadrotor's autopilot: take-off, setpoints and rotor speeds."""

import numpy as np

from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.vehicle.airframe import Airframe
from brt_planner.vehicle.inner_loop import PERIOD, BodyState, InnerLoop
from brt_planner.vehicle.setpoints import SetpointGenerator

#: Metres above the ground at which a two-axis plan is flown.
ALTITUDE = 1.5
#: The take-off is over within this many metres of the start, and below this many m/s.
_SETTLED = 0.1


def start_motion(scenario: Scenario, state: Array) -> Array:
    """Return a state as position, velocity and acceleration in three dimensions (3 x 3)."""
    motion = np.zeros((3, 3))
    motion[0, 2] = ALTITUDE
    motion[:, : scenario.system.axes] = scenario.system.split(state)
    return motion


class Onboard:
    """Goes to `start` and hovers there, then follows commands.

    Attributes:
        setpoints: Give the commands to its `hear`.
        heading: Where the nose is to point, in radians from east.
        is_ready: Whether the vehicle has reached the start.
    """

    def __init__(self, airframe: Airframe, scenario: Scenario, start: Array) -> None:
        self.setpoints = SetpointGenerator(airframe, scenario, PERIOD)
        self.setpoints.anchor = self._start = start
        self.heading = 0.0
        self.is_ready = False
        self._inner = InnerLoop(airframe)

    def rotor_speeds(self, body: BodyState) -> Array:
        """Return the rotor speeds for the next `PERIOD`."""
        if not self.is_ready:
            errors = np.append(body.position - self._start, body.velocity)
            self.is_ready = bool(np.abs(errors).max() < _SETTLED)
        setpoint = self.setpoints.setpoint(body.time, body)
        return self._inner.rotor_speeds(body, setpoint, self.heading)
