"""Random free starts, by which the builder grows a tree and measures its coverage."""

import numpy as np

from brt_planner.guidance.distance_field import extent
from brt_planner.problem.gaussian import Array, Gaussian, variances, widest
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.lqr.gains import cruising, tightest

_ATTEMPTS = 200


def region_of(scenario: Scenario) -> tuple[Array, Array]:
    """Return the corners of the box of positions that the tree should serve."""
    low, high = extent(scenario)
    if scenario.tree.region is None:
        return low, high
    axes = scenario.system.axes
    goal, reach = scenario.goal.mean[:axes], scenario.tree.region[:axes]
    return np.maximum(low, goal - reach), np.minimum(high, goal + reach)


def free_starts(scenario: Scenario, rng: np.random.Generator, count: int) -> list[Gaussian]:
    """Draw starts at rest, evenly over the space in which the vehicle can hover.

    Each has a hover's covariance, with its position made less certain by a random amount: up to
    twice the goal's standard deviation, or what the room there allows. There may be fewer than
    `count` if almost nothing is free.
    """
    axes, z = scenario.system.axes, max(scenario.z_state, 1e-9)
    hover, least = cruising(scenario), 1.5 * tightest(scenario).clearance
    most = z * 2 * float(widest(scenario.goal.cov[:axes, :axes]))
    reach = 2 * max(most, hover.clearance) + scenario.vehicle_radius
    normals, bounds = scenario.walls
    floor = z**2 * variances(np.eye(axes), scenario.error_cov[:axes, :axes]).max()
    starts: list[Gaussian] = []
    for _ in range(_ATTEMPTS):
        points, shares = rng.uniform(*region_of(scenario), (count, axes)), rng.random(count)
        room = scenario.scene.distance(points, reach) - scenario.vehicle_radius
        room = np.minimum(room, (bounds - points @ normals.T).min(axis=1, initial=np.inf))
        for point, spare, share in zip(
            *(a[room > least] for a in (points, room, shares)), strict=True
        ):
            margin = min(0.7 * spare, most) * share
            cov = hover.cov * min(1.0, (0.6 * spare / (hover.clearance + 1e-12)) ** 2)
            wider = max(margin**2 - floor, 0.0) / z**2 - cov.diagonal()[:axes]
            cov = cov + np.diag(np.pad(wider.clip(0), (0, 2 * axes)))
            starts.append(Gaussian(np.pad(point, (0, 2 * axes)), cov))
        if len(starts) >= count:
            break
    return starts[:count]
