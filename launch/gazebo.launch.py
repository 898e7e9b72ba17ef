"""The scenario as a Gazebo world, with a quadrotor that takes off and flies the plan."""

import shlex
from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    IncludeLaunchDescription,
    RegisterEventHandler,
    Shutdown,
)
from launch.conditions import IfCondition
from launch.event_handlers import OnProcessExit
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.logging import launch_config
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from launch import LaunchContext, LaunchDescription, LaunchDescriptionEntity

ODOMETRY = "/model/quadrotor/odometry"
MOTORS = "/quadrotor/command/motor_speed"


def include(package: str, file: str, **arguments: str) -> IncludeLaunchDescription:
    """Return a package's launch file with some of its arguments fixed."""
    path = PathJoinSubstitution([FindPackageShare(package), "launch", file])
    source = PythonLaunchDescriptionSource(path)
    return IncludeLaunchDescription(source, launch_arguments=arguments.items())


def generate_launch_description() -> LaunchDescription:
    """Return the arguments and the nodes. Those of plan.launch.py, such as `start`, apply too."""
    arguments = [
        DeclareLaunchArgument("gui", default_value="true", description="Show Gazebo's window"),
        DeclareLaunchArgument("autostart", default_value="true", description="Leave unasked"),
    ]
    flight = include("brt_planner", "plan.launch.py", sim="false", use_sim_time="true", frame="map")
    namespace, world = LaunchConfiguration("namespace"), Path(launch_config.log_dir) / "world.sdf"
    vehicle = {
        "airframe": ParameterValue(LaunchConfiguration("airframe"), value_type=str),
        "start": ParameterValue(LaunchConfiguration("start"), value_type=str),
    }
    writer = Node(
        package="brt_planner",
        executable="brt_world_node",
        namespace=namespace,
        parameters=[vehicle, {"world": str(world)}],
    )
    inner_loop = Node(
        package="brt_planner",
        executable="brt_inner_loop_node",
        namespace=namespace,
        parameters=[vehicle],
    )
    bridge = Node(
        package="ros_gz_bridge",
        executable="parameter_bridge",
        namespace=namespace,
        arguments=[
            "/clock@rosgraph_msgs/msg/Clock[gz.msgs.Clock",
            f"{ODOMETRY}@nav_msgs/msg/Odometry[gz.msgs.Odometry",
            f"{MOTORS}@actuator_msgs/msg/Actuators]gz.msgs.Actuators",
        ],
        remappings=[(ODOMETRY, "vehicle/odom"), (MOTORS, "command/actuators")],
    )

    def start_gazebo(_: object, context: LaunchContext) -> list[LaunchDescriptionEntity]:
        if context.is_shutdown:
            return []
        if not world.is_file():
            return [Shutdown(reason="there is no world to simulate")]
        flags = "-r" if IfCondition(LaunchConfiguration("gui")).evaluate(context) else "-r -s"
        words = f"{flags} {shlex.quote(str(world))}"
        return [include("ros_gz_sim", "gz_sim.launch.py", gz_args=words, on_exit_shutdown="true")]

    once_written = RegisterEventHandler(OnProcessExit(target_action=writer, on_exit=start_gazebo))
    return LaunchDescription([*arguments, flight, once_written, writer, inner_loop, bridge])
