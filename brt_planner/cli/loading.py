"""The planner of a command that asks it once."""

from brt_planner.cli.progress import SettingUp
from brt_planner.planning.planner import Planner
from brt_planner.planning.provide import load_source


def open_planner(name: str) -> tuple[Planner, float]:
    """Return the planner of a tree or a scenario, and the seconds that its set-up took."""
    with SettingUp(f"reading {name}") as setting_up:
        source = load_source(name)
        setting_up.doing = "preparing the planner"
        planner = Planner(source, warm=False)
    return planner, setting_up.seconds
