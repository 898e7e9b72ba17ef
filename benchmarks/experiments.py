"""The two experiments of Aggarwal and How (arXiv:2403.14605), each as a table and a figure.

python -m benchmarks.experiments [coverage|realtime] [-o FOLDER]
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import binomtest

from benchmarks import baseline
from benchmarks.measure import table, timed
from brt_planner import (
    Gaussian,
    Planner,
    Tree,
    build_tree,
    certify,
    load_scenario,
    opt_steer,
    simulate,
)
from brt_planner.files.query_reader import Request
from brt_planner.parallel import Workers
from brt_planner.planning.batch import plan_many
from brt_planner.view.picture import draw, save_figure

BANDS = list(itertools.pairwise((0.1, 1, 5, 10, 20, 30)))
QUERIES = 250
HOPS = 9


def annulus(rng: np.random.Generator, band: tuple[float, float]) -> Gaussian:
    """Draw a start at rest, 30 to 40 m from the goal, with variances from a band."""
    radius, angle = rng.uniform(30, 40), rng.uniform(0, 2 * np.pi)
    mean = [radius * np.cos(angle), radius * np.sin(angle), 0, 0, 0, 0]
    return Gaussian(mean, rng.uniform(*band, 6))


def coverage(tree: Tree, folder: Path) -> None:
    """The share of starts with a plan in each covariance band, with 95% Wilson intervals."""
    rival = build_tree(tree.scenario, edges="randcovar")
    rng = np.random.default_rng(0)
    starts = [annulus(rng, band) for band in BANDS for _ in range(QUERIES)]
    series = {
        "RANDCOVAR": (rival, "paper"),
        "MAXCOVAR": (tree, "paper"),
        "MAXCOVAR, fast planner": (tree, "fast"),
    }
    figure, labels = Figure((7, 3.8), layout="constrained"), [f"{a} to {b}" for a, b in BANDS]
    panel, columns = figure.add_subplot(), []
    for place, (name, (each, method)) in enumerate(series.items()):
        with Workers() as workers:
            found = [
                bool(o.plan) for o in plan_many(each, map(Request, starts), workers, method=method)
            ]
        counts = np.reshape(found, (len(BANDS), QUERIES)).sum(axis=1)
        tests = [binomtest(int(count), QUERIES) for count in counts]
        low, high = 100 * np.transpose([test.proportion_ci(method="wilson") for test in tests])
        share = 100 * counts / QUERIES
        columns.append(
            [f"{s:.1f}% ({a:.1f} to {b:.1f})" for s, a, b in zip(share, low, high, strict=True)]
        )
        places, errors = np.arange(len(BANDS)) + 0.28 * (place - 1), np.abs([low, high] - share)
        panel.bar(places, share, 0.26, yerr=errors, capsize=2, label=name)
    panel.set_xticks(range(len(BANDS)), labels)
    panel.set(xlabel="band of the start's variances", ylabel="starts with a plan (%)")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    save_figure(figure, folder / "coverage.png")
    text = table("Starts with a plan", ["variances", *series], zip(labels, *columns, strict=True))
    (folder / "coverage.md").write_text(text)


def realtime(tree: Tree, folder: Path) -> None:
    """A plan of nine hops through the tree, against one OPT-STEER of the same length."""
    paper, planner, rng = tree.scenario, Planner(tree), np.random.default_rng(0)
    steps, plan = HOPS * paper.horizon, None
    while plan is None or len(plan.controller) != steps:
        start = Gaussian(np.append(rng.uniform(-25, 25, 4), [0, 0]), 0.1)
        plan, seconds = timed(planner.plan, start, method="paper")
    nodes, hop = [node.belief for node in tree.nodes], baseline.PaperSdp(paper, False)
    plain_hop = timed(baseline.query, hop, nodes, start)[1]
    whole = baseline.PaperSdp(paper, False, steps=steps)
    plain_cost, plain_whole = timed(whole, start.mean, start.cov, paper.goal)
    direct, direct_seconds = timed(opt_steer, paper, start, steps=steps)
    fast, fast_seconds = timed(planner.plan, start)
    lines = [
        ("through the tree, baseline", steps, plain_hop, None),
        ("one OPT-STEER, baseline", steps, plain_whole, plain_cost),
        ("through the tree, `--method paper`", steps, seconds, plan.certificate.cost),
        ("one `opt_steer`", steps, direct_seconds, certify(paper, start, direct).cost),
        ("`--method fast`", len(fast.controller), fast_seconds, fast.certificate.cost),
    ]
    rows = [
        (name, count, f"{time:.2g} s", f"{J:,.0f}" if J else "") for name, count, time, J in lines
    ]
    title = f"From {start.mean.round(1).tolist()}"
    (folder / "realtime.md").write_text(table(title, ["", "steps", "time", "cost J"], rows))
    picture = draw(tree, [plan], simulate(paper, plan, 50).samples, f"{HOPS} hops through the tree")
    save_figure(picture, folder / "realtime.png")


if __name__ == "__main__":
    experiments = {"coverage": coverage, "realtime": realtime}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", nargs="?", choices=experiments, help="both by default")
    parser.add_argument("-o", dest="folder", type=Path, default=Path("out"))
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    paper_tree = build_tree(load_scenario("paper"), method="paper")
    for name in [args.name] if args.name else experiments:
        experiments[name](paper_tree, args.folder)
