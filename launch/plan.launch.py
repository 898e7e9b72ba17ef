"""Builder, planner, controller and a simulator. With no arguments it flies the rooms scene."""

from launch.actions import DeclareLaunchArgument
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution, PythonExpression
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription

#: What an estimator or a mapper publishes under a name of its own.
TOPICS = ("odom", "map", "obstacles", "free_cells")


def text(name: str) -> ParameterValue:
    """Return an argument as a parameter that stays text, even if it is empty or looks like YAML."""
    return ParameterValue(LaunchConfiguration(name), value_type=str)


def sim_is(*names: str) -> IfCondition:
    """Return the condition that the argument `sim` is one of these."""
    return IfCondition(PythonExpression(["'", LaunchConfiguration("sim"), f"' in {names}"]))


def choose(*words: str) -> PythonExpression:
    """Return a Python expression in which each word `$NAME` is that argument, as text."""
    parts: list[object] = []
    for word in words:
        parts += ["'''", LaunchConfiguration(word[1:]), "'''"] if word[0] == "$" else [word]
    return PythonExpression(parts)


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
            "method",
            default_value="fast",
            choices=["fast", "tree", "route", "paper"],
            description="Tree and then optimiser, only one of them, or the paper's tree and query",
        ),
        DeclareLaunchArgument(
            "objective",
            default_value="time",
            choices=["time", "cost"],
            description="What plans minimise",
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
        DeclareLaunchArgument(
            "world",
            default_value=choose(
                "'rooms' * (", "$scenario", " == 'explore' and ", "$sim", ".lower() != 'false')"
            ),
            description="A scenario that a simulated scanner reveals (default for explore: rooms)",
        ),
        DeclareLaunchArgument(
            "use_obstacles", default_value="false", description="Hear a mapper's occupied cells"
        ),
        DeclareLaunchArgument(
            "use_free_cells", default_value="false", description="Hear its free cells too"
        ),
        DeclareLaunchArgument(
            "use_map",
            default_value=choose("$world", " != '' and ", "$use_obstacles", ".lower() != 'true'"),
            description="Hear a mapper's grid (default: only the scanner's)",
        ),
        DeclareLaunchArgument("resolution", default_value="0.1", description="Of those cells"),
        DeclareLaunchArgument("heights", default_value="", description="Band that they count in"),
        DeclareLaunchArgument(
            "known_free", default_value="", description="Box that is free though unseen: min, max"
        ),
        DeclareLaunchArgument(
            "occupied_threshold", default_value="65", description="100 for a Nav2 costmap"
        ),
        DeclareLaunchArgument(
            "map_timeout",
            default_value="0",
            description="Seconds until a map is stale (0: by rate)",
        ),
        *(
            DeclareLaunchArgument(f"{name}_topic", default_value=name, description=f"Remaps {name}")
            for name in TOPICS
        ),
        DeclareLaunchArgument("transforms", default_value="", description="'FRAME x y z yaw'"),
        DeclareLaunchArgument("tolerance", default_value="0.5", description="Of each waypoint"),
        DeclareLaunchArgument(
            "resume_after_jump", default_value="false", description="Fly on after a jump"
        ),
        DeclareLaunchArgument(
            "stepped", default_value="false", description="Take odom for the stepped model's"
        ),
        DeclareLaunchArgument(
            "position_covariance",
            default_value="error",
            choices=["error", "scatter"],
            description="What a real vehicle's reported position covariance is",
        ),
    ]
    namespace = LaunchConfiguration("namespace")
    clock = {"use_sim_time": LaunchConfiguration("use_sim_time")}
    texts = ("frame", "twist_frame", "position_covariance", "transforms", "heights", "known_free")
    values = ["stepped", "use_map", "use_obstacles", "use_free_cells", "resolution"]
    values += ["occupied_threshold", "map_timeout"]
    topics = [(name, LaunchConfiguration(f"{name}_topic")) for name in TOPICS]
    state = {name: text(name) for name in texts} | {n: LaunchConfiguration(n) for n in values}
    mission = {n: LaunchConfiguration(n) for n in ("autostart", "tolerance", "resume_after_jump")}
    query = {name: text(name) for name in ("method", "objective")}
    # Only the paper's query needs a tree of its own kind. Otherwise any stored tree will do.
    build = ParameterValue(choose("'paper' * (", "$method", " == 'paper')"), value_type=str)
    tree = {"scenario": text("scenario"), "tree": text("tree"), "method": build}
    world = {"world": text("world")}
    flight = {"start": text("start"), "seed": LaunchConfiguration("seed"), "frame": text("frame")}
    view = PathJoinSubstitution([FindPackageShare("brt_planner"), "config", "plan.rviz"])
    fixed_frame = choose("(", "$namespace", ".strip('/') + '/brt_world').lstrip('/')")
    nodes = [
        Node(
            package="brt_planner",
            executable="brt_builder_node",
            namespace=namespace,
            parameters=[clock, tree],
        ),
        Node(
            package="brt_planner",
            executable="brt_planner_node",
            namespace=namespace,
            parameters=[clock, state, mission, query],
            remappings=topics,
        ),
        Node(
            package="brt_planner",
            executable="brt_control_node",
            namespace=namespace,
            parameters=[clock, state],
            remappings=topics,
        ),
        Node(
            package="brt_planner",
            executable="brt_sim_node",
            namespace=namespace,
            parameters=[clock, flight, world],
            condition=sim_is("true", "True"),
        ),
        Node(
            package="brt_planner",
            executable="brt_scanner_node",
            namespace=namespace,
            parameters=[clock, world, {name: state[name] for name in ("frame", "resolution")}],
            remappings=topics,
            condition=IfCondition(choose("$world", " != ''")),
        ),
        Node(
            package="brt_planner",
            executable="brt_mujoco_node",
            namespace=namespace,
            parameters=[clock, flight, {"airframe": text("airframe")}],
            remappings=topics,
            condition=sim_is("mujoco"),
        ),
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=namespace,
            arguments=["-d", view, "-f", fixed_frame],
            parameters=[clock],
            remappings=topics,
            condition=IfCondition(LaunchConfiguration("rviz")),
        ),
    ]
    return LaunchDescription([*arguments, *nodes])
