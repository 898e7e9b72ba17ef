"""Scenes with obstacles: the tree as it builds with no tuning, and the root alone."""

from pathlib import Path

import numpy as np

from benchmarks.measure import SHARED, ask, command, flight_ratio, in_solves, rows_of, table
from brt_planner import Planner, build_tree, load_tree


def scenes(folder: Path) -> None:
    """Build each scene with the whole command, and plan its 100 starts."""
    lines = []
    for name in ("rooms", "depot", "pillars", "windows"):
        if not (rows := rows_of(name)):
            continue
        source = SHARED / "scenarios" / "depot.yaml" if name == "depot" else name
        seconds, memory = command("build", source, "-o", folder / "scene.brt")
        tree = load_tree(folder / "scene.brt")
        plans, times = ask(Planner(tree), rows)
        alone = ask(Planner(build_tree(tree.scenario, nodes=1)), rows)[0]
        lines.append(
            [
                name,
                len(tree),
                f"{in_solves(seconds)}, {memory:.0f} MB",
                sum(map(bool, plans)),
                flight_ratio(plans, rows, "stop_and_go_steps"),
                *map(in_solves, np.percentile(times, [50, 99])),
                sum(map(bool, alone)),
            ]
        )
    header = ["scene", "nodes", "build", "planned", "flight / stop and go", "median query"]
    table(
        "Scenes, 100 starts each", [*header, "99th percentile", "planned by the root alone"], lines
    )
