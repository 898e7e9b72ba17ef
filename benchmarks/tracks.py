"""Queries among things that move: what they cost, and how much longer the flights are."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.goals import Ask, random_pairs
from benchmarks.measure import SHARED, table
from brt_planner import Plan, Planner, Refusal, build_tree, load_scenario
from brt_planner.calibration.forecast import read_errors
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.problem.gaussian import Array
from brt_planner.problem.tracks import NO_TRACKS, ForecastSettings, Tracks

_QUERIES = 40
#: The variances of a tracker that errs by 3 cm and 0.1 m/s.
TRACKER = (0.03**2, 0.1**2)
#: In m/s.
_WALKING = 1.3
#: A near walker comes within these metres of the flight that ignores it, in its first seconds.
_NEAR_METRES = 5.0
_NEAR_SECONDS = 5.0
#: No walker starts within these metres of the vehicle, where no plan could be certified.
_ELBOW_ROOM = 2.5
#: The far walkers are this many metres away.
_FAR_METRES = 50.0
#: The chances at which a forecast is compared with what came.
_CHANCES = 1e-2, 1e-3, 1e-4

Crowd = Callable[[Array, np.random.Generator], Tracks]


def _walkers(
    path: Array, random: np.random.Generator, count: int, miss: float, clear: float = 0.0
) -> Tracks:
    """Return walkers, each of whom comes within `miss` metres of a path at 10 steps a second.

    None comes within `clear` metres of it.
    """
    positions, velocities = list[Array](), list[Array]()
    while len(positions) < count:
        step = random.integers(min(len(path), round(10 * _NEAR_SECONDS)))
        heading, side = np.exp(2j * np.pi * random.random(2))
        velocity, side = _WALKING * heading, side * miss * np.sqrt(random.random())
        at = complex(*path[step, :2]) + side - velocity * step / 10
        apart = np.abs(at + velocity * np.arange(len(path)) / 10 - path[:, :2] @ (1, 1j))
        if apart[0] > _ELBOW_ROOM and apart.min() >= clear:
            positions.append(np.array([at.real, at.imag]))
            velocities.append(np.array([velocity.real, velocity.imag]))
    return Tracks.of(positions, velocities, cov=TRACKER)


def _with_far(path: Array, random: np.random.Generator, count: int) -> Tracks:
    near = _walkers(path, random, 10, _NEAR_METRES)
    places = path[0, :2] + _FAR_METRES * (1 + random.random((count, 2)))
    return near + Tracks.of(places, np.zeros_like(places), cov=TRACKER, ids=range(10, 10 + count))


CROWDS: dict[str, Crowd] = {
    "none": lambda path, random: NO_TRACKS,
    "1 that would hit": lambda path, random: _walkers(path, random, 1, 0.0),
    "10 near, none in the way": lambda path, random: _walkers(
        path, random, 10, _NEAR_METRES, _ELBOW_ROOM
    ),
    "10 near": lambda path, random: _walkers(path, random, 10, _NEAR_METRES),
    "10 near, 990 far": lambda path, random: _with_far(path, random, 990),
}


def _cases() -> Iterator[tuple[str, Planner, list[Ask]]]:
    keys = load_scenario("pillars").document
    hall = scenario_from_document(
        {**keys, "obstacles": [], "risk": keys["risk"] | {"flight": 0.01}}
    )
    for name, scenario in (
        ("an empty hall", hall),
        ("`pillars`", load_scenario("pillars")),
        ("`windows`", load_scenario("windows")),
    ):
        yield name, Planner(scenario), random_pairs(scenario, _QUERIES)
    rooms = load_scenario("rooms")
    starts = [(start, dict[str, Any]()) for start, _ in random_pairs(rooms, _QUERIES)]
    yield "`rooms`, with its tree", Planner(build_tree(rooms)), starts


def _timed(planner: Planner, ask: Ask, tracks: Tracks) -> tuple[Plan | None, float]:
    """Return a plan, and the least CPU seconds of three queries."""
    plan, seconds = None, []
    for _ in range(3):
        began = time.process_time()
        with suppress(Refusal):
            plan = planner.plan(ask[0], **ask[1], tracks=tracks)
        seconds.append(time.process_time() - began)
    return plan, min(seconds)


def tracks(folder: Path) -> None:
    """Queries from rest among walkers, beside the same queries with none."""
    lines = []
    for name, planner, asks in _cases():
        results = {crowd: list[tuple[float, float, float]]() for crowd in CROWDS}
        for seed, ask in enumerate(asks):
            free, usual = _timed(planner, ask, NO_TRACKS)
            if free is None:
                continue
            path = free.controller.mean[:, planner.scenario.system.position]
            for crowd, make in CROWDS.items():
                plan, seconds = _timed(planner, ask, make(path, np.random.default_rng(seed)))
                longer = len(plan.controller) / len(free.controller) if plan else np.nan
                results[crowd].append((1e3 * seconds, seconds / usual, longer))
        for crowd, rows in results.items():
            milliseconds, ratio, longer = np.nanmedian(rows, axis=0)
            planned = f"{np.isfinite(rows).all(axis=1).sum()} of {len(rows)}"
            lines.append(
                [name, crowd, planned, f"{milliseconds:.1f}", f"{ratio:.2f}", f"{longer:.2f}"]
            )
    header = ["scene", "walkers", "planned", "ms", "times none", "flight, times none"]
    table("Queries among walkers (medians)", header, lines)


def forecasts(folder: Path) -> None:
    """How often recorded walkers cross a plane, beside the default forecast's chance of it."""
    lines = []
    for path in sorted((SHARED / "people").glob("*.csv")):
        recorded = read_errors(path)
        for each in recorded[1::2]:
            rates = (each.rate(ForecastSettings(), chance) for chance in _CHANCES)
            lines.append([path.stem, f"{each.seconds:.1f}", *(f"{rate:.2g}" for rate in rates)])
    header = ["recording", "seconds ahead", *(f"said {chance:g}" for chance in _CHANCES)]
    table("Forecasts against what came", header, lines)
