"""The controller's own policies: how many steps have a stop and a return, and the longest tick.

The flights are of `FlightStack`, on the tests' point mass, between random places. Times are CPU
times. Run as `python -m benchmarks.stops [PART ...] [--flights 20] [--every 1]`.
"""

import argparse
import gc
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from point_mass import PointMass, fly

from benchmarks.measure import SHARED, solve_seconds, table
from brt_planner import BrtError, FlightStack, Gaussian, Planner, build_tree, load_scenario
from brt_planner.problem.clearance import clearance
from brt_planner.problem.scene.pieces import Scene
from brt_planner.sim.scanner import Scanner

NOISE = {"kicks": (0.003, 0.012, 0.06), "noise": (0.002, 0.005)}
SCENES = "rooms", "pillars", "windows", str(SHARED / "scenarios" / "depot.yaml")
#: Metres beyond the vehicle's radius that a start or a goal has.
ROOM = 0.6


def cpu(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    began = time.process_time()
    return work(*arguments, **options), time.process_time() - began


def trips(planner: Planner, count: int) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """Yield starts and goals over 8 m apart, and the seconds that the optimiser takes for each."""
    scenario, random = planner.scenario, np.random.default_rng(0)
    wanted = scenario.vehicle_radius + ROOM
    while count:
        start, goal = places = random.uniform(*scenario.limits.workspace, (2, scenario.system.axes))
        if clearance(scenario, places, wanted).min() < wanted or np.linalg.norm(goal - start) < 8:
            continue
        try:
            belief = Gaussian(scenario.system.state(start), 1e-3)
            seconds = cpu(planner.plan, belief, goal=goal, noise_scale=1.6)[1]
        except BrtError:
            continue
        count -= 1
        yield start, goal, seconds


def leaving(planner: Planner, start: Any, goal: Any, seed: int) -> tuple[FlightStack, PointMass]:
    stack = FlightStack(planner)
    stack.go_to(goal)
    stack.start()
    return stack, PointMass(list(start), seed=seed, **NOISE)


def way_home(supervisor: Any, situation: Any) -> Any:
    """Return the result of a whole search for a return, which a flight spreads over its ticks."""
    tries = supervisor._homing._tries(situation, supervisor._engagement, may_route=False)
    return next(filter(None, tries), None)


def steps(arguments: argparse.Namespace) -> None:
    """Ask at each step of a flight for the stop and the return that the controller would fly."""
    lines = []
    for name in arguments.scenes:
        if "/" in name and not Path(name).exists():
            continue
        scenario = load_scenario(name)
        planner = Planner(build_tree(replace(scenario, risk_flight=arguments.budget or None)))
        queries, stops, returns = [], [], []
        for seed, (start, goal, seconds) in enumerate(trips(planner, arguments.flights)):
            queries.append(seconds)
            stack, vehicle = leaving(planner, start, goal, seed)
            supervisor = stack.supervisor
            fly(stack, vehicle, 5, "flying")
            while fly(stack, vehicle, 0.1 * arguments.every).status.mode == "flying":
                ahead, course = supervisor._expected(vehicle.time), supervisor._engagement.course
                stop, seconds = cpu(supervisor._stopping.certified, ahead, course)
                stops.append([stop is not None, seconds])
                way, seconds = cpu(way_home, supervisor, ahead)
                returns.append([way is not None, seconds])
                if arguments.misses and not (stop and way):
                    print(
                        name, seed, "stop" * (not stop), "return" * (not way), ahead.state.round(2)
                    )
        query, (stops, returns) = np.median(queries), np.transpose([stops, returns], (0, 2, 1))
        lines.append(
            [
                Path(name).stem,
                len(stops[0]),
                int(stops[0].sum()),
                f"{np.median(stops[1]) / query:.2f}",
                int(returns[0].sum()),
                f"{np.median(returns[1]) / query:.2f}",
            ]
        )
    header = ["scene", "steps", "with a stop", "its time", "with a return", "its time"]
    table("Stops and returns. Times are medians, as shares of the optimiser's query", header, lines)


def timed_ticks(stack: FlightStack, times: list[float]) -> None:
    tick = stack.supervisor.tick
    gc.freeze()  # As the control node does.

    def timed(now: float) -> Any:
        command, seconds = cpu(tick, now)
        times.extend([seconds] * (command is not None))
        return command

    stack.supervisor.tick = timed


def post(stack: FlightStack, vehicle: PointMass, lead: float) -> Callable[..., None]:
    """Return a mapper that shows a post of 0.5 m radius where the plan is in so many seconds."""
    axes = len(vehicle.start)
    centre = np.append(stack.supervisor.policy.rest(vehicle.time + lead).mean[0, :axes], 1.5)[:3]
    cells = 0.1 * np.indices((11, 11, 11 if axes == 3 else 1)).reshape(3, -1).T
    cells = cells[np.linalg.norm(cells[:, :2] - 0.5, axis=1) <= 0.5] - cells.mean(axis=0)
    return lambda stack, vehicle: stack.obstacles(vehicle.time, cells + centre.round(1) + 0.05)


def scanning(scanner: Scanner) -> Callable[..., None]:
    def mapper(stack: FlightStack, vehicle: PointMass) -> None:
        scanner.scan(vehicle.position[: len(vehicle.start)])
        if len(vehicle.start) == 2:
            stack.grid(vehicle.time, scanner.cells.T, scanner.resolution, scanner.origin)
        else:
            occupied, free = scanner.occupied(), scanner.free_cubes()
            stack.obstacles(vehicle.time, occupied, scanner.resolution, free)

    return mapper


def ticks(arguments: argparse.Namespace) -> None:
    """Time every tick of flights that meet a post, and of flights through unknown space."""
    lines, solve = [], solve_seconds()
    for name in arguments.scenes[:3]:
        scenario = load_scenario(name)
        known = Planner(scenario)
        blind = Planner(replace(scenario, scene=Scene(scenario.system.axes)))
        for case, lead in ("a post 2 s ahead", 2.0), ("a post 0.8 s ahead", 0.8), ("unknown", 0):
            times: list[float] = []
            count = arguments.flights if lead else max(arguments.flights // 5, 1)
            for seed, (start, goal, _) in enumerate(trips(known, count)):
                stack, vehicle = leaving(known if lead else blind, start, goal, seed)
                timed_ticks(stack, times)
                if lead:
                    fly(stack, vehicle, 2 + seed % 10 / 10)
                    fly(stack, vehicle, 3, mapper=post(stack, vehicle, lead))
                else:
                    fly(stack, vehicle, 15, "holding", scanning(Scanner(scenario)))
            cells = (f"{1e3 * each:.1f} ms" for each in np.percentile(times, [50, 99, 100]))
            lines.append([name, case, len(times), *cells, f"1/{solve / max(times):.0f}"])
    header = ["scene", "flight", "ticks", "median", "99th percentile", "longest", "in solves"]
    table(f"Ticks. One solve is {1e3 * solve:.0f} ms", header, lines)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (steps, ticks)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}")
    parser.add_argument("--flights", type=int, default=20)
    parser.add_argument("--every", type=int, default=1, help="ask at every so many steps")
    parser.add_argument("--scenes", nargs="+", default=SCENES)
    parser.add_argument("--budget", type=float, default=0.0, help="the scenario's risk.flight")
    parser.add_argument("--misses", action="store_true", help="print each step that has none")
    given = parser.parse_args()
    for each in given.parts or parts:
        parts[each](given)
