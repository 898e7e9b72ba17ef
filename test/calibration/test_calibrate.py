"""`brt calibrate` on bags of flights whose noise is known."""

import sys

import numpy as np
import pytest
import yaml
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from brt_planner.cli.main import main
from brt_planner.files.scenario_reader import scenario_from_document

STORE = get_typestore(Stores.ROS2_JAZZY)
NOISE = np.array([0.02, 0.05, 0.2])
MEASUREMENT = np.array([0.03, 0.06])
DT = 0.1


def make(kind, *fields):
    return STORE.types[kind.replace("/", "/msg/")](*fields)


def header(time, frame="map"):
    stamp = make("builtin_interfaces/Time", *divmod(round(time * 1e9), 10**9))
    return make("std_msgs/Header", stamp, frame)


def vector(values, kind="Vector3"):
    return make(f"geometry_msgs/{kind}", *np.append(values, 0.0)[:3])


def odometry(time, position, velocity, world_twist=False):
    turn = Rotation.from_euler("ZY", [0.3 * time, 0.2])
    twist = np.append(velocity, 0.0)[:3]
    quaternion = make("geometry_msgs/Quaternion", *turn.as_quat())
    pose = make("geometry_msgs/Pose", vector(position, "Point"), quaternion)
    linear = vector(twist if world_twist else turn.inv().apply(twist))
    return make(
        "nav_msgs/Odometry",
        header(time),
        "base_link",
        make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36)),
        make(
            "geometry_msgs/TwistWithCovariance",
            make("geometry_msgs/Twist", linear, vector([0, 0])),
            np.zeros(36),
        ),
    )


def jerk(time, values):
    return make("geometry_msgs/Vector3Stamped", header(time), vector(values))


def stepped_flight(steps, axes=2, scale=1.0, lag=0.0, seed=0):
    """Yield time, measured state and jerk of the noisy model. `lag` delays the jerk's effect."""
    random, x = np.random.default_rng(seed), np.zeros((3, axes))
    applied = asked = 0.0
    for k in range(steps):
        seen = x + random.normal(size=x.shape) * np.append(MEASUREMENT, 0)[:, None]
        u = -3 * seen[0] - 6 * seen[1] - 5 * asked + random.normal(0, 3, axes)
        yield 5 + k * DT, seen, u
        applied, asked = lag * applied + (1 - lag) * u, asked + DT * u
        x = x + DT * np.array([x[1], x[2], applied])
        x = x + random.normal(size=(3, axes)) * NOISE[:, None] * scale


def messages(flight, namespace="", **options):
    for time, x, u in flight:
        yield f"{namespace}/odom", time - 0.01, odometry(time - 0.01, *x[:2], **options)
        yield f"{namespace}/command/jerk", time, jerk(time, u)


def write_bag(path, entries, storage=StoragePlugin.SQLITE3):
    """The recorder's clock is the wall's, far from the stamps."""
    connections = {}
    with Writer(path, version=9, storage_plugin=storage) as writer:
        for topic, time, message in entries:
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=STORE)
            data = STORE.serialize_cdr(message, kind)
            writer.write(connections[topic], round((1.7e9 + time) * 1e9), data)
    return path


@pytest.fixture
def brt(capsys):
    def run(*words):
        status = main(["calibrate", *map(str, words)])
        out, err = capsys.readouterr()
        return status, out + err

    return run


def settings(text):
    document = yaml.safe_load(text)
    scenario_from_document(document)
    return document["model"]["noise"], document["estimator"]["measurement_noise"]


def test_it_recovers_the_noise_and_finds_it_white(brt, tmp_path):
    status, text = brt(write_bag(tmp_path / "é bag", messages(stepped_flight(2000), "/uav1")))
    assert status == 0
    assert "residuals look white" in text
    assert "axes: 2, dt: 0.1," in text
    noise, measurement = settings(text)
    assert noise == pytest.approx(NOISE, rel=0.2)
    assert measurement == pytest.approx(MEASUREMENT, rel=0.1)


def test_the_vertical_axis_gets_its_own_numbers_from_an_mcap_file(brt, tmp_path):
    flight = stepped_flight(1200, axes=3, scale=np.array([1, 1, 3]))
    bag = write_bag(tmp_path / "bag", messages(flight), StoragePlugin.MCAP)
    noise, _ = settings(brt(next(bag.glob("*.mcap")))[1])
    assert noise == pytest.approx(np.outer(NOISE, [1, 1, 3]).ravel(), rel=0.3)


def test_a_continuous_vehicle_is_not_mistaken_for_a_noisy_one(brt, tmp_path):
    """Exact flight under steps of jerk, with 30 Hz odometry out of step with the commands."""
    random, x, entries = np.random.default_rng(1), np.zeros((3, 2)), []

    def after(t):
        return np.array([[1, t, t**2 / 2, t**3 / 6], [0, 1, t, t**2 / 2], [0, 0, 1, t]]) @ [*x, u]

    for time in 5 + DT * np.arange(500):
        u = -np.array([6, 8, 4]) @ x + random.normal(0, 8, 2)
        entries.append(("/command/jerk", time, jerk(time, u)))
        for offset in (0.01, 0.043, 0.076):
            measured = after(offset)[:2] + random.normal(0, 0.002, (2, 2))
            entries.append(("/vio", time + offset, odometry(time + offset, *measured)))
        x = after(DT)
    noise, measurement = settings(brt(write_bag(tmp_path / "bag", entries))[1])
    assert max(noise) < 0.002
    assert measurement == pytest.approx([0.002, 0.002], rel=0.15)


def test_a_lagging_vehicle_is_not_white(brt, tmp_path):
    status, text = brt(write_bag(tmp_path / "bag", messages(stepped_flight(600, lag=0.6))))
    assert status == 0
    assert "do NOT look white" in text
    assert "jerk command" in text
    assert settings(text)[0][2] > NOISE[2]


def test_a_twist_in_the_world_frame_needs_its_switch(brt, tmp_path):
    bag = write_bag(tmp_path / "bag", messages(stepped_flight(400), world_twist=True))
    assert "do NOT look white" in brt(bag)[1]
    assert "residuals look white" in brt(bag, "--twist-frame", "world")[1]


def test_gaps_resets_bad_samples_and_standby_are_left_out(brt, tmp_path):
    flight = []
    for k, (time, x, u) in enumerate(stepped_flight(900)):
        spoilt = x * (np.nan if k % 97 == 0 else 1) + np.array([[50.0 * (k > 500)], [0], [0]])
        if not 300 < k < 330:
            flight.append((time + 0.002 * np.sin(k), spoilt, u if k >= 100 else u + 100))
    flags = [("/engaged", time, make("std_msgs/Bool", time > 5)) for time in (4.9, 14.95)]
    text = brt(write_bag(tmp_path / "bag", [*flags, *messages(flight)]))[1]
    assert "residuals look white" in text
    assert settings(text)[0] == pytest.approx(NOISE, rel=0.3)


def test_a_whole_state_serves_as_well(brt, tmp_path):
    layout, entries = make("std_msgs/MultiArrayLayout", [], 0), []
    for time, x, u in stepped_flight(600):
        mean = make("std_msgs/Float64MultiArray", layout, x.ravel())
        entries += [("/state/mean", time - 0.01, mean), ("/command/jerk", time, jerk(time, u))]
    noise, measurement = settings(brt(write_bag(tmp_path / "bag", entries))[1])
    assert noise == pytest.approx(NOISE, rel=0.2)
    assert measurement[:2] == pytest.approx(MEASUREMENT, rel=0.15)
    assert measurement[2] < 0.06


def test_a_measured_acceleration_gets_a_noise_too(brt, tmp_path):
    random, entries = np.random.default_rng(2), []
    for time, x, u in stepped_flight(600):
        linear = vector(x[2] + random.normal(0, 0.3, 2))
        accel = make("geometry_msgs/Accel", linear, vector([0, 0]))
        wrapped = make("geometry_msgs/AccelWithCovariance", accel, np.zeros(36))
        message = make("geometry_msgs/AccelWithCovarianceStamped", header(time - 0.02), wrapped)
        entries += [("/accel", time - 0.02, message), *messages([(time, x, u)])]
    _, measurement = settings(brt(write_bag(tmp_path / "bag", entries))[1])
    assert measurement == pytest.approx([*MEASUREMENT, 0.3], rel=0.15)


def test_two_vehicles_need_a_choice(brt, tmp_path):
    both = [*messages(stepped_flight(150), "/a"), *messages(stepped_flight(200), "/b")]
    bag = write_bag(tmp_path / "bag", both)
    status, text = brt(bag)
    assert (status, "--jerk, from /a/command/jerk, /b/command/jerk" in text) == (2, True)
    assert "From 198 control steps" in brt(bag, "--jerk", "b/command/jerk")[1]


def test_bad_bags_get_one_line(brt, tmp_path, monkeypatch):
    short = write_bag(tmp_path / "short", messages(stepped_flight(50)))
    cut = write_bag(tmp_path / "cut", messages(stepped_flight(200)))
    data = next(cut.glob("*.db3"))
    data.write_bytes(data.read_bytes()[:50_000])
    odom_only = (entry for entry in messages(stepped_flight(9)) if entry[0] == "/odom")
    cases = {
        short: "at least 100 are needed",
        cut: "not a whole ROS 2 bag",
        tmp_path: "not a whole ROS 2 bag",
        tmp_path / "absent": "No such file",
        write_bag(tmp_path / "odom", odom_only): "record command/jerk",
    }
    for path, words in cases.items():
        status, text = brt(path)
        assert (status, text.count("\n")) == (2, 1)
        assert str(path) in text
        assert words in text
    monkeypatch.setitem(sys.modules, "rosbags.rosbag2", None)
    assert "pip install rosbags" in brt(short)[1]
