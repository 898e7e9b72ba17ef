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
from brt_planner.guidance.endpoint_checks import check_start
from brt_planner.guidance.kinematics import kinematic_limits
from brt_planner.guidance.setup import Setup
from brt_planner.problem.gaussian import Array
from brt_planner.problem.system import LinearSystem
from brt_planner.steering.controller import roll_means


@lru_cache(maxsize=256)
def least_energy(system: LinearSystem, steps: int) -> Array:
    """Return the map from a miss at the end to the least-energy controls that mend it."""
    effects = [system.B]
    while len(effects) < steps:
        effects.append(system.A @ effects[-1])
    return np.linalg.pinv(np.hstack(effects[::-1]))


def leg(setup: Setup, start: Array, end: Array, steps: int) -> Controller:
    """Return the quickest least-energy flight, of at least `steps`, that keeps the usual limits."""
    system, cruising = setup.scenario.system, setup.regulators.cruising
    left = kinematic_limits(setup.scenario, cruising, 1.3)
    while True:
        miss = end - np.linalg.matrix_power(system.A, steps) @ start
        v = (least_energy(system, steps) @ miss).reshape(steps, -1)
        means = roll_means(system, start, v)
        used = np.append(system.split(np.abs(means).max(axis=0))[1:], np.abs(v).max(axis=0))
        if steps > 2000 or (used <= np.r_[left.speed, left.acceleration, left.jerk]).all():
            means[-1] = end
            return Controller(np.tile(cruising.K, (steps, 1, 1)), v, means)
        steps += 2 + steps // 25


def stop_and_go_steps(setup: Setup, start: Gaussian) -> int | None:
    """Return the length of the stop-and-go flight, or None if it fails its certificate."""
    scenario, system, roadmap = setup.scenario, setup.scenario.system, setup.roadmap
    here, goal = start.mean[system.position], scenario.goal.mean[system.position]
    try:
        check_start(scenario, start)
    except Refusal:
        return None
    first, last = roadmap.vertex(here), roadmap.vertex(goal)
    if first is None or last is None or not np.isfinite(roadmap.search(last)[0][first]):
        return None
    route = roadmap.points[roadmap.route(roadmap.search(first)[1], last)]
    corners = system.state(roadmap.straighten(np.vstack([here, route, goal])))
    stops = [start.mean, *corners]
    legs = [leg(setup, stops[i], stops[i + 1], 4 if i else 16) for i in range(len(corners))]
    flight = legs[0].then(*legs[1:])
    try:
        certify(scenario, start, flight)
    except Refusal:
        return None
    return len(flight)


def queries(scenario: Scenario, count: int, seed: int = 0) -> Iterator[dict[str, Any]]:
    """Yield starts with up to 0.5 m/s on each axis and up to 0.2 m of deviation in position."""
    rng, axes, setup = np.random.default_rng(seed), scenario.system.axes, Setup(scenario)
    low, high = np.repeat([[0.002, 0.002, 0.01], [0.04, 0.02, 0.1]], axes, axis=1)
    for _ in range(100 * count):
        mean = np.r_[rng.uniform(*extent(scenario)), rng.uniform(-0.5, 0.5, axes), np.zeros(axes)]
        mean, cov = mean.round(3), rng.uniform(low, high).round(4)
        if steps := stop_and_go_steps(setup, Gaussian(mean, cov)):
            yield {"mean": mean.tolist(), "cov": cov.tolist(), "stop_and_go_steps": steps}
            if not (count := count - 1):
                return


if __name__ == "__main__":
    for query in queries(load_scenario(sys.argv[1]), 100):
        print(json.dumps(query))
