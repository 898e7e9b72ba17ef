"""Answering queries, on a tree or on a bare scenario."""

import copy
import time
from contextlib import suppress
from dataclasses import fields, replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.guidance.endpoint_checks import check_goal, check_start, check_waypoints
from brt_planner.guidance.route.flight import Flight
from brt_planner.guidance.route.query import TOLERANCE, Query, make_query
from brt_planner.guidance.route.search import RouteSearch
from brt_planner.guidance.setup import Setup
from brt_planner.planning.paper_query import through_nearest
from brt_planner.planning.plan import Plan
from brt_planner.planning.sdp_fallback import connect_by_sdp
from brt_planner.problem.errors import InputError, Refusal
from brt_planner.problem.gaussian import Gaussian
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.controller import Controller
from brt_planner.steering.hold import hold_law
from brt_planner.steering.recovery import recovery_allowance
from brt_planner.tree.connector import Connection, TreeConnector
from brt_planner.tree.tree import Method, Tree, root_alone

Objective = Literal["time", "cost"]
_METHODS, _OBJECTIVES = get_args(Method), get_args(Objective)

#: Seconds for the searches that are bounded by time, unless the query gives a number.
TIME_BUDGET = 1.0
#: Hops onto the tree that are tried where the roadmap has no flight. More would slow refusals.
_FALLBACK_TRIES = 3


class Planner:
    """Plans from any belief to any goal. Make one, and ask it many times.

    Construction does the set-up, so that the first query is as quick as the rest.

    Attributes:
        tree: The way home to the scenario's goal, or None given a bare scenario.
    """

    def __init__(self, tree: Tree | Scenario) -> None:
        if not isinstance(tree, Tree | Scenario):
            raise InputError(f"a planner needs a Tree or a Scenario, not {type(tree).__name__}")
        self.tree = tree if isinstance(tree, Tree) else None
        self.scenario = scenario = tree.scenario if isinstance(tree, Tree) else tree
        self.setup, self._hold = Setup(scenario), hold_law(scenario)
        self._home = TreeConnector(self.tree or root_alone(scenario), self.setup)
        self.setup.warm()
        start = self._home.tree.nodes[-1].belief
        with suppress(Refusal):  # Only the work matters.
            self.way_home(start)
            self.plan(start, time_budget=0)

    def in_scene(self, scenario: Scenario) -> "Planner":
        """Return a planner among other obstacles, such as those of `scenario.with_cells`.

        It is quick to make: the gains are shared, and its guidance is updated on first use and only
        where the scene has changed. Its tree's edges are mere candidates in the new scene.

        Raises:
            InputError: The scenario differs from this planner's in more than its scene.
        """
        own = self.scenario
        for name in (each.name for each in fields(own) if each.name != "scene"):
            mine, theirs = getattr(own, name), getattr(scenario, name)
            if not (mine is theirs or np.array_equal(mine, theirs)):
                raise InputError(f"a planner for another {name} must be made anew")
        planner = copy.copy(self)
        planner.scenario, planner.setup = scenario, self.setup.in_scene(scenario)
        planner._home = TreeConnector(replace(self._home.tree, scenario=scenario), planner.setup)
        vars(planner._home)["joins"] = self._home.joins
        return planner

    def plan(
        self,
        start: Gaussian,
        *,
        method: Method = "fast",
        objective: Objective = "time",
        time_budget: float | None = None,
        goal: ArrayLike | None = None,
        waypoints: ArrayLike | None = None,
        tolerance: float = TOLERANCE,
        error_cov: ArrayLike | None = None,
        max_risk: float | None = None,
        noise_scale: float = 1.0,
        guess: Controller | None = None,
    ) -> Plan:
        """Return a certified plan from `start` to the goal.

        Args:
            method: "fast" optimises the flight under LQR gains. "paper" solves OPT-STEER to the
                nearest nodes in turn, for as long as that takes.
            objective: "time" asks for the earliest arrival. "cost" then solves the whole flight
                again for the least J, unless there are waypoints.
            time_budget: Seconds after which the last resort (an SDP) and the search for a lower
                cost give up. A quadrotor's query tries the SDP only if this is given.
            goal: A position to come to rest at, in place of the scenario's goal.
            waypoints: Positions to pass in order before the goal, each within `tolerance` metres.
            error_cov: The covariance of a position error that persists, in place of the scenario's.
            max_risk: The most that the whole flight may risk, in place of `risk.flight`.
            noise_scale: A factor on every noise, as in `Scenario.with_noise_scale`.
            guess: The rest of the plan being flown, from the time of `start`. It is the first
                guess and a candidate, if it leads to the same goal.

        Raises:
            Refusal: There is no plan. Its `reason` and its message say why.
            InputError: An argument is wrong.
        """
        deadline = time.monotonic() + (TIME_BUDGET if time_budget is None else time_budget)
        if method not in _METHODS:
            raise InputError(f"method must be fast, tree, route or paper, not {method!r}")
        if objective not in _OBJECTIVES:
            raise InputError(f"objective must be time or cost, not {objective!r}")
        if time_budget is not None and not time_budget >= 0:
            raise InputError(f"time_budget must be 0 or more seconds, not {time_budget}")
        query = make_query(
            self.scenario, start, goal=goal, waypoints=waypoints, tolerance=tolerance,
            error_cov=error_cov, max_risk=max_risk, noise_scale=noise_scale, guess=guess,
        )  # fmt: skip
        if method == "paper" and len(query.waypoints):
            raise InputError("waypoints need the fast method")
        check_start(query.scenario, start, recover=method != "paper")
        if query.scenario is not self.scenario or self.tree is None:
            check_goal(query.scenario)
        check_waypoints(query.scenario, query.waypoints)
        if method == "paper":
            tree = replace(self._connector(query).tree, scenario=query.scenario)
            flight = _flight(query.scenario, through_nearest(tree, start))
        else:
            wants_sdp = time_budget is not None or not self.scenario.system.axes
            flight = self._search(query, deadline if wants_sdp else None)
        if objective == "cost" and not len(query.waypoints):
            from brt_planner.planning.min_cost import minimise_cost  # Brings OSQP.

            flight = minimise_cost(self.setup.library, query, flight, deadline)
        return self._plan(query, flight)

    def way_home(
        self,
        start: Gaussian,
        *,
        error_cov: ArrayLike | None = None,
        max_risk: float | None = None,
        noise_scale: float = 1.0,
    ) -> Plan | None:
        """Return a certified plan to the scenario's goal through the tree, or None.

        It takes one hop onto the stored edges, so it is quicker to find than `plan`'s flight and
        slower to fly. With no tree, that hop must reach the goal. The arguments are `plan`'s.

        Raises:
            InputError: An argument is wrong.
        """
        query = make_query(
            self.scenario, start, error_cov=error_cov, max_risk=max_risk, noise_scale=noise_scale
        )
        try:
            check_start(query.scenario, start)
        except Refusal:
            return None
        connection = self._home.connect(start, query.scenario, noise_scale)
        return self._plan(query, _flight(query.scenario, connection)) if connection else None

    def _search(self, query: Query, deadline: float | None) -> Flight:
        """Try a hop, the roadmap, the tree and the SDP, each for the queries that it can serve."""
        scenario, start = query.scenario, query.start
        axes, is_open, direct = (
            scenario.system.axes,
            not len(scenario.scene),
            not len(query.waypoints),
        )
        # A hop is made for the margins of the planner's own scenario, and keeps every limit.
        plain = query.is_like(self.scenario) and not recovery_allowance(scenario, start, 0).any()
        # In open space one hop is the quickest flight already, unless a budget must be fitted.
        hop_first = direct and is_open and (not axes or (plain and not scenario.risk_flight))
        if hop_first and (flight := self._hop(query)):
            return flight
        refusal, by_tree = None, plain and self.tree is not None and self._is_home(query)
        if axes:
            search = RouteSearch(self.setup, query)
            try:
                return search.run()
            except Refusal as error:
                refusal, by_tree = error, by_tree and search.is_near_miss
        if direct and not hop_first and (is_open or by_tree) and (flight := self._hop(query)):
            return flight
        if direct and deadline is not None:
            connector = self._connector(query)
            return _flight(
                query.scenario, connect_by_sdp(connector, scenario, start, deadline, refusal)
            )
        assert refusal is not None
        raise refusal

    def _hop(self, query: Query) -> Flight | None:
        connector, scale = self._connector(query), query.noise_scale
        found = connector.connect(query.start, query.scenario, scale, _FALLBACK_TRIES)
        return _flight(query.scenario, found) if found else None

    def _connector(self, query: Query) -> TreeConnector:
        if self._is_home(query):
            return self._home
        return TreeConnector(
            root_alone(self.scenario.with_goal(query.scenario.goal.mean)), self.setup
        )

    def _is_home(self, query: Query) -> bool:
        goal, home = query.scenario.goal, self.scenario.goal
        return goal is home or bool(np.array_equal(goal.mean, home.mean))

    def _plan(self, query: Query, flight: Flight) -> Plan:
        hold, nodes = self._hold, (flight.nodes or (0,)) if self.tree else ()
        if not self._is_home(query):
            hold, nodes = replace(hold, mean=query.scenario.goal.mean), ()
        return Plan(
            query.start,
            flight.controller,
            nodes,
            flight.certificate,
            hold,
            query.scenario,
            flight.waypoint_steps,
            flight.source,
            flight.hop_steps,
        )


def _flight(scenario: Scenario, connection: Connection) -> Flight:
    return Flight(
        scenario,
        connection.controller,
        connection.certificate,
        len(connection.hop),
        (),
        connection.nodes,
        "tree",
    )
