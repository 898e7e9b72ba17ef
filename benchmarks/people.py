"""Crossings of a pavement, with its walkers given as tracks or only as map cells.

Run as `python -m benchmarks.people [RECORDING] [--count 200] [--cells 200] [--jobs N]`. A recording
is a CSV file of seconds, id, x and y, whose people walk along y. Without one, the walkers are the
demo's. The flights are of `FlightStack` on the tests' point mass, and are judged by the true state.
"""

import argparse
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from point_mass import PointMass

from benchmarks.measure import SHARED, table
from brt_planner import FlightStack, Planner, load_scenario
from brt_planner.sim.walkers import RADIUS, RATE, TRACKER_COV, Sighting, Walkers

NOISE = {"kicks": (0.0025, 0.01, 0.05), "noise": (0.005, 0.02), "cov": [1e-4] * 3 + [9e-4] * 3}
BUDGET = 0.01
#: Metres from the start to the goal.
WIDTH = 20.0
#: Seconds of hovering before the start, for the filter.
SETTLING = 1.0
#: A crossing that has not arrived after this many seconds is given up.
PATIENCE = 60.0
#: Seconds for which someone must have been in view, for a touch to be the planner's fault.
FAIR_WARNING = 1.0
CELL = 0.1


class Recording:
    """Recorded people, who walk straight from each of their samples to the next."""

    def __init__(self, path: Path) -> None:
        rows = np.loadtxt(path, delimiter=",", skiprows=1)
        rows = rows[np.lexsort((rows[:, 0], rows[:, 1]))]
        is_stride = rows[:-1, 1] == rows[1:, 1]
        self._from, self._to = rows[:-1][is_stride], rows[1:][is_stride]
        self.seconds = rows[:, 0].max()
        self.middle = np.median(rows[:, 2])
        self.span = np.percentile(rows[:, 3], [20, 80])

    def at(self, time: float) -> Sighting:
        is_now = (self._from[:, 0] <= time) & (time < self._to[:, 0])
        start, stride = self._from[is_now], self._to[is_now] - self._from[is_now]
        velocities = stride[:, 2:] / stride[:, :1]
        positions = start[:, 2:] + (time - start[:, :1]) * velocities
        return Sighting([f"{each:g}" for each in start[:, 1]], positions, velocities)


class Square(Walkers):
    """The demo's walkers, with what a `Recording` says of its size."""

    seconds, middle, span = 1000.0, 12.0, (3.0, 11.0)


@dataclass
class Crossing:
    """What one flight among moving things came to."""

    seconds: float = np.inf
    gap: float = np.inf  # From anything that had been in view for long enough.
    any_gap: float = np.inf
    risk: float = 0.0
    ticks: int = 0
    certified: int = 0
    cpu: float = 0.0
    said: str = field(default="", repr=False)

    def step(self, stack: FlightStack, vehicle: PointMass, gap: float, show: bool) -> bool:
        """Fly one step of the vehicle, and count any tick. Return whether the mission is over."""
        now = vehicle.time
        self.any_gap = min(self.any_gap, gap)
        if command := stack.step(now):
            vehicle.command(command)
            status = stack.status(now)
            self.ticks += 1
            self.certified += status.values["certified"] == "yes"
            self.risk = float(status.values["risk_spent"])
            words = f"{status.values['plans']} plans, {status.message}"
            if show and words != self.said:
                print(f"{now:5.1f} s at {vehicle.position.round(1)}, gap {gap:.2f}: {words}")
            self.said = words
            if status.values["outcome"] == "arrived":
                self.seconds = now - SETTLING
            if status.values["outcome"] in ("arrived", "failed"):
                return True
        vehicle.advance(None)
        return False


@cache
def setting(path: Path | None) -> tuple[Planner, Recording | Square]:
    planner = Planner(replace(load_scenario("explore"), risk_flight=BUDGET))
    return planner, Recording(path) if path else Square(load_scenario("people"))


def as_tracks(stack: FlightStack, now: float, seen: Sighting) -> None:
    stack.tracks(now, seen.positions, seen.velocities, RADIUS, TRACKER_COV, seen.ids)


def as_cells(stack: FlightStack, now: float, seen: Sighting) -> None:
    about = CELL * (np.indices((9, 9)).reshape(2, -1).T - 4)
    centres = (np.floor(seen.positions / CELL)[:, None] + 0.5) * CELL + about
    is_inside = np.linalg.norm(centres - seen.positions[:, None], axis=2) < RADIUS + CELL / 2
    stack.obstacles(now, centres[is_inside], CELL)


def cross(path: Path | None, sense: Callable[..., None] | None, seed: int, show: bool = False):
    """Fly one crossing, from a random time and between random places."""
    (planner, people), random = setting(path), np.random.default_rng(seed)
    began = random.uniform(0, people.seconds - PATIENCE / 2)
    side, y = random.choice([-1, 1]), random.uniform(*people.span)
    start, goal = ([people.middle + way * side * WIDTH / 2, y] for way in (-1, 1))
    stack, vehicle = FlightStack(planner), PointMass(start, seed=seed, **NOISE)
    result, first_seen, cpu = Crossing(), {}, time.process_time()
    while (now := vehicle.time) < PATIENCE:
        stack.odometry(now, **vehicle.measure())
        truth = people.at(began + now)
        if sense and vehicle.steps % round(1 / RATE / vehicle.period) == 0:
            sense(stack, now, truth.measured(random))
        if vehicle.steps == round(SETTLING / vehicle.period):
            stack.go_to(goal)
            stack.start()
        gaps = np.linalg.norm(truth.positions - vehicle.position[:2], axis=1)
        gaps -= RADIUS + planner.scenario.vehicle_radius
        is_known = [now - first_seen.setdefault(name, now) >= FAIR_WARNING for name in truth.ids]
        result.gap = gaps[is_known].min(initial=result.gap)
        if result.step(stack, vehicle, gaps.min(initial=np.inf), show):
            break
    result.cpu = (time.process_time() - cpu) / now
    return result


def row(name: str, results: list[Crossing], empty: float) -> list[object]:
    seconds = np.array([each.seconds for each in results]) / empty
    return [
        name,
        len(results),
        np.isfinite(seconds).sum(),
        sum(each.gap < 0 for each in results),
        sum(each.any_gap < 0 for each in results),
        f"{sum(each.risk for each in results):.2g}",
        "{:.2f}, {:.2f}".format(*np.percentile(seconds, [50, 90], method="higher")),
        f"{sum(each.certified for each in results) / sum(each.ticks for each in results):.1%}",
        f"{np.mean([each.cpu for each in results]):.2f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    usual = SHARED / "people" / "zara02.csv"
    parser.add_argument(
        "recording", nargs="?", type=Path, default=usual if usual.exists() else None
    )
    parser.add_argument("--count", type=int, default=200, help="crossings with tracks")
    parser.add_argument("--cells", type=int, default=200, help="crossings with map cells alone")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--show", type=int, metavar="SEED", help="print one crossing's statuses")
    given = parser.parse_args()
    if given.show is not None:
        print(cross(given.recording, as_tracks, given.show, show=True))
        return
    empty = np.median([cross(given.recording, None, seed).seconds for seed in range(3)])
    rows = []
    for name, sense, count in ("tracks", as_tracks, given.count), ("cells", as_cells, given.cells):
        with ProcessPoolExecutor(given.jobs) as pool:
            results = list(pool.map(partial(cross, given.recording, sense), range(count)))
        for seed, each in enumerate(results):
            if sense is as_tracks and (each.any_gap < 0 or each.seconds == np.inf):
                print(f"seed {seed}: {each}")
        rows += [row(name, results, empty)] if results else []
    header = ["people as", "crossings", "arrived", "touched someone seen for 1 s", "anyone"]
    header += ["risks spent", "time: median, 90%", "ticks certified", "CPU for each second"]
    source = given.recording.stem if given.recording else "the demo's walkers"
    table(f"Crossings of {source}. With nobody there, one takes {empty:.1f} s", header, rows)


if __name__ == "__main__":
    main()
