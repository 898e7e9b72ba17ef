"""Flights with a sensor that has to look: a 70° camera, and lidars that see only a band.

The vehicle, the sensors and the distances are the tests' own. Run as
`python -m benchmarks.cameras [PART ...] [--flights 30]`.
"""

import argparse
import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "test" / "support"))

import numpy as np
from lidar import cells_of, least_gap
from looking import Camera, NosedMass, fly_mission

from benchmarks.changes import NOISE, Site
from benchmarks.measure import table
from brt_planner import FlightStack, Planner
from brt_planner.files.scenario_reader import scenario_from_document


def camera(flights: int) -> None:
    """A 70° camera of 6 m reach that starts looking anywhere, with no `known_free`."""
    lines = []
    for name in ("rooms", "pillars"):
        site = Site(name)
        blind = Planner(scenario_from_document({**site.keys, "obstacles": []}))
        truth, results = cells_of(site.solids, site.size), []
        for seed in range(flights):
            start, goal, _ = site.places(seed)
            yaw = np.random.default_rng(seed).uniform(-np.pi, np.pi)
            vehicle = NosedMass(list(start), seed=seed, **NOISE)
            known = fly_mission(FlightStack(site.planner), vehicle, goal)
            stack = FlightStack(blind, heading="travel", field_of_view=70)
            vehicle = NosedMass(list(start), seed=seed, yaw=yaw, **NOISE)
            log = fly_mission(stack, vehicle, goal, Camera(truth, reach=6, angle=70))
            gap = least_gap(site.solids, log.positions) - site.radius
            results.append([log.arrived, gap, log.seconds / known.seconds, log.in_view(70)])
        arrived, gaps, ratios, in_view = np.transpose(results)
        lines.append(
            [
                name,
                f"{arrived.sum():.0f} of {flights}",
                f"{gaps.min():.2f} m",
                f"{np.median(ratios):.2f}, {ratios.max():.2f}",
                f"{in_view.mean():.0%}",
            ]
        )
    ratio = "median and worst time / known map's"
    header = ["scene", "arrived", "least clearance", ratio, "course in view"]
    table("A 70° camera in unknown space", header, lines)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (camera,)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}")
    parser.add_argument("--flights", type=int, default=30)
    arguments = parser.parse_args()
    for each in arguments.parts or parts:
        parts[each](arguments.flights)
