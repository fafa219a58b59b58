"""Turn volumes and meshes into Neuroglancer's multi-resolution format. Only the names here are public."""

import importlib
from typing import TYPE_CHECKING, Any

from meshlod.errors import ClusterError, ConfigError, DatasetError, InputError, MeshlodError, StorageError

if TYPE_CHECKING:
    from meshlod.dataset import Dataset, open_dataset
    from meshlod.mesh import Mesh
    from meshlod.precomputed.manifest import Manifest
    from meshlod.pyramid.driver import Pyramid, build_pyramid

__version__ = "0.1.0"

__all__ = [
    "ClusterError",
    "ConfigError",
    "Dataset",
    "DatasetError",
    "InputError",
    "Manifest",
    "Mesh",
    "MeshlodError",
    "Pyramid",
    "StorageError",
    "build_pyramid",
    "open_dataset",
]

_MODULES = {
    "Dataset": "dataset",
    "Manifest": "precomputed.manifest",
    "Mesh": "mesh",
    "Pyramid": "pyramid",
    "build_pyramid": "pyramid",
    "open_dataset": "dataset",
}


def __getattr__(name: str) -> Any:
    # On demand: NumPy and the compiler take longer to import than a small build takes to run.
    if name in _MODULES:
        return getattr(importlib.import_module(f"meshlod.{_MODULES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
