"""Point clouds in PCL's `.pcd` files, of any version."""

import io
import struct

import numpy as np

from brt_planner.files.maps.surface import (
    Surface,
    check_count,
    cloud,
    naming_damage,
    plain_rows,
    split_header,
)
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError

#: Numbers in one point. The largest of PCL's descriptors has about two thousand.
_MOST_FIELDS = 4096


def read_pcd(data: bytes) -> Surface:
    """Return the cloud in a PCD file: ascii, binary or binary_compressed.

    Raises:
        InputError: It is cut, damaged, empty or past a limit.
    """
    from pypcd4 import MetaData, PointCloud  # Only a cloud waits for this import.

    header, body = split_header(data, rb"DATA[ \t]+\w+", "PCD")
    with naming_damage("PCD"):
        keys = MetaData.parse_header(_latest_version(header))
        if not {*"xyz"} <= {*keys.fields}:
            raise InputError("its points have no x, y and z")
        check_count(keys.points, "points", bounds.CLOUD_POINTS)
        size = keys.points * sum(a * b for a, b in zip(keys.size, keys.count, strict=True))
        if sum(keys.count) > _MOST_FIELDS or size > 4 * bounds.MAP_FILE_BYTES:
            raise InputError("its points have too many fields: keep x, y and z")
        if keys.data == "ascii":
            body = plain_rows(body)
        elif keys.data != "binary" and struct.unpack_from("<II", body)[1] != size:
            raise ValueError("its data unpack to another size than its header gives")
        whole = io.BytesIO(keys.compose_header().encode() + body)
        rows = np.atleast_1d(PointCloud.from_fileobj(whole).pc_data)
        return cloud(np.transpose([rows[name] for name in "xyz"]), keys.points)


def _latest_version(header: list[str]) -> list[str]:
    """Return a header as version 0.7 has it, with PCL's defaults for what older ones leave out."""
    keys = {key.upper(): values for key, *values in map(str.split, header)}
    fields = keys.get("FIELDS") or keys.get("COLUMNS", [])
    if "POINTS" not in keys:
        keys["POINTS"] = [str(int(keys["WIDTH"][0]) * int(keys.get("HEIGHT", ["1"])[0]))]
    latest = {
        "FIELDS": [name.lower() if name in ("X", "Y", "Z") else name for name in fields],
        "SIZE": keys.get("SIZE", ["4"] * len(fields)),
        "TYPE": keys.get("TYPE", ["F"] * len(fields)),
        "COUNT": keys.get("COUNT", ["1"] * len(fields)),
        "WIDTH": keys["POINTS"],
        "POINTS": keys["POINTS"],
        "DATA": [keys["DATA"][0].lower()],
    }
    return [" ".join([key, *values]) for key, values in latest.items()]
