"""Tracks as Odometry. Messages are handed to the callback, on a clock of our own."""

from unittest.mock import Mock

import numpy as np
import pytest
from graph import graph as graph

# isort: split
from nav_msgs.msg import Odometry

from brt_planner.estimation import readings
from brt_planner.estimation.validator import EstimateValidator
from brt_planner.flight.live_tracks import LiveTracks
from brt_planner.problem import bounds
from brt_planner.ros.frames import Frames
from brt_planner.ros.inputs.tracks import TrackInput
from brt_planner.ros.messages import header

SETTINGS = {"use_tracks": True, "track_radius": 0.4, "transforms": f"hall 10 0 0 {np.pi / 2}"}


class Rig:
    def __init__(self, scenario):
        self.time, self.publishers = 100.0, 1
        node = Mock(now=lambda: self.time, get_namespace=lambda: "/")
        node.setting = node.non_negative = lambda name, default, _: SETTINGS.get(name, default)
        node.create_subscription.return_value.qos_profile.depth = 0
        node.count_publishers = lambda _: self.publishers
        self.input, self.live = TrackInput(node, Frames(node)), LiveTracks(scenario)
        self.callback = node.create_subscription.call_args.args[2]
        self.world = EstimateValidator(scenario)
        self.world.hear(
            100.0, readings.Odometry(np.ones(3), np.eye(4)[0], np.ones(3), frame="odom")
        )

    def hear(self, *messages, after=0.1):
        self.time += after
        for message in messages:
            self.callback(message)
        self.input.poll(self.live, self.world)
        return self.live.at(self.time)


def track(name="ann", frame="odom", stamp=100.1, x=1.0):
    """Return one that heads north in its frame, at 1 m/s."""
    message = Odometry(header=header(stamp, frame), child_frame_id=name)
    message.pose.pose.position.x = x
    message.pose.pose.orientation.z = message.pose.pose.orientation.w = 0.5**0.5
    message.twist.twist.linear.x = 1.0
    return message


def test_odometry_is_a_track_as_it_stands_in_any_fixed_frame(rooms):
    uncertain = track("bob", "hall", stamp=99.9)
    uncertain.pose.covariance = np.diag([0.04, 0.01, 1e6, 0, 0, 0]).ravel()
    tracks = Rig(rooms).hear(track(), uncertain)
    assert tracks.ids == ("ann", "bob")
    assert np.allclose(tracks.means(0.0), [[1, 0], [9.8, 1]])
    assert np.allclose(tracks.velocities, [[0, 1], [-1, 0]])
    assert np.allclose([tracks.covs[:, 0, 0], tracks.radii], [[0.05**2, 0.04], [0.4, 0.4]])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"stamp": 98.0}, "stale"),
        ({"x": np.nan}, "its position must be finite"),
        ({"frame": "attic"}, "'attic'"),
        ({"name": ""}, "child_frame_id"),
    ],
)
def test_a_bad_track_is_reported_and_loses_no_other(rooms, change, words):
    rig = Rig(rooms)
    assert rig.hear(track(**change), track("bob")).ids == ("bob",)
    assert words in rig.live.status(rig.time).message


def test_silence_is_reported_and_only_a_tracker_that_has_gone_stops_the_flight(rooms):
    rig = Rig(rooms)
    rig.hear(track())
    assert [len(rig.hear(after=0.6)) for _ in range(2)] == [1, 0]
    assert "stale" in rig.live.status(rig.time).message
    assert rig.live.fault(rig.time) is None
    rig.publishers = 0
    rig.hear(after=1.1)
    assert "stale" in rig.live.fault(rig.time).message


def test_more_tracks_than_the_limit_are_reported(rooms):
    rig = Rig(rooms)
    assert len(rig.hear(*(track(str(k)) for k in range(bounds.TRACKS + 5)))) == bounds.TRACKS
    assert "dropped all tracks after the first 1000" in rig.live.status(rig.time).message


def test_one_poll_reads_a_whole_crowd_from_the_queue(graph, rooms):
    node, rig = graph.node, Rig(rooms)
    node.setting = node.non_negative = lambda name, default, _: SETTINGS.get(name, default)
    node.now = lambda: rig.time
    publisher = node.create_publisher(Odometry, "tracks", 100)
    rig.input = TrackInput(node, Frames(node))
    graph.until(publisher.get_subscription_count)
    for k in range(100):  # Within a process, DDS has delivered a message when `publish` returns.
        publisher.publish(track(str(k)))
    assert len(rig.hear()) == 100  # No callback has run.
