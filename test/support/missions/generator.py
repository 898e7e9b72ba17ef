"""Draws a whole mission from its seed. It imports nothing from the package."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

#: So many consecutive seeds share a world, and so the cost of its tree.
SEEDS_PER_WORLD = 20
#: Seconds between two instants of the true state.
INSTANT = 0.01
#: The side of a mapper's cell, in metres. Every box is made of whole cells.
CELL = 0.2
#: Metres between a pillar and anything else.
PASSAGE = 2.0
#: The widths of doors, in metres. The narrow one needs a stiff gain under a small budget.
DOORS = (1.2, 2.0)
#: Metres between the vehicle and the nearest box at a start, a waypoint or a goal.
ROOM = 0.35
#: Likewise at a site, which its user chooses with more care.
SITE_ROOM = 0.55
#: What one step adds to position, velocity and acceleration, in standard deviations.
NOISE = np.array([0.005, 0.02, 0.1])
#: What an operator may do to a flight under way, and how often.
UPSETS = {"route": 0.35, "stop": 0.2, "return": 0.15, "handover": 0.2, "lose planner": 0.1}
#: A walker's radius, in metres.
WALKER_RADIUS = 0.3
#: Walkers are at least this many metres from the vehicle at first: nobody appears from nowhere.
FIRST_SEEN = 3.0


@dataclass(frozen=True, eq=False)
class World:
    """A vehicle among boxes, in a workspace from the origin to `size`.

    Attributes:
        boxes: The least and the greatest corner of each.
        sites: The places of refuge. The first is the scenario's goal.
        scatter: The deviations of the measured position and velocity.
        has_twist: Whether the velocity is measured at all.
    """

    size: np.ndarray
    boxes: np.ndarray
    sites: np.ndarray
    radius: float
    limits: dict
    noise: np.ndarray
    scatter: tuple
    has_twist: bool
    budget: float | None

    def scenario(self, *, is_mapped):
        """Return the scenario's keys. Unless `is_mapped`, they say nothing of the boxes."""
        axes = len(self.size)
        keys = {
            "model": {"axes": axes, "dt": 0.1, "noise": self.noise.tolist()},
            "goal": {
                "mean": [*self.sites[0].tolist(), *[0] * 2 * axes],
                "cov": np.repeat([0.02, 0.04, 0.4], axes).tolist(),
            },
            "limits": {**self.limits, "workspace": {"min": [0] * axes, "max": self.size.tolist()}},
            "risk": {"state": 0.001, "control": 0.001},
            "vehicle_radius": self.radius,
        }
        if len(self.sites) > 1:
            keys["sites"] = self.sites[1:].tolist()
        if self.budget:
            keys["risk"]["flight"] = self.budget
        if any(self.scatter):
            keys["estimator"] = {
                "measurement_noise": [*self.scatter] if self.has_twist else self.scatter[0]
            }
        if is_mapped:
            corners = self.boxes.tolist()
            keys["obstacles"] = [{"box": {"min": low, "max": high}} for low, high in corners]
        return keys


@dataclass(frozen=True, eq=False)
class Upset:
    """What the operator does, so many seconds after the last thing.

    Attributes:
        points: Of a new route. With none, the order is to fly home.
        pause: Seconds from a stop to the next start, or for which the pilot flies at least.
    """

    kind: str
    after: float
    points: np.ndarray
    pause: float


@dataclass(frozen=True)
class Sensor:
    """What maps a world that the scenario does not hold.

    Attributes:
        sight: How far it sees, in metres.
        field_of_view: In degrees. Under 360 it is a camera, and the nose must turn it.
        window: The map forgets all that is more metres away than this, along x or y.
        false_cells: So many free cells, new ones each time, are occupied in each map.
    """

    sight: float
    field_of_view: float = 360.0
    window: float = np.inf
    false_cells: int = 0
    confirm_maps: int = 1


@dataclass(frozen=True, eq=False)
class Walker:
    """Someone who passes a place at a time, sways, and gives way to nothing, not even a wall."""

    place: np.ndarray
    time: float
    velocity: np.ndarray
    sway: np.ndarray

    def at(self, times):
        """Return the positions at these times."""
        since = np.asarray(times)[..., None] - self.time
        return self.place + since * self.velocity + np.sin(since) * self.sway

    def velocity_at(self, time):
        return self.velocity + np.cos(time - self.time) * self.sway


@dataclass(frozen=True, eq=False)
class Mission:
    """All that happens in one mission, but for the planner's and the controller's decisions.

    Attributes:
        points: The waypoints and the goal. With none, the order is to fly home.
        sensor: With none, the scenario holds the boxes.
        yaw: Where the nose points at the start.
        blocked: The number of the one of `points` that lies inside a box, or None.
        period: Seconds between two estimates.
        noise_fraction: The vehicle's real noise, as a fraction of the scenario's.
        error: The deviation of a position error that persists, which the odometry reports.
    """

    seed: int
    world: World
    start: np.ndarray
    points: np.ndarray
    upsets: tuple
    sensor: Sensor | None
    yaw: float
    blocked: int | None
    on_blocked: str
    walkers: tuple
    solve_time: float
    period: float
    noise_fraction: float
    error: float
    tolerance: float


def draw(seed):
    """Return the mission of a seed."""
    world = draw_world(seed // SEEDS_PER_WORLD)
    random = np.random.default_rng([1, seed])
    upsets = []
    for kind in random.choice(list(UPSETS), random.integers(4), p=list(UPSETS.values())):
        after, pause = random.uniform(0.3, 3), random.uniform(0.2, 3)
        upsets.append(Upset(str(kind), after, _route(random, world), pause))
        if kind == "lose planner":  # Nobody is left to take an order.
            break
    start = _place(random, world.size, world.boxes, world.radius + ROOM)
    points = _route(random, world)
    sight = random.uniform(3, 7) if random.random() < 0.3 else None
    # What follows has a stream of its own, so that a seed keeps the rest of its mission.
    extras = np.random.default_rng([3, seed])
    blocked = None
    if len(points) and extras.random() < 0.15:
        blocked = 1 + int(extras.integers(len(points)))
        points = np.insert(points, blocked - 1, extras.choice(world.boxes).mean(axis=0), axis=0)
    # A scenario that holds the box would refuse the route at once, unless it may skip.
    may_wait = sight or not blocked
    count = extras.integers(1, 4) if extras.random() < 0.2 else 0
    sensor = _sensor(extras, sight) if sight else None
    yaw = extras.uniform(-np.pi, np.pi)
    on_blocked = "wait" if may_wait and extras.random() < 0.4 else "skip"
    walkers = [_walker(extras, world) for _ in range(count)]
    return Mission(
        seed=seed,
        world=world,
        start=start,
        points=points,
        upsets=tuple(upsets),
        sensor=sensor,
        yaw=yaw,
        blocked=blocked,
        on_blocked=on_blocked,
        walkers=tuple(each for each in walkers if np.linalg.norm(each.at(0) - start) > FIRST_SEEN),
        solve_time=float(random.choice([0, 0.04, 0.15, 0.5], p=[0.2, 0.4, 0.3, 0.1])),
        period=float(random.choice([0.02, 0.05, 0.1], p=[0.2, 0.6, 0.2])),
        noise_fraction=float(random.choice([0.5, 1.0])),
        error=float(random.choice([0, 0.01, 0.03])),
        tolerance=float(random.choice([0.35, 0.5])),
    )


@lru_cache(1)
def draw_world(number):
    """Return a hall that a wall with a door divides, with a few pillars or floating blocks."""
    random = np.random.default_rng([0, number])
    axes = 3 if number % 4 == 3 else 2
    size = _snapped(random.uniform([9, 6, 3.2], [14, 9, 4]))[:axes]
    boxes = _wall(random, size)
    for _ in range(12):
        low = _snapped(random.uniform(PASSAGE, size - PASSAGE / 2))
        high = _snapped(low + random.uniform(0.4, 1.4, axes))
        if axes == 3 and random.random() < 0.7:
            low[2], high[2] = 0, size[2]
        gaps = [np.linalg.norm(np.maximum(a - high, low - b).clip(0)) for a, b in boxes]
        if min(gaps) >= PASSAGE and (high[:2] <= size[:2] - PASSAGE).all():
            boxes.append((low, high))
    boxes = np.array(boxes)
    radius = float(random.choice([0.2, 0.3]))
    sensor = random.choice(["exact", "noisy", "pose"], p=[0.5, 0.35, 0.15])
    return World(
        size=size,
        boxes=boxes,
        sites=np.array(
            [_place(random, size, boxes, radius + SITE_ROOM) for _ in range(1 + number % 3)]
        ),
        radius=radius,
        limits={
            "velocity": float(random.choice([2, 3, 4])),
            "acceleration": float(random.choice([3, 4, 6])),
            "jerk": float(random.choice([12, 15, 25])),
        },
        noise=NOISE * random.choice([0.5, 1.0]),
        scatter=(0.0, 0.0) if sensor == "exact" else (0.003, 0.015),
        has_twist=sensor != "pose",
        budget=[1e-3, 1e-3, 1e-2, 1e-4, None][number % 5],
    )


def _wall(random, size):
    """Return the two boxes beside a door."""
    x = _snapped(random.uniform(0.35, 0.65) * size[0])
    width = random.choice(DOORS)
    door = _snapped(random.uniform(CELL, size[1] - width - CELL))
    sides = (0, door), (_snapped(door + width), size[1])
    return [
        (np.array([x, first, 0])[: len(size)], np.array([_snapped(x + CELL), last, *size[2:]]))
        for first, last in sides
    ]


def _sensor(random, sight):
    is_camera, rolls, has_false_cells = random.random(3) < [0.35, 0.25, 0.25]
    return Sensor(
        sight=sight,
        field_of_view=float(random.choice([70, 87])) if is_camera else 360.0,
        window=random.uniform(2.5, 4) if rolls else np.inf,
        false_cells=int(random.integers(1, 9)) if has_false_cells else 0,
        confirm_maps=int(random.integers(2, 4)) if has_false_cells else 1,
    )


def _walker(random, world):
    """Return one who crosses the hall on the level. With three axes it is a ball in mid-air."""
    turn = random.uniform(-np.pi, np.pi)
    onward = np.array([np.cos(turn), np.sin(turn), 0])[: len(world.size)]
    aside = np.array([-np.sin(turn), np.cos(turn), 0])[: len(world.size)]
    return Walker(
        place=random.uniform(0.2, 0.8, len(world.size)) * world.size,
        time=random.uniform(3, 9),
        velocity=random.uniform(0.6, 1.4) * onward,
        sway=random.uniform(0, 0.2) * aside,
    )


def _route(random, world):
    count = random.choice(5, p=[0.3, 0.3, 0.15, 0.15, 0.1])
    places = [_place(random, world.size, world.boxes, world.radius + ROOM) for _ in range(count)]
    return np.reshape(places, (count, len(world.size)))


def _place(random, size, boxes, distance):
    while True:
        point = random.uniform(distance, size - distance)
        outside = np.maximum(boxes[:, 0] - point, point - boxes[:, 1]).clip(0)
        if np.linalg.norm(outside, axis=1).min() >= distance:
            return point


def _snapped(metres):
    return np.round(np.round(metres / CELL) * CELL, 6)
