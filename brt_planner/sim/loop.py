"""The whole loop in one process: the nodes' own mission and supervisor, flying any plant."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from brt_planner.estimation.validator import EstimateSettings
from brt_planner.flight.message import encode
from brt_planner.flight.mission import Mission
from brt_planner.flight.policy import TimedPolicy
from brt_planner.flight.supervisor import PATIENCE, Command, Mode, Supervisor
from brt_planner.planning.plan import Plan
from brt_planner.planning.planner import Planner
from brt_planner.problem.errors import BrtError
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.sim.plant import Plant

_Result = TypeVar("_Result")


class AtOnce(Executor):
    """Runs each job as it is submitted, so that it takes no simulated time."""

    def submit(self, fn: Callable[..., _Result], /, *args: Any, **kwargs: Any) -> Future[_Result]:
        """Return the finished job."""
        future: Future[_Result] = Future()
        try:
            future.set_result(fn(*args, **kwargs))
        except BrtError as error:
            future.set_exception(error)
        return future


@dataclass(frozen=True, eq=False)
class Record:
    """One flight, with a row for each tick.

    Attributes:
        times: The times of the ticks, on which the steps of the policies fall.
        states: The plant's true states.
        policies: The plans that were sent, in order.
    """

    times: Array
    states: Array
    jerks: Array
    modes: tuple[Mode, ...]
    policies: tuple[TimedPolicy, ...]

    @property
    def arrived(self) -> bool:
        """Whether the flight ended with a plan flown to its end."""
        return self.modes[-1:] == (Mode.HOLDING,)


class Loop:
    """Carries the messages between a plant, a supervisor and a mission, in simulated time.

    Attributes:
        mission: Already started, or None if the loop was given a scenario and no planner.
            Remove it, or replace it or the supervisor, to see what happens when a node dies.
        command: The latest command.
    """

    def __init__(
        self,
        planner: Planner | Scenario,
        plant: Plant,
        settings: EstimateSettings | None = None,
        executor: Executor | None = None,
    ) -> None:
        self.plant = plant
        self.mission: Mission | None = None
        if isinstance(planner, Scenario):
            self.supervisor = Supervisor(planner, settings)
        else:
            self.supervisor = Supervisor(planner.tree.scenario, settings)
            self.mission = Mission(planner, executor or AtOnce(), settings)
            self.mission.start(standing=True)
        self.time = 0.0
        self.command: Command | None = None
        self._told: tuple[Mission, TimedPolicy] | None = None

    def give(self, plan: Plan) -> TimedPolicy:
        """Hand the supervisor a plan that starts at its next tick, and return it as a policy."""
        start = self.supervisor.due if self.supervisor.last else self.time + PATIENCE * self._dt
        policy = TimedPolicy(self.time, start, self._dt, plan.controller, plan.start.cov, plan.hold)
        self.supervisor.receive(self.time, encode(policy))
        return policy

    @property
    def _dt(self) -> float:
        return self.supervisor.scenario.system.dt

    def step(self) -> tuple[Command | None, TimedPolicy | None]:
        """Run one period of the plant. Return the new command and the new plan, if any."""
        now, supervisor, mission = self.time, self.supervisor, self.mission
        if reading := self.plant.measure():
            supervisor.validator.hear(now, reading)
            if mission:
                mission.validator.hear(now, reading)
        command = supervisor.tick(now)
        if command is None and self.plant.period > self._dt / 2 and supervisor.due < now + self._dt:
            command = supervisor.tick(now := supervisor.due)
        order = None
        if mission:
            if supervisor.policy and self._told != (mission, supervisor.policy):
                self._told = mission, supervisor.policy
                mission.hear_policy(supervisor.policy)
            if command and supervisor.last:
                mission.hear_tick(now, supervisor.last)
            if order := mission.poll(now):
                supervisor.receive(now, encode(order))
        self.command = command or self.command
        self.plant.advance(self.command)
        self.time += self.plant.period
        return command, order if isinstance(order, TimedPolicy) else None

    def fly(self, seconds: float = 120.0, *, until_arrival: bool = True) -> Record:
        """Fly for this long, or only until the tick at which a plan ends."""
        times, states, jerks, modes, policies = [], [], [], [], []
        for _ in range(round(seconds / self.plant.period)):
            state, before = self.plant.state.copy(), self.supervisor.mode
            command, policy = self.step()
            if policy:
                policies.append(policy)
            if command and self.supervisor.last:
                times.append(self.supervisor.last.time)
                states.append(state)
                jerks.append(command.jerk)
                modes.append(self.supervisor.mode)
                if (
                    until_arrival
                    and self.supervisor.mode is Mode.HOLDING
                    and before is not Mode.HOLDING
                ):
                    break
        return Record(
            np.array(times), np.array(states), np.array(jerks), tuple(modes), tuple(policies)
        )
