"""The means of least cost J inside a tube, as a sparse quadratic program for OSQP."""

import numpy as np
import osqp
from scipy import sparse

from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.lqr.tubes import Tube
from brt_planner.steering.margins import Corridor

#: The means stay this far inside each limit, in its units: OSQP meets constraints only roughly.
_BACK_OFF = 5e-3


def cheapest_means(
    scenario: Scenario, start: Array, tube: Tube, corridor: Corridor | None, seconds: float
) -> Array | None:
    """Minimise Σ μᵀQμ + vᵀRv from `start` to the goal. Return v, or None if none was found.

    The unknowns are every mean (from the goal) and every control, so the work grows only in
    proportion to the steps, and a whole flight can be solved at once.
    """
    system = scenario.system
    goal = scenario.goal.mean
    steps = len(tube.K)
    A = system.A
    B = system.B
    n = system.n
    state = scenario.limits.state.bands
    control = scenario.limits.control.bands
    now = sparse.eye(steps, steps + 1)
    following = sparse.eye(steps, steps + 1, k=1)
    each = sparse.eye(steps)
    ends = sparse.eye(steps + 1, format="csr")[[0, -1]]
    fixed = np.concatenate([np.tile(A @ goal - goal, steps), start - goal, np.zeros(n)])
    rows = [
        [sparse.kron(following, np.eye(n)) - sparse.kron(now, A), sparse.kron(each, -B)],
        [sparse.kron(ends, np.eye(n)), None],
        [sparse.kron(now.tocsr()[1:], state.rows), None],
        [None, sparse.kron(each, control.rows)],
    ]
    in_state = tube.state_margin[1:-1] + _BACK_OFF
    in_control = tube.control_margin + _BACK_OFF
    lower = [fixed, state.lower - state.rows @ goal + in_state, control.lower + in_control]
    upper = [fixed, state.upper - state.rows @ goal - in_state, control.upper - in_control]
    if corridor:
        count = len(corridor.time)
        columns = n * corridor.time[:, None] + np.arange(n)
        entries = corridor.rows.ravel(), columns.ravel(), n * np.arange(count + 1)
        rows.append([sparse.csr_matrix(entries, (count, n * (steps + 1))), None])
        is_free = (corridor.time > 2) & (corridor.time < steps)  # The ends cannot move.
        lower.append(corridor.offset - corridor.rows @ goal + _BACK_OFF * is_free)
        upper.append(np.full(count, np.inf))

    low, high = (np.concatenate([part.ravel() for part in side]) for side in (lower, upper))
    if (low > high).any():
        return None
    weights = [sparse.kron(now.T @ now, scenario.Q), sparse.kron(each, scenario.R)]
    P = sparse.csc_matrix(sparse.triu(sparse.block_diag(weights)))
    constraints = sparse.csc_matrix(sparse.bmat(rows))
    P.eliminate_zeros()
    constraints.eliminate_zeros()
    solver = osqp.OSQP()
    solver.setup(
        P, np.zeros(P.shape[0]), constraints, low, high,
        eps_abs=1e-4, eps_rel=1e-6, max_iter=20_000, polishing=True, verbose=False,
        adaptive_rho_interval=50, time_limit=min(seconds, 1e6),
    )  # fmt: skip
    result = solver.solve(raise_error=False)
    if result.info.status_val != osqp.SolverStatus.OSQP_SOLVED:
        return None

    # Track the solution with the tube's own gains, so that its small residuals cannot add up.
    means, v = np.split(result.x, [n * (steps + 1)])
    means = means.reshape(-1, n) + goal
    v = v.reshape(steps, -1).copy()
    mean = start
    for k, K in enumerate(tube.K):
        v[k] += K @ (mean - means[k])
        mean = A @ mean + B @ v[k]
    return v
