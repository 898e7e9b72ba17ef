"""Flights in which things change: a new goal, a new pillar, and a map that is being discovered.

The flights are of `FlightStack`, on the tests' point mass. With two axes the scanner and the
distances are the tests' own too. Run as `python -m benchmarks.changes [PART ...] [--flights 30]`.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import psutil
import shapely
from lidar import Lidar, cells_of, centres_of, least_gap, solids_of
from point_mass import PointMass, fly
from scenes import keys_of
from scipy.spatial import cKDTree

from benchmarks.measure import SHARED, run_parts, table
from brt_planner import FlightStack, Planner, load_scenario
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.problem.scene.pieces import Scene
from brt_planner.sim.scanner import Scanner

NOISE = {"kicks": (0.003, 0.012, 0.06), "noise": (0.002, 0.005)}


class Site:
    """A shipped scene with two axes, and a planner that knows it."""

    def __init__(self, name: str) -> None:
        self.keys = keys_of(name)
        self.solids, self.radius = solids_of(self.keys), self.keys["vehicle_radius"]
        self.size = np.array(self.keys["limits"]["workspace"]["max"])
        self.planner = Planner(scenario_from_document(self.keys))

    def blind_planner(self) -> Planner:
        """Return a planner for the same vehicle that knows none of the obstacles."""
        return Planner(scenario_from_document({**self.keys, "obstacles": []}))

    def places(self, seed: int) -> np.ndarray:
        """Return three clear places, of which the first two are at least 10 m apart."""
        random = np.random.default_rng(seed)
        while True:
            found = random.uniform(1, self.size - 1, (3, 2))
            is_clear = (
                shapely.distance(self.solids, shapely.points(found)).min() > self.radius + 0.6
            )
            if is_clear and np.linalg.norm(found[0] - found[1]) > 10:
                return found


def leaving(planner: Planner, places: np.ndarray, seed: int) -> tuple[FlightStack, PointMass]:
    stack = FlightStack(planner)
    stack.go_to(places[1])
    stack.start()
    return stack, PointMass(list(places[0]), seed=seed, **NOISE)


def flown(planner: Planner, places: np.ndarray, seed: int, mapper: Any = None) -> Any:
    log = fly(*leaving(planner, places, seed), 90, "holding", mapper)
    log.seconds, log.arrived = len(log.statuses) / 10, log.status.mode == "holding"
    return log


def goals(flights: int) -> None:
    lines = []
    for name in ("rooms", "pillars"):
        site, results = Site(name), []
        for seed in range(2 * flights):
            stack, vehicle = leaving(site.planner, places := site.places(seed), seed)
            fly(stack, vehicle, 2 + seed % 20 / 10)
            stack.go_to(places[2])
            log = fly(stack, vehicle, 40, "holding")
            braked = any(each.mode in ("braking", "hovering") for each in log.statuses)
            arrived = np.linalg.norm(vehicle.position[:2] - places[2]) < 0.3
            results.append(
                [arrived, not braked, least_gap(site.solids, log.positions) < site.radius]
            )
        lines.append([name, len(results), *np.sum(results, axis=0)])
    table(
        "A new goal in flight", ["scene", "flights", "arrived", "without braking", "touched"], lines
    )


def pillar(flights: int) -> None:
    lines = []
    for name in ("rooms", "pillars"):
        site, results = Site(name), []
        for seed in range(10**6):
            stack, vehicle = leaving(site.planner, places := site.places(seed), seed)
            fly(stack, vehicle, 2 + seed % 10 / 10)
            ahead = stack.supervisor.policy.rest(vehicle.time + 2).mean[0, :2]
            post = shapely.Point(ahead).buffer(0.5)
            # It must leave the goal free, and close no door.
            if min(post.distance(each) for each in (site.solids, shapely.Point(places[1]))) < 0.7:
                continue
            points, slowest = centres_of(cells_of(post, site.size)), [0.0]
            stack.supervisor.tick = timed(stack.supervisor.tick, slowest)
            log = fly(
                stack, vehicle, 40, "holding", lambda s, v, at=points: s.obstacles(v.time, at)
            )
            gap = least_gap(post | site.solids, log.positions) - site.radius
            cost = vehicle.time - flown(site.planner, places, seed).seconds
            results.append([log.status.mode == "holding", gap, cost, slowest[0]])
            if len(results) == flights:
                break
        arrived, gap, cost, tick = np.transpose(results)
        costs = f"{np.median(cost):.1f} s, {cost.max():.1f} s"
        lines.append(
            [
                name,
                flights,
                int(arrived.sum()),
                f"{gap.min():.2f} m",
                costs,
                f"{1e3 * tick.max():.0f} ms",
            ]
        )
    header = [
        "scene",
        "flights",
        "arrived",
        "least clearance",
        "median and worst cost",
        "longest tick",
    ]
    table("A pillar that appears two seconds ahead", header, lines)


def timed(function: Callable[[float], Any], slowest: list[float]) -> Callable[[float], Any]:
    def call(now: float) -> Any:
        began, result = time.process_time(), function(now)
        slowest[0] = max(slowest[0], time.process_time() - began)
        return result

    return call


def unknown(flights: int) -> None:
    lines = []
    for name in ("rooms", "pillars"):
        site = Site(name)
        blind = site.blind_planner()
        truth, pairs = cells_of(site.solids, site.size), []
        for seed in range(flights):
            places = site.places(seed)
            pairs.append(
                [flown(site.planner, places, seed), flown(blind, places, seed, Lidar(truth))]
            )
        gap = min(least_gap(site.solids, log.positions) for _, log in pairs)
        lines.append([name, *compared(pairs, gap - site.radius)])
    if (SHARED / "scenarios" / "forest0.yaml").exists():
        lines.append(["forest0, with three axes", *in_forest(flights)])
    header = [
        "scene",
        "flights",
        "arrived",
        "least clearance",
        "median and worst time / known map's",
    ]
    table("Unknown space", header, lines)


def budget(flights: int) -> None:
    """The same flights through unknown space, with no budget and under one of 0.001."""
    lines = []
    for name in ("rooms", "pillars"):
        site = Site(name)
        truth, keys = cells_of(site.solids, site.size), {**site.keys, "obstacles": []}
        free, bound = (
            [flown(planner, site.places(seed), seed, Lidar(truth)) for seed in range(flights)]
            for planner in (
                Planner(scenario_from_document({**keys, "risk": keys["risk"] | {"flight": risk}}))
                for risk in (None, 1e-3)
            )
        )
        seconds = np.array([[log.seconds for log in logs] for logs in (free, bound)])
        risks = [float(each.values["mission_risk"]) for log in bound for each in log.statuses]
        lines.append(
            [
                name,
                f"{sum(log.arrived for log in bound)} of {flights}",
                f"{seconds[1].sum() / seconds[0].sum():.3f}",
                f"{np.median(seconds[1] / seconds[0]):.3f}",
                f"{max(risks):.2g}",
            ]
        )
    header = ["scene", "arrived", "time / no budget's, in sum", "median", "highest mission_risk"]
    table("Unknown space under a budget of 0.001", header, lines)


def in_forest(flights: int) -> list[Any]:
    forest = load_scenario(SHARED / "scenarios" / "forest0.yaml")
    known, blind = Planner(forest), Planner(replace(forest, scene=Scene(3)))
    rows = np.loadtxt(SHARED / "maps" / "forest_gen" / "start_and_end.csv", delimiter=",")
    pairs = []
    for seed, row in enumerate(rows[rows[:, 1] == 0][:flights]):
        places, scanner = row[2:].reshape(2, 3), Scanner(forest, resolution=0.1)

        def mapper(stack: FlightStack, vehicle: PointMass, scanner: Scanner = scanner) -> None:
            scanner.scan(vehicle.position)
            stack.obstacles(vehicle.time, scanner.occupied(), 0.1, free=scanner.free_cubes())

        pairs.append([flown(known, places, seed), flown(blind, places, seed, mapper)])
    centres, side = forest.scene.occupied[0].cubes(10**7)
    positions = np.vstack([log.positions for _, log in pairs])
    nearest = centres[cKDTree(centres).query(positions, 16)[1]]
    gaps = np.linalg.norm((np.abs(positions[:, None] - nearest) - side / 2).clip(0), axis=2)
    return compared(pairs, gaps.min() - forest.vehicle_radius)


def compared(pairs: list[list[Any]], gap: float) -> list[Any]:
    ratios = [blind.seconds / known.seconds for known, blind in pairs]
    arrived = sum(blind.arrived for _, blind in pairs)
    return [len(pairs), arrived, f"{gap:.2f} m", f"{np.median(ratios):.2f}, {max(ratios):.2f}"]


def memory(_: int) -> None:
    """An hour in rooms, with a changed map five times a second and a new goal every 20 s."""
    site, random, lines = Site("rooms"), np.random.default_rng(0), []
    walls = cells_of(site.solids, site.size)
    stack, vehicle = FlightStack(site.planner), PointMass([12, 3], period=0.1, **NOISE)
    stack.start()

    def mapper(stack: FlightStack, vehicle: PointMass) -> None:
        stack.grid(vehicle.time, walls * (random.random(walls.shape) < 0.98))

    for turn in range(1, 181):
        stack.go_to(site.places(turn)[0])
        plans = fly(stack, vehicle, 20, mapper=mapper).status.values["plans"]
        if turn in (15, 90, 180):
            lines.append([turn // 3, plans, f"{psutil.Process().memory_info().rss / 2**20:.1f} MB"])
    table("Memory", ["minute", "plans", "resident"], lines)


if __name__ == "__main__":
    # Memory comes first, since the heap that a forest leaves behind would hide its growth.
    run_parts(__doc__, memory, goals, pillar, unknown, budget, flights=30)
