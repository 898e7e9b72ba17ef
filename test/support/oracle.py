"""A slow, plain replay of plans and edges. It imports nothing from the package.

It reads a scenario as the plain values of its YAML file, and searches a fixed fan of directions
for each separating plane. Concave polygons count as their edges, and maps as their cells. With an
estimator it carries the joint covariance of the state and its estimate, so it assumes no
separation principle. Wind, lag and delays are for real_loop.py.
"""

from types import SimpleNamespace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtr
from scipy.stats import norm

ROUNDING = 1e-7
#: The forecast of a scenario that gives none, as docs/people.md states it.
PEOPLE = {"velocity": 0.252, "acceleration": 0.11, "horizon": 1.5}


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


def steady_filter(A, W, C, R):
    """Return the Kalman filter's gain and error covariance, by running it until it settles."""
    error = np.eye(len(A))
    for _ in range(2000):
        prior = A @ error @ A.T + W
        gain = prior @ C.T @ np.linalg.inv(C @ prior @ C.T + R)
        keep = np.eye(len(A)) - gain @ C
        error, before = keep @ prior @ keep.T + gain @ R @ gain.T, error
        if np.abs(error - before).max() < 1e-16:
            break
    return gain, error


def tail(slack, variance):
    """Return the chance that a Gaussian of zero mean exceeds the slack."""
    return float(norm.sf(slack / np.sqrt(variance))) if variance > 0 else float(slack < 0)


class Oracle:
    def __init__(self, keys, cells=(), beyond=0.0):
        """`cells` holds the corners of each blocked cell of a map.

        Obstacles count toward the risk out to `beyond` deviations past the chance constraint.
        """
        self.beyond = beyond
        self.forecast = PEOPLE | keys.get("forecast", {})
        self.dt = keys["model"].get("dt")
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
        self.C, self.R, self.gain, self.error = np.eye(n), np.zeros((n, n)), np.eye(n), 0 * self.W
        estimator = keys.get("estimator", {})
        if "measurement_noise" in estimator:
            self.R = np.diag(np.repeat(estimator["measurement_noise"], axes) ** 2)
            self.C = np.eye(len(self.R), n)
        elif "C" in estimator:
            self.C = np.array(estimator["C"], float)
            self.R = matrix(estimator["measurement_cov"], len(self.C))
        if self.R.any():
            self.gain, self.error = steady_filter(self.A, self.W, self.C, self.R)
        self.offset_cov = np.zeros((n, n))
        self.offset_cov[:axes, :axes] = matrix(keys.get("error_cov", 0), axes)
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
            self.low, self.high = (
                np.array(
                    [np.append(pick(p, 0) + sign * r, sign * np.inf)[:axes] for p, r in self.solids]
                )
                for pick, sign in ((np.min, -1), (np.max, 1))
            )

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

    def fly(self, mean, cov, K, v):
        """Return the means, and the covariances of the truth, the estimate and the control.

        `lagged` holds the covariance of (truth, estimate) at each step with that at the one before.
        """
        n, A, B = len(mean), self.A, self.B
        cov, LC = matrix(cov, n), self.gain @ self.C
        joint = np.block([[cov + self.error, cov], [cov, cov]])
        noise = np.block([[np.eye(n), np.zeros_like(self.gain)], [LC, self.gain]])
        noise = noise @ block_diag(self.W, self.R) @ noise.T
        means, joints, control_covs, lagged = [np.array(mean, float)], [joint], [], []
        for gain, feed in zip(np.array(K), np.array(v), strict=True):
            closed = np.block([[A, B @ gain], [LC @ A, A - LC @ A + B @ gain]])
            control_covs.append(gain @ joints[-1][n:, n:] @ gain.T)
            means.append(A @ means[-1] + B @ feed)
            lagged.append(closed @ joints[-1])
            joints.append(closed @ joints[-1] @ closed.T + noise)
        joints = np.array(joints)
        return SimpleNamespace(
            means=np.array(means),
            covs=joints[:, :n, :n] + self.offset_cov,
            estimate_covs=joints[:, n:, n:],
            lagged=np.reshape(lagged, (-1, 2 * n, 2 * n)),
            v=np.array(v),
            control_covs=control_covs,
        )

    def slacks(self, flight, bow=False):
        """Yield (kind, step, z, slack, variance) for each half-space, and both ends of planes."""
        for kind, z, rows, means, covs in (
            ("control", self.z_control, self.control, flight.v, flight.control_covs),
            ("state", self.z_state, self.state, flight.means, flight.covs),
        ):
            for k, (mean, cov) in enumerate(zip(means, covs, strict=True)):
                for a, b in rows:
                    yield kind, k, z, b - a @ mean, max(a @ cov @ a, 0)
        for k in range(len(flight.v)) if self.solids else ():
            ends, covs = flight.means[k : k + 2], flight.covs[k : k + 2]
            if bow:  # The spline of the means lies in the hull of a step's ends and these two.
                means = flight.means[np.clip(np.arange(k - 1, k + 3), 0, len(flight.v))]
                knots = (means[:-2] + 4 * means[1:-1] + means[2:]) / 6
                real = np.array([k > 0, k + 1 < len(flight.v)])
                ends, covs = np.vstack([ends, knots[real]]), np.vstack([covs, covs[real]])
            for slack, variance in self._planes(ends, covs):
                yield "obstacle", k, self.z_state, slack, variance

    def faults(self, mean, cov, K, v, target=None, bow=False):
        """Return what is wrong with a flight, in words: nothing, if it keeps its promises.

        A `target` bounds the estimate, as a tree's node does. The goal bounds the true state.
        """
        flight = self.fly(mean, cov, K, v)
        found = [
            f"{kind} at {k}"
            for kind, k, z, slack, variance in self.slacks(flight, bow)
            if z * np.sqrt(variance) > slack + ROUNDING
        ]
        end, bound = target or self.goal
        if np.abs(flight.means[-1] - end).max() > 1e-6:
            found.append("final mean")
        last = flight.estimate_covs[-1] if target else flight.covs[-1] - self.offset_cov
        if np.linalg.eigvalsh(last - bound).max() > 1e-10:
            found.append("final covariance")
        return found

    def risks(self, mean, cov, K, v):
        """Return the sum of the Gaussian tails for each kind of constraint."""
        sums = {"state": 0.0, "control": 0.0, "obstacle": 0.0}
        for kind, _, _, slack, variance in self.slacks(self.fly(mean, cov, K, v)):
            sums[kind] += tail(slack, variance)
        return sums

    def _planes(self, means, covs):
        """Yield the slack and variance at both ends of a step, for each near solid's best plane."""
        d = self.axes
        ends, end_covs = means[:, :d], covs[:, :d, :d]
        reach = (
            self.radius + (self.z_state + self.beyond) * np.linalg.eigvalsh(end_covs).max() ** 0.5
        )
        near = (self.low <= ends.max(0) + reach) & (self.high >= ends.min(0) - reach)
        for index in np.flatnonzero(near.all(axis=1)):
            points, radius = self.solids[index]
            normals, k = self.fan, points.shape[1]
            if k == 2:
                sides = (points - np.roll(points, 1, axis=0)) @ [[0, 1], [-1, 0]]
                sides = sides[sides.any(axis=1)]
                normals = np.vstack([fan(2), sides, -sides])
                normals /= np.linalg.norm(normals, axis=1, keepdims=True)
            variance = ((normals @ end_covs[:, :k, :k]) * normals).sum(axis=2).clip(0)
            slack = (
                ends[:, :k] @ normals.T - (points @ normals.T).max(axis=0) - radius - self.radius
            )
            best = (slack - self.z_state * np.sqrt(variance)).min(axis=0).argmax()
            yield from zip(slack[:, best], variance[:, best], strict=True)

    def track_steps(self, flight, tracks):
        """Return the margin and the sum of the tails (steps x tracks) at each pair's best plane.

        `tracks` has the fields of the package's. Each one's position, velocity and acceleration
        are a Gaussian state, which is carried forward to each step.
        """
        size = tracks.positions.shape[1]
        axes = min(size, self.axes)
        normals = fan(axes)
        margins = np.full((len(flight.v), len(tracks.positions)), np.inf)
        tails = np.zeros(margins.shape)
        for k, index in np.ndindex(margins.shape):
            if k * self.dt >= self.forecast["horizon"] - 1e-9:
                break
            mean = np.r_[tracks.positions[index], tracks.velocities[index], np.zeros(size)]
            strays = np.repeat([0, self.forecast["velocity"], self.forecast["acceleration"]], size)
            cov = block_diag(tracks.covs[index], np.zeros((size, size)))
            cov = cov + np.diag(tracks.widenings[index] * strays) ** 2
            slacks, variances = [], []
            for end in k, k + 1:
                lead = end * self.dt + tracks.ages[index]
                carry = np.kron([1, lead, lead**2 / 2], np.eye(size))[:axes]
                both = carry @ cov @ carry.T + flight.covs[end, :axes, :axes]
                apart = flight.means[end, :axes] - carry @ mean
                slacks.append(normals @ apart - tracks.radii[index] - self.radius)
                variances.append(((normals @ both) * normals).sum(axis=1))
            slacks, sigmas = np.array(slacks), np.sqrt(variances)
            each = (slacks - self.z_state * sigmas).min(axis=0)
            best = each.argmax()
            margins[k, index] = each[best]
            tails[k, index] = ndtr(-slacks[:, best] / sigmas[:, best]).sum()
        return margins, tails

    def plan_faults(self, plan, tracks=None):
        law = plan.start.mean, plan.start.cov, plan.controller.K, plan.controller.v
        found = self.faults(*law, bow=True)
        if tracks:
            margins = self.track_steps(self.fly(*law), tracks)[0]
            found += [f"track {index} at {k}" for k, index in np.argwhere(margins < -ROUNDING)]
        return found

    def tree_faults(self, tree):
        return [
            f"node {index}: {fault}"
            for index, node in enumerate(tree.nodes[1:], 1)
            for parent in [tree.nodes[node.parent]]
            for fault in self.faults(
                node.mean, node.cov, node.edge.K, node.edge.v, (parent.mean, parent.cov)
            )
        ]
