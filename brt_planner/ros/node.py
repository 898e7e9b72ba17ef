"""What every node shares: parameters, time, diagnostics and a clean exit."""

import re
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar, cast

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

from brt_planner.files.text import number
from brt_planner.problem.errors import BrtError, InputError
from brt_planner.problem.status import Level, Status

#: The last message is kept for those who subscribe later.
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
#: A subscription that matches reliable and best-effort publishers alike, and never queues.
ANY_SOURCE = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
#: The longest that a node sleeps, in seconds.
IDLE_SECONDS = 0.05
#: The least seconds between two rounds of callbacks, so that a 1 kHz topic cannot fill a core.
_SHORTEST_ROUND = 0.002

_Value = TypeVar("_Value", bool, int, float, str, tuple[float, ...])


class BrtNode(Node):
    """A node that reads parameters leniently and reports on `/diagnostics`."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._status: Status | None = None
        self._gist: tuple[Level, str] | None = None
        self._reported = 0.0

    def setting(self, name: str, default: _Value, description: str) -> _Value:
        """Declare a parameter that is read once, and return it as the type of its default.

        An integer will do for a float, and one number or text such as "1, 2.5" for a list.

        Raises:
            InputError: The value given is not of that kind.
        """
        descriptor = ParameterDescriptor(
            description=description, dynamic_typing=True, read_only=True
        )
        shown = (list(default) or "") if isinstance(default, tuple) else default
        value: object = self.declare_parameter(name, shown, descriptor).value
        try:
            return default if value is None else cast(_Value, _converted(value, type(default)))
        except InputError as error:
            raise InputError(f"the parameter '{name}' {error}") from error

    def now(self) -> float:
        """Return the node's time in seconds: simulated time if `use_sim_time` is set."""
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def poll(self) -> float:
        """Do what is due, and return the seconds until more is. It runs after callbacks.

        Unlike a timer, this can follow a plan's start time, and a clock that runs backwards.
        """
        return IDLE_SECONDS

    def close(self) -> None:
        """Finish up. Publishing still works."""

    def report(self, status: Status) -> None:
        """Set the status. It goes out each second, and at once (and to the log) on a change."""
        self._status = status
        gist = status.level, re.sub(r"[-+\d.e]*\d", "", status.message)
        if gist != self._gist:
            self._gist = gist
            self._reported = 0.0
            # rclpy ties a severity to each line that logs.
            if status.level is Level.OK:
                self.get_logger().info(status.message)
            elif status.level is Level.WARN:
                self.get_logger().warning(status.message)
            else:
                self.get_logger().error(status.message)
        self._publish_status()

    def _publish_status(self) -> None:
        if self._status is None or time.monotonic() < self._reported + 1.0:
            return
        self._reported = time.monotonic()
        entry = DiagnosticStatus(
            level=bytes([self._status.level]),
            name=f"{self.get_namespace()}/{self.get_name()}".lstrip("/"),
            message=self._status.message,
            hardware_id=self.get_namespace(),
            values=[KeyValue(key=key, value=value) for key, value in self._status.values.items()],
        )
        message = DiagnosticArray(status=[entry])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)


def spin(make_node: Callable[[], BrtNode], stopping: threading.Event) -> int:
    """Run a node until `stopping` is set. Return 0, or 2 after one line about bad input."""
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    executor = SingleThreadedExecutor()
    node = None
    try:
        node = make_node()
        executor.add_node(node)
        while not stopping.is_set():
            began, wait = time.monotonic(), node.poll()
            if _serve_all_ready(executor):
                wait = node.poll()
            node._publish_status()
            wait = min(max(wait, 0.0), IDLE_SECONDS)
            rest = min(max(began + _SHORTEST_ROUND - time.monotonic(), 0.0), wait)
            time.sleep(rest)
            executor.spin_once(timeout_sec=wait - rest)
    except BrtError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    finally:
        if node:
            node.close()
            node.destroy_node()
        executor.shutdown()
        rclpy.try_shutdown()
    return 0


def _serve_all_ready(executor: SingleThreadedExecutor) -> bool:
    """Run each callback that is ready, once. Return whether there was any.

    `spin_once` runs only the first, and forgets the others when its timeout changes. A topic that
    is always ready, such as a fast `/clock`, would then starve those after it.
    """
    served = False
    with suppress(TimeoutException):
        while True:
            callback = executor.wait_for_ready_callbacks(timeout_sec=0)[0]
            callback()
            callback.result()  # This raises what the callback raised.
            served = True
    return served


def _converted(value: object, kind: type) -> object:
    if kind is str:
        return str(value)
    if kind is bool:
        if str(value).lower() not in ("true", "false", "1", "0"):
            raise InputError(f"must be true or false, not {value!r}")
        return str(value).lower() in ("true", "1")
    if kind is tuple:
        if isinstance(value, str):
            value = re.findall(r"[^\s,\[\]]+", value)
        return tuple(map(number, value if hasattr(value, "__iter__") else [value]))
    result = number(value)
    if kind is int and not result.is_integer():
        raise InputError(f"must be a whole number, not {value!r}")
    return kind(result)
