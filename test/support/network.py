"""The supervisor, the mission and the model as three nodes, on a seeded and unruly network.

As over DDS, each topic keeps its own order but not its order among the others.
"""

import math
from collections import deque

import numpy as np

from brt_planner.flight.controller.supervisor import Supervisor
from brt_planner.flight.immediate import ImmediateExecutor
from brt_planner.flight.message import decode, encode
from brt_planner.flight.planner.mission import Mission
from brt_planner.flight.planner.settings import MissionSettings
from brt_planner.sim.plant import ModelPlant

PERIOD = 0.01
RESUMING = MissionSettings(resume_after_jump=True)


class Subscription:
    """Keeps the newest message. While it is cut off, only a latched topic's are not lost."""

    def __init__(self, network, latched=False, kept=None):
        self.network, self.latched, self.queue = network, latched, deque()
        self.cut_until = network.time + network.random.choice([0, 0.05, 0.3, 1.5])  # Discovery.
        if kept is not None:
            self.send(kept)

    def send(self, message):
        now = self.network.time
        if self.latched or now >= self.cut_until:
            delay = self.network.random.exponential(0.003)
            self.queue.append((max(now + delay, self.cut_until), message))

    def take(self):
        message = None
        while self.queue and self.queue[0][0] <= self.network.time:
            message = self.queue.popleft()[1]
        return message


class Network:
    def __init__(self, planner, start, seed):
        self.planner, self.scenario = planner, planner.tree.scenario
        self.random, self.steps = np.random.default_rng(seed), 0
        self.plant, self.command = ModelPlant(self.scenario, start, seed), None
        self.supervisor = self.mission = self.order = self.policy = None
        self.topics, self.stalled_until = {}, {"control": 0, "planner": 0}

    @property
    def time(self):
        return 100 + PERIOD * self.steps

    def start_control(self):
        self.supervisor, self.policy = Supervisor(self.scenario), None
        self.topics["control's state"] = Subscription(self)
        self.topics["controller"] = Subscription(self, latched=True, kept=self.order)
        self.topics["command"] = Subscription(self)
        self._join()

    def start_planner(self):
        self.mission, self.order = (
            Mission(self.planner, ImmediateExecutor(), settings=RESUMING),
            None,
        )
        self.mission.start(autostart=True)
        self.topics["planner's state"] = Subscription(self)
        self._join()

    def upset(self):
        """Restart a node, stall one, or cut a topic off for a while."""
        kind, until = self.random.integers(6), self.time + self.random.uniform(0.1, 1.5)
        if kind < 2:
            (self.start_control, self.start_planner)[kind]()
        elif kind == 2:
            self.stalled_until[self.random.choice(["control", "planner"])] = until
        else:
            self.topics[self.random.choice(sorted(self.topics))].cut_until = until

    def run(self, seconds, until=lambda: False):
        """Return whether `until` came true in this time."""
        for _ in range(math.ceil(seconds / PERIOD)):
            if self.steps % round(self.plant.period / PERIOD) == 0:
                self.command = self._take("command") or self.command
                self.plant.advance(self.command)
                reading = self.plant.measure()
                self._send("control's state", reading)
                self._send("planner's state", reading)
            if self.supervisor and self.time >= self.stalled_until["control"]:
                self._control(self.supervisor, self.time)
            if self.mission and self.time >= self.stalled_until["planner"]:
                self._plan(self.mission, self.time)
            self.steps += 1
            if until():
                return True
        return False

    def _join(self):
        self.topics["tick"] = Subscription(self)
        self.topics["policy"] = Subscription(self, latched=True, kept=self.policy)

    def _send(self, topic, message):
        if topic in self.topics:
            self.topics[topic].send(message)

    def _take(self, topic):
        return self.topics[topic].take() if topic in self.topics else None

    def _control(self, supervisor, now):
        if reading := self._take("control's state"):
            supervisor.validator.hear(now, reading)
        if (order := self._take("controller")) is not None:
            supervisor.receive(now, order)
        if command := supervisor.tick(now):
            self._send("command", command)
            if supervisor.policy is not self.policy:
                self.policy = supervisor.policy
                self._send("policy", self.policy)
            self._send("tick", supervisor.last)

    def _plan(self, mission, now):
        if reading := self._take("planner's state"):
            mission.validator.hear(now, reading)
        if tick := self._take("tick"):
            mission.hear_tick(now, tick)
        if policy := self._take("policy"):
            mission.hear_policy(decode(encode(policy), self.scenario))
        if order := mission.poll(now):
            self.order = encode(order)
            self._send("controller", self.order)
