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


def generate_launch_description() -> LaunchDescription:
    """Return the arguments and the nodes. Those of plan.launch.py, such as `rviz`, apply too."""
    arguments = [
        # These two have no default: a real vehicle must not fly a shipped example by oversight.
        DeclareLaunchArgument("scenario", description="Scenario file, in PX4's local ENU frame"),
        DeclareLaunchArgument("airframe", description="Airframe file"),
        DeclareLaunchArgument(
            "link",
            default_value="mavros",
            choices=["mavros", "px4"],
            description="MAVROS, or PX4's own uXRCE-DDS",
        ),
        DeclareLaunchArgument("mavros", default_value="mavros", description="MAVROS's namespace"),
        DeclareLaunchArgument("fmu", default_value="fmu", description="PX4's, with link:=px4"),
        DeclareLaunchArgument("system_id", default_value="1", description="Not needed any more"),
        DeclareLaunchArgument("min_height", default_value="0.5", description="No stream below it"),
        DeclareLaunchArgument(
            "max_round_trip", default_value="0.1", description="No stream over a slower link"
        ),
        DeclareLaunchArgument("hold_heading", default_value="true", description="Keep the heading"),
        DeclareLaunchArgument("hitl", default_value="false", description="Hardware in the loop"),
    ]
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
    return LaunchDescription([*arguments, flight, bridge])
