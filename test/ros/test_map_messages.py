import numpy as np
import pytest
from graph import rclpy  # noqa: F401 (skips where there is none)

# isort: split
from geometry_msgs.msg import Point
from mapper import cloud_message, cubes_message, grid_message
from rclpy.serialization import serialize_message
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import ColorRGBA

from brt_planner import InputError
from brt_planner.estimation.ros_readings import read_grid
from brt_planner.ros.frames import fixed_transforms
from brt_planner.ros.inputs.map_messages import read_cubes, read_points

POINTS = np.arange(18.0).reshape(6, 3)


def test_a_grid_keeps_its_rows_and_its_true_resolution():
    message = grid_message(np.array([[0, 100, -1], [1, 2, 3]]), "map", 0)
    message.info.resolution = float(np.float32(0.05))
    grid = read_grid(message, 65)
    assert grid.blocked.tolist() == [[False, True, True], [False] * 3]
    assert (np.argwhere(grid.unknown).tolist(), grid.resolution) == ([[0, 2]], 0.05)
    message.info.width = 4
    with pytest.raises(InputError, match="6 cells, not 4 x 2"):
        read_grid(message, 65)


@pytest.mark.parametrize("kind", ["<f4", ">f4", "<f8"])
def test_a_cloud_is_read_whatever_its_layout(kind):
    rows = np.zeros((2, 4), [("i", "u2"), ("z", kind), ("y", kind), ("x", kind)])
    for name, column in zip("xyz", POINTS.T, strict=True):
        rows[name][:, :3] = column.reshape(2, 3)
    rows["y"][0, 0] = np.nan
    datatype = PointField.FLOAT64 if "8" in kind else PointField.FLOAT32
    message = PointCloud2(
        height=2,
        width=3,
        fields=[
            PointField(name=n, offset=rows.dtype.fields[n][1], datatype=datatype) for n in "zyx"
        ],
        is_bigendian=">" in kind,
        point_step=rows.itemsize,
        row_step=4 * rows.itemsize,
        data=rows.tobytes(),
    )
    assert np.array_equal(read_points(message), POINTS[1:])
    assert read_points(PointCloud2()).shape == (0, 3)


@pytest.mark.parametrize("missing", [np.inf, -np.inf, np.nan])
def test_a_point_that_is_not_finite_is_dropped_even_from_a_dense_cloud(missing):
    assert np.array_equal(read_points(cloud_message([*POINTS, [1, missing, 1]], "map", 0)), POINTS)


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [("width", 7, "not 1 x 7"), ("fields", [], "no field 'x'"), ("point_step", 8, "outside")],
)
def test_a_malformed_cloud_is_refused(name, value, words):
    message = cloud_message(POINTS, "map", 0)
    setattr(message, name, value)
    with pytest.raises(InputError, match=words):
        read_points(message)


@pytest.mark.parametrize("frame", ["m", "map", "world", "uav1/map"])
def test_cubes_are_read_from_the_bytes_that_rclpy_sends(frame):
    cubes = np.c_[POINTS, [0.1, 0.1, 0.1, 0.4, 0.4, 0.8]]
    message = cubes_message(cubes, frame, 12.5)
    message.markers[0].colors, message.markers[0].text = [ColorRGBA()] * 3, frame
    data = serialize_message(message)
    found, header = read_cubes(data)
    assert (found.tolist(), header) == (cubes.tolist(), message.markers[0].header)
    for size in range(0, len(data) - 8, 37):
        with pytest.raises(InputError, match="cut short"):
            read_cubes(data[:size])
    message.markers[0].pose.position = Point(x=1.0)
    with pytest.raises(InputError, match="no pose"):
        read_cubes(serialize_message(message))


def test_fixed_transforms_take_a_yaw_three_angles_or_a_quaternion():
    poses = fixed_transforms("/a 1 2 3 1.5707963; b: 1, 2, 3, 1.5707963, 0, 0; c 1 2 3 0 0 1 1;")
    assert np.allclose([poses[name](np.eye(3)[0]) for name in "abc"], [1, 3, 3])
    for text in ("map 1 2", "map 1 2 x 0", "1 2 3 0", "map 0 0 0 nan"):
        with pytest.raises(InputError, match="the parameter 'transforms'"):
            fixed_transforms(text)
