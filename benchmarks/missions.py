"""Seeded whole missions, judged by the true state.

Run as `python -m benchmarks.missions [--count 2000] [--first 0] [--jobs N]`. It prints the seed of
each mission that went wrong, and `--show SEED` prints that one's orders and statuses. The exit
status is 1 if there is a fault, or if there are more crossings than the risks explain.
"""

import argparse
import os
import sys
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "test" / "support"))

import numpy as np
from missions.generator import SEEDS_PER_WORLD, Mission, draw
from missions.judge import Verdict, clearance, is_promise_kept, judge
from missions.simulator import INSTANT, fly

from benchmarks.measure import table


@dataclass(frozen=True)
class Result:
    """A mission's verdict, and the counts of its ticks and plans by `tally`."""

    seed: int
    kind: str
    verdict: Verdict
    counts: Counter[str]
    least_clearance: float


def flown(seed: int) -> Result:
    mission, began = draw(seed), time.process_time()
    try:
        log = fly(mission)
    except Exception as error:
        raise RuntimeError(f"seed {seed} crashed") from error
    positions = np.array(log.states)[~np.array(log.piloted), 0]
    kind = f"{len(mission.start)} axes, {'unknown' if mission.sight else 'known'} map"
    counts = tally(mission, [status for _, _, status in log.ticks])
    counts["cpu"] = time.process_time() - began
    gap = clearance(mission.world, positions).min()
    return Result(seed, kind, judge(mission, log), counts, gap)


def tally(mission: Mission, statuses: list) -> Counter[str]:
    """Count the ticks of each kind, and the plans to the tree's goal by their source."""
    counts, plans = Counter[str](), "0"
    for status in statuses:
        values = status.values
        if values.get("outcome") == "running" or status.mode == "braking":
            counts["ticks"] += 1
            counts["certified"] += values.get("certified") == "yes"
        if status.mode == "flying":
            counts["flying"] += 1
            counts["with a return"] += values.get("seconds_to_site", "none") != "none"
        if values.get("plans", plans) != plans:
            plans, goal = values["plans"], np.array(values["goal"].split(), float)
            if not mission.sight and np.allclose(goal, mission.world.sites[0], atol=1e-3):
                counts["plans home"] += 1
                counts["through the tree"] += values["source"] == "tree"
        risk = float(values.get("mission_risk", 0))
        counts["over budget"] |= risk > (mission.world.budget or 1)
    return counts


def results(seeds: range, jobs: int | None) -> Iterator[Result]:
    if jobs == 1:
        yield from map(flown, seeds)
        return
    with ProcessPoolExecutor(jobs) as pool:
        yield from pool.map(flown, seeds, chunksize=SEEDS_PER_WORLD)


def remarks(result: Result) -> list[str]:
    verdict = result.verdict
    found = [f"FAULT: {fault}" for fault in verdict.faults]
    if verdict.crossing:
        found.append(f"{verdict.crossing}, at a risk of {verdict.promised:.2g}")
    if verdict.announced:
        found.append(f"{verdict.announced}, after a warning")
    if result.counts["over budget"]:
        found.append("over its budget")
    if verdict.outcome not in ("arrived", "returned"):
        found.append(f"its outcome is {verdict.outcome}")
    return found


def column(chosen: list[Result]) -> dict[str, object]:
    verdicts = [result.verdict for result in chosen]
    counts = sum((result.counts for result in chosen), Counter[str]())
    outcomes = Counter(verdict.outcome for verdict in verdicts)
    ended = outcomes["arrived"] + outcomes["returned"]

    def percent(part: str, whole: str) -> str:
        return f"{counts[part] / counts[whole]:.2%}" if counts[whole] else "none"

    return {
        "missions": len(chosen),
        "arrived, returned": f"{outcomes['arrived']}, {outcomes['returned']}",
        "did neither": len(chosen) - ended,
        "with a fault": sum(bool(verdict.faults) for verdict in verdicts),
        "over their budget": counts["over budget"],
        "crossed a limit or touched, under a promise": sum(bool(v.crossing) for v in verdicts),
        "sum of their `mission_risk`": f"{sum(verdict.promised for verdict in verdicts):.2f}",
        "did so after the promise was withdrawn": sum(bool(v.announced) for v in verdicts),
        "least clearance": f"{min(result.least_clearance for result in chosen):.2f} m",
        "ticks with a certificate": percent("certified", "ticks"),
        "ticks of plans with a return": percent("with a return", "flying"),
        "plans home through the tree, in a known map": percent("through the tree", "plans home"),
        "processor time for one": f"{counts['cpu'] / len(chosen):.1f} s",
    }


def show(seed: int) -> None:
    mission = draw(seed)
    log = fly(mission)
    lines = [(instant, f"ORDER {kind} {points}") for instant, kind, points in log.orders]
    before = None
    for instant, _, status in log.ticks:
        values = status.values
        words = f"{status.level.name} {values.get('outcome')}: {status.message}"
        if words != before:
            state = np.round(log.states[instant][:2], 2).tolist()
            lines.append((instant, f"{state} risk {values.get('mission_risk')} {words}"))
        before = words
    print(mission)
    for instant, words in sorted(lines, key=lambda line: line[0]):
        print(f"{instant * INSTANT:6.2f} {words}")
    print(judge(mission, log))


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=2000, help="of missions")
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--jobs", type=int, help="processes: by default one for each core")
    parser.add_argument("--show", type=int, metavar="SEED", help="print one mission's log")
    options = parser.parse_args()
    if options.show is not None:
        show(options.show)
        return True
    every = []
    for result in results(range(options.first, options.first + options.count), options.jobs):
        every.append(result)
        if found := remarks(result):
            print(f"seed {result.seed} ({result.kind}): {'; '.join(found)}", flush=True)
    kinds = sorted({result.kind for result in every})
    columns = [column([each for each in every if each.kind == kind]) for kind in kinds]
    columns.append(column(every))
    rows = [[name, *(each[name] for each in columns)] for name in columns[0]]
    table("Missions", ["", *kinds, "all"], rows)
    # Missions with no budget promise little, and would hide the crossings of those with one.
    budgeted = [each.verdict for each in every if draw(each.seed).world.budget]
    verdicts = [each.verdict for each in every]
    is_sound = not any(verdict.faults for verdict in verdicts)
    return is_sound and is_promise_kept(verdicts) and is_promise_kept(budgeted)


if __name__ == "__main__":
    sys.exit(not main())
