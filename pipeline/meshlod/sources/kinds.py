"""Every kind of source that gives whole meshes."""

from typing import NamedTuple

from meshlod.sources.formats.names import joint_stamp
from meshlod.sources.model import Source
from meshlod.sources.objects import ObjectSource


class MergedSource(NamedTuple):
    """Several sources to which a table gives one id. It goes by the name of the first."""

    members: tuple[Source | ObjectSource, ...]

    @property
    def path(self) -> str:
        return self.members[0].path

    @property
    def name(self) -> str:
        return self.members[0].name

    @property
    def format(self) -> str:
        return "merged"

    @property
    def size(self) -> int:
        return sum(member.size for member in self.members)

    @property
    def stamp(self) -> str:
        return joint_stamp(*(f"{member.size}-{member.stamp}" for member in self.members))


AnySource = Source | ObjectSource | MergedSource
"""Each has a `path` for messages, and a `name`, `format`, `size` and `stamp` that tell if it has changed."""


def members_of(source: AnySource) -> tuple[Source | ObjectSource, ...]:
    return source.members if isinstance(source, MergedSource) else (source,)
