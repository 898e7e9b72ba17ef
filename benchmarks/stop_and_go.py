"""Queries for any scene: random starts that a simple stop-and-go flight proves to have a plan.

    python -m benchmarks.stop_and_go SCENARIO > QUERIES.jsonl

The flight stops, and then flies straight least-energy legs from rest to rest under one LQR gain.
It uses no tree, so a start's place in the file says nothing about the planner.
"""

import json
import sys
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from brt_planner import Controller, Gaussian, Refusal, Scenario, certify, load_scenario
from brt_planner.guidance.distance_field import extent
from brt_planner.guidance.kinematics import pace_of
from brt_planner.guidance.roadmap import roadmap_of
from brt_planner.problem.gaussian import Array
from brt_planner.problem.system import LinearSystem
from brt_planner.steering.controller import roll_means
from brt_planner.steering.lqr.gains import cruising
from brt_planner.tree.endpoint_checks import check_start


@lru_cache(maxsize=256)
def least_energy(system: LinearSystem, steps: int) -> Array:
    """Return the map from a miss at the end to the least-energy controls that mend it."""
    effects = [system.B]
    while len(effects) < steps:
        effects.append(system.A @ effects[-1])
    return np.linalg.pinv(np.hstack(effects[::-1]))


def leg(scenario: Scenario, start: Array, end: Array, steps: int) -> Controller:
    """Return the quickest least-energy flight, of at least `steps`, that keeps the usual pace."""
    system, pace = scenario.system, pace_of(scenario, 1.3)
    while True:
        miss = end - np.linalg.matrix_power(system.A, steps) @ start
        v = (least_energy(system, steps) @ miss).reshape(steps, -1)
        means = roll_means(system, start, v)
        used = np.append(np.abs(means).max(axis=0)[system.axes :], np.abs(v).max(axis=0))
        if steps > 2000 or (used <= np.r_[pace.speed, pace.acceleration, pace.jerk]).all():
            means[-1] = end
            return Controller(np.tile(cruising(scenario).K, (steps, 1, 1)), v, means)
        steps += 2 + steps // 25


def stop_and_go_steps(scenario: Scenario, start: Gaussian) -> int | None:
    """Return the length of the stop-and-go flight, or None if it fails its certificate."""
    axes, roadmap = scenario.system.axes, roadmap_of(scenario)
    here, goal = start.mean[:axes], scenario.goal.mean[:axes]
    try:
        check_start(scenario, start)
    except Refusal:
        return None
    first, last = roadmap.vertex(here), roadmap.vertex(goal)
    if first is None or last is None or not np.isfinite(roadmap.to_goal[first]):
        return None
    route = roadmap.points[roadmap.route(roadmap.spread(first)[1], last)]
    corners = np.pad(roadmap.straighten(np.vstack([here, route, goal])), ((0, 0), (0, 2 * axes)))
    stops = [start.mean, *corners]
    legs = [leg(scenario, stops[i], stops[i + 1], 4 if i else 16) for i in range(len(corners))]
    flight = legs[0].then(*legs[1:])
    try:
        certify(scenario, start, flight)
    except Refusal:
        return None
    return len(flight)


def queries(scenario: Scenario, count: int, seed: int = 0) -> Iterator[dict[str, Any]]:
    """Yield starts with up to 0.5 m/s on each axis and up to 0.2 m of deviation in position."""
    rng, axes = np.random.default_rng(seed), scenario.system.axes
    low, high = np.repeat([[0.002, 0.002, 0.01], [0.04, 0.02, 0.1]], axes, axis=1)
    for _ in range(100 * count):
        mean = np.r_[rng.uniform(*extent(scenario)), rng.uniform(-0.5, 0.5, axes), np.zeros(axes)]
        mean, cov = mean.round(3), rng.uniform(low, high).round(4)
        if steps := stop_and_go_steps(scenario, Gaussian(mean, cov)):
            yield {"mean": mean.tolist(), "cov": cov.tolist(), "stop_and_go_steps": steps}
            if not (count := count - 1):
                return


if __name__ == "__main__":
    for query in queries(load_scenario(sys.argv[1]), 100):
        print(json.dumps(query))
