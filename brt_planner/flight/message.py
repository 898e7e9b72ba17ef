"""The `controller` message: one flat list of numbers that holds a whole policy.

    version, kind, issued                            all that a stop has
    start, dt, n, m, T
    K (T x m x n), v (T x m), means ((T+1) x n), start covariance (n x n)
    the hold law's K (m x n), v (m), mean (n) and covariance (n x n)

Matrices are by rows. `kind` is 0 for the request to stop, 1 for a plan, 2 for the controller's own
stop, 3 for a plan that ends before unknown space and 4 for the controller's return.
"""

import math
from dataclasses import replace

import numpy as np

from brt_planner.flight.policy import ControllerMessage, Stop, TimedPolicy
from brt_planner.problem.bounds import LARGEST_VALUE
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, Gaussian
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.certificate import Certificate, certify
from brt_planner.steering.controller import Controller
from brt_planner.steering.hold import HoldLaw

VERSION = 1
_STOP, _PLAN, _BRAKE, _LEG, _RETURN = range(5)
_HEADER = 8


def encode(message: ControllerMessage) -> Array:
    """Return the numbers of a message."""
    if isinstance(message, Stop):
        return np.array([VERSION, _STOP, message.issued], float)
    law, hold = message.controller, message.hold
    steps, m, n = law.K.shape
    if message.is_plan:
        kind = _LEG if message.is_leg else _PLAN
    else:
        kind = _RETURN if message.is_return else _BRAKE
    header = np.array(
        [VERSION, kind, message.issued, message.start, message.dt, n, m, steps], float
    )
    parts = (header, law.K, law.v, law.mean, message.start_cov, hold.K, hold.v, hold.mean, hold.cov)
    return np.concatenate([part.ravel() for part in parts])


def decode(data: Array, scenario: Scenario) -> ControllerMessage:
    """Return the message that these numbers hold.

    Raises:
        InputError: It is malformed, of another version, or for another model.
    """
    if len(data) < 3:
        raise InputError("it is too short")
    if data[0] != VERSION:
        raise InputError(f"its layout has version {data[0]:g}, not {VERSION}")
    if not (np.abs(data) <= LARGEST_VALUE).all():
        raise InputError("it holds NaN, infinity or an absurd value")
    if data[1] == _STOP and len(data) == 3:
        return Stop(float(data[2]))
    if data[1] not in (_PLAN, _BRAKE, _LEG, _RETURN) or len(data) < _HEADER:
        raise InputError("it is neither a stop nor a whole policy")
    _, kind, issued, start, dt, *sizes, count = data[:_HEADER].tolist()
    system = scenario.system
    n = system.n
    m = system.m
    steps = int(count)
    if sizes != [n, m] or not math.isclose(dt, system.dt):
        raise InputError(f"it is not for this model of {n} states, {m} controls and dt {system.dt}")
    shapes = [(steps, m, n), (steps, m), (steps + 1, n), (n, n), (m, n), (m,), (n,), (n, n)]
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    if steps != count or steps < 0 or len(data) != _HEADER + ends[-1]:
        raise InputError(f"its {len(data)} numbers do not make a policy of {count:g} steps")
    parts = np.split(data[_HEADER:], ends[:-1])
    K, v, means, cov, hold_K, hold_v, hold_mean, hold_cov = map(np.reshape, parts, shapes)
    hold = HoldLaw(K=hold_K, mean=hold_mean, v=hold_v, cov=hold_cov)
    law = Controller(K, v, means)
    is_plan = kind in (_PLAN, _LEG)
    return TimedPolicy(issued, start, dt, law, cov, hold, is_plan, kind == _LEG, kind == _RETURN)


def check_hold(policy: TimedPolicy, scenario: Scenario, own: HoldLaw) -> None:
    """Raise `InputError` unless a policy is a plan that ends in the receiver's own hold law."""
    if not policy.is_plan:
        raise InputError("it is not a plan")
    hold = policy.hold
    expected = own.K, *scenario.system.nearest_rest(policy.goal)
    for given, wanted in zip((hold.K, hold.mean, hold.v), expected, strict=True):
        if not np.allclose(given, wanted, rtol=1e-6, atol=1e-6):
            raise InputError("its hold law is not this scenario's: do both nodes have one tree?")


def recertify(
    policy: TimedPolicy, scenario: Scenario, rest: tuple[float, Array] | None = None
) -> None:
    """Replay a plan against the receiver's own scenario, wherever its goal is.

    Args:
        rest: A time and the covariance then, to replay only what follows. Giving up a flight
            under way would not narrow its arrival, so the goal's covariance is then not asked for.

    Raises:
        Refusal: It fails its certificate.
    """
    time, cov = rest or (policy.start, policy.start_cov)
    controller = policy.rest(time)
    goal = Gaussian(policy.goal, LARGEST_VALUE if rest else scenario.goal.cov)
    certify(
        replace(scenario, goal=goal), Gaussian(controller.mean[0], cov), controller, recover=True
    )


def certify_part(scenario: Scenario, cov: Array, controller: Controller) -> Certificate:
    """Certify steps that begin with this covariance, wherever they end and however wide.

    Raises:
        Refusal: A chance constraint is broken. The risk budget is not asked for.
    """
    start = Gaussian(controller.mean[0], cov)
    end = Gaussian(controller.mean[-1], LARGEST_VALUE)
    return certify(scenario, start, controller, end, recover=True)
