"""Reviews of simulated flights, through bags that are written here, and judged by the truth."""

import copy
import re

import numpy as np
import pytest
from bags import STORE, launched_pattern
from flying import Faulty
from pages import page_data
from rosbags.rosbag2 import StoragePlugin, Writer

from brt_planner import Planner, build_tree
from brt_planner.cli.main import main
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.flight.message import encode
from brt_planner.flight.tick import encode_tick
from brt_planner.problem.status import Level, Status
from brt_planner.review import wire
from brt_planner.review.live import LoggedLoop
from brt_planner.review.page import save_review
from brt_planner.review.topics import TOPICS

WALL = 3.0  # The y of the wall's face.
SCENE = {
    "model": {"axes": 2, "noise": [0.005, 0.02, 0.1]},
    "limits": {"jerk": 15, "acceleration": 4, "velocity": 2},
    "risk": {"flight": 0.001},
    "vehicle_radius": 0.3,
    "obstacles": [{"box": {"min": [-5, WALL], "max": [12, 4]}}],
}
#: The recorder's clock is the wall's, and the simulation runs at half its speed.
EPOCH, SLOWNESS = 1.7e9, 2
RELEASE = "controller", "controller/report", "pilot/course", "pilot/tick", "odom", "diagnostics"


@pytest.fixture(scope="module")
def planner():
    return Planner(scenario_from_document(SCENE))


def fly(planner, seconds=8.0, each_step=lambda loop: None):
    loop = LoggedLoop(planner, Faulty(planner.scenario, [6, 2]))
    loop.truth = []
    while loop.time < seconds:
        each_step(loop)
        loop.truth.append(loop.plant.state.copy())
        loop.advance()
    return loop


@pytest.fixture(scope="module")
def calm(planner):
    return fly(planner)


@pytest.fixture(scope="module")
def pushed(planner):
    def push(loop):
        if round(loop.time, 1) == 1.0:
            loop.plant.state[3] += 3.5

    return fly(planner, 4.0, push)


def make(kind, *fields):
    return STORE.types[kind.replace("/", "/msg/")](*fields)


def floats(values):
    return make("std_msgs/Float64MultiArray", make("std_msgs/MultiArrayLayout", [], 0), values)


def header(time):
    stamp = make("builtin_interfaces/Time", *divmod(round(time * 1e9), 10**9))
    return make("std_msgs/Header", stamp, "map")


def pose(x, y):
    turn = make("geometry_msgs/Quaternion", 0, 0, 0, 1)
    return make("geometry_msgs/Pose", make("geometry_msgs/Point", x, y, 0), turn)


def odometry(time, state):
    vectors = (make("geometry_msgs/Vector3", *each, 0) for each in (state[2:4], (0, 0)))
    place = make("geometry_msgs/PoseWithCovariance", pose(*state[:2]), np.zeros(36))
    twist = make("geometry_msgs/Twist", *vectors)
    motion = make("geometry_msgs/TwistWithCovariance", twist, np.zeros(36))
    return make("nav_msgs/Odometry", header(time), "base_link", place, motion)


def diagnostics(time, name, status):
    values = [make("diagnostic_msgs/KeyValue", *pair) for pair in status.values.items()]
    entry = make("diagnostic_msgs/DiagnosticStatus", status.level, name, status.message, "", values)
    return make("diagnostic_msgs/DiagnosticArray", header(time), [entry])


def entries_of(loop, namespace="", *, as_released=False):
    """Return (time, topic, message) for all that the nodes would have published."""
    log = loop.log
    found = [(0.0, "record/scenario", make("std_msgs/String", wire.encode_scenario(log.scenario)))]
    for (time, tick), state in zip(log.ticks, loop.truth, strict=False):
        report = encode_tick(tick)
        found.append((time, "controller/report", floats(report[: 12 if as_released else None])))
        found.append((time, "odom", odometry(time, state)))
    found += [(time, "pilot/course", floats(encode(each))) for time, each in log.policies]
    found += [(time, "record/tracks", floats(wire.encode_tracks(t))) for time, t in log.tracks]
    found += [(time, "record/cells", make("std_msgs/String", each)) for time, each in log.cells]
    found = [(time, f"{namespace}/{topic}", message) for time, topic, message in found]
    for node, statuses in log.statuses.items():
        name = f"{namespace}/brt_{node}".lstrip("/")
        found += [(time, "/diagnostics", diagnostics(time, name, each)) for time, each in statuses]
    return only(found, *RELEASE) if as_released else found


def only(entries, *topics):
    return [entry for entry in entries if entry[1].endswith(topics)]


@pytest.fixture
def review(tmp_path, capsys):
    """Return a function from a bag's entries to the page, and the lines that were printed."""

    def run(entries, *flags, damage=lambda bag: None, status=0):
        bag, connections = tmp_path / f"bag{len(list(tmp_path.iterdir()))}", {}
        with Writer(bag, version=9, storage_plugin=StoragePlugin.MCAP) as writer:
            for time, topic, message in sorted(entries, key=lambda entry: entry[0]):
                kind = message.__msgtype__
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, kind, typestore=STORE)
                received = round((EPOCH + SLOWNESS * time) * 1e9)
                writer.write(connections[topic], received, STORE.serialize_cdr(message, kind))
        damage(bag)
        assert main(["review", str(bag), *map(str, flags)]) == status
        said = capsys.readouterr()
        return said.err if status else (page_data(bag.with_suffix(".html")), said.out)

    return run


def test_a_calm_flight_is_shown_as_it_was(calm, review):
    page, said = review(entries_of(calm))
    truth = np.array(calm.truth)
    assert said.startswith("Nothing went wrong.\nThe mission arrived at")
    assert page.points("flown") == pytest.approx(truth[:, :2], abs=1e-3)
    times, speeds = page.curve("along x or y")
    assert times == pytest.approx(0.1 * np.arange(len(truth)), abs=1e-3)
    assert speeds == pytest.approx(np.abs(truth[:, 2:4]).max(axis=1), abs=1e-3)
    assert page.curve("from obstacles")[1] == pytest.approx(WALL - 0.3 - truth[:, 1], abs=1e-3)
    errors, tube = page.curve("on the worst axis")[1], page.curve("certified tube")[1]
    assert errors == pytest.approx(np.abs(page.points("planned") - truth[:, :2]).max(1), abs=1e-3)
    assert 0.01 < errors.max() < 0.2 and (errors < tube).all() and tube.max() < 0.5
    spent = float(calm.status(calm.time).values["risk_spent"])
    assert page.curve("spent by the mission")[1][-1] == spent > 0
    assert (page.curve("limit")[1][0], page.curve("budget")[1][0]) == (2, 0.001)
    assert page.trace("mode", "charts")["text"] == ["hovering", "flying", "holding"]


def test_the_push_comes_first_and_the_contact_is_found_when_it_was(pushed, review):
    page, said = review(entries_of(pushed))
    touched = 0.1 * np.argmax(np.array(pushed.truth)[:, 1] > WALL - 0.3)
    assert touched > 1
    # The controller's filter believes a jump at its second sample.
    assert re.match(r"What went wrong first, at 1.[01] s: ", said)
    assert f"at {touched:.1f} s: the vehicle touched an obstacle" in said
    assert "the speed along y rose to" in page.text
    assert page.data["opening"] == pytest.approx(1.05, abs=0.06)


def test_a_vehicle_outside_its_tube_is_found_even_if_no_node_says_so(calm, review):
    entries = entries_of(calm)
    only(entries, "report")[25][2].data[4] += 0.25
    page, said = review(entries)
    assert said.startswith("What went wrong first, at 2.5 s: the vehicle left its certified tube")
    assert page.curve("on the worst axis")[1][25] > page.curve("certified tube")[1][25]


def test_a_lost_certificate_is_found_and_the_controllers_own_cause_comes_first(calm, review):
    entries = entries_of(calm)
    for _, _, report in only(entries, "report")[25:27]:
        report.data[14] = False
    assert "at 2.5 s: the controller flew without a certificate" in review(entries)[1]
    cause = diagnostics(2.5, "brt_control", Status(Level.WARN, "the map is stale"))
    entries = [each for each in entries if not (each[1] == "/diagnostics" and 2.4 < each[0] < 2.7)]
    assert (
        "first, at 2.5 s: the map is stale" in review([*entries, (2.54, "/diagnostics", cause)])[1]
    )


def test_a_controller_that_dies_is_named_and_the_path_goes_on_by_the_odometry(calm, review):
    entries = [e for e in entries_of(calm) if e[0] < 3 or not e[1].endswith("report")]
    page, said = review(entries)
    assert said.startswith("What went wrong first, at 2.9 s: the control node stopped reporting")
    assert page.points("flown")[-1] == pytest.approx(calm.truth[-1][:2])


def test_a_planner_that_dies_is_named_but_not_one_that_is_busy_setting_up(calm, review):
    def is_lost(time, topic, message):
        return time > 3 and topic == "/diagnostics" and message.status[0].name == "brt_planner"

    setting_up = diagnostics(0, "brt_planner", Status(Level.OK, "verifying the tree"))
    entries = [each for each in entries_of(calm) if not is_lost(*each)]
    said = review([(-5.0, "/diagnostics", setting_up), *entries])[1]
    assert said.startswith("What went wrong first, at 7.9 s: the planner node stopped reporting")


def test_what_happens_under_a_pilot_is_not_the_flights_trouble_but_a_takeover_is(planner, review):
    def pilot(loop):
        loop.supervisor.engaged = 1 < loop.time < 3
        if round(loop.time, 1) == 1.3:
            loop.start()
        if loop.time < 0.5:
            loop.plant.state[1] = 2.9 if loop.time < 0.3 else 2  # On the ground, by the wall.

    entries = entries_of(fly(planner, 3.5, pilot))
    for time, level in (0.0, Level.ERROR), (1.0, Level.OK):
        entries.append((time, "/diagnostics", diagnostics(0, "brt_px4", Status(level, "too low"))))
    page, said = review(entries)
    assert re.match(r"What went wrong first, at 3.0 s: a pilot or the autopilot took over", said)
    assert "ERROR: too low" in page.text and "touched" not in page.text


def test_diagnostics_alone_are_reviewed_and_a_track_is_not_taken_for_the_vehicle(pushed, review):
    walker = [(time, "/tracks", odometry(time, [time, 0, 1, 0])) for time in (1, 2)]
    said = review(only(entries_of(pushed, "/uav"), "diagnostics") + walker)[1]
    assert said.startswith("What went wrong first") and "The flown path is missing" in said


def test_a_bag_of_the_release_is_read_as_far_as_it_goes(pushed, review, tmp_path):
    entries = entries_of(pushed, as_released=True)
    page, said = review(entries)
    assert said.startswith("What went wrong first, at 1.") and "give --scenario" in said
    assert len(page.points("planned")) > 30 and "certified tube" not in str(page.data)
    (tmp_path / "scene.yaml").write_text(str(SCENE))
    assert "touched an obstacle" in review(entries, "--scenario", tmp_path / "scene.yaml")[1]
    assert "has 6 states, and the scenario 9" in review(entries, "--scenario", "windows", status=2)


def test_odometry_and_diagnostics_alone_give_the_path_the_modes_and_the_tree_file(
    calm, review, rooms_tree_file
):
    built = Status(Level.OK, "reused the tree", {"tree": str(rooms_tree_file)})
    entries = only(entries_of(calm), "odom", "diagnostics")
    page, said = review([*entries, (0.1, "/diagnostics", diagnostics(0, "brt_builder", built))])
    assert page.points("flown") == pytest.approx(np.array(calm.truth)[:, :2])
    assert page.trace("mode", "charts")["text"][-1] == "holding"
    assert f"The scenario was read from {rooms_tree_file}" in said
    assert "The tracking error is missing" in said


def test_a_mappers_own_grid_stands_in_for_the_recorded_cells(calm, review):
    cells = np.zeros((10, 10), np.int8)
    cells[9] = 100  # From y = 2.5 to 3.
    info = make("nav_msgs/MapMetaData", header(0).stamp, 0.5, 10, 10, pose(3, -2))
    grid = make("nav_msgs/OccupancyGrid", header(0), info, cells.ravel())
    page, _ = review([(0.0, "/map", grid), *entries_of(calm)])
    assert page.curve("from obstacles")[1][0] == pytest.approx(0.2)


def test_odometry_with_no_twist_still_shows_the_path(calm, review):
    entries = [each for each in entries_of(calm, as_released=True) if "odom" in each[1]]
    for _, _, message in entries:
        message.twist.twist.linear.x = np.nan
    page, _ = review(entries)
    ends = np.array(calm.truth)[[0, -1], :2]
    assert page.points("flown")[[0, -1]] == pytest.approx(ends, abs=0.1)


def test_a_killed_recorders_bag_is_read_up_to_its_cut(calm, review):
    def kill(bag):
        (bag / "metadata.yaml").unlink()
        (file,) = bag.iterdir()
        file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])

    page, said = review(entries_of(calm), damage=kill)
    assert 20 < len(page.points("flown")) < 50
    assert said.startswith("No problem shows in what was recorded.\nThe mission was still running.")
    assert "The recorder did not close this bag" in said


def test_each_vehicle_of_a_bag_is_reviewed_for_itself(calm, pushed, review):
    entries = entries_of(calm, "/a") + entries_of(pushed, "/a/b")
    assert "--namespace, from /a, /a/b" in review(entries, status=2)
    assert review(entries, "--namespace", "a")[1].startswith("Nothing went wrong.")
    assert review(entries, "--namespace", "/a/b")[1].startswith("What went wrong first")


def test_a_vehicles_states_are_its_own_when_only_another_has_commands(calm, pushed, review):
    def states(loop, namespace):
        return [(k / 10, f"{namespace}/state/mean", floats(x)) for k, x in enumerate(loop.truth)]

    jerk = make("geometry_msgs/Vector3Stamped", header(0), make("geometry_msgs/Vector3", 0, 0, 0))
    entries = only(entries_of(calm, "/a"), "scenario") + states(calm, "/a")
    entries += [(0.0, "/b/command/jerk", jerk), *states(pushed, "/b")]
    page, _ = review(entries, "--namespace", "a")
    assert page.points("flown") == pytest.approx(np.array(calm.truth)[:, :2])


def test_bad_messages_are_counted_and_a_bag_of_no_flight_is_refused(calm, review):
    junk = [floats(np.array(each, float)) for each in ([], [np.nan] * 30, [2, 1, 1])]
    texts = [make("std_msgs/String", each) for each in ("", "[1]", '{"map": {"file": "a.pgm"}}')]
    topics = "/controller", "/controller/report", "/pilot/tick", "/record/tracks"
    entries = [(0.0, topic, each) for topic in topics for each in junk]
    entries += [(0.0, t, each) for t in ("/record/scenario", "/record/cells") for each in texts]
    said = review(entries + entries_of(calm))[1]
    assert said.count("were skipped: 3.") == 5
    assert "record:=true" in review([(0.0, "/chatter", texts[0])], status=2)
    assert "must end in .html" in review(entries, "-o", "bag_0.mcap", status=2)


def test_a_report_with_an_absurd_state_is_skipped(calm, review):
    entries = entries_of(calm)
    only(entries, "report")[25][2].data[4] = 1e300
    assert "on controller/report were skipped: 1." in review(entries)[1]


def test_a_clock_that_runs_backwards_does_not_fold_the_page(calm, review):
    entries = entries_of(calm)
    page, _ = review(entries + [(time + 8.1, *rest) for time, *rest in entries])
    times = page.curve("total")[0]
    assert (np.diff(times) > 0).all() and times[-1] == pytest.approx(16.2, abs=0.3)


def test_what_a_node_says_stays_text(calm, review):
    words = '</script><img src=x onerror=alert(1)> <a href="//x">$data</a>\x1b[2J'
    warning = diagnostics(2, "brt_px4", Status(Level.ERROR, words))
    page, said = review([*entries_of(calm), (2.0, "/diagnostics", warning)], "--title", words)
    assert "<img src=x" not in page.text and "\x1b" not in said
    assert "&lt;a href" in page.trace("warnings", "charts")["hovertext"][0]


def test_waiting_at_the_start_is_no_trouble_unless_it_never_ends(planner, calm, tmp_path):
    log = copy.copy(calm.log)
    waiting = Status(Level.WARN, "waiting for the map")
    log.statuses = {"px4": [(0.0, waiting), (0.1, Status(Level.OK, "ready"))]}
    assert "came during start-up" in save_review(tmp_path / "a.html", log, "")[0]
    log.statuses = {"px4": [(0.0, waiting), (log.end, waiting)]}
    headline = save_review(tmp_path / "a.html", log, "")[0]
    assert "0.0 s: waiting for the map (reported by the px4 node)" in headline


def test_tracks_and_a_live_map_count_in_the_clearance_and_the_heading_shows(planner, review):
    def sense(loop):
        loop.tracks(loop.time, [[9 - loop.time, 0]], [[-1, 0]], radius=0.4)
        loop.obstacles(loop.time, [[5.05, 0.55 if loop.time < 1.5 else -9.05, 0.05]])

    loop = fly(planner, 3.5, sense)
    nose = [(time, "/command/heading", make("std_msgs/Float64", time / 2)) for time in range(4)]
    page, _ = review(entries_of(loop) + nose)
    truth = np.array(loop.truth)[:, :2]
    times, gaps = page.curve("from tracked objects")
    distances = np.linalg.norm(truth - np.c_[9 - times, 0 * times], axis=1)
    assert gaps == pytest.approx(np.minimum(distances - 0.7, 3), abs=0.02) and gaps.min() < 3
    assert page.moving("tracks", 2.0).mean(axis=0) == pytest.approx([7, 0], abs=0.15)
    to_cell = np.linalg.norm(truth - truth.clip([5, 0.5], [5.1, 0.6]), axis=1)
    gaps, to_wall = page.curve("from obstacles")[1] + 0.3, WALL - truth[:, 1]
    assert gaps[1:15] == pytest.approx(np.minimum(to_cell, to_wall)[1:15], abs=1e-3)
    assert gaps[22:] == pytest.approx(to_wall[22:], abs=1e-3)
    assert page.points("mapped earlier").max(axis=0) == pytest.approx([5.1, 0.6])
    (x, y), (ahead_x, ahead_y) = page.moving("heading", 2.5)
    assert np.arctan2(ahead_y - y, ahead_x - x) == pytest.approx(1.0, abs=0.01)


def test_a_model_with_no_axes_has_a_review(tmp_path):
    model = {"A": [[1, 0.1], [0, 1]], "B": [[0], [0.1]], "D": [[0.01, 0], [0, 0.01]]}
    tree = build_tree(scenario_from_document({"model": model}), nodes=1, jobs=1)
    loop = LoggedLoop(Planner(tree), Faulty(tree.scenario, [1, 0]))
    loop.fly(10)
    assert save_review(tmp_path / "a.html", loop.log, "")[0] == "Nothing went wrong."


def test_the_demo_writes_the_same_page(rooms_tree_file, tmp_path, capsys):
    words = ["demo", "--tree", rooms_tree_file, "--start", 6, 4, "-o", tmp_path / "demo.html"]
    assert main(list(map(str, words))) == 0
    assert capsys.readouterr().out.startswith("Nothing went wrong.\nThe mission arrived")
    assert page_data(tmp_path / "demo.html").points("flown")[-1] == pytest.approx([3, 3], abs=0.3)


def test_the_launch_records_every_topic_that_is_read_and_no_other_vehicles():
    pattern = launched_pattern(namespace="uav", odom_topic="/vio/odom", pose_topic="mocap")
    wanted = [name if name[0] == "/" else f"/uav/{name}" for name in TOPICS]
    wanted += ["/vio/odom", "/uav/mocap", "/uav/command/jerk", "/uav/engaged"]
    assert [name for name in wanted if not re.search(pattern, name)] == []
    assert not any(re.search(pattern, name) for name in ("/uav2/controller", "/uav/markers"))
    assert re.search(launched_pattern(), "/record/scenario")
