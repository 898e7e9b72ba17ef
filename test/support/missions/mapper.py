"""A sensor and its mapper, with two axes or three. It imports nothing from the package."""

import math

import numpy as np

from missions.generator import CELL

UNKNOWN, FREE, OCCUPIED = -1, 0, 100
#: False cells are at least this many metres from the vehicle.
NEAREST_FALSE_CELL = 1.0
#: They are at most this fraction of the free cells in view, so that most of them are lone ones.
MOST_FALSE_CELLS = 0.005


class Mapper:
    """Reveals the cells of a world that are in the sensor's view and behind no box."""

    def __init__(self, world, sensor, random):
        self._boxes = world.boxes
        self._sensor = sensor
        self._random = random
        self._shape = np.round(world.size / CELL).astype(int)
        self._indices = np.indices(self._shape).reshape(len(self._shape), -1).T
        self._centres = CELL * (self._indices + 0.5)
        points = self._centres[:, None]
        inside = ((points > world.boxes[:, 0]) & (points < world.boxes[:, 1])).all(axis=2)
        self._truth = np.where(inside.any(axis=1), OCCUPIED, FREE).astype(np.int8)
        self._seen = np.full(len(self._centres), UNKNOWN, np.int8)

    def publish(self, stack, now, position, yaw):
        """Look about, and give a `FlightStack` what the map then holds."""
        rays = self._centres - position
        is_kept = np.abs(rays[:, :2]).max(axis=1) <= self._sensor.window
        lengths = np.linalg.norm(rays, axis=1)
        is_in_view = is_kept & (lengths < self._sensor.sight) & self._is_ahead(rays, yaw)
        self._seen[~is_kept] = UNKNOWN
        new = np.flatnonzero(is_in_view & (self._seen == UNKNOWN))
        new = new[~self._is_hidden(position, rays[new], lengths[new])]
        self._seen[new] = self._truth[new]
        cells = self._seen.copy()
        empty = np.flatnonzero(is_in_view & (cells == FREE) & (lengths > NEAREST_FALSE_CELL))
        count = min(self._sensor.false_cells, math.ceil(MOST_FALSE_CELLS * len(empty)))
        cells[self._random.choice(empty, count)] = OCCUPIED
        if len(self._shape) == 2:
            (x0, y0), (x1, y1) = self._indices[is_kept][[0, -1]]
            window = cells.reshape(self._shape)[x0 : x1 + 1, y0 : y1 + 1]
            stack.grid(now, window.T, CELL, (CELL * x0, CELL * y0))
        else:
            free = np.insert(self._centres[cells == FREE], 3, CELL, axis=1)
            stack.obstacles(now, self._centres[cells == OCCUPIED], CELL, free)

    def _is_ahead(self, rays, yaw):
        """Return whether a part of each cell is within the field of view."""
        off = np.abs((np.arctan2(rays[:, 1], rays[:, 0]) - yaw + np.pi) % (2 * np.pi) - np.pi)
        spread = np.arctan2(CELL / 2, np.hypot(rays[:, 0], rays[:, 1]))
        return off - spread <= np.radians(self._sensor.field_of_view) / 2

    def _is_hidden(self, position, rays, lengths):
        with np.errstate(divide="ignore"):
            crossings = (self._boxes[:, :, None] - position) / rays
        enters = crossings.min(axis=1).max(axis=2)
        leaves = crossings.max(axis=1).min(axis=2)
        # A ray that meets a box reveals the cells just behind its face.
        return ((enters < leaves) & (enters > 0) & (enters < 1 - 1.5 * CELL / lengths)).any(axis=0)
