"""A link on loopback that can be slowed down or cut."""

import select
import socket
import threading
import time
from collections import deque

LOOPBACK = "127.0.0.1"


def udp_socket(port=0):
    bound = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    bound.bind((LOOPBACK, port))
    return bound


def free_port():
    with udp_socket() as probe:
        return probe.getsockname()[1]


class Wire:
    """Carries packets between the autopilot and a program on a UDP port, in a thread of its own.

    Args:
        autopilot: Its end: anything with `fileno`, `write`, and a `read` that returns packets.

    Attributes:
        program_port: Until it is set, nothing is passed on.
        delay: Seconds each way.
        is_cut: Whether everything is lost.
    """

    def __init__(self, autopilot, program_port=None):
        self.delay, self.is_cut = 0.0, False
        self._autopilot, self.program_port = autopilot, program_port
        self._socket, self._queue = udp_socket(), deque()
        self.port = self._socket.getsockname()[1]
        threading.Thread(target=self._carry, daemon=True).start()

    def _carry(self):
        while True:
            wait = self._queue[0][0] - time.monotonic() if self._queue else 0.1
            ready, _, _ = select.select([self._autopilot, self._socket], [], [], max(wait, 0))
            if self._autopilot in ready:
                for packet in self._autopilot.read():
                    self._hold(self._to_program, packet)
            if self._socket in ready:
                self._hold(self._autopilot.write, self._socket.recv(65536))
            while self._queue and self._queue[0][0] <= time.monotonic():
                _, deliver, packet = self._queue.popleft()
                deliver(packet)

    def _hold(self, deliver, packet):
        if not self.is_cut:
            self._queue.append((time.monotonic() + self.delay, deliver, packet))

    def _to_program(self, packet):
        if self.program_port:
            self._socket.sendto(packet, (LOOPBACK, self.program_port))


class XrceClient:
    """The end of a wire at which PX4's uXRCE-DDS client looks for its agent."""

    def __init__(self, port):
        self._socket, self._address = udp_socket(port), None

    def fileno(self):
        return self._socket.fileno()

    def read(self):
        packet, self._address = self._socket.recvfrom(65536)
        return [packet]

    def write(self, packet):
        self._socket.sendto(packet, self._address)
