"""Promised against observed figures for MuJoCo quadrotors in the rooms scene.

Each cell is calibrated as the manual says: first flights on the scene's guessed noise, a bag,
`brt calibrate`, and a merge. Then it is flown from 100 starts, in other gusts, through
`FlightStack`'s public calls. Run as `python -m benchmarks.airframe`.
"""

import argparse
import contextlib
import importlib
import io
import json
import sys
import tempfile
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import yaml

from benchmarks.mujoco_vehicle import Imperfections, MujocoVehicle
from benchmarks.recorder import Recorder
from brt_planner import FlightStack, Planner, Scenario, build_tree, load_scenario
from brt_planner.cli.main import main as brt
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.parallel import Workers
from brt_planner.vehicle.airframe import Airframe, Rotor, Wind, load_airframe
from brt_planner.vehicle.onboard import start_motion

QUERIES = Path(__file__).parents[1] / "test" / "data" / "rooms.jsonl"
STARTS = [json.loads(line)["mean"][:2] for line in QUERIES.read_text().splitlines()]
FIRST_FLIGHTS = 8
#: A flight has this many seconds to arrive, and must end within this many metres of the goal.
TIME_LIMIT, ARRIVAL = 60.0, 0.6

SHIPPED = load_airframe()
CALM = SHIPPED.model_copy(update={"wind": Wind()})
WINDY = SHIPPED.model_copy(update={"wind": Wind(mean=[4.8, -3.6, 0], gust=[1.5, 1.5, 0.5])})
TINY = SHIPPED.model_copy(
    update={
        "mass": 0.03,
        "inertia": [1.4e-5, 1.4e-5, 2.2e-5],
        "arm_length": 0.046,
        "rotor": Rotor(
            radius=0.023, thrust_coefficient=2.3e-8, max_speed=2500, torque_ratio=0.006, lag=0.07
        ),
        "drag": 0.35,
        "attitude_lag": 0.1,
    }
)


@dataclass(frozen=True)
class Cell:
    """A vehicle in its air. `calibrated_in` is for a calibration in other air."""

    title: str
    airframe: Airframe = field(default_factory=lambda: SHIPPED)
    flaws: Imperfections = field(default_factory=Imperfections)
    calibrated_in: Airframe | None = None


CELLS = {
    "calm": Cell("calm air", CALM),
    "wind": Cell("6 m/s of wind, gusts of 1.5 m/s", WINDY),
    "mass": Cell("20% more mass", flaws=Imperfections(mass_ratio=1.2)),
    "delay": Cell("80 ms of command delay", flaws=Imperfections(command_delay=0.08)),
    "tiny": Cell("30 g", TINY),
    "odometry": Cell(
        "odometry smoothed over 60 ms, 100 ms late, drifting 0.1 m",
        flaws=Imperfections(smoothing=0.06, age=0.1, drift=0.1),
    ),
    "mismatch": Cell("calibrated in calm air, flown in the wind", WINDY, calibrated_in=CALM),
    "breeze": Cell("the shipped airframe's breeze"),
}


@dataclass(frozen=True)
class Flight:
    """What one flight did, and what all its plans together promised."""

    arrived: bool
    collided: bool
    failed: bool
    risk: float
    collision_risk: float
    plans: int
    level: int
    seconds: float
    clearance: float
    message: str


def fly(
    planner: Planner, airframe: Airframe, flaws: Imperfections, seed: list[int], bag=None
) -> Flight:
    scenario = planner.scenario
    system, limits = scenario.system, scenario.limits
    start = system.state([*STARTS[(seed[-1] + 37 * seed[-2]) % len(STARTS)], 1.5][: system.axes])
    vehicle = MujocoVehicle(airframe, start_motion(scenario, start), seed, flaws)
    stack, epoch = FlightStack(planner, airframe), 100.0 * (1 + seed[-1])
    stack.start()
    states, jerks, plans, statuses = [], [], [], []
    while vehicle.time < TIME_LIMIT and (not statuses or statuses[-1].mode != "holding"):
        now = epoch + vehicle.time
        if sample := vehicle.odometry():
            sample = {**sample, "stamp": epoch + sample["stamp"]}
            stack.odometry(now, **sample)
            if bag:
                bag.odometry(now, **sample)
        if command := stack.step(now):
            states.append(system.state(*vehicle.body.motion[:, : system.axes]))
            jerks.append(command.jerk)
            statuses.append(stack.status(now))
            if bag:
                bag.jerk(now, command.jerk)
        if stack.plan and stack.plan not in plans[-1:]:
            plans.append(stack.plan)
        vehicle.advance(stack.setpoint(now))
    path, (normals, bounds) = np.array(states)[:, system.position], scenario.walls
    radius, worst = scenario.vehicle_radius, max(statuses[::-1], key=lambda status: status.level)
    clearance = min(
        scenario.scene.distance(path, 2).min() - radius, (bounds - path @ normals.T).min()
    )
    collided = clearance < 0 or scenario.scene.collides(path[:-1], path[1:], radius).any()
    # Limits are promised on a plan. The first stop in a wind, for one, uses all of the jerk.
    on_plan = [status.mode == "flying" for status in statuses]
    beyond = (states @ limits.state.a.T > limits.state.b)[on_plan].any()
    clipped = (jerks @ limits.control.a.T >= limits.control.b - 1e-9)[on_plan].any()
    miss = np.linalg.norm(path[-1] - scenario.goal.mean[system.position])
    return Flight(
        arrived=statuses[-1].mode == "holding" and miss < ARRIVAL and not collided,
        collided=collided,
        failed=collided or beyond or clipped,
        risk=min(sum(plan.certificate.risk for plan in plans), 1.0),
        collision_risk=min(sum(plan.certificate.collision_risk for plan in plans), 1.0),
        plans=len(plans),
        level=worst.level,
        seconds=vehicle.time,
        clearance=clearance,
        message=worst.message,
    )


def calibrated(guessed: Planner, cell: Cell, seed: int) -> tuple[Scenario, str, list[Flight]]:
    """Return the vehicle's scenario, what `brt calibrate` printed, and the first flights."""
    bag, airframe, printed = Recorder(), cell.calibrated_in or cell.airframe, io.StringIO()
    first = [fly(guessed, airframe, cell.flaws, [seed, 0, i], bag) for i in range(FIRST_FLIGHTS)]
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(printed):
        if brt(["calibrate", str(bag.write(Path(folder) / "flight"))]):
            raise SystemExit(f"{cell.title}: the bag was refused")
    document = dict(guessed.scenario.document)
    for section, keys in yaml.safe_load(printed.getvalue()).items():
        document[section] = {**document.get(section, {}), **keys}
    return scenario_from_document(document), printed.getvalue(), first


def run_cell(guessed: Planner, count: int, seed: int, name: str) -> str:
    cell = CELLS[name]
    scenario, printed, first = calibrated(guessed, cell, seed)
    planner = Planner(build_tree(scenario, jobs=1))
    flights = [fly(planner, cell.airframe, cell.flaws, [seed, 1, i]) for i in range(count)]
    troubled = [f"{i}: {f}" for i, f in enumerate([*first, *flights]) if f.failed or not f.arrived]
    print(f"## {cell.title}", printed, *troubled, sep="\n", file=sys.stderr)

    def total(key: str) -> float:
        return sum(getattr(flight, key) for flight in flights)

    columns = (
        cell.title,
        f"{sum(flight.arrived for flight in first)} of {len(first)}",
        f"{total('arrived')} of {count}",
        f"{total('collided')} ({total('collision_risk'):.2f})",
        f"{total('failed')} ({total('risk'):.1f})",
        f"{min(flight.clearance for flight in flights):.2f} m",
        sum(flight.plans > 1 for flight in flights),
        " / ".join(str(sum(flight.level == level for flight in flights)) for level in (1, 2)),
        f"{total('seconds') / count:.1f} s",
    )
    return "| " + " | ".join(map(str, columns)) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", nargs="+", choices=list(CELLS), default=list(CELLS))
    parser.add_argument("--flights", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    guessed = Planner(build_tree(load_scenario("rooms"), jobs=1))
    titles = "cell | first flights arrived | arrived | collided (promised) | any failure (promised)"
    print(f"| {titles} | least clearance | replanned | WARN / ERROR | mean time |\n{'| --- ' * 9}|")
    with Workers(args.jobs) as workers:
        for row in workers.map(partial(run_cell, guessed, args.flights, args.seed), args.cells):
            print(row, flush=True)


if __name__ == "__main__":  # Workers find `run_cell` by its module's own name.
    importlib.import_module("benchmarks.airframe").main()
