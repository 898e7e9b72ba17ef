"""Vehicles and faults for the flight tests. They share no dynamics with the package."""

import numpy as np
from scipy.spatial.transform import Rotation

from brt_planner.estimation.readings import FullState, Odometry
from brt_planner.problem.gaussian import Gaussian
from brt_planner.sim.loop import Loop
from brt_planner.sim.plant import ModelPlant


class Vehicle:
    """Constant jerk integrated exactly, seen by the odometry of a tilted and turning body."""

    def __init__(self, scenario, start, seed=0, period=0.02, noise=1.0):
        self.heading = 0.0
        self.axes, self.period, self.time = scenario.system.axes, period, 0.0
        self.state = np.pad(np.array(start, float), (0, 3 * self.axes - len(start)))
        self.noise = noise * np.diag(scenario.system.D) * np.sqrt(period / scenario.system.dt)
        self.random = np.random.default_rng(seed)

    def measure(self):
        p, v, _ = (np.pad(part, (0, 3 - self.axes)) for part in self.state.reshape(3, -1))
        turn = Rotation.from_euler("ZYX", [2.0 + self.time, 0.3, -0.2])
        return Odometry(p, np.roll(turn.as_quat(), 1), turn.inv().apply(v), frame="odom")

    def advance(self, command):
        self.time += self.period
        if command:
            (p, v, a), j, h = self.state.reshape(3, -1), command.jerk, self.period
            moved = p + v * h + a * h**2 / 2 + j * h**3 / 6, v + a * h + j * h**2 / 2, a + j * h
            self.state = np.concatenate(moved) + self.random.normal(0, self.noise)


class Faulty(ModelPlant):
    """The model, whose estimates pass through `fault` while that is set."""

    fault = None

    def measure(self):
        reading = super().measure()
        return self.fault(reading) if self.fault else reading


def shifted(by):
    return lambda reading: FullState(reading.mean + np.pad(by, (0, 6 - len(by))), reading.cov)


def loop_from(planner, start, seed=0):
    return Loop(planner, Faulty(planner.scenario, start, seed), resume_after_jump=True)


def without_planner(planner, start, seed=0):
    loop = loop_from(planner, start, seed)
    loop.mission = None
    return loop


def run(loop, seconds):
    """Fly on, and check that every tick had a command inside the limits."""
    record = loop.fly(seconds, until_arrival=False)
    scenario = loop.supervisor.scenario
    assert len(record.times) >= round(seconds / scenario.system.dt) - 1
    assert (np.abs(record.jerks) <= scenario.limits.control.box()[1]).all()
    return record


def plan_from(planner, position, cov=1e-3):
    return planner.plan(Gaussian(np.pad(position, (0, 6 - len(position))), cov))


def touches(scenario, states):
    points = states[:, : scenario.system.axes]
    low, high = scenario.limits.workspace
    radius = scenario.vehicle_radius
    outside = (points < low + radius).any() or (points > high - radius).any()
    return outside or scenario.scene.collides(points[:-1], points[1:], radius).any()
