"""Builder, planner, controller and the PX4 bridge. Start MAVROS yourself.

Nothing here arms the vehicle or changes its mode, and it leaves only after `brt_planner/start`.
"""

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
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
        DeclareLaunchArgument("mavros", default_value="mavros", description="MAVROS's namespace"),
        DeclareLaunchArgument("system_id", default_value="1", description="MAVROS's tgt_system"),
        DeclareLaunchArgument("min_height", default_value="0.5", description="No stream below it"),
        DeclareLaunchArgument("hold_heading", default_value="true", description="On PX4"),
        DeclareLaunchArgument("hitl", default_value="false", description="Hardware in the loop"),
    ]
    path = PathJoinSubstitution([FindPackageShare("brt_planner"), "launch", "plan.launch.py"])
    flight = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(path),
        launch_arguments={"sim": "false", "autostart": "false", "twist_frame": "child"}.items(),
    )
    bridge = Node(
        package="brt_planner",
        executable="brt_px4_node",
        namespace=LaunchConfiguration("namespace"),
        parameters=[
            {
                "airframe": ParameterValue(LaunchConfiguration("airframe"), value_type=str),
                "mavros": ParameterValue(LaunchConfiguration("mavros"), value_type=str),
                "system_id": LaunchConfiguration("system_id"),
                "min_height": LaunchConfiguration("min_height"),
                "hold_heading": LaunchConfiguration("hold_heading"),
                "hitl": LaunchConfiguration("hitl"),
                "use_sim_time": LaunchConfiguration("use_sim_time"),
            }
        ],
    )
    return LaunchDescription([*arguments, flight, bridge])
