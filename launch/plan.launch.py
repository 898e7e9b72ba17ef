"""Builder, planner, controller and a simulator. With no arguments it flies the rooms scene."""

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.conditions import IfCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution, PythonExpression
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription

#: What a vehicle, an estimator or a mapper publishes under a name of its own.
TOPICS = ("odom", "pose", "battery", "map", "obstacles", "free_cells", "tracks")
IS_SIMULATED = ("$sim", ".lower() != 'false'")


def choose(*words: str) -> PythonExpression:
    """Return a Python expression in which each word `$NAME` is that argument, as text."""
    parts: list[object] = []
    for word in words:
        parts += ["'''", LaunchConfiguration(word[1:]), "'''"] if word[0] == "$" else [word]
    return PythonExpression(parts)


def text(value: object) -> ParameterValue:
    """Return a parameter that stays text, even if it is empty or looks like YAML."""
    return ParameterValue(value, value_type=str)


def texts(*names: str) -> dict[str, object]:
    """Return arguments as the text parameters of the same names."""
    return {name: text(LaunchConfiguration(name)) for name in names}


def values(*names: str) -> dict[str, object]:
    """Return arguments as the parameters of the same names, read as numbers or booleans."""
    return {name: LaunchConfiguration(name) for name in names}


def argument(name: str, default: object, description: str, *choices: str) -> DeclareLaunchArgument:
    """Return the declaration of an argument."""
    return DeclareLaunchArgument(
        name, default_value=default, description=description, choices=list(choices) or None
    )


def node(name: str, *parameters: dict[str, object], when: object = "true") -> Node:
    """Return `brt_NAME_node`, in the namespace and on the clock and topics of the arguments."""
    return Node(
        package="brt_planner",
        executable=f"brt_{name}_node",
        namespace=LaunchConfiguration("namespace"),
        parameters=[values("use_sim_time"), *parameters],
        remappings=[(topic, LaunchConfiguration(f"{topic}_topic")) for topic in TOPICS],
        condition=IfCondition(when),
    )


def recorder() -> IncludeLaunchDescription:
    """Return record.launch.py, for `record:=true`."""
    path = PathJoinSubstitution([FindPackageShare("brt_planner"), "launch", "record.launch.py"])
    wanted = IfCondition(LaunchConfiguration("record"))
    return IncludeLaunchDescription(PythonLaunchDescriptionSource(path), condition=wanted)


def launch_arguments() -> list[DeclareLaunchArgument]:
    """What to launch."""
    simulators = ("true", "True", "mujoco", "false", "False")
    return [
        argument("scenario", "", "A file or a shipped name. With no tree either, it is rooms."),
        argument("tree", "", "The tree file to use or write. By default it is in the cache."),
        argument("sim", "true", "Fly the scenario's model, MuJoCo or your vehicle.", *simulators),
        argument("rviz", "false", "Start RViz."),
        argument("record", "false", "Record a bag for brt review, in the folder bag:=."),
        argument("namespace", "", "The namespace of every node."),
        argument("use_sim_time", "false", "Every node follows /clock."),
        argument("odom_topic", "odom", "Your estimator's topic."),
        argument("pose_topic", "pose", "Your motion capture's topic."),
        argument("battery_topic", "battery", "Your battery's topic."),
        argument("map_topic", "map", "Your mapper's grid."),
        argument("obstacles_topic", "obstacles", "Your mapper's occupied cells."),
        argument("free_cells_topic", "free_cells", "Your mapper's free cells."),
        argument("tracks_topic", "tracks", "Your tracker's topic."),
    ]


def simulator_arguments() -> list[DeclareLaunchArgument]:
    """Parameters of the simulators."""
    world = choose("'rooms' * (", "$scenario", " == 'explore' and ", *IS_SIMULATED, ")")
    walkers = choose("8 * (", "$scenario", " == 'people' and ", *IS_SIMULATED, ")")
    return [
        argument("start", "", "The position, such as '25 7'. By default it is far from the goal."),
        argument("seed", "0", "The seed of the noise."),
        argument("airframe", "", "The airframe file of sim:=mujoco."),
        argument("world", world, "A scenario that a scanner reveals. For explore it is rooms."),
        argument("walkers", walkers, "How many people are in view. For people it is 8."),
    ]


def mission_arguments() -> list[DeclareLaunchArgument]:
    """Parameters of the planner."""
    methods = ("fast", "tree", "route", "paper")
    return [
        argument("autostart", choose(*IS_SIMULATED), "Leave without ~/start. On with a simulator."),
        argument("method", "fast", "What may answer. fast tries the tree, then a route.", *methods),
        argument("objective", "time", "The earliest arrival, or the least cost.", "time", "cost"),
        argument("tolerance", "0.5", "How near each waypoint to pass, in metres."),
        argument("on_blocked", "wait", "What to do about a blocked waypoint.", "wait", "skip"),
        argument("patience", "45", "Seconds with no progress until a mission fails. 0 is never."),
        argument("resume_after_jump", "false", "Fly on after the estimate has jumped."),
    ]


def return_arguments() -> list[DeclareLaunchArgument]:
    """Parameters of the controller."""
    return [
        argument("return_on", "", "Return on planner_lost, low_battery, or both with a comma."),
        argument("low_battery", "0.2", "The charge, from 0 to 1, below which the battery is low."),
    ]


def estimate_arguments() -> list[DeclareLaunchArgument]:
    """The estimate, for both planner and controller."""
    return [
        argument("frame", "", "The ENU world frame, if it is not named map, odom or world."),
        argument("transforms", "", "Fixed poses of other frames, as 'FRAME x y z yaw'."),
        argument("twist_frame", "child", "The frame of the odometry's twist.", "child", "world"),
        argument(
            "position_covariance",
            "error",
            "Whether it states an error that persists, or only the noise on each sample.",
            "error",
            "scatter",
        ),
        argument("stepped", "false", "Take the odometry for the stepped model's."),
    ]


def sensor_arguments() -> list[DeclareLaunchArgument]:
    """Maps, cameras and tracks, for both planner and controller."""
    use_map = choose("$world", " != '' and ", "$use_obstacles", ".lower() != 'true'")
    return [
        argument("use_obstacles", "false", "Hear a mapper's occupied cells."),
        argument("use_free_cells", "false", "Hear its free cells too."),
        argument("use_map", use_map, "Hear a mapper's grid. On with a world, unless cells are."),
        argument("resolution", "0.1", "Metres across a cloud's cells, unless its points show it."),
        argument("heights", "", "With two axes, the band of heights in which obstacles count."),
        argument("known_free", "", "A box, least corner first, whose unknown cells count as free."),
        argument("occupied_threshold", "65", "A grid's least occupied value: 100 for a costmap."),
        argument("map_timeout", "0", "Seconds until a map is stale. With 0 its rate decides."),
        argument("confirm_maps", "1", "A lone cell counts once it is in so many maps running."),
        argument("heading", "hold", "travel points the nose along the flight.", "hold", "travel"),
        argument("field_of_view", "360", "The sensor's angle about the nose, in degrees."),
        argument("max_yaw_rate", "1.5", "How fast the nose may turn, in rad/s."),
        argument("use_tracks", choose("$walkers", " != '0'"), "Hear a tracker. On with walkers."),
        argument("track_radius", "0.3", "The radius of each track, in metres."),
    ]


def generate_launch_description() -> LaunchDescription:
    """Return the arguments and the nodes."""
    source = texts("scenario", "tree")
    # Only the paper's query needs a tree of its own kind. Otherwise any stored tree will do.
    build = {"method": text(choose("'paper' * (", "$method", " == 'paper')"))}
    plans = texts("method", "objective") | values("tolerance")
    mission = texts("on_blocked") | values("patience", "autostart", "resume_after_jump")
    nose = texts("heading") | values("field_of_view", "max_yaw_rate")
    returns = texts("return_on") | values("low_battery")
    state = texts("frame", "transforms", "twist_frame", "position_covariance") | values("stepped")
    maps = values("use_map", "use_obstacles", "use_free_cells", "map_timeout", "confirm_maps")
    cells = texts("heights", "known_free") | values("resolution", "occupied_threshold")
    tracks = values("use_tracks", "track_radius")
    people = texts("scenario", "frame") | values("walkers", "seed")
    flight = texts("start", "frame") | values("seed")
    scans = texts("world", "frame") | values("resolution", "field_of_view")
    view = texts("start", "world") | values("use_map", "resolution")
    nodes = [
        node("builder", source, build),
        node("planner", state, maps, cells, tracks, plans, mission, nose),
        node("control", state, maps, cells, tracks, returns, nose),
        node("sim", flight, texts("world"), when=choose("$sim", ".lower() == 'true'")),
        node("mujoco", flight, texts("airframe"), when=choose("$sim", " == 'mujoco'")),
        node("scanner", scans, when=choose("$world", " != ''")),
        node("walkers", people, when=choose("$walkers", " != '0'")),
        node("view", source, view, when=LaunchConfiguration("rviz")),
    ]
    # A default may depend on the arguments before it.
    arguments = [
        *launch_arguments(),
        *simulator_arguments(),
        *mission_arguments(),
        *return_arguments(),
        *estimate_arguments(),
        *sensor_arguments(),
    ]
    return LaunchDescription([*arguments, recorder(), *nodes])
