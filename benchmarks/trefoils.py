"""Flights down a corridor among fixed columns and balls that fly trefoil knots.

Run as `python -m benchmarks.trefoils [--count 10] [--obstacles 50 100 200] [--jobs N]`. The flights
are of `FlightStack` on the tests' point mass, and are judged by the true state.
"""

import argparse
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from point_mass import PointMass

from benchmarks.measure import table
from benchmarks.people import BUDGET, NOISE, SETTLING, Crossing
from brt_planner import FlightStack, Planner
from brt_planner.calibration.forecast import fit_forecast, read_errors
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.problem.gaussian import Array
from brt_planner.problem.tracks import ForecastSettings
from brt_planner.sim.walkers import RATE, TRACKER_COV

#: The part of the corridor that has obstacles, in metres. It goes on for 6 m at each end.
SIZE = np.array([60.0, 12.0, 5.0])
START = [-4.0, 6.0, 2.5]
GOAL = [64.0, 6.0, 2.5]
#: In metres.
BALL_RADIUS = 0.4
COLUMN_RADIUS = 0.25
VEHICLE_RADIUS = 0.3
#: A flight that has not arrived after this many seconds is given up.
PATIENCE = 90.0


class Trefoils:
    """Balls on knots 2 to 4 m across, each flown once in 25 to 40 s: at up to 1.3 m/s."""

    def __init__(self, count: int, random: np.random.Generator) -> None:
        self._centres = SIZE * random.random((count, 3))
        self._sizes = random.uniform(2, 4, (count, 3)) / [6, 5, 4]
        self._rates = 2 * np.pi / random.uniform(25, 40, count)
        self._phases = random.uniform(0, 2 * np.pi, count)

    def at(self, seconds: float) -> Array:
        t = self._phases + self._rates * seconds
        knot = np.sin(t) + 2 * np.sin(2 * t), np.cos(t) - 2 * np.cos(2 * t), -np.sin(3 * t)
        return self._centres + self._sizes * np.column_stack(knot)

    def measured(self, seconds: float, random: np.random.Generator) -> tuple[Array, Array]:
        """Return what a tracker says: positions and velocities, each with its error."""
        truth = self.at(seconds), (self.at(seconds + 1e-3) - self.at(seconds - 1e-3)) / 2e-3
        errors = np.sqrt(TRACKER_COV)[:, None, None] * random.normal(size=np.shape(truth))
        return truth[0] + errors[0], truth[1] + errors[1]


@cache
def fitted() -> ForecastSettings:
    """Return the settings that `brt calibrate` fits to a recording of other knots."""
    knots, lines = Trefoils(40, np.random.default_rng(10**6)), ["seconds,id,x,y,z"]
    for seconds in np.arange(0, 15, 0.1):
        lines += [f"{seconds},{at},{x},{y},{z}" for at, (x, y, z) in enumerate(knots.at(seconds))]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "knots.csv").write_text("\n".join(lines))
        return fit_forecast(read_errors(path))


@cache
def setting(obstacles: int, is_fitted: bool) -> tuple[Planner, Array]:
    """Return the planner of a corridor in which a third of the obstacles are columns, and those."""
    columns = SIZE[:2] * np.random.default_rng(obstacles).random((obstacles // 3, 2))
    workspace = {"min": [-6, 0, 0], "max": (SIZE + np.array([6, 0, 0])).tolist()}
    scenario = scenario_from_document(
        {
            "model": {"axes": 3, "dt": 0.1, "noise": [0.005, 0.02, 0.1]},
            "goal": {"mean": GOAL + [0] * 6, "cov": [0.01] * 3 + [0.02] * 3 + [0.2] * 3},
            "limits": {"jerk": 15, "acceleration": 4, "velocity": 3, "workspace": workspace},
            "risk": {"flight": BUDGET, "state": 0.001, "control": 0.001},
            "vehicle_radius": VEHICLE_RADIUS,
            "obstacles": [
                {"circle": {"center": at, "radius": COLUMN_RADIUS}} for at in columns.tolist()
            ],
        }
    )
    return Planner(replace(scenario, forecast=fitted()) if is_fitted else scenario), columns


def fly(obstacles: int, is_fitted: bool, seed: int, show: bool = False) -> Crossing:
    """Fly the corridor once, among knots of this seed."""
    (planner, columns), random = setting(obstacles, is_fitted), np.random.default_rng(seed)
    knots = Trefoils(obstacles - len(columns), random)
    stack, vehicle = FlightStack(planner), PointMass(START, seed=seed, **NOISE)
    run, began = Crossing(), time.process_time()
    while (now := vehicle.time) < PATIENCE:
        stack.odometry(now, **vehicle.measure())
        if vehicle.steps % round(1 / RATE / vehicle.period) == 0:
            positions, velocities = knots.measured(now, random)
            stack.tracks(
                now, positions, velocities, BALL_RADIUS, TRACKER_COV, range(len(positions))
            )
        if vehicle.steps == round(SETTLING / vehicle.period):
            stack.go_to(GOAL)
            stack.start()
        place = vehicle.position
        gaps = (
            np.linalg.norm(knots.at(now) - place, axis=1) - BALL_RADIUS,
            np.linalg.norm(columns - place[:2], axis=1) - COLUMN_RADIUS,
            place[1:],
            (SIZE - place)[1:],
        )
        if run.step(stack, vehicle, np.concatenate(gaps).min() - VEHICLE_RADIUS, show):
            break
    run.cpu = (time.process_time() - began) / now
    return run


def row(runs: list[Crossing]) -> list[object]:
    return [
        f"{sum(np.isfinite(each.seconds) for each in runs)} of {len(runs)}",
        sum(each.any_gap < 0 for each in runs),
        f"{sum(each.risk for each in runs):.2g}",
        f"{min(each.any_gap for each in runs):.2f}",
        f"{np.median([each.seconds for each in runs]):.1f}",
        f"{sum(each.certified for each in runs) / sum(each.ticks for each in runs):.1%}",
        f"{np.mean([each.cpu for each in runs]):.2f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10, help="flights for each row")
    parser.add_argument("--obstacles", type=int, nargs="+", default=[50, 100, 200])
    parser.add_argument(
        "--forecast", nargs="+", choices=("fitted", "people"), default=["fitted", "people"]
    )
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--show", type=int, metavar="SEED", help="print one flight's statuses")
    given = parser.parse_args()
    if given.show is not None:
        print(fly(given.obstacles[0], given.forecast[0] == "fitted", given.show, show=True))
        return
    rows = []
    with ProcessPoolExecutor(given.jobs) as pool:
        for forecast in given.forecast:
            for obstacles in given.obstacles:
                runs = pool.map(partial(fly, obstacles, forecast == "fitted"), range(given.count))
                rows.append([forecast, obstacles, *row(list(runs))])
    header = ["forecast", "obstacles", "arrived", "contacts", "risks spent", "least gap, m"]
    header += ["median seconds", "ticks certified", "CPU for each second"]
    table(f"68 m among trefoils. The fit is {fitted()}", header, rows)


if __name__ == "__main__":
    main()
