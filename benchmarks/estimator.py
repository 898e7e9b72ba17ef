"""Promised against observed figures with a Kalman filter in the loop.

One plan accounts for the filter's error. The other takes the estimate for the true state.
Run as `python -m benchmarks.estimator`.
"""

from dataclasses import replace

from brt_planner.cli.results import observed, promise_table, promised
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.planning.plan import Plan
from brt_planner.planning.planner import Planner
from brt_planner.problem.gaussian import Gaussian
from brt_planner.problem.scenario import Scenario
from brt_planner.sim.monte_carlo import simulate
from brt_planner.tree.tree import Tree, root_of

FLIGHTS = 100_000
EXACT_STATE = {
    "model": {"axes": 2, "dt": 0.1, "noise": [0.005, 0.02, 0.1]},
    "goal": {"cov": [0.05, 0.05, 0.1, 0.1, 0.5, 0.5]},
    "limits": {"jerk": 15, "acceleration": 4, "velocity": 3},
    "risk": {"state": 0.01, "control": 0.01},
}
ESTIMATOR = {"measurement_noise": [0.15, 0.3]}
#: The true state at the start of both flights.
START = Gaussian([12, -8, 0, 0, 0, 0], [0.04, 0.04, 0.06, 0.06, 0.2, 0.2])


def plans_with_and_without_the_error() -> tuple[Scenario, Plan, Plan]:
    """Return the true scenario, a plan made for it and a plan that ignores its estimator."""
    scenario = scenario_from_document({**EXACT_STATE, "estimator": ESTIMATOR})
    estimate = Gaussian(START.mean, START.cov - scenario.error_cov)
    aware, naive = (
        Planner(Tree(assumed, (root_of(assumed),))).plan(start)
        for assumed, start in ((scenario, estimate), (scenario_from_document(EXACT_STATE), START))
    )
    return scenario, aware, replace(naive, start=estimate)


def main() -> None:
    scenario, aware, naive = plans_with_and_without_the_error()
    for name, plan in (("accounted for", aware), ("ignored", naive)):
        report = simulate(scenario, plan, FLIGHTS)
        print(f"\nThe error {name}: {FLIGHTS} flights of {len(plan.controller)} steps")
        columns = {"promised": promised(scenario, plan), "observed": observed(scenario, report)}
        print(promise_table(columns))


if __name__ == "__main__":
    main()
