"""Stop a run in this process as a kill would."""

from contextlib import contextmanager, suppress

from meshlod.errors import MeshlodError, StorageError


@contextmanager
def killed_after(monkeypatch, kind, operations):
    """From then on no write or removal in this kind of store takes effect, so nothing is cleared up."""
    budget = [operations]

    def rationed(operation):
        def call(*arguments):
            budget[0] -= 1
            if budget[0] < 0:
                raise StorageError("killed")
            return operation(*arguments)

        return call

    with monkeypatch.context() as patch, suppress(MeshlodError):
        for name in ("write", "delete"):
            patch.setattr(kind, name, rationed(getattr(kind, name)))
        yield
