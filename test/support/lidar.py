"""A flat world of cells, and a scanner that reveals it. It imports nothing from the package."""

import numpy as np
import shapely

SIDE = 0.1


def solids_of(keys):
    """Return a scenario's obstacles as one shape."""
    shapes = []
    for ((kind, value),) in (each.items() for each in keys["obstacles"]):
        if kind == "box":
            shapes.append(shapely.box(*value["min"], *value["max"]))
        elif kind == "circle":
            shapes.append(shapely.Point(value["center"]).buffer(value["radius"]))
        else:
            shapes.append(shapely.Polygon(value))
    return shapely.union_all(shapes)


def cells_of(solids, size):
    """Return the grid, by rows along y, in which each cell that overlaps the solids is occupied."""
    y, x = SIDE * np.indices(np.round(np.array(size[::-1]) / SIDE).astype(int))
    shapely.prepare(solids)
    inner = shapely.box(x + 1e-6, y + 1e-6, x + SIDE - 1e-6, y + SIDE - 1e-6)
    return 100 * shapely.intersects(solids, inner).astype(np.int8)


def centres_of(cells):
    """Return the occupied cells' centres, as a cloud at a height of 1.5 m."""
    y, x = SIDE * (np.array(np.nonzero(cells > 0)) + 0.5)
    return np.c_[x, y, np.full(len(x), 1.5)]


def least_gap(solids, positions):
    return shapely.distance(solids, shapely.linestrings(positions[:, :2]))


class Lidar:
    """Casts rays all round, and gives the same array to the stack each time, changed in place."""

    def __init__(self, truth, reach=8.0, rays=720):
        self.truth, self.seen = truth, np.full_like(truth, -1)
        angles = np.linspace(0, 2 * np.pi, rays, endpoint=False)[:, None, None]
        ways = np.concatenate([np.cos(angles), np.sin(angles)], axis=2)
        self.rays = ways * np.arange(0, reach, SIDE / 2)[:, None]

    def scan(self, position):
        x, y = np.floor((position[:2] + self.rays) / SIDE).astype(int).transpose(2, 0, 1)
        inside = (x >= 0) & (y >= 0) & (x < self.truth.shape[1]) & (y < self.truth.shape[0])
        hits = self.truth[y * inside, x * inside] > 0
        reached = inside & (hits.cumsum(axis=1) - hits == 0)
        self.seen[y[reached], x[reached]] = self.truth[y[reached], x[reached]]
        return self.seen

    def __call__(self, stack, vehicle):
        stack.grid(vehicle.time, self.scan(vehicle.position), resolution=SIDE, origin=(0, 0))
