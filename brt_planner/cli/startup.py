"""Settings of the whole process that make a short command quick. Most of it is imports."""

import atexit
import gc
import os
from importlib import import_module
from types import ModuleType

#: New objects between garbage collections. Importing numpy and scipy makes about as many.
_OBJECTS_PER_COLLECTION = 100_000
#: scipy's import copies every name of numpy, which loads these. Nothing here uses them.
_UNUSED_IN_NUMPY = ("f2py", "testing")


def use_one_thread() -> None:
    """The matrices are tiny and the work is spread over processes, so threads only contend."""
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")


def start_quickly() -> None:
    """Skip work that the libraries do on the way in and out. Call it before importing them."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)  # The last collection would visit every object of every library.
    for name in _UNUSED_IN_NUMPY:
        _load_on_first_use("numpy", name)


def _load_on_first_use(package: str, name: str) -> None:
    """Put a stand-in for a submodule in its package, which imports it when it is asked anything."""
    parent = import_module(package)
    if name not in vars(parent):
        stand_in = ModuleType(f"{package}.{name}")
        vars(stand_in)["__getattr__"] = lambda key: getattr(import_module(stand_in.__name__), key)
        setattr(parent, name, stand_in)
