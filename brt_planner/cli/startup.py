"""Process-wide settings that speed up a short command, whose time goes mostly on imports."""

import atexit
import gc
import os
from importlib import import_module
from types import ModuleType

#: New objects between garbage collections: more than the imports make, which are not garbage.
_OBJECTS_PER_COLLECTION = 300_000
#: Slow submodules that a command may never use, but that would be imported all the same. scipy
#: copies every name of numpy, `scipy.optimize` names `spatial`, and open space needs no `ndimage`.
_DEFERRED = ("numpy.f2py", "numpy.testing", "scipy.ndimage", "scipy.spatial")


def use_one_thread() -> None:
    """Give BLAS one thread: the matrices are tiny, and the work is spread over processes."""
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")


def start_quickly() -> None:
    """Skip needless work at the libraries' import and exit. Call it before importing them."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)  # The last collection would visit every object of every library.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # It would scan every package for them.
    for name in _DEFERRED:
        _load_on_first_use(name)


def _load_on_first_use(name: str) -> None:
    """Put a stand-in for a submodule in its package. Reading any attribute imports the real one."""
    package, _, submodule = name.partition(".")
    parent = import_module(package)
    if submodule not in vars(parent):
        stand_in = ModuleType(name)
        vars(stand_in)["__getattr__"] = lambda key: getattr(import_module(name), key)
        setattr(parent, submodule, stand_in)
