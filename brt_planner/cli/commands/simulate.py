"""Plan from a start, fly the plan many times, and print promised against observed rates."""

import argparse
import json
from typing import TYPE_CHECKING

from brt_planner.cli.options import (
    add_query,
    add_seed,
    add_source,
    add_workers,
    require_start,
    whole,
)
from brt_planner.cli.progress import SettingUp, bar
from brt_planner.files.text import plural
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError

if TYPE_CHECKING:
    from brt_planner.parallel import Workers
    from brt_planner.planning.plan import Plan
    from brt_planner.problem.scenario import Scenario
    from brt_planner.sim.report import Report

_LINEAR_FLIGHTS = 10_000
_RIGID_FLIGHTS = 50


def configure(parser: argparse.ArgumentParser) -> None:
    add_source(parser)
    add_query(parser)
    parser.add_argument(
        "--flights",
        type=whole(1, bounds.FLIGHTS),
        metavar="N",
        help=f"how many (default: {_LINEAR_FLIGHTS}, or {_RIGID_FLIGHTS} with --plant mujoco)",
    )
    add_seed(parser)
    parser.add_argument(
        "--plant",
        choices=("linear", "mujoco"),
        default="linear",
        help="the scenario's own model (the default), or a rigid-body quadrotor",
    )
    parser.add_argument("--airframe", metavar="FILE", help="the vehicle of --plant mujoco")
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    add_workers(parser)


def run(args: argparse.Namespace) -> int:
    from brt_planner.cli.query import request_of
    from brt_planner.cli.results import observed, promise_table, promised
    from brt_planner.parallel import Workers
    from brt_planner.planning.planner import Planner
    from brt_planner.planning.provide import load_source

    require_start(args)
    if args.airframe and args.plant != "mujoco":
        raise InputError("--airframe needs --plant mujoco")
    with SettingUp(f"reading {args.tree}") as setting_up:
        source = load_source(args.tree)
        setting_up.doing = "preparing the planner"
        planner = Planner(source, warm=False)
    request = request_of(args, planner.scenario.system)
    plan = planner.plan(request.start, **request.options)
    scenario = plan.scenario or planner.scenario
    with Workers(args.jobs, args.scheduler) as workers:
        fly = _fly_rigid_body if args.plant == "mujoco" else _fly_linear
        reports = fly(args, scenario, plan, workers)
    columns = {"promised": promised(scenario, plan)}
    columns.update({name: observed(scenario, report) for name, report in reports.items()})
    flights = next(iter(reports.values())).flights
    steps = len(plan.controller)
    if args.json:
        print(json.dumps({"flights": flights, "steps": steps, **columns}))
    else:
        print(
            f"{plural(flights, 'flight')} of {plural(steps, 'step')}. At one step the scenario "
            f"allows {scenario.risk_state:g} for a state limit, {scenario.risk_control:g} for a "
            "control."
        )
        print(promise_table(columns))
    return 0


def _fly_linear(
    args: argparse.Namespace, scenario: "Scenario", plan: "Plan", workers: "Workers"
) -> dict[str, "Report"]:
    from brt_planner.sim.monte_carlo import simulate

    flights = args.flights or _LINEAR_FLIGHTS
    with bar(2 * flights, "flying", unit=" flights") as shown:
        return {
            name: simulate(scenario, plan, flights, args.seed, clip, workers, shown.update)
            for name, clip in (("unclipped", False), ("clipped", True))
        }


def _fly_rigid_body(
    args: argparse.Namespace, scenario: "Scenario", plan: "Plan", workers: "Workers"
) -> dict[str, "Report"]:
    from brt_planner.sim.rigid_flights import simulate_airframe
    from brt_planner.vehicle.airframe import load_airframe

    airframe = load_airframe(args.airframe)
    flights = args.flights or _RIGID_FLIGHTS
    with bar(flights, "flying", unit=" flights") as shown:
        report = simulate_airframe(
            scenario, plan, airframe, flights, args.seed, workers, progress=shown.update
        )
    return {"mujoco": report}
