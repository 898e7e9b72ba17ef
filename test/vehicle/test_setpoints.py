"""The setpoints on vehicles whose attitude loop, mass and odometry are not what the file says."""

import numpy as np
import pytest
from multirotor import Multirotor

from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.vehicle.airframe import load_airframe
from brt_planner.vehicle.inner_loop import BodyState
from brt_planner.vehicle.offboard import PERIOD, Offboard, Stage

AIRFRAME = load_airframe()
JERKS = np.repeat([0] * 4 + [12, 0, -12, -12, 0, 12, 0] * 2, 3)


def fly(vehicle, axes=2, lateness=0, airframe=AIRFRAME):
    """Fly the jerks with no feedback. Return the commanded and true accelerations, and heights."""
    link = Offboard(airframe, scenario_from_document({"model": {"axes": axes}}))
    accels = np.cumsum(0.1 * JERKS)[:, None] * np.array([1.0, -0.6, 0.4 * (axes - 2)])
    flown, heights = [], []
    for step in range(5 * len(accels)):
        now, (stamp, (position, velocity), _) = vehicle.time, vehicle.samples[0]
        link.hear_body(now, BodyState(stamp, position, velocity, np.eye(3), np.zeros(3)))
        if step % 5 == 0:
            link.hear_command(now, now - lateness, accels[step // 5])
        vehicle.run(link.tick(now), PERIOD)
        flown.append(vehicle.accel)
        heights.append(vehicle.position[2] - 1.5)
    return accels, np.array(flown[4::5]), np.array(heights)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"mass_ratio": 1.2, "drag": 0.3},
        {"mass_ratio": 0.8, "drag": 0.2},
        {"rate_lag": 0.0, "thrust_law": "projection"},
        {"thrust_law": "vertical", "rotor_lag": 0.05},
        {"mass_ratio": 1.2, "drag": 0.3, "age": 0.2},
    ],
)
def test_the_vehicle_follows_the_commands_and_keeps_its_altitude(options):
    commanded, flown, heights = fly(Multirotor([0, 0], **options))
    assert np.sqrt(np.mean((flown - commanded)[:, :2] ** 2)) < 0.2
    assert np.abs(heights).max() < 0.25 + options.get("age", 0) / 2


def test_an_unknown_delay_leaves_the_altitude_stable():
    heights = fly(Multirotor([0, 0], mass_ratio=1.2, delay=0.1, smoothing=0.1))[2]
    assert np.abs(heights).max() < 0.35
    assert np.abs(heights[-100:]).max() < 0.15


def test_a_wrong_mass_does_not_change_what_a_command_adds_on_three_axes():
    commanded, flown, _ = fly(Multirotor([0, 0], mass_ratio=1.2, drag=0.3), axes=3)
    errors = (flown - commanded)[12:]
    assert np.sqrt(np.mean(errors[:, :2] ** 2)) < 0.25
    # The lack of lift is the controller's to make up for at first, and fades slowly.
    assert errors[:10, 2].mean() < errors[-10:, 2].mean() < 0
    assert np.polyfit(commanded[12:, 2], flown[12:, 2], 1)[0] == pytest.approx(1, abs=0.15)


def test_vertical_drag_is_made_up_for_if_the_file_has_it():
    def miss(airframe):
        commanded, flown, _ = fly(Multirotor([0, 0], vertical_drag=1), 3, airframe=airframe)
        return np.sqrt(np.mean((flown - commanded)[:, 2] ** 2))

    assert miss(AIRFRAME.model_copy(update={"vertical_drag": 1.0})) < miss(AIRFRAME) / 2


def test_late_commands_give_no_steps_in_the_tilt():
    commanded, flown, _ = fly(Multirotor([0, 0]), lateness=0.08)
    assert np.sqrt(np.mean((flown - commanded)[:, :2] ** 2)) < 0.25


def test_with_no_autopilot_a_hand_back_brakes_falls_silent_and_ends_with_the_next_command():
    link, vehicle = (
        Offboard(AIRFRAME, scenario_from_document({"model": {"axes": 2}})),
        Multirotor([0, 0]),
    )
    stages = []
    for accel in [np.array([2.0, 0])] * 50 + [None] * 60 + [np.zeros(2)]:
        now, (stamp, (position, velocity), _) = vehicle.time, vehicle.samples[0]
        link.hear_body(now, BodyState(stamp, position, velocity, np.eye(3), np.zeros(3)))
        link.hear_command(now, now, accel)
        setpoint = link.tick(now)
        assert (setpoint is None) == (link.stage is Stage.RELEASED)
        vehicle.run(np.zeros(3) if setpoint is None else setpoint, PERIOD)
        stages.append(link.stage.value)
    assert (stages[50], stages[-2], stages[-1]) == ("braking", "released", "engaged")
    assert np.abs(vehicle.velocity).max() < 0.3
