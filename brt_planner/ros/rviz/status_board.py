"""What the nodes of one vehicle say on `/diagnostics`, as text for the scene."""

import time

from diagnostic_msgs.msg import DiagnosticArray
from visualization_msgs.msg import Marker

from brt_planner.problem.status import Level, Status
from brt_planner.ros.node import BrtNode, in_namespace
from brt_planner.ros.rviz.pen import RED, WHITE, YELLOW, Pen

#: A node reports each second. After this many seconds without a report, it has gone.
_SILENT_SECONDS = 3.0
#: This node and the planner are always shown. Others are shown only if they report a fault.
_CONTROLLER = "control"
_COLOURS = {Level.OK: WHITE, Level.WARN: YELLOW, Level.ERROR: RED}


class StatusBoard:
    """Keeps the latest status of each `brt_` node in a node's namespace."""

    def __init__(self, node: BrtNode) -> None:
        self._own = in_namespace(node, node.get_name())
        self._prefix = in_namespace(node, "brt_")
        self._heard: dict[str, tuple[float, Status]] = {}
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)

    def statuses(self, own: Status) -> dict[str, Status]:
        """Return the planner's status, the controller's, and that of any node in trouble."""
        shown = {"planner": own}
        for name, (heard, status) in sorted(self._heard.items()):
            if time.monotonic() < heard + _SILENT_SECONDS:
                if name == _CONTROLLER or status.level > Level.OK:
                    shown[name] = status
            elif name == _CONTROLLER:
                shown[name] = Status(Level.ERROR, "silent")
        return shown

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for entry in message.status:
            if entry.name.startswith(self._prefix) and entry.name != self._own:
                values = {each.key: each.value for each in entry.values}
                status = Status(Level(min(entry.level[0], Level.ERROR)), entry.message, values)
                self._heard[entry.name.removeprefix(self._prefix)] = time.monotonic(), status


def status_marker(statuses: dict[str, Status], pen: Pen) -> Marker:
    """Return each node's whole status, in the colour of the worst level."""
    lines = []
    for name, status in statuses.items():
        causes = filter(None, [status.message, status.values.get("more")])
        lines.append(f"{name}: {'; '.join(causes)}")
    worst = max(status.level for status in statuses.values())
    return pen.text("status", "\n".join(lines), pen.stage.caption, _COLOURS[worst])
