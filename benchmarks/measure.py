"""What the planner's benchmarks share: the yardstick, queries, timed commands and tables."""

import argparse
import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.baseline import PaperSdp
from brt_planner import Gaussian, Plan, Planner, Refusal, load_scenario

DATA = Path(__file__).parents[1] / "test" / "data"
#: Other people's data, where it lies beside the checkout. What needs it is skipped otherwise.
SHARED = Path(__file__).parents[2] / "shared"

Row = dict[str, Any]


def run_parts(description: str | None, *parts: Callable[[int], None], flights: int) -> None:
    """Run the parts that the command line names, or all in order, with so many flights each."""
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(named)}")
    parser.add_argument("--flights", type=int, default=flights)
    arguments = parser.parse_args()
    for name in arguments.parts or named:
        named[name](arguments.flights)


def rows_of(name: str) -> list[Row]:
    """Return the lines of a query file: none, if it is not here."""
    paths = [folder / f"{name}.jsonl" for folder in (DATA, SHARED / "queries")]
    path = next((path for path in paths if path.exists()), None)
    return [json.loads(line) for line in path.read_text().splitlines()] if path else []


def start_of(row: Row) -> Gaussian:
    """Return a query's belief."""
    return Gaussian(row["mean"], row["cov"])


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """Return what a call gives (None for a refusal), and its seconds."""
    began, result = time.perf_counter(), None
    with suppress(Refusal):
        result = work(*arguments, **options)
    return result, time.perf_counter() - began


@cache
def solve_seconds(compiled: bool = False) -> float:
    """Return one "solve": the median baseline SDP on the reference edges, of the quicker kind."""
    solves = Solves(compiled)
    for _ in solves.edges:
        solves.take_turn()
    return solves.seconds


class Solves:
    """Times the reference edges one by one. Between queries, they share the machine's drift."""

    def __init__(self, compiled: bool = False) -> None:
        paper, rows = load_scenario("paper"), rows_of("paper_edges")
        self.edges = [(start_of(r), Gaussian(r["target_mean"], r["target_cov"])) for r in rows]
        self._kinds = [PaperSdp(paper, maximise, compiled) for maximise in (True, False)]
        self._times: list[list[float]] = []

    @property
    def seconds(self) -> float:
        """The median so far, of the quicker kind."""
        return float(np.median(self._times, axis=0).min())

    def take_turn(self) -> None:
        """Solve the next edge in both kinds."""
        start, target = self.edges[len(self._times) % len(self.edges)]
        self._times.append([timed(kind, start.mean, start.cov, target)[1] for kind in self._kinds])


def in_solves(seconds: float, solve: float | None = None) -> str:
    """Return a time, and its ratio to one solve."""
    ratio = seconds / (solve or solve_seconds())
    if ratio < 1:
        return f"{1e3 * seconds:.3g} ms (1/{1 / ratio:.{int(ratio > 0.1)}f})"
    return f"{seconds:.3g} s ({ratio:.0f} solves)"


def ask(
    planner: Planner, rows: Sequence[Row], **options: Any
) -> tuple[list[Plan | None], list[float]]:
    """Return the plan, if any, and the seconds of each query."""
    plans, seconds = zip(*(timed(planner.plan, start_of(r), **options) for r in rows), strict=True)
    return list(plans), list(seconds)


def flight_ratio(
    plans: Sequence[Plan | None], rows: Sequence[Row], key: str, digits: int = 2
) -> str:
    """Return the median of the flights' steps over a query's reference steps."""
    pairs = zip(plans, rows, strict=True)
    ratios = [len(plan.controller) / row[key] for plan, row in pairs if plan and key in row]
    return f"{np.median(ratios):.{digits}f}" if ratios else ""


def command(*arguments: object) -> tuple[float, float]:
    """Run `brt`. Return its seconds, and the most megabytes that its processes held together."""
    line = [sys.executable, "-m", "brt_planner", *map(str, arguments)]
    began, peak = time.perf_counter(), 0
    process = psutil.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(each.memory_info().rss for each in family))
        time.sleep(0.05)
    if process.returncode:
        raise RuntimeError(f"{' '.join(line)} ended with status {process.returncode}")
    return time.perf_counter() - began, peak / 1e6


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Print a Markdown table, and return it."""
    lines = [header, ["---"] * len(header), *rows]
    text = f"{title}\n\n" + "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
    print(text, flush=True)
    return text
