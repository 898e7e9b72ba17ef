from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

NAME = "brt_planner"
HERE = Path(__file__).parent
MANIFEST = ElementTree.parse(HERE / "package.xml")
NODES = (
    "builder",
    "planner",
    "control",
    "sim",
    "scanner",
    "walkers",
    "mujoco",
    "inner_loop",
    "px4",
    "world",
    "view",
)


def files(pattern: str) -> list[str]:
    return sorted(str(path.relative_to(HERE)) for path in HERE.glob(pattern) if path.is_file())


setup(
    name=NAME,
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    maintainer=MANIFEST.findtext("maintainer"),
    license=MANIFEST.findtext("license"),
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: ["py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml", "resource/path.dsv"]),
        (f"share/{NAME}/config", files("config/*")),
        (f"share/{NAME}/launch", files("launch/*.py")),
    ],
    install_requires=[
        "backports.zstd; python_version < '3.14'",
        "clarabel>=0.11",
        "cvxpy>=1.5.3,<1.10",  # steering/sdp/conic.py reads a solution through its internals.
        "daqp>=0.7",
        "filelock>=3.6",
        "loky>=3.4",
        "lz4>=4",
        "matplotlib>=3.7",
        "numpy>=1.26",
        "osqp>=1.0.3",
        "pillow>=10",
        "plotly>=6",
        "pydantic>=2.5",
        "pypcd4>=1.5",
        "pyyaml>=6",
        "rosbags>=0.11",
        "scipy>=1.15",
        "shapely>=2.1",
        "threadpoolctl>=3.1",
        "tqdm>=4.64",
        "transforms3d>=0.4.2",
        "trimesh>=4.4",
    ],
    extras_require={
        "calibrate": [],  # Kept for those who still ask for it.
        "dask": ["distributed>=2024.1"],
        "hitl": ["psutil", "pymavlink>=2.4.40", "pyserial"],
        "mujoco": ["mujoco>=3.1"],
        "test": ["pytest"],
    },
    entry_points={
        "console_scripts": [
            f"brt = {NAME}.cli.main:main",
            *(f"brt_{node}_node = {NAME}.ros.main:{node}" for node in NODES),
        ]
    },
    zip_safe=False,
)
