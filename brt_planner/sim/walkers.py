"""Simulated people who cross a scenario's workspace, and a tracker that sees them."""

import math
from dataclasses import dataclass

import numpy as np

from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario

#: A walker's radius, in metres.
RADIUS = 0.25
#: The tracker's rate, in Hz.
RATE = 10.0
#: The variances of its error in a position and in a velocity, in m² and m²/s².
TRACKER_COV = 0.03**2, 0.1**2
#: The walkers in view at any time, unless the user says otherwise.
COUNT = 8
#: The part of the workspace's x range that they walk in, which leaves both of its ends empty.
_BAND = 0.3, 0.7
#: They come into view and leave it this many metres beyond the workspace.
_BEYOND = 3.0
#: The range of their speeds, in m/s.
_SPEEDS = 0.8, 1.5
#: They sway about their lane by up to this many metres, along it and across.
_SWAY = 0.3
#: The range of the sway's period, in seconds.
_SWAY_SECONDS = 8.0, 16.0
#: The ids in one lane repeat after this many walkers.
_NAMED_LAPS = 10


@dataclass(frozen=True, eq=False)
class Sighting:
    """The people in view at one time, with a row of x and y for each."""

    ids: list[str]
    positions: Array
    velocities: Array

    def measured(self, random: np.random.Generator) -> "Sighting":
        """Return the same people with the tracker's noise added."""
        positions = random.normal(self.positions, math.sqrt(TRACKER_COV[0]))
        velocities = random.normal(self.velocities, math.sqrt(TRACKER_COV[1]))
        return Sighting(self.ids, positions, velocities)


class Walkers:
    """People who walk along y, in both directions, and take no notice of the vehicle.

    As one leaves the view, another enters the same lane at its other end.

    Raises:
        InputError: The scenario has no workspace, or the count is negative.
    """

    def __init__(self, scenario: Scenario, count: int = COUNT, seed: int = 0) -> None:
        if scenario.limits.workspace is None:
            raise InputError("walkers need a scenario with limits.workspace")
        if count < 0:
            raise InputError(f"the number of walkers must be 0 or more, not {count}")
        (left, low), (right, high) = np.asarray(scenario.limits.workspace)[:, :2]
        self._random = random = np.random.default_rng(seed)
        self._measurement = -1
        self._lanes = left + (right - left) * random.uniform(*_BAND, count)
        self._entry = low - _BEYOND
        self._length = high - low + 2 * _BEYOND
        self._head_starts = random.uniform(0, self._length, count)
        self._speeds = random.uniform(*_SPEEDS, count) * random.choice([-1, 1], count)
        self._sways = random.uniform(-_SWAY, _SWAY, (count, 2))
        self._rates = 2 * np.pi / random.uniform(*_SWAY_SECONDS, (count, 2))

    def tracked(self, time: float) -> Sighting | None:
        """Return the tracker's noisy measurement, if one is due."""
        last = self._measurement
        self._measurement = math.floor(time * RATE + 1e-6)
        return None if self._measurement == last else self.at(time).measured(self._random)

    def least_gap(self, times: Array, path: Array) -> float:
        """Return the least distance from a path, in x and y, to the outside of any walker."""
        apart = np.array([self.at(time).positions for time in times]) - path[:, None]
        return float(np.linalg.norm(apart, axis=2).min(initial=np.inf)) - RADIUS

    def at(self, time: float) -> Sighting:
        """Return where they truly are."""
        laps, along = np.divmod(self._head_starts + self._speeds * time, self._length)
        positions = np.column_stack([self._lanes, self._entry + along])
        velocities = np.column_stack([np.zeros_like(along), self._speeds])
        positions += self._sways * np.sin(self._rates * time)
        velocities += self._sways * self._rates * np.cos(self._rates * time)
        numbers = np.arange(len(laps)) + len(laps) * (laps % _NAMED_LAPS).astype(int)
        return Sighting([f"walker_{number}" for number in numbers], positions, velocities)
