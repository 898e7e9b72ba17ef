"""`brt_builder_node`: builds or finds the tree, and tells the other nodes where it is."""

import threading
import time
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from std_msgs.msg import String

from brt_planner.files.scenario_reader import load_scenario
from brt_planner.files.text import plural
from brt_planner.planning.provide import provide_tree
from brt_planner.problem.errors import Refusal
from brt_planner.problem.status import Level, Status
from brt_planner.ros.node import IDLE_SECONDS, LATCHED, BrtNode
from brt_planner.ros.rviz.preview import Preview
from brt_planner.ros.throttle import Throttle
from brt_planner.tree.growth.build import Progress
from brt_planner.tree.tree import Tree, root_alone

_LOG_SECONDS = 3.0


class BuilderNode(BrtNode):
    """Publishes the path of a finished tree on the latched topic `tree`."""

    def __init__(self) -> None:
        super().__init__("brt_builder")
        scenario = self.setting("scenario", "", "A scenario file, or the name of a shipped one.")
        path = self.setting("tree", "", "Where the tree is kept. If empty, in the cache.")
        options = {
            "method": self.choice("method", ("", "fast", "paper"), "fast (the default) or paper."),
            "nodes": self.setting("nodes", 0, "The tree's size. 0 leaves it to the scenario."),
            "jobs": self.setting("jobs", 0, "Processes to build with. 0 is every core."),
        }
        given: dict[str, Any] = {name: value for name, value in options.items() if value}
        self._publisher = self.create_publisher(String, "tree", LATCHED)
        self._preview = Preview(self)
        self._scenario = scenario
        self._cancel = threading.Event()
        self._progress: Progress | None = None
        self._log_throttle = Throttle(_LOG_SECONDS)
        self._thread = ThreadPoolExecutor(1)
        self._job: Future[tuple[Tree, Path]] | None = self._thread.submit(
            provide_tree, scenario, Path(path) if path else None, self._on_progress, **given
        )

    def poll(self) -> float:
        """Report progress, and then the result."""
        if self._job and self._job.done():
            self._report_result(self._job)
            self._job = None
        elif self._job:
            self._report_progress()
        return IDLE_SECONDS

    def close(self) -> None:
        """Interrupt the build, which keeps its nodes for the next time."""
        self._cancel.set()
        self._thread.shutdown()

    def _report_progress(self) -> None:
        if (step := self._progress) is None:
            self.report(Status(Level.OK, "looking for a stored tree"))
            return
        percent = f"{step.fraction:.0%}"
        values = {"progress": percent, "nodes": str(len(step.tree)), "note": step.note}
        self.report(Status(Level.OK, "building the tree", values))
        self._preview.show(step.tree, Status(Level.OK, f"building the tree, {percent}"))
        if self._log_throttle.allows(time.monotonic()):
            self.get_logger().info(f"{percent}, {step.note}")

    def _report_result(self, job: Future[tuple[Tree, Path]]) -> None:
        try:
            tree, path = job.result()
        except Refusal as refusal:
            failure = Status(Level.ERROR, f"no tree: {refusal}", {"reason": refusal.reason.value})
            self.report(failure)
            if self._scenario:  # A blocked goal is refused before there is any progress.
                self._preview.show(root_alone(load_scenario(self._scenario)), failure)
            return
        self._preview.close()
        self._publisher.publish(String(data=str(path)))
        verb = "built" if self._progress else "reused"
        values = {"tree": str(path), "nodes": str(len(tree))}
        size = plural(len(tree), "node")
        self.report(Status(Level.OK, f"{verb} the tree {path}, of {size}", values))

    def _on_progress(self, step: Progress) -> None:
        if self._cancel.is_set():
            raise CancelledError("the build was interrupted")
        self._progress = step
