"""The paper's scenario: queries, builds, edges and cost, beside the baseline."""

from pathlib import Path

import numpy as np

from benchmarks import baseline
from benchmarks.measure import (
    DATA,
    ask,
    command,
    flight_ratio,
    in_solves,
    rows_of,
    start_of,
    table,
    timed,
)
from brt_planner import Planner, Tree, certify, load_scenario, load_tree, opt_steer


def _tree(folder: Path) -> Tree:
    path = folder / "fast.brt"
    if not path.exists():
        command("build", "paper", "-o", path)
    return load_tree(path)


def queries(folder: Path) -> None:
    """Fast queries, and on some of them the paper's query here and in the baseline."""
    planner, lines = Planner(_tree(folder)), []
    for name in ("paper_box", "paper_annulus", "px4_flight"):
        if rows := rows_of(name):
            plans, seconds = ask(planner, rows)
            times = [in_solves(t) for t in (seconds[0], *np.percentile(seconds, [50, 99]))]
            planned = f"{sum(map(bool, plans))} of {len(rows)}"
            lines.append([name, planned, *times, flight_ratio(plans, rows, "fewest_steps")])
    header = ["queries", "planned", "first", "median", "99th percentile", "flight / fewest steps"]
    table("Fast queries", header, lines)

    command("build", "paper", "-o", folder / "paper.brt", "--method", "paper")
    tree, rows = load_tree(folder / "paper.brt"), rows_of("paper_annulus")[:20]
    results = {"`--method paper`": ask(Planner(tree), rows, method="paper")}
    nodes = [node.belief for node in tree.nodes]
    for name, compiled in (("baseline, compiled once", True), ("baseline", False)):
        solve = baseline.PaperSdp(tree.scenario, False, compiled)
        found, seconds = zip(
            *(timed(baseline.query, solve, nodes, start_of(r)) for r in rows), strict=True
        )
        results[name] = list(found), list(seconds)
    lines = [
        [name, sum(map(bool, found)), in_solves(float(np.median(t)))]
        for name, (found, t) in results.items()
    ]
    table("The paper's query on 20 starts of paper_annulus", ["", "planned", "median"], lines)


def build(folder: Path) -> None:
    """The 265-node tree: the whole command against the baseline's loop on the same draws."""
    paper, path = load_scenario("paper"), folder / "paper.brt"
    (nodes, draws), plain = timed(baseline.build, paper, 265)
    times = {
        "baseline": plain,
        "baseline, compiled once": timed(baseline.build, paper, 265, compiled=True)[1],
    }
    for jobs in (("--jobs", "1"), ()):
        options = ("--method", "paper", *jobs)
        seconds, _ = command("build", "paper", "-o", path, *options)
        times[f"`brt build {' '.join(options)}`"] = seconds
    lines = [
        [name, f"{seconds:.1f} s", f"{plain / seconds:.1f}"] for name, seconds in times.items()
    ]
    table(f"265 nodes from {draws} draws", ["", "time", "speed-up"], lines)
    pairs = list(zip(load_tree(path).nodes, nodes, strict=True))
    same = sum(np.allclose(ours.mean, theirs.mean) for ours, theirs in pairs)
    worst = max(abs(ours.cov[0, 0] / theirs.cov[0, 0] - 1) for ours, theirs in pairs)
    print(f"{same} of 265 means are the baseline's, and λ_min differs by at most {worst:.2%}.\n")


def edges(folder: Path) -> None:
    """λ_min of fast edges over the paper's optimum for the same mean and parent."""
    tree = _tree(folder)
    solve, gains = baseline.PaperSdp(tree.scenario, True, compiled=True), []
    for node in tree.nodes[1:]:
        assert node.parent is not None
        if optimum := solve(node.mean, None, tree.nodes[node.parent].belief):
            gains.append(np.linalg.eigvalsh(node.cov)[0] / optimum)
    line = [len(gains), *(f"{each:.2f}" for each in np.percentile(gains, [0, 10, 50, 90]))]
    table("Fast edges over the paper's optimum", ["edges", "least", "10%", "median", "90%"], [line])


def scaling(folder: Path) -> None:
    """A tree ten times larger. The trees take turns at each query, as a machine's speed drifts."""
    paths = {nodes: folder / f"{nodes}.brt" for nodes in (265, 2650)}
    builds = [command("build", "paper", "-o", path, "--nodes", n)[0] for n, path in paths.items()]
    planners = [Planner(load_tree(path)) for path in paths.values()]
    turns = [[timed(p.plan, start_of(row))[1] for p in planners] for row in rows_of("paper_box")]
    lines, medians = [], np.median(turns, axis=0)
    for (nodes, path), seconds, median in zip(paths.items(), builds, medians, strict=True):
        memory = command("plan", path, "--queries", DATA / "paper_box.jsonl", "--jobs", 1)[1]
        lines.append([nodes, f"{seconds:.1f} s", in_solves(median), f"{memory:.0f} MB"])
    table("Tree size (`--method fast`)", ["nodes", "build", "median query", "planner"], lines)


def cost(folder: Path) -> None:
    """J of fast plans over that of OPT-STEER, with moved tangents, at the same length."""
    planner, rows, lines = Planner(_tree(folder)), rows_of("paper_box")[:40], []
    paper, quickest = planner.tree.scenario, ask(planner, rows)[0]
    for objective in ("time", "cost"):
        plans, seconds = ask(planner, rows, objective=objective)
        excess, against = [], []
        for plan, first in zip(plans, quickest, strict=True):
            assert plan and first
            against.append(plan.certificate.cost / first.certificate.cost)
            if best := timed(
                opt_steer, paper, plan.start, steps=len(plan.controller), refinements=2
            )[0]:
                excess.append(plan.certificate.cost / certify(paper, plan.start, best).cost - 1)
        spread = (
            [f"{each:+.1%}" for each in np.percentile(excess, [50, 100])] if excess else ["", ""]
        )
        lines.append(
            [
                objective,
                in_solves(float(np.median(seconds))),
                f"{np.median(against):.2f}",
                len(excess),
                *spread,
            ]
        )
    header = [
        "objective",
        "median query",
        "J / J of earliest",
        "SDP feasible",
        "median excess",
        "worst",
    ]
    table("Cost J on 40 starts of paper_box, against the SDP at the same length", header, lines)
