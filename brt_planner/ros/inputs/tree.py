"""Where a node's tree comes from: a file, the builder, or a scenario's goal alone."""

from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from std_msgs.msg import String

from brt_planner.files.scenario_reader import load_scenario
from brt_planner.problem.errors import BrtError
from brt_planner.problem.status import Level, Status
from brt_planner.ros.node import LATCHED, BrtNode
from brt_planner.tree.storage.file import load_tree
from brt_planner.tree.tree import Tree, root_alone


class TreeSource:
    """Waits for a tree file and verifies it in the background, reporting for the node meanwhile.

    A file that is refused is tried again when it changes.
    """

    def __init__(self, node: BrtNode) -> None:
        self._node = node
        self._path = node.setting("tree", "", "The tree file. If empty, the builder names it.")
        scenario = node.setting("scenario", "", "A scenario to fly in with no tree.")
        self._goal_only = (
            root_alone(load_scenario(scenario)) if scenario and not self._path else None
        )
        if not self._path and not self._goal_only:
            node.create_subscription(String, "tree", self._on_path, LATCHED)
        self._loading: Future[Tree] | None = None
        self._tried: tuple[Path, int, int] | None = None

    def poll(self) -> Tree | None:
        """Return the verified tree, once there is one."""
        if self._goal_only:
            return self._goal_only
        if self._loading is None:
            self._start_loading()
        elif self._loading.done():
            try:
                return self._loading.result()
            except BrtError as error:
                self._loading = None
                self._node.report(Status(Level.ERROR, f"refused the tree: {error}"))
        return None

    def _on_path(self, message: String) -> None:
        self._path = message.data

    def _start_loading(self) -> None:
        if not self._path:
            self._node.report(Status(Level.OK, "waiting for the builder's tree"))
            return
        path = Path(self._path).expanduser()
        try:
            stat = path.stat()
        except OSError as error:
            self._node.report(Status(Level.WARN, f"waiting for the tree {path}: {error.strerror}"))
            return
        if self._tried != (version := (path, stat.st_mtime_ns, stat.st_size)):
            self._tried = version
            self._node.report(Status(Level.OK, f"verifying the tree {path}"))
            executor = ThreadPoolExecutor(1)
            self._loading = executor.submit(load_tree, path)
            executor.shutdown(wait=False)
