"""The planner and the controller in one process, on the caller's clock."""

import logging
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.estimation.readings import Odometry, Reading
from brt_planner.estimation.validator import EstimateSettings
from brt_planner.files.text import PathLike
from brt_planner.flight.arguments import entries, read_odometry
from brt_planner.flight.controller.return_events import LOW_BATTERY
from brt_planner.flight.controller.supervisor import Supervisor
from brt_planner.flight.heading import HeadingSettings
from brt_planner.flight.immediate import DelayedExecutor
from brt_planner.flight.live_map import LiveMap, MapSettings
from brt_planner.flight.message import encode
from brt_planner.flight.planner.mission import Mission
from brt_planner.flight.planner.settings import MissionSettings, OnBlocked
from brt_planner.flight.policy import TimedPolicy
from brt_planner.flight.tick import TICK_OFFSET, Command, Mode
from brt_planner.planning.plan import Plan
from brt_planner.planning.planner import Planner
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, as_array
from brt_planner.problem.live_cells import Cloud, FreeCubes, MapReading
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.scene.occupancy import OccupancyMap
from brt_planner.problem.status import Level, Status
from brt_planner.problem.tracks import PERSON_RADIUS
from brt_planner.tree.tree import Method, Tree
from brt_planner.vehicle.airframe import Airframe, load_airframe
from brt_planner.vehicle.inner_loop import BodyState
from brt_planner.vehicle.offboard import Offboard

_LOG = logging.getLogger(__name__)


@dataclass(frozen=True)
class FlightStatus:
    """The controller's mode, the worst level of all parts (0 OK, 1 WARN, 2 ERROR), and why.

    `values` holds the named values that the nodes put on `/diagnostics`.
    """

    mode: str
    level: Level
    message: str
    values: dict[str, str]


class FlightStack:
    """The nodes' own planner and controller, for a simulator or a test. It needs no ROS.

    The vehicle is a real one, on which a command acts until the next. It is in the air, and obeys
    from the start. Times are seconds, and vectors are in the ENU world frame. `supervisor`,
    `mission`, `hear`, `follow` and `settings` serve this package's simulators, and may change.

    Args:
        tree_or_scenario: What to plan on. A `Planner` saves its set-up over many flights.
        airframe: The path of an airframe file, which `setpoint` needs.
        method: As in `Planner.plan`.
        solve_time: The simulated seconds that each query takes.
        return_on: The events on which to return to a site: `planner_lost`, `low_battery`.
        low_battery: The charge, from 0 to 1, below which the battery is low.
        tolerance: How near each waypoint to pass, in metres.
        on_blocked: Whether to `wait` for a waypoint that turns out to be blocked, or to `skip` it.
        patience: Seconds for which a mission may get nowhere before it fails, or 0 for ever.
        resume_after_jump: Whether to fly on after the estimate has jumped, without a `start`.
        heading: `hold` commands none. `travel` points the nose along the flight, and turns to look.
        field_of_view: The sensor's horizontal angle about the nose, in degrees.
        max_yaw_rate: In rad/s.
        heights: With two axes, the band of heights in which the cells of `obstacles` count.
        map_timeout: Seconds after which a map is stale. If 0, the maps' own rate decides.
        known_free: The least and the greatest corner of a box in which unknown cells are free.
        confirm_maps: A lone cell counts once it has been occupied in so many maps running.

    Raises:
        InputError: The airframe file is wrong, or the scenario is not about a quadrotor.
    """

    def __init__(
        self,
        tree_or_scenario: Tree | Scenario | Planner,
        airframe: PathLike | Airframe | None = None,
        *,
        method: Method = "fast",
        solve_time: float = 0.0,
        return_on: Sequence[str] = (),
        low_battery: float = LOW_BATTERY,
        tolerance: float = MissionSettings.tolerance,
        on_blocked: OnBlocked = "wait",
        patience: float = MissionSettings.patience,
        resume_after_jump: bool = False,
        heading: str = HeadingSettings.heading,
        field_of_view: float = HeadingSettings.field_of_view,
        max_yaw_rate: float = HeadingSettings.max_yaw_rate,
        heights: tuple[float, float] = MapSettings.heights,
        map_timeout: float = MapSettings.timeout,
        known_free: ArrayLike = (),
        confirm_maps: int = MapSettings.confirm_maps,
        settings: EstimateSettings | None = None,
    ) -> None:
        source = tree_or_scenario
        if not isinstance(source, Tree | Scenario | Planner):
            raise InputError(
                f"FlightStack needs a Tree or a Scenario, not a {type(source).__name__}"
            )
        if not (isinstance(solve_time, float | Real) and 0 <= solve_time < math.inf):
            raise InputError(f"'solve_time' must be 0 or more seconds, not {solve_time!r}")
        planner = source if isinstance(source, Planner) else Planner(source)
        self._scenario = planner.scenario
        settings = settings or EstimateSettings(twist_in_world=True, continuous=True)
        box = tuple(as_array(known_free, "known_free").ravel())
        maps = MapSettings(
            heights=heights, timeout=map_timeout, known_free=box, confirm_maps=confirm_maps
        )
        self._map = LiveMap(self._scenario, maps)
        nose = HeadingSettings(heading, field_of_view, max_yaw_rate)
        self.supervisor = Supervisor(planner, settings, self._map, return_on, low_battery, nose)
        choices = MissionSettings(
            tolerance=tolerance,
            resume_after_jump=resume_after_jump,
            method=method,
            on_blocked=on_blocked,
            patience=patience,
            heading=nose,
        )
        self._queries = DelayedExecutor(solve_time)
        self.mission: Mission | None = Mission(planner, self._queries, settings, choices, self._map)
        self._now = 0.0
        self._reported: tuple[Mission, TimedPolicy] | None = None
        self._link: Offboard | None = None
        if airframe is not None:
            airframe = airframe if isinstance(airframe, Airframe) else load_airframe(airframe)
            for shortfall in airframe.shortfalls(self._scenario):
                _LOG.warning(shortfall)
            self._link = Offboard(airframe, self._scenario)

    @property
    def plan(self) -> Plan | None:
        """The latest plan, or None."""
        return self.mission.plan if self.mission else None

    def odometry(
        self,
        now: float,
        position: ArrayLike,
        velocity: ArrayLike | None,
        cov: ArrayLike | None = None,
        stamp: float | None = None,
        attitude: ArrayLike | None = None,
    ) -> None:
        """Take an estimate. One that holds NaN is dropped and reported, as in the nodes.

        Args:
            velocity: None for a pose alone, as from motion capture. The filter then finds it.
            cov: Six variances, of position and then velocity, or a pose's three. 0 is unknown.
            stamp: When it was measured, on the clock of `now`.
            attitude: The quaternion (w, x, y, z) of the body.

        Raises:
            InputError: An argument has the wrong number of entries.
        """
        odometry = read_odometry(position, velocity, cov, stamp, attitude)
        self.hear(now, odometry)
        if self._link:
            self._tell_link(now, self._link, odometry)

    def grid(
        self, now: float, cells: ArrayLike, resolution: float = 0.1, origin: ArrayLike = (0, 0)
    ) -> None:
        """Take a mapper's whole grid. One that is malformed is reported, and stops the flight.

        Args:
            cells: Rows along y: −1 unknown, 0 free, 100 occupied. All beyond them is unknown.
            origin: The corner of the first cell.
        """

        def read() -> OccupancyMap:
            x, y = entries(origin, "its origin", 2, 3)[:2]
            threshold = self._map.settings.threshold
            return OccupancyMap.of_values(cells, resolution, (x, y, 0), threshold)

        self._hear_map(now, OccupancyMap, read)

    def obstacles(
        self, now: float, points: ArrayLike, resolution: float = 0.1, free: ArrayLike | None = None
    ) -> None:
        """Take the centres (N x 3) of all the cells that a mapper holds occupied. See `grid`.

        Args:
            points: A fourth column may give each cube's side.
            resolution: The side of the cells, unless the points show another.
            free: With three axes, its free cubes as rows of x, y, z and side. All else is then
                unknown. Without them, all else counts as free.
        """
        heights = self._map.settings.heights
        self._hear_map(now, Cloud, lambda: Cloud(np.array(points), resolution, heights))
        if free is not None:
            self._hear_map(now, FreeCubes, lambda: FreeCubes(np.array(free), resolution))

    def tracks(
        self,
        now: float,
        positions: ArrayLike,
        velocities: ArrayLike,
        radius: ArrayLike = PERSON_RADIUS,
        cov: ArrayLike | None = None,
        ids: Iterable[Hashable] | None = None,
    ) -> None:
        """Take all that moves, in place of the last call's. What is malformed is reported.

        Call it at least twice a second, with no rows while nothing is in view. After a second of
        silence the tracks are stale, and the vehicle stops.

        Args:
            positions: N x 2 or N x 3, like `velocities`.
            radius: One number, or N.
            cov: The variance of a position and of a velocity: one pair, or N.
            ids: A name for each. Without them, each continues the nearest earlier track.
        """
        self._map.tracks.hear_rows(now, positions, velocities, radius, cov, ids)

    def start(self) -> bool:
        """Fly to the goal as soon as there is a plan. Return False if that is refused."""
        return bool(self.mission and not self.mission.start())

    def home(self) -> bool:
        """Make the scenario's goal the goal, and `start`."""
        return bool(self.mission and not self.mission.go_home())

    def stop(self) -> None:
        """Brake, and hover until the next `start`."""
        if self.mission:
            self.mission.stop()

    def return_to_site(self) -> bool:
        """Let the controller fly to the quickest site. Return False if that is refused."""
        if self.supervisor.return_to_site(self._now):
            return False
        if self.mission:
            self.mission.hear_return()
        return True

    def battery(self, charge: float) -> None:
        """Take the battery's charge, from 0 to 1, for `return_on`."""
        self.supervisor.hear_battery(charge)

    def go_to(self, *points: ArrayLike, heading: float | None = None) -> None:
        """Set a goal, or waypoints that end in one. This does not `start`.

        Args:
            heading: The one to take on arrival, in radians from east, if the heading is `travel`.

        Raises:
            InputError: A point has neither three entries nor one for each axis, or the heading is
                no finite number.
        """
        axes = self._scenario.system.axes
        positions = [entries(point, "a point", axes, 3)[:axes] for point in points]
        if not (heading is None or (isinstance(heading, float | Real) and math.isfinite(heading))):
            raise InputError(f"a goal's heading must be a number of radians, not {heading!r}")
        if self.mission:
            self.mission.go_to(np.array(positions), heading)

    def step(self, now: float) -> Command | None:
        """Do what is due. Return the `jerk`, `accel` and `heading`, or None if no tick is due."""
        self._now = now
        if self.mission:
            self.supervisor.hear_planner(now)
        if command := self.supervisor.tick(now):
            self.supervisor.seek_return(now)
            if self._link:
                self._link.hear_command(now, now, command.accel)
        if self.mission:
            self._step_planner(now, self.mission, has_ticked=command is not None)
        return command

    def setpoint(self, now: float) -> Array | None:
        """Return the autopilot's acceleration without gravity, or None for silence. Call at 50 Hz.

        Raises:
            InputError: There is no airframe.
        """
        if self._link is None:
            raise InputError("setpoints need an airframe: give FlightStack the path of its file")
        return self._link.tick(now)

    def status(self, now: float) -> FlightStatus:
        """Return what the nodes would report on `/diagnostics`."""
        controller = self.supervisor.status(now)
        parts = [controller]
        if self.mission:
            planner = self.mission.status(now)
            # In a certified hover, why the flight does not resume matters more than why it stopped.
            is_certified = controller.values["certified"] == "yes"
            is_hovering = self.supervisor.mode is Mode.HOVERING
            leads = is_certified and is_hovering and planner.level is Level.WARN
            parts.insert(0 if leads else 1, planner)
        if self._link and (link := self._link.status()).level is Level.ERROR:
            parts.append(link)
        parts.sort(key=lambda part: -part.level)
        whole = Status.joined(*parts)
        return FlightStatus(whole.values["mode"], whole.level, whole.message, whole.values)

    def hear(self, now: float, reading: Reading) -> None:
        """Give an estimate of any form to the controller and the planner."""
        self.supervisor.validator.hear(now, reading)
        self._map.locate(self.supervisor.validator.sample)
        if self.mission:
            self.mission.validator.hear(now, reading)

    def follow(self, now: float, plan: Plan) -> TimedPolicy:
        """Fly one given plan from the next tick on, with no planner to replace it."""
        supervisor = self.supervisor
        dt = self._scenario.system.dt
        self.mission = None
        start = supervisor.due if supervisor.validator.sample else now + TICK_OFFSET * dt
        policy = TimedPolicy(now, start, dt, plan.controller, plan.start.cov, plan.hold)
        supervisor.receive(now, encode(policy))
        return policy

    def _step_planner(self, now: float, mission: Mission, *, has_ticked: bool) -> None:
        """Run the planner, and pass the messages that the nodes would exchange."""
        supervisor = self.supervisor
        if supervisor.policy and self._reported != (mission, supervisor.policy):
            self._reported = mission, supervisor.policy
            mission.hear_policy(supervisor.policy)
        if has_ticked and supervisor.last:
            mission.hear_tick(now, supervisor.last)
        self._queries.advance(now)
        if message := mission.poll(now):
            supervisor.receive(now, encode(message))
        supervisor.flight_requested = mission.seeks_plan
        supervisor.nose.hear_look(now, mission.look)

    def _tell_link(self, now: float, link: Offboard, odometry: Odometry) -> None:
        """Give the autopilot's link the body's state. A pose takes the slope of the last poses."""
        validator = self.supervisor.validator
        if validator.slope is not None:
            odometry = replace(odometry, velocity=validator.slope, is_pose=False)
        if odometry.is_pose:
            return
        try:
            body = BodyState.from_odometry(odometry, np.zeros(3))
        except InputError as error:
            validator.drop(now, error)
        else:
            link.hear_body(now, replace(body, velocity=odometry.velocity))

    def _hear_map(self, now: float, kind: type, read: Callable[[], MapReading]) -> None:
        try:
            reading = read()
        except ValueError as error:  # Beside `InputError`, numpy's for rows of unequal length.
            self._map.refuse(kind, str(error))
        else:
            self._map.hear(now, reading)
