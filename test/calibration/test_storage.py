"""Bags as recorders leave them: compressed, split, killed, or at odds with their metadata."""

import numpy as np
import pytest
import yaml
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from brt_planner.calibration.storage import open_bag

KIND = "std_msgs/msg/String"
STORE = get_typestore(Stores.ROS2_JAZZY)
STORAGES = pytest.mark.parametrize("storage", list(StoragePlugin), ids=lambda each: each.name)


def messages(first, count):
    """Return messages that hardly compress, so that half a file holds about half of them."""
    random = np.random.default_rng(first)
    return [(time, b"\0\1\0\0" + random.bytes(2000)) for time in range(first, first + count)]


def write(path, storage, entries, mode=CompressionMode.NONE):
    writer = Writer(path, version=9, storage_plugin=storage)
    writer.set_compression(mode, CompressionFormat.ZSTD)
    with writer:
        connection = writer.add_connection("/text", KIND, typestore=STORE)
        for time, data in entries:
            writer.write(connection, time, data)
    return next(file for file in path.iterdir() if file.name != "metadata.yaml")


@STORAGES
@pytest.mark.parametrize("mode", ["NONE", "FILE", "MESSAGE"])
def test_a_bag_is_read_whole_though_its_metadata_gives_another_qos(tmp_path, storage, mode):
    part = write(tmp_path / "bag", storage, messages(1, 20), CompressionMode[mode])
    metadata = yaml.safe_load(part.with_name("metadata.yaml").read_text())
    never = {"sec": 0, "nsec": 0}
    qos = {"history": "keep_last", "depth": 7, "reliability": "best_effort"}
    qos |= {"durability": "volatile", "liveliness": "automatic"}
    qos |= {"deadline": never, "lifespan": never, "liveliness_lease_duration": never}
    qos |= {"avoid_ros_namespace_conventions": False}
    (topic,) = metadata["rosbag2_bagfile_information"]["topics_with_message_count"]
    topic["topic_metadata"]["offered_qos_profiles"] = [qos]
    part.with_name("metadata.yaml").write_text(yaml.safe_dump(metadata))
    for path in part.parent, part, part.with_name("metadata.yaml"):
        bag = open_bag(path, {KIND})
        assert (bag.is_whole, bag.messages) == (True, {"/text": messages(1, 20)})


@STORAGES
def test_the_compressed_parts_of_a_killed_recording_are_read_once_each(tmp_path, storage):
    folder = tmp_path / "killed"
    folder.mkdir()

    def add(number, first, mode, share=1.0):
        part = write(tmp_path / f"{number}{mode}", storage, messages(first, 300), mode)
        data = part.read_bytes()
        name = f"killed_{number}." + part.name.partition(".")[2]
        (folder / name).write_bytes(data[: int(share * len(data))])

    add(9, 1, CompressionMode.FILE)
    add(10, 301, CompressionMode.NONE)
    add(10, 301, CompressionMode.FILE, 0.5)
    add(11, 601, CompressionMode.FILE, 0.9)
    bag = open_bag(folder, {KIND})
    read = bag.messages["/text"]
    assert not bag.is_whole
    assert 700 < len(read) < 900
    assert read == [*messages(1, 300), *messages(301, 300), *messages(601, 300)][: len(read)]


def test_a_bag_that_lacks_a_listed_part_is_not_whole(tmp_path):
    part = write(tmp_path / "bag", StoragePlugin.MCAP, messages(1, 5))
    part.rename(part.with_name("other.mcap"))
    bag = open_bag(part.parent, {KIND})
    assert (bag.is_whole, len(bag.messages["/text"])) == (False, 5)
