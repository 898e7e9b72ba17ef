"""Write a commented starter scenario, which builds as it is. With --map it fits that map."""

import argparse
import json
import os
import re
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from brt_planner.cli.options import given_flags, real
from brt_planner.cli.output import say
from brt_planner.cli.progress import SettingUp
from brt_planner.files.shipped import locate
from brt_planner.files.text import naming
from brt_planner.problem.errors import InputError

if TYPE_CHECKING:
    from brt_planner.cli.fitting import Fit


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        nargs="?",
        type=Path,
        default=Path("scenario.yaml"),
        help="the scenario to write, which must not exist (default: scenario.yaml)",
    )
    parser.add_argument(
        "--map", type=Path, help="a Nav2 map, an OctoMap, a point cloud or a mesh to fly in"
    )
    parser.add_argument(
        "--resolution",
        type=real,
        metavar="METRES",
        help="the cell size for a cloud or mesh (default: 0.1, or more for a sparse cloud)",
    )
    parser.add_argument(
        "--scale",
        type=real,
        metavar="METRES",
        help="its unit of length, such as 0.001 (default: 1)",
    )
    parser.add_argument(
        "--pose", type=real, nargs="+", metavar="X", help="its x y z, and perhaps roll pitch yaw"
    )
    parser.add_argument(
        "--unknown",
        choices=("blocked", "free"),
        help="an OctoMap's unseen cells (default: blocked)",
    )


def run(args: argparse.Namespace) -> int:
    options = given_flags(args, "resolution", "scale", "pose", "unknown")
    if options and not args.map:
        raise InputError(f"--{next(iter(options))} needs --map")
    with naming(args.file):
        if args.file.exists():
            raise InputError("it exists already: name another file")
    text = locate("starter").read_text("utf-8")
    quoted = shlex.quote(str(args.file))
    advice = f"Edit it, then run: brt build {quoted} -o tree.brt"
    if args.map:
        text, start = _for_map(args.map, options, args.file.parent)
        advice = f"It has a free start and goal. Run: brt plan {quoted} {start}"
    with naming(args.file):
        args.file.parent.mkdir(parents=True, exist_ok=True)
        with args.file.open("x", encoding="utf-8") as stream:
            stream.write(text)
    say(f"Wrote {args.file}. {advice}")
    return 0


def _for_map(path: Path, options: dict[str, Any], folder: Path) -> tuple[str, str]:
    """Return the text of the starter scenario fitted to a map, and the flags of a free start."""
    from brt_planner.cli.fitting import START_VARIANCE, fit
    from brt_planner.files.kinds import kind_of
    from brt_planner.files.maps.reader import KINDS_IN_3D, read_map
    from brt_planner.files.yaml_file import read_yaml

    axes = 3 if kind_of(path) in KINDS_IN_3D else 2
    document: dict[str, Any] = {**read_yaml(locate("starter")), "obstacles": None}
    document["model"]["axes"] = axes
    document["vehicle_radius"] = float(document["vehicle_radius"])
    variances = document["goal"]["cov"][::2]  # Of a position, a velocity and an acceleration.
    document["goal"]["cov"] = [float(each) for each in variances for _ in range(axes)]
    keys = {"file": str(path), **options}

    def record_resolution(resolution: float) -> None:
        say(f"The cloud is sparse, so its cells are {resolution:g} m. See --resolution.")
        keys["resolution"] = resolution

    with SettingUp(f"reading {path}") as setting_up:
        grid = read_map(keys, Path(), axes, None if "resolution" in keys else record_resolution)
        setting_up.doing = "finding a start and a goal"
        found = fit(document, grid)
    keys["file"] = os.path.relpath(path.parent.resolve() / path.name, folder.resolve())
    start = f"--mean {' '.join(map(str, found.start))} --cov {START_VARIANCE}"
    return _rewritten(keys, document["goal"]["cov"], found, start), start


def _rewritten(keys: dict[str, Any], goal_cov: list[float], found: "Fit", start: str) -> str:
    """Return the starter's text, with its comments, for this map."""
    axes = len(found.goal)
    workspace = "# workspace: the map's extent"
    if found.workspace is not None:
        low, high = found.workspace.tolist()
        workspace = f"workspace: {{min: {low}, max: {high}}}"
    options = [f"  {key}: {json.dumps(value, ensure_ascii=False)}\n" for key, value in keys.items()]
    replacements = {
        r"axes: 2": f"axes: {axes}",
        r"^goal:": f"# A start that has a plan to this goal: {start}\ngoal:",
        r"mean: \[.*\]": f"mean: {found.goal.tolist() + [0] * 2 * axes}",
        r"  cov: \[.*": f"  cov: {goal_cov}   # each plan ends inside this",
        r"workspace: \{.*": workspace,
        r"^obstacles:\n(?:  .*\n)+": "obstacles: []                 # more than the map has\n",
        r"^# map: .*\n": "map:\n" + "".join(options),
    }
    text = locate("starter").read_text("utf-8")
    for pattern, replacement in replacements.items():
        before, after = re.split(f"(?m){pattern}", text, maxsplit=1)
        text = before + replacement + after
    return text
