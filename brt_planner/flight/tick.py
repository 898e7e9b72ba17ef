"""What the controller gives out at each tick: a command to the vehicle, and a report."""

import math
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any

import numpy as np

from brt_planner.problem.gaussian import Array

#: With one estimate a step, a tick is due this fraction of a step after the estimate's usual time.
TICK_OFFSET = 0.3
#: A report's numbers are finite, so these two stand for an infinite and a NaN `seconds_to_site`.
_NO_RETURN = -1.0
_UNKNOWN_RETURN = -2.0


class Mode(IntEnum):
    """What the controller is doing."""

    WAITING = 0  #: No estimate has come yet. There are no commands.
    STANDBY = 1  #: Someone else flies the vehicle. Commands are zero.
    BRAKING = 2  #: There is no plan.
    HOVERING = 3  #: Braking is over.
    FLYING = 4  #: Following a plan.
    HOLDING = 5  #: A plan or a return is over, and its hold law keeps the goal.
    BLIND = 6  #: The estimate is stale or wrong. Jerk brakes by dead reckoning, and is then zero.
    RETURNING = 7  #: Flying to a site, with no planner.


@dataclass(frozen=True, eq=False)
class Command:
    """What to do until the next tick.

    Attributes:
        jerk: The control, finite and inside the limits.
        accel: The acceleration to reach one step from now. It is the integral of the jerks, so it
            includes what cancels a steady wind. None when control is handed back, or the model
            has no axes.
        heading: The heading to hold, in radians from east, or None to keep the present one.
    """

    jerk: Array
    accel: Array | None
    heading: float | None = None


@dataclass(frozen=True, eq=False)
class Tick:
    """The controller's report to the planner.

    Attributes:
        state: The state that it acted on.
        policy_start: The start time of the policy that it flies.
        noise_scale: The factor on the scenario's noise for which plans must be certified.
        is_warm: Whether its filter has had enough samples for `state` to be planned from.
        has_jumped: Whether the estimate has jumped since the last stop. It then takes no plan.
        risk_flown: The sum of the certified risks of all steps flown. It never falls.
        risk_ahead: The risk of the steps that the policy has left, before its hold.
        is_certified: Whether the policy has a certificate. A step without one adds no risk.
        is_returning: Whether a return was asked for since the last stop. It then takes no plan.
        has_fault: Whether a gross fault, and not a stale estimate alone, has handed control back.
        heading: Where the nose points: as commanded, or else as measured.
        seconds_to_site: The length of the return: infinite if there is none, NaN if not known.
        is_contested: Whether the policy will come too near a track, so that it needs a new plan.
    """

    time: float
    mode: Mode
    state: Array
    policy_start: float = 0.0
    noise_scale: float = 1.0
    is_warm: bool = True
    has_jumped: bool = False
    risk_flown: float = 0.0
    risk_ahead: float = 0.0
    is_certified: bool = True
    is_returning: bool = False
    has_fault: bool = False
    heading: float = 0.0
    seconds_to_site: float = math.nan
    is_contested: bool = False


#: The fields of a tick that follow its state in a report. Old bags are read by this order, so a
#: new field goes last.
_REPORTED = fields(Tick)[4:]


def encode_tick(tick: Tick) -> Array:
    """Return a tick's time, mode, policy's start and state, and then its other fields in order."""
    more = {field.name: getattr(tick, field.name) for field in _REPORTED}
    more["seconds_to_site"] = np.nan_to_num(
        tick.seconds_to_site, posinf=_NO_RETURN, nan=_UNKNOWN_RETURN
    )
    return np.array([tick.time, tick.mode, tick.policy_start, *tick.state, *more.values()], float)


def decode_tick(data: Array, size: int) -> Tick | None:
    """Return the tick in a report, or None if it is not one for a state of this size."""
    if len(data) != 3 + size + len(_REPORTED):
        return None
    if not np.isfinite(data).all() or data[1] not in list(Mode):
        return None
    time, mode, start = data[:3].tolist()
    more: dict[str, Any] = {
        field.name: bool(value) if field.type is bool else float(value)
        for field, value in zip(_REPORTED, data[3 + size :], strict=True)
    }
    seconds = more["seconds_to_site"]
    more["seconds_to_site"] = {_NO_RETURN: np.inf, _UNKNOWN_RETURN: np.nan}.get(seconds, seconds)
    return Tick(time, Mode(int(mode)), data[3 : 3 + size], start, **more)
