"""The box that the camera frames, and from which lines and letters take their size."""

from dataclasses import dataclass

import numpy as np

from brt_planner.guidance.distance_field import extent
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario

#: About how many pixels a stage takes on the screen, along x and along y or z.
_PIXELS = np.array([1100, 700, 700])
#: Pixels in front of the stage that are kept for the status.
_CAPTION_PIXELS = 130


@dataclass(frozen=True, eq=False)
class Stage:
    """A box by its lowest and its highest corner. With two axes it lies flat at z = 0."""

    low: Array
    high: Array

    @staticmethod
    def of(scenario: Scenario) -> "Stage":
        """Return the workspace, or where that is unbounded, a box round the scene and the tree."""
        return Stage(*map(in_space, extent(scenario)))

    def including(self, *positions: Array) -> "Stage":
        """Return the stage, grown to hold some positions. If it holds them, it is the same."""
        points = np.array([self.low, self.high, *map(in_space, positions)])
        if (self.low <= points).all() and (points <= self.high).all():
            return self
        return Stage(points.min(axis=0), points.max(axis=0))

    @property
    def pixel(self) -> float:
        """The metres that a pixel shows, roughly."""
        return float(((self.high - self.low) / _PIXELS).max())

    @property
    def caption(self) -> Array:
        """The middle of the status: on the floor in front, where nothing hides it."""
        middle = (self.low[0] + self.high[0]) / 2
        return np.array([middle, self.low[1] - self.pixel * _CAPTION_PIXELS / 2, self.low[2]])

    @property
    def with_caption(self) -> "Stage":
        """The stage and the room for its status."""
        return self.including(self.low - [0, self.pixel * _CAPTION_PIXELS, 0])


def in_space(position: Array) -> Array:
    """Return a position with three coordinates."""
    return np.pad(position, (0, 3 - len(position)))
