"""The keys of a scenario, with their ranges and their fixed defaults.

`scripts/write-reference` copies the comment above each key into docs/scenario-keys.md.
"""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from brt_planner.files.fields import Count, Number, Numbers, Positive, Section, Vector
from brt_planner.files.text import count
from brt_planner.problem import bounds
from brt_planner.problem.tracks import ForecastSettings


def _between(least: int, most: int) -> BeforeValidator:
    return BeforeValidator(lambda value: count(value, least, most))


class WindKeys(Section):
    #: The gusts' standard deviation in m/s²: one number, or one for each axis.
    acceleration: Vector
    #: Their correlation time, in seconds.
    time: Number


class ModelKeys(Section):
    #: 2 holds the altitude, and is the default. 3 plans it too.
    axes: Annotated[int, _between(2, 3)] | None = None
    #: Seconds in a step.
    dt: Positive = 0.1
    #: The standard deviation that a step adds to position, velocity and acceleration, by default
    #: `[0.005, 0.02, 0.1]`. Also one number for all, or one for each entry of the state.
    noise: Vector | None = None
    #: Gusts, as a Gauss-Markov acceleration.
    wind: WindKeys | None = None
    #: Seconds of first-order lag from the commanded to the delivered acceleration: the attitude
    #: loop's, less any lead that the setpoints apply.
    lag: Number = 0.0
    #: Seconds that a command takes to reach the vehicle, with any age of the odometry that its
    #: stamps do not show.
    command_delay: Number = 0.0
    #: With `B` and `D`, a general system x⁺ = A x + B u + D w, in place of `axes` and `noise`.
    A: Numbers = None
    #: Its control matrix.
    B: Numbers = None
    #: Its noise matrix, or that matrix's diagonal.
    D: Numbers = None


class GoalKeys(Section):
    #: The whole state on which every plan ends. Zeros by default.
    mean: Vector | None = None
    #: Every plan ends with a covariance inside this one, which must exceed one step's noise. By
    #: default, about twice what a plain LQR holds.
    cov: Numbers = None


class BoxKeys(Section):
    #: The least corner.
    min: Vector
    #: The greatest corner.
    max: Vector


class HalfSpaceKeys(Section):
    #: The normal of the half-space aᵀx ≤ b.
    a: Vector
    #: Its bound.
    b: Number


class LimitKeys(Section):
    #: A bound on each axis, in m/s³: one number, or one for each axis. It is 15 unless `control` is
    #: given.
    jerk: Vector | None = None
    #: A bound on each axis, in m/s², given like `jerk`.
    acceleration: Vector | None = None
    #: A bound on each axis, in m/s, given like `jerk`.
    velocity: Vector | None = None
    #: The box to stay in, by default the map's extent. With three axes, corners of two numbers
    #: leave z open.
    workspace: BoxKeys | None = None
    #: More limits on the state.
    state: list[HalfSpaceKeys] = Field(default=[], max_length=bounds.HALF_SPACES)
    #: More limits on the control.
    control: list[HalfSpaceKeys] = Field(default=[], max_length=bounds.HALF_SPACES)


class RiskKeys(Section):
    #: The chance of crossing one limit, or one obstacle's separating plane, at one step: above 0
    #: and up to 0.5.
    state: Number = 0.001
    #: Likewise, for a limit on the control.
    control: Number = 0.001
    #: The risk budget of a whole flight or mission. Without it, only the two above apply.
    flight: Number | None = None


class CircleKeys(Section):
    #: With three axes, two numbers make a column and three a sphere.
    center: Vector
    #: In metres.
    radius: Positive


class ObstacleKeys(Section):
    #: With three axes, corners of two numbers make a column.
    box: BoxKeys | None = None
    #: A disc, a column or a sphere.
    circle: CircleKeys | None = None
    #: Its corners `[[x, y], …]`. It may be concave. With three axes it is a column.
    polygon: Numbers = None


class MapKeys(Section):
    #: The path, relative to the scenario.
    file: str
    #: Of a cloud or a mesh: the side of a cell in metres, by default 0.1.
    resolution: Positive | None = None
    #: Of a cloud or a mesh: metres in the file's unit, by default 1.
    scale: Positive | None = None
    #: Of a cloud or a mesh: `[x, y, z]` or `[x, y, z, roll, pitch, yaw]` of its frame in the world,
    #: in metres and radians, as in a URDF.
    pose: Vector | None = None
    #: Of a 3D map with two axes: `[lowest, highest]`. What lies in this band blocks its column.
    heights: Vector | None = None
    #: Of an OctoMap: `blocked`, the default, or `free`.
    unknown: Literal["blocked", "free"] | None = None


class CostKeys(Section):
    #: The weight of the state in the cost J.
    Q: Numbers = 1.0
    #: The weight of the control, which must be positive definite.
    R: Numbers = 1.0


class ReferenceKeys(Section):
    #: Σ_r, where the paper's method takes its tangents. By default it follows from the limits.
    state_cov: Numbers = None
    #: Y_r, likewise.
    control_cov: Numbers = None


class EstimatorKeys(Section):
    #: Standard deviations of the measured `[position]`, `[position, velocity]` or `[position,
    #: velocity, acceleration]`. The last two may also give each axis its own. With `[position]` no
    #: twist is read.
    measurement_noise: Vector | None = None
    #: With `measurement_cov`, any measurement y = C x + noise, in place of `measurement_noise`.
    C: Numbers = None
    #: The covariance of that noise.
    measurement_cov: Numbers = None
    #: Seconds by which a measurement is old when it is used.
    delay: Number = 0.0


class TreeKeys(Section):
    #: The size, root included. By default the tree grows until it covers the free space, or to 100
    #: nodes in open space.
    nodes: Annotated[int, _between(1, bounds.NODES)] | None = None
    #: The same scenario and seed give the same tree, on the same kind of processor.
    seed: Annotated[int, _between(0, bounds.SEED)] = 0
    #: Half-widths of the box that a child's mean is drawn from. Giving it makes the tree grow as in
    #: the paper.
    sample_radius: Vector | None = None
    #: Half-widths, about the goal, of the box whose samples choose the node to expand.
    region: Vector | None = None
    #: From 1 to 100: the factor on the noise that the branches leave room for. By default 1.6, or 1
    #: for a tree that grows as in the paper.
    noise_scale: Number | None = None


class ForecastKeys(Section):
    #: The deviation of a moving thing's velocity from a straight line's, in m/s.
    velocity: Number = ForecastSettings.velocity
    #: The deviation of its acceleration, in m/s².
    acceleration: Number = ForecastSettings.acceleration
    #: The seconds, from the start of a flight, for which its certificate counts tracks.
    horizon: Number = ForecastSettings.horizon


class ScenarioKeys(Section):
    #: The vehicle.
    model: ModelKeys = ModelKeys()
    #: Steps in one edge of the tree: at least 3 for the quadrotor.
    horizon: Count = 20
    #: Where plans end.
    goal: GoalKeys = GoalKeys()
    #: Places to return to besides the goal, as a list of positions.
    sites: list[Vector] = Field(default=[], max_length=bounds.SITES)
    #: Bounds on the state and the control.
    limits: LimitKeys = LimitKeys()
    #: How likely it may be to cross a limit or touch an obstacle.
    risk: RiskKeys = RiskKeys()
    #: The clearance to keep from obstacles and from the workspace's faces, in metres.
    vehicle_radius: Number = 0.0
    #: A list, in which each entry has one of the three shapes below.
    obstacles: list[ObstacleKeys] = Field(default=[], max_length=bounds.OBSTACLES)
    #: A file's path, or a section with the keys below.
    map: Any = None
    #: A 3D map's cells, as a tree file keeps them. It is not written by hand.
    voxels: list[Any] = Field(default=[], max_length=bounds.STATE_SIZE)
    #: The weights of `--objective cost` and of OPT-STEER.
    cost: CostKeys = CostKeys()
    #: For the paper's SDPs alone.
    reference: ReferenceKeys = ReferenceKeys()
    #: What is measured. Without it the state is known exactly.
    estimator: EstimatorKeys = EstimatorKeys()
    #: The covariance (axes × axes) of a position error that persists and that feedback cannot see,
    #: such as drift or a GNSS offset.
    error_cov: Numbers = 0.0
    #: How things that move stray from a straight line. The defaults suit people who walk.
    forecast: ForecastKeys = ForecastKeys()
    #: How the tree is built.
    tree: TreeKeys = TreeKeys()
