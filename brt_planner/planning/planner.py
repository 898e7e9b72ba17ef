"""Answering queries on one tree."""

import time
from contextlib import suppress
from typing import Literal, get_args

from brt_planner.guidance.setup import Setup
from brt_planner.planning.paper_query import through_nearest
from brt_planner.planning.plan import Plan
from brt_planner.planning.sdp_fallback import connect_by_sdp
from brt_planner.problem.errors import InputError, Refusal
from brt_planner.problem.gaussian import Gaussian
from brt_planner.steering.hold import hold_law
from brt_planner.tree.connector import TreeConnector
from brt_planner.tree.endpoint_checks import check_start
from brt_planner.tree.tree import Method, Tree

Objective = Literal["time", "cost"]

TIME_BUDGET = 1.0


class Planner:
    """Plans from any belief to a tree's goal. Make one, and ask it many times.

    Construction does the set-up, so that the first query is as quick as the rest.
    """

    def __init__(self, tree: Tree) -> None:
        self.tree, scenario = tree, tree.scenario
        setup, goal = Setup(scenario), scenario.goal.mean[scenario.system.position]
        self._connector = TreeConnector(tree, setup)
        self._hold = hold_law(scenario, setup.regulators)
        setup.library.warm()
        if len(scenario.scene):
            setup.field.enclosed(goal, goal)
        with suppress(Refusal):  # Only the work matters.
            self.plan(tree.nodes[-1].belief, time_budget=0)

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
        deadline, tree, connector = time.monotonic() + time_budget, self.tree, self._connector
        if method not in get_args(Method):
            raise InputError(f"method must be fast or paper, not {method!r}")
        if objective not in get_args(Objective):
            raise InputError(f"objective must be time or cost, not {objective!r}")
        if not time_budget >= 0:
            raise InputError(f"time_budget must be 0 or more seconds, not {time_budget}")
        tree.scenario.check_size(start, "the start's mean")
        check_start(tree.scenario, start)
        if method == "paper":
            flight = through_nearest(tree, start)
        else:
            flight = connector.connect(start) or connect_by_sdp(connector, start, deadline)
        if objective == "cost":
            from brt_planner.planning.min_cost import minimise_cost  # Brings OSQP.

            flight = minimise_cost(connector, start, flight, deadline)
        return Plan(start, flight.controller, flight.nodes, flight.certificate, self._hold)
