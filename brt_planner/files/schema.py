"""The keys of a scenario, with their ranges and their fixed defaults."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from brt_planner.files.fields import Count, Number, Numbers, Positive, Section, Vector
from brt_planner.files.text import count
from brt_planner.problem import bounds
from brt_planner.problem.tracks import ForecastSettings


def _between(least: int, most: int) -> BeforeValidator:
    return BeforeValidator(lambda value: count(value, least, most))


class WindKeys(Section):
    acceleration: Vector
    time: Number


class ModelKeys(Section):
    axes: Annotated[int, _between(2, 3)] | None = None
    dt: Positive = 0.1
    noise: Vector | None = None
    wind: WindKeys | None = None
    lag: Number = 0.0
    command_delay: Number = 0.0
    A: Numbers = None
    B: Numbers = None
    D: Numbers = None


class GoalKeys(Section):
    mean: Vector | None = None
    cov: Numbers = None


class BoxKeys(Section):
    min: Vector
    max: Vector


class HalfSpaceKeys(Section):
    a: Vector
    b: Number


class LimitKeys(Section):
    jerk: Vector | None = None
    acceleration: Vector | None = None
    velocity: Vector | None = None
    workspace: BoxKeys | None = None
    state: list[HalfSpaceKeys] = Field(default=[], max_length=bounds.HALF_SPACES)
    control: list[HalfSpaceKeys] = Field(default=[], max_length=bounds.HALF_SPACES)


class RiskKeys(Section):
    state: Number = 0.001
    control: Number = 0.001
    flight: Number | None = None


class CircleKeys(Section):
    center: Vector
    radius: Positive


class ObstacleKeys(Section):
    box: BoxKeys | None = None
    circle: CircleKeys | None = None
    polygon: Numbers = None


class MapKeys(Section):
    file: str
    resolution: Positive | None = None
    scale: Positive | None = None
    pose: Vector | None = None
    heights: Vector | None = None
    unknown: Literal["blocked", "free"] | None = None


class CostKeys(Section):
    Q: Numbers = 1.0
    R: Numbers = 1.0


class ReferenceKeys(Section):
    state_cov: Numbers = None
    control_cov: Numbers = None


class EstimatorKeys(Section):
    measurement_noise: Vector | None = None
    C: Numbers = None
    measurement_cov: Numbers = None
    delay: Number = 0.0


class TreeKeys(Section):
    nodes: Annotated[int, _between(1, bounds.NODES)] | None = None
    seed: Annotated[int, _between(0, bounds.SEED)] = 0
    sample_radius: Vector | None = None
    region: Vector | None = None
    noise_scale: Number | None = None


class ForecastKeys(Section):
    velocity: Number = ForecastSettings.velocity
    acceleration: Number = ForecastSettings.acceleration
    horizon: Number = ForecastSettings.horizon


class ScenarioKeys(Section):
    model: ModelKeys = ModelKeys()
    horizon: Count = 20
    goal: GoalKeys = GoalKeys()
    sites: list[Vector] = Field(default=[], max_length=bounds.SITES)
    limits: LimitKeys = LimitKeys()
    risk: RiskKeys = RiskKeys()
    vehicle_radius: Number = 0.0
    obstacles: list[ObstacleKeys] = Field(default=[], max_length=bounds.OBSTACLES)
    map: Any = None
    voxels: list[Any] = Field(default=[], max_length=bounds.STATE_SIZE)
    cost: CostKeys = CostKeys()
    reference: ReferenceKeys = ReferenceKeys()
    estimator: EstimatorKeys = EstimatorKeys()
    error_cov: Numbers = 0.0
    forecast: ForecastKeys = ForecastKeys()
    tree: TreeKeys = TreeKeys()
