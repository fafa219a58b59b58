"""The text of a BrainVISA graph (.arg), and the files that its attributes point to."""

import posixpath
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.text import decode_text, quoted
from meshlod.storage.store import stays_inside

MESHES, BUCKETS, VOLUMES = "tri", "bck", "vol"
_ENDINGS = {MESHES: (".mesh", ".gii"), BUCKETS: (".bck",), VOLUMES: (".ima", ".nii")}
# The oldest graphs do not list the attributes that name a node's files.
_USUAL_ATTRIBUTES = {
    MESHES: ("Tmtktri_filename",),
    BUCKETS: ("ss_filename", "bottom_filename", "other_filename", "bucket_filename"),
    VOLUMES: (),
}


@dataclass(slots=True)
class GraphNode:
    id: int
    type: str
    attributes: dict[str, str] = field(default_factory=dict)


class FileReference(NamedTuple):
    """Where some of a node's geometry is stored."""

    file: str
    """As the graph spells it, relative to its data folder."""
    key: int | None
    """The step's instant or the voxels' value, in a file that nodes share. None for all of the file."""


@dataclass(slots=True)
class AimsGraph:
    stem: str
    """The file's name without `.arg`."""
    attributes: dict[str, str] = field(default_factory=dict)
    nodes: list[GraphNode] = field(default_factory=list)

    def numbers(self, key: str, count: int) -> np.ndarray | None:
        """The first `count` numbers of a graph attribute; None if there is no such attribute."""
        if key not in self.attributes:
            return None
        try:
            values = np.array(self.attributes[key].split()[:count], np.float64).reshape(count)
        except ValueError:
            values = np.array(np.nan)
        if not (np.abs(values) < 1e9).all():
            raise InputError(f"expected {count} numbers for {key}, found {quoted(self.attributes[key])}")
        return values

    def references(self, node: GraphNode, kind: str) -> list[FileReference]:
        """A node's meshes, buckets or volumes: those in shared files, or else its own files."""
        shared = [
            FileReference(file, _integer(node, attribute))
            for words in self._entries(f"global.{kind}", node)
            for file, attribute in zip(words[::2], words[1::2], strict=False)
            if attribute in node.attributes
        ]
        listed = [attribute for words in self._entries(kind, node) for attribute in words]
        own = [node.attributes.get(attribute) for attribute in listed or _USUAL_ATTRIBUTES[kind]]
        return list(dict.fromkeys(shared or [FileReference(file, None) for file in own if file]))

    def _entries(self, suffix: str, node: GraphNode) -> Iterator[list[str]]:
        """The words after the node type, of each graph attribute that describes files for this type."""
        keys = self.attributes.get(f"type.{suffix}", "").split() or [f"{node.type}.{suffix}"]
        for key in keys:
            if (words := self.attributes.get(key, "").split()) and words[0] == node.type:
                yield words[1:]

    def locations(self, file: str, kind: str) -> list[str]:
        """Where a file that the graph names may be, relative to the graph's folder, best first."""
        base = self.attributes.get("filename_base", "").replace("\\", "/").rstrip("/")
        folders = [base.replace("*", f"{self.stem}.data"), f"{self.stem}.data"]
        file = file.replace("\\", "/")
        has_ending = re.search(r"(?i)\.(mesh|gii|tri|bck|ima|dim|nii)(\.gz)?\Z", file)
        names = [file] if has_ending else [file + ending for ending in _ENDINGS[kind]]
        paths = (posixpath.normpath(posixpath.join(folder, name)) for folder in folders for name in names)
        return [path for path in dict.fromkeys(paths) if stays_inside(path)]


def _integer(node: GraphNode, attribute: str) -> int:
    text = node.attributes[attribute]
    if not re.fullmatch(r"[-+]?[0-9]{1,18}", text):
        raise InputError(f"node {node.id}: expected an integer for {attribute}, found {quoted(text)}")
    return int(text)


def parse(data: bytes, stem: str) -> AimsGraph:
    """Edges are passed over: they hold only the junctions between nodes."""
    graph, ids = AimsGraph(stem), set()
    blocks: list[dict[str, str]] = []
    finished = False
    for number, line in enumerate(decode_text(data).split("\n"), 1):
        words = line.partition("#")[0].split(None, 1)
        if not words:
            continue
        key, value = words[0], words[1].strip() if words[1:] else ""
        if finished:
            raise InputError(f"line {number}: expected the end of the file, found {quoted(line)}")
        if not blocks:
            if key != "*BEGIN" or not re.match(r"(BINARY)?GRAPH\b", value):
                raise InputError(f"line {number}: expected '*BEGIN GRAPH', found {quoted(line)}")
            blocks.append(graph.attributes)
        elif key == "*END":
            blocks.pop()
            finished = not blocks
        elif key != "*BEGIN":
            blocks[-1][key] = value
        elif len(blocks) > 1:
            raise InputError(f"line {number}: expected '*END' before the next block")
        elif re.match(r"[UD]B?EDGE\s", value):
            blocks.append({})
        elif (head := re.fullmatch(r"NODE\s+(\S+)\s+([0-9]{1,18})", value)) and int(head[2]) not in ids:
            ids.add(int(head[2]))
            graph.nodes.append(GraphNode(int(head[2]), head[1]))
            blocks.append(graph.nodes[-1].attributes)
        else:
            raise InputError(
                f"line {number}: expected an edge, or a node with a new id, found {quoted(line)}"
            )
    if not finished:
        raise InputError("truncated: the graph has no closing '*END'")
    return graph
