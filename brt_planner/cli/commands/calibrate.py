"""Print a vehicle's noise, lag, delays and gusts from a ROS 2 bag of its flight.

The bag needs odom, pose or state/mean, and should have command/jerk. accel and engaged are used if
it has them. The output is a verdict on the bag, and YAML to merge into a scenario key by key.
Given a CSV file of recorded paths (seconds,id,x,y) instead, it prints the forecast that fits them.
"""

import argparse
import textwrap
from typing import TYPE_CHECKING

from brt_planner.cli.options import add_twist_frame, real
from brt_planner.cli.progress import bar
from brt_planner.files.text import naming
from brt_planner.problem.errors import InputError

if TYPE_CHECKING:
    from brt_planner.calibration.bag import Recording
    from brt_planner.calibration.fit import Calibration

_CAVEAT = (
    "A bag cannot show how far the odometry is from the truth (see error_cov), nor wind, speeds "
    "and payloads that this flight did not have."
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bag", metavar="BAG", help="a bag's folder, its .db3 or .mcap file, or a .csv file of paths"
    )
    parser.add_argument(
        "--odom", metavar="TOPIC", help="the odometry or poses, if there are several"
    )
    parser.add_argument("--jerk", metavar="TOPIC", help="the commands, if the bag has several")
    add_twist_frame(parser)
    parser.add_argument("--poses", action="store_true", help="read the positions, and no twist")
    parser.add_argument(
        "--dt",
        type=real,
        default=0.1,
        metavar="SECONDS",
        help="the scenario's step, for a bag with no commands (default: 0.1)",
    )


def run(args: argparse.Namespace) -> int:
    from brt_planner.calibration.bag import read_bag
    from brt_planner.calibration.fit import calibrate
    from brt_planner.calibration.flight_log import flight_log

    if args.bag.lower().endswith(".csv"):
        print(_forecast_yaml(args.bag))
        return 0
    if not 0.005 <= args.dt <= 0.5:
        raise InputError(f"--dt must be from 0.005 to 0.5 seconds, not {args.dt:g}")
    with bar(1.0, "reading", bar_format="{l_bar}{bar}| {elapsed}") as shown:
        recording = read_bag(
            args.bag,
            args.jerk,
            args.odom,
            shown.update,
            twist_in_world=args.twist_frame == "world",
            poses_alone=args.poses,
        )
    with naming(args.bag):
        print(_calibration_yaml(recording, calibrate(flight_log(recording, args.dt))))
    return 0


def _forecast_yaml(path: str) -> str:
    """Return the `forecast` section that fits recorded paths, as YAML."""
    from brt_planner.calibration.forecast import fit_forecast, read_errors

    recorded = read_errors(path)
    fit = fit_forecast(recorded)
    return (
        f"# From {len(recorded[0].errors)} forecasts, of up to {recorded[-1].seconds:.2g} s.\n"
        f"forecast: {{velocity: {fit.velocity:g}, acceleration: {fit.acceleration:g}}}"
    )


def _calibration_yaml(recording: "Recording", result: "Calibration") -> str:
    """Return the settings as YAML, under comments that say how far to trust them."""
    import yaml

    from brt_planner.calibration.verdict import Verdict, findings

    log = result.model.log
    sections = result.sections()
    found = findings(recording, result)
    verdict = max((level for level, _ in found), default=Verdict.GOOD)
    advice = ": do not fly on these numbers" if verdict is Verdict.BAD else ""
    notes = [
        f"From {len(log.jerks)} control steps ({log.seconds:.0f} s of flight).",
        f"Verdict: {verdict.name.lower()}{advice}.",
        *(text for _, text in found),
    ]
    if len(result.coverage):
        near, far = result.coverage.mean(axis=0)
        notes.append(
            f"Coverage on held-out thirds of the bag, where 95% is due: {near:.1%} of the errors "
            f"one step ahead, {far:.1%} of those 1 to 2 s ahead, and {result.coverage.min():.1%} "
            "at worst."
        )
    if "goal" in sections:
        notes.append("This vehicle cannot hold a usual goal. Keep your goal.cov if it is wider.")
    wrapper = textwrap.TextWrapper(100, "# ", "#   ", break_on_hyphens=False)
    comments = [wrapper.fill(note) for note in (*notes, _CAVEAT)]
    document = yaml.safe_dump(sections, default_flow_style=None, sort_keys=False, width=100)
    return "\n".join([*comments, document.rstrip()])
