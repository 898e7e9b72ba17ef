"""How a real vehicle's state relates to the state that the controller steers.

The jerk reaches the vehicle late, through a first-order lag τ. The controller steers
s = (p + τ v, v + τ a, a + ℓ) as it will be when the next command arrives, where ℓ is the
acceleration that is commanded but not yet delivered. That s is an exact triple integrator.
"""

import math
from collections import deque

import numpy as np

from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.system import LinearSystem

#: Seconds of commands that are kept beyond the delays: more than any sample's usable age.
_MEMORY = 1.0


def to_model(state: Array, system: LinearSystem) -> Array:
    """Return a real vehicle's states (..., n) in the coordinates of the stepped model.

    Under jerk that is constant over each step, (p − v dt + a dt²/3, v − a dt/2, a) follows the
    model's A and B exactly. The vehicle itself flies the cubic B-spline of those positions.
    """
    p, v, a = system.split(state)
    dt = system.dt
    return system.state(p - v * dt + a * dt**2 / 3, v - a * dt / 2, a)


def _coasting(seconds: float) -> Array:
    """Return the map on (p, v, a) of some time with no jerk."""
    return np.array([[1.0, seconds, seconds**2 / 2], [0.0, 1.0, seconds], [0.0, 0.0, 1.0]])


def _carried(motion: Array, jerk: Array, seconds: float) -> Array:
    """Return (p, v, a) after some time under constant jerk. The time may be negative."""
    return _coasting(seconds) @ motion + np.outer((seconds**3 / 6, seconds**2 / 2, seconds), jerk)


class Response:
    """Remembers the latest commands, and carries states across the lag and the delays."""

    def __init__(self, scenario: Scenario) -> None:
        self._system = system = scenario.system
        self._lag = scenario.lag
        self._delay = scenario.command_delay
        dt = system.dt
        length = _MEMORY + self._delay + scenario.estimate_delay
        self._to_model = np.array([[1, -dt, dt**2 / 3], [0, 1, -dt / 2], [0, 0, 1]])
        self._from_model = np.linalg.inv(self._to_model)
        self._lead = np.eye(3) + self._lag * np.eye(3, k=1)
        self._undo_lead = np.linalg.inv(self._lead)
        # For each command: when it was sent, its jerk, and ℓ at that time.
        self._sent: deque[tuple[float, Array, Array]] = deque(maxlen=math.ceil(length / dt) + 1)

    def record(self, time: float, jerk: Array) -> None:
        """Note the command that was sent at a time."""
        if self._sent and time < self._sent[-1][0]:
            self._sent.clear()
        pending = self._pending(self._sent[-1], time) if self._sent else 0 * jerk
        self._sent.append((time, jerk, pending))

    def advanced(self, steered: Array, jerk: Array, seconds: float) -> Array:
        """Return the steered state after some time under constant jerk."""
        motion = _carried(self._from_model @ self._system.split(steered), jerk, seconds)
        return self._system.state(*self._to_model @ motion)

    def vehicle_state(self, steered: Array, now: float, time: float) -> Array:
        """Return the state that the vehicle had at `time`, given the steered state at `now`."""
        motion = self._from_model @ self._system.split(steered)
        wanted = time - self._delay
        for command in reversed(self._sent):
            until = max(command[0], wanted)
            motion = _carried(motion, command[1], until - now)
            now = until
            if until == wanted:
                motion[2] -= self._pending(command, wanted)
                break
        return self._system.state(*self._undo_lead @ _coasting(wanted - now) @ motion)

    def effect(self, change: Array, age: float) -> Array:
        """Return the effect on the steered state of a change to the vehicle's `age` seconds ago."""
        carry = self._lead @ _coasting(age + self._delay)
        return self._system.state(*carry @ self._system.split(change))

    def _pending(self, command: tuple[float, Array, Array], time: float) -> Array:
        """Return ℓ at a time at which this command is the latest."""
        sent, jerk, pending = command
        left = math.exp((sent - time) / self._lag) if self._lag else 0.0
        return self._lag * jerk + left * (pending - self._lag * jerk)
