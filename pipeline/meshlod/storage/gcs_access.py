"""Access control lists as Google Cloud Storage writes them."""

from collections.abc import Callable
from typing import Any

import google.api_core.exceptions as api
from google.cloud.storage import Blob

from meshlod.storage.access import AccessKeeper, Lists
from meshlod.storage.gcs_client import once
from meshlod.storage.remote import RemoteStore
from meshlod.storage.store import Access

_PUBLIC = frozenset({("allUsers", "READER")})


class BlobWithAccess(Blob):
    """Uploads its list with its content. The library would set it later, and hide the file till then."""

    access: Access | None = None

    def _get_writable_metadata(self) -> dict[str, Any]:
        return super()._get_writable_metadata() | ({"acl": _entries(self.access)} if self.access else {})


class GcsAccess(AccessKeeper):
    public = _PUBLIC

    def __init__(self, store: RemoteStore, bucket: Callable[..., Any], root: str) -> None:
        super().__init__(store)
        self._bucket, self._root = bucket, root

    def _bucket_has_lists(self) -> bool:
        bucket = self._bucket()
        bucket.reload(**once())
        return not bucket.iam_configuration.uniform_bucket_level_access_enabled

    def _read(self, name: str) -> Access | None:
        entries = self._blob(name).acl
        try:
            entries.reload(**once())
        except api.NotFound:
            return None
        except api.BadRequest:  # The answer of a bucket with uniform access.
            self._lists = Lists.UNUSED
            return None
        return frozenset((entry["entity"], entry["role"]) for entry in entries)

    def _write(self, name: str, access: Access) -> None:
        entries = self._blob(name).acl
        if self._lists is Lists.UNREADABLE:
            entries.save_predefined("publicRead", **once())
        else:
            entries.save(_entries(access), **once())

    def _shares(self, access: Access) -> bool:
        return any(role != "OWNER" and not entity.startswith("project-") for entity, role in access)

    def _anyone_finds(self, name: str) -> bool:
        return self._bucket(signed=False).get_blob(self._root + name, **once()) is not None

    def _blob(self, name: str) -> Any:
        return self._bucket().blob(self._root + name)


def _entries(access: Access) -> list[dict[str, str]]:
    """One for each entity: an owner can read too."""
    roles = dict(sorted(access, key=lambda grant: (grant[1] == "OWNER", grant)))
    return [{"entity": entity, "role": role} for entity, role in roles.items()]
