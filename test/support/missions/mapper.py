"""A mapper that sees all round, with two axes or three. It imports nothing from the package."""

import numpy as np

from missions.generator import CELL

UNKNOWN, FREE, OCCUPIED = -1, 0, 100


class Mapper:
    """Reveals the cells of a world that are within `sight` metres and behind no box."""

    def __init__(self, world, sight):
        self._boxes, self._sight = world.boxes, sight
        self._shape = np.round(world.size / CELL).astype(int)
        self._centres = CELL * (np.indices(self._shape).reshape(len(self._shape), -1).T + 0.5)
        points = self._centres[:, None]
        inside = ((points > world.boxes[:, 0]) & (points < world.boxes[:, 1])).all(axis=2)
        self._truth = np.where(inside.any(axis=1), OCCUPIED, FREE)
        self._seen = np.full(len(self._centres), UNKNOWN)

    def scan(self, position):
        """Look about from a position."""
        unseen = np.flatnonzero(self._seen == UNKNOWN)
        rays = self._centres[unseen] - position
        lengths = np.linalg.norm(rays, axis=1)
        unseen, rays, lengths = (each[lengths < self._sight] for each in (unseen, rays, lengths))
        with np.errstate(divide="ignore"):
            crossings = (self._boxes[:, :, None] - position) / rays
        enters, leaves = crossings.min(axis=1).max(axis=2), crossings.max(axis=1).min(axis=2)
        # A ray that meets a box reveals the cells just behind its face.
        hidden = (enters < leaves) & (enters > 0) & (enters < 1 - 1.5 * CELL / lengths)
        visible = unseen[~hidden.any(axis=0)]
        self._seen[visible] = self._truth[visible]

    def publish(self, stack, now):
        """Give a `FlightStack` all that has been seen."""
        if len(self._shape) == 2:
            stack.grid(now, self._seen.reshape(self._shape).T, CELL)
        else:
            free = np.insert(self._centres[self._seen == FREE], 3, CELL, axis=1)
            stack.obstacles(now, self._centres[self._seen == OCCUPIED], CELL, free)
