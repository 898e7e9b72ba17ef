"""`make test-hitl` arms a vehicle, so it must leave a real one alone."""

import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from pymavlink.dialects.v20 import common as mavlink


@pytest.mark.slow
def test_a_px4_that_sends_no_ground_truth_is_only_asked_for_it(tmp_path):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        host, port = probe.getsockname()
    words = ["--px4", f"udpin:{host}:{port}", "--patience", "1", "--folder", tmp_path]
    command = [sys.executable, Path(__file__).with_name("main.py"), *words]
    codec, heard = mavlink.MAVLink(None, srcSystem=1, srcComponent=1), []
    heartbeat = codec.heartbeat_encode(2, mavlink.MAV_AUTOPILOT_PX4, 0, 0, 3).pack(codec)
    with (
        socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as px4,
        subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as test,
    ):
        px4.bind((host, 0))
        px4.settimeout(0.02)
        while test.poll() is None:
            px4.sendto(heartbeat, (host, port))
            with suppress(TimeoutError):
                heard += codec.parse_buffer(px4.recv(4096))
        assert "does not report itself simulated" in test.stderr.read()
    assert test.returncode == 1
    assert {each.command for each in heard} == {mavlink.MAV_CMD_SET_MESSAGE_INTERVAL}
