"""Maps of a real size: office floors as a laser scan draws them, askew and with rough walls."""

import time
from pathlib import Path

import numpy as np
import yaml
from PIL import Image
from scipy import ndimage

from benchmarks.goals import answer, random_pairs
from benchmarks.measure import table
from brt_planner import Planner, Scenario, load_scenario

#: Metres: a pixel, an office's side, a corridor's width and a door's.
_PIXEL, _OFFICE, _CORRIDOR, _DOOR = 0.05, 5.0, 2.2, 1.0
_ASKEW_DEGREES = 8
#: Offices along the floor, and double rows of them across it.
FLOORS = ((8, 2), (14, 4))


def office_floor(folder: Path, offices: int, rows: int) -> Scenario:
    """Write a floor's map, and return `rooms`' vehicle in it with the goal in a corridor."""
    rng, (side, hall, door) = (
        np.random.default_rng(0),
        (round(each / _PIXEL) for each in (_OFFICE, _CORRIDOR, _DOOR)),
    )
    free = np.ones((rows * (2 * side + hall) + hall, offices * side + 2 * hall), bool)
    for row, half, office in np.ndindex(rows, 2, offices):
        top, left = hall + row * (2 * side + hall) + half * side, hall + office * side
        room = free[top : top + side + 1, left : left + side + 1]
        room[:], room[3:-3, 3:-3] = False, True
        for y, x in rng.integers(side // 4, 3 * side // 4 - 8, (2, 2)):
            room[y : y + rng.integers(6, 16), x : x + rng.integers(6, 24)] = False
        at = rng.integers(6, side - door - 6)
        room[slice(-3, None) if half else slice(3), at : at + door] = True
    free = ndimage.rotate(np.pad(free, 4), _ASKEW_DEGREES, order=0)
    free &= ndimage.binary_erosion(free) | (rng.random(free.shape) > 0.15)
    Image.fromarray((254 * free).astype(np.uint8)).save(folder / "floor.png")
    (folder / "floor.yaml").write_text(f"image: floor.png\nresolution: {_PIXEL}")
    keys = load_scenario("rooms").document
    middle = np.array(free.shape[::-1]) * _PIXEL / 2
    keys = {name: keys[name] for name in ("model", "goal", "limits", "risk", "vehicle_radius")}
    keys["limits"] = {name: keys["limits"][name] for name in ("jerk", "acceleration", "velocity")}
    keys["goal"] = {**keys["goal"], "mean": [*middle.tolist(), 0, 0, 0, 0]}
    (folder / "office.yaml").write_text(yaml.safe_dump({**keys, "map": "floor.yaml"}))
    return load_scenario(folder / "office.yaml")


def buildings(folder: Path) -> None:
    """Set-up and queries between random points of each floor."""
    lines = []
    for floor in FLOORS:
        scenario, began = office_floor(folder, *floor), time.process_time()
        planner, ready = Planner(scenario), time.process_time()
        cells = answer(planner, random_pairs(scenario, 60))[1]
        assert scenario.limits.workspace is not None
        size = " × ".join(f"{each:.0f}" for each in np.ptp(scenario.limits.workspace, axis=0))
        lines.append(
            [
                f"{size} m, {len(scenario.scene)} pieces",
                f"{ready - began:.1f} s",
                *cells,
            ]
        )
    header = ["map", "set-up", "planned", "median query", "99th percentile"]
    table("Office floors (set-up in CPU time)", header, lines)
