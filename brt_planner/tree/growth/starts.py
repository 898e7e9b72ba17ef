"""Random free starts, by which the builder grows a tree and measures its coverage."""

import numpy as np

from brt_planner.guidance.distance_field import extent
from brt_planner.guidance.setup import Setup
from brt_planner.problem.gaussian import Array, Gaussian, max_sigma
from brt_planner.problem.scenario import Scenario

_ATTEMPTS = 200


def region_of(scenario: Scenario) -> tuple[Array, Array]:
    """Return the corners of the box of positions that the tree should serve."""
    low, high = extent(scenario)
    if scenario.tree.region is None:
        return low, high
    position = scenario.system.position
    goal, reach = scenario.goal.mean[position], scenario.tree.region[position]
    return np.maximum(low, goal - reach), np.minimum(high, goal + reach)


def free_starts(setup: Setup, rng: np.random.Generator, count: int) -> list[Gaussian]:
    """Draw starts at rest, evenly over the space in which the vehicle can hover.

    Each has a hover's covariance, with its position made less certain by a random amount: up to
    twice the goal's standard deviation, or what the clearance allows. There may be fewer than
    `count` if almost nothing is free.
    """
    scenario, system = setup.design, setup.scenario.system
    position, z = system.position, max(scenario.z_state, 1e-9)
    hover, least = setup.regulators.cruising, 1.5 * setup.regulators.tightest.clearance
    most = z * 2 * float(max_sigma(scenario.goal.cov[position, position]))
    reach = 2 * max(most, hover.clearance) + scenario.vehicle_radius
    normals, bounds = scenario.walls
    floor = z**2 * scenario.total_error_cov.diagonal()[position].max()
    starts: list[Gaussian] = []
    for _ in range(_ATTEMPTS):
        points, shares = rng.uniform(*region_of(scenario), (count, system.axes)), rng.random(count)
        gap = scenario.scene.distance(points, reach) - scenario.vehicle_radius
        gap = np.minimum(gap, (bounds - points @ normals.T).min(axis=1, initial=np.inf))
        free = gap > least
        for point, spare, share in zip(points[free], gap[free], shares[free], strict=True):
            margin = min(0.7 * spare, most) * share
            cov = hover.cov * min(1.0, (0.6 * spare / (hover.clearance + 1e-12)) ** 2)
            wider = max(margin**2 - floor, 0.0) / z**2 - cov.diagonal()[position]
            cov = cov + np.diag(system.state(wider.clip(0)))
            starts.append(Gaussian(system.state(point), cov))
        if len(starts) >= count:
            break
    return starts[:count]
