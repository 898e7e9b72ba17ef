"""The parameters that the simulators share."""

from brt_planner.ros.node import BrtNode


def start_setting(node: BrtNode) -> tuple[float, ...]:
    """Declare and return the parameter `start`."""
    return node.numbers("start", "A position or a whole state. If empty: far from the goal.")


def frame_setting(node: BrtNode) -> str:
    """Declare and return the parameter `frame`."""
    return node.setting("frame", "", "The name of the world frame. If empty: map.")
