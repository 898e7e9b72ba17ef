"""Answering queries, on a tree or on a bare scenario."""

import copy
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.guidance.endpoint_checks import check_endpoints
from brt_planner.guidance.route.direct import Proposer, direct_proposers, first_answer
from brt_planner.guidance.route.flight import Flight
from brt_planner.guidance.route.query import TOLERANCE, Query, make_query
from brt_planner.guidance.route.search import steps_to_match
from brt_planner.guidance.route.standing import check_next_stop
from brt_planner.guidance.setup import Setup
from brt_planner.planning.paper_query import through_nearest
from brt_planner.planning.plan import Plan
from brt_planner.planning.sdp_fallback import hop_by_sdp
from brt_planner.problem.errors import BrtError, InputError, Reason, Refusal
from brt_planner.problem.gaussian import Gaussian
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.tracks import Tracks
from brt_planner.steering.controller import Controller
from brt_planner.steering.hold import hold_law
from brt_planner.tree.joins import Joins
from brt_planner.tree.search import tree_proposers, tries_through_tree
from brt_planner.tree.tree import Method, Tree, root_alone

Objective = Literal["time", "cost"]

#: Seconds for the searches that are bounded by time, unless the query gives a number.
_TIME_BUDGET = 1.0


class Planner:
    """Plans from any belief to any goal. Make one, and ask it many times.

    Construction does the set-up, so that the first query is as quick as the rest. For a single
    query, `warm=False` is quicker in all: it leaves the rarer parts until a query needs them.

    Attributes:
        tree: The stored flights to the scenario's goal and sites, or None given a bare scenario.
        hold: The law that keeps the vehicle at the goal.
    """

    def __init__(self, tree: Tree | Scenario, *, warm: bool = True) -> None:
        if not isinstance(tree, Tree | Scenario):
            raise InputError(f"a planner needs a Tree or a Scenario, not {type(tree).__name__}")
        self.tree = tree if isinstance(tree, Tree) else None
        self.scenario = scenario = tree.scenario if isinstance(tree, Tree) else tree
        self.setup = Setup(scenario)
        self.setup.prepare()
        has_own_margins = self.setup.design is scenario
        self.hold = hold_law(scenario, self.setup.regulators if has_own_margins else None)
        tree = self.tree or root_alone(scenario)
        self._to_goal = Joins(tree, [0])
        self._to_sites = Joins(tree, set(tree.roots())) if len(scenario.sites) else self._to_goal
        if warm:
            self.setup.warm()
            for method in "tree", "route":
                with suppress(BrtError):  # The result is not needed, only the caches it fills.
                    self.plan(tree.nodes[-1].belief, method=method, time_budget=0)

    def in_scene(self, scenario: Scenario) -> "Planner":
        """Return a planner among other obstacles, such as those of `scenario.with_cells`.

        It is quick to make: the gains are shared, and its guidance is updated on first use and only
        where the scene has changed. The tree's edges are certified again by each query.

        Raises:
            InputError: The scenario differs from this planner's in more than its scene.
        """
        if key := self.scenario.difference_from(scenario):
            raise InputError(f"a planner for another {key} must be made anew")
        planner = copy.copy(self)
        planner.scenario = scenario
        planner.setup = Setup(scenario, self.setup)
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
        tracks: Tracks | None = None,
    ) -> Plan:
        """Return a certified plan from `start` to the goal.

        Args:
            method: "fast" hops onto the tree for its goal, and otherwise optimises a route. "tree"
                and "route" do only that. "paper" solves OPT-STEER to the nearest nodes in turn,
                for as long as that takes.
            objective: "time" asks for the earliest arrival. "cost" then solves the whole flight
                again for the least J, unless there are waypoints.
            time_budget: Seconds after which the last resort (an SDP) and the search for a lower
                cost give up. A quadrotor's query tries the SDP only if this is given.
            goal: A position to come to rest at, in place of the scenario's goal.
            waypoints: Positions to pass in order before the goal, each within `tolerance` metres.
            error_cov: The covariance of a position error that persists, in place of the scenario's.
            max_risk: The most that the whole flight may risk, in place of `risk.flight`.
            noise_scale: A factor on every noise, as in `Scenario.with_noise_scale`.
            guess: The rest of the plan being flown, from the time of `start`. If it leads to the
                same goal, it is the optimiser's first guess, and the tree must nearly match it.
            tracks: Things that move, at the time of `start`. The certificate counts them for
                `scenario.forecast.horizon` seconds.

        Raises:
            Refusal: There is no plan. Its `reason` and its message say why.
            InputError: An argument is wrong.
        """
        deadline = time.monotonic() + (_TIME_BUDGET if time_budget is None else time_budget)
        if method not in get_args(Method):
            raise InputError(f"method must be fast, tree, route or paper, not {method!r}")
        if objective not in get_args(Objective):
            raise InputError(f"objective must be time or cost, not {objective!r}")
        if time_budget is not None and not time_budget >= 0:
            raise InputError(f"time_budget must be 0 or more seconds, not {time_budget}")
        query = make_query(
            self.scenario,
            start,
            goal=goal,
            waypoints=waypoints,
            tolerance=tolerance,
            error_cov=error_cov,
            max_risk=max_risk,
            noise_scale=noise_scale,
            guess=guess,
            tracks=tracks,
        )
        if method in ("tree", "paper") and len(query.waypoints):
            raise InputError("waypoints need the method fast or route")
        if query.scenario.tracks:
            check_next_stop(self.setup, query)
        wants_sdp = time_budget is not None or not self.scenario.system.axes
        proposers = self._proposers(query, method, deadline if wants_sdp else None)
        if (flight := first_answer(query, proposers)) is None:
            raise Refusal(Reason.OUT_OF_REACH, "no hop onto the tree gives a certified flight")
        if objective == "cost" and not len(query.waypoints):
            from brt_planner.planning.min_cost import minimise_cost  # Brings OSQP.

            flight = minimise_cost(self.setup, query, flight, deadline)
        return self._as_plan(query, flight, on_tree=self._is_for_tree(query))

    def way_home(
        self,
        start: Gaussian,
        *,
        error_cov: ArrayLike | None = None,
        max_risk: float | None = None,
        noise_scale: float = 1.0,
        tracks: Tracks | None = None,
    ) -> Plan | None:
        """Return a certified plan through the tree to the quickest site or the goal, or None.

        The plan's `scenario.goal` is that place. With no tree, one hop must reach it. The arguments
        are `plan`'s.

        Raises:
            InputError: An argument is wrong.
        """
        tries = self.tries_home(
            start, error_cov=error_cov, max_risk=max_risk, noise_scale=noise_scale, tracks=tracks
        )
        return next(filter(None, tries), None)

    def tries_home(self, start: Gaussian, **options: Any) -> Iterator[Plan | None]:
        """Yield the result of each try of `way_home`. It serves the controller, and may change."""
        query = make_query(self.scenario, start, **options)
        for flight in tries_through_tree(self._to_sites, self.setup, query):
            yield self._as_plan(query, flight, on_tree=self.tree is not None) if flight else None

    def _proposers(
        self, query: Query, method: Method, deadline: float | None
    ) -> Iterator[Proposer]:
        """Yield what may answer a query, in the order in which to ask.

        Raises:
            Refusal: Nothing could answer it.
        """
        is_for_tree = self._is_for_tree(query) and not len(query.waypoints)
        by_tree = partial(tree_proposers, self._to_goal, self.setup, query)
        if method == "paper":
            check_endpoints(query, recover=False)
            yield partial(through_nearest, self._joins(query).tree)
        elif method == "tree" and not is_for_tree:
            lack = "the tree leads only to its own goal" if self.tree else "there is no tree"
            raise Refusal(Reason.OUT_OF_REACH, f"{lack}: use the method fast or route")
        elif method == "route" or not is_for_tree:
            check_endpoints(query, goal=query.scenario is not self.scenario or self.tree is None)
            yield from direct_proposers(self.setup, query)
        elif method == "tree" or not len(query.scenario.scene):
            yield from by_tree()
        else:
            # The tree goes first if it nearly matches the plan being flown, and otherwise last.
            yield from by_tree(steps_to_match(query.guess) if query.guess else np.inf)
            yield from direct_proposers(self.setup, query)
            yield from by_tree() if query.guess else ()
        if method == "fast" and deadline is not None and not len(query.waypoints):
            yield partial(hop_by_sdp, self._joins(query), self.setup, deadline)

    def _is_for_tree(self, query: Query) -> bool:
        """Whether there is a tree, and a query asks for its goal."""
        goal = query.scenario.goal
        home = self.scenario.goal
        return self.tree is not None and (goal is home or np.array_equal(goal.mean, home.mean))

    def _joins(self, query: Query) -> Joins:
        """Return the joins that lead to a query's goal: the tree's, or else the goal alone."""
        if self._is_for_tree(query):
            return self._to_goal
        return Joins(root_alone(self.scenario.with_goal(query.scenario.goal.mean)), [0])

    def _as_plan(self, query: Query, flight: Flight, *, on_tree: bool) -> Plan:
        hold = self.hold
        end = flight.scenario.goal.mean
        if not np.array_equal(end, self.scenario.goal.mean):
            hold = replace(hold, mean=end)
        if not query.is_like(self.scenario):
            hold = hold.under(flight.scenario)
        return Plan(
            start=query.start,
            controller=flight.controller,
            nodes=(flight.nodes or (0,)) if on_tree else (),
            certificate=flight.certificate,
            hold=hold,
            scenario=flight.scenario,
            waypoint_steps=flight.waypoint_steps,
            source="route" if flight.source == "tree" and not on_tree else flight.source,
            hop_steps=flight.hop_steps,
        )
