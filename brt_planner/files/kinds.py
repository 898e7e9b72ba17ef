"""Recognising a file's format by its first bytes, with advice for one in the wrong place."""

import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from brt_planner.files.text import PathLike, naming, plain_text
from brt_planner.problem.errors import InputError

#: Bytes searched for a signature: enough for a header under a long comment.
_HEAD_BYTES = 2**14
#: A binary STL file has no signature, but its size follows from the count that ends its header.
_STL_HEADER_BYTES = 84
_STL_TRIANGLE_BYTES = 50


@dataclass(frozen=True)
class Kind:
    """A kind of file.

    Attributes:
        advice: What to do with one that is in the wrong place. FILE stands for its path.
        signature: A pattern that is found in its first bytes, if it has any.
        suffixes: These decide only when no signature is found.
    """

    name: str
    advice: str
    signature: bytes | None
    suffixes: str = ""


_AS_MAP = "`brt init --map FILE` writes a scenario for it"
#: By default PDAL writes six digits, which moves the points of a surveyed cloud by metres.
_TO_PLY = (
    "convert it with `pdal translate FILE map.ply --writers.ply.precision=3` or CloudCompare, and "
    "give that as `map`"
)
#: assimp turns COLLADA and 3DS so that y is up, as it is in glTF. A wall then lies on its side.
_TO_STL = (
    "export it as .stl, with Blender or `assimp export FILE map.stl`, and give that as `map`. "
    "assimp usually puts y up: `map.pose: [0, 0, 0, 1.5708, 0, 0]` turns it upright"
)
_TO_CSV = "write its points as x, y and z in metres in a CSV file, and give that to --waypoints"

TREE = Kind("a tree file", "give it to `brt plan`", rb"\ABRT-TREE ", ".brt")
SCENARIO = Kind(
    "a scenario",
    "`brt build FILE -o TREE` makes a tree of it",
    rb"(?m)^(model|horizon|goal|limits|risk|vehicle_radius|obstacles|map) *:",
)
QUERIES = Kind("a file of queries", "give it to --queries", rb'\A[\s\[]*\{[^{]*"mean"', ".jsonl")
TABLE = Kind(
    "a table of numbers",
    "waypoints go after --waypoints; save a point cloud as .ply with CloudCompare, for `map`",
    rb"(?m)(^[ \t]*(-?\d[\d.eE+-]*[ \t,;]+)+-?\d[\d.eE+-]*[ \t]*\n){2}",
    ".csv .tsv .xyz .pts .ptx .asc",
)
BAG = Kind(
    "a ROS 2 bag",
    "give it to `brt review`, `brt doctor` or `brt calibrate`",
    rb"(?s)\A(\x89MCAP|rosbag2_bagfile_information:|SQLite format 3\0.*CREATE TABLE topics)",
    ".mcap .db3 .zstd",
)
NAV2_MAP = Kind("a Nav2 map", _AS_MAP, rb"(?m)^image *:")
OCTOMAP = Kind("an OctoMap", _AS_MAP, rb"\A# Octomap OcTree binary", ".bt")
PCD = Kind("a PCD point cloud", _AS_MAP, rb"(?m)^[ \t]*(FIELDS|COLUMNS)[ \t]", ".pcd")
PLY = Kind("a PLY file", _AS_MAP, rb"\A\s*ply\s", ".ply")
STL = Kind("an STL mesh", _AS_MAP, rb"(?i)\A\s*solid\b.*\s*facet\s", ".stl")
OBJ = Kind("an OBJ mesh", _AS_MAP, rb"(?m)^[ \t]*v[ \t]+[-+.\d]+\S*[ \t]+[-+.\d]", ".obj")
YAML = Kind("a YAML file", "", None, ".yaml .yml")

#: The first whose signature is found wins, so the loosest signatures come last.
_KINDS = (
    TREE,
    BAG,
    OCTOMAP,
    PLY,
    STL,
    Kind(
        "a Git LFS pointer", "`git lfs pull` fetches the file itself", rb"\Aversion https://git-lfs"
    ),
    Kind(
        "a full OctoMap",
        "`convert_octree FILE map.bt` makes a map of it",
        rb"\A# Octomap OcTree file",
        ".ot",
    ),
    Kind("a LAS point cloud", _TO_PLY, rb"\ALASF", ".las .laz"),
    Kind("an E57 point cloud", _TO_PLY, rb"\AASTM-E57", ".e57"),
    Kind("a COLLADA mesh", _TO_STL, rb"<COLLADA\b", ".dae"),
    Kind(
        "a glTF, FBX or other 3D model",
        _TO_STL,
        rb'(?s)\A(glTF|Kaydara FBX|; FBX|\s*C?OFF[\s\d]|PK\x03\x04.*3D/|\s*\{[^{]*"asset"\s*:)',
        ".glb .gltf .fbx .off .3mf .3ds",
    ),
    Kind(
        "a CAD or modelling program's file",
        "export it from that program as .stl, and give that as `map`",
        rb"\A(ISO-10303-21|BLENDER|PXR-USDC|#usda|AC10\d\d|\s*0\s+SECTION\s)",
        ".step .stp .iges .igs .ifc .dxf .dwg .blend .skp .usd .usda .usdc",
    ),
    Kind(
        "a simulator's world or robot",
        "export its meshes as one .stl for `map`, or list its shapes under `obstacles`",
        rb"<(sdf|robot|mujoco)[\s>]",
        ".sdf .world .urdf",
    ),
    Kind(
        "a SLAM program's own state",
        "export a Nav2 map or a point cloud from that program, and give that as `map`",
        rb"(?s)\ASQLite format 3\0.*CREATE TABLE Node",
        ".pbstream .posegraph",
    ),
    Kind(
        "a picture",
        "a Nav2 map is the YAML file that names its picture under `image`, with its `resolution`",
        rb"\A(\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|P[1-6]\s+[#\d])",
        ".pgm .png .bmp .jpg .jpeg .tif .tiff",
    ),
    Kind(
        "a ROS 1 bag",
        "`rosbags-convert --src FILE --dst FOLDER` makes a ROS 2 bag of it",
        rb"\A#ROSBAG V",
        ".bag",
    ),
    Kind(
        "an autopilot's own log",
        "record the flight's odometry and commands with `ros2 bag record`",
        rb"\A(ULog\x01\x12\x35|\xa3\x95\x80)",
        ".ulg .tlog",
    ),
    Kind(
        "a ground station's mission, in latitude and longitude",
        _TO_CSV,
        rb'\AQGC WPL|"fileType"\s*:\s*"Plan"',
        ".plan .waypoints",
    ),
    Kind(
        "a route in latitude and longitude",
        _TO_CSV,
        rb'<(kml|gpx)[\s>]|"type"\s*:\s*"Feature',
        ".kml .kmz .gpx .geojson",
    ),
    Kind(
        "a spreadsheet",
        "save it as CSV, and give that to --waypoints",
        rb"(?s)\A(PK\x03\x04.*(xl/|opendocument\.spreadsheet)|\xd0\xcf\x11\xe0)",
        ".xlsx .xls .ods .numbers",
    ),
    Kind(
        "a compressed archive",
        "unpack it first",
        rb"\A(PK\x03\x04|\x1f\x8b|BZh\d|\xfd7zXZ|7z\xbc\xaf)",
        ".zip .gz .tgz .tar .bz2 .xz .7z",
    ),
    Kind(
        "a web page",
        "download the file itself, not the page that shows it",
        rb"(?i)\A\s*<(!doctype html|html)",
        ".html",
    ),
    PCD,
    NAV2_MAP,
    SCENARIO,
    Kind("an airframe file", "give it as --airframe or `airframe`", rb"(?m)^(mass|inertia) *:"),
    QUERIES,
    OBJ,
    TABLE,
    YAML,
)


def kind_of(path: PathLike) -> Kind | None:
    """Return a file's kind by its content, or failing that by its name. A pipe is left unread."""
    file = Path(path)
    with suppress(OSError):
        if (file / "metadata.yaml").is_file():
            return BAG
        if file.is_file() and (kind := _by_content(file)):
            return kind
    return next((kind for kind in _KINDS if file.suffix.lower() in kind.suffixes.split()), None)


@contextmanager
def reading(path: PathLike, wanted: str, *accepted: Kind) -> Iterator[None]:
    """Like `naming`, but if reading fails and the file is of another kind, report that instead."""
    with naming(path):
        try:
            yield
        except (InputError, IsADirectoryError):
            refuse_other_kinds(path, wanted, *accepted)
            raise


def refuse_other_kinds(path: PathLike, wanted: str, *accepted: Kind) -> None:
    """Raise `InputError` if a file is of a known kind that is not accepted, with what to do.

    Args:
        wanted: What belongs in this place, such as "a scenario".
    """
    kind = kind_of(path)
    if kind and kind not in (YAML, *accepted):
        advice = kind.advice.replace("FILE", shlex.quote(str(path)))
        raise InputError(f"this is {kind.name}, not {wanted}: {advice}")


def is_binary_stl(head: bytes, size: int) -> bool:
    """Return whether a file's size matches the triangle count of a binary STL header."""
    triangles = int.from_bytes(head[_STL_HEADER_BYTES - 4 : _STL_HEADER_BYTES], "little")
    return size == _STL_HEADER_BYTES + _STL_TRIANGLE_BYTES * triangles


def _by_content(file: Path) -> Kind | None:
    with file.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if is_binary_stl(head, file.stat().st_size):
        return STL
    as_text = plain_text(head).encode()
    for kind in _KINDS:
        if kind.signature and any(re.search(kind.signature, each) for each in (head, as_text)):
            return kind
    return None
