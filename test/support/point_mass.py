"""A user's simulator for `FlightStack`. It imports nothing from the package."""

from collections import deque
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np


@dataclass
class PointMass:
    """Thrust that follows its command late and through a lag, against drag in a gusty wind.

    It `obeys` the "jerk", a ramp to the "accel" or the "setpoint". Odometry is `age` seconds old,
    noisy and off by `offset`. It passes through `fault`, which may return None to lose it.
    """

    start: list
    obeys: str = "jerk"
    period: float = 0.02
    lag: float = 0.0
    delay: float = 0.0
    age: float = 0.0
    drag: float = 0.0
    wind: tuple = (0.0, 0.0, 0.0)
    gust: float = 0.0
    kicks: tuple = (0.0, 0.0, 0.0)  # Noise that 0.1 s adds to position, velocity and acceleration.
    noise: tuple = (0.0, 0.0)
    offset: tuple = (0.0, 0.0, 0.0)
    cov: list = None
    seed: int = 0
    fault: object = None
    time: float = field(default=0.0, init=False)

    def __post_init__(self):
        self.position = np.append(self.start, 1.5)[:3].astype(float)
        self.velocity, self.asked, self.thrust, self.jerk, self.push, self.air = np.zeros((6, 3))
        self.random, self.steps = np.random.default_rng(self.seed), 0
        self.samples = deque(maxlen=round(self.age / self.period) + 1)
        self.pipe = deque([np.zeros(3)] * (round(self.delay / self.period) + 2))

    def measure(self):
        errors = self.random.normal(size=(2, 3)) * np.array(self.noise)[:, None]
        position, velocity = self.position + self.offset + errors[0], self.velocity + errors[1]
        self.samples.append({"position": position, "velocity": velocity})
        sample = {**self.samples[0], "stamp": self.time - self.age, "cov": self.cov}
        return self.fault(sample) if self.fault else sample

    def command(self, command):
        axes = len(command.jerk)
        if self.obeys == "jerk":
            self.jerk[:axes] = command.jerk
        elif self.obeys == "accel":
            target = 0.0 if command.accel is None else command.accel
            self.jerk[:axes] = (target - self.asked[:axes]) / 0.1

    def advance(self, setpoint):
        h, self.steps = self.period, self.steps + 1
        self.asked = self.asked + h * self.jerk if setpoint is None else setpoint
        self.pipe.append(self.asked)
        self.pipe.popleft()
        before, wanted = self.thrust, self.pipe[1]
        self.thrust = wanted
        if self.lag:
            self.thrust = wanted + ((before - wanted) * np.exp(-h / self.lag))
        level = np.array([1.0, 1.0, len(self.start) == 3])
        kicks = self.random.normal(size=(4, 3)) * level * np.sqrt(h / 0.1)
        self.air = self.air * (1 - h / 3) + self.gust * np.sqrt(0.2 / 3) * kicks[3]
        self.push = self.push + self.kicks[2] * kicks[2]
        other = self.push + self.drag * (self.wind + self.air - self.velocity)
        moved = h * self.velocity + h**2 * (before / 3 + self.thrust / 6 + other / 2)
        self.position = self.position + moved + self.kicks[0] * kicks[0]
        gained = h * ((before + self.thrust) / 2 + other)
        self.velocity = self.velocity + gained + self.kicks[1] * kicks[1]
        self.time = self.steps * h


def fly(stack, vehicle, seconds, until=None, mapper=None):
    """Fly for this long, or until the status has this mode or, given a number, this level.

    The `mapper` is called with the stack and the vehicle five times a second.
    """
    positions, commands, statuses = [], [], []
    for _ in range(round(seconds / vehicle.period)):
        now = vehicle.time
        if sample := vehicle.measure():
            stack.odometry(now, **sample)
        if mapper and vehicle.steps % round(0.2 / vehicle.period) == 0:
            mapper(stack, vehicle)
        positions.append(vehicle.position)
        if command := stack.step(now):
            vehicle.command(command)
            commands.append(command)
            statuses.append(stack.status(now))
        vehicle.advance(stack.setpoint(now) if vehicle.obeys == "setpoint" else None)
        if command and until in (statuses[-1].mode, statuses[-1].level):
            break
    return SimpleNamespace(
        positions=np.array(positions),
        commands=commands,
        statuses=statuses,
        status=statuses[-1],
        worst=max(status.level for status in statuses),
    )
