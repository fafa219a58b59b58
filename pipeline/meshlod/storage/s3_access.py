"""Access control lists as S3 writes them."""

from collections.abc import Callable
from typing import Any

import botocore.exceptions as boto

from meshlod.storage.access import AccessKeeper, Lists
from meshlod.storage.remote import RemoteStore
from meshlod.storage.s3_client import CAUSES, PASSING, code, status
from meshlod.storage.store import Access

_PUBLIC = frozenset({('uri="http://acs.amazonaws.com/groups/global/AllUsers"', "READ")})
_KINDS = {"ID": "id", "URI": "uri", "EmailAddress": "emailAddress"}
_PARAMETERS = {
    "READ": "GrantRead",
    "READ_ACP": "GrantReadACP",
    "WRITE_ACP": "GrantWriteACP",
    "FULL_CONTROL": "GrantFullControl",
}


def parameters(access: Access) -> dict[str, str]:
    """What a request needs to give this access. The two ready-made lists work on the most servers."""
    if access <= _PUBLIC:
        return {"ACL": "public-read" if access else "private"}
    return {
        parameter: ", ".join(grantees)
        for permission, parameter in _PARAMETERS.items()
        if (grantees := sorted(grantee for grantee, granted in access if granted == permission))
    }


class S3Access(AccessKeeper):
    public = _PUBLIC

    def __init__(
        self, store: RemoteStore, client: Callable[..., Any], target: Callable[[str], dict[str, str]]
    ) -> None:
        super().__init__(store)
        self._client, self._target = client, target

    def _bucket_has_lists(self) -> bool:
        answer = self._client().get_bucket_ownership_controls(Bucket=self._target("")["Bucket"])
        rules = answer.get("OwnershipControls", {}).get("Rules", ())
        return all(rule.get("ObjectOwnership") != "BucketOwnerEnforced" for rule in rules)

    def _read(self, name: str) -> Access | None:
        try:
            answer = self._client().get_object_acl(**self._target(name))
        except boto.ClientError as error:
            if status(error) in (400, 405, 501) and code(error) not in (*CAUSES, *PASSING):
                self._lists = Lists.UNUSED
            elif status(error) != 404:
                raise
            return None
        if not (owner := answer.get("Owner", {}).get("ID")):  # A stand-in, from a server that has no lists.
            self._lists = Lists.UNUSED
            return None
        access = frozenset((_grantee(grant["Grantee"]), grant["Permission"]) for grant in answer["Grants"])
        others = access - {(f'id="{owner}"', "FULL_CONTROL")}
        # The ready-made lists include the owner's grant, and any other must spell it out.
        return others if others <= _PUBLIC else access

    def _write(self, name: str, access: Access) -> None:
        self._client().put_object_acl(**self._target(name), **parameters(access))

    def _shares(self, access: Access) -> bool:
        return bool(access)

    def _anyone_finds(self, name: str) -> bool:
        self._client(signed=False).head_object(**self._target(name))
        return True


def _grantee(grantee: dict[str, Any]) -> str:
    return next((f'{kind}="{grantee[key]}"' for key, kind in _KINDS.items() if grantee.get(key)), "")
