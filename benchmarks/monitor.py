"""The watch on the model: false alarms in healthy flights, and how soon each fault is told.

The flights are of `FlightStack` in rooms, on the tests' point mass, which shares no code with the
package. Run as `python -m benchmarks.monitor [--flights 1000]`.
"""

import argparse
import importlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from point_mass import PointMass, fly
from scipy.spatial.transform import Rotation

from benchmarks.measure import rows_of, table
from brt_planner import FlightStack, Planner, Scenario, load_scenario
from brt_planner.parallel import Workers
from brt_planner.problem.estimator import Estimator

NOISE, SCATTER = np.array([0.005, 0.02, 0.1]), (0.01, 0.03)
POSE_SCATTER = 0.003
SEEDS = 20


def twist(matrix: np.ndarray) -> Callable[[PointMass], None]:
    return lambda vehicle: setattr(
        vehicle, "fault", lambda s: {**s, "velocity": matrix @ s["velocity"]}
    )


def freeze(vehicle: PointMass) -> None:
    last = vehicle.measure()
    vehicle.fault = lambda sample: {**last, "stamp": sample["stamp"]}


def scale_noise(factor: float) -> Callable[[PointMass], None]:
    return lambda vehicle: setattr(vehicle, "kicks", factor * NOISE)


#: Each fault, and the level at which it should be told.
FAULTS = {
    "noise × 2": (scale_noise(2), 1),
    "noise × 4": (scale_noise(4), 1),
    "twist zero": (twist(np.zeros((3, 3))), 2),
    "twist turned by 70°": (twist(Rotation.from_euler("z", 70, degrees=True).as_matrix()), 2),
    "twist negated": (twist(-np.eye(3)), 2),
    "the same values again": (freeze, 2),
    "stamps 0.7 s old": (
        lambda v: setattr(v, "fault", lambda s: {**s, "stamp": s["stamp"] - 0.7}),
        2,
    ),
}


@dataclass(frozen=True)
class Flights:
    """Flies from a start of the rooms scene to its goal. Returns what was promised and seen."""

    scenario: Scenario
    sigma: float = 0.0
    is_pose: bool = False

    @cached_property
    def planner(self) -> Planner:
        return Planner(self.scenario)

    def __call__(self, seed: int) -> dict[str, Any]:
        rows, scenario = rows_of("rooms"), self.scenario
        offset = np.append(np.random.default_rng([seed, 1]).normal(0, self.sigma, 2), 0)
        vehicle = PointMass(
            list(rows[seed % len(rows)]["mean"][:2] - offset[:2]),
            period=0.05,
            kicks=NOISE,
            noise=SCATTER if scenario.estimator else (0, 0),
            offset=offset,
            cov=[self.sigma**2] * 3 + [0] * 3,
            seed=seed,
        )
        if self.is_pose:
            vehicle.noise, vehicle.fault = (POSE_SCATTER, 0), lambda s: {**s, "velocity": None}
        stack = FlightStack(self.planner)
        stack.start()
        log = fly(stack, vehicle, 40, until="holding")
        path, radius = log.positions[:, :2], scenario.vehicle_radius
        low, high = scenario.limits.workspace
        touching = scenario.scene.collides(path[:-1], path[1:], radius)
        touching |= ((path < low + radius) | (path > high - radius)).any(axis=1)[1:]
        plans = {
            each.values["plans"]: each.values.get("collision_risk", 0) for each in log.statuses
        }
        return {
            "arrived": log.status.mode == "holding",
            "touched": touching.any(),
            "promised": sum(map(float, plans.values())),
            "in doubt": any(each.values["promise"] == "in_doubt" for each in log.statuses),
            "replanned": int(log.status.values["plans"]) > 1,
            "ERROR": log.worst == 2,
        }


def healthy(rooms: Scenario, flights: int) -> None:
    C = np.eye(rooms.system.n)[rooms.system.position_and_velocity]
    filtered = replace(rooms, estimator=Estimator(rooms.system, C, np.repeat(SCATTER, 2) ** 2))
    posed = replace(rooms, estimator=Estimator(rooms.system, C[:2], POSE_SCATTER**2))
    cases = {
        "exact odometry": (Flights(rooms), flights // 2),
        "noisy odometry, with its estimator": (Flights(filtered), flights // 2),
        "a position error of σ = 0.12 m": (Flights(rooms, 0.12), flights // 5),
        "poses alone": (Flights(rooms, is_pose=True), flights // 5),
        "poses alone, with their estimator": (Flights(posed, is_pose=True), flights // 5),
    }
    lines = []
    with Workers() as workers:
        for name, (task, count) in cases.items():
            results = list(workers.map(task, range(count)))
            totals = {key: sum(each[key] for each in results) for key in results[0]}
            lines.append([name, count, *(f"{total:.3g}" for total in totals.values())])
    table("Healthy flights", ["", "flights", *totals], lines)


def faults(rooms: Scenario) -> None:
    planner, lines = Planner(rooms), []
    for name, (spoil, level) in FAULTS.items():
        line = [name, ("WARN", "ERROR")[level - 1]]
        for flying in (False, True):
            seconds, strays = [], []
            for seed in range(SEEDS):
                stack, vehicle = FlightStack(planner), PointMass([14, 2], kicks=NOISE, seed=seed)
                if flying:
                    stack.start()
                fly(stack, vehicle, 2)
                spoil(vehicle)
                log = fly(stack, vehicle, 20, until=level)
                seconds.append(vehicle.time - 2 if log.worst >= level else np.inf)
                strays.append(np.linalg.norm(log.positions - log.positions[0], axis=1).max())
            line.append(f"{np.median(seconds):.1f} s, {max(seconds):.1f} s")
            line += [] if flying else [f"{max(strays):.2f} m"]
        lines.append(line)
    header = ["fault", "told as", "in a hover", "furthest stray", "in flight"]
    table(f"Median and longest time to tell a fault, over {SEEDS} seeds", header, lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flights", type=int, default=1000)
    count = parser.parse_args().flights
    healthy(load_scenario("rooms"), count)
    faults(load_scenario("rooms"))


if __name__ == "__main__":  # Workers find `Flights` by its module's own name.
    importlib.import_module("benchmarks.monitor").main()
