"""Messages as `slam_toolbox` and `octomap_server` fill them."""

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Vector3
from nav_msgs.msg import MapMetaData, OccupancyGrid
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray


def stamped(frame, time):
    return Header(frame_id=frame, stamp=Time(sec=int(time), nanosec=int(time % 1 * 1e9)))


def grid_message(cells, frame, time):
    info = MapMetaData(resolution=0.1, width=cells.shape[1], height=cells.shape[0])
    return OccupancyGrid(header=stamped(frame, time), info=info, data=cells.ravel().tolist())


def cloud_message(points, frame, time):
    """Return PCL's layout, in which a point is padded to 16 bytes."""
    return PointCloud2(
        header=stamped(frame, time),
        height=1,
        width=len(points),
        fields=[
            PointField(name=name, offset=4 * at, datatype=PointField.FLOAT32, count=1)
            for at, name in enumerate("xyz")
        ],
        point_step=16,
        row_step=16 * len(points),
        data=np.pad(points, ((0, 0), (0, 1))).astype("<f4").tobytes(),
        is_dense=True,
    )


def cubes_message(cubes, frame, time):
    """Return one list for each depth of the tree. That of a depth with no cubes is deleted."""
    markers = []
    for depth, side in enumerate(0.1 * 2 ** np.arange(6)):
        points = [Point(x=x, y=y, z=z) for x, y, z, s in cubes.tolist() if np.isclose(s, side)]
        marker = Marker(header=stamped(frame, time), ns="map", id=depth, type=Marker.CUBE_LIST)
        marker.scale, marker.points = Vector3(x=side, y=side, z=side), points
        marker.action = Marker.ADD if points else Marker.DELETE
        markers.append(marker)
    return MarkerArray(markers=markers)
