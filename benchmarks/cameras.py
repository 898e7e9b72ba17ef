"""Flights with a sensor that has to look: a camera, a flat lidar, and a map that forgets.

The vehicle, the sensors and the distances are the tests' own. Run as
`python -m benchmarks.cameras [PART ...] [--flights 30]`.
"""

import numpy as np
import shapely
from lidar import cells_of, least_gap
from looking import BandSensor, Camera, NosedMass, RollingLidar, fly_mission, open_air

from benchmarks.changes import NOISE, Site
from benchmarks.measure import run_parts, table
from brt_planner import FlightStack, Planner, load_scenario
from brt_planner.files.scenario_reader import scenario_from_document


def camera(flights: int) -> None:
    """A 70° camera of 6 m reach that starts looking anywhere, with no `known_free`."""
    lines = []
    for name in ("rooms", "pillars"):
        site = Site(name)
        blind = site.blind_planner()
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


def climbs(_: int) -> None:
    """A goal straight above or below in open air, with 8 m of reach and a known start."""
    corners = (-10, -10, 0), (14, 10, 10)
    planner, lines = Planner(scenario_from_document(open_air(*corners))), []
    for elevations, angle, first, last in [
        ((-7, 52), 360, 1.5, 6),
        ((-15, 15), 360, 1.5, 6),
        ((-29, 29), 87, 1.5, 6),
        ((-7, 52), 360, 5, 1.5),
    ]:
        box = (-2.8, -2.8, first - 1.1, 2.8, 2.8, first + 1.3)
        stack = FlightStack(planner, known_free=box, heading="travel", field_of_view=angle)
        sensor = BandSensor(*corners, elevations, angle)
        log = fly_mission(stack, NosedMass([0, 0, first], **NOISE), (0, 0, last), sensor)
        sees = f"{elevations[0]}° to {elevations[1]}°, {angle}° wide"
        lines.append([sees, f"{last - first:+} m", f"{log.seconds:.0f} s" if log.arrived else "no"])
    table("A goal overhead or underfoot", ["sensor", "height", "arrived after"], lines)


def rolling(_: int) -> None:
    """Obstacles that are larger than a rolling map of 12 m."""
    wall = shapely.box(20, 8, 20.2, 32)
    trap = wall | shapely.box(6, 8, 20, 8.2) | shapely.box(6, 31.8, 20, 32)
    planner, lines = Planner(load_scenario("explore")), []
    for name, solid in ("a wall of 24 m", wall), ("a trap, 24 m wide and 14 m deep", trap):
        line = [name]
        for as_cloud in False, True:
            lidar = RollingLidar(cells_of(solid, (32, 40)), 6, as_cloud)
            log = fly_mission(FlightStack(planner), NosedMass([10, 20], **NOISE), (25, 20), lidar)
            is_good = log.arrived and least_gap(solid, log.positions) > 0.3
            line.append(f"{log.seconds:.0f} s" if is_good else "no")
        lines.append(line)
    table("A rolling map: arrived untouched after", ["obstacle", "a grid", "a cloud"], lines)


if __name__ == "__main__":
    run_parts(__doc__, camera, climbs, rolling, flights=30)
