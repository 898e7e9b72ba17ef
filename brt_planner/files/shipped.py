"""Finding the files that come with the package, and those that another file refers to."""

import os
import unicodedata
from pathlib import Path

from brt_planner.files.text import PathLike
from brt_planner.problem.errors import InputError


def share_folder() -> Path:
    """Return the folder that holds `config/` and `launch/`, in a checkout or an installation."""
    root = Path(__file__).resolve().parents[2]
    for folder in (root, *(prefix / "share" / "brt_planner" for prefix in (root, *root.parents))):
        if (folder / "config" / "paper.yaml").is_file():
            return folder
    raise InputError(f"share/brt_planner is missing from the installation in {root}")


def locate(name: PathLike) -> Path:
    """Return a path as it is, or the shipped `config/NAME.yaml` for a bare name that is no file.

    Raises:
        InputError: A bare name is neither.
    """
    path = Path(os.path.expanduser(name))
    if path.is_file() or path.suffix or str(name) != path.name:
        return path
    shipped = {file.stem: file for file in sorted((share_folder() / "config").glob("*.yaml"))}
    if path.name not in shipped:
        scenarios = ", ".join(stem for stem in shipped if not stem.startswith("airframe"))
        raise InputError(f"no such file; the shipped scenarios are {scenarios}")
    return shipped[path.name]


def beside(folder: Path, written: str) -> Path:
    """Return the path that a file in `folder` names, also if Windows or macOS spelled it."""
    if "\0" in written:
        raise InputError("a path cannot hold a null character")
    forward = written.replace("\\", "/")
    spellings = (written, *(unicodedata.normalize(form, forward) for form in ("NFC", "NFD")))
    paths = [folder / os.path.expanduser(each) for each in spellings]
    return next((path for path in paths if path.exists()), paths[0])
