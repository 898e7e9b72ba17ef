"""Builder, planner, controller and a simulator. With no arguments it flies the rooms scene."""

from launch.actions import DeclareLaunchArgument
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution, PythonExpression
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription


def text(name: str) -> ParameterValue:
    """Return an argument as a parameter that stays text, even if it is empty or looks like YAML."""
    return ParameterValue(LaunchConfiguration(name), value_type=str)


def sim_is(*names: str) -> IfCondition:
    """Return the condition that the argument `sim` is one of these."""
    return IfCondition(PythonExpression(["'", LaunchConfiguration("sim"), f"' in {names}"]))


def generate_launch_description() -> LaunchDescription:
    """Return the arguments and the nodes."""
    arguments = [
        DeclareLaunchArgument(
            "scenario", default_value="", description="File or shipped name: rooms, paper, ..."
        ),
        DeclareLaunchArgument(
            "tree", default_value="", description="Tree file to use or write (default: the cache)"
        ),
        DeclareLaunchArgument(
            "start", default_value="", description="The simulator's start, such as '25 7'"
        ),
        DeclareLaunchArgument("seed", default_value="0", description="Seed of the noise"),
        DeclareLaunchArgument(
            "sim",
            default_value="true",
            choices=["true", "True", "mujoco", "false", "False"],
            description="The scenario's own model, a rigid body in MuJoCo, or your own vehicle",
        ),
        DeclareLaunchArgument("airframe", default_value="", description="File for sim:=mujoco"),
        DeclareLaunchArgument(
            "autostart",
            default_value=PythonExpression(
                ["'", LaunchConfiguration("sim"), "'.lower() != 'false'"]
            ),
            description="Leave without ~/start (default: only with a simulator)",
        ),
        DeclareLaunchArgument("namespace", default_value="", description="Of every node"),
        DeclareLaunchArgument("rviz", default_value="false", description="Start RViz"),
        DeclareLaunchArgument("use_sim_time", default_value="false", description="Follow /clock"),
        DeclareLaunchArgument("frame", default_value="", description="Name of the world frame"),
        DeclareLaunchArgument(
            "twist_frame",
            default_value="child",
            choices=["child", "world"],
            description="The frame that the twist of odom is in",
        ),
    ]
    namespace = LaunchConfiguration("namespace")
    clock = {"use_sim_time": LaunchConfiguration("use_sim_time")}
    state = {"frame": text("frame"), "twist_frame": text("twist_frame")}
    flight = {"start": text("start"), "seed": LaunchConfiguration("seed"), "frame": text("frame")}
    view = PathJoinSubstitution([FindPackageShare("brt_planner"), "config", "plan.rviz"])
    fixed_frame = PythonExpression(["'", LaunchConfiguration("frame"), "' or 'map'"])
    nodes = [
        Node(
            package="brt_planner",
            executable="brt_builder_node",
            namespace=namespace,
            parameters=[clock, {"scenario": text("scenario"), "tree": text("tree")}],
        ),
        Node(
            package="brt_planner",
            executable="brt_planner_node",
            namespace=namespace,
            parameters=[clock, state, {"autostart": LaunchConfiguration("autostart")}],
        ),
        Node(
            package="brt_planner",
            executable="brt_control_node",
            namespace=namespace,
            parameters=[clock, state],
        ),
        Node(
            package="brt_planner",
            executable="brt_sim_node",
            namespace=namespace,
            parameters=[clock, flight],
            condition=sim_is("true", "True"),
        ),
        Node(
            package="brt_planner",
            executable="brt_mujoco_node",
            namespace=namespace,
            parameters=[clock, flight, {"airframe": text("airframe")}],
            condition=sim_is("mujoco"),
        ),
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=namespace,
            arguments=["-d", view, "-f", fixed_frame],
            parameters=[clock],
            condition=IfCondition(LaunchConfiguration("rviz")),
        ),
    ]
    return LaunchDescription([*arguments, *nodes])
