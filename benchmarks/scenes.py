"""Scenes with obstacles: flights through the tree, against the route optimiser's."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.buildings import FLOORS, office_floor
from benchmarks.goals import NARROW, free_points, random_pairs, scenarios
from benchmarks.measure import in_solves, rows_of, start_of, table, timed
from brt_planner import Gaussian, Plan, Planner, Scenario, build_tree

#: The starts of each kind in each scene.
_STARTS = 100


def scenes(folder: Path) -> None:
    """Build each scene's tree. Its hop and the optimiser take turns at each start."""
    lines = []
    for name, scenario in (*scenarios(), ("office", office_floor(folder, *FLOORS[0]))):
        began = time.process_time()
        tree = build_tree(scenario, jobs=1)
        built = f"{len(tree)} nodes, {time.process_time() - began:.1f} s"
        planner, at_rest = Planner(tree), _at_rest(scenario)
        tight = replace(scenario, tree=replace(scenario.tree, noise_scale=1.0))
        lines += [
            [name, built, "at rest", *_compare(planner, at_rest)],
            ["", "", "in flight", *_compare(planner, _in_flight(planner))],
            [
                "",
                "",
                "at rest, noisy",
                *_compare(planner, at_rest, noise_scale=1.6, error_cov=0.05**2),
            ],
            [
                "",
                "`noise_scale: 1`",
                "at rest",
                *_compare(Planner(build_tree(tight, jobs=1)), at_rest),
            ],
        ]
        if rows := rows_of(name):
            lines.insert(-1, ["", "", "wide", *_compare(planner, [start_of(row) for row in rows])])
    header = ["scene", "tree, CPU time", "starts", "through the tree", "longer: median, 90%"]
    table("The tree against the optimiser", [*header, "median query", "of the optimiser's"], lines)


def sites(folder: Path) -> None:
    """One look-up among the goal and two sites, against a plan to each of the three."""
    lines = []
    for name, scenario in scenarios():
        scenario = replace(scenario, sites=free_points(scenario, 2, clearance=0.7))
        planner, places = Planner(build_tree(scenario, jobs=1)), scenario.root_means
        starts, right, times = [*_at_rest(scenario)[::2], *_in_flight(planner)[::2]], [], []
        for start in starts:
            goals = places[:, scenario.system.position]
            each = [timed(planner.plan, start, goal=goal, method="route") for goal in goals]
            steps = [len(plan.controller) if plan else np.inf for plan, _ in each]
            found, seconds = timed(planner.way_home, start)
            if np.isfinite(min(steps)):
                right.append(bool(found) and steps[found.nodes[-1]] == min(steps))
                times.append([seconds, sum(spent for _, spent in each)])
        one, three = np.median(times, axis=0)
        lines.append([name, f"{sum(right)} of {len(right)}", f"{one / three:.2f}"])
    table("Sites", ["scene", "the quickest found", "time, of three plans'"], lines)


def _at_rest(scenario: Scenario) -> list[Gaussian]:
    return [Gaussian(scenario.system.state(at), NARROW) for at in free_points(scenario, _STARTS)]


def _in_flight(planner: Planner) -> list[Gaussian]:
    """Return one belief from each of some flights between random points."""
    rng, pairs = np.random.default_rng(0), random_pairs(planner.scenario, _STARTS)
    plans = filter(None, (timed(planner.plan, start, **goal)[0] for start, goal in pairs))
    steps = ((plan, rng.integers(len(plan.controller))) for plan in plans)
    return [Gaussian(plan.controller.mean[k], plan.certificate.covs[k]) for plan, k in steps]


def _compare(planner: Planner, starts: list[Gaussian], **options: float) -> list[str]:
    """Return the cells for the starts from which the optimiser has a plan."""
    by: Callable[..., tuple[Plan | None, float]] = partial(timed, planner.plan, **options)
    turns = [(*by(start, method="route"), *by(start, method="tree")) for start in starts]
    routes, route_times, hops, times = zip(*(turn for turn in turns if turn[0]), strict=True)
    pairs = zip(hops, routes, strict=True)
    longer = [len(hop.controller) / len(route.controller) - 1 for hop, route in pairs if hop]
    return [
        f"{len(longer)} of {len(routes)}",
        ", ".join(f"{each:.1%}" for each in np.percentile(longer, [50, 90])),
        in_solves(float(np.median(times))),
        f"{np.median(times) / np.median(route_times):.2f}",
    ]
