"""What the nodes of a rigid-body vehicle share: its airframe, its tree and its odometry."""

from nav_msgs.msg import Odometry

from brt_planner.estimation.ros_readings import read_odometry, xyz
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array
from brt_planner.problem.status import Notice
from brt_planner.ros.inputs.simulation import start_setting
from brt_planner.ros.inputs.tree import TreeSource
from brt_planner.ros.node import BrtNode
from brt_planner.sim.plant import default_start, start_state
from brt_planner.tree.tree import Tree
from brt_planner.vehicle.airframe import load_airframe
from brt_planner.vehicle.inner_loop import BodyState
from brt_planner.vehicle.onboard import start_motion


class AirframeSource:
    """Reads the parameter `airframe`, and checks it against the tree when that comes."""

    def __init__(self, node: BrtNode, *, simulated: bool = True) -> None:
        path = node.setting("airframe", "", "The airframe file. If empty, the shipped one.")
        self.airframe = load_airframe(path or None)
        self._node = node
        self._shortfalls: list[str] = []
        self._dropped = Notice()
        self._trees = TreeSource(node)
        self._start = start_setting(node) if simulated else ()

    def poll(self) -> Tree | None:
        """Return the verified tree, once there is one."""
        if tree := self._trees.poll():
            self._shortfalls = self.airframe.shortfalls(tree.scenario)
        return tree

    def start(self, tree: Tree) -> Array:
        """Return the state in which a simulated vehicle starts."""
        return start_state(tree.scenario, self._start or default_start(tree))

    def start_position(self, tree: Tree) -> Array:
        """Return the position of that state, in three dimensions."""
        return start_motion(tree.scenario, self.start(tree))[0, :]

    def read_body(self, message: Odometry) -> BodyState | None:
        """Return the rigid body's state, or None with a warning if the odometry is unusable."""
        try:
            return BodyState.from_odometry(read_odometry(message), xyz(message.twist.twist.angular))
        except InputError as error:
            self._dropped.post(self._node.now(), f"dropped odometry: {error}")
            return None

    def warnings(self) -> list[str]:
        """Return any recently dropped odometry, and where the scenario exceeds the airframe."""
        return [self._dropped.text(self._node.now()), *self._shortfalls]
