"""OctoMaps: forest_gen's queries, and how set-up grows with the map. `python -m benchmarks.maps`.

The maps are other people's data, so this needs them beside the checkout.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import octomap
from scipy.spatial import KDTree

from benchmarks.measure import SHARED, Solves, in_solves, solve_seconds, table, timed
from brt_planner import Gaussian, Plan, Planner, Scenario
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.files.yaml_file import read_yaml
from brt_planner.problem.scene.pieces import Scene

FORESTS = SHARED / "maps" / "forest_gen"
START_COV = 0.002
#: Metres that a sampled start or goal is clear of the map.
CLEAR = 0.5
#: Points checked along each step, and queries timed in each large map.
POINTS_PER_STEP, LOCAL_QUERIES = 8, 30


def scenario_of(path: Path, *, whole: bool = False) -> Scenario:
    """Return the forests' vehicle in a map: in their workspace, or in the whole of the map."""
    keys = read_yaml(SHARED / "scenarios" / "forest0.yaml")
    if whole:
        del keys["limits"]["workspace"]
    return scenario_from_document({**keys, "map": str(path)})


def least_margin(plan: Plan, cubes: KDTree, side: float) -> float:
    """Return the least distance from the real path to a cube, less the radius and z deviations.

    This replays the plan without the package, and takes the widest deviation in any direction.
    """
    scenario, dt = plan.scenario, plan.scenario.system.dt
    A, B = (np.kron(M, np.eye(3)) for M in (np.eye(3) + dt * np.eye(3, k=1), [[0], [0], [dt]]))
    means, covs = [plan.start.mean], [plan.start.cov]
    for K, v in zip(plan.controller.K, plan.controller.v, strict=True):
        means.append(A @ means[-1] + B @ v)
        covs.append((A + B @ K) @ covs[-1] @ (A + B @ K).T + scenario.system.D**2)
    knots = np.pad(np.array(means)[:, :3], ((1, 1), (0, 0)), "edge")
    sigmas = np.sqrt(np.linalg.eigvalsh(np.array(covs)[:, :3, :3])[:, -1])
    t = np.linspace(0, 1, POINTS_PER_STEP)[:, None, None]
    spline = (1 - t) ** 3, 3 * t**3 - 6 * t**2 + 4, 3 * (t + t**2 - t**3) + 1, t**3
    points = sum(w * knots[i : len(knots) - 3 + i] for i, w in enumerate(spline)).reshape(-1, 3) / 6
    needed = scenario.z_state * ((1 - t[..., 0]) * sigmas[:-1] + t[..., 0] * sigmas[1:]).ravel()
    near = cubes.data[cubes.query(points, 16)[1]]
    gaps = np.linalg.norm((np.abs(near - points[:, None]) - side / 2).clip(0), axis=2).min(axis=1)
    return float((gaps - needed).min() - scenario.vehicle_radius)


def forests(every: int) -> None:
    """Plan the benchmark's queries, and check each plan against OctoMap's own reading."""
    queries = np.loadtxt(FORESTS / "start_and_end.csv", delimiter=",")
    times, margins, stretch, ready, solves = [], [], [], [], Solves()
    for path in sorted(FORESTS.glob("forest?.bt")):
        planner, seconds = timed(lambda path=path: Planner(scenario_of(path)))
        ready.append(seconds)
        reference = octomap.OcTree(1.0)
        reference.readBinary(bytes(path))
        cubes, side = KDTree(reference.extractPointCloud()[0]), reference.getResolution()
        for row in queries[queries[:, 1] == int(path.stem[-1])][::every]:
            start = Gaussian(planner.scenario.system.state(row[2:5]), START_COV)
            if len(times) % 19 == 0:
                solves.take_turn()
            plan, seconds = timed(planner.plan, start, goal=row[5:])
            times.append(seconds)
            if plan:
                margins.append(least_margin(plan, cubes, side))
                path_length = np.linalg.norm(np.diff(plan.controller.mean[:, :3], axis=0), axis=1)
                stretch.append(path_length.sum() / np.linalg.norm(row[5:] - row[2:5]))
    header = ["queries", "planned", "unsafe", "path / straight line", "median", "99th percentile"]
    line = [len(times), len(margins), sum(np.less(margins, 0)), f"{np.median(stretch):.2f}"]
    figures = *np.percentile(times, [50, 99]), np.median(ready)
    line += [in_solves(each, solves.seconds) for each in figures]
    table("forest_gen", [*header, "ready to plan"], [line])


def set_up(path: Path, copies: int) -> tuple[int, float, float, float]:
    """Return the occupied cells, the seconds and megabytes to be ready, and a query's seconds."""
    began = time.perf_counter()
    scenario = scenario_of(path, whole=True)
    if copies > 1:  # The same cells, side by side in two rows.
        voxels = scenario.scene.voxels[0]
        shifts = np.argwhere(np.ones((copies // 2, 2, 1))) * voxels.shape
        boxes = (voxels.boxes + shifts[:, None, None]).reshape(-1, 2, 3).astype(np.int32)
        shape = tuple((shifts[-1] + voxels.shape).tolist())
        scenario = replace(
            scenario, scene=Scene(3, voxels=[replace(voxels, boxes=boxes, shape=shape)])
        )
    seconds, (low, high) = time.perf_counter() - began, scenario.limits.workspace
    low, high = low + CLEAR, np.minimum(high - CLEAR, [np.inf, np.inf, 3 * CLEAR])
    batches = np.random.default_rng(0).uniform(low, high, (50, 200, 3))
    free = np.vstack([each[scenario.scene.distance(each, CLEAR) >= CLEAR] for each in batches])
    began = time.perf_counter()
    planner = Planner(scenario.with_goal(scenario.system.state(free[0])))
    seconds, times = seconds + time.perf_counter() - began, []
    for point in free[:LOCAL_QUERIES]:
        goal = free[np.abs(np.linalg.norm(free - point, axis=1) - 6).argmin()]
        start = Gaussian(scenario.system.state(point), START_COV)
        times.append(timed(planner.plan, start, goal=goal)[1])
    boxes = scenario.scene.voxels[0].boxes
    # This peak starts afresh in a new process, and getrusage's does not.
    megabytes = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    return (boxes[:, 1] - boxes[:, 0]).prod(axis=1).sum(), seconds, megabytes, np.median(times)


def sizes() -> None:
    """Make each map ready to plan in, in a new process so that its memory is its own."""
    lines, big = [], FORESTS / "big_forest0.bt"
    for path, copies in (
        (FORESTS / "forest0.bt", 1),
        (SHARED / "maps/geb079.bt", 1),
        (big, 1),
        (big, 10),
    ):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            cells, seconds, megabytes, query = pool.submit(set_up, path, copies).result()
        name = path.name if copies == 1 else f"{copies} of it, side by side"
        lines.append(
            [name, f"{cells:,}", in_solves(seconds), f"{megabytes:.0f} MB", in_solves(query)]
        )
    table(
        "Set-up",
        ["map", "occupied cells", "ready to plan", "peak memory", "median 6 m query"],
        lines,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1, help="plan only every so many queries")
    options = parser.parse_args()
    if not FORESTS.exists():
        raise SystemExit(f"The maps are not in {FORESTS}.")
    print(f"One solve: {1e3 * solve_seconds():.0f} ms.\n")
    forests(options.every)
    sizes()
