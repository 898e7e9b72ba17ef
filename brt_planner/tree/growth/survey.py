"""Measuring what a tree covers, on starts that played no part in growing it."""

from functools import partial

import numpy as np

from brt_planner.guidance.distance_field import region_of
from brt_planner.guidance.route.query import make_query
from brt_planner.guidance.setup import Setup
from brt_planner.parallel import Workers
from brt_planner.problem.clearance import clearance
from brt_planner.problem.errors import Reason, Refusal
from brt_planner.problem.gaussian import Gaussian, max_sigma
from brt_planner.tree.joins import Joins
from brt_planner.tree.search import through_tree
from brt_planner.tree.tree import Coverage, Tree

#: The starts in a survey.
_STARTS = 200
#: Batches of that many points are drawn at most this often, for a scene with little free space.
_DRAWS = 600
#: A goal is walled off if its part of the free space holds less than this fraction of the starts,
#: and a flight of `_POCKET_SECONDS` would cross that part.
_POCKET_FRACTION = 0.1
_POCKET_SECONDS = 3.0


def survey(tree: Tree, setup: Setup, workers: Workers) -> Coverage | None:
    """Plan from fresh free starts. Return None if the scene has no free space to draw from."""
    starts = _free_starts(setup, np.random.default_rng([tree.recipe.seed, 0, 2]))
    if not starts:
        return None
    means = np.array([start.mean for start in starts])
    position = tree.scenario.system.position
    enclosed = setup.field.enclosed(means[:, position], tree.scenario.goal.mean[position])
    covered = workers.map(partial(_is_covered, Joins(tree, [0]), setup), starts)
    return Coverage(means, np.array(list(covered)), enclosed)


def _is_covered(joins: Joins, setup: Setup, start: Gaussian) -> bool:
    return through_tree(joins, setup, make_query(setup.scenario, start)) is not None


def check_not_walled_off(setup: Setup) -> None:
    """Raise a `Refusal` if the goal lies in a small pocket that the vehicle cannot enter."""
    starts = _free_starts(setup, np.random.default_rng(0))
    system = setup.scenario.system
    goal = setup.scenario.goal.mean[system.position]
    positions = np.array([start.mean[system.position] for start in starts]).reshape(-1, system.axes)
    inside = positions[~setup.field.enclosed(positions, goal)]
    across = np.ptp(np.vstack([inside, goal]), axis=0)
    small = (across < _POCKET_SECONDS * setup.kinematics.usual_speed)[:2].all()
    if small and len(inside) < _POCKET_FRACTION * len(starts):
        raise Refusal(
            Reason.GOAL_WALLED_OFF,
            f"the goal is walled off: no gap is wide enough for the vehicle and its noise, so a "
            f"tree could cover only {len(inside) / len(starts):.1%} of the free space",
        )


def _free_starts(setup: Setup, rng: np.random.Generator) -> list[Gaussian]:
    """Draw starts at rest, evenly over the space in which the vehicle can hover.

    Each has a hover's covariance, with its position made less certain by a random amount: up to
    twice the goal's standard deviation, or what the clearance allows. There may be fewer than
    `_STARTS` if almost nothing is free.
    """
    scenario = setup.design
    system = scenario.system
    position = system.position
    z = max(scenario.z_state, 1e-9)
    hover = setup.regulators.cruising
    least = 1.5 * setup.regulators.tightest.clearance
    most = z * 2 * float(max_sigma(scenario.goal.cov[position, position]))
    reach = 2 * max(most, hover.clearance) + scenario.vehicle_radius
    floor = z**2 * scenario.total_error_cov.diagonal()[position].max()
    starts: list[Gaussian] = []
    for _ in range(_DRAWS):
        points = rng.uniform(*region_of(scenario), (_STARTS, system.axes))
        fractions = rng.random(_STARTS)
        gap = clearance(scenario, points, reach) - scenario.vehicle_radius
        free = gap > least
        for point, spare, fraction in zip(points[free], gap[free], fractions[free], strict=True):
            margin = min(0.7 * spare, most) * fraction
            cov = hover.cov * min(1.0, (0.6 * spare / (hover.clearance + 1e-12)) ** 2)
            wider = max(margin**2 - floor, 0.0) / z**2 - cov.diagonal()[position]
            cov = cov + np.diag(system.state(wider.clip(0)))
            starts.append(Gaussian(system.state(point), cov))
        if len(starts) >= _STARTS:
            break
    return starts[:_STARTS]
