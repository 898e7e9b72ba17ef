"""A mapper's messages as values, with no Python loop over their cells."""

import struct

import numpy as np
from builtin_interfaces.msg import Time
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header
from visualization_msgs.msg import Marker

from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array

_FLOATS = {PointField.FLOAT32: "f4", PointField.FLOAT64: "f8"}


def read_points(message: PointCloud2) -> Array:
    """Return a cloud's points (N x 3) without the missing ones, or raise `InputError`."""
    shape = (message.height, message.width)
    fields = {each.name: each for each in message.fields}
    if 0 in shape and not message.data:
        return np.empty((0, 3))
    strides = message.row_step or message.width * message.point_step, message.point_step
    if len(message.data) != message.height * strides[0] or strides[0] < shape[1] * strides[1]:
        raise InputError(f"its {len(message.data)} bytes are not {shape[0]} x {shape[1]} points")
    columns = []
    for name in "xyz":
        if name not in fields or fields[name].datatype not in _FLOATS:
            raise InputError(f"it has no field '{name}' of floats")
        kind = np.dtype("<>"[message.is_bigendian] + _FLOATS[fields[name].datatype])
        if fields[name].offset + kind.itemsize > message.point_step or 0 in shape:
            raise InputError(f"its field '{name}' lies outside its points")
        columns.append(np.ndarray(shape, kind, message.data, fields[name].offset, strides).ravel())
    points = np.array(columns, float).T
    is_finite = np.isfinite(points).all(axis=1)  # Drivers set `is_dense` unreliably.
    if not is_finite.any():
        raise InputError("all its points are NaN or infinite")
    return np.asarray(points[is_finite])


def read_cubes(data: bytes) -> tuple[Array, Header]:
    """Return the cubes (x, y, z, side) and the first header of a serialised `MarkerArray`.

    rclpy would make an object of each cube, and hold up the controller for longer than a step.

    Raises:
        InputError: It is cut short, or is not lists of cubes as `octomap_server` publishes them.
    """
    cubes, header = [np.empty((0, 4))], Header()
    try:
        cdr = _Cdr(data)
        for _ in range(cdr.read("I")[0]):
            seconds, nanoseconds = cdr.read("iI")
            name = cdr.text()
            cdr.text()  # ns
            _, kind, action = cdr.read("iii")
            *pose, _, side, _, _ = cdr.read("d" * 10)
            cdr.read("ffffii?")  # color, lifetime and frame_locked
            points = cdr.rows("d", 3)
            _skip_appearance(cdr)
            if not header.frame_id:
                header = Header(stamp=Time(sec=seconds, nanosec=nanoseconds), frame_id=name)
            if action == Marker.ADD and len(points):
                if kind != Marker.CUBE_LIST or any(pose) or name != header.frame_id:
                    raise InputError(
                        "its markers must be cube lists, with no pose and in one frame"
                    )
                cubes.append(np.c_[points, np.full(len(points), side)])
    except (struct.error, IndexError, UnicodeDecodeError) as error:
        raise InputError("it is cut short, or from a ROS older than Humble") from error
    return np.concatenate(cubes), header


def _skip_appearance(cdr: "_Cdr") -> None:
    """Read past the fields of a marker that follow its points."""
    cdr.rows("f", 4)  # colors
    cdr.text()  # texture_resource
    cdr.read("ii")  # texture.header.stamp
    cdr.text()  # texture.header.frame_id
    cdr.text()  # texture.format
    cdr.rows("B", 1)  # texture.data
    cdr.rows("f", 2)  # uv_coordinates
    cdr.text()  # text
    cdr.text()  # mesh_resource
    cdr.text()  # mesh_file.filename
    cdr.rows("B", 1)  # mesh_file.data
    cdr.read("?")  # mesh_use_embedded_materials


class _Cdr:
    """Reads the OMG's Common Data Representation, in which each value is aligned to its size."""

    def __init__(self, data: bytes) -> None:
        self._data = memoryview(data)[4:]
        self._order = "><"[data[1] & 1]
        self._at = 0

    def read(self, codes: str) -> tuple[int, ...]:
        """Return the values of some `struct` codes. The first must be the widest."""
        return struct.unpack(self._order + codes, self._take(codes, 1))

    def rows(self, code: str, width: int) -> Array:
        """Return a sequence of records that each have `width` values of one type."""
        count = self.read("I")[0]
        values = self._take(code, count * width) if count else b""
        return np.frombuffer(values, self._order + code).reshape(count, width)

    def text(self) -> str:
        """Return a string."""
        return self.rows("B", 1).tobytes().rstrip(b"\0").decode()

    def _take(self, codes: str, count: int) -> memoryview:
        start = self._at + -self._at % struct.calcsize(codes[0])
        self._at = start + count * struct.calcsize(self._order + codes)
        if self._at > len(self._data):
            raise IndexError
        return self._data[start : self._at]
