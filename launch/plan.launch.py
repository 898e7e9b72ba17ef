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


def arguments() -> list[DeclareLaunchArgument]:
    """Return the arguments. A default may depend on those before it."""
    is_simulated = ("$sim", ".lower() != 'false'")
    world = choose("'rooms' * (", "$scenario", " == 'explore' and ", *is_simulated, ")")
    use_map = choose("$world", " != '' and ", "$use_obstacles", ".lower() != 'true'")
    walkers = choose("8 * (", "$scenario", " == 'people' and ", *is_simulated, ")")
    simulators = ("true", "True", "mujoco", "false", "False")
    return [
        argument("scenario", "", "File or shipped name: rooms, paper, ..."),
        argument("tree", "", "Tree file to use or write (default: the cache)"),
        argument("method", "fast", "How to plan", "fast", "tree", "route", "paper"),
        argument("objective", "time", "What plans minimise", "time", "cost"),
        argument("tolerance", "0.5", "How near each waypoint to pass"),
        argument("on_blocked", "wait", "What to do about a blocked waypoint", "wait", "skip"),
        argument("patience", "45", "Seconds with no progress until a mission fails (0: never)"),
        argument("resume_after_jump", "false", "Fly on after the estimate has jumped"),
        argument("return_on", "", "Events that send it to a site: planner_lost, low_battery"),
        argument("low_battery", "0.2", "The charge, from 0 to 1, below which the battery is low"),
        argument("heading", "hold", "Where the nose points", "hold", "travel"),
        argument("field_of_view", "360", "The sensor's angle about the nose, in degrees"),
        argument("max_yaw_rate", "1.5", "In rad/s"),
        argument("namespace", "", "Of every node"),
        argument("use_sim_time", "false", "Follow /clock"),
        argument("rviz", "false", "Start RViz"),
        argument("record", "false", "Record a bag for brt review, in the folder bag:="),
        # The simulator.
        argument("sim", "true", "The scenario's model, MuJoCo, or your own vehicle", *simulators),
        argument("autostart", choose(*is_simulated), "Leave without ~/start (default: as sim)"),
        argument("start", "", "The simulator's start, such as '25 7'"),
        argument("seed", "0", "Seed of the noise"),
        argument("airframe", "", "File for sim:=mujoco"),
        argument("world", world, "A scenario that a scanner reveals (default for explore: rooms)"),
        # The estimate.
        argument("frame", "", "Name of the world frame"),
        argument("transforms", "", "Fixed poses of other frames: 'FRAME x y z yaw'"),
        argument("twist_frame", "child", "The frame of odom's twist", "child", "world"),
        argument("position_covariance", "error", "What a vehicle reports", "error", "scatter"),
        argument("stepped", "false", "Take odom for the stepped model's"),
        # The mapper.
        argument("use_obstacles", "false", "Hear a mapper's occupied cells"),
        argument("use_free_cells", "false", "Hear its free cells too"),
        argument("use_map", use_map, "Hear a mapper's grid (default: only the scanner's)"),
        argument("resolution", "0.1", "The side of the cells of obstacles and free_cells"),
        argument("heights", "", "With two axes, the band that obstacles count in"),
        argument("known_free", "", "Box that is free though unseen: min, max"),
        argument("occupied_threshold", "65", "100 for a Nav2 costmap"),
        argument("map_timeout", "0", "Seconds until a map is stale (0: by its rate)"),
        argument("confirm_maps", "1", "A lone cell counts after so many maps running"),
        # The tracker.
        argument("walkers", walkers, "Simulated people in view (default for people: 8)"),
        argument(
            "use_tracks", choose("$walkers", " != '0'"), "Hear a tracker (default: ours only)"
        ),
        argument("track_radius", "0.3", "Of each track"),
        *(argument(f"{topic}_topic", topic, f"Remaps {topic}") for topic in TOPICS),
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
    return LaunchDescription([*arguments(), recorder(), *nodes])
