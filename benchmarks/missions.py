"""Seeded whole missions, judged by the true state.

Run as `python -m benchmarks.missions [--count 2000] [--first 0] [--jobs N] [--minutes M]`. It
prints the seed of each mission that went wrong, and `--show SEED` prints that one's orders and
statuses. After so many minutes, or on Ctrl-C, it gives the tables of those that are finished. The
exit status is 1 if there is a fault, or if there are more crossings than the risks explain.
"""

import argparse
import multiprocessing
import re
import signal
import sys
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from missions.generator import INSTANT, SEEDS_PER_WORLD, Mission, draw
from missions.judge import Verdict, clearance, is_promise_kept, judge, walker_clearance
from missions.simulator import fly

from benchmarks.measure import table


@dataclass(frozen=True)
class Result:
    """A mission's verdict, and the counts of its ticks and plans by `tally`.

    Attributes:
        kinds: Its axes and map, and then each of the `FEATURES` that it has.
        last_words: The message of its last status.
    """

    seed: int
    kinds: list[str]
    verdict: Verdict
    counts: Counter[str]
    least_clearance: float
    last_words: str


FEATURES: dict[str, Callable[[Mission], object]] = {
    "camera": lambda mission: mission.sensor and mission.sensor.field_of_view < 360,
    "false cells": lambda mission: mission.sensor and mission.sensor.false_cells,
    "rolling map": lambda mission: mission.sensor and mission.sensor.window < np.inf,
    "blocked waypoint": lambda mission: mission.blocked,
    "walkers": lambda mission: mission.walkers,
}


def kinds_of(mission: Mission) -> list[str]:
    kind = f"{len(mission.start)} axes, {'unknown' if mission.sensor else 'known'} map"
    return [kind, *(name for name, has in FEATURES.items() if has(mission))]


def flown(seed: int) -> Result:
    """Fly and judge the mission of a seed."""
    mission = draw(seed)
    began = time.process_time()
    try:
        log = fly(mission)
    except Exception:  # noqa: BLE001
        # One crash should not cost the results of all the others.
        verdict = Verdict((f"a crash: {traceback.format_exc()}",), 0.0, "", "", "none")
        return Result(seed, kinds_of(mission), verdict, Counter(), np.inf, "")
    statuses = [status for _, _, status in log.ticks]
    positions = np.array(log.states)[:, 0]
    gaps = np.minimum(clearance(mission.world, positions), walker_clearance(mission, positions))
    gap = gaps[~np.array(log.piloted)].min()
    verdict = judge(mission, log)
    counts = tally(mission, statuses)
    counts["cpu"] = time.process_time() - began
    return Result(seed, kinds_of(mission), verdict, counts, gap, statuses[-1].message)


def tally(mission: Mission, statuses: list) -> Counter[str]:
    """Count the ticks of each kind, and the plans to the tree's goal by their source."""
    counts = Counter[str]()
    plans = "0"
    for status in statuses:
        values = status.values
        if values.get("outcome") == "running" or status.mode == "braking":
            counts["ticks"] += 1
            counts["certified"] += values.get("certified") == "yes"
        if status.mode == "flying":
            counts["flying"] += 1
            counts["with a return"] += values.get("seconds_to_site", "none") != "none"
        if values.get("plans", plans) != plans:
            plans = values["plans"]
            goal = np.array(values["goal"].split(), float)
            if not mission.sensor and np.allclose(goal, mission.world.sites[0], atol=1e-3):
                counts["plans home"] += 1
                counts["through the tree"] += values["source"] == "tree"
        risk = float(values.get("mission_risk", 0))
        counts["over budget"] |= risk > (mission.world.budget or 1)
    return counts


def results(seeds: list[int], jobs: int | None) -> Iterator[Result]:
    if jobs == 1:
        yield from map(flown, seeds)
        return
    # The workers leave Ctrl-C to this process.
    with multiprocessing.Pool(jobs, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        yield from pool.imap_unordered(flown, seeds, chunksize=SEEDS_PER_WORLD)


def remarks(result: Result) -> list[str]:
    """Return what is worth printing about one mission."""
    verdict = result.verdict
    found = [f"FAULT: {fault}" for fault in verdict.faults]
    if verdict.crossing:
        found.append(f"{verdict.crossing}, at a risk of {verdict.promised:.2g}")
    if verdict.announced:
        found.append(f"{verdict.announced}, after a warning")
    if result.counts["over budget"]:
        found.append("over its budget")
    if verdict.outcome not in ("arrived", "returned"):
        found.append(f"its outcome is {verdict.outcome}: {result.last_words}")
    return found


def column(chosen: list[Result]) -> dict[str, object]:
    """Return a table's column for these missions, by the names of its rows."""
    verdicts = [result.verdict for result in chosen]
    counts = sum((result.counts for result in chosen), Counter[str]())
    outcomes = Counter(verdict.outcome for verdict in verdicts)

    def percent(part: str, whole: str) -> str:
        return f"{counts[part] / counts[whole]:.2%}" if counts[whole] else "none"

    return {
        "missions": len(chosen),
        "arrived, returned": f"{outcomes['arrived']}, {outcomes['returned']}",
        "failed, and said why": outcomes["failed"],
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
    """Print a mission's orders, each status that differs in more than numbers, and the verdict."""
    mission = draw(seed)
    log = fly(mission)
    lines = [(instant, f"ORDER {kind} {points}") for instant, kind, points in log.orders]
    before = None
    for instant, _, status in log.ticks:
        values = status.values
        words = f"{status.level.name} {values.get('outcome')}: {status.message}"
        gist = re.sub(r"[-+\d.e]*\d", "", words)
        if gist != before:
            state = np.round(log.states[instant][:2], 2).tolist()
            lines.append((instant, f"{state} risk {values.get('mission_risk')} {words}"))
        before = gist
    print(re.sub(r"\s+", " ", repr(mission)))
    for instant, words in sorted(lines, key=lambda line: line[0]):
        print(f"{instant * INSTANT:6.2f} {words}")
    print(judge(mission, log))


def tabulate(title: str, kinds: list[str], every: list[Result]) -> None:
    groups = {kind: [each for each in every if kind in (*each.kinds, "all")] for kind in kinds}
    columns = {kind: column(chosen) for kind, chosen in groups.items() if chosen}
    if columns:
        rows = [[name, *(each[name] for each in columns.values())] for name in column(every)]
        table(title, ["", *columns], rows)


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=2000, help="how many seeds")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, help="processes: by default one for each core")
    parser.add_argument("--minutes", type=float, default=np.inf, help="stop after so many")
    parser.add_argument("--only", choices=FEATURES, help="fly only the seeds that have this")
    parser.add_argument("--show", type=int, metavar="SEED", help="print one mission's log")
    options = parser.parse_args()
    if options.show is not None:
        show(options.show)
        return True
    seeds = list(range(options.first, options.first + options.count))
    if options.only:
        seeds = [seed for seed in seeds if options.only in kinds_of(draw(seed))]
    every = []
    deadline = time.monotonic() + 60 * options.minutes
    with suppress(KeyboardInterrupt):
        for result in results(seeds, options.jobs):
            every.append(result)
            if found := remarks(result):
                kinds = ", ".join(result.kinds)
                print(f"seed {result.seed} ({kinds}): {'; '.join(found)}", flush=True)
            if time.monotonic() > deadline:
                break
    tabulate("Missions", [*sorted({each.kinds[0] for each in every}), "all"], every)
    tabulate("Those among them with", list(FEATURES), every)
    # Missions with no budget promise little, and would hide the crossings of those with one.
    budgeted = [each.verdict for each in every if draw(each.seed).world.budget]
    verdicts = [each.verdict for each in every]
    is_sound = not any(verdict.faults for verdict in verdicts)
    return is_sound and is_promise_kept(verdicts) and is_promise_kept(budgeted)


if __name__ == "__main__":
    sys.exit(not main())
