"""What the nodes of a rigid-body vehicle share: its airframe, its tree and its odometry."""

from nav_msgs.msg import Odometry

from brt_planner.problem.gaussian import Array
from brt_planner.ros.inputs.tree import TreeSource
from brt_planner.ros.messages import read_odometry, xyz
from brt_planner.ros.node import BrtNode
from brt_planner.sim.plant import default_start, start_state
from brt_planner.tree.tree import Tree
from brt_planner.vehicle.airframe import load_airframe
from brt_planner.vehicle.inner_loop import BodyState


class AirframeSource:
    """Reads the parameter `airframe`, and checks it against the tree when that comes.

    Attributes:
        shortfalls: What the scenario asks that the airframe cannot do, as warnings.
    """

    def __init__(self, node: BrtNode, *, simulated: bool = True) -> None:
        path = node.setting("airframe", "", "The airframe file. If empty, the shipped one.")
        self.airframe = load_airframe(path or None)
        self.shortfalls: list[str] = []
        self._trees = TreeSource(node)
        self._start: tuple[float, ...] = ()
        if simulated:
            about = "Position or whole state. If empty: far out."
            self._start = node.setting("start", self._start, about)

    def poll(self) -> Tree | None:
        """Return the verified tree, once there is one."""
        if tree := self._trees.poll():
            self.shortfalls = self.airframe.shortfalls(tree.scenario)
        return tree

    def start(self, tree: Tree) -> Array:
        """Return the state in which a simulated vehicle starts."""
        return start_state(tree.scenario, self._start or default_start(tree))


def read_body(message: Odometry) -> BodyState:
    """Return the rigid body of an odometry message, or raise `InputError`."""
    return BodyState.from_odometry(read_odometry(message), xyz(message.twist.twist.angular))
