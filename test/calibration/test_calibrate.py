"""`brt calibrate` on bags of flights whose noise, lag and delay are known."""

from collections import deque

import numpy as np
import pytest
import yaml
from rosbags.rosbag2 import StoragePlugin
from scipy.spatial.transform import Rotation

from benchmarks.recorder import Recorder
from brt_planner.cli.main import main
from brt_planner.files.scenario_reader import load_scenario, scenario_from_document
from brt_planner.problem.gaussian import covariance_ratio
from brt_planner.steering.hold import hold_law

NOISE = np.array([0.02, 0.05, 0.2])
MEASUREMENT = np.array([0.03, 0.06])
DT = 0.1
LEVEL, UNKNOWN = [1.0, 0.0, 0.0, 0.0], np.zeros(6)


def stepped_flight(steps, axes=2, scale=1.0):
    """Yield time, measured state and jerk of the paper's noisy model."""
    random, x, asked = np.random.default_rng(0), np.zeros((3, axes)), 0.0
    for k in range(steps):
        seen = x + random.normal(size=x.shape) * np.append(MEASUREMENT, 0)[:, None]
        u = -3 * seen[0] - 6 * seen[1] - 5 * asked + random.normal(0, 3, axes)
        yield 5 + k * DT, seen, u
        asked = asked + DT * u
        x = x + DT * np.array([x[1], x[2], u])
        x = x + random.normal(size=(3, axes)) * NOISE[:, None] * scale


def stepped_bag(flight, namespace="", bag=None):
    bag = bag or Recorder()
    for time, x, u in flight:
        bag.odometry(time - 0.01, *x[:2], UNKNOWN, time - 0.01, LEVEL, f"{namespace}/odom")
        bag.jerk(time, u, f"{namespace}/command/jerk")
    return bag


def real_bag(
    seconds=70,
    *,
    lag=0.0,
    delay=0.0,
    age=0.0,
    smoothing=0.0,
    drag=0.0,
    axes=2,
    gust=lambda time: 0.25,
    reach=2.0,
    twist=lambda velocity: velocity,
    commands=True,
    seed=0,
    bag=None,
    start=5.0,
):
    """A point mass in closed loop, in 10 ms steps. Odometry at 33 Hz is out of step with ticks."""
    random, bag, h = np.random.default_rng(seed), bag or Recorder(), 0.01
    p, v, thrust, asked, jerk, wind, target = np.zeros((7, axes))
    pipe, samples = deque([asked] * round(delay / h)), deque(maxlen=round(age / h) + 1)
    smoothed = seen = np.zeros((2, axes))
    for k in range(round(seconds / h)):
        now = start + k * h
        raw = np.array([p, v]) + random.normal(size=(2, axes)) * [[0.01], [0.03]]
        smoothed = smoothed + h / (h + smoothing) * (raw - smoothed)
        samples.append((now, smoothed, thrust))
        if k % 3 == 0:
            stamp, seen, (x, y, *_) = samples[0]
            attitude = np.array([9.81 + np.sqrt(x**2 + y**2 + 9.81**2), -y, x, 0])
            attitude /= np.linalg.norm(attitude)
            position = np.append(seen[0], 1.5)[:3]
            velocity = twist and np.append(twist(seen[1]), 0.0)[:3]
            bag.odometry(now, position, velocity, UNKNOWN, stamp, attitude)
        if k % 10 == 0:
            target = reach * random.normal(size=axes) if k % 300 == 0 else target
            jerk = (2.5 * (target - seen[0]) - 5 * seen[1] - 5 * asked).clip(-12, 12)
            if commands:
                bag.jerk(now, jerk)
        pipe.append(asked + h * jerk / 2)
        asked, wanted = asked + h * jerk, pipe.popleft()
        thrust = thrust + h / (h + lag) * (wanted - thrust)
        wind = wind * (1 - h / 2) + gust(k * h) * np.sqrt(h) * random.normal(size=axes)
        accel = thrust + wind - drag * v
        p, v = p + h * v + h**2 / 2 * accel, v + h * accel
    return bag


@pytest.fixture
def brt(capsys, tmp_path):
    def run(bag, *words):
        if isinstance(bag, Recorder):
            bag = bag.write(tmp_path / f"é bag {len(list(tmp_path.iterdir()))}")
        status = main(["calibrate", str(bag), *words])
        out, err = capsys.readouterr()
        return status, out + err

    return run


def merged(text):
    document = dict(load_scenario("rooms").document)
    for section, keys in yaml.safe_load(text).items():
        document[section] = {**document.get(section, {}), **keys}
    return scenario_from_document(document)


def noises(text):
    document = yaml.safe_load(text)
    return np.array(document["model"]["noise"]), document["estimator"]["measurement_noise"]


def words(text):
    return " ".join(text.replace("#", "").split())


@pytest.mark.slow
def test_it_finds_lag_delay_age_and_gusts(brt):
    status, text = brt(real_bag(90, lag=0.12, delay=0.08, age=0.1))
    assert (status, "Verdict: good" in text) == (0, True)
    scenario, wind = merged(text), yaml.safe_load(text)["model"]["wind"]
    assert scenario.lag + scenario.command_delay == pytest.approx(0.2, abs=0.015)
    assert scenario.lag == pytest.approx(0.12, abs=0.04)
    assert scenario.estimate_delay == pytest.approx(0.11, abs=0.012)
    assert wind["acceleration"] == pytest.approx(0.25, rel=0.35)
    assert 0.8 < wind["time"] < 5
    assert noises(text)[1] == pytest.approx([0.01, 0.03], rel=0.25)
    # The gusts add 0.25 · √0.1 m/s² in a step. The model covers that, and is not wasteful.
    assert 1 < np.sqrt(scenario.system.noise_cov[-1, -1]) / 0.079 < 1.45


def test_poses_alone_show_the_same_vehicle(brt):
    text = brt(real_bag(40, lag=0.1, delay=0.1, twist=None))[1]
    scenario = merged(text)
    assert "poses alone" in text
    assert noises(text)[1] == pytest.approx([0.01], rel=0.2)
    assert scenario.lag + scenario.command_delay == pytest.approx(0.2, abs=0.04)
    assert 0.9 < np.sqrt(scenario.system.noise_cov[-1, -1]) / 0.079 < 1.6


def test_a_twist_that_is_missing_can_be_left_unread(brt):
    bag = real_bag(15, axes=3, twist=lambda velocity: np.nan * velocity)
    assert "give --poses" in brt(bag)[1]
    assert noises(brt(bag, "--poses")[1])[1] == pytest.approx([0.01], rel=0.3)


@pytest.mark.slow
def test_two_bags_of_a_vehicle_with_smoothed_odometry_agree(brt):
    texts = [brt(real_bag(smoothing=0.1, seed=seed))[1] for seed in (1, 2)]
    assert all("Verdict: good" in text for text in texts)
    one, other = map(merged, texts)
    assert one.lag + one.command_delay == pytest.approx(0.1, abs=0.02)
    assert other.lag + other.command_delay == pytest.approx(0.1, abs=0.02)
    assert np.diag(one.process_cov) ** 0.5 == pytest.approx(np.diag(other.process_cov) ** 0.5, 0.25)


@pytest.mark.slow
def test_calm_air_gets_the_floor_and_missed_drag_is_covered_and_named(brt):
    calm = brt(real_bag(35, gust=lambda time: 0))[1]
    assert noises(calm)[0][2] == pytest.approx(0.075, rel=0.05)
    assert "goal" not in yaml.safe_load(calm)
    dragged = brt(real_bag(35, gust=lambda time: 0, drag=0.4))[1]
    assert float(words(dragged).split("narrow it, add ")[1][:4]) == pytest.approx(0.4, abs=0.06)
    assert merged(dragged).process_cov[-1, -1] > 1.2 * merged(calm).process_cov[-1, -1]


def test_drag_on_the_vertical_alone_is_named_by_its_own_key(brt):
    text = words(brt(real_bag(35, gust=lambda time: 0, axes=3, drag=np.array([0, 0, 0.6])))[1])
    (advice,) = text.split("narrow it, add ")[1:]
    assert float(advice[:4]) == pytest.approx(0.6, abs=0.1)
    assert "file's vertical_drag" in advice


@pytest.mark.slow
def test_a_vehicle_that_cannot_hold_a_usual_goal_gets_one_that_it_can(brt):
    text = brt(real_bag(25, age=0.2, gust=lambda time: 0.6))[1]
    scenario = merged(text)
    assert "cannot hold a usual goal" in text
    assert covariance_ratio(hold_law(scenario).cov, scenario.goal.cov) <= 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "verdict", "remedy"),
    [
        ({"twist": lambda velocity: 0 * velocity}, "bad", "--twist-frame"),
        ({"twist": lambda velocity: velocity[::-1] * (1, -1)}, "bad", "--twist-frame"),
        ({"reach": 0.0, "gust": lambda time: 0.1}, "doubtful", "only hovered"),
        ({"gust": lambda time: 0.05 + 0.8 * (time > 42), "seconds": 60}, "doubtful", "rougher"),
    ],
)
def test_the_verdict_names_what_is_wrong_with_a_bag(brt, options, verdict, remedy):
    status, text = brt(real_bag(**{"seconds": 20, **options}))
    assert (status, f"Verdict: {verdict}" in text, remedy in words(text)) == (0, True, True)


def test_a_vehicle_that_stood_on_the_ground_is_no_calm_one(brt):
    noise = np.random.default_rng(0).normal(0, 0.01, (200, 2, 2))
    flight = [(time, x, u) for (time, _, u), x in zip(stepped_flight(200), noise, strict=True)]
    assert "Verdict: bad" in brt(stepped_bag(flight))[1]


def test_stamps_from_the_future_are_ignored_as_the_controller_ignores_them(brt):
    bag = real_bag(20, delay=0.06)
    for topic, time, message in bag.entries:
        message.header = bag.header(time + (topic == "/odom"))
    scenario = merged(brt(bag)[1])
    assert scenario.lag + scenario.delay == pytest.approx(0.07, abs=0.02)


def test_a_twist_in_the_world_frame_needs_its_switch(brt):
    bag, turn = Recorder(), Rotation.from_euler("z", 2.0)
    for time, x, u in stepped_flight(300):
        twisted = turn.apply(np.append(x[1], 0))
        bag.odometry(time, x[0], twisted, UNKNOWN, time, np.roll(turn.as_quat(), 1))
        bag.jerk(time, u)
    assert "twist disagrees" in brt(bag)[1]
    assert "doubtful. The flight is short" in words(brt(bag, "--twist-frame", "world")[1])


@pytest.mark.slow
def test_without_commands_the_tilt_shows_the_gusts_and_the_drag(brt):
    status, text = brt(real_bag(90, commands=False, drag=0.3))
    model = yaml.safe_load(text)["model"]
    assert (status, "It cannot show the lag" in words(text)) == (0, True)
    assert not {"axes", "lag", "command_delay"} & set(model)
    assert model["wind"]["acceleration"] == pytest.approx(0.25, rel=0.4)
    assert float(words(text).split("should be about ")[1][:4]) == pytest.approx(0.3, abs=0.08)
    assert noises(text)[1] == pytest.approx([0.01, 0.03], rel=0.25)
    assert merged(text).estimator


def test_without_commands_or_attitude_only_the_odometry_is_known(brt):
    bag = real_bag(30, commands=False)
    for _, _, message in bag.entries:
        turn, twist = message.pose.pose.orientation, message.twist.twist.linear
        world = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).apply(
            [twist.x, twist.y, twist.z]
        )
        (twist.x, twist.y, twist.z), (turn.x, turn.y, turn.z, turn.w) = world, (0.0, 0.0, 0.0, 1.0)
    text = brt(bag)[1]
    assert "wind" not in yaml.safe_load(text)["model"]
    assert noises(text)[0][2] == 0.1
    assert noises(text)[1] == pytest.approx([0.01, 0.03], rel=0.5)


@pytest.mark.slow
def test_flights_whose_clock_starts_again_are_joined(brt):
    bag = Recorder()
    for seed in range(6):
        part = real_bag(12, delay=0.05, seed=seed, start=0.0)
        bag.entries += [(topic, time + 13 * seed, each) for topic, time, each in part.entries]
    text = brt(bag)[1]
    assert "Verdict: good" in text
    assert merged(text).command_delay + merged(text).lag == pytest.approx(0.05, abs=0.015)


@pytest.mark.slow
def test_the_stepped_model_is_recognised_and_its_noise_recovered(brt):
    text = brt(stepped_bag(stepped_flight(1500), "/uav1"))[1]
    assert "stepped model" in text
    assert set(yaml.safe_load(text)["model"]) == {"axes", "dt", "noise"}
    assert noises(text)[0] == pytest.approx(NOISE, rel=0.25)
    assert noises(text)[1] == pytest.approx(MEASUREMENT, rel=0.15)


@pytest.mark.slow
def test_the_vertical_axis_gets_its_own_numbers(brt):
    text = brt(stepped_bag(stepped_flight(1200, axes=3, scale=np.array([1, 1, 2]))))[1]
    assert noises(text)[0] == pytest.approx(np.outer(NOISE, [1, 1, 2]).ravel(), rel=0.35)


@pytest.mark.slow
def test_gaps_resets_bad_samples_and_standby_are_left_out(brt):
    bag, flight = Recorder(), []
    for k, (time, x, u) in enumerate(stepped_flight(1200)):
        spoilt = x * (np.nan if k % 97 == 0 else 1) + np.array([[50.0 * (k > 500)], [0], [0]])
        if not 300 < k < 330:
            flight.append(
                (time, spoilt, (u + 100 * (k < 100 or 685 < k <= 700)) * (not 700 < k < 760))
            )
    bag.entries += [("/engaged", at, bag.make("std_msgs/Bool", at > 5)) for at in (4.9, 14.95)]
    text = brt(stepped_bag(flight, bag=bag))[1]
    assert "Verdict: good" in text
    assert noises(text)[0] == pytest.approx(NOISE, rel=0.35)


@pytest.mark.slow
@pytest.mark.parametrize("topic", ["state/mean", "accel"])
def test_a_measured_acceleration_gets_a_noise_too(brt, topic):
    random, bag = np.random.default_rng(2), Recorder()
    layout = bag.make("std_msgs/MultiArrayLayout", [], 0)
    for time, x, u in stepped_flight(600):
        x[2] += random.normal(0, 0.3, 2)
        accel = bag.make("geometry_msgs/Accel", bag.vector(x[2]), bag.vector([0, 0]))
        accel = bag.make("geometry_msgs/AccelWithCovariance", accel, np.zeros(36))
        message = bag.make("geometry_msgs/AccelWithCovarianceStamped", bag.header(time), accel)
        if topic == "state/mean":
            message = bag.make("std_msgs/Float64MultiArray", layout, x.ravel())
        bag.entries.append((f"/{topic}", time - 0.02, message))
        stepped_bag([(time, x, u)], bag=bag)
    assert noises(brt(bag)[1])[1] == pytest.approx([*MEASUREMENT, 0.3], rel=0.2)


def test_two_vehicles_need_a_choice(brt):
    bag = stepped_bag(stepped_flight(200), "/b", stepped_bag(stepped_flight(150), "/a"))
    status, text = brt(bag)
    assert (status, "--jerk, from /a/command/jerk, /b/command/jerk" in text) == (2, True)
    assert "From 199 control steps" in brt(bag, "--jerk", "b/command/jerk")[1]


@pytest.mark.parametrize("storage", [StoragePlugin.MCAP, StoragePlugin.SQLITE3])
def test_a_killed_recorders_bag_is_used_as_far_as_it_goes(brt, tmp_path, storage):
    bag = stepped_bag(stepped_flight(400)).write(tmp_path / "bag", storage)
    (bag / "metadata.yaml").unlink()
    (file,) = bag.iterdir()
    kept = file.read_bytes()[: file.stat().st_size * 3 // 4 + 1]
    file.write_bytes(kept)
    status, text = brt(bag)
    assert (status, "did not close this bag" in text) == (0, True)
    assert 240 < int(text.split()[2]) < 330
    assert (list(bag.iterdir()), file.read_bytes()) == ([file], kept)


def test_bad_bags_get_one_line(brt, tmp_path):
    short = stepped_bag(stepped_flight(50)).write(tmp_path / "short")
    cut = stepped_bag(stepped_flight(200)).write(tmp_path / "cut", StoragePlugin.SQLITE3)
    data = next(cut.glob("*.db3"))
    data.write_bytes(data.read_bytes()[:500])
    jerks = Recorder()
    jerks.jerk(1.0, [1, 1])
    cases = {
        short: "at least 100 are needed",
        cut: "recorder was killed",
        tmp_path: "not a ROS 2 bag",
        tmp_path / "absent": "No such file",
        jerks.write(tmp_path / "jerks"): "record odom",
    }
    for path, expected in cases.items():
        status, text = brt(path)
        assert (status, text.count("\n")) == (2, 1)
        assert str(path) in text
        assert expected in text
