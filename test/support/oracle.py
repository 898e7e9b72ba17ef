"""A slow, plain replay of plans and edges. It imports nothing from the package.

It reads a scenario as the plain values of its YAML file, and searches a fixed fan of directions
for each separating plane. Concave polygons count as their edges, and maps as their cells.
"""

import numpy as np
from scipy.stats import norm

ROUNDING = 1e-7


def matrix(value, size):
    value = np.array(value, float)
    return value if value.ndim == 2 else np.eye(size) * value


def fan(axes):
    angle = np.linspace(0, 2 * np.pi, 1440, endpoint=False)
    ring = np.c_[np.cos(angle), np.sin(angle)]
    if axes == 2:
        return ring
    k = np.arange(6000) + 0.5
    up, turn = 1 - k / 3000, k * np.pi * (3 - 5**0.5)
    ball = np.c_[np.sqrt(1 - up**2) * np.cos(turn), np.sqrt(1 - up**2) * np.sin(turn), up]
    return np.vstack([ball, *(np.insert(ring, axis, 0, axis=1) for axis in range(3))])


class Oracle:
    def __init__(self, keys, cells=()):
        """`cells` holds the four corners of each blocked cell of a map."""
        model, limits = keys["model"], keys.get("limits", {})
        self.axes = axes = model.get("axes", 0)
        if axes:
            dt, eye = model["dt"], np.eye(axes)
            self.A = np.kron([[1, dt, 0], [0, 1, dt], [0, 0, 1]], eye)
            self.B = np.kron([[0], [0], [dt]], eye)
            D = np.kron(np.diag(model["noise"]), eye)
        else:
            self.A, self.B, D = (np.array(model[name], float) for name in "ABD")
        self.W, (n, m) = D @ D.T, self.B.shape
        self.goal = np.array(keys["goal"]["mean"], float), matrix(keys["goal"]["cov"], n)
        self.z_state, self.z_control = (norm.isf(keys["risk"][k]) for k in ("state", "control"))
        self.radius = keys.get("vehicle_radius", 0)
        self.state, self.control = (
            [(np.array(row["a"], float), row["b"]) for row in limits.get(kind, [])]
            for kind in ("state", "control")
        )
        for i in range(axes):
            for sign, corner in ((1, "max"), (-1, "min")):
                if "jerk" in limits:
                    self.control.append((sign * np.eye(m)[i], limits["jerk"]))
                for group, name in ((1, "velocity"), (2, "acceleration")):
                    if name in limits:
                        self.state.append((sign * np.eye(n)[group * axes + i], limits[name]))
                if "workspace" in limits:
                    bound = sign * limits["workspace"][corner][i] - self.radius
                    self.state.append((sign * np.eye(n)[i], bound))
        self.solids = [solid for each in keys.get("obstacles", []) for solid in self._solids(each)]
        self.solids += [(np.array(cell), 0.0) for cell in cells]
        self.fan = fan(axes) if self.solids else None
        if self.solids:
            self.low = np.array([points.min(0)[:2] - r for points, r in self.solids])
            self.high = np.array([points.max(0)[:2] + r for points, r in self.solids])

    @staticmethod
    def _solids(obstacle):
        """Yield convex parts as (points, radius)."""
        if box := obstacle.get("box"):
            grid = np.meshgrid(*zip(box["min"], box["max"], strict=True))
            yield np.stack(grid, -1).reshape(-1, len(grid)).astype(float), 0.0
        elif circle := obstacle.get("circle"):
            yield np.array([circle["center"]], float), circle["radius"]
        else:
            points = np.array(obstacle["polygon"], float)
            for i in range(len(points)):
                yield points[[i - 1, i]], 0.0

    def faults(self, mean, cov, K, v, target=None):
        """Return what is wrong with a flight, in words: nothing, if it keeps its promises."""
        means, covs, found = [np.array(mean, float)], [matrix(cov, len(mean))], []
        for k, (gain, feed) in enumerate(zip(np.array(K), np.array(v), strict=True)):
            for a, b in self.control:
                spread = np.sqrt(max(a @ gain @ covs[-1] @ gain.T @ a, 0))
                if a @ feed + self.z_control * spread > b + ROUNDING:
                    found.append(f"control at {k}")
            closed = self.A + self.B @ gain
            means.append(self.A @ means[-1] + self.B @ feed)
            covs.append(closed @ covs[-1] @ closed.T + self.W)
        for k, (mu, sigma) in enumerate(zip(means, covs, strict=True)):
            for a, b in self.state:
                if a @ mu + self.z_state * np.sqrt(a @ sigma @ a) > b + ROUNDING:
                    found.append(f"state at {k}")
        end, bound = target or self.goal
        if np.abs(means[-1] - end).max() > 1e-6:
            found.append("final mean")
        if np.linalg.eigvalsh(covs[-1] - bound).max() > 1e-10:
            found.append("final covariance")
        steps = range(len(means) - 1) if self.solids else ()
        found += [
            f"obstacle at {k}" for k in steps if self._touches(means[k : k + 2], covs[k : k + 2])
        ]
        return found

    def _touches(self, means, covs):
        d = self.axes
        ends, spreads = np.array(means)[:, :d], np.array(covs)[:, :d, :d]
        reach = self.radius + self.z_state * np.sqrt(np.linalg.eigvalsh(spreads).max())
        near = (self.low <= ends.max(0)[:2] + reach) & (self.high >= ends.min(0)[:2] - reach)
        for index in np.flatnonzero(near.all(axis=1)):
            points, radius = self.solids[index]
            normals = self.fan
            if points.shape[1] == 2:
                sides = (points - np.roll(points, 1, axis=0)) @ [[0, 1], [-1, 0]]
                sides = sides[sides.any(axis=1)]
                normals = np.vstack([fan(2), sides, -sides])
                normals /= np.linalg.norm(normals, axis=1, keepdims=True)
            k = points.shape[1]
            sigma = np.sqrt(np.einsum("ni,eij,nj->en", normals, spreads[:, :k, :k], normals))
            front = (ends[:, :k] @ normals.T - self.z_state * sigma).min(axis=0)
            if (front - (points @ normals.T).max(axis=0)).max() < radius + self.radius - ROUNDING:
                return True
        return False

    def plan_faults(self, plan):
        return self.faults(plan.start.mean, plan.start.cov, plan.controller.K, plan.controller.v)

    def tree_faults(self, tree):
        return [
            f"node {index}: {fault}"
            for index, node in enumerate(tree.nodes[1:], 1)
            for parent in [tree.nodes[node.parent]]
            for fault in self.faults(
                node.mean, node.cov, node.edge.K, node.edge.v, (parent.mean, parent.cov)
            )
        ]
