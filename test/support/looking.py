"""A vehicle with a nose, and sensors that see only a part of what is round it.

It imports nothing from the package.
"""

import math
from dataclasses import dataclass

import numpy as np
from lidar import SIDE, Lidar
from point_mass import PointMass, fly


def open_air(low, high):
    """Return the keys of a scenario with three axes, and nothing in its workspace."""
    workspace = {"min": list(low), "max": list(high)}
    return {
        "model": {"axes": 3, "noise": [0.005, 0.02, 0.1]},
        "goal": {"mean": [0, 0, 1.5] + [0] * 6, "cov": [0.01] * 3 + [0.02] * 3 + [0.2] * 3},
        "limits": {"jerk": 15, "acceleration": 4, "velocity": 3, "workspace": workspace},
        "vehicle_radius": 0.3,
    }


@dataclass
class NosedMass(PointMass):
    """A point mass whose yaw follows the commanded heading through a lag."""

    yaw: float = 0.0
    yaw_lag: float = 0.2

    def __post_init__(self):
        super().__post_init__()
        self.wanted_yaw = self.yaw
        self.yaws = []

    def measure(self):
        attitude = [math.cos(self.yaw / 2), 0, 0, math.sin(self.yaw / 2)]
        return super().measure() | {"attitude": attitude}

    def command(self, command):
        super().command(command)
        if command.heading is not None:
            self.wanted_yaw = command.heading

    def advance(self, setpoint):
        super().advance(setpoint)
        self.yaws.append(self.yaw)
        error = math.remainder(self.wanted_yaw - self.yaw, math.tau)
        self.yaw += error * self.period / self.yaw_lag


class Camera(Lidar):
    """Casts rays only within an angle, in degrees, about the nose."""

    def __init__(self, truth, reach, angle):
        super().__init__(truth, reach)
        self.fan = np.radians(np.linspace(-angle / 2, angle / 2, 2 * angle))[:, None, None]
        self.along = np.arange(0, reach, SIDE / 2)[:, None]

    def __call__(self, stack, vehicle):
        angles = vehicle.yaw + self.fan
        self.rays = self.along * np.concatenate([np.cos(angles), np.sin(angles)], axis=2)
        super().__call__(stack, vehicle)


class RollingLidar(Lidar):
    """Forgets all but the square within its reach, and sends that as a grid or as a cloud."""

    def __init__(self, truth, reach, as_cloud=False):
        super().__init__(truth, reach, rays=360)
        self.half = round(reach / SIDE)
        self.as_cloud = as_cloud

    def __call__(self, stack, vehicle):
        centre = (vehicle.position[:2] / SIDE).astype(int)
        (x0, y0), (x1, y1) = (centre - self.half).clip(0), centre + self.half
        window = self.scan(vehicle.position)[y0:y1, x0:x1].copy()
        self.seen[:] = -1
        self.seen[y0:y1, x0:x1] = window
        if self.as_cloud:
            stack.obstacles(vehicle.time, SIDE * (np.argwhere(self.seen.T > 0) + 0.5), SIDE)
        else:
            stack.grid(vehicle.time, window, SIDE, (SIDE * x0, SIDE * y0))


class BandSensor:
    """Sees empty air between two elevations, and within an angle about the nose, all in degrees."""

    def __init__(self, low, high, elevations, angle=360, reach=8.0, side=0.4):
        counts = np.round(np.subtract(high, low) / side).astype(int)
        self.centres = low + side * (np.indices(counts).reshape(3, -1).T + 0.5)
        self.seen = np.zeros(len(self.centres), bool)
        self.sines = np.sin(np.radians(elevations))
        self.half = math.radians(angle) / 2
        self.reach = reach
        self.side = side

    def __call__(self, stack, vehicle):
        offsets = self.centres - vehicle.position
        far = np.linalg.norm(offsets, axis=1)
        is_seen = (far < self.reach) & (np.digitize(offsets[:, 2] / far, self.sines) == 1)
        aside = np.arctan2(offsets[:, 1], offsets[:, 0]) - vehicle.yaw
        self.seen |= is_seen & (np.cos(aside) >= math.cos(self.half))
        cubes = np.c_[self.centres[self.seen], np.full(self.seen.sum(), self.side)]
        stack.obstacles(vehicle.time, np.empty((0, 3)), self.side, free=cubes)


@dataclass
class Log:
    """A mission: a row for each of the vehicle's periods, and the commands and statuses."""

    positions: np.ndarray
    yaws: np.ndarray
    commands: list
    statuses: list
    seconds: float

    @property
    def arrived(self):
        return self.statuses[-1].values["outcome"] == "arrived"

    def in_view(self, angle):
        """Return the share of the distance that was flown within the field of view."""
        strides = np.diff(self.positions[::10, :2], axis=0)
        aside = np.arctan2(strides[:, 1], strides[:, 0]) - self.yaws[5::10][: len(strides)]
        is_in_view = np.cos(aside) >= math.cos(math.radians(angle) / 2)
        return np.average(is_in_view, weights=np.linalg.norm(strides, axis=1))


def fly_mission(stack, vehicle, goal, mapper=None, seconds=90, **options):
    """Hover for a second, send a goal, and fly until the mission ends or the time is over."""
    fly(stack, vehicle, 1, mapper=mapper)
    stack.go_to(goal, **options)
    stack.start()
    began, parts = vehicle.time, []
    vehicle.yaws = []
    while not parts or parts[-1].status.values["outcome"] == "running":
        parts.append(fly(stack, vehicle, 0.1, mapper=mapper))
        if vehicle.time - began >= seconds:
            break
    return Log(
        np.vstack([part.positions for part in parts]),
        np.array(vehicle.yaws),
        [command for part in parts for command in part.commands],
        [status for part in parts for status in part.statuses],
        vehicle.time - began,
    )
