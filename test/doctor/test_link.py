"""What `brt doctor` says of the link to an autopilot."""

import pytest

from benchmarks.recorder import Recorder
from brt_planner.cli.main import main

HEARTBEAT = "mavros: Heartbeat", {"Mode": "POSCTL", "System status": "Active"}


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        (
            "mavros: Time Sync",
            {"Last RTT (ms)": "4.0"},
            "OK    link: the round trip of uas takes 0.004",
        ),
        (
            "mavros: Time Sync",
            {"Last RTT (ms)": "410.5"},
            "ERROR link: the round trip of uas takes 0.41",
        ),
        ("brt_px4", {"round_trip": "0.3000"}, "ERROR link: the round trip of uas takes 0.300"),
        ("mavros: Time Sync", {"Last RTT (ms)": "soon"}, "link: MAVROS measures no round trip"),
    ],
)
def test_the_round_trip_is_shown(tmp_path, capsys, name, values, words):
    bag, statuses = Recorder(), []
    for source, pairs in (HEARTBEAT, (name, values)):
        entries = [bag.make("diagnostic_msgs/KeyValue", *pair) for pair in pairs.items()]
        statuses.append(bag.make("diagnostic_msgs/DiagnosticStatus", 0, source, "", "uas", entries))
    report = bag.make("diagnostic_msgs/DiagnosticArray", bag.header(1), statuses)
    bag.entries.append(("/diagnostics", 1, report))
    main(["doctor", str(bag.write(tmp_path / "bag"))])
    assert words in capsys.readouterr().out
