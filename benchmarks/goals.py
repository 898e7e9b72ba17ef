"""Queries on bare scenarios: any goal, from any state, with errors, budgets and waypoints."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import SHARED, in_solves, rows_of, start_of, table, timed
from brt_planner import Gaussian, Plan, Planner, Scenario, load_scenario
from brt_planner.guidance.distance_field import extent
from brt_planner.problem.gaussian import Array

#: The covariance of a vehicle that hovers on a good estimate.
NARROW = 0.002
#: Metres between a free point and the nearest obstacle, beyond the vehicle's radius.
_FREE = 0.2

Ask = tuple[Gaussian, dict[str, Any]]


def scenarios() -> Iterator[tuple[str, Scenario]]:
    """Yield each scene with obstacles that is here."""
    for name in ("rooms", "depot", "pillars", "windows"):
        if rows_of(name):
            yield name, load_scenario(SHARED / "scenarios/depot.yaml" if name == "depot" else name)


def free_points(scenario: Scenario, count: int, clearance: float = _FREE) -> Array:
    """Return random positions with this many metres to spare."""
    points = np.random.default_rng(0).uniform(*extent(scenario), (20 * count, scenario.system.axes))
    normals, bounds = scenario.walls
    gaps = scenario.scene.distance(points, 2 * clearance + scenario.vehicle_radius)
    gaps = np.minimum(gaps - scenario.vehicle_radius, (bounds - points @ normals.T).min(axis=1))
    return np.asarray(points[gaps > clearance][:count])


def random_pairs(scenario: Scenario, count: int) -> list[Ask]:
    """Return queries from rest between random free points."""
    points = free_points(scenario, 2 * count)
    starts = [Gaussian(scenario.system.state(point), NARROW) for point in points[::2]]
    return [(start, {"goal": goal}) for start, goal in zip(starts, points[1::2], strict=False)]


def answer(planner: Planner, asks: Sequence[Ask]) -> tuple[list[Plan | None], list[str]]:
    """Return the plans, and cells for how many there are and for their times."""
    plans, seconds = zip(*(timed(planner.plan, s, **options) for s, options in asks), strict=True)
    times = map(in_solves, np.percentile(seconds, [50, 99]))
    return list(plans), [f"{sum(map(bool, plans))} of {len(asks)}", *times]


def _ratios(plans: Sequence[Plan | None], steps: Sequence[float]) -> str:
    ratios = [len(plan.controller) / s for plan, s in zip(plans, steps, strict=True) if plan and s]
    return ", ".join(f"{each:.2f}" for each in np.percentile(ratios, [50, 90])) if ratios else ""


def goals(folder: Path) -> None:
    """New goals from rest, and replans from half-way along those flights."""
    lines = []
    for name, scenario in scenarios():
        planner, velocity, asks = (
            Planner(scenario),
            scenario.system.velocity,
            random_pairs(scenario, 200),
        )
        plans, cells = answer(planner, asks)
        lines.append([name, "from rest", *cells, ""])
        flown = [(plan, ask[1]) for plan, ask in zip(plans[:100], asks, strict=False) if plan]
        halves, left, gusts = [], [], []
        for plan, options in flown:
            step = len(plan.controller) // 2
            half = Gaussian(plan.controller.mean[step], plan.certificate.covs[step] / 2)
            halves.append((half, options))
            left.append(len(plan.controller) - step)
            pushed, top = half.mean.copy(), scenario.limits.state.half_widths()[velocity].min()
            if (speed := np.abs(pushed[velocity]).max()) > 0.9 * top:
                pushed[velocity] *= 1.05 * top / speed
                gusts.append((Gaussian(pushed, half.cov), options))
        turns = [(half, asks[-1 - index][1]) for index, (half, _) in enumerate(halves)]
        plans, cells = answer(planner, halves)
        lines.append(["", "half-way, same goal", *cells, _ratios(plans, left)])
        lines.append(["", "half-way, new goal", *answer(planner, turns)[1], ""])
        lines.append(["", "half-way, 5% too fast", *answer(planner, gusts)[1], ""])
    header = ["scene", "start", "planned", "median", "99th percentile"]
    table("Any goal, with no tree", [*header, "flight / what was left: median, 90%"], lines)


def margins(folder: Path) -> None:
    """A position error, a risk budget and waypoints, from each scene's starts at rest."""
    lines = []
    for name in ("rooms", "pillars"):
        planner = Planner(scenario := load_scenario(name))
        points = [start_of(row).mean[scenario.system.position] for row in rows_of(name)]
        starts = [Gaussian(scenario.system.state(point), NARROW) for point in points]
        plain = answer(planner, [(start, {}) for start in starts])[0]
        steps = [len(plan.controller) if plan else 0 for plan in plain]
        for label, options in (
            ("error of σ = 0.12 m", {"error_cov": 0.12**2}),
            ("error of σ = 0.4 m", {"error_cov": 0.4**2}),
            ("`max_risk` 1e-2", {"max_risk": 1e-2}),
            ("`max_risk` 1e-6", {"max_risk": 1e-6}),
        ):
            plans, cells = answer(planner, [(start, options) for start in starts])
            lines.append([name, label, *cells, _ratios(plans, steps)])
        tours = [(starts[at], {"waypoints": points[at + 1 : at + 4]}) for at in range(0, 96, 4)]
        plans, cells = answer(planner, tours)
        stops = [
            sum(
                len(planner.plan(starts[i], goal=points[i + 1]).controller)
                for i in range(at, at + 3)
            )
            + steps[at + 3]
            for at in range(0, 96, 4)
        ]
        lines.append([name, "three waypoints", *cells, _ratios(plans, stops)])
    header = ["scene", "query", "planned", "median", "99th percentile"]
    title = "Errors, budgets and waypoints (a plain flight stops at each waypoint)"
    table(title, [*header, "flight / plain flight: median, 90%"], lines)
