"""Answering queries on one tree."""

import time
from contextlib import suppress
from functools import cached_property
from typing import Literal, get_args

from brt_planner.guidance.distance_field import clearance_of
from brt_planner.planning.paper_query import through_nearest
from brt_planner.planning.plan import Plan
from brt_planner.planning.sdp_fallback import last_resort
from brt_planner.problem.errors import InputError, Refusal
from brt_planner.problem.gaussian import Gaussian
from brt_planner.steering.hold import hold_law
from brt_planner.steering.lqr.library import library_of
from brt_planner.tree.connector import TreeConnector
from brt_planner.tree.endpoint_checks import check_start
from brt_planner.tree.tree import Method, Tree

Objective = Literal["time", "cost"]

TIME_BUDGET = 1.0


class Planner:
    """Plans from any belief to a tree's goal. Make one, and ask it many times.

    Construction fills the caches, so that the first query is as quick as the rest.
    """

    def __init__(self, tree: Tree) -> None:
        self.tree, scenario = tree, tree.scenario
        self._hold = hold_law(scenario)
        library_of(scenario).warm()
        if len(scenario.scene):
            clearance_of(scenario).enclosed(scenario.goal.mean[: scenario.system.axes])
        with suppress(Refusal):  # Only the work matters.
            self.plan(tree.nodes[-1].belief, time_budget=0)

    @cached_property
    def _connector(self) -> TreeConnector:
        return TreeConnector(self.tree)

    def plan(
        self,
        start: Gaussian,
        *,
        method: Method = "fast",
        objective: Objective = "time",
        time_budget: float = TIME_BUDGET,
    ) -> Plan:
        """Return a certified plan from `start` to the goal.

        Args:
            method: "fast" hops with the gain library. "paper" solves OPT-STEER to the nearest
                nodes in turn, for as long as that takes.
            objective: "time" asks for the earliest arrival. "cost" then solves the whole flight
                again for the least J.
            time_budget: Seconds after which the last resort (an SDP) and the search for a lower
                cost give up. The gain library is always tried.

        Raises:
            Refusal: There is no plan. Its `reason` and its message say why.
            InputError: An argument is wrong.
        """
        deadline, tree = time.monotonic() + time_budget, self.tree
        if method not in _METHODS:
            raise InputError(f"method must be fast or paper, not {method!r}")
        if objective not in _OBJECTIVES:
            raise InputError(f"objective must be time or cost, not {objective!r}")
        if not time_budget >= 0:
            raise InputError(f"time_budget must be 0 or more seconds, not {time_budget}")
        tree.scenario.check_size(start, "the start's mean")
        check_start(tree.scenario, start)
        if method == "paper":
            flight = through_nearest(tree, start)
        else:
            flight = self._connector.flight(start) or last_resort(self._connector, start, deadline)
        if objective == "cost":
            from brt_planner.planning.min_cost import cheapen  # Brings OSQP.

            flight = cheapen(tree, start, flight, deadline)
        return Plan(start, flight.controller, flight.nodes, flight.certificate, self._hold)


_METHODS, _OBJECTIVES = get_args(Method), get_args(Objective)
