"""Read a dataset back: its meshes, figures about it, and exports."""

from meshlod.dataset.reader import Dataset, open_dataset

__all__ = ["Dataset", "open_dataset"]
