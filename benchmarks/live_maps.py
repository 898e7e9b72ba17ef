"""What a live map costs: CPU while exploring, a slow computer, and false cells.

The flights are those of `benchmarks.changes`. Run as `python -m benchmarks.live_maps [PART ...]`.
"""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import Any
from unittest import mock

from benchmarks.changes import NOISE, Site  # isort: skip (it limits BLAS, and finds the simulator)

import numpy as np
from lidar import Lidar, cells_of, least_gap
from point_mass import PointMass, fly

from benchmarks.measure import SHARED, Solves, run_parts, table
from brt_planner import FlightStack, Gaussian, Planner, load_scenario
from brt_planner.flight.immediate import DelayedExecutor
from brt_planner.problem.errors import BrtError
from brt_planner.problem.scene.pieces import Scene
from brt_planner.sim.scanner import Scanner

#: A Raspberry Pi's core takes about this many times as long as a laptop's.
SLOWER = 6.0

Mapper = Callable[[Any, PointMass], None]


@dataclass
class World:
    """A scene, planners that do and do not know it, flights through it and a sensor."""

    name: str
    known: Planner
    blind: Planner
    flights: list[np.ndarray]
    mapper: Callable[[], Mapper]
    gap: Callable[[np.ndarray], float]


def worlds(flights: int) -> Iterator[World]:
    for name in ("rooms", "pillars"):
        site = Site(name)
        truth = cells_of(site.solids, site.size)
        yield World(
            name,
            Planner(site.planner.scenario),
            site.blind_planner(),
            [site.places(seed) for seed in range(flights)],
            lambda truth=truth: Lidar(truth),
            lambda positions, site=site: least_gap(site.solids, positions) - site.radius,
        )
    if (SHARED / "scenarios" / "forest0.yaml").exists():
        yield forest(flights)


def forest(flights: int) -> World:
    scenario = load_scenario(SHARED / "scenarios" / "forest0.yaml")
    rows = np.loadtxt(SHARED / "maps" / "forest_gen" / "start_and_end.csv", delimiter=",")

    def mapper() -> Mapper:
        scanner = Scanner(scenario, resolution=0.1)

        def publish(stack: Any, vehicle: PointMass) -> None:
            scanner.scan(vehicle.position)
            stack.obstacles(vehicle.time, scanner.occupied(), 0.1, free=scanner.free_cubes())

        return publish

    return World(
        "forest0",
        Planner(scenario),
        Planner(replace(scenario, scene=Scene(3))),
        [row[2:].reshape(2, 3) for row in rows[rows[:, 1] == 0][:flights]],
        mapper,
        lambda positions: scenario.scene.distance(positions, 2).min() - scenario.vehicle_radius,
    )


class SlowComputer(DelayedExecutor):
    """Hands over each answer after a multiple of the CPU time that it took."""

    def __init__(self, factor: float) -> None:
        super().__init__(0.0)
        self.factor = factor
        self.seconds: list[float] = []
        self.now = self.busy_until = 0.0
        self.answers: list[tuple[float, Future, Future]] = []

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future:
        began, answer, promised = time.process_time(), Future(), Future()
        try:
            answer.set_result(fn(*args, **kwargs))
        except BrtError as error:
            answer.set_exception(error)
        self.seconds.append(time.process_time() - began)
        self.busy_until = max(self.busy_until, self.now) + self.factor * self.seconds[-1]
        promised.set_running_or_notify_cancel()
        self.answers.append((self.busy_until, answer, promised))
        self.advance(self.now)
        return promised

    def advance(self, now: float) -> None:
        self.now = now
        while self.answers and self.answers[0][0] <= now:
            _, answer, promised = self.answers.pop(0)
            if error := answer.exception():
                promised.set_exception(error)
            else:
                promised.set_result(answer.result())


class Stopwatch:
    """Stands in for a `FlightStack`, and sums the CPU time of all calls to it."""

    def __init__(self, stack: FlightStack) -> None:
        self.stack, self.seconds = stack, 0.0

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def call(*args: Any, **kwargs: Any) -> Any:
            began = time.process_time()
            result = getattr(self.stack, name)(*args, **kwargs)
            self.seconds += time.process_time() - began
            return result

        return call


def flown(
    planner: Planner, places: Any, seed: int, mapper: Mapper, slower: float = 0.0, **options: Any
) -> Any:
    computer = SlowComputer(slower)
    with mock.patch("brt_planner.flight.stack.DelayedExecutor", lambda _: computer):
        stack = Stopwatch(FlightStack(planner, **options))
    stack.go_to(places[1])
    stack.start()
    vehicle = PointMass(list(places[0]), seed=seed, **NOISE)
    log = fly(stack, vehicle, 90, "holding", mapper)
    log.seconds, log.arrived = vehicle.time, log.status.mode == "holding"
    log.cpu, log.replans = stack.seconds, computer.seconds
    return log


def query_seconds(planner: Planner, places: np.ndarray) -> float:
    """Return the CPU time of the same flight as one query in the known scene."""
    start = Gaussian(planner.scenario.system.state(places[0]), 0.002)
    began = time.process_time()
    planner.plan(start, goal=places[1])
    return time.process_time() - began


def cpu(flights: int) -> None:
    lines = []
    for world in worlds(flights):
        solves, logs, queries = Solves(), [], []
        for seed, places in enumerate(world.flights):
            logs.append(flown(world.blind, places, seed, world.mapper()))
            queries.append(query_seconds(world.known, places))
            with mock.patch("time.perf_counter", time.process_time):
                solves.take_turn()
        load = sum(log.cpu for log in logs) / sum(log.seconds for log in logs) / solves.seconds
        replans, query = np.concatenate([log.replans for log in logs]), np.median(queries)
        ratios = np.quantile(replans, (0.5, 0.9)) / query
        arrived = f"{sum(log.arrived for log in logs)} of {flights}"
        lines.append(
            [world.name, arrived, f"{load:.2f}", f"{1e3 * query:.0f} ms", *ratios.round(1)]
        )
    header = ["scene", "arrived", "solves a second", "query", "median replan / query", "90%"]
    table("CPU time while exploring", header, lines)


def slow(flights: int) -> None:
    lines = []
    for world in worlds(flights):
        quick, late = (
            [
                flown(world.blind, places, seed, world.mapper(), factor)
                for seed, places in enumerate(world.flights)
            ]
            for factor in (1.0, SLOWER)
        )
        statuses = [status for log in late for status in log.statuses[1:]]
        lines.append(
            [
                world.name,
                f"{sum(log.arrived for log in late)} of {flights}",
                *_time_ratios(late, quick),
                f"{min(world.gap(log.positions) for log in late):.2f} m",
                sum(status.values["certified"] != "yes" for status in statuses),
            ]
        )
    header = ["scene", "arrived", "time, in sum", "median", "least clearance", "uncertified ticks"]
    table(f"Exploring with the planner {SLOWER:g} times slower", header, lines)


def specks(flights: int) -> None:
    """Fly 18 m with eight false cells in each map, 1 to 6 m ahead in a view of 87°."""
    planner, places, lines = Planner(load_scenario("explore")), [(0, 0), (18, 0)], []

    def mapper(seed: int, count: int) -> Mapper:
        random = np.random.default_rng(seed)

        def publish(stack: Any, vehicle: PointMass) -> None:
            turn, far = random.uniform(-0.76, 0.76, count), random.uniform(1, 6, count)
            points = vehicle.position[:2] + far[:, None] * np.c_[np.cos(turn), np.sin(turn)]
            cells = np.zeros((200, 300), np.int8)
            columns, rows = ((points + np.array([2, 10])) / 0.1).astype(int).T
            cells[rows.clip(0, 199), columns.clip(0, 299)] = 100
            stack.grid(vehicle.time, cells, 0.1, (-2, -10))

        return publish

    clean = [flown(planner, places, seed, mapper(seed, 0)) for seed in range(flights)]
    for maps in (2, 3):
        logs = [
            flown(planner, places, seed, mapper(seed, 8), confirm_maps=maps)
            for seed in range(flights)
        ]
        worst = max(log.seconds / other.seconds for log, other in zip(logs, clean, strict=True))
        arrived = f"{sum(log.arrived for log in logs)} of {flights}"
        lines.append([maps, arrived, *_time_ratios(logs, clean), f"{worst:.2f}"])
    header = ["confirm_maps", "arrived", "time / a clean map's, in sum", "median", "worst"]
    table("Eight false cells in every map", header, lines)


def _time_ratios(logs: list[Any], others: list[Any]) -> list[str]:
    seconds = np.array([[log.seconds for log in each] for each in (logs, others)])
    return [
        f"{seconds[0].sum() / seconds[1].sum():.2f}",
        f"{np.median(seconds[0] / seconds[1]):.2f}",
    ]


if __name__ == "__main__":
    run_parts(__doc__, cpu, slow, specks, flights=12)
