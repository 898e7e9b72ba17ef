"""Many flights of one plan by the MuJoCo quadrotor."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from brt_planner.estimation.observer import Observer
from brt_planner.estimation.response import to_model
from brt_planner.estimation.validator import EstimateValidator
from brt_planner.flight.tick import Command
from brt_planner.parallel import Workers
from brt_planner.planning.plan import Plan
from brt_planner.problem.gaussian import Array, square_root
from brt_planner.problem.scenario import Scenario
from brt_planner.sim.monte_carlo import scenario_to_fly
from brt_planner.sim.mujoco_plant import MujocoPlant
from brt_planner.sim.report import Report, combine, excused, tally
from brt_planner.vehicle.airframe import Airframe

_log = logging.getLogger(__name__)


def simulate_airframe(
    scenario: Scenario,
    plan: Plan,
    airframe: Airframe,
    flights: int = 50,
    seed: int = 0,
    workers: Workers | None = None,
    progress: Callable[[int], object] | None = None,
) -> Report:
    """Fly a plan from random starts in random gusts, and count what the rigid body does wrong.

    The law is clipped, and sees the control node's estimate from noisy odometry. No supervisor
    replans, so each flight tests this one certificate. The vehicle is the airframe's, which has
    none of the scenario's delays and lag. The position error and the tracks are as in `simulate`.

    Raises:
        InputError: An argument is out of range, the plan is for another model, or MuJoCo is
            not installed.
    """
    scenario = scenario_to_fly(scenario, plan, flights, seed)
    for shortfall in airframe.shortfalls(scenario):
        _log.warning(shortfall)
    scenario = replace(scenario, lag=0.0, command_delay=0.0, estimate_delay=0.0)
    fly = partial(_fly, scenario, plan, airframe, seed)
    return combine((workers.map if workers else map)(fly, range(flights)), progress)


def _fly(scenario: Scenario, plan: Plan, airframe: Airframe, seed: int, flight: int) -> Report:
    system = scenario.system
    random = np.random.default_rng([seed, flight])
    estimate = plan.start.mean + square_root(plan.start.cov) @ random.standard_normal(system.n)
    start = estimate + square_root(scenario.error_cov) @ random.standard_normal(system.n)
    # The start is in the model's coordinates, of which `to_model` is a linear map.
    start = np.linalg.solve(to_model(np.eye(system.n), system).T, start).astype(float)
    plant = MujocoPlant(scenario, airframe, start, [seed, flight, 1])
    validator = EstimateValidator(scenario)
    observer = Observer(scenario, validator)
    observer.begin_at(estimate)
    accel = start[system.acceleration]
    states: list[Array] = [plant.state]
    commands = np.empty((len(plan.controller), system.m))
    for k in range(len(commands)):
        commands[k] = plan.controller.command(k, estimate)
        jerk = scenario.limits.clip(commands[k])
        accel = accel + system.dt * jerk
        command = Command(jerk, accel)
        for _ in range(round(system.dt / plant.period)):
            plant.advance(command)
            validator.hear(plant.body.time, plant.measure())
        estimate = np.asarray(observer.tick(plant.body.time, jerk))
        states.append(plant.state)
    offset = square_root(scenario.position_error_cov) @ random.standard_normal(system.axes)
    flown = np.array([states]) + system.state(offset)
    return tally(scenario, flown, commands[None], excused(scenario, plan), random)
