"""Which goal the vehicle is bound for, and the background work that gets a tree for it."""

import os
import threading
from concurrent.futures import Executor, Future

from brt_planner.planning.goals import completed, tree_at_hand
from brt_planner.planning.planner import Planner
from brt_planner.problem.errors import BrtError, Refusal
from brt_planner.problem.gaussian import Array
from brt_planner.tree.growth.build import Progress
from brt_planner.tree.tree import Tree


class Cancelled(BrtError):
    """A build was stopped because its tree is no longer wanted."""


class GoalTrees:
    """Holds the planner for the present goal, and replaces it when a new goal's tree is ready.

    A goal that is refused changes nothing: the one before it stands.

    Attributes:
        refusal: Why the latest goal was refused, until there is another.
    """

    def __init__(self, planner: Planner, executor: Executor) -> None:
        self.planner = planner
        self._is_build, self._progress = False, ""
        self.refusal = ""
        self._first = self._settled = planner
        self._tried: Planner | None = None
        self._executor = executor
        self._job: Future[Planner] | None = None
        self._cancel = threading.Event()

    @property
    def is_busy(self) -> bool:
        """Whether a tree is being looked for or built."""
        return self._job is not None

    @property
    def building(self) -> str:
        """Words on the build that the vehicle is waiting for, or ''."""
        return self._progress if self._job and self._is_build else ""

    def request(self, goal: Array) -> None:
        """Begin to look for a tree for this goal, in place of any that is still awaited."""
        self.cancel()
        self.refusal = ""
        self._job, self._is_build = self._executor.submit(self._find, goal), False

    def complete(self) -> bool:
        """Begin to build the rest of a tree that did not serve. Return False if it has no rest."""
        tree = self.planner.tree
        if self._job or not tree or tree.recipe.finished or self.planner is self._tried:
            return False
        self._tried = self.planner  # Building the same tree again would end the same way.
        self._is_build, self._progress, self._cancel = True, "starting", threading.Event()
        self._job = self._executor.submit(self._build, tree, self._cancel)
        return True

    def confirm(self) -> None:
        """Note that the present goal has had a plan, and so is the one to fall back on."""
        self._settled = self.planner

    def refuse(self, error: BrtError) -> None:
        """Report a goal that cannot be taken."""
        code = f" ({error.reason.value})" if isinstance(error, Refusal) else ""
        self.refusal = f"refused the goal{code}: {error}"

    def give_up(self, error: BrtError) -> bool:
        """Refuse a goal that never had a plan. Return False if the present one has had one."""
        if self.planner is self._settled:
            return False
        self.planner = self._settled
        self.refuse(error)
        return True

    def poll(self) -> None:
        """Take the result of finished work."""
        if self._job is None or not self._job.done():
            return
        job, self._job = self._job, None
        try:
            self.planner = job.result()
        except BrtError as error:
            if not (self._is_build and self.give_up(error)):
                self.refuse(error)

    def cancel(self) -> None:
        """Stop the work in hand. A build keeps its nodes in the cache."""
        self._cancel.set()
        if self._job:
            self._job.cancel()
            self._tried = None
        self._job = None

    def _find(self, goal: Array) -> Planner:
        known = (self.planner, self._settled, self._first)
        present, *others = (each.tree for each in known if each.tree)
        tree = tree_at_hand(present, goal, *others)
        return next((each for each in known if each.tree is tree), None) or Planner(tree)

    def _build(self, tree: Tree, cancel: threading.Event) -> Planner:
        def progress(step: Progress) -> None:
            if cancel.is_set():
                raise Cancelled("the build was cancelled")
            self._progress = f"{step.fraction:.0%}, {step.note}"

        # One core is left to the controller.
        return Planner(completed(tree, progress, jobs=max((os.cpu_count() or 1) - 1, 1)))
