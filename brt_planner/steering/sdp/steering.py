"""The paper's two semidefinite programs, with certified results.

Three shortcuts save time and change no result. A quadratic program on the means alone screens out
most infeasible problems. Decoupled axes are solved separately. Each SDP is compiled once.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.problem.errors import InputError, Reason, Refusal
from brt_planner.problem.gaussian import Array, Gaussian, covariance_ratio, max_sigma
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.bow import worst_bow
from brt_planner.steering.certificate import certify
from brt_planner.steering.controller import Controller, roll_covs, roll_means
from brt_planner.steering.lqr.means import MeanProgram
from brt_planner.steering.sdp.blocks import split, whole
from brt_planner.steering.sdp.tangents import (
    Tangents,
    least_margins,
    reference_tangents,
    tangents_at,
)
from brt_planner.steering.separation import Planes, separate

if TYPE_CHECKING:
    from brt_planner.steering.sdp.program import Program

Terminal = Literal["spectral", "loewner"]

#: Obstacles get planes out to this many metres beyond the guide's margins.
_STRAY = 2.0


def max_covar(
    scenario: Scenario,
    mean: ArrayLike,
    target: Gaussian | None = None,
    *,
    steps: int | None = None,
    terminal: Terminal = "spectral",
    shape: ArrayLike = 1.0,
    refinements: int = 0,
) -> tuple[Gaussian, Controller]:
    """MAXCOVAR: find the largest Σ_0 = t·shape that can be steered from `mean` into `target`.

    The controller serves every smaller covariance at that mean.

    Args:
        target: The goal by default.
        steps: The scenario's horizon by default.
        terminal: "spectral" asks λ_max(Σ_N) ≤ λ_min(Σ_target), "loewner" only Σ_N ⪯ Σ_target.
        shape: With the identity, t is the paper's λ_min(Σ_0).
        refinements: How often to move the tangents to the solution and solve again. Refined
            problems also give each independent axis its own t.

    Raises:
        Refusal: `INFEASIBLE`, `INACCURATE` or `NUMERICAL`.
    """
    job = Steering.of(scenario, Gaussian(mean, shape), target, steps, terminal, maximise=True)
    return job.solve(refinements, share_scale=not refinements)


def opt_steer(
    scenario: Scenario,
    start: Gaussian,
    target: Gaussian | None = None,
    *,
    steps: int | None = None,
    terminal: Terminal = "spectral",
    refinements: int = 0,
) -> Controller:
    """OPT-STEER: find the controller of least cost J from `start` into `target`.

    The arguments and errors are those of `max_covar`. `certify` gives the cost.
    """
    return Steering.of(scenario, start, target, steps, terminal).solve(refinements)[1]


@dataclass(frozen=True, eq=False)
class Steering:
    """One steering problem, with Σ_N ⪯ the target's covariance.

    Attributes:
        maximise: Whether the start's covariance is a shape to be scaled up, or is given.
        guide: Positions that say on which side to pass obstacles. By default the means of the
            minimum-effort flight through open space.
        deadline: A value of `time.monotonic`.
    """

    scenario: Scenario
    start: Gaussian
    target: Gaussian
    tangents: Tangents
    maximise: bool = False
    guide: Array | None = None
    deadline: float = np.inf

    @staticmethod
    def of(
        scenario: Scenario,
        start: Gaussian,
        target: Gaussian | None,
        steps: int | None,
        terminal: Terminal,
        maximise: bool = False,
    ) -> "Steering":
        """Check a caller's arguments, and take the tangents at the scenario's reference."""
        target = target or scenario.target
        steps = scenario.horizon if steps is None else steps
        scenario.check_size(start, "the start")
        scenario.check_size(target, "the target")
        if terminal not in ("spectral", "loewner"):
            raise InputError(f"terminal must be 'spectral' or 'loewner', not {terminal!r}")
        if not isinstance(steps, int | np.integer) or steps < 1:
            raise InputError(f"steps must be a whole number, at least 1, not {steps!r}")
        if terminal == "spectral":
            target = Gaussian(target.mean, max(np.linalg.eigvalsh(target.cov)[0], 0.0))
        return Steering(scenario, start, target, reference_tangents(scenario, steps), maximise)

    def solve(self, refinements: int = 0, share_scale: bool = False) -> tuple[Gaussian, Controller]:
        """Return the start belief and its certified controller, refined while that succeeds."""
        start, controller = self._certified(share_scale)
        for _ in range(refinements):
            covs = roll_covs(self.scenario, start.cov, controller.K)
            moved = replace(
                self,
                tangents=tangents_at(self.scenario, covs, controller.K),
                guide=controller.mean[:, self.scenario.system.position],
            )
            try:
                start, controller = moved._certified(share_scale)
            except Refusal:
                break
        return start, controller

    def _certified(self, share_scale: bool) -> tuple[Gaussian, Controller]:
        """Solve and certify. If the solution is inaccurate, try again with a wider back-off."""
        programs = self._programs(self._screen())
        try:
            start, controller = self._solve_blocks(programs, share_scale, careful=False)
            certify(self.scenario, start, controller, self.target)
        except Refusal as first:
            if first.reason in (Reason.INFEASIBLE, Reason.OUT_OF_TIME):
                raise
            start, controller = self._solve_blocks(programs, share_scale, careful=True)
            try:
                certify(self.scenario, start, controller, self.target)
            except Refusal as broken:
                message = f"the SDP's solution fails its certificate: {broken}"
                raise Refusal(Reason.INACCURATE, message) from broken
        return start, controller

    def _screen(self) -> Planes | None:
        """Refuse at once if the means alone have no solution. Return the obstacles' planes."""
        scenario = self.scenario
        ends = (self.start.mean, self.target.mean)
        margins = least_margins(scenario, self.tangents)
        means = self._exact_means
        v = means.solve(*ends, *margins)
        planes = None
        position = scenario.system.position
        if v is not None and len(scenario.scene):
            guide = self.guide
            if guide is None:
                guide = roll_means(scenario.system, ends[0], v)[:, position]
            if scenario.scene.collides(guide[:-1], guide[1:], 0.0).any():
                raise Refusal(Reason.INFEASIBLE, "an obstacle stands in the way of the means")
            sigma = max_sigma(self.tangents.state[:-1, position, position])
            planes = separate(scenario, guide, scenario.z_state * sigma + _STRAY)
            planes = replace(planes, offset=planes.offset + worst_bow(scenario, planes))
            v = means.solve(*ends, *margins, planes)
        if v is None:
            raise Refusal(Reason.INFEASIBLE, "the means cannot meet within the limits")
        return planes

    def _programs(self, planes: Planes | None) -> list["Program"]:
        """Return the SDP of each block. Planes couple the axes, and so leave one block."""
        from brt_planner.steering.sdp.program import Program  # cvxpy takes a second to import.

        scenario = self.scenario
        if planes:
            corridor = (planes, self.tangents)
            return [Program(scenario, whole(scenario), self._steps, self.maximise, corridor)]
        blocks = split(scenario, [self.start.cov, self.target.cov])
        return [self._cached(Program, block, self._steps, self.maximise) for block in blocks]

    def _solve_blocks(
        self, programs: list["Program"], share_scale: bool, careful: bool
    ) -> tuple[Gaussian, Controller]:
        """Solve each block, and assemble the start belief and the controller."""
        system = self.scenario.system
        start = self.start
        K = np.zeros((self._steps, system.m, system.n))
        v = np.zeros((self._steps, system.m))
        scales = np.ones(system.n)
        for program in programs:
            seconds = self.deadline - time.monotonic()
            if seconds <= 0:
                raise Refusal(Reason.OUT_OF_TIME, "the time budget ran out before the SDP")
            part = program.solve(start, self.target, self.tangents, careful, seconds)
            block = program.block
            K[:, block.u[:, None], block.x] = part.K
            v[:, block.u] = part.v
            scales[block.x] = max(part.scale, 0.0)
        belief = start
        if self.maximise:
            roots = np.sqrt(np.full(system.n, scales.min()) if share_scale else scales)
            belief = Gaussian(start.mean, start.cov * np.outer(roots, roots))
            if scales.min() * covariance_ratio(start.cov, self.scenario.goal.cov) < 1e-6:
                raise Refusal(Reason.INFEASIBLE, "only a start with no uncertainty would do")
        return belief, self._exact_means.controller(start.mean, self.target.mean, K, v)

    @property
    def _steps(self) -> int:
        return len(self.tangents.control)

    @property
    def _exact_means(self) -> MeanProgram:
        """The mean program with a free control at every step."""
        return self._cached(MeanProgram, self._steps, self._steps)

    def _cached(self, kind: Callable[..., Any], *shape: object) -> Any:
        """Return the scenario's program of this kind and shape, made once: compiling is slow."""
        if (kind, shape) not in self.scenario.programs:
            self.scenario.programs[kind, shape] = kind(self.scenario, *shape)
        return self.scenario.programs[kind, shape]
