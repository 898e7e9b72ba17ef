"""Print a vehicle's noise and estimator settings from a ROS 2 bag of its flight.

The bag needs command/jerk, and odom or state/mean. It is also read for accel and engaged.
The result is YAML to put in a scenario, with a verdict on whether the residuals look white.
"""

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from brt_planner.calibration.fit import Calibration


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("bag", metavar="BAG", help="a bag's folder, or its .db3 or .mcap file")
    parser.add_argument("--odom", metavar="TOPIC", help="the odometry, if the bag has several")
    parser.add_argument("--jerk", metavar="TOPIC", help="the commands, if the bag has several")
    parser.add_argument(
        "--twist-frame",
        choices=("child", "world"),
        default="child",
        help="the frame of the odometry's velocity, as the nodes were told (default: child)",
    )


def run(args: argparse.Namespace) -> int:
    """Run the command, and return its exit status."""
    from brt_planner.calibration.bag import read_bag
    from brt_planner.calibration.fit import calibrate
    from brt_planner.calibration.flight_log import segments
    from brt_planner.cli.progress import bar
    from brt_planner.estimation.validator import EstimateSettings
    from brt_planner.files.scenario_reader import scenario_from_document
    from brt_planner.files.text import naming

    with bar(1.0, "reading", bar_format="{l_bar}{bar}| {elapsed}") as shown:
        recording = read_bag(args.bag, args.jerk, args.odom, shown.update)
    events = recording.events
    with naming(args.bag), bar(len(events), "replaying", iterable=events) as shown:
        scenario = scenario_from_document({"model": {"axes": recording.axes, "dt": recording.dt}})
        settings = EstimateSettings(recording.frame, args.twist_frame == "world")
        result = calibrate(segments(shown, scenario, settings), recording.dt)
    print(describe(result, recording.dt))
    return 0


def describe(result: "Calibration", dt: float) -> str:
    """Return the settings as YAML, under comments that say how far to trust them."""
    sections, verdict = result.sections(), result.whiteness
    lines = [
        f"# From {result.steps} control steps ({result.steps * dt:.0f} s of flight).",
        f"# The residuals {'look' if verdict.is_white else 'do NOT look'} white. Their greatest "
        f"correlation is {verdict.correlation:.2f}, where {verdict.bound:.2f} is allowed:",
        f"# {verdict.what}.",
    ]
    if not verdict.is_white:
        lines += [
            f"# Both noises are widened {result.widening:.2f} times, to cover how they added up "
            "in this flight.",
            "# Look for a wrong attitude_lag or drag, late odometry, or a wrong --twist-frame.",
        ]
    axes = result.noise.shape[1]
    lines += [
        f"model: {{axes: {axes}, dt: {dt:g}, noise: {sections['model']['noise']}}}",
        f"estimator: {{measurement_noise: {sections['estimator']['measurement_noise']}}}",
    ]
    return "\n".join(lines)
