"""The topics and parameters through which the planner and the controller hear the state."""

from geometry_msgs.msg import AccelWithCovarianceStamped, PoseStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Empty, Float64MultiArray

from brt_planner.estimation.readings import FullState, Reading, Reset
from brt_planner.estimation.ros_readings import read_odometry, read_pose_stamped
from brt_planner.estimation.validator import EstimateSettings, EstimateValidator
from brt_planner.problem.gaussian import Array
from brt_planner.ros.messages import read_acceleration, read_floats
from brt_planner.ros.node import ANY_SOURCE, BrtNode


class StateInput:
    """Subscribes to each form of the state, and passes them to `validator` once that is set."""

    def __init__(self, node: BrtNode) -> None:
        twist = node.choice(
            "twist_frame", ("child", "world"), "Frame of odom's twist: child or world."
        )
        position = node.choice(
            "position_covariance",
            ("error", "scatter"),
            "A real vehicle's: an error that persists, or scatter.",
        )
        self.settings = EstimateSettings(
            frame=node.setting("frame", "", "The ENU world frame. If empty: map, odom or world."),
            twist_in_world=twist == "world",
            continuous=node.setting("continuous", False, "A real vehicle, even on state/mean."),
            stepped=node.setting("stepped", False, "The stepped model, even on odom."),
            position_is_error=position == "error",
            default_cov=node.numbers(
                "default_covariance", "Variances to assume where an estimate gives none."
            ),
        )
        self.validator: EstimateValidator | None = None
        self._node = node
        self._cov: Array | None = None
        # This comes first, so that it is handled before odometry that arrives with it.
        node.create_subscription(Empty, "odom/reset", lambda _: self._hear(Reset()), 1)
        for kind, topic, callback in (
            (Float64MultiArray, "state/covariance", self._on_covariance),
            (Float64MultiArray, "state/mean", self._on_mean),
            (AccelWithCovarianceStamped, "accel", lambda m: self._hear(read_acceleration(m))),
            (Odometry, "odom", lambda m: self._hear(read_odometry(m))),
            (PoseStamped, "pose", lambda m: self._hear(read_pose_stamped(m))),
        ):
            node.create_subscription(kind, topic, callback, ANY_SOURCE)

    def _on_covariance(self, message: Float64MultiArray) -> None:
        self._cov = read_floats(message)

    def _on_mean(self, message: Float64MultiArray) -> None:
        self._hear(FullState(read_floats(message), self._cov))

    def _hear(self, reading: Reading) -> None:
        # Simulated time is zero until the first /clock message.
        if self.validator and (now := self._node.now()):
            self.validator.hear(now, reading)
