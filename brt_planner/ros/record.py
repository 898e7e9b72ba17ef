"""The topics under `record/`, which let a bag be reviewed without any other file."""

from concurrent.futures import Future, ThreadPoolExecutor

from std_msgs.msg import Float64MultiArray, String

from brt_planner.flight.controller.supervisor import Supervisor
from brt_planner.problem.live_cells import LiveCells
from brt_planner.problem.scenario import Scenario
from brt_planner.review import wire
from brt_planner.ros.messages import floats_message
from brt_planner.ros.node import LATCHED, BrtNode
from brt_planner.ros.throttle import Throttle


class SceneRecord:
    """Publishes the scenario once, and a live map's occupied cells whenever they have changed.

    Both may be large, so they are packed on a thread of their own.
    """

    def __init__(self, node: BrtNode) -> None:
        self._node = node
        self._scenario_topic = node.create_publisher(String, wire.SCENARIO, LATCHED)
        self._cells_topic = node.create_publisher(String, wire.CELLS, LATCHED)
        self._thread = ThreadPoolExecutor(1)
        self._job: Future[None] | None = None
        self._cells: LiveCells | None = None
        self._throttle = Throttle(wire.CELLS_PERIOD)

    def update(self, scenario: Scenario, cells: LiveCells) -> None:
        """Publish what is due."""
        if self._job is None:
            self._job = self._thread.submit(self._send_scenario, scenario)
        is_new = cells.occupied and cells is not self._cells
        can_send = is_new and self._job.done() and self._cells_topic.get_subscription_count()
        if can_send and self._throttle.allows(self._node.now()):
            self._cells = cells
            self._job = self._thread.submit(self._send_cells, cells)

    def close(self) -> None:
        """Stop the thread."""
        self._thread.shutdown(cancel_futures=True)

    def _send_scenario(self, scenario: Scenario) -> None:
        self._scenario_topic.publish(String(data=wire.encode_scenario(scenario)))

    def _send_cells(self, cells: LiveCells) -> None:
        self._cells_topic.publish(String(data=wire.encode_cells(cells.occupied)))


class TrackRecord:
    """Publishes the tracks that the controller holds, and one empty list when the last has gone."""

    def __init__(self, node: BrtNode) -> None:
        self._topic = node.create_publisher(Float64MultiArray, wire.TRACKS, 10)
        self._had_tracks = False

    def update(self, supervisor: Supervisor, time: float) -> None:
        """Publish the tracks of the tick at this time."""
        if not self._topic.get_subscription_count():
            return
        tracks = supervisor.map.tracks.for_tick(time, is_stepped=supervisor.validator.is_stepped)
        if tracks or self._had_tracks:
            self._topic.publish(floats_message(wire.encode_tracks(tracks)))
        self._had_tracks = bool(tracks)
