"""Scenes with obstacles: the way home through the tree, against planning afresh with no tree."""

from pathlib import Path

import numpy as np

from benchmarks.goals import NARROW, scenarios
from benchmarks.measure import (
    SHARED,
    ask,
    command,
    flight_ratio,
    in_solves,
    rows_of,
    start_of,
    table,
    timed,
)
from brt_planner import Planner, load_tree


def scenes(folder: Path) -> None:
    """Build each scene with the whole command. The two planners take turns at its 100 starts."""
    lines = []
    for name, scenario in scenarios():
        source = SHARED / "scenarios" / "depot.yaml" if name == "depot" else name
        seconds, memory = command("build", source, "-o", folder / "scene.brt")
        tree, rows = load_tree(folder / "scene.brt"), rows_of(name)
        bare, ready = timed(Planner, scenario)
        ways = {
            f"tree of {len(tree)} nodes": (
                Planner(tree).way_home,
                f"{seconds:.1f} s, {memory:.0f} MB",
            ),
            "no tree": (bare.plan, f"{ready:.1f} s"),
        }
        turns = [[timed(plan, start_of(row)) for plan, _ in ways.values()] for row in rows]
        for (label, (_, cost)), results in zip(ways.items(), zip(*turns, strict=True), strict=True):
            plans, times = zip(*results, strict=True)
            ratio = flight_ratio(plans, rows, "stop_and_go_steps")
            percentiles = map(in_solves, np.percentile(times, [50, 99]))
            lines.append([name, label, cost, sum(map(bool, plans)), *percentiles, ratio])
    header = ["scene", "planner", "build or set-up", "planned", "median query", "99th percentile"]
    table("Scenes, 100 starts each", [*header, "flight / stop and go"], lines)


def flights(folder: Path) -> None:
    """Flights from rest to each scene's goal, over those that version 0.1.0 found on its tree."""
    lines = []
    for name, scenario in scenarios():
        if "release_steps" not in (rows := rows_of(name))[0]:
            continue
        planner, system = Planner(scenario), scenario.system
        rows = [{**row, "mean": system.state(row["mean"][system.position])} for row in rows]
        narrow, seconds = ask(planner, [{**row, "cov": NARROW} for row in rows])
        ratios = [
            flight_ratio(plans, rows, key, digits=3)
            for plans, key in (
                (narrow, "release_steps_narrow"),
                (ask(planner, rows)[0], "release_steps"),
            )
        ]
        lines.append([name, *ratios, in_solves(float(np.median(seconds)))])
    header = ["scene", f"covariance {NARROW}", "each start's own covariance", "median query"]
    table("Flights from rest, over version 0.1.0's", header, lines)
