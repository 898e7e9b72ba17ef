"""The whole loop in one process: the nodes' own navigator and pilot, flying any plant."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from brt_planner.flight.course import Course
from brt_planner.flight.intake import IntakeSettings
from brt_planner.flight.message import encode
from brt_planner.flight.navigator import Navigator
from brt_planner.flight.pilot import PATIENCE, Command, Mode, Pilot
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
        times: The times of the ticks, on which the steps of the courses fall.
        states: The plant's true states.
        courses: The plans that were sent, in order.
    """

    times: Array
    states: Array
    jerks: Array
    modes: tuple[Mode, ...]
    courses: tuple[Course, ...]

    @property
    def arrived(self) -> bool:
        """Whether the flight ended with a plan flown to its end."""
        return self.modes[-1:] == (Mode.HOLDING,)


class Loop:
    """Carries the messages between a plant, a pilot and a navigator, in simulated time.

    Attributes:
        navigator: Already started, or None if the loop was given a scenario and no planner.
            Remove it, or replace it or the pilot, to see what happens when a node dies.
        command: The latest command.
    """

    def __init__(
        self,
        planner: Planner | Scenario,
        plant: Plant,
        settings: IntakeSettings | None = None,
        executor: Executor | None = None,
    ) -> None:
        self.plant = plant
        self.navigator: Navigator | None = None
        if isinstance(planner, Scenario):
            self.pilot = Pilot(planner, settings)
        else:
            self.pilot = Pilot(planner.tree.scenario, settings)
            self.navigator = Navigator(planner, executor or AtOnce(), settings)
            self.navigator.start(standing=True)
        self.time = 0.0
        self.command: Command | None = None
        self._told: tuple[Navigator, Course] | None = None

    def give(self, plan: Plan) -> Course:
        """Hand the pilot a plan that starts at its next tick, and return it as a course."""
        start = self.pilot.due if self.pilot.last else self.time + PATIENCE * self._dt
        course = Course(self.time, start, self._dt, plan.controller, plan.start.cov, plan.hold)
        self.pilot.receive(self.time, encode(course))
        return course

    @property
    def _dt(self) -> float:
        return self.pilot.scenario.system.dt

    def step(self) -> tuple[Command | None, Course | None]:
        """Run one period of the plant. Return the new command and the new plan, if any."""
        now, pilot, navigator = self.time, self.pilot, self.navigator
        if reading := self.plant.measure():
            pilot.intake.hear(now, reading)
            if navigator:
                navigator.intake.hear(now, reading)
        command = pilot.tick(now)
        if command is None and self.plant.period > self._dt / 2 and pilot.due < now + self._dt:
            command = pilot.tick(now := pilot.due)
        order = None
        if navigator:
            if pilot.course and self._told != (navigator, pilot.course):
                self._told = navigator, pilot.course
                navigator.hear_course(pilot.course)
            if command and pilot.last:
                navigator.hear_tick(now, pilot.last)
            if order := navigator.poll(now):
                pilot.receive(now, encode(order))
        self.command = command or self.command
        self.plant.advance(self.command)
        self.time += self.plant.period
        return command, order if isinstance(order, Course) else None

    def fly(self, seconds: float = 120.0, *, until_arrival: bool = True) -> Record:
        """Fly for this long, or only until the tick at which a plan ends."""
        times, states, jerks, modes, courses = [], [], [], [], []
        for _ in range(round(seconds / self.plant.period)):
            state, before = self.plant.state.copy(), self.pilot.mode
            command, course = self.step()
            if course:
                courses.append(course)
            if command and self.pilot.last:
                times.append(self.pilot.last.time)
                states.append(state)
                jerks.append(command.jerk)
                modes.append(self.pilot.mode)
                if until_arrival and self.pilot.mode is Mode.HOLDING and before is not Mode.HOLDING:
                    break
        return Record(
            np.array(times), np.array(states), np.array(jerks), tuple(modes), tuple(courses)
        )
