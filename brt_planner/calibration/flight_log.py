"""A recorded flight, cut into unbroken segments with one measurement for each command."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from brt_planner.estimation.observer import carried_on, to_model
from brt_planner.estimation.validator import EstimateSettings, EstimateValidator, Reading
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.system import LinearSystem

#: A position this many metres from where the last velocity led is a reset, and not noise.
_RESET = 1.0


@dataclass(frozen=True, eq=False)
class JerkCommand:
    """A jerk command. None where the vehicle did not obey the controller."""

    jerk: Array | None


Event = tuple[float, Reading | JerkCommand]


@dataclass(frozen=True, eq=False)
class Segment:
    """T consecutive ticks. The measured groups are position, velocity and perhaps acceleration.

    Attributes:
        jerks: The command given at each tick (T x axes).
        measured: The reading in the model's coordinates, for no acceleration (T x groups x axes).
        sensitivity: What each m/s² of unmeasured acceleration adds to that reading (T x groups).
    """

    jerks: Array
    measured: Array
    sensitivity: Array


def segments(
    events: Iterable[Event], scenario: Scenario, settings: EstimateSettings | None = None
) -> Iterator[Segment]:
    """Replay events in order through the controller's own validator, and yield what it would see.

    A missed tick, a missing or bad estimate and a reset of the position each end a segment.
    """
    system = scenario.system
    validator = EstimateValidator(scenario, settings)
    rows: list[tuple[Array, Array, Array]] = []
    last, used = -np.inf, None
    for now, event in events:
        if not isinstance(event, JerkCommand):
            validator.hear(now, event)
            continue
        sample, row = validator.sample, None
        obeyed = event.jerk is not None and np.isfinite(event.jerk).all()
        if (
            obeyed
            and sample
            and sample is not used
            and validator.is_fresh(now)
            and validator.is_settled
        ):
            values = sample.values.reshape(-1, system.axes)
            sensitivity = np.zeros(len(values))
            if not validator.is_stepped:
                jerk = rows[-1][0] if rows else np.zeros(system.axes)
                values, sensitivity = _in_model(values, now - sample.time, jerk, system)
            row = np.asarray(event.jerk)[: system.axes], values, sensitivity
        on_time = abs(now - last - system.dt) < system.dt / 2
        if rows and not (row and on_time and _follows(rows[-1][1], row[1], system.dt)):
            yield Segment(*map(np.array, zip(*rows, strict=True)))
            rows = []
        if row:
            rows.append(row)
        last, used = now, sample
    if rows:
        yield Segment(*map(np.array, zip(*rows, strict=True)))


def _follows(before: Array, after: Array, dt: float) -> bool:
    moved = after[0] - before[0] - dt * before[1]
    return before.shape == after.shape and bool(np.abs(moved).max() < _RESET)


def _in_model(values: Array, age: float, jerk: Array, system: LinearSystem) -> tuple[Array, Array]:
    """Move a real vehicle's sample on to the tick, and into the model's coordinates."""

    def reading(state: Array) -> Array:
        return to_model(carried_on(state.ravel(), jerk, age), system).reshape(3, -1)[: len(values)]

    if len(values) == 3:
        return reading(values), np.zeros(3)
    # The unmeasured acceleration is that of the tick, so the sample's was less by jerk·age.
    level, pushed = (reading(np.vstack([values, accel - jerk * age])) for accel in (0.0, 1.0))
    return level, (pushed - level)[:, 0]
