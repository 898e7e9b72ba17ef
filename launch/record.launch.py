"""Records what `brt review`, `brt doctor` and `brt calibrate` read. `record:=true` includes it."""

from datetime import datetime

from launch.actions import DeclareLaunchArgument, ExecuteProcess
from launch.substitutions import LaunchConfiguration

from launch import LaunchDescription

#: A mapper's own topics are large, and `record/cells` has what a review needs of them.
TOPICS = (
    "record/scenario",
    "record/cells",
    "record/tracks",
    "controller",
    "controller/report",
    "pilot/course",
    "pilot/tick",
    "command/jerk",
    "command/accel",
    "command/heading",
    "engaged",
    "state/mean",
    "accel",
    "battery",
    "goal_pose",
    "waypoints",
)
#: With these, each message is on the disk at once, so a recorder that is killed loses next to none.
STORAGE = ("--storage", "sqlite3", "--storage-preset-profile", "resilient", "--max-cache-size", "0")


def generate_launch_description() -> LaunchDescription:
    """Return the arguments and the recorder."""
    folder = f"flight_{datetime.now():%Y-%m-%d_%H-%M-%S}"
    arguments = [
        DeclareLaunchArgument("bag", default_value=folder, description="A folder that is new"),
        DeclareLaunchArgument("namespace", default_value="", description="Of every node"),
        DeclareLaunchArgument("odom_topic", default_value="odom", description="Remaps odom"),
        DeclareLaunchArgument("pose_topic", default_value="pose", description="Remaps pose"),
    ]
    # An estimator's topic may be absolute or relative. A pattern also suits every ROS release,
    # which a list of topics does not.
    estimates = [LaunchConfiguration("odom_topic"), "|", LaunchConfiguration("pose_topic")]
    relative = [
        "/?",
        LaunchConfiguration("namespace"),
        "/?(",
        "|".join(TOPICS),
        "|",
        *estimates,
        ")",
    ]
    pattern = ["^(", *relative, "|", *estimates, "|/diagnostics)$"]
    command = ["ros2", "bag", "record", "--output", LaunchConfiguration("bag"), *STORAGE]
    recorder = ExecuteProcess(cmd=[*command, "--regex", pattern], name="recorder", output="screen")
    return LaunchDescription([*arguments, recorder])
