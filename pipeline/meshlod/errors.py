"""The errors that reach users as a message, with no traceback."""


class MeshlodError(Exception):
    """Base of every error whose text is meant for the user."""


class ConfigError(MeshlodError):
    """Bad usage or settings, found before anything is written."""


class InputError(MeshlodError, ValueError):
    """One input cannot be turned into a mesh; the others are unaffected."""


class DatasetError(MeshlodError):
    """A stored dataset is missing, or breaks its format."""


class StorageError(MeshlodError):
    """A folder, bucket or server cannot be read or written."""


class ClusterError(MeshlodError):
    """Workers never arrived, or all disappeared."""
