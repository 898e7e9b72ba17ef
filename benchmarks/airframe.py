"""Promised against observed figures for the MuJoCo quadrotor in the rooms scene.

Some flights under the scene's guessed noise calibrate it. The others, from other starts and in
other gusts, fly the calibrated scene under the nodes' own planner, controller and supervision.
Run as `python -m benchmarks.airframe`.
"""

import argparse
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import interp1d
from tqdm import tqdm

from brt_planner.calibration.fit import calibrate
from brt_planner.calibration.flight_log import Event, JerkCommand, Segment, segments
from brt_planner.cli.commands.calibrate import describe
from brt_planner.estimation.observer import to_model
from brt_planner.estimation.readings import Odometry
from brt_planner.files.scenario_reader import load_scenario, scenario_from_document
from brt_planner.flight.supervisor import Command
from brt_planner.planning.planner import Planner
from brt_planner.problem.gaussian import Array, Gaussian, covariance_ratio
from brt_planner.problem.scenario import Scenario
from brt_planner.sim.loop import Loop
from brt_planner.sim.mujoco_plant import MujocoPlant
from brt_planner.steering.certificate import Certificate, certify
from brt_planner.tree.storage.cache import load_or_build
from brt_planner.vehicle.airframe import Airframe, load_airframe

QUERIES = Path(__file__).parents[1] / "test" / "data" / "rooms.jsonl"
CALIBRATION_FLIGHTS = 20


class Recorded(MujocoPlant):
    """Keeps what a bag would hold, and the truth."""

    def __init__(self, scenario: Scenario, airframe: Airframe, start: Array, seed: list[int]):
        super().__init__(scenario, airframe, start, seed)
        self.events: list[Event] = []
        self.truth: list[Array] = []

    def measure(self) -> Odometry:
        odometry = super().measure()
        self.events.append((self.body.time, odometry))
        self.truth.append(self.body.motion)
        return odometry

    def advance(self, command: Command | None) -> None:
        if command and command is not self._command:
            self.events.append((self.body.time, JerkCommand(command.jerk)))
        super().advance(command)


@dataclass(frozen=True)
class Flight:
    """One flight. The certificate, states and jerks are those of its last plan."""

    log: list[Segment]
    motion: Array
    plans: int
    certificate: Certificate
    states: Array
    jerks: Array
    scores: Array


def fly(planner: Planner, airframe: Airframe, start: Array, seed: list[int]) -> Flight | None:
    """Return the flight from a start, or None if it did not arrive."""
    scenario = planner.tree.scenario
    plant = Recorded(scenario, airframe, start, seed)
    loop = Loop(planner, plant)
    record = loop.fly(60)
    if not record.arrived:
        return None
    policy, motion = record.policies[-1], np.array(plant.truth)
    law, dt = policy.controller, scenario.system.dt
    certificate = certify(scenario, Gaussian(law.mean[0], policy.start_cov), law)
    at = interp1d(plant.period * np.arange(len(motion)), motion, axis=0, fill_value="extrapolate")
    states = at(policy.start + dt * np.arange(len(law) + 1))[..., :2].reshape(len(law) + 1, -1)
    sigmas = np.sqrt(np.diagonal(certificate.covs + scenario.error_cov, axis1=1, axis2=2))
    scores = (to_model(states, scenario.system) - law.mean) / sigmas
    log = list(segments(plant.events, scenario))
    jerks = record.jerks[-1 - len(law) : -1]
    return Flight(log, motion, len(record.policies), certificate, states, jerks, scores)


def fly_all(
    scenario: Scenario, airframe: Airframe, jobs: list[tuple[Array, list[int]]]
) -> list[Flight]:
    planner = Planner(load_or_build(scenario))
    flights = (fly(planner, airframe, *job) for job in tqdm(jobs, disable=None))
    return [flight for flight in flights if flight]


def table(scenario: Scenario, flights: list[Flight], asked: int) -> str:
    limits, radius, scene = scenario.limits, scenario.vehicle_radius, scenario.scene
    paths = [flight.motion[:, 0, :2] for flight in flights]
    certificates = [flight.certificate for flight in flights]
    collided = np.array([scene.collides(path[:-1], path[1:], radius).any() for path in paths])
    beyond = np.array([(f.states @ limits.state.a.T > limits.state.b).sum() for f in flights])
    clipped = np.array([(f.jerks @ limits.control.a.T >= limits.control.b).sum() for f in flights])
    failed = (collided | (beyond > 0) | (clipped > 0)).sum()
    misses = np.array([flight.states[-1] for flight in flights]) - scenario.goal.mean
    final = np.mean([each.final_cov for each in certificates], axis=0)
    scores = np.concatenate([flight.scores for flight in flights]).reshape(-1, 3, 2)
    clearance = min(scene.distance(path, 5).min() for path in paths) - radius
    altitudes = np.concatenate(
        [flight.motion[:, 0, 2] - flight.motion[0, 0, 2] for flight in flights]
    )
    rows = [
        ("flights that arrived", f"{asked}", len(flights)),
        ("flights that needed a second plan", "", sum(f.plans > 1 for f in flights)),
        (
            "flights that touched an obstacle",
            f"at most {sum(each.obstacle_risks.sum() for each in certificates):.2f} expected",
            collided.sum(),
        ),
        ("least clearance beyond the vehicle's radius", "", f"{clearance:.3f} m"),
        (
            "steps beyond a state limit",
            f"{sum(each.state_risks.sum() for each in certificates):.1f} expected",
            beyond.sum(),
        ),
        (
            "steps with the jerk clipped",
            f"{sum(each.control_risks.sum() for each in certificates):.1f} expected",
            clipped.sum(),
        ),
        (
            "flights with any of these",
            f"at most {sum(each.risk for each in certificates):.1f} expected",
            failed,
        ),
        (
            "share of the goal's covariance filled, bias included",
            f"{covariance_ratio(final, scenario.goal.cov):.2f}",
            f"{covariance_ratio(misses.T @ misses / len(misses), scenario.goal.cov):.2f}",
        ),
        *(
            (f"rms error in {name}, in promised deviations", "1", f"{rms:.2f}")
            for name, rms in zip(
                ("position", "velocity", "acceleration"),
                np.sqrt((scores**2).mean(axis=(0, 2))),
                strict=True,
            )
        ),
        (
            "share of errors beyond the margin, on one side",
            f"{scenario.risk_state:g}",
            f"{(np.abs(scores) > scenario.z_state).mean() / 2:.2g}",
        ),
        ("greatest error in altitude", "", f"{np.abs(altitudes).max():.3f} m"),
    ]
    lines = [f"| {name} | {promise} | {seen} |" for name, promise, seen in rows]
    title = f"{len(flights)} flights, {len(scores)} steps"
    return "\n".join([f"| {title} | promised | observed |", "| --- | --- | --- |", *lines])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flights", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--airframe")
    args = parser.parse_args()
    airframe, guessed = load_airframe(args.airframe), load_scenario("rooms")
    starts = [np.array(json.loads(line)["mean"][:2]) for line in QUERIES.read_text().splitlines()]
    first, others = starts[:CALIBRATION_FLIGHTS], starts[CALIBRATION_FLIGHTS:]

    flown = fly_all(guessed, airframe, [(at, [args.seed, 0, i]) for i, at in enumerate(first)])
    result = calibrate([part for flight in flown for part in flight.log], guessed.system.dt)
    print(describe(result, guessed.system.dt), end="\n\n")
    document = guessed.document
    changes = {key: {**document.get(key, {}), **new} for key, new in result.sections().items()}
    scenario = scenario_from_document({**document, **changes})

    jobs = [(others[i % len(others)], [args.seed, 1, i]) for i in range(args.flights)]
    print(table(scenario, fly_all(scenario, airframe, jobs), args.flights))


if __name__ == "__main__":
    main()
