"""The options and the result of `brt demo`, and its flight in one process."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from brt_planner.files.scenario_reader import load_scenario
from brt_planner.flight.heading import HeadingSettings
from brt_planner.flight.policy import TimedPolicy
from brt_planner.flight.tick import Mode
from brt_planner.planning.planner import Planner
from brt_planner.problem.errors import InputError, Reason, Refusal
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.review.live import LoggedLoop
from brt_planner.review.logbook import Logbook
from brt_planner.sim.plant import ModelPlant, default_start
from brt_planner.sim.scanner import CAMERA_REACH, REACH, Scanner
from brt_planner.sim.walkers import Walkers
from brt_planner.tree.tree import Tree, root_alone

#: Simulated seconds that the vehicle may spend without a plan.
_WAIT_SECONDS = 20.0
#: Simulated seconds that its whole flight may take.
_LONGEST = 3600.0


@dataclass(frozen=True)
class Demo:
    """The options of `brt demo`.

    Attributes:
        world: A scenario that a scanner reveals in flight, or "".
        field_of_view: That scanner's, in degrees. Below 360 it is a camera, and the nose turns.
        walkers: How many people cross the workspace.

    Raises:
        InputError: The options contradict each other.
    """

    scenario: str
    tree: Path | None
    start: list[float]
    seed: int
    world: str
    field_of_view: float
    walkers: int

    def __post_init__(self) -> None:
        HeadingSettings(field_of_view=self.field_of_view)  # It checks the angle's range.
        if self.has_camera and not self.world:
            raise InputError("a field of view needs a --world to look at")
        if world := self.true_world:
            axes = load_scenario(self.scenario).system.axes
            if not axes or world.system.axes != axes:
                raise InputError(f"the world has {world.system.axes} axes and the scenario {axes}")
        self.make_walkers()  # It refuses a scenario with no workspace.

    @cached_property
    def true_world(self) -> Scenario | None:
        """The scenario that `world` names."""
        return load_scenario(self.world) if self.world else None

    @property
    def has_camera(self) -> bool:
        """Whether the scanner has a limited field of view."""
        return self.field_of_view < 360

    @property
    def reach(self) -> float:
        """How far the scanner sees, in metres."""
        return CAMERA_REACH if self.has_camera else REACH

    @property
    def heading_options(self) -> dict[str, Any]:
        """The heading's keywords of `FlightStack`, which are the nodes' parameters too."""
        return {"heading": "travel", "field_of_view": self.field_of_view} if self.has_camera else {}

    def make_scanner(self) -> Scanner | None:
        """Return a scanner that has seen nothing yet, if there is a world."""
        if self.true_world is None:
            return None
        return Scanner(self.true_world, reach=self.reach, field_of_view=self.field_of_view)

    def make_walkers(self) -> Walkers | None:
        """Return the people, if there are any. They are the same each time."""
        if not self.walkers:
            return None
        return Walkers(load_scenario(self.scenario), self.walkers, self.seed)


@dataclass(frozen=True, eq=False)
class DemoFlight:
    """A flight, with a row of `times`, `states` and `headings` for each tick.

    Attributes:
        policies: The plans that were sent.
        failure: Why the vehicle did not arrive, if it did not.
        log: The flight, for its review.
    """

    tree: Tree
    policies: list[TimedPolicy]
    times: Array
    states: Array
    headings: Array
    failure: Refusal | None
    log: Logbook


def fly_in_process(demo: Demo, tree: Tree) -> DemoFlight:
    """Fly the scenario's own model in simulated time, until it arrives or stays without a plan."""
    start = demo.start or default_start(root_alone(demo.true_world) if demo.true_world else tree)
    loop = LoggedLoop(
        Planner(tree),
        ModelPlant(tree.scenario, start, demo.seed),
        scanner=demo.make_scanner(),
        walkers=demo.make_walkers(),
        **demo.heading_options,
    )
    records = [loop.fly(_WAIT_SECONDS)]
    while not records[-1].arrived and Mode.FLYING in records[-1].modes and loop.time < _LONGEST:
        records.append(loop.fly(_WAIT_SECONDS))
    failure = Refusal(Reason.OUT_OF_REACH, loop.status(loop.time).message)
    return DemoFlight(
        tree,
        [policy for record in records for policy in record.policies],
        np.concatenate([record.times for record in records]),
        np.concatenate([record.states for record in records]),
        np.concatenate([record.headings for record in records]),
        None if records[-1].arrived else failure,
        loop.log,
    )
