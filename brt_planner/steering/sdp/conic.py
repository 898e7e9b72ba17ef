"""Solving a compiled cvxpy problem with Clarabel, keeping its kinds of failure apart."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from brt_planner.problem.errors import Reason, Refusal
from brt_planner.problem.gaussian import Array

_SETTINGS = {
    "tol_gap_abs": 1e-6,
    "tol_gap_rel": 2e-4,
    "tol_feas": 5e-7,
    "max_iter": 80,
    "max_threads": 1,
    "chordal_decomposition_enable": False,
}


def solve_for(problem: cp.Problem, variables: Sequence[cp.Variable], seconds: float) -> list[Array]:
    """Return the values of some variables at the optimum. They may be inaccurate.

    `Problem.solve` would spend as long on unpacking dual values as Clarabel does on solving.
    There is no warm start, so that a result does not depend on what was solved before it.

    Raises:
        Refusal: `INFEASIBLE`, `OUT_OF_TIME` or `NUMERICAL`.
    """
    data, chain, _ = problem.get_problem_data(cp.CLARABEL, solver_opts={})
    settings = {**_SETTINGS, "time_limit": seconds}
    try:
        result = chain.solve_via_data(problem, data, warm_start=False, solver_opts=settings)
    except BaseException as error:
        # Clarabel panics if its iterates diverge, with an exception that cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        raise Refusal(Reason.NUMERICAL, f"the SDP solver diverged: {error}") from error
    status = str(result.status)
    if status.endswith("PrimalInfeasible"):
        raise Refusal(Reason.INFEASIBLE, "the SDP is infeasible")
    if status == "MaxTime":
        raise Refusal(Reason.OUT_OF_TIME, "the time budget ran out in the SDP solver")
    if not status.endswith("Solved"):
        raise Refusal(Reason.NUMERICAL, f"the SDP solver ended with the status {status}")
    values = data[cp.settings.PARAM_PROB].split_solution(
        np.array(result.x), active_vars=[each.id for each in variables]
    )
    return [np.asarray(values[each.id]) for each in variables]
