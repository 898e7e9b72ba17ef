"""What every node shares: parameters, time, diagnostics and a clean exit."""

import re
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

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
from brt_planner.ros.throttle import Throttle

#: Keeps the last message for late subscribers.
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
#: A subscription that matches reliable and best-effort publishers alike, and never queues.
ANY_SOURCE = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
#: The longest that a node sleeps, in seconds.
IDLE_SECONDS = 0.05
#: The minimum seconds between two rounds of callbacks, so that a 1 kHz topic cannot fill a core.
_SHORTEST_ROUND = 0.002
#: An unchanged status is published again after this many seconds.
_STATUS_PERIOD = 1.0

_Value = TypeVar("_Value", bool, int, float, str)
_Number = TypeVar("_Number", int, float)


class BrtNode(Node):
    """A node that reads parameters leniently and reports on `/diagnostics`."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._status: Status | None = None
        self._gist: tuple[Level, str] | None = None
        self._status_throttle = Throttle(_STATUS_PERIOD)

    def setting(self, name: str, default: _Value, description: str) -> _Value:
        """Declare a read-only parameter, and return its value as the type of its default.

        An integer is accepted for a float, and text for either.

        Raises:
            InputError: The value is not of that type.
        """
        return cast(_Value, self._read(name, default, description, _CONVERTERS[type(default)]))

    def non_negative(self, name: str, default: _Number, description: str) -> _Number:
        """Return a `setting`, or raise `InputError` if it is below zero."""
        value = self.setting(name, default, description)
        if value < 0:
            raise InputError(f"the parameter '{name}' must be 0 or more, not {value:g}")
        return value

    def choice(self, name: str, options: tuple[str, ...], description: str) -> str:
        """Return a `setting` that must be one of the options. The first is the default."""
        value = self.setting(name, options[0], description)
        if value not in options:
            allowed = " or ".join(filter(None, options))
            raise InputError(f"the parameter '{name}' must be {allowed}, not '{value}'")
        return value

    def numbers(self, name: str, description: str) -> tuple[float, ...]:
        """Return a parameter that is a list, one number, or text such as "1, 2.5". It may be ()."""
        return tuple(self._read(name, "", description, _number_list))

    def now(self) -> float:
        """Return the node's time in seconds: simulated time if `use_sim_time` is set."""
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def poll(self) -> float:
        """Do what is due, and return the seconds until the next call. It runs after callbacks.

        Unlike a timer, this can follow a plan's start time, and a clock that runs backwards.
        """
        return IDLE_SECONDS

    def close(self) -> None:
        """Clean up before the node is destroyed. Publishing still works."""

    def report(self, status: Status) -> None:
        """Set the status. It goes out each second, and at once (and to the log) on a change."""
        if self._status and self._status.values.get("certified") != status.values.get("certified"):
            self._status_throttle.reset()  # The message can stay the same, as with late ticks.
        self._status = status
        # Numbers change all the time, so a change in them alone does not count.
        gist = status.level, re.sub(r"[-+\d.e]*\d", "", status.message)
        if gist != self._gist:
            self._gist = gist
            self._status_throttle.reset()
            # rclpy allows only one severity for each source line that logs.
            if status.level is Level.OK:
                self.get_logger().info(status.message)
            elif status.level is Level.WARN:
                self.get_logger().warning(status.message)
            else:
                self.get_logger().error(status.message)
        self.publish_status()

    def publish_status(self) -> None:
        """Publish the status if it is due."""
        if self._status is None or not self._status_throttle.allows(time.monotonic()):
            return
        entry = DiagnosticStatus(
            level=bytes([self._status.level]),
            name=in_namespace(self, self.get_name()),
            message=self._status.message,
            hardware_id=self.get_namespace(),
            values=[KeyValue(key=key, value=value) for key, value in self._status.values.items()],
        )
        message = DiagnosticArray(status=[entry])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)

    def _read(
        self, name: str, default: object, description: str, convert: Callable[[Any], Any]
    ) -> Any:
        descriptor = ParameterDescriptor(
            description=description, dynamic_typing=True, read_only=True
        )
        value: object = self.declare_parameter(name, default, descriptor).value
        try:
            return convert(default if value is None else value)
        except InputError as error:
            raise InputError(f"the parameter '{name}' {error}") from error


def in_namespace(node: Node, name: str) -> str:
    """Return a name with the node's namespace before it, and no leading slash."""
    return f"{node.get_namespace()}/{name}".lstrip("/")


def reliable_qos(publishers: list[Any]) -> QoSProfile | None:
    """Return the strongest QoS that all of a topic's publishers offer, or None for best effort.

    A latched message is only sent to a subscriber that asks for it, and such a subscriber hears
    nothing from a publisher that does not latch.
    """
    offers = [each.qos_profile for each in publishers]
    if not offers or any(each.reliability != ReliabilityPolicy.RELIABLE for each in offers):
        return None
    all_latch = all(each.durability == DurabilityPolicy.TRANSIENT_LOCAL for each in offers)
    return LATCHED if all_latch else QoSProfile(depth=1)


def take_queued(subscription: Any) -> None:
    """Run a subscription's callback on all that is queued, instead of one message each round."""
    for _ in range(subscription.qos_profile.depth):
        taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        if taken is None:
            return
        subscription.callback(taken[0])


def spin(make_node: Callable[[], BrtNode], stopping: threading.Event) -> int:
    """Run a node until `stopping` is set. Return 0, or 2 after one line about bad input."""
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    executor = SingleThreadedExecutor()
    node = None
    try:
        node = make_node()
        executor.add_node(node)
        while not stopping.is_set():
            began = time.monotonic()
            wait = node.poll()
            if _serve_all_ready(executor):
                wait = node.poll()
            node.publish_status()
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


def _boolean(value: object) -> bool:
    word = str(value).lower()
    if word not in ("true", "false", "1", "0"):
        raise InputError(f"must be true or false, not {value!r}")
    return word in ("true", "1")


def _integer(value: object) -> int:
    if not number(value).is_integer():
        raise InputError(f"must be a whole number, not {value!r}")
    return int(number(value))


def _number_list(value: Any) -> list[float]:
    if isinstance(value, str):
        value = re.findall(r"[^\s,\[\]]+", value)
    return [number(each) for each in (value if hasattr(value, "__iter__") else [value])]


_CONVERTERS: dict[type, Callable[[Any], Any]] = {
    bool: _boolean,
    int: _integer,
    float: number,
    str: str,
}
