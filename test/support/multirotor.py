"""A multirotor under someone else's attitude loop. It shares no code with the package."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

G = 9.81
STEP = 0.01


@dataclass
class Multirotor:
    """A point mass whose thrust axis turns toward the setpoint's, with rotor drag, over a floor.

    The axis follows with `tilt_lag`, and its rate with `rate_lag` (0: a first-order loop). The
    thrust is the setpoint's "length", as on PX4, its "projection" on the present axis, or what
    keeps its "vertical" part. The odometry is smoothed, late and drifting if it is asked to be.
    """

    start: list
    mass_ratio: float = 1.0
    tilt_lag: float = 0.15
    rate_lag: float = 0.04
    rotor_lag: float = 0.02
    thrust_law: str = "length"
    delay: float = 0.0
    drag: float = 0.25
    vertical_drag: float = 0.0
    wind: tuple = (0.0, 0.0, 0.0)
    gust: float = 0.0
    floor: float = -np.inf
    is_caught: bool = False
    noise: tuple = (0.01, 0.03)
    smoothing: float = 0.0
    age: float = 0.0
    drift: float = 0.0
    seed: int = 0

    def __post_init__(self):
        self.random, self.steps, self.yaw = np.random.default_rng(self.seed), 0, 0.0
        self.position = np.append(self.start, 1.5)[:3].astype(float)
        self.velocity, self.accel, self.rate = np.zeros((3, 3))
        self.axis, self.thrust = np.array([0.0, 0.0, 1.0]), G
        self.air, self.offset = self.random.normal(size=(2, 3)) * [[self.gust], [self.drift]]
        self.pipe = deque([np.zeros(3)] * round(self.delay / STEP))
        self.seen = np.array([self.position + self.offset, self.velocity])
        self.samples = deque([(0.0, self.seen, self.axis)], maxlen=round(self.age / STEP) + 1)

    @property
    def time(self):
        return self.steps * STEP

    def measure(self):
        """Return the keywords of `FlightStack.odometry`."""
        stamp, (position, velocity), (x, y, z) = self.samples[0]
        tilt = Rotation.from_quat([-y, x, 0, 1 + z])
        attitude = np.roll((tilt * Rotation.from_rotvec([0, 0, self.yaw])).as_quat(), 1)
        cov = np.repeat([self.noise[0] ** 2 + self.drift**2, self.noise[1] ** 2], 3)
        return {
            "position": position,
            "velocity": velocity,
            "cov": cov,
            "stamp": stamp,
            "attitude": attitude,
        }

    def run(self, setpoint, seconds):
        for _ in range(round(seconds / STEP)):
            self.pipe.append(setpoint)
            self._move(np.add(self.pipe.popleft(), (0, 0, G)))
            self._sense()

    def _move(self, wanted):
        length, axis = np.sqrt(wanted @ wanted), self.axis
        laws = {"length": length, "projection": wanted @ axis, "vertical": wanted[2] / axis[2]}
        thrust = self.thrust - np.expm1(-STEP / self.rotor_lag) * (
            laws[self.thrust_law] - self.thrust
        )
        rate = (wanted / (length + 1e-9) - axis) / self.tilt_lag
        self.rate += (rate - self.rate) * (-np.expm1(-STEP / self.rate_lag) if self.rate_lag else 1)
        turned = axis + STEP * self.rate
        self.axis, self.thrust = turned / np.sqrt(turned @ turned), thrust
        kick = self.gust * np.sqrt(2 * STEP / 2.0) * self.random.normal(size=3)
        self.air += kick - STEP / 2.0 * self.air
        airspeed = self.velocity - self.wind - self.air * (1, 1, 0.3)
        drag = self.drag * (airspeed - self.axis * (self.axis @ airspeed))
        drag[2] += self.vertical_drag * airspeed[2]
        accel = (thrust * self.axis - drag) / self.mass_ratio - (0, 0, G)
        if self.is_caught:
            self.velocity, self.accel, accel = np.zeros((3, 3))
        velocity = self.velocity + STEP * (accel + self.accel) / 2
        self.position = self.position + STEP * (self.velocity + velocity) / 2
        self.velocity, self.accel, self.steps = velocity, accel, self.steps + 1
        if self.position[2] <= self.floor:
            self.position[2], self.velocity, self.accel = self.floor, np.zeros(3), np.zeros(3)

    def _sense(self):
        errors = self.random.normal(size=(3, 3))
        self.offset += self.drift * np.sqrt(2 * STEP / 60) * errors[2] - STEP / 60 * self.offset
        raw = np.array([self.position + self.offset, self.velocity])
        raw += errors[:2] * np.array(self.noise)[:, None]
        self.seen = self.seen + STEP / (self.smoothing + STEP) * (raw - self.seen)
        self.samples.append((self.time, self.seen, self.axis))
