"""Builder, planner, controller and the bridge to an autopilot. Start MAVROS or the agent yourself.

Nothing here arms the vehicle or changes its mode, and it leaves only after `brt_planner/start`.
"""

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution, PythonExpression
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription


def argument(name: str, default: str | None, text: str, *choices: str) -> DeclareLaunchArgument:
    """Return the declaration of an argument, which is required if its default is None."""
    return DeclareLaunchArgument(
        name, default_value=default, description=text, choices=list(choices) or None
    )


def bridge_arguments() -> list[DeclareLaunchArgument]:
    """Parameters of the bridge. The arguments of plan.launch.py apply too."""
    return [
        # These two have no default: a real vehicle must not fly a shipped example by oversight.
        argument("scenario", None, "The scenario file, in the autopilot's local ENU frame."),
        argument("airframe", None, "The airframe file."),
        argument("link", "mavros", "MAVROS, or PX4's own uXRCE-DDS.", "mavros", "px4"),
        argument("mavros", "mavros", "The namespace of MAVROS's topics."),
        argument("fmu", "fmu", "The namespace of PX4's topics, such as /px4_1/fmu."),
        argument("min_height", "0.5", "Metres above the ground before setpoints are sent."),
        argument("max_round_trip", "0.1", "The link's longest, in seconds. 0 checks nothing."),
        argument("hold_heading", "true", "Keep the pilot's heading. Otherwise the nose drifts."),
        argument(
            "hitl",
            "false",
            "FLIGHT_TERMINATION only means locked motors, as on older PX4 in hardware in the loop.",
        ),
        argument("system_id", "1", "Has no effect: the namespace tells vehicles apart."),
    ]


def generate_launch_description() -> LaunchDescription:
    """Return the arguments and the nodes."""
    path = PathJoinSubstitution([FindPackageShare("brt_planner"), "launch", "plan.launch.py"])
    flight = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(path),
        launch_arguments={"sim": "false", "autostart": "false", "twist_frame": "child"}.items(),
    )
    texts = {
        name: ParameterValue(LaunchConfiguration(name), value_type=str)
        for name in ("airframe", "link", "mavros", "fmu")
    }
    values = ("system_id", "min_height", "max_round_trip", "hold_heading", "hitl", "use_sim_time")
    # The nodes prefer odometry to a pose, so the autopilot's makes way for a pose that is named.
    aside = PythonExpression(
        ["'autopilot/' * ('", LaunchConfiguration("pose_topic"), "' != 'pose')"]
    )
    bridge = Node(
        package="brt_planner",
        executable="brt_px4_node",
        namespace=LaunchConfiguration("namespace"),
        parameters=[texts, {name: LaunchConfiguration(name) for name in values}],
        remappings=[(topic, [aside, topic]) for topic in ("odom", "odom/reset")],
    )
    return LaunchDescription([*bridge_arguments(), flight, bridge])
