"""`brt doctor` on bags, each with one fault."""

import numpy as np
import pytest

from benchmarks.recorder import Recorder
from brt_planner.cli.main import main

EPOCH = 1.7e9
EAST_OF_NORTH = [np.cos(1.0), 0.0, 0.0, np.sin(1.0)]


def carried(change=lambda sample: sample, place=(12.0, 3.0), speed=1.0, rate=30):
    """A vehicle that is turned by 2 rad and carried in a circle, with odometry 20 ms old."""
    bag, random = Recorder(), np.random.default_rng(0)
    for now in np.arange(0, 4, 1 / rate):
        turn = speed * np.exp(1j * now)
        sample = {
            "now": now,
            "position": np.add(place, [turn.real, turn.imag]) + random.normal(0, 0.002, 2),
            "velocity": np.array([-turn.imag, turn.real]) + random.normal(0, 0.005, 2),
            "cov": [0.05**2] * 6,
            "stamp": EPOCH + now - 0.02,
            "attitude": EAST_OF_NORTH,
        }
        if sample := change(sample):
            bag.odometry(**sample)
    return bag


def with_(**changes):
    return lambda sample: {**sample, **{key: new(sample) for key, new in changes.items()}}


def as_if_in_the_world(sample):
    x, y = sample["velocity"]
    return np.array([np.cos(2) * x - np.sin(2) * y, np.sin(2) * x + np.cos(2) * y])


@pytest.fixture
def doctor(tmp_path, capsys):
    def run(bag, *words):
        path = bag.write(tmp_path / f"bag{len(list(tmp_path.iterdir()))}")
        status, text = main(["doctor", str(path), *words]), capsys.readouterr().out
        lines = text.splitlines()
        for line, after in zip(lines, [*lines[1:], ""], strict=True):
            assert line[:2] in ("OK", "  ") or after.startswith("  "), f"no remedy for {line}"
        return status, text

    return run


def test_a_misspelt_bag_beside_a_scenario_is_named(tmp_path, capsys):
    assert main(["doctor", "rooms", str(tmp_path / "flihgt")]) == 2
    assert "flihgt: there is no such bag" in capsys.readouterr().err


def test_a_sound_system_has_no_finding_but_ok(doctor):
    status, text = doctor(carried(), "rooms")
    assert (status, {line[:2] for line in text.splitlines()}) == (0, {"OK"})
    assert all(words in text for words in ("30 Hz", "0.020 s old", "agrees", "there is a plan"))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (with_(velocity=lambda s: np.zeros(2)), "ERROR twist: it is always zero"),
        (with_(velocity=lambda s: -s["velocity"]), "ERROR twist: it is negated"),
        (with_(velocity=as_if_in_the_world), "twist_frame:=world"),
        (with_(stamp=lambda s: s["stamp"] - 0.2), "set estimator.delay to 0.22"),
        (with_(stamp=lambda s: s["stamp"] - 2), "ERROR stamps: samples are 2.020 s old"),
        (with_(stamp=lambda s: s["now"] + 1), "WARN  stamps: they are from another clock"),
        (with_(stamp=lambda s: EPOCH), "ERROR stamps: they do not advance"),
        (with_(stamp=lambda s: 0.0), "WARN  stamps: all are zero"),
        (with_(cov=lambda s: np.zeros(6)), "set error_cov"),
        (with_(position=lambda s: s["position"] + (s["now"] > 2)), "WARN  position: it jumps"),
        (with_(position=lambda s: s["position"] * np.nan), "ERROR odometry: 120 times"),
        (with_(topic=lambda s: "/Odometry"), "-r odom:=/Odometry"),
        (lambda s: None if 1 < s["now"] < 1.6 else s, "ERROR rate: the odometry pauses for 0.6"),
    ],
)
def test_each_fault_of_the_odometry_is_named(doctor, change, words):
    status, text = doctor(carried(change))
    assert words in text
    assert status == ("ERROR" in text)


def test_poses_alone_are_checked_like_odometry(doctor):
    random, as_pose = np.random.default_rng(1), {"velocity": lambda s: None}
    status, text = doctor(carried(with_(**as_pose), rate=100), "rooms")
    assert (status, "twist: none is read" in text, "WARN  noise" in text) == (0, True, False)
    assert "with that error, for 2.9 times the noise" in text

    def spoilt(sample):
        return sample["position"] + (sample["now"] > 2) + random.normal(0, 0.02, 2)

    text = doctor(carried(with_(position=spoilt, **as_pose)), "rooms")[1]
    assert "WARN  position: it jumps" in text
    assert float(text.split("samples scatter by ")[1].split()[0]) == pytest.approx(0.02, rel=0.25)


def test_a_trackers_odometry_is_not_taken_for_the_vehicles(doctor):
    bag = carried(with_(velocity=lambda s: None))
    bag.entries += carried(with_(topic=lambda s: "/tracks"), place=(5.0, 5.0)).entries
    text = doctor(bag)[1]
    assert "odom:=/tracks" not in text
    assert "twist: none is read" in text


def test_too_little_motion_and_too_low_a_rate_are_warnings(doctor):
    status, text = doctor(carried(speed=0.05, rate=5, place=(5e5, 54e5)))
    assert (status, "moved too little" in text, "5 Hz is less" in text) == (0, True, True)


@pytest.mark.parametrize(
    ("speed", "attitude", "words"),
    [(0.7, EAST_OF_NORTH, "moved too slowly"), (1.5, [1.0, 0.0, 0.0, 0.0], "never turned")],
)
def test_a_twist_that_cannot_be_judged_is_not_passed(doctor, speed, attitude, words):
    bag = Recorder()
    for now in np.arange(0, 14 / speed, 0.1):
        bag.odometry(now, [speed * now, 0], [speed, 0], [0.01] * 6, EPOCH + now, attitude=attitude)
    text = doctor(bag)[1]
    assert "WARN  twist: cannot tell" in text
    assert words in text


@pytest.mark.parametrize(
    ("topic", "cells", "warnings"),
    [
        ("/map", [0, -1, 100], []),
        ("/global_costmap/costmap", [0, 50, 100], ["track_unknown_space"]),
        ("/projected_map", [0] * 20 + [-1, 100], ["any height"]),
        ("/projected_map", [0, -1, 100], ["any height", "the floor"]),
    ],
)
def test_a_map_that_may_show_unseen_space_as_free_is_a_warning(doctor, topic, cells, warnings):
    bag = carried()
    turn = bag.make("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0)
    pose = bag.make("geometry_msgs/Pose", bag.vector([0, 0], "Point"), turn)
    info = bag.make("nav_msgs/MapMetaData", bag.header(0).stamp, 0.1, len(cells), 1, pose)
    grid = bag.make("nav_msgs/OccupancyGrid", bag.header(4), info, np.array(cells, np.int8))
    bag.entries.append((topic, 4, grid))
    text = doctor(bag)[1]
    assert text.count(f"WARN  {topic}") == len(warnings)
    assert all(words in text for words in warnings)


@pytest.mark.slow
def test_the_odometry_is_held_against_the_scenario(doctor):
    random = np.random.default_rng(1)
    noisy = with_(position=lambda s: s["position"] + random.normal(0, 0.03, 2))
    assert "WARN  noise: samples scatter" in doctor(carried(noisy), "rooms")[1]
    assert "ERROR scenario: no plan" in doctor(carried(with_(cov=lambda s: [0.16] * 6)), "rooms")[1]
    assert "ERROR scenario: no plan from (-" in doctor(carried(place=(-5, 0)), "rooms")[1]


def test_frames_the_autopilot_and_the_nodes_are_reported_as_plain_text(doctor):
    bag = carried()
    for _, _, message in bag.entries:
        message.header.frame_id = "camera_init"
    turn = bag.make("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0)
    pose = bag.make("geometry_msgs/Pose", bag.vector([1, 1], "Point"), turn)
    values = [("Mode", "AUTO.LAND"), ("System status", "CRITICAL")]
    values = [bag.make("diagnostic_msgs/KeyValue", *each) for each in values]
    statuses = [
        (0, "mavros: Heartbeat", "", "uas:///uas1", values),
        (1, "brt_px4", "\x1b[2J", "", []),
    ]
    statuses = [bag.make("diagnostic_msgs/DiagnosticStatus", *each) for each in statuses]
    bag.entries += [
        ("/goal_pose", 4, bag.make("geometry_msgs/PoseStamped", bag.header(4), pose)),
        ("/diagnostics", 4, bag.make("diagnostic_msgs/DiagnosticArray", bag.header(4), statuses)),
    ]
    text = doctor(bag)[1]
    assert "frame:=camera_init" in text
    assert "frame:=" not in doctor(bag, "--frame", "camera_init")[1]
    assert "'camera_init', and not in 'odom'" in doctor(bag, "--frame", "odom")[1]
    assert "ERROR frames: /goal_pose is in 'map', and the odometry in 'camera_init'" in text
    assert "ERROR autopilot: uas:///uas1 is in AUTO.LAND, CRITICAL" in text
    assert "WARN  brt_px4:  [2J" in text


def test_a_bag_with_no_estimates_is_an_error(doctor):
    bag = Recorder()
    bag.jerk(0.0, [1, 1])
    status, text = doctor(bag)
    assert (status, "ERROR odometry: no odom and no state/mean came" in text) == (1, True)
