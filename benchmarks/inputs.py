"""Time and memory of the readers and the tree file, at a usual size and at ten times that.

Run as `python -m benchmarks.inputs`.
"""

import json
import tempfile
import timeit
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import process_time

import numpy as np
from PIL import Image

from brt_planner.files.query_reader import read_queries
from brt_planner.files.scenario_reader import load_scenario, scenario_from_document
from brt_planner.problem.errors import InputError
from brt_planner.tree.growth.build import build_tree
from brt_planner.tree.storage.file import load_tree, save_tree

Job = Callable[[], object]


def obstacles(path: Path, count: int) -> Job:
    lines = (f"  - box: {{min: [{x}, 0], max: [{x}.5, 1]}}\n" for x in range(count))
    path.write_text("obstacles:\n" + "".join(lines))
    return partial(load_scenario, path)


def polygon_corners(path: Path, count: int) -> Job:
    star = (5 + np.arange(count) % 2) * np.exp(2j * np.pi * np.arange(count) / count)
    path.write_text(json.dumps({"obstacles": [{"polygon": np.c_[star.real, star.imag].tolist()}]}))
    return partial(load_scenario, path)


def map_pixels(path: Path, count: int) -> Job:
    shelves = np.random.default_rng(0).random((count // 100_000, 1000)) > 0.1
    Image.fromarray(np.kron(shelves, np.full((10, 10), 254, np.uint8))).save(f"{path}.png")
    path.write_text(f"image: {path.name}.png\nresolution: 0.05")
    return partial(scenario_from_document, {"map": str(path)})


def queries(path: Path, count: int) -> Job:
    path.write_text('{"mean": [12.5, -8.25, 0.1, 0.2, 0, 0], "cov": 0.1}\n' * count)
    return partial(read_queries, path, 6)


def nodes_saved(path: Path, count: int) -> Job:
    tree = build_tree(load_scenario("paper"), method="paper", nodes=10, jobs=1)
    nodes = (*tree.nodes, *tree.nodes[1:] * count)[:count]
    return partial(save_tree, replace(tree, nodes=nodes), path)


def nodes_loaded_and_verified(path: Path, count: int) -> Job:
    nodes_saved(path, count)()
    return partial(load_tree, path)


def steps_of_horizon_built(_: Path, count: int) -> Job:
    scenario = scenario_from_document({**load_scenario("paper").document, "horizon": count})
    return partial(build_tree, scenario, method="paper", nodes=5, jobs=1)


SIZES = {
    obstacles: 500,
    polygon_corners: 200,
    map_pixels: 2_000_000,
    queries: 1000,
    nodes_saved: 500,
    nodes_loaded_and_verified: 500,
    steps_of_horizon_built: 20,
}
PAST_A_LIMIT = {
    "nesting": "a: " + "[" * 1_000_000,
    "aliases": "a0: &a0 1\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(99)),
    "values": "a: [" + "1, " * 1_000_000 + "]",
    "file size": "#" * 50_000_000,
}


def measure(job: Job) -> tuple[float, float]:
    """Return a job's least CPU time in ms, and the peak MB that Python and numpy allocate."""
    milliseconds = 1000 * min(timeit.repeat(job, timer=process_time, number=1, repeat=2))
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return milliseconds, peak


def refuse(path: Path) -> None:
    try:
        load_scenario(path)
    except InputError:
        return
    raise AssertionError(f"{path} was read")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "input.yaml"
        print(
            "| input | size | CPU ms | MB | time at 10 x | memory at 10 x |\n" + "| --- " * 6 + "|"
        )
        for make, size in SIZES.items():
            (time, peak), (more_time, more_peak) = (measure(make(path, size * k)) for k in (1, 10))
            print(
                f"| {make.__name__.replace('_', ' ')} | {size} | {time:.0f} | {peak:.1f} "
                f"| {more_time / time:.1f} x | {more_peak / peak:.1f} x |"
            )
        print("\n| past the limit on | refused in ms | MB |\n" + "| --- " * 3 + "|")
        for name, text in PAST_A_LIMIT.items():
            path.write_text(text)
            print("| {} | {:.0f} | {:.1f} |".format(name, *measure(partial(refuse, path))))


if __name__ == "__main__":
    main()
