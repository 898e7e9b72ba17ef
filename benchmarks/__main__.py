"""The planner's benchmarks, as Markdown tables: `python -m benchmarks [PART ...]`."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.buildings import buildings
from benchmarks.goals import goals, margins
from benchmarks.measure import solve_seconds
from benchmarks.open_space import build, cost, edges, queries, scaling
from benchmarks.scenes import scenes, sites
from benchmarks.tracks import forecasts, tracks

_PARTS = (
    queries,
    scenes,
    sites,
    goals,
    margins,
    tracks,
    forecasts,
    buildings,
    edges,
    cost,
    scaling,
    build,
)
PARTS = {part.__name__: part for part in _PARTS}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    names = parser.parse_args().parts or list(PARTS)
    if unknown := set(names) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    print(
        f"One solve: {1e3 * solve_seconds():.0f} ms. "
        f"Compiled once: {1e3 * solve_seconds(compiled=True):.0f} ms.\n"
    )
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            PARTS[name](Path(folder))
